"""Numbers that are not losses: labels, dates, sums of other columns and rows of totals."""

import re

import numpy as np

from gammaconv._support.types import BoolArray, FloatArray, IntArray
from gammaconv.io._tables.layout import YEARS

# Rows on which a sum is tested: ample to rule out chance, and cheap for any file.
SAMPLED_ROWS = 1000

# A total that was edited by hand in a few rows still counts everything twice.
_MATCHING_SHARE = 0.98

# The fewest significant digits that programs write by default: C's %g has six.
_DIGITS_ERROR = 1e-5

# Rounding explains a difference only if that is small beside the amounts themselves.
_ROUNDING_SHARE = 0.05

# Up to this many columns, any subset is tried as a sum's parts; beyond, only all the others.
_SUBSET_COLUMNS = 100

# Fewer rows than this can match any pattern by chance.
_FEWEST_ROWS = 4

# In more rows than this, amounts that lie close together would repeat.
_MANY_ROWS = 30

# 1954 to 2064 in a spreadsheet's days; 1979 to 2096 in Unix seconds and milliseconds.
_CLOCKS = [(2e4, 6e4), (3e8, 4e9), (3e11, 4e12)]

_YEAR = re.compile(r"\b(year|yr|ay|uy|uwy|ann[ée]e|exercice|\w*jahr|año|ano|anno|jaar|år|rok)\b")
_DATE = re.compile(r"(?<!\bto )\b(date|\w*datum|fecha|day|dt|time|timestamp)\b")
_PERIOD = re.compile(r"(accident |calendar )?(month|quarter|week|day|mois|monat)")
_CODE = re.compile(r"\b(id|code|zip|postcode)\b")
_COUNTER = re.compile(r"\b(no|nr|num|number|ref|index|row|key|unnamed)\b(?! of\b)|#|^$")
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|totaux|sum|summe|somme|suma|gesamt\w*|итого|合計|合计)"
    r"( général| general)? ?:?",
    re.IGNORECASE,
)


def label_kind(name: str, column: FloatArray) -> str | None:
    """Say what a column of numbers evidently is, if not amounts. ``name`` may be empty."""
    sample = column[:: max(len(column) // SAMPLED_ROWS, 1)]
    sample, words = sample[np.isfinite(sample)], _words(name)
    if len(sample) < _FEWEST_ROWS:
        return None
    if _DATE.search(words) and any(_within(sample, *span) for span in _CLOCKS):
        return "dates"
    if (sample % 1).any():
        return None
    if _within(sample, YEARS[0], YEARS[-1]) and (_YEAR.search(words) or _has_few_gaps(sample)):
        return "years"
    if _is_month(sample) or (_is_month(sample // 100) and _within(sample % 100, 1, 31)):
        return "dates"
    if _PERIOD.fullmatch(words) and _within(sample, 0, 366):
        return "dates"
    if _CODE.search(words):
        return "codes"
    return "row numbers" if _counts_rows(words, sample, column) else None


def _counts_rows(words: str, sample: FloatArray, column: FloatArray) -> bool:
    """Return whether the values all differ and lie as close as their name allows a counter to."""
    if words.startswith("index level"):  # The index that pandas writes to Parquet.
        return True
    headed = bool(_COUNTER.search(words))
    # A headed counter may have lost rows to a filter, and may start with the year.
    room = 10 * len(column) + (sample.min() / 100 if words else 0) if headed else len(column)
    if np.ptp(sample) > room or len(np.unique(sample)) < len(sample):
        return False
    values = column[np.isfinite(column)]
    if np.ptp(values) > room:
        return False
    if (np.diff(values) > 0).all():
        return (
            bool(words and headed) or bool(np.ptp(values) < len(values)) or len(values) > _MANY_ROWS
        )
    return len(values) > _MANY_ROWS and len(np.unique(values)) == len(values)


def _words(name: str) -> str:
    """Return ``ClaimID`` or ``claim_id`` as ``claim id``."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:\s]+", " ", name).lower().strip()


def _has_few_gaps(years: FloatArray) -> bool:
    """Return whether the values repeat or count up as years do, unlike amounts near 2,000."""
    distinct = np.unique(years)
    return bool(len(distinct) >= (distinct[-1] - distinct[0] + 1) / 2)


def _is_month(values: FloatArray) -> bool:
    """Return whether all the values look like 202401."""
    return _within(values // 100, YEARS[0], YEARS[-1]) and _within(values % 100, 1, 12)


def _within(values: FloatArray, low: float, high: float) -> bool:
    return bool(values.min() >= low and values.max() <= high)


def sum_columns(sample: FloatArray) -> dict[int, IntArray]:
    """Map each column that is a sum of two or more others, up to rounding, to those others."""
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    if len(sample) < _FEWEST_ROWS or sample.shape[1] < 3:
        return {}
    largest = abs(sample).max()
    units, sample = _rounding_units(sample) / largest, sample / largest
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


def _rounding_units(values: FloatArray) -> FloatArray:
    """Return each column's last decimal place: 1 for whole numbers, 0 beyond nine decimals."""
    units = np.zeros(values.shape[1])
    values = np.clip(values, -1e15, 1e15)  # Larger floats are whole, and would overflow below.
    for decimals in range(9, -1, -1):
        units[(np.round(values, decimals) == values).all(axis=0)] = 10.0**-decimals
    return units


def _likely_parts(sample: FloatArray, units: FloatArray, total: int, others: IntArray) -> IntArray:
    """Regress the total on the columns that stay below it, and keep those with a weight of 1."""
    bound = sample[:, [total]] * (1 + _DIGITS_ERROR) + units[total] + units[others]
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
    allowed = (units[total] + units[parts].sum()) / 2 + _DIGITS_ERROR * abs(target)
    used: BoolArray = (target != 0) | terms.any(axis=1)
    match = used & (error <= allowed)
    if match.sum() < max(_MATCHING_SHARE * used.sum(), _FEWEST_ROWS):
        return False
    # A near copy of one column is no sum: the lesser parts must stand out from the errors.
    sizes = abs(terms[match]).sum(axis=0)
    lesser = np.sort(sizes)[:-1].sum()
    return bool(error[match].sum() < _ROUNDING_SHARE * lesser)


def is_total_label(cell: str) -> bool:
    """Return whether the cell says "Total", in one of several languages."""
    return bool(_TOTAL.fullmatch(cell))


def ends_with_totals(values: FloatArray) -> bool:
    """Return whether the last row holds the sums of the rows above, up to rounding."""
    above, last = values[:-1], values[-1]
    # A total is at least each value above it, which settles most tables without a pass over them.
    largest = ~(above[-SAMPLED_ROWS:] >= last).any(axis=0)
    columns = np.flatnonzero(largest & (last > 0) & (last < np.inf))
    if len(above) < 2 or not len(columns):
        return False
    above, last = np.nan_to_num(above[:, columns]), last[columns]
    units = _rounding_units(above[:SAMPLED_ROWS])
    with np.errstate(over="ignore", invalid="ignore"):
        error = abs(above.sum(axis=0) - last)
    # Rounding errors add up like a random walk; this is over three standard deviations.
    allowed = units * np.sqrt(len(values)) + _DIGITS_ERROR * last
    match = error <= np.minimum(allowed, last / 1000)
    everywhere = match.sum() == values.shape[1] > 1
    return bool(everywhere or (match & (np.count_nonzero(above, axis=0) > 2 * _FEWEST_ROWS)).any())
