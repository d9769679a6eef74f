"""Columns and totals that are further from the data than chance explains, and the likely cause."""

import numpy as np

from gammaconv._laws.bases import log_mass_at_zero
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma
from gammaconv.estimation._quality.comparison import Comparison, cdf, largest_gap
from gammaconv.risk import tail_value_at_risk

# However sure, smaller misses do not make a fit poor: in a cdf, and in a share of rows.
_CDF_GAP, _SHARE_GAP = 0.05, 0.02
# Standard errors by which a mean may be off.
_MEAN_ERRORS = 4.0
# The total's mean above this level may miss the data's by this factor, given this many rows.
_TAIL_LEVEL, _TAIL_FACTOR, _TAIL_ROWS = 0.99, 2.0, 200
# Fewer rows than this can be missing by chance, and fewer than that can be equal.
_FEW, _PILE = 8, 5


def margin_problems(comparison: Comparison) -> list[tuple[float, str]]:
    """Return a rank and a sentence for each column that has a problem, and for the total."""
    dim, problems = comparison.law.dim, []
    for column in range(dim + (dim > 1)):
        data, model = np.sort(comparison.data[column]), np.sort(comparison.model[column])
        # A way of recording spoils the fit, which spoils the mean: the first cause is the one told.
        for rank, check in ((3, _pile), (2, _abrupt_start), (1, _cdf_gap), (0, _mean)):
            if found := check(comparison, column, data, model):
                # Columns come first: a poor total usually follows from them.
                rank -= column == dim and rank < 2
                problems.append((rank + found[0], f"{comparison.label(column)} {found[1]}"))
                break
    return problems


def tail_problem(comparison: Comparison, is_extended: bool) -> tuple[str, ...]:
    """Return a sentence if the total's tail is far from the data's."""
    data, law = comparison.data[-1], comparison.law
    if not comparison.is_complete or comparison.n_rows < _TAIL_ROWS or law.base.mean() == np.inf:
        return ()
    ours, theirs = (
        np.sort(totals)[int(_TAIL_LEVEL * len(totals)) :].mean() - data.min()
        for totals in (comparison.model[-1], data)
    )
    # A sample's heavy tail often falls far short of the truth's.
    least, most = theirs / _TAIL_FACTOR, np.inf if is_extended else theirs * _TAIL_FACTOR
    if not least <= ours <= most and comparison.is_plain:  # the draws may be the ones at fault
        ours = float(tail_value_at_risk(law.sum(), _TAIL_LEVEL)) - data.min()
    if least <= ours <= most:
        return ()
    return (
        f"the total's TVaR at {_TAIL_LEVEL:.0%} is {ours / theirs:.2g} times the data's: a few "
        f"rows may stand far apart (the largest total is {data.max():.4g}), or the method may fall "
        "short",
    )


_Found = tuple[float, str] | None


def _pile(comparison: Comparison, column: int, data: FloatArray, model: FloatArray) -> _Found:
    """Look for rows at the largest value, in numbers that rounding does not explain."""
    survey = comparison.survey
    if column == comparison.law.dim or survey.capped[column] or data[-2] < survey.maximum[column]:
        return None
    values, counts = np.unique(survey.pilot[:, column], return_counts=True)
    neighbours = counts[:-1][values[:-1] > 0][-10:]
    if not len(neighbours) or counts[-1] < max(_PILE, 3 * neighbours.mean()):
        return None
    share = float(np.mean(data == data[-1]))
    return share, (
        f"has {share:.1%} of its rows at its largest value, {data[-1]:.10g}, which looks like a "
        "limit; if it is one, the model understates what lies above, so give it in limits="
    )


