"""A workbook's sheet, read by python-calamine."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from gammaconv._support.tables import printable
from gammaconv.io._tables.cells import Row, as_cell, is_number, listed, quoted
from gammaconv.io._tables.source import Source, extra
from gammaconv.io._tables.xlsx import Hidden, hidden_in, serial_zero

# Rows in which a sheet must show numbers to be taken for the table.
_SEARCHED_ROWS = 150


class Workbook(Source):
    """One sheet of a workbook: the one named, or the first visible one with numbers."""

    def __init__(
        self,
        content: bytes,
        skip: frozenset[int],
        notes: list[str],
        *,
        sheet: str | None,
        last_line: int | None,
    ) -> None:
        super().__init__(skip)
        calamine = extra("python_calamine", "a workbook")
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
            if sheet is not None and sheet not in book.sheet_names:
                raise ValueError(f"no sheet {quoted(sheet)}; found {listed(book.sheet_names)}")
            visible = calamine.SheetVisibleEnum.Visible
            names = [entry.name for entry in book.sheets_metadata if entry.visible == visible]
            rows: list[Row] = []
            for name in names if sheet is None else [sheet]:
                hidden = hidden_in(content, name)
                self.currencies = hidden.currencies
                cells = book.get_sheet_by_name(name, load_merged_cells=False)
                rows = _sheet_rows(cells, hidden, last_line)
                if sum(any(map(is_number, row.cells)) for row in rows[:_SEARCHED_ROWS]) > 1:
                    break
        except calamine.CalamineError as error:
            raise ValueError(f"not a readable workbook: {printable(str(error))}") from None
        if sheet is None and len(names) > 1:
            notes.append(f"read sheet {quoted(name)} of {listed(names)}; --sheet picks another")
        self.serial_zero = serial_zero(content)
        self._unread = iter(rows)
        self._read_head(self._unread)

    def _rows(self) -> Iterator[Row]:
        return self._unread


def _sheet_rows(sheet: Any, hidden: Hidden, last_line: int | None) -> list[Row]:
    """Return the rows that are not empty, all as wide as the last cell that shows something."""
    found: dict[int, list[Any]] = {}
    if sheet.start is not None:
        # iter_rows starts at the sheet's first row, but at the first column that is used.
        margin = [""] * sheet.start[1]
        for line, values in enumerate(islice(sheet.iter_rows(), last_line), 1):
            if values.count("") < len(values):
                found[line] = margin + list(map(as_cell, values))
    for (line, column), error in hidden.errors.items():
        if last_line is None or line <= last_line:
            cells = found.setdefault(line, [])
            cells += [""] * (column + 1 - len(cells))
            cells[column] = error
    for cells in found.values():
        while cells and cells[-1] == "":
            cells.pop()
    width = max(map(len, found.values()), default=0)
    rows = sorted(found.items())
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows if cells]
