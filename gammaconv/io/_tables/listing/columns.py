"""What one column's values show: labels for certain, amounts, or neither."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from gammaconv._support.patterns.labels import (
    MANY,
    are_dates,
    are_years,
    counts_rows,
    has_few_gaps,
    within,
)
from gammaconv._support.patterns.totals import FEWEST_ROWS, common_step, spaced
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.io._tables.listing.headings import Heading, Kind

#: So many values show their range.
SEVERAL = 8

# A log-likelihood ratio that the wrong law reaches about once in a thousand columns.
_CONVINCING = 7.0

# Amounts vary by more than this share of their size; serial numbers often do not.
_NARROW = 0.02

# The standard deviation of losses is more than this share of their mean.
_STEADY = 0.1

# No age, class or exposure in years is larger.
_SMALL = 120

# 1954 to 2064 in a spreadsheet's days; 1979 to 2096 in Unix seconds and milliseconds.
_CLOCKS = [(2e4, 6e4), (3e8, 4e9), (3e11, 4e12)]


@dataclass(frozen=True)
class Column:
    """A column's name and its values, with nan for the blanks."""

    heading: Heading
    values: FloatArray
    #: Whether some are written with zeros in front, as 00123.
    is_padded: bool = False

    @cached_property
    def spaced(self) -> FloatArray:
        """The values of evenly spaced rows."""
        return np.ascontiguousarray(spaced(self.values))

    @cached_property
    def sample(self) -> FloatArray:
        return self.spaced[np.isfinite(self.spaced)]

    @cached_property
    def positive(self) -> FloatArray:
        return self.sample[self.sample > 0]

    @cached_property
    def distinct(self) -> FloatArray:
        return np.unique(self.positive)

    @cached_property
    def is_distinctive(self) -> BoolArray:
        """Which of the `spaced` values are positive, not round, and found in no other row."""
        _, positions, counts = np.unique(self.spaced, return_inverse=True, return_counts=True)
        return (self.spaced > 0) & (counts[positions] == 1) & (self.spaced % 100 != 0)

    @cached_property
    def step(self) -> float:
        return common_step(self.distinct) if len(self.distinct) else 0.0

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.sample == self.sample.round()).all())

    @cached_property
    def is_round(self) -> bool:
        """Whether most values end in 0, as amounts may and labels do not."""
        return bool(np.mean(self.sample % 10 == 0) > 0.5)

    @property
    def is_skewed(self) -> bool:
        """Whether the values have a long tail, as amounts may and labels do not."""
        values = self.sample
        return len(values) >= SEVERAL and bool(min(values.std(), values.max() / 3) > values.mean())

    @property
    def is_small(self) -> bool:
        return not (self.sample > _SMALL).any()

    @property
    def is_piled_up(self) -> bool:
        """Whether the largest value is common, as a limit or a full year is."""
        values = self.positive
        return bool(np.count_nonzero(values == values.max()) > max(2, len(values) / 20))

    @property
    def is_serial(self) -> bool:
        """Whether the values are whole and of one length, as numbers that were issued are."""
        low = self.sample.min()
        high = self.sample.max()
        has_one_length = low >= 1000 and len(f"{low:.0f}") == len(f"{high:.0f}")
        return bool(has_one_length) and self.is_whole and not self.is_round

    def bounds(self, other: "Column", exceptions: float = 0.02) -> bool:
        """Return whether it is at least the other in nearly every row in which that is positive."""
        is_tested = (other.spaced > 0) & np.isfinite(self.spaced)
        n_below = np.count_nonzero(self.spaced[is_tested] < other.spaced[is_tested])
        return bool(is_tested.any() and n_below <= exceptions * is_tested.sum())


def label_kind(column: Column) -> Kind | None:
    """Return what a column evidently holds, if that is years, dates, row numbers or codes."""
    sample = column.sample
    heading = column.heading
    named = column.heading.kind
    if not len(sample):
        return None
    is_dated = named in (Kind.DATES, Kind.TIME)
    if named is Kind.DATES and any(within(sample, *span) for span in _CLOCKS):
        return Kind.DATES
    if not column.is_whole:
        return None
    enough = len(sample) >= FEWEST_ROWS
    may_be_amounts = column.is_skewed or (enough and column.is_round)
    if heading.is_index and not may_be_amounts:
        return Kind.ROWS
    if are_years(sample) and (named is Kind.YEARS or (enough and has_few_gaps(sample))):
        return Kind.YEARS
    if (enough or is_dated) and are_dates(sample, is_dated):
        return Kind.DATES
    if is_dated and any(within(sample, *span) for span in _CLOCKS[1:]):
        return Kind.DATES
    if named is Kind.DATES and within(sample, 0, 366) and not may_be_amounts:
        return Kind.DATES
    is_numbered = named in (Kind.CODES, Kind.COUNT)
    if enough and counts_rows(column.values, is_numbered):
        return Kind.ROWS
    if named is Kind.CODES and not (heading.says_money or heading.says_cover or may_be_amounts):
        return Kind.CODES
    if column.is_serial:
        is_narrow = len(column.distinct) >= FEWEST_ROWS and np.ptp(sample) < _NARROW * sample.min()
        if is_numbered or (is_narrow and not heading.says_money):
            return Kind.CODES
    return None