def _abrupt_start(
    comparison: Comparison, column: int, data: FloatArray, model: FloatArray
) -> _Found:
    """Look for rows that start far from zero, and as densely as they go on."""
    least, few = data[0], max(_FEW, len(data) // 20)
    if len(data) <= 4 * few:
        return None
    first, later = data[few] - least, (data[4 * few] - data[few]) / 3
    step = data.take(data.searchsorted(least, "right"), mode="clip") - least
    if least <= 3 * max(first, step):  # near zero, or only rounded up
        return None
    # A smooth law's lowest rows spread about four times as widely as the next ones. Few rows need
    # more evidence than that: a model that has many rows below them.
    below = model.searchsorted(least) / len(model)
    if below > max(_SHARE_GAP / 2, 0.75 * _FEW / comparison.n_rows):
        is_abrupt = first <= 2 * later
    else:
        has_many = comparison.n_rows > 300 * (1 + np.log10(comparison.law.dim))
        is_abrupt = first <= 1.2 * later and has_many and not comparison.survey.terms.has_thresholds
    if not is_abrupt:
        return None
    option = "total_above=" if column == comparison.law.dim else "recorded_above="
    return below, (
        f"starts abruptly at {least:.10g}, which looks like a threshold; if smaller claims went "
        f"unrecorded, give it in {option}"
    )


def _cdf_gap(comparison: Comparison, column: int, data: FloatArray, model: FloatArray) -> _Found:
    allowed = max(_CDF_GAP, comparison.chance(len(comparison.data)) / 2)
    gap, zeros = largest_gap(data, model), float(cdf(data, 0.0))
    lacking = zeros - cdf(model, 0.0)
    least = max(_SHARE_GAP, _FEW / comparison.n_rows, 2 * allowed * np.sqrt(zeros * (1 - zeros)))
    if gap <= allowed and lacking <= least:
        return None
    cause = _cause(comparison, data, zeros if lacking > gap / 3 else 0)
    return gap, f"is off by {gap:.2f} in its cdf: {cause}"


def _mean(comparison: Comparison, column: int, data: FloatArray, model: FloatArray) -> _Found:
    law, survey = comparison.law, comparison.survey
    if law.base.mean() == np.inf or data[0] == data[-1]:
        return None
    unit = data[-1]  # in which no square overflows
    theirs = (
        (survey.totals[column] if column < law.dim else survey.totals.sum()) / survey.weight / unit
    )
    variance = np.var(data / unit) / comparison.n_rows
    if comparison.is_plain:
        ours = comparison.means[column] / unit
    else:
        ours = model.mean() / unit
        variance += np.var(model / unit) / len(model)
    if ours > theirs:  # a sample that lacks its largest rows also understates its own error
        variance = max(variance, (comparison.deviations[column] / unit) ** 2 / comparison.n_rows)
    errors = abs(ours - theirs) / np.sqrt(variance)
    if errors <= _MEAN_ERRORS:
        return None
    return 1 - 1 / errors, (
        f"has a mean of {theirs * unit:.4g}, and {ours * unit:.4g} in the model, which is "
        f"{errors:.0f} standard errors off: {_cause(comparison, data, 0)}"
    )


def _cause(comparison: Comparison, values: FloatArray, zeros: float) -> str:
    base = comparison.law.base
    cannot = f"which {'a Gamma convolution cannot have' if base == Gamma() else 'the model lacks'}"
    has_zeros = log_mass_at_zero(base) > -np.inf
    if zeros and has_zeros:
        terms = comparison.survey.terms
        causes = ["small totals went unrecorded (total_above=)"] * (terms.total_above is None)
        causes += ["the rows differ in exposure (exposure=)"] * (terms.exposure is None)
        causes += ["the columns' claims tend to exclude each other"] * (comparison.law.dim > 1)
        because = f"; that happens if {', or if '.join(causes)}" * bool(causes)
        return f"it has {zeros:.0%} exact zeros, more than the model{because}"
    if zeros:
        return f'it has {zeros:.0%} exact zeros, {cannot}; try base="auto"'
    if has_zeros and not comparison.chose_base:
        return 'its claims may be more regular than this base allows; try base="auto"'
    if has_zeros and len(np.unique(values)) > 2:
        values = values[values > 0]
    if _has_two_modes(values):
        return f"it has two modes, {cannot}; try fitting the groups of rows apart"
    standard = (values - values.min()) / np.ptp(values)
    standard = (standard - standard.mean()) / standard.std()
    if np.mean(standard**3) < -2 * np.sqrt(6 / len(values)):
        return f"it has left skew, {cannot}"
    if _has_two_modes(np.log(values[values > 0])):
        return f"it has two modes on a log scale, {cannot}; try fitting the groups of rows apart"
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > max(2, 0.05 * len(values)):
        return (
            f"{counts.max() / len(values):.0%} of it is the one value {distinct[counts.argmax()]:g}"
        )
    return "it may be cut off or bounded, or the method or the number of atoms may fall short"


def _has_two_modes(values: FloatArray) -> bool:
    """Return whether a histogram has a valley well below a peak on either side."""
    low, high = np.quantile(values, [0.005, 0.98])
    bins = int(np.clip(len(values) ** 0.4, 6, 24))
    if len(np.unique(values)) < 3 * bins:  # the valleys between a few round numbers are no modes
        return False
    counts = np.histogram((values - low) / (high - low), bins, (0, 1))[0]
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool(((counts < 0.6 * peaks) & (peaks - counts > 3.5 * np.sqrt(peaks + counts))).any())
