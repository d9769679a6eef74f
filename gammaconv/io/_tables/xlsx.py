"""What an xlsx sheet shows and python-calamine leaves out: errors, and currencies in formats."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from gammaconv.io._tables.cells import currency

# calamine holds the whole rectangle that a sheet uses, at 32 bytes a cell, and ends the process
# if it cannot.
_MAX_CELLS = 200_000_000

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]""")
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


class Hidden(NamedTuple):
    """Text by a cell's row, counted from 1, and column, counted from 0."""

    errors: dict[tuple[int, int], str]
    currencies: dict[tuple[int, int], str]


def hidden_in(content: bytes, sheet: str) -> Hidden:
    """Return what is hidden in a sheet; nothing if the workbook has another format."""
    hidden = Hidden({}, {})
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            xml = archive.read(_sheet_part(archive, sheet))
            signs = _currency_styles(archive)
        _check_extent(xml)
        if len(set(signs.values())) > 1 or _ERROR_OR_FORMULA.search(xml):
            for place, cell in _cells(xml):
                value = cell.findtext("{*}v")
                if cell.get("t") == "e":
                    hidden.errors[place] = value or "#N/A"
                elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                    hidden.errors[place] = "#UNCALCULATED"
                elif cell.get("s") in signs:
                    hidden.currencies[place] = signs[cell.attrib["s"]]
    except (zipfile.BadZipFile, zlib.error, KeyError, ElementTree.ParseError):
        pass  # calamine reads the other formats, and reports damage.
    return hidden


def serial_zero(content: bytes) -> datetime.date | None:
    """Return the day of serial number 0, if the workbook counts from 1904 as old Macs did."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    except (zipfile.BadZipFile, KeyError):
        return None  # another format
    flags = {entry.get("date1904") for entry in book.iterfind("{*}workbookPr")}
    return datetime.date(1904, 1, 1) if flags & {"1", "true"} else None


def _sheet_part(archive: zipfile.ZipFile, name: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {entry.get("name"): entry for entry in book.iterfind("{*}sheets/{*}sheet")}[name]
    link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
    target = {entry.get("Id"): entry.attrib["Target"] for entry in links}[link]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _currency_styles(archive: zipfile.ZipFile) -> dict[str, str]:
    """Map the number of each style whose format shows a currency to its sign."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    signs = {
        # [$€-407] is a sign and a locale; [$-407] is a locale alone.
        entry.get("numFmtId"): currency(entry.get("formatCode", "").replace("[$", "["))
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (signs.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(style): sign for style, sign in enumerate(used) if sign}


def _check_extent(xml: bytes) -> None:
    """Refuse a sheet whose last value lies so far out that its rectangle would not fit."""
    extent = _EXTENT.search(xml, 0, 4096)
    if extent and (_column(extent[1].decode()) + 1) * int(extent[2]) > _MAX_CELLS:
        # The declared extent also counts cells that are only formatted, which cost nothing.
        lines, columns = zip((0, 0), *(place for place, cell in _cells(xml) if len(cell)))  # noqa: B905
        if max(lines) * (max(columns) + 1) > _MAX_CELLS:
            raise ValueError(
                f"the sheet has cells as far out as row {max(lines):,} and column "
                f"{max(columns) + 1:,}; delete those outside the table, or save it as CSV"
            )


def _cells(xml: bytes) -> Iterator[tuple[tuple[int, int], ElementTree.Element]]:
    """Yield each cell with its row and column. One without a reference follows the last."""
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            line = int(row.get("r", line + 1))
            column = -1
            for cell in row:
                reference = _REFERENCE.fullmatch(cell.get("r", ""))
                column = _column(reference[1]) if reference else column + 1
                yield (line, column), cell
            row.clear()


def _column(letters: str) -> int:
    """Return 0 for A, and 26 for AA."""
    return sum(26**k * (ord(letter) - ord("A") + 1) for k, letter in enumerate(letters[::-1])) - 1
