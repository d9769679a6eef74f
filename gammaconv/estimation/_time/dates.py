"""Dates as people and libraries write them. Python's ``dates=`` and the command share this."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.frames import row_labels, with_nulls
from gammaconv._support.tables import printable
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.pairing import aligned
from gammaconv.estimation._rows.terms import RowError

ORDERS = ("dmy", "mdy", "ymd")
#: The day before a spreadsheet's serial number 1, as those since March 1900 count.
SERIAL_ZERO = datetime.date(1899, 12, 30)
#: The remedy for dates that can be read in several orders, which then follow.
UNSETTLED = "write the dates as 2024-01-31, in place of the order"

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(r"[T ,:]+\d{1,2}:\d\d.*$")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_QUARTER = re.compile(r"(?:(\d{4})\W?)?q([1-4])(?:\W?(\d{4}))?")
_YEARS = range(1700, 2200)
# The days that a serial number may stand for. A smaller one could be a year and its day.
_SERIAL_DAYS = datetime.date(1980, 1, 1), datetime.date(2059, 12, 31)
# How the libraries print a missing value.
_MISSING = ("None", "nan", "NaT", "<NA>")


class Dates(NamedTuple):
    """Each row's time in years, with a fraction unless the rows have plain years."""

    times: FloatArray
    has_days: bool

    @property
    def years(self) -> IntArray:
        """Each row's calendar year."""
        return np.floor(self.times).astype(np.intp)

    def spelled(self, time: float) -> str:
        """Return a time as a day, or as a plain year."""
        return str(day_of(time) if self.has_days else int(time))


def times_of(dates: Any, data: Any, n_rows: int) -> FloatArray | None:
    """Return each row's time in years, from ``dates`` or else from an index of dates."""
    if dates is None:
        dates = row_labels(data)
        if type(dates).__name__ not in ("DatetimeIndex", "PeriodIndex"):
            return None
    times = as_dates(aligned(data, dates, "dates")).times
    if times.shape != (n_rows,):
        raise ValueError(
            f"dates must have one date or year for each of the {n_rows} rows; found shape "
            f"{times.shape}"
        )
    return times


def as_dates(dates: Any) -> Dates:
    """Read any library's dates, periods, numbers or text. A missing one gives nan."""
    if hasattr(periods := getattr(dates, "array", None), "to_timestamp"):
        dates = periods.to_timestamp()  # type: ignore[union-attr]
    values = np.asarray(with_nulls(dates))
    if values.dtype.kind == "M":
        return Dates(_in_years(values), has_days=True)
    if values.dtype.kind in "iuf" and not (values >= _YEARS.stop).any():
        # Years, also with a fraction, or counted from 1 as in a simulation.
        return Dates(values.astype(float), has_days=bool((values % 1 > 0).any()))
    cells = np.array(list(map(_as_text, values.ravel().tolist())), str)
    known = np.flatnonzero(~np.isin(cells, _MISSING))
    try:
        read = read_dates(cells[known].tolist())
    except RowError as error:
        fault, row, remedy = error.args
        raise RowError(f"dates cannot be read: {fault}", int(known[row]), remedy) from None
    times = np.full(values.size, np.nan)
    times[known] = read.times
    return Dates(times.reshape(values.shape), read.has_days)


def _as_text(value: Any) -> str:
    return str(getattr(value, "start_time", value)).removesuffix(".0")


def read_dates(
    cells: Sequence[str], order: str | None = None, serial_zero: datetime.date = SERIAL_ZERO
) -> Dates:
    """Read texts in one order of day, month and year. A `RowError` names one that fits none."""
    texts, first_rows, which = np.unique(np.array(cells), return_index=True, return_inverse=True)
    texts = texts.tolist()
    if all(text.isdecimal() and int(text) in _YEARS for text in texts):
        return Dates(np.array(texts, float)[which], has_days=False)

    def first(among: list[bool]) -> tuple[int, str]:
        row = int(first_rows[among].min())
        return row, f'"{printable(cells[row][:40])}"'

    readings = {
        each: [_date(text, each, serial_zero) for text in texts]
        for each in (ORDERS if order is None else [order])
    }
    valid = [days for days in readings.values() if None not in days]
    if not valid:
        nearest = min(readings.values(), key=lambda days: days.count(None))
        row, cell = first([day is None for day in nearest])
        fault = f"{cell} is no date like the others" if cells[row] else "the date is blank"
        raise RowError(fault, row, "write it as 2024-01-31, or drop the row")
    for other in (days for days in valid if days != valid[0]):
        row, cell = first([a != b for a, b in zip(valid[0], other, strict=True)])
        fitting = " or ".join(each for each, days in readings.items() if None not in days)
        raise RowError(
            f"{cell} may be {valid[0][which[row]]} or {other[which[row]]}, and no other date "
            "settles the order of day and month",
            row,
            f"{UNSETTLED} {fitting}",
        )
    return Dates(_in_years(np.array(valid[0], "datetime64[D]"))[which], has_days=True)


def _date(text: str, order: str, serial_zero: datetime.date) -> datetime.date | None:
    """Return the date, in this ``order`` where the text leaves that open; None if it is none."""
    if serial := _SERIAL.fullmatch(text):
        day = serial_zero + datetime.timedelta(int(serial[1]))
        return day if _SERIAL_DAYS[0] <= day <= _SERIAL_DAYS[1] else None
    if (quarter := _QUARTER.fullmatch(text.lower())) and (quarter[1] or quarter[3]):
        text = f"{quarter[1] or quarter[3]}-{3 * int(quarter[2]) - 2}"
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
    day_text, month, year = (parts[order.index(letter)] for letter in "dmy")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month[:3] in _MONTHS else int(month)
        # Two digits stand for 1969 to 2068, as in POSIX.
        whole_year = 1969 + (int(year) - 69) % 100 if len(year) == 2 else int(year)
        return datetime.date(whole_year, number, int(day_text)) if whole_year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _in_years(dates: np.ndarray) -> FloatArray:
    """Return NumPy's dates as years with a fraction; nan for a missing one."""
    years = dates.astype("datetime64[Y]")
    starts = years.astype("datetime64[D]")
    ends = (years + np.timedelta64(1, "Y")).astype("datetime64[D]")
    return 1970 + years.astype(float) + (dates.astype("datetime64[D]") - starts) / (ends - starts)


def day_of(time: float) -> datetime.date:
    """Return the day of a time in years."""
    year = max(int(time), 1)
    days = round(time % 1 * (365 + calendar.isleap(year)))
    return datetime.date(year, 1, 1) + datetime.timedelta(days)
