"""Where a fitted law is further from the data than chance explains, and the likely cause."""

from typing import Any

import numpy as np
from scipy import sparse

from gammaconv._support.tables import Names, label
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.bases import Base, Gamma
from gammaconv.estimation._default.gaps import (
    ALL_CHECKED,
    TAIL_LEVEL,
    TAIL_ROWS,
    WORST_CHECKED,
    cdf_gaps,
    condensed,
    sample_tail,
)
from gammaconv.estimation._default.sketch import excess_quantiles
from gammaconv.risk import tail_value_at_risk

# Data from the fitted law itself sets off each check less often than this.
_FALSE_ALARMS = 0.002
# However sure, smaller misses do not make a fit poor: in a cdf, a share of zeros, a correlation.
_CDF_GAP, _ZERO_GAP, _NEGATIVE, _CORRELATION_GAP = 0.05, 0.02, 0.1, 0.2
# The factor by which the total's TVaR may miss the data's.
_TAIL_FACTOR = 2.0
# Columns whose correlations are taken at once.
_BLOCK = 2048
# Problems of each kind that are spelled out.
_MOST_SHOWN = 3


def find_problems(law: Any, sample: FloatArray, names: Names, is_complete: bool) -> tuple[str, ...]:
    """Return a sentence for each of the worst columns and pairs.

    ``law`` is a vector, and ``is_complete`` says that ``sample`` holds every row.
    """
    with np.errstate(all="ignore"):
        rates = 0.7 / excess_quantiles(sample.T, sample.max(axis=0) + 1e-300, np.array([0.5]))[0]
        terms = np.exp(rates * (sample.min(axis=0) - sample))
        columns = _suspects(law, sample, rates)
        total, totals = condensed(law.sum()), sample.sum(axis=1)
        checks = [(label(names, j), law.marginal(j), sample[:, j]) for j in columns]
        if law.dim > 1:
            checks.append(("the total", total, totals))
        margins = _margins(checks, _chance(law.dim + 1, len(sample)))
        negative = _negative_pairs(terms, names)
        missed = [] if negative else _missed_pairs(law, terms, rates, columns, names)
    # Negative dependence spoils the margins; otherwise poor margins spoil the dependence.
    found = (*_worst(negative, "pairs"), *_worst(margins, "columns"), *_worst(missed, "pairs"))
    return found or (_tail(total, totals) if is_complete else ())


def _worst(problems: list[tuple[float, str]], kind: str) -> list[str]:
    texts = [text for _, text in sorted(problems, reverse=True)[:_MOST_SHOWN]]
    rest = len(problems) - len(texts)
    return [*texts, f"the same goes for at least {rest} more of the {kind}"] if rest else texts


def _chance(comparisons: int, rows: int) -> float:
    """Return the most that chance moves any of several means of variance 1."""
    return float(np.sqrt(2 * np.log(2 * comparisons / _FALSE_ALARMS) / rows))


def _suspects(law: Any, sample: FloatArray, rates: FloatArray) -> IntArray:
    """Return the columns that most deserve an exact check."""
    if law.dim <= ALL_CHECKED:
        return np.arange(law.dim)
    entries, least = sparse.coo_array(law.scales), sample.min(axis=0)
    misfit = np.mean(sample == 0, axis=0)
    for u in np.multiply.outer([0.1, 1.0, 5.0], rates):
        parts = law.shapes[entries.row] * law.base._exponent(entries.data * u[entries.col])
        model = np.exp(u * (least - law.loc) - np.bincount(entries.col, parts, law.dim))
        misfit += np.abs(model - np.exp(u * (least - sample)).mean(axis=0))
    return np.sort(np.argsort(-misfit)[:WORST_CHECKED])


