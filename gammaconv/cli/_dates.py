"""A column of dates as people write them, and the whole years that they cover."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.cli._values import DATE_ORDERS
from gammaconv.estimation._trend import in_years
from gammaconv.io._tables.cells import counted, quoted

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(r"[T ,:]+\d{1,2}:\d\d.*$")
_YEARS = range(1700, 2200)
# A spreadsheet's numbers for the days of 1980 to 2059. Smaller ones could be a year and its day.
_SERIALS, _SERIAL_ZERO = range(29_221, 58_441), datetime.date(1899, 12, 30)
# A first or last year is partial if it lacks this share of a year's claims (a week's), and at least
# this many claims, which chance leaves out one time in a hundred.
_LACKING_SHARE, _LACKING_CLAIMS = 0.02, 4.6
# The variance of fewer years' counts than this can be off several times over.
_FEW_YEARS = 5


class Dates(NamedTuple):
    """Each row's time in years, with a fraction unless the file has plain years."""

    times: FloatArray
    has_days: bool

    @property
    def years(self) -> IntArray:
        """Each row's calendar year."""
        return np.floor(self.times).astype(np.intp)

    def whole_years(self, notes: list[str]) -> list[int]:
        """Return the years that the rows cover in full, and add what must be said to ``notes``."""
        partial, (seen, counts) = self._partial_years(), np.unique(self.years, return_counts=True)
        whole = [year for year in range(seen[0], seen[-1] + 1) if year not in partial]
        if not whole:
            raise ValueError(
                f"the dates cover no whole year, from {_day(self.times.min())} to "
                f"{_day(self.times.max())}, so they give no count; pass --claims-per-year"
            )
        for year, reason in partial.items():
            notes.append(f"left {year} out of the count of claims, but not of the fit: {reason}")
        if len(whole) == 1:
            notes.append(f"counted the claims of {whole[0]}; one year shows no variance of its own")
        else:
            notes.append(f"counted the claims of each year from {whole[0]} to {whole[-1]}")
        if 1 < len(whole) < _FEW_YEARS:
            notes.append(
                f"{len(whole)} years say little of the count's variance; see --count-variance"
            )
        if not self.has_days and len(seen) > 1:
            notes.append(
                f"plain years are taken as whole; the first has {counts[0]:,} rows and the "
                f"last {counts[-1]:,}, against a median of {np.median(counts):,.0f}"
            )
        if empty := sorted(set(whole) - set(seen.tolist())):
            notes.append(f"counted {counted(len(empty), 'year')} with no row, from {empty[0]}")
        return whole

    def _partial_years(self) -> dict[int, str]:
        """Return the first year and the last, where the rows cover only a part, with the reason."""
        found, first, last = {}, int(self.years.min()), int(self.years.max())
        if self.has_days:
            if self._lacks_claims(first, first + 1, self.times % 1 < self.times.min() % 1):
                found[first] = f"the rows start on {_day(self.times.min())}"
            if self._lacks_claims(last, last - 1, self.times % 1 > self.times.max() % 1):
                found[last] = f"the rows end on {_day(self.times.max())}"
        return found

    def _lacks_claims(self, year: int, neighbour: int, is_out_of_season: np.ndarray) -> bool:
        """Return whether the other years have claims in the season that this one does not reach.

        So storms that never come in winter, or dates that give only a month, leave a year whole.
        """
        is_other = self.years != year
        share = is_out_of_season[is_other].mean() if is_other.any() else 1 - np.ptp(self.times)
        usual = max(np.sum(self.years == year), np.sum(self.years == neighbour))
        least = _LACKING_SHARE if is_other.any() else 1 / 11  # a lone year may give only months
        return bool(share > least and share * usual > _LACKING_CLAIMS)


def read_dates(cells: Sequence[str], order: str | None, place: Callable[[int], str]) -> Dates:
    """Read a column in one order of day, month and year; ``place`` names a row in an error."""
    texts, first_rows, which = np.unique(np.array(cells), return_index=True, return_inverse=True)
    texts = texts.tolist()
    if all(text.isdecimal() and int(text) in _YEARS for text in texts):
        return Dates(np.array(texts, float)[which], has_days=False)

    def first(among: list[bool]) -> tuple[int, str]:
        row = int(first_rows[among].min())
        return row, cells[row]

    readings = {each: [_date(text, each) for text in texts] for each in DATE_ORDERS}
    if order is not None:
        readings = {order: readings[order]}
    valid = [days for days in readings.values() if None not in days]
    if not valid:
        nearest = min(readings.values(), key=lambda days: days.count(None))
        row, cell = first([day is None for day in nearest])
        fault = f"{quoted(cell)} is no date like the others" if cell else "the date is blank"
        raise ValueError(
            f"{place(row)}: {fault}; write it as 2024-01-31, or leave the row out with --skip-lines"
        )
    for other in (days for days in valid if days != valid[0]):
        row, cell = first([a != b for a, b in zip(valid[0], other, strict=True)])
        fitting = " or ".join(each for each, days in readings.items() if None not in days)
        raise ValueError(
            f"{place(row)}: {quoted(cell)} may be {valid[0][which[row]]} or {other[which[row]]}, "
            f"and no other date settles the order of day and month; pass --date-order {fitting}"
        )
    return Dates(in_years(np.array(valid[0], "datetime64[D]"))[which], has_days=True)


def _date(text: str, order: str) -> datetime.date | None:
    """Return the date, in this ``order`` where the text leaves that open; None if it is none."""
    if text.isdecimal() and int(text) in _SERIALS:
        return _SERIAL_ZERO + datetime.timedelta(int(text))
    parts = re.findall(r"\d+|[^\W\d]+", _TIME.sub("", text).lower())
    if len(parts) == 1 and len(digits := parts[0]) in (7, 8):  # a number may have lost its first 0
        digits = digits.zfill(8)
        cuts = (4, 6) if order == "ymd" else (2, 4)
        parts = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    elif len(parts) == 1 and len(parts[0]) == 6:
        parts = [parts[0][:4], parts[0][4:]]
    if len(parts) == 2 and 4 in map(len, parts):  # a month of a year
        parts = [*parts, "1"] if len(parts[0]) == 4 else [parts[1], parts[0], "1"]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif parts[0][:3] in _MONTHS:
        order = "mdy"
    elif parts[1][:3] in _MONTHS and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month[:3] in _MONTHS else int(month)
        # Two digits stand for 1969 to 2068, as in POSIX.
        whole_year = 1969 + (int(year) - 69) % 100 if len(year) == 2 else int(year)
        return datetime.date(whole_year, number, int(day)) if whole_year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _day(time: float) -> datetime.date:
    year = int(time)
    days = round((time - year) * (365 + calendar.isleap(year)))
    return datetime.date(year, 1, 1) + datetime.timedelta(days)
