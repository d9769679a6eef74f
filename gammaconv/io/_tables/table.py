"""Read the amounts in a table as people save it."""

import datetime
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gammaconv._support import checks
from gammaconv._support.markup import counted
from gammaconv._support.tables import printable
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.io._tables import choice, faults
from gammaconv.io._tables.body import Body
from gammaconv.io._tables.cells import listed, numbered, quoted, text
from gammaconv.io._tables.formats import file_format
from gammaconv.io._tables.layout import check_second_header, find_layout
from gammaconv.io._tables.parquet import Parquet, folder_parts
from gammaconv.io._tables.source import Source
from gammaconv.io._tables.text import TextFile
from gammaconv.io._tables.workbook import Workbook

#: What may be done with a cell that is blank or negative.
RULES = ("zero", "drop")

#: The most lines that can be skipped: as many as a sheet has rows, twice over.
MAX_SKIPPED = 2_000_000

_DECIMALS = {None: None, ".": ".", ",": ",", "point": ".", "comma": ","}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, eq=False)
class Table:
    """The amounts read from a file.

    Attributes
    ----------
    values : ndarray, shape (n_rows, n_columns)
        Finite and >= 0.
    names : tuple of str
        The columns' names, all different.
    notes : tuple of str
        What was left out or assumed, one sentence each.
    """

    values: FloatArray
    names: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Reading:
    """A table, and what else is known about each of its rows."""

    table: Table
    #: The side columns, under the names that they were asked for by. A blank is nan.
    side: dict[str, FloatArray]
    #: The columns of labels, likewise, as text. A blank is empty.
    labels: dict[str, list[str]]
    #: Each row's number in the file.
    lines: IntArray
    #: What the file calls those numbers: "line" or "row".
    unit: str
    #: The names of all the file's columns.
    headings: list[str]
    #: Each row's year, if a column that is no loss gives it; nan for a blank.
    years: FloatArray | None
    #: The day from which a workbook counts its serial numbers, if it is not the usual one.
    serial_zero: datetime.date | None


class _Beside(NamedTuple):
    """The positions of the columns that the caller has another use for, by the names it gave."""

    numbers: dict[str, int]
    labels: dict[str, int]

    @property
    def columns(self) -> list[int]:
        return [*self.numbers.values(), *self.labels.values()]


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    last_line: int | None = None,
    sheet: str | None = None,
    skip_lines: Iterable[int] | None = None,
    blank: str | None = None,
    negative: str | None = None,
) -> Table:
    """Read the columns of amounts in a CSV, TSV, xlsx or Parquet file.

    The format is recognised by content. The options are only needed where a file is ambiguous;
    errors name them as the command line spells them (``--last-line`` for ``last_line``).

    Parameters
    ----------
    path : str or path-like
        The file, or a folder of Parquet files. Workbooks and Parquet need the extra ``files``.
    columns : sequence of str, optional
        The columns to read, in this order: names, or positions from ``"1"`` (``"2-5"`` is four).
        By default, the losses, as their names or values show them. Years, dates, codes, row
        numbers and sums of other columns are then left out, and any other numbers are an error.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    delimiter : str, optional
        The character between cells, or ``"tab"``.
    encoding : str, optional
        The text's encoding, such as ``"cp1251"``.
    header : int, optional
        The line that names the columns, counted from 1; 0 if there is none.
    last_line : int, optional
        The last line to read, where totals or footnotes follow the data.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first visible one with numbers.
    skip_lines : iterable of int, optional
        Lines to leave out, counted from 1 as in the error messages. A 0 among them says that
        no other row is a total or a second header, whatever it looks like.
    blank, negative : {"zero", "drop"}, optional
        Read a missing cell, or a negative one, as 0, or leave its row out. A note says how many
        rows that touched.

    Raises
    ------
    ValueError
        If the file is ambiguous, has a row of totals, has a column that may be no loss (a limit,
        an age) or two that measure one amount (paid and incurred), or has a cell that is missing,
        negative or not a number. The message gives the line or the column, and the option that
        settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("claims.csv").write_text("Date;Fire;Theft\\n31.01.2024;1.250,50;80\\n")
    >>> table = read_table("claims.csv")
    >>> table.names, table.values.tolist()
    (('Fire', 'Theft'), [[1250.5, 80.0]])
    >>> table.notes
    ('left out "Date": dates',)
    """
    return read_with_side(
        path,
        columns,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        last_line=last_line,
        sheet=sheet,
        skip_lines=skip_lines,
        blank=blank,
        negative=negative,
    ).table


