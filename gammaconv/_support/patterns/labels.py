"""Whole numbers that label the rows of a table, and are no amounts."""

import numpy as np

from gammaconv._support.patterns.totals import spaced
from gammaconv._support.types import FloatArray

#: Whole numbers in this range may be years.
YEARS = range(1900, 2101)
#: So many values show their shape, and amounts that lie close together would repeat.
MANY = 30


def counts_rows(column: FloatArray, is_named: bool) -> bool:
    """Return whether the values all differ and lie as close as a counter's do; nan is a blank."""
    sample = spaced(column)
    sample = sample[np.isfinite(sample)]
    # A named counter may have lost rows to a filter, and may start with the year.
    room = 10 * len(column) + sample.min() / 100 if is_named else len(column)
    if np.ptp(sample) > room or len(np.unique(sample)) < len(sample):
        return False
    values = column[np.isfinite(column)]
    if np.ptp(values) > room:
        return False
    if (np.diff(values) > 0).all():
        return is_named or bool(np.ptp(values) < len(values)) or len(values) > MANY
    return len(values) > MANY and len(np.unique(values)) == len(values)


def has_few_gaps(years: FloatArray) -> bool:
    """Return whether the values repeat or count up as years do, unlike amounts near 2,000."""
    distinct = np.unique(years)
    return bool(len(distinct) >= (np.ptp(distinct) + 1) / 2) and set(distinct) != {2000}


def are_dates(values: FloatArray, is_named: bool) -> bool:
    """Return whether all the values are like 202401, 20240131, 31012024 or 01312024."""
    if values.min() < 10_000:
        return False
    high, low = np.divmod(values, 10_000)
    if are_years(values // 100) and within(values % 100, 1, 12):
        return True
    if are_years(high) and _are_days(low):
        return True
    if are_years(low) and _are_days(high) and (is_named or (low != 2000).any()):
        return True
    # One amount in ten looks like 240131 or 310124, so those need their name.
    return is_named and values.max() < 1e6 and (_are_days(values // 100) or _are_days(low))


def _are_days(values: FloatArray) -> bool:
    """Return whether the values are a day and a month, in either order."""
    first, second = np.divmod(values, 100)
    orders = [(first, second), (second, first)]
    return any(within(day, 1, 31) and within(month, 1, 12) for day, month in orders)


def are_years(values: FloatArray) -> bool:
    """Return whether all the values lie among `YEARS`."""
    return within(values, YEARS[0], YEARS[-1])


def within(values: FloatArray, low: float, high: float) -> bool:
    """Return whether all the values lie between these ends."""
    return bool(values.min() >= low and values.max() <= high)
