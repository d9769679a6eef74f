"""The rows of a table as numbers, with what is needed to point at a bad cell."""

from itertools import groupby
from typing import Any

import numpy as np

from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.io._tables.cells import Cell, Kind, NumericRows, Row, kind, number, quoted, text
from gammaconv.io._tables.layout import Layout, check_unambiguous, decimal_mark, is_placeholder
from gammaconv.io._tables.source import Source


class Body:
    """The given columns of every row of data. A cell that is not a number becomes nan.

    ``rows`` has, by position, the cells of the rows that were read one at a time. In all the
    others, a nan is a blank. With ``by_row``, every row is read in that way.
    """

    def __init__(
        self, source: Source, layout: Layout, columns: list[int], decimal: str | None, by_row: bool
    ) -> None:
        self.source = source
        self.layout = layout
        self.columns = columns
        self._index = {column: index for index, column in enumerate(columns)}
        numeric = [j for j, found in enumerate(layout.kinds) if found in ("number", "missing")]
        decimal = decimal or decimal_mark(layout.rows, numeric, source.delimiter)
        rest = source.rest_as_rows() if by_row else source.rest(columns, len(layout.names), decimal)
        parts = [*layout.rows, *rest]
        rows = [part for part in parts if isinstance(part, Row)]
        self._check_shape(rows)
        decimal = decimal or decimal_mark(rows, numeric, source.delimiter)
        if decimal is None:
            check_unambiguous(rows, columns, layout.names, source.unit)
        self.decimal = decimal or "."
        blocks = self._as_blocks(parts)
        self.lines = np.concatenate([block.lines for block in blocks])
        self.values: FloatArray = np.concatenate([block.values for block in blocks])
        positions = np.searchsorted(self.lines, [row.line for row in rows]).tolist()
        self.rows: dict[int, Row] = dict(zip(positions, rows, strict=True))

    def column(self, column: int) -> FloatArray:
        """Return one column, without a copy."""
        return self.values[:, self._index[column]]

    def of(self, columns: list[int]) -> FloatArray:
        """Return some of the columns."""
        if columns == self.columns:
            return self.values
        return self.values.take([self._index[column] for column in columns], axis=1)

    def kind(self, column: int) -> Kind:
        """Return what a column holds. One that starts empty is judged by the rest of it."""
        found = self.layout.kinds[column]
        if found != "missing" or column not in self._index:
            return found
        n_numbers = np.count_nonzero(~np.isnan(self.column(column)))
        n_words = len(self._words(column))
        return "text" if n_words > n_numbers else "number" if n_numbers else "missing"

    def blanks(self, columns: list[int]) -> BoolArray:
        """Return which cells are missing: empty, or a marker such as ``NA``.

        A word that is a column's only text, and is repeated, is such a marker.
        """
        blank = np.isnan(self.of(columns))
        for index in np.flatnonzero(blank.any(axis=0)):
            words = self._words(columns[index])
            distinct = set(words.values())
            repeats_header = self.layout.names[columns[index]] in distinct
            if len(words) < 2 or repeats_header or not is_placeholder(distinct):
                blank[list(words), index] = False
        return blank

    def cell(self, position: int, column: int) -> Cell:
        """Return a cell as the file has it."""
        if position in self.rows:
            return self.rows[position].at(column)
        value = float(self.column(column)[position])
        return "" if np.isnan(value) else value

    def place(self, position: int, column: int) -> str:
        """Return a cell's line and column, for a message."""
        name = quoted(self.layout.names[column])
        return f"{self.source.unit} {self.lines[position]}, column {name}"

    def empty_lines(self) -> list[int]:
        """Return the lines within the table that hold nothing."""
        first = self.lines[0]
        if len(self.layout.names) == 1:  # An empty line below the header is then an empty cell.
            first = max(
                (row.line + 1 for row in self.source.head if row.line < first), default=first
            )
        if self.lines[-1] - first < len(self.lines):
            return []
        used = np.concatenate([self.lines, self.source.skipped, self.source.continued])
        span = np.arange(first, self.lines[-1])
        return list(span[~np.isin(span, used.astype(np.int64))].tolist())

    def _words(self, column: int) -> dict[int, str]:
        """Return, by position, the cells that are neither numbers nor missing."""
        unread = np.isnan(self.column(column))
        cells = ((at, row.at(column)) for at, row in self.rows.items() if unread[at])
        return {at: text(cell) for at, cell in cells if cell != "" and kind(cell) != "missing"}

    def _check_shape(self, rows: list[Row]) -> None:
        """Refuse cells beyond the header, and a short line where spaces hide which cell is gone."""
        width = len(self.layout.names)
        for row in rows:
            if any(cell != "" for cell in row.cells[width:]):
                remedy = "put quotes around any cell that holds the delimiter"
            elif (
                self.source.delimiter == " "
                and len(row.cells) <= self.columns[-1]
                and (self.layout.kinds[self.columns[-1]] == "number")
            ):
                remedy = "fill in the missing ones"
            else:
                continue
            raise ValueError(
                f"{self.source.unit} {row.line} has {len(row.cells)} cells, but the table has "
                f"{width} columns; {remedy}, or pass --delimiter, --header or "
                f"--skip-lines {row.line}"
            )

    def _as_blocks(self, parts: list[Row | NumericRows]) -> list[NumericRows]:
        blocks: list[NumericRows] = []
        for are_rows, group in groupby(parts, lambda part: isinstance(part, Row)):
            run: list[Any] = list(group)
            if are_rows:
                values = [[number(row.at(j), self.decimal) for j in self.columns] for row in run]
                run = [NumericRows(np.array([row.line for row in run]), np.array(values))]
            blocks += run
        return blocks
