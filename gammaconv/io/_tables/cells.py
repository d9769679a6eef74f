"""What one cell of a table holds: a number as people write it, a date, a word or nothing."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias

from gammaconv._support.tables import printable
from gammaconv._support.types import FloatArray, IntArray

#: Text without surrounding space, or a number that a spreadsheet stored as one.
Cell: TypeAlias = str | float
Kind: TypeAlias = Literal["number", "date", "text", "missing"]


class Row(NamedTuple):
    """The cells of one line of a file, or one row of a sheet, counted from 1."""

    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class NumericRows(NamedTuple):
    """Many rows at once, already numbers: shapes ``(n,)`` and ``(n, n_columns)``."""

    lines: IntArray
    values: FloatArray


# Codes are listed, so that a reference such as ABC123 is not taken for an amount.
CURRENCY = (
    r"(?:[A-Z]{0,3}[$¢£¤¥\u20a0-\u20c0฿]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|DKK|NOK|SEK|PLN|CZK"
    r"|HUF|INR|BRL|MXN|ZAR|SGD|HKD|kr\.?|zł|Kč|Ft|Fr\.|元|円)"
)
_CURRENCY = re.compile(CURRENCY)
_SIGNED = re.compile(
    rf"(?P<before>[-+( ]*(?:{CURRENCY}[-+( ]*)?)(?P<digits>[.,]?\d(?:[-+.,' \deE]*[\d.,])?|-)"
    rf"(?P<after>[-) ]*(?:{CURRENCY}[) ]*)?)",
    re.ASCII,
)
_PLAIN = {mark: re.compile(rf"\d+(?:[{mark}]\d*)?", re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other}' ])(?:\d{{3}}(?P=group))*\d{{3}}{indian})"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    # India writes 12,34,567.
    for mark, other, indian in [(".", ",", r"|[1-9]\d{0,2},(?:\d\d,)+\d{3}"), (",", ".", "")]
}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2014\u2019", "---'", "\u200b\u200e\u200f\ufeff")

_MISSING = re.compile(
    r"|[-.?\u2013\u2014]+|<?n[./]?a\.?>?|nan|nil|null|none|missing|#[\w/]+[!?]?", re.IGNORECASE
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}[-/ ]?[-/QMW]\d\d?|\d\d?:\d\d.*"
    r"|(\d\d?[-. ]+)?[^\W\d]{3,9}[-. ]+(\d\d?,? )?(\d\d|(19|20)\d\d)"
)

# Longer than any amount or heading; keeps a message on one line.
_LONGEST_SHOWN = 60


def as_cell(value: Any) -> Cell:
    """Return the cell for a value that a library read from a workbook or a Parquet file."""
    if type(value) is float:
        return value
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def number(cell: Cell, decimal: str) -> float:
    """Return the cell's value given the decimal mark, or nan if it is not a number."""
    if not isinstance(cell, str):
        return cell
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    match = _SIGNED.fullmatch(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY))
    if not match:
        return math.nan
    digits = match["digits"]
    around = match["before"] + match["after"]
    if digits == "-":  # The accounting format writes zero as "$ -"; a bare dash says nothing.
        return 0.0 if currency(around) else math.nan
    if not _GROUPED[decimal].fullmatch(digits) or (digits == "000" and currency(around)):
        return math.nan  # "EUR 000" is a unit.
    value = float(digits.translate(_TO_PYTHON[decimal]))
    return -value if "-" in around or "(" in around else value


def is_number(cell: Cell) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def currency(cell: Cell) -> str:
    """Return the cell's currency sign, or an empty string."""
    match = _CURRENCY.search(cell) if isinstance(cell, str) else None
    return match[0].rstrip(".") if match else ""


def kind(cell: Cell) -> Kind:
    """Return what the cell holds."""
    if is_number(cell):
        return "number"
    if not isinstance(cell, str) or _MISSING.fullmatch(cell):
        return "missing"
    return "date" if _DATE.fullmatch(cell) else "text"


def text(cell: Cell) -> str:
    """Return the cell as a spreadsheet shows it."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """Return the cell in quotes, short and safe to print."""
    shown = text(cell)
    if len(shown) > _LONGEST_SHOWN:
        shown = shown[: _LONGEST_SHOWN - 3] + "..."
    return f'"{printable(shown)}"'


def listed(names: Iterable[str], limit: int = 8) -> str:
    """Return the first few names in quotes, and a count of the others."""
    names = list(names)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more


def numbered(unit: str, lines: Sequence[int], limit: int = 8) -> str:
    """Return "line 4" or "lines 4, 7", with a count of those beyond the first few."""
    more = f" and {len(lines) - limit:,} more" if len(lines) > limit else ""
    return f"{unit}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:limit]))}{more}"