def read_with_side(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    side: Sequence[str] = (),
    *,
    labels: Sequence[str] = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    last_line: int | None = None,
    sheet: str | None = None,
    skip_lines: Iterable[int] | None = None,
    blank: str | None = None,
    negative: str | None = None,
) -> Reading:
    """Read as `read_table` does, and also the ``side`` columns, such as limits or exposures.

    They are named as ``columns`` are, and are never taken for losses. ``blank`` and ``negative``
    do not apply to them, and their range is the caller's to check. The same goes for the
    ``labels``, such as groups or dates, which are read as text.
    """
    if decimal not in _DECIMALS:
        raise ValueError(f'decimal must be "point" or "comma"; found {decimal!r}')
    decimal = _DECIMALS[decimal]
    delimiter = _DELIMITERS.get(delimiter or "", delimiter)
    if delimiter is not None and not _is_delimiter(delimiter):
        raise ValueError(f'delimiter must be one punctuation mark or "tab"; found {delimiter!r}')
    header = None if header is None else checks.integer(header, "header")
    last_line = None if last_line is None else checks.integer(last_line, "last_line", 1)
    columns = [columns] if isinstance(columns, str) else columns
    skip = _lines_to_skip(skip_lines)
    for name, rule in [("blank", blank), ("negative", negative)]:
        if rule is not None:
            checks.choice(rule, name, RULES)

    notes: list[str] = []
    source: Source
    # Sums of amounts near the largest float overflow; they then match nothing, which is right.
    with ExitStack() as stack, np.errstate(all="ignore"):
        try:
            if Path(path).is_dir():
                form = "folder"
            else:
                file = stack.enter_context(Path(path).open("rb"))
                stream = file if file.seekable() else io.BytesIO(file.read())
                form = file_format(stream)
            if form == "workbook":
                source = Workbook(stream.read(), skip, notes, sheet=sheet, last_line=last_line)
            elif sheet is not None:
                raise ValueError("not a workbook, so --sheet does not apply")
            elif form == "text":
                options = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
                source = TextFile(stream, skip, notes, last_line=last_line, **options)
            else:
                parts = folder_parts(Path(path), notes) if form == "folder" else [stream]
                source = Parquet(parts, skip, last_line)
                header = 0
            body, chosen, beside = _read_body(source, header, columns, side, labels, decimal, notes)
            _note_rows(body, skip, notes)
            return _reading(body, chosen, beside, 0 in skip, blank, negative, notes)
        except ValueError as error:
            raise ValueError(f"{printable(os.fspath(path))}: {error}") from None


def _is_delimiter(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0.+-'


def _lines_to_skip(given: Iterable[int] | None) -> frozenset[int]:
    if given is None:
        return frozenset()
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise ValueError(f"skip_lines must list the numbers of lines, as [4, 7]; found {given!r}")
    lines = list(islice(given, MAX_SKIPPED + 1))
    if len(lines) > MAX_SKIPPED:
        raise ValueError(f"skip_lines takes at most {MAX_SKIPPED:,} lines; see last_line")
    beyond_any_file = np.iinfo(np.int64).max
    return frozenset(min(checks.integer(line, "skip_lines"), beyond_any_file) for line in lines)


def _read_body(
    source: Source,
    header: int | None,
    requested: Sequence[str] | None,
    side: Sequence[str],
    labels: Sequence[str],
    decimal: str | None,
    notes: list[str],
) -> tuple[Body, list[int] | None, _Beside]:
    """Return the numbers, the positions of the requested columns and those of the side ones."""
    layout = find_layout(source, header, notes)
    choice.check_not_below_header([*(requested or ()), *side, *labels], layout, source.unit)
    beside = _Beside(_positions(side, layout.names), _positions(labels, layout.names))
    chosen = None if requested is None else choice.find_columns(requested, layout.names)
    for column in set(chosen or ()).intersection(beside.columns):
        raise ValueError(f"column {quoted(layout.names[column])} cannot also be one of the losses")
    # A column that starts empty may have amounts further down.
    candidates = [j for j, found in enumerate(layout.kinds) if found in ("number", "missing")]
    if chosen == [] or (chosen is None and "number" not in layout.kinds):
        raise ValueError(
            f"found no column of numbers among {listed(layout.names)}; "
            "check the file, or pass --delimiter or --header"
        )
    read = {*(chosen or candidates), *beside.numbers.values()}
    if chosen and (year := choice.year_column(layout, [*read])) is not None:
        read.add(year)
    return Body(source, layout, sorted(read), decimal, by_row=bool(labels)), chosen, beside


def _positions(requested: Sequence[str], names: list[str]) -> dict[str, int]:
    positions = {}
    for name in requested:
        positions[name], *more = choice.find_columns([name], names, "the file has")
        if more:
            raise ValueError(f"{quoted(name)} must name one column")
    return positions


def _note_rows(body: Body, skip: frozenset[int], notes: list[str]) -> None:
    unit = body.source.unit
    skipped = body.source.skipped
    if skip - {0}:
        where = f" ({numbered(unit, skipped)})" if skipped else ""
        notes.append(f"--skip-lines left out {counted(len(skipped), 'row')}{where}")
    if empty := body.empty_lines():
        notes.append(f"skipped {counted(len(empty), 'empty row')} ({numbered(unit, empty)})")


def _reading(
    body: Body,
    chosen: list[int] | None,
    beside: _Beside,
    rows_are_losses: bool,
    blank: str | None,
    negative: str | None,
    notes: list[str],
) -> Reading:
    """Choose the columns if nobody has, and check the rows, the columns and the cells in turn."""
    layout = body.layout
    unit = body.source.unit
    question = None
    if chosen is None:
        chosen, question = choice.losses(body, beside.columns, notes)
    values = body.of(chosen)
    # A row of totals would spoil the judgement of the columns, so it is reported first.
    if chosen and not rows_are_losses:
        if not isinstance(body.source, Parquet):
            check_second_header(layout, chosen, unit)
        faults.check_totals(body, values)
    if question:
        raise ValueError(question)
    values, kept = faults.mended(body, values, chosen, notes, blank=blank, negative=negative)
    faults.check_currencies(body, chosen, kept)
    if not beside.labels:
        choice.note_long_format(layout, chosen, notes)
    table = Table(values, tuple(layout.names[column] for column in chosen), tuple(notes))
    side = {name: faults.side_values(body, column, kept) for name, column in beside.numbers.items()}
    rows = np.flatnonzero(kept).tolist() if beside.labels else []
    labels = {name: [text(body.cell(at, j)) for at in rows] for name, j in beside.labels.items()}
    year = choice.year_column(layout, [*chosen, *beside.numbers.values()])
    years = None if year is None else body.column(year)[kept]
    zero = body.source.serial_zero
    return Reading(table, side, labels, body.lines[kept], unit, layout.names, years, zero)
