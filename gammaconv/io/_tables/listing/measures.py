"""Two columns that measure one amount: paid and incurred, nominal and indexed, part and whole."""

import numpy as np

from gammaconv._support.patterns.totals import DIGITS_ERROR, FEWEST_ROWS
from gammaconv._support.types import FloatArray
from gammaconv.io._tables.listing.columns import SEVERAL, Column

# Rows whose ratios are compared with each other.
_COMPARED_ROWS = 60

# A ratio that is known less well than this would repeat by chance.
_PRECISE = 1e-3

# Measures of one amount have at least the first rank correlation, and few covers have the second.
_RELATED = 0.3
_CLOSE = 0.9

# In up to this share of the rows, a recovery may put a total below one of its parts.
_RECOVERED = 0.35


def overlap(kept: Column, other: Column) -> str | None:
    """Say what ``other`` is of ``kept``, if their sum would count an amount twice."""
    if _is_whole_of(kept, other):
        return "a part"
    if _is_whole_of(other, kept):
        return "the whole"
    if _are_named_alike(kept, other) or _are_in_proportion(kept, other):
        return "another measure"
    return None


def _is_whole_of(whole: Column, part: Column) -> bool:
    """Return whether a column is named as the whole, and the values bear that out."""
    name = whole.heading
    other = part.heading
    if name.covers - other.covers or other.is_the_loss:
        return False
    if "total" in name.measures and "total" not in other.measures:
        return whole.bounds(part) or _nearly_bounds(whole, part)
    if not (name.is_the_loss and other.says_cover and len(part.positive) >= SEVERAL):
        return False
    if other.measures - name.measures:  # "Incurred" beside "Paid expenses"
        return whole.bounds(part) or (not other.says_expense and _nearly_bounds(whole, part))
    # A loss stands beside its expenses, though it may always exceed them.
    return not other.says_expense and whole.bounds(part) and _are_related(whole, part)


def _nearly_bounds(whole: Column, part: Column) -> bool:
    """Return whether a column is at least the other, but for rows that may have a recovery."""
    return whole.bounds(part, exceptions=_RECOVERED) and _are_related(whole, part)


def _are_named_alike(first: Column, second: Column) -> bool:
    """Return whether the names are of one cover, and they or the values tell of two measures."""
    a = first.heading
    b = second.heading
    if a.covers != b.covers or not (a.says_loss and b.says_loss):
        return False
    if "indexed" in a.measures & b.measures:  # By two methods, which the other words may name.
        return _are_related(first, second, _RELATED if a.rest == b.rest else _CLOSE)
    if a.measures != b.measures:
        if (a.is_the_loss or b.is_the_loss) and not (a.says_cover or b.says_cover):
            return True
        may_be_one = a.rest <= b.rest or b.rest <= a.rest or "indexed" in a.measures | b.measures
        return may_be_one and _are_related(first, second)
    # "Loss 2012" restates "Loss", and stands beside "Loss 2013".
    if a.rest != b.rest or (a.has_year and b.has_year):
        return False
    is_restated = a.has_year or b.has_year or first.bounds(second) or second.bounds(first)
    return is_restated and _are_related(first, second)


def _are_related(first: Column, second: Column, least: float = _RELATED) -> bool:
    """Return whether the columns are mostly positive together, and then rise together."""
    is_shared = (first.spaced > 0) & (second.spaced > 0)
    if 2 * is_shared.sum() <= min(len(first.positive), len(second.positive)):
        return False
    if is_shared.sum() < FEWEST_ROWS:
        return True
    a, b = (column.spaced[is_shared].argsort().argsort() for column in (first, second))
    return bool(np.corrcoef(a, b)[0, 1] > least)


def _are_in_proportion(first: Column, second: Column) -> bool:
    """Return whether the columns' ratio repeats, as that of a copy or of a yearly index does."""
    # Round or capped amounts have simple ratios, which repeat.
    is_telling = first.is_distinctive & second.is_distinctive
    a, b = (column.spaced[is_telling] for column in (first, second))
    errors = first.step / a + second.step / b + DIGITS_ERROR
    precise = np.flatnonzero(errors < _PRECISE)
    precise = precise[:: max(len(precise) // _COMPARED_ROWS, 1)]
    ratios = np.log(a[precise] / b[precise])
    errors = errors[precise]
    gaps: FloatArray = abs(ratios[:, None] - ratios) / (errors[:, None] + errors)
    np.fill_diagonal(gaps, np.inf)
    is_tied = gaps < 0.5
    # Between columns that are merely close, near ties are about twenty times as common as ties.
    stand_out = 3 * is_tied.sum() > np.count_nonzero(gaps < 10)
    return bool(stand_out and is_tied.any(axis=1).sum() >= max(SEVERAL, len(precise) / 2))