class Company:
    """What a table's amounts are like. A column is one of them if it is like them."""

    def __init__(self, columns: list[Column]) -> None:
        used = [column for column in columns if len(column.positive)]
        large = [column.positive.mean() for column in used if not column.is_small]
        self._size = float(np.median(large)) if large else 0.0
        self.has_cents = not all(column.is_whole for column in used)
        varied = (c for c in used if len(c.distinct) >= max(SEVERAL, len(c.positive) / 2))
        self._varied = list(islice(varied, MANY))

    def unlike(self, column: Column) -> str | None:
        """Say how a column's values differ from amounts, in size, in rounding or in spread."""
        if len(column.sample) < FEWEST_ROWS or not len(column.positive):
            return None
        if self._is_small(column):
            return "small numbers, not amounts"
        if column.heading.says_money or column.heading.says_cover:
            return None  # A benefit may be a fixed sum.
        if self._is_coarse(column):
            return "set values, not amounts"
        if self._is_narrow(column):
            return "nearly constant, not amounts"
        if column.is_padded or self._is_even(column):
            return "evenly spread, as codes are"
        return None

    def _is_small(self, column: Column) -> bool:
        """Return whether the values are far smaller than the amounts, and shaped unlike them."""
        values = column.positive
        if column.is_whole and values.max() == 1:
            # Losses in whole millions may be 0 or 1 too, but then all are small and whole.
            return self._size > 2 * _SMALL or self.has_cents
        if len(values) < SEVERAL or not column.is_small or 10 * values.mean() > self._size:
            return False
        if column.is_whole:
            are_adults = column.sample.min() >= 16
            return bool(are_adults or self.has_cents or 100 * values.max() < self._size)
        is_rounded = len(column.distinct) < SEVERAL and self._size < 2 * _SMALL
        return not is_rounded and (column.is_piled_up or _evenness(values) > _CONVINCING)

    def _is_coarse(self, column: Column) -> bool:
        """Return whether the values are rounder than the amounts, and few or above them all."""
        n_values = len(column.positive)
        n_distinct = len(column.distinct)
        if n_values < SEVERAL or not column.step:
            return False
        finer = [other for other in self._varied if column.step >= 10 * other.step]
        if not finer:
            return False
        if n_distinct <= min(n_values / 4, 2 * SEVERAL):
            return True
        far_finer = (other for other in finer if column.step >= 100 * max(other.step, 1))
        return n_values >= 2 * SEVERAL and any(map(column.bounds, far_finer))

    def _is_narrow(self, column: Column) -> bool:
        """Return whether the values hardly vary, beside amounts with a long tail."""
        values = column.sample
        if len(values) < MANY or values.std() > _STEADY * values.mean() or column.is_piled_up:
            return False
        return any(other.is_skewed for other in self._varied)

    def _is_even(self, column: Column) -> bool:
        """Return whether whole numbers neither cluster nor thin out, as amounts would."""
        values = column.sample
        # Amounts below a cap may be spread evenly too.
        if not column.is_whole or column.is_round or column.is_piled_up:
            return False
        if 2 * len(column.distinct) <= len(values):
            return False
        others = (other.positive.mean() for other in self._varied if other is not column)
        stands_out = self.has_cents or values.min() > 100 * max(others, default=np.inf)
        is_suspect = stands_out and column.is_serial and values.min() >= 1e4
        return _evenness(column.distinct) > (-_CONVINCING / 2 if is_suspect else _CONVINCING)


def _evenness(values: FloatArray) -> float:
    """Return the log-likelihood of a uniform law, less that of a normal or lognormal one."""
    n = len(values)
    logs = np.log(values)
    if not logs.std():
        return 0.0
    bell = min(np.log(values.std()), np.log(logs.std()) + logs.mean())
    flat = np.log(np.ptp(values) * (n + 1) / (n - 1))
    return float(n * (bell + math.log(2 * math.pi * math.e) / 2 - flat))
