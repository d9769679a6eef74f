"""What every kind of file offers the reader: its first rows, and then the rest."""

import datetime
import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gammaconv._support.tables import MAX_COLUMNS
from gammaconv.io._tables.cells import NumericRows, Row

# Rows that decide what each column holds.
_HEAD_ROWS = 150

# They take the slow path, so a wide table gets fewer: about a second's worth.
_HEAD_CELLS = 300_000


class Source(ABC):
    """A file's rows that are neither empty nor among the lines to ``skip``."""

    #: What a message calls a row's number.
    unit = "row"
    delimiter: str | None = None
    #: Whether each line starts with a whole number in quotes, as R writes row names.
    has_row_names = False
    #: The day from which a workbook counts its serial numbers, if it is not the usual one.
    serial_zero: datetime.date | None = None

    def __init__(self, skip: frozenset[int]) -> None:
        self.head: list[Row] = []
        #: The lines that ``skip`` has removed so far.
        self.skipped: list[int] = []
        #: The lines, so far, that only continue a cell from the line above.
        self.continued: list[int] = []
        #: The columns that the file itself marks as something other than data, and as what.
        self.marked: dict[int, str] = {}
        #: The currency that a cell's format shows, by line and column.
        self.currencies: dict[tuple[int, int], str] = {}
        self._skip = skip

    def rest(
        self, columns: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | NumericRows]:
        """Yield what follows the head: blocks of ``columns`` where that is quick, or rows."""
        skip = np.fromiter(self._skip, np.int64)
        for part in self._rest(columns, width, decimal):
            if isinstance(part, Row):
                if self._keeps(part):
                    yield part
            elif (unwanted := np.isin(part.lines, skip)).any():
                self.skipped += part.lines[unwanted].tolist()
                yield NumericRows(part.lines[~unwanted], part.values[~unwanted])
            else:
                yield part

    def rest_as_rows(self) -> Iterator[Row]:
        """Yield what follows the head with all its cells, which is slower."""
        return filter(self._keeps, self._rows())

    @abstractmethod
    def _rows(self) -> Iterator[Row]:
        """Yield the rows that `_read_head` has left."""

    def _rest(
        self, columns: list[int], width: int, decimal: str | None
    ) -> Iterator[Row | NumericRows]:
        """Yield the same, in blocks if the kind of file allows."""
        return self._rows()

    def _read_head(self, rows: Iterable[Row]) -> None:
        n_cells = 0
        for row in filter(self._keeps, rows):
            check_width(len(row.cells))
            self.head.append(row)
            n_cells += len(row.cells)
            if len(self.head) >= _HEAD_ROWS or n_cells >= _HEAD_CELLS:
                return

    def _keeps(self, row: Row) -> bool:
        if row.line in self._skip:
            self.skipped.append(row.line)
        return row.line not in self._skip


def check_width(n_columns: int) -> None:
    """Refuse a table with more columns than can be fitted."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"the table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "each row must be an observation, so transpose it if each column is one"
        )


def extra(module: str, what: str) -> Any:
    """Import a library of the extra ``files``."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f'reading {what} needs an extra: pip install "gammaconv[files]"'
        ) from None
