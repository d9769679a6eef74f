"""Workbooks and Parquet files, read by the libraries of the extra ``files``."""

import importlib
import io
import numbers
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from gammaconv._support.tables import printable
from gammaconv.io._tables.cells import Block, Cell, Row, is_number, listed, quoted

#: The first bytes of a zip archive (xlsx, xlsb, ods) and of an old xls file.
WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_MAGIC = b"PAR1"


class Workbook:
    """One sheet of a workbook. ``head`` holds its first rows that are not empty."""

    unit = "row"
    delimiter = None

    def __init__(
        self,
        content: bytes,
        n_head: int,
        notes: list[str],
        *,
        sheet: str | None,
        last_line: int | None,
    ) -> None:
        calamine = _extra("python_calamine", "a workbook")
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
            if sheet is not None and sheet not in book.sheet_names:
                raise ValueError(f"no sheet {quoted(sheet)}; found {listed(book.sheet_names)}")
            visible = calamine.SheetVisibleEnum.Visible
            names = [entry.name for entry in book.sheets_metadata if entry.visible == visible]
            rows: list[Row] = []
            for name in names if sheet is None else [sheet]:
                rows = _sheet_rows(book.get_sheet_by_name(name), last_line)
                if sum(any(map(is_number, row.cells)) for row in rows[:n_head]) > 1:
                    break
        except calamine.CalamineError as error:
            raise ValueError(f"not a readable workbook: {printable(str(error))}") from None
        if sheet is None and len(names) > 1:
            notes.append(f"read sheet {quoted(name)} of {listed(names)}; --sheet picks another")
        self.head, self._rest = rows[:n_head], rows[n_head:]

    def rest(
        self, columns: list[int], empty: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | Block]:
        """Yield the rows that follow the head."""
        return iter(self._rest)


class ParquetFile:
    """A Parquet file, whose first row is row 1. ``head`` holds the names and the first rows."""

    unit = "row"
    delimiter = None

    def __init__(self, content: bytes, n_head: int, *, last_line: int | None) -> None:
        self._arrow = arrow = _extra("pyarrow", "Parquet")
        parquet = _extra("pyarrow.parquet", "Parquet")
        try:
            table = parquet.ParquetFile(arrow.BufferReader(content)).read()
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(f"not a readable Parquet file: {printable(str(error))}") from None
        self._table = table.slice(0, min(last_line or len(table), len(table)))
        self.head = [Row(0, list(table.column_names)), *self._rows(0, n_head)]

    def rest(
        self, columns: list[int], empty: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | Block]:
        """Yield what follows the head: one block of ``columns`` if they are typed, or rows."""
        start, last = len(self.head) - 1, len(self._table) - 1
        body = self._table.slice(start, max(last - start, 0))
        types = self._arrow.types
        kinds = [body[column].type for column in columns]
        if (
            len(body)
            and all(types.is_integer(kind) or types.is_floating(kind) for kind in kinds)
            and all(body[column].null_count == len(body) for column in empty)
        ):
            values = np.column_stack([body[column].to_numpy() for column in columns])
            yield Block(np.arange(start, last) + 1, values.astype(np.float64))
            start = last
        yield from self._rows(start, len(self._table))

    def _rows(self, start: int, count: int) -> Iterator[Row]:
        columns = []
        for column in self._table.slice(start, count).columns:
            if self._arrow.types.is_temporal(column.type):
                # Python has no nanoseconds, and a date's value is never used.
                columns.append(["0000-00-00"] * len(column))
            else:
                columns.append(column.to_pylist())
        for line, values in enumerate(zip(*columns, strict=True), start + 1):
            yield Row(line, list(map(_cell, values)))


def _extra(module: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f'reading {what} needs an extra: pip install "gammaconv[files]"'
        ) from None


def _sheet_rows(sheet: Any, last_line: int | None) -> list[Row]:
    values = sheet.to_python(skip_empty_area=False)[:last_line]
    rows = (Row(line, list(map(_cell, row))) for line, row in enumerate(values, 1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(value: Any) -> Cell:
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
