"""The whole years that some dates cover, and the rows that lie astray of them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.markup import counted
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.estimation._rows.terms import RowError
from gammaconv.estimation._time.dates import Dates, day_of

# A first or last year is partial if it lacks this share of a year's claims (a week's), and at least
# this many claims, which chance leaves out one time in a hundred.
_LACKING_SHARE = 0.02
_LACKING_CLAIMS = 4.6
# The variance of fewer years' counts than this can be off several times over.
_FEW_YEARS = 5
# In a leap year, a day's share of the year differs by less than this.
_LEAP = 1 / 365
# A stretch of time is thin if its events are below this share of the usual ones, below that share
# of the usual rows,
_THIN = 0.1
_THIN_IN_ROWS = 0.02
# and if chance would leave it so empty this rarely.
_CHANCE = 1e-4
# A thin stretch of fewer years than this, as where late reports are still to come, stops nothing.
_STRAY_YEARS = 0.5
# Rows within a week may be one event, so they count once as evidence of a rate.
_WEEKS = 52


class Period(NamedTuple):
    """The years whose rows are counted, and what a user must know of that choice."""

    years: list[int]
    notes: list[str]


def period_of(dates: Dates) -> Period:
    """Return the years that the rows cover in full. Raise for a stray row, or if there is none."""
    partial = _partial_years(dates)
    seen, counts = np.unique(dates.years, return_counts=True)
    whole = [year for year in range(seen[0], seen[-1] + 1) if year not in partial]
    if not whole:
        raise ValueError(
            f"the dates cover no whole year, from {day_of(dates.times.min())} to "
            f"{day_of(dates.times.max())}, so they give no count; give the number of claims a year"
        )
    notes = [
        f"left {year} out of the count of claims, but not of the fit: {reason}"
        for year, reason in partial.items()
    ]
    if len(whole) == 1:
        notes.append(f"counted the claims of {whole[0]}; one year shows no variance of its own")
    else:
        notes.append(f"counted the claims of each year from {whole[0]} to {whole[-1]}")
    if 1 < len(whole) < _FEW_YEARS:
        notes.append(f"{len(whole)} years say little of the count's variance; see variance=")
    if not dates.has_days and len(seen) > 1:
        notes.append(
            f"plain years are taken as whole; the first has {counts[0]:,} rows and the "
            f"last {counts[-1]:,}, against a median of {np.median(counts):,.0f}"
        )
    if empty := sorted(set(whole) - set(seen.tolist())):
        notes.append(f"counted {counted(len(empty), 'year')} with no row, from {empty[0]}")
    return Period(whole, notes)


def years_of_line(book: Dates, years: list[int], rows: BoolArray) -> list[int]:
    """Return those of a book's whole ``years`` in which the line with these rows existed.

    A line has all of them, unless it is absent at one end for longer than chance explains.
    """
    line = Dates(book.times[rows], book.has_days)
    if np.ptp(line.times) * _WEEKS < 2 and book.has_days:
        return years  # one event, which the other years truly lack
    clock = _Clock(line, book)
    partial = _partial_years(line, book)
    first = int(line.years.min())
    last = int(line.years.max())
    start = years[0]
    if clock.is_thin(0, clock.marks[0] - years[0], clock.marks):
        start = first + (first in partial)
    end = years[-1]
    if clock.is_thin(0, years[-1] + book.has_days - clock.marks[-1], clock.marks):
        end = last - (last in partial)
    return [year for year in years if start <= year <= end]


def without_strays(dates: Dates) -> BoolArray:
    """Return which rows lie in the period that the dates cover; raise if any is far outside."""
    clock = _Clock(dates, dates)
    is_inside = np.ones(len(dates.times), bool)
    for sign, side in ((1, "before"), (-1, "after")):
        marks = np.sort(sign * clock.marks)
        count = clock.thin_start(marks)
        is_astray = sign * clock.of_rows < marks[count]
        if marks[count] - marks[0] >= _STRAY_YEARS:
            row = int(np.argmin(sign * dates.times))
            edge = sign * np.min(sign * dates.times[~is_astray])
            others = int(is_astray.sum()) - 1
            company = f", with {counted(others, 'other row')}," if others else ""
            raise RowError(
                f"the date {dates.spelled(dates.times[row])} lies{company} far {side} the rest, "
                f"which {'start' if sign > 0 else 'end'} at {dates.spelled(edge)},",
                row,
                "the years between would count as all but empty, so correct the date or drop "
                "the row",
            )
        is_inside &= ~is_astray
    return is_inside


class _Clock:
    """Time that runs as claims come, so that a quiet season is short; one unit is a year.

    ``marks`` has the ascending times of the rows, less those that may repeat an event.
    """

    def __init__(self, dates: Dates, book: Dates) -> None:
        seasons = np.sort(book.times % 1)
        self.of_rows = dates.years + seasons.searchsorted(dates.times % 1) / len(seasons)
        self.marks = np.sort(self.of_rows)
        if len(np.unique(seasons)) > 2 * 12:  # finer than the months of common and leap years
            weeks = np.floor(np.sort(dates.times) * _WEEKS)
            self.marks = self.marks[np.unique(weeks, return_index=True)[1]]
        self.thin = min(_THIN, _THIN_IN_ROWS * len(self.of_rows) / len(self.marks))
        self.tick = 0.0 if dates.has_days else 1.0

    def thin_start(self, marks: FloatArray) -> int:
        """Return how many of the first marks make a thin stretch: the likeliest number, or 0."""
        counts = 1 + np.flatnonzero(np.diff(marks[: len(marks) // 2 + 1]))
        lengths = marks[counts] - marks[0]
        rates = (len(marks) - counts) / np.maximum(marks[-1] - marks[counts] + self.tick, 1e-3)
        expected = rates * lengths
        # The first mark only opens the stretch.
        deviances = expected - (counts - 1) - special.xlogy(counts - 1, expected / counts)
        deviances[counts - 1 >= self.thin * expected] = -np.inf
        if not (deviances > -np.inf).any():
            return 0
        best = int(deviances.argmax())
        count = int(counts[best])
        return count if self.is_thin(count - 1, lengths[best], marks[count:]) else 0

    def is_thin(self, count: int, length: float, marks: FloatArray) -> bool:
        """Return whether so few marks in so many years are beyond chance, beside these others."""
        span = np.ptp(marks) + self.tick
        if length <= 0 or not span:
            return False
        expected = len(marks) / span * length
        yearly = np.histogram(marks, max(round(span), 1))[0]
        dispersion = max(yearly.var(ddof=1) / yearly.mean(), 1.0) if len(yearly) > 1 else 1.0
        # The error of the rate adds to that of the count, which makes it negative binomial.
        dispersion *= 1 + length / span
        chance = special.betainc(expected / (dispersion - 1), count + 1, 1 / dispersion)
        return bool(count < self.thin * expected and chance < _CHANCE)


def _partial_years(dates: Dates, book: Dates | None = None) -> dict[int, str]:
    """Return the years at either end that the rows cover only in part, with the reason."""
    inside = Dates(dates.times[without_strays(dates)], dates.has_days)
    start = inside.times.min()
    end = inside.times.max()
    first = int(start)
    last = int(end)
    late = f"the rows start on {day_of(start)}"
    early = f"the rows end on {day_of(end)}"
    found = dict.fromkeys(range(dates.years.min(), first), late)
    if dates.has_days:
        seasons = book or inside
        if _lacks_claims(inside, seasons, first, first + 1, seasons.times % 1 < start % 1 - _LEAP):
            found[first] = late
        if _lacks_claims(inside, seasons, last, last - 1, seasons.times % 1 > end % 1 + _LEAP):
            found[last] = early
    return found | dict.fromkeys(range(last + 1, dates.years.max() + 1), early)


def _lacks_claims(
    dates: Dates, book: Dates, year: int, neighbour: int, is_out_of_season: BoolArray
) -> bool:
    """Return whether the book's other years have claims in the season that this one misses.

    So storms that never come in winter, or dates that give only a month, leave a year whole.
    """
    is_other = book.years != year
    share = is_out_of_season[is_other].mean() if is_other.any() else 1 - np.ptp(book.times)
    usual = max(np.sum(dates.years == year), np.sum(dates.years == neighbour))
    least = _LACKING_SHARE if is_other.any() else 1 / 11  # a lone year may give only months
    return bool(share > least and share * usual > _LACKING_CLAIMS)
