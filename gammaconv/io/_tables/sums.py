"""Columns that are sums of other columns."""

import numpy as np

from gammaconv._support.types import BoolArray, FloatArray, IntArray

# Rows on which a sum is tested: ample to rule out chance, and cheap for any file.
SAMPLED_ROWS = 1000

# A total that was edited by hand in a few rows still counts everything twice.
_MATCHING_SHARE = 0.98

#: The fewest significant digits that programs write by default: C's %g has six.
DIGITS_ERROR = 1e-5

# Rounding explains a difference only if that is small beside the amounts themselves.
_ROUNDING_SHARE = 0.05

# Up to this many columns, any subset is tried as a sum's parts; beyond, only all the others.
_SUBSET_COLUMNS = 100

# Fewer rows than this can match any pattern by chance.
_FEWEST_ROWS = 4


def sum_columns(sample: FloatArray) -> dict[int, IntArray]:
    """Map each column that is a sum of two or more others, up to rounding, to those others."""
    # A blank part may have counted as zero, or have left the total blank too.
    complete = np.isfinite(sample).all(axis=1)
    sums = _sums(sample[complete])
    return sums if complete.all() else _sums(np.where(np.isfinite(sample), sample, 0)) | sums


def _sums(sample: FloatArray) -> dict[int, IntArray]:
    sample = sample[sample.any(axis=1)]
    if len(sample) < _FEWEST_ROWS or sample.shape[1] < 3:
        return {}
    largest = abs(sample).max()
    units, sample = rounding_units(sample) / largest, sample / largest
    # Subtotals are found first, so that a grand total is expressed in plain columns.
    order = np.argsort(sample.sum(axis=0), kind="stable")
    sums: dict[int, IntArray] = {}
    for total in order[2:] if len(order) <= _SUBSET_COLUMNS else order[-1:]:
        others = np.setdiff1d(order, [total, *sums])
        if _adds_up(sample, units, total, others):
            sums[int(total)] = others
        elif len(order) <= _SUBSET_COLUMNS:
            parts = _likely_parts(sample, units, total, others)
            if _adds_up(sample, units, total, parts):
                sums[int(total)] = parts
    return sums


def rounding_units(values: FloatArray) -> FloatArray:
    """Return each column's last decimal place: 1 for whole numbers, 0 beyond nine decimals."""
    units = np.zeros(values.shape[1])
    values = np.clip(values, -1e15, 1e15)  # Larger floats are whole, and would overflow below.
    for decimals in range(9, -1, -1):
        units[(np.round(values, decimals) == values).all(axis=0)] = 10.0**-decimals
    return units


def common_step(values: FloatArray) -> float:
    """Return the largest step of which all the values are multiples; 0 if they are not rounded."""
    unit = rounding_units(values[:, None]).item()
    if not unit or abs(values).max() > 2**53 * unit:
        return 0.0
    return float(unit * np.gcd.reduce(np.rint(values / unit).astype(np.int64)))


def _likely_parts(sample: FloatArray, units: FloatArray, total: int, others: IntArray) -> IntArray:
    """Regress the total on the columns that stay below it, and keep those with a weight of 1."""
    bound = sample[:, [total]] * (1 + DIGITS_ERROR) + units[total] + units[others]
    below = others[(sample[:, others] <= bound).mean(axis=0) >= _MATCHING_SHARE]
    if len(below) < 2:
        return below
    from scipy.optimize import nnls

    # Rows count alike, however heavy the tails.
    size = sample[:, total] + abs(sample[:, below]).sum(axis=1)
    size[size <= 0] = 1
    try:
        weights, _ = nnls(sample[:, below] / size[:, None], sample[:, total] / size)
    except RuntimeError:
        return below
    return below[weights > 0.5]


def _adds_up(sample: FloatArray, units: FloatArray, total: int, parts: IntArray) -> bool:
    if len(parts) < 2:
        return False
    target, terms = sample[:, total], sample[:, parts]
    error = abs(terms.sum(axis=1) - target)
    allowed = (units[total] + units[parts].sum()) / 2 + DIGITS_ERROR * abs(target)
    used: BoolArray = (target != 0) | terms.any(axis=1)
    match = used & (error <= allowed)
    if match.sum() < max(_MATCHING_SHARE * used.sum(), _FEWEST_ROWS):
        return False
    # A near copy of one column is no sum: the lesser parts must stand out from the errors.
    sizes = abs(terms[match]).sum(axis=0)
    lesser = np.sort(sizes)[:-1].sum()
    return bool(error[match].sum() < _ROUNDING_SHARE * lesser)
