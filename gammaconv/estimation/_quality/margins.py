"""Columns and totals that are further from the data than chance explains, and the likely cause."""

import numpy as np

from gammaconv._support.notes import Note
from gammaconv._support.types import FloatArray
from gammaconv.estimation._quality.causes import cause
from gammaconv.estimation._quality.comparison import PilotComparison, cdf, largest_gap
from gammaconv.estimation._rows.terms import ROUNDING

# However sure, smaller misses do not make a fit poor: in a cdf, and in a share of rows.
_CDF_GAP = 0.05
_SHARE_GAP = 0.02
# Fewer rows than this can be missing by chance, and fewer than that can be equal.
_FEW = 8
_PILE = 5


def margin_problems(comparison: PilotComparison) -> list[tuple[float, Note]]:
    """Return a rank and a sentence for each column that has a problem, and for the total."""
    checks = [
        (4, _under_limits, "limit"),
        (3, _pile, "limit"),
        (2, _abrupt_start, "threshold"),
        (1, _cdf_gap, "missed cdf"),
    ]
    problems = []
    for column in comparison.columns:
        data = comparison.ordered_data[column]
        model = comparison.ordered_model[column]
        # A way of recording spoils the cdf: the first cause is the one told.
        for rank, check, kind in checks:
            if found := check(comparison, column, data, model):
                size, text = found
                if column == comparison.law.dim and check is _cdf_gap:
                    rank = 0  # a poor total usually follows from the columns
                problems.append((rank + size, Note(f"{comparison.label(column)} {text}", kind)))
                break
    return problems


_Found = tuple[float, str] | None


def _under_limits(
    comparison: PilotComparison, column: int, data: FloatArray, model: FloatArray
) -> _Found:
    """Look for many rows that stop short of their limits by one amount, which no row passes."""
    survey = comparison.survey
    if column == comparison.law.dim or survey.terms.limits is None or survey.capped[column]:
        return None
    values = survey.pilot[:, column]
    limits = survey.terms.limits[:, column]
    gaps = np.where(values > 0, limits - values, np.inf)
    least = gaps.min()
    is_nearest = gaps <= least + ROUNDING * np.where(gaps < np.inf, limits, 0)
    count = int(is_nearest.sum())
    further = np.unique(gaps[~is_nearest], return_counts=True)[1][:10]
    if least == np.inf or not len(further) or count < max(_PILE, 3 * further.mean()):
        return None
    share = count / len(values)
    return share, (
        f"has {share:.1%} of its rows exactly {least:.6g} under their limits, and none at them; if "
        "those claims were capped, as net of a deductible, the model understates what lies above, "
        "so lower the limits by that amount"
    )


def _pile(comparison: PilotComparison, column: int, data: FloatArray, model: FloatArray) -> _Found:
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
    comparison: PilotComparison, column: int, data: FloatArray, model: FloatArray
) -> _Found:
    """Look for rows that start far from zero, and as densely as they go on."""
    least = data[0]
    few = max(_FEW, len(data) // 20)
    if len(data) <= 4 * few:
        return None
    first = data[few] - least
    later = (data[4 * few] - data[few]) / 3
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


def _cdf_gap(
    comparison: PilotComparison, column: int, data: FloatArray, model: FloatArray
) -> _Found:
    allowed = max(_CDF_GAP, comparison.chance(len(comparison.data)) / 2)
    gap = largest_gap(data, model)
    zeros = float(cdf(data, 0.0))
    lacking = zeros - cdf(model, 0.0)
    least = max(_SHARE_GAP, _FEW / comparison.n_rows, 2 * allowed * np.sqrt(zeros * (1 - zeros)))
    if gap <= allowed and lacking <= least:
        return None
    why = cause(comparison, column, zeros if lacking > gap / 3 else 0)
    return gap, f"is off by {gap:.2f} in its cdf: {why}"
