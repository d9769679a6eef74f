"""A Parquet file, or a folder of them, read by pyarrow."""

import errno
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gammaconv._support.markup import counted
from gammaconv._support.tables import printable
from gammaconv.io._tables.cells import NumericRows, Row, as_cell, listed, quoted
from gammaconv.io._tables.formats import PARQUET_MAGIC
from gammaconv.io._tables.source import Source, check_width, extra

# Rows that are turned into Python's objects at a time.
_BATCH_ROWS = 64


class Parquet(Source):
    """The rows of one or more files, counted from 1. The names are row 0."""

    def __init__(
        self, parts: Sequence[BinaryIO | Path], skip: frozenset[int], last_line: int | None
    ) -> None:
        super().__init__(skip)
        self._arrow = arrow = extra("pyarrow", "Parquet")
        try:
            table = self._joined(parts)
            pandas = table.schema.pandas_metadata or {}
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(f"not a readable Parquet file: {printable(str(error))}") from None
        self._table = table.slice(0, min(last_line or len(table), len(table)))
        for column, field in enumerate(table.schema):
            if field.name in pandas.get("index_columns", ()):
                self.marked[column] = "the data frame's index"
            elif _is_period(field):
                self.marked[column] = "dates"
        self._start = 0  # The first row that is still to be read.
        self._read_head(self._rows())
        self._start = max([row.line for row in self.head] + self.skipped, default=0)
        self.head.insert(0, Row(0, list(table.column_names)))

    def _joined(self, parts: Sequence[BinaryIO | Path]) -> Any:
        """Return the parts as one table, with their columns matched by name."""
        parquet = extra("pyarrow.parquet", "Parquet")
        tables: list[Any] = []
        for part in parts:
            content = part.read_bytes() if isinstance(part, Path) else part.read()
            file = parquet.ParquetFile(self._arrow.BufferReader(content))
            names = file.schema_arrow.names
            check_width(len(names))
            if tables and (odd := set(names) ^ set(tables[0].column_names)):
                raise ValueError(
                    f"{quoted(str(part))} and {quoted(str(parts[0]))} differ in the columns "
                    f"{listed(sorted(odd))}; a folder must hold the parts of one table"
                )
            tables.append(file.read())
        if len(tables) == 1:
            return tables[0]
        return self._arrow.concat_tables(tables, promote_options="permissive")

    def _rest(
        self, columns: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | NumericRows]:
        # The last row comes whole, since it may be labelled as totals.
        start = self._start
        last = len(self._table) - 1
        body = self._table.slice(start, max(last - start, 0))
        types = self._arrow.types
        if len(body) and all(
            types.is_integer(cells.type)
            or types.is_floating(cells.type)
            or cells.null_count == len(body)
            for cells in map(body.column, columns)
        ):
            values = np.full((len(body), len(columns)), np.nan)
            for at, cells in enumerate(map(body.column, columns)):
                if cells.null_count < len(body):
                    values[:, at] = cells.to_numpy()
            yield NumericRows(np.arange(start, last) + 1, values)
            self._start = last
        yield from self._rows()

    def _rows(self) -> Iterator[Row]:
        for first in range(self._start, len(self._table), _BATCH_ROWS):
            batch = self._table.slice(first, _BATCH_ROWS)
            columns = map(self._cells, batch.schema, batch.columns)
            for line, values in enumerate(zip(*columns, strict=True), first + 1):
                yield Row(line, list(map(as_cell, values)))

    def _cells(self, field: Any, column: Any) -> list[Any]:
        types = self._arrow.types
        if types.is_timestamp(column.type) or types.is_date(column.type):
            column = column.cast(self._arrow.string())  # Python has no nanoseconds.
        elif types.is_temporal(column.type) or _is_period(field):
            return ["0000-00-00"] * len(column)  # A time, a duration or a period names no day.
        return list(column.to_pylist())


def _is_period(field: Any) -> bool:
    """Return whether pandas wrote the field as periods, whether or not pandas is loaded now."""
    declared = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    return getattr(field.type, "extension_name", declared) == "pandas.period"


def folder_parts(folder: Path, notes: list[str]) -> list[Path]:
    """Return the Parquet files in and below a folder, with part 2 before part 10."""

    def order(path: Path) -> list[Any]:
        return [int(run) if run.isdecimal() else run for run in re.split(r"(\d+)", str(path))]

    parts = []
    for root, folders, names in os.walk(folder):
        # Spark and Dask keep their own records under such names.
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        for path in (Path(root, name) for name in names if not name.startswith((".", "_"))):
            if not _is_parquet(path):
                raise _not_a_table(folder)
            parts.append(path)
    if not parts:
        raise _not_a_table(folder)
    notes.append(f"read the folder's {counted(len(parts), 'Parquet file')}")
    return sorted(parts, key=order)


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(PARQUET_MAGIC)) == PARQUET_MAGIC


def _not_a_table(folder: Path) -> OSError:
    reason = "Is a directory; name a file in it, or a folder that holds only Parquet files"
    return IsADirectoryError(errno.EISDIR, reason, os.fspath(folder))
