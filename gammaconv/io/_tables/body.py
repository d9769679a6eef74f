"""The rows of a table as numbers, with what is needed to point at a bad cell."""

from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.io._tables import derived
from gammaconv.io._tables.binary import ParquetFile, Workbook
from gammaconv.io._tables.cells import (
    Block,
    Cell,
    Row,
    currency,
    is_number,
    kind,
    number,
    quoted,
    text,
)
from gammaconv.io._tables.layout import Layout, check_unambiguous, decimal_mark
from gammaconv.io._tables.text import TextFile

Source: TypeAlias = TextFile | Workbook | ParquetFile

# Words in one of the first few rows may be a header that was not recognised.
_TOP_ROWS = 10

# Rows that may follow the totals: a mean, a count, the extremes and the like.
_SUMMARY_ROWS = 5


class Body:
    """The given columns of every row of data. A cell that is not a number becomes nan.

    ``automatic`` says that nobody chose the columns, so that one taken for empty must stay so.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        columns: list[int],
        decimal: str | None,
        *,
        automatic: bool,
    ) -> None:
        self.layout, self.columns, self._unit = layout, columns, source.unit
        numeric = [column for column, found in enumerate(layout.kinds) if found == "number"]
        empty = [
            column
            for column, found in enumerate(layout.kinds)
            if found == "missing" and automatic and column not in columns
        ]
        decimal = decimal or decimal_mark(layout.rows, numeric, source.delimiter)
        parts = [*layout.rows, *source.rest(columns, empty, len(layout.names), decimal)]
        rows = [part for part in parts if isinstance(part, Row)]
        self._check_shape(rows, empty)
        decimal = decimal or decimal_mark(rows, numeric, source.delimiter)
        if decimal is None:
            check_unambiguous(rows, columns, layout.names, self._unit)
        self._decimal = decimal or "."
        self._rows = {row.line: row for row in rows}
        blocks = self._as_blocks(parts)
        self.lines = np.concatenate([block.lines for block in blocks])
        self.values: FloatArray = np.concatenate([block.values for block in blocks])

    def of(self, columns: list[int], about: int | None = None) -> FloatArray:
        """Return some of the columns: all rows, or ``about`` so many, evenly spaced."""
        step = 1 if about is None else max(len(self.values) // about, 1)
        return self.values[::step].take(np.searchsorted(self.columns, columns), axis=1)

    def check_totals(self, values: FloatArray) -> None:
        """Refuse a last row that is labelled as totals, and one near either end that holds them."""
        *above, last = self._rows.values()
        labelled = any(
            derived.is_total_label(text(cell)) and all(row.at(column) != cell for row in above)
            for column, cell in enumerate(last.cells)
        )
        if above and (labelled or derived.ends_with_totals(values)):
            raise self._totals(last.line, f", or pass --last-line {last.line - 1}")
        if len(values) <= 2 * _SUMMARY_ROWS:  # So few rows may add up by chance.
            return
        for below in range(1, _SUMMARY_ROWS + 1):
            if derived.ends_with_totals(values[:-below]):
                line = self.lines[-below - 1]
                raise self._totals(line, f" and the rows below, or pass --last-line {line - 1}")
        if derived.ends_with_totals(values[::-1]):
            raise self._totals(self.lines[0], "")

    def _totals(self, line: int, remedy: str) -> ValueError:
        return ValueError(
            f"{self._unit} {line} is a row of totals, which would count as one huge loss; "
            f"delete it{remedy}"
        )

    def check_cells(self, values: FloatArray, columns: list[int]) -> None:
        """Refuse the first cell that is not an amount, and a column in several currencies."""
        if not (values.min() >= 0 and values.max() < np.inf):
            bad = ~((values >= 0) & (values < np.inf))
            at, index = divmod(int(bad.argmax()), len(columns))
            line, value = int(self.lines[at]), float(values[at, index])
            cell = self._rows[line].at(columns[index]) if line in self._rows else value
            count = np.count_nonzero(bad)
            raise ValueError(
                f"{self._place(line, columns[index])}: {self._fault(cell, value)}"
                + self._hint(at, nothing_good_below=bool(bad[at:].any(axis=1).all()))
                + (f" ({count:,} bad cells in all)" if count > 1 else "")
            )
        for column in columns:
            self._check_currency(column)

    def _fault(self, cell: Cell, value: float) -> str:
        if value < 0:
            return f"{quoted(cell)} is negative; losses must be >= 0, so correct or delete the row"
        if np.isinf(value):
            return "the value is not finite; correct or delete the row"
        if kind(cell) == "missing":
            shown = f" ({quoted(cell)})" if cell != "" else ""
            return f"the value is missing{shown}; fill it in (0 for no loss) or delete the row"
        if is_number(cell):
            mark = "point" if self._decimal == "." else "comma"
            return (
                f"{quoted(cell)} is not a number with a decimal {mark}; use one mark throughout, "
                "and check --decimal"
            )
        return f"{quoted(cell)} is not a number; correct it or delete the row"

    def _hint(self, at: int, *, nothing_good_below: bool) -> str:
        """Name the flag for a bad row at the very top or bottom, which may not be data."""
        if at < min(_TOP_ROWS, len(self.layout.rows)):
            words = [kind(self.layout.rows[at].at(column)) == "text" for column in self.columns]
            if all(words) or (any(words) and len(self.layout.unnamed) == len(self.layout.names)):
                return f", or pass --header {self.lines[at]} if it names the columns"
        if at and nothing_good_below:
            return f", or pass --last-line {self.lines[at - 1]} if the table ends there"
        return ""

    def _check_currency(self, column: int) -> None:
        first = ""
        for row in self._rows.values():
            sign = currency(row.at(column))
            first = first or sign
            if sign and sign != first:
                raise ValueError(
                    f"{self._place(row.line, column)}: {quoted(row.at(column))} follows amounts in "
                    f"{first}; convert the column to one currency"
                )

    def _check_shape(self, rows: list[Row], empty: list[int]) -> None:
        """Refuse cells beyond the header, and numbers in a column that began empty."""
        width = len(self.layout.names)
        for row in rows:
            if any(cell != "" for cell in row.cells[width:]):
                raise ValueError(
                    f"{self._unit} {row.line} has {len(row.cells)} cells, but the table has "
                    f"{width} columns; put quotes around any cell that holds the delimiter, or "
                    "pass --delimiter or --header"
                )
            for column in empty:
                if row.at(column) != "" and is_number(row.at(column)):
                    raise ValueError(
                        f"{self._place(rows[0].line, column)}: the value is missing, though "
                        f"{self._unit} {row.line} has one; fill the column in (0 for no loss) or "
                        "leave it out with --columns"
                    )

    def _as_blocks(self, parts: list[Row | Block]) -> list[Block]:
        blocks: list[Block] = []
        for are_rows, group in groupby(parts, lambda part: isinstance(part, Row)):
            run: list[Any] = list(group)
            if are_rows:
                values = [[number(row.at(j), self._decimal) for j in self.columns] for row in run]
                run = [Block(np.array([row.line for row in run]), np.array(values))]
            blocks += run
        return blocks

    def _place(self, line: int, column: int) -> str:
        return f"{self._unit} {line}, column {quoted(self.layout.names[column])}"
