"""The likely reason why a model misses a column."""

import numpy as np

from gammaconv._laws.bases import log_mass_at_zero
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma
from gammaconv.estimation._quality.comparison import PilotComparison

# An amount is fixed if it has this share of the rows, and this many times the ties around it.
_FIXED_SHARE = 0.01
_STANDS_OUT = 5
_NEIGHBOURS = 5
# Fixed amounts with less than this share of the rows together spoil no fit. This many are named.
_FIXED_TOGETHER = 0.05
_NAMED = 4


def cause(comparison: PilotComparison, column: int, zeros: float = 0.0) -> str:
    """Return half a sentence; ``zeros`` is the column's share of them, if the model has too few."""
    base = comparison.law.base
    values = comparison.ordered_data[column]
    cannot = f"which {'a Gamma convolution cannot have' if base == Gamma() else 'the model lacks'}"
    has_zeros = log_mass_at_zero(base) > -np.inf
    if zeros and has_zeros:
        terms = comparison.survey.terms
        causes = {
            "small totals went unrecorded (total_above=)": terms.total_above is None,
            "the rows differ in exposure (exposure=)": terms.exposure is None,
            "the columns' claims tend to exclude each other": comparison.law.dim > 1,
        }
        possible = ", or if ".join(text for text, applies in causes.items() if applies)
        because = f"; that happens if {possible}" if possible else ""
        return f"it has {zeros:.0%} exact zeros, more than the model{because}"
    if zeros:
        return f'it has {zeros:.0%} exact zeros, {cannot}; try base="auto" in the default method'
    if not np.ptp(values):
        return f"nearly all of it is the one value {values[0]:g}"
    if fixed := _fixed_amounts(comparison, column):
        return f"{fixed}, {cannot}; try fitting the other claims apart"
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


def _fixed_amounts(comparison: PilotComparison, column: int) -> str:
    """Return words for the amounts that many rows share, unless rounding or a limit explains it."""
    values = comparison.ordered_data[column]
    limits = comparison.survey.terms.limits
    if limits is not None and column < comparison.law.dim:
        values = values[~np.isin(values, limits[:, column])]
    amounts, counts = np.unique(values[values > 0], return_counts=True)
    fixed = []
    for k in np.flatnonzero(counts > max(_FIXED_SHARE * counts.sum(), _STANDS_OUT)):
        around = counts[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS + 1]
        if counts[k] > _STANDS_OUT * np.median(around):
            fixed.append(k)
    if counts[fixed].sum() <= _FIXED_TOGETHER * counts.sum():
        return ""
    named = sorted(fixed, key=lambda k: -counts[k])[:_NAMED]
    listed = ", ".join(f"{amounts[k]:.10g}" for k in named)
    share = counts[named].sum() / np.count_nonzero(comparison.ordered_data[column])
    return f"{share:.0%} of its claims are fixed amounts ({listed})"


def _has_two_modes(values: FloatArray) -> bool:
    """Return whether a histogram has a valley well below a peak on either side."""
    low, high = np.quantile(values, [0.005, 0.98])
    bins = int(np.clip(len(values) ** 0.4, 6, 24))
    if len(np.unique(values)) < 3 * bins:  # the valleys between a few round numbers are no modes
        return False
    counts = np.histogram((values - low) / (high - low), bins, (0, 1))[0]
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool(((counts < 0.6 * peaks) & (peaks - counts > 3.5 * np.sqrt(peaks + counts))).any())