def _margins(checks: list[tuple[str, Any, FloatArray]], chance: float) -> list[tuple[float, str]]:
    """Compare each named scalar law with its values."""
    allowed = max(_CDF_GAP, chance / 2)
    problems = []
    for name, margin, values in checks:
        gaps = cdf_gaps(margin - margin.loc, np.sort(values - margin.loc))
        zeros = np.mean(values == 0)
        misses_zeros = zeros > 0 and -gaps[0] > max(
            _ZERO_GAP, 8 / len(values), allowed * 2 * np.sqrt(zeros * (1 - zeros))
        )
        if (gap := np.abs(gaps).max()) > allowed or misses_zeros:
            cause = _cause(margin.base, values, zeros if -gaps[0] > gap / 3 else 0)
            # Columns come first: a poor total usually follows from them.
            rank = gap - (name == "the total")
            problems.append((rank, f"{name} is off by {gap:.2f} in its cdf: {cause}"))
    return problems


def _tail(total: Any, values: FloatArray) -> tuple[str, ...]:
    if len(values) < TAIL_ROWS or total.mean() == np.inf:
        return ()
    least = values.min()
    ratio = (tail_value_at_risk(total, TAIL_LEVEL) - least) / (sample_tail(values)[1] - least)
    if 1 / _TAIL_FACTOR < ratio < _TAIL_FACTOR:
        return ()
    return (
        f"the total's TVaR at {TAIL_LEVEL:.0%} is {ratio:.2g} times the data's: a few rows may "
        f"stand far apart (the largest total is {values.max():.4g}), or the method may fall short",
    )


def _cause(base: Base, values: FloatArray, zeros: float) -> str:
    cannot = f"which {'a Gamma convolution cannot have' if base == Gamma() else 'the model lacks'}"
    if zeros and base._log_mass_at_zero() > -np.inf:
        return (
            f"it has {zeros:.0%} exact zeros, more than the model; that happens if small totals "
            "went unrecorded"
        )
    if zeros:
        return f"it has {zeros:.0%} exact zeros, {cannot}; try base=PoissonGamma()"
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


def _correlations(terms: FloatArray) -> FloatArray:
    standard = np.nan_to_num((terms - terms.mean(axis=0)) / terms.std(axis=0)).astype(np.float32)
    return standard.T @ standard / len(terms)


def _negative_pairs(terms: FloatArray, names: Names) -> list[tuple[float, str]]:
    rows, dim = terms.shape
    allowed, problems = max(_NEGATIVE, _chance(dim * dim, rows)), []
    for start in range(0, dim, _BLOCK):
        correlations = _correlations(terms[:, start : start + _BLOCK])
        for i, j in enumerate(correlations.argmin(axis=1)):
            is_repeat = j < i and correlations[j].argmin() == i
            if correlations[i, j] < -allowed and not is_repeat:
                text = (
                    f"{label(names, start + i)} and {label(names, start + j)} have negative "
                    f"dependence (correlation {correlations[i, j]:.2f}), which the model "
                    "cannot have"
                )
                problems.append((-float(correlations[i, j]), text))
    return problems


def _missed_pairs(
    law: Any, terms: FloatArray, rates: FloatArray, columns: IntArray, names: Names
) -> list[tuple[float, str]]:
    """Compare the correlations of ``exp(-rates * X)``, in the sample and in the law."""
    part, steps = law.marginal(columns), np.diag(rates[columns])
    i, j = np.triu_indices(len(columns))
    single = part.cgf(-steps)
    covariances = np.expm1(part.cgf(-steps[i] - steps[j]) - single[i] - single[j])
    variances = covariances[i == j]
    model = covariances / np.sqrt(variances[i] * variances[j])
    data = _correlations(terms[:, columns])[i, j]
    allowed = max(_CORRELATION_GAP, 1.5 * _chance(len(i), len(terms)))
    return [
        (
            abs(data[k] - model[k]),
            f"{label(names, columns[i[k]])} and {label(names, columns[j[k]])} have correlation "
            f"{data[k]:.2f}, and {model[k]:.2f} in the model; there may be too few shared atoms",
        )
        for k in np.flatnonzero((np.abs(data - model) > allowed) & (i != j))
    ]
