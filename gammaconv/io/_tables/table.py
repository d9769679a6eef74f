"""Read the amounts in a table as people save it."""

import io
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gammaconv._support import checks
from gammaconv._support.tables import printable
from gammaconv._support.types import FloatArray
from gammaconv.io._tables import derived
from gammaconv.io._tables.binary import PARQUET_MAGIC, WORKBOOK_MAGIC, ParquetFile, Workbook
from gammaconv.io._tables.body import Body, Source
from gammaconv.io._tables.cells import listed, quoted
from gammaconv.io._tables.layout import Layout, find_layout, tidy
from gammaconv.io._tables.text import TextFile

# Rows that decide what each column holds. They take the slow path, even at 2,000 columns.
HEAD_ROWS = 150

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
) -> Table:
    """Read the columns of amounts in a CSV, TSV, xlsx or Parquet file.

    The format is recognised by content. The options are only needed where a file is ambiguous;
    errors name them as the command line spells them (``--last-line`` for ``last_line``).

    Parameters
    ----------
    path : str or path-like
        The file. Workbooks and Parquet need the extra ``files``.
    columns : sequence of str, optional
        The columns to read, in this order: names, or positions from ``"1"``. By default, every
        column of numbers except years, dates, codes, row numbers and sums of other columns.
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

    Raises
    ------
    ValueError
        If the file is ambiguous, has a row of totals, or has a cell that is missing,
        negative or not a number. The message gives the line and the column.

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
    if decimal not in _DECIMALS:
        raise ValueError(f'decimal must be "point" or "comma"; found {decimal!r}')
    decimal, delimiter = _DECIMALS[decimal], _DELIMITERS.get(delimiter or "", delimiter)
    if delimiter is not None and not _is_delimiter(delimiter):
        raise ValueError(f'delimiter must be one punctuation mark or "tab"; found {delimiter!r}')
    header = None if header is None else checks.integer(header, "header")
    last_line = None if last_line is None else checks.integer(last_line, "last_line", 1)
    columns = [columns] if isinstance(columns, str) else columns

    notes: list[str] = []
    source: Source
    with Path(path).open("rb") as file:
        stream = file if file.seekable() else io.BytesIO(file.read())
        start = stream.read(4096)
        stream.seek(0)
        try:
            if start.startswith(WORKBOOK_MAGIC):
                source = Workbook(stream.read(), HEAD_ROWS, notes, sheet=sheet, last_line=last_line)
            elif sheet is not None:
                raise ValueError("not a workbook, so --sheet does not apply")
            elif start.startswith(PARQUET_MAGIC) and b"\0" in start:
                source, header = ParquetFile(stream.read(), HEAD_ROWS, last_line=last_line), 0
            else:
                options = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
                source = TextFile(stream, HEAD_ROWS, notes, last_line=last_line, **options)
            layout = find_layout(source.head, header, source.unit, notes)
            return _read(source, layout, columns, decimal, notes)
        except ValueError as error:
            raise ValueError(f"{printable(os.fspath(path))}: {error}") from None


def _is_delimiter(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0.+-'


def _read(
    source: Source,
    layout: Layout,
    requested: Sequence[str] | None,
    decimal: str | None,
    notes: list[str],
) -> Table:
    numeric = [column for column, found in enumerate(layout.kinds) if found == "number"]
    chosen = numeric if requested is None else _find_columns(requested, layout.names)
    if not chosen:
        raise ValueError(
            f"found no column of numbers among {listed(layout.names)}; "
            "check the file, or pass --delimiter or --header"
        )
    body = Body(source, layout, sorted(chosen), decimal, automatic=requested is None)
    if requested is None:
        chosen = _amounts(body, notes)
    values = body.values if chosen == body.columns else body.of(chosen)
    body.check_totals(values)
    body.check_cells(values, chosen)
    return Table(values, tuple(layout.names[column] for column in chosen), tuple(notes))


def _find_columns(requested: Sequence[str], names: list[str]) -> list[int]:
    """Match by name, then in any letter case, then by position, then as a list with commas."""
    exact = {name: column for column, name in enumerate(names)}
    folded = [printable(name).casefold() for name in names]

    def find(given: str) -> list[int]:
        name = tidy(given)
        if name in exact:
            return [exact[name]]
        if folded.count(alike := tidy(printable(given)).casefold()) == 1:
            return [folded.index(alike)]
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return [int(name) - 1]
        if "," in name:
            return [column for part in name.split(",") if part for column in find(part)]
        raise ValueError(f"no column {quoted(name)}; choose with --columns among {listed(names)}")

    columns = [column for name in requested for column in find(str(name))]
    for column, count in Counter(columns).items():
        if count > 1:
            raise ValueError(f"column {quoted(names[column])} is asked for twice")
    return columns


def _amounts(body: Body, notes: list[str]) -> list[int]:
    """Return the columns that hold amounts, and note why each other one is left out."""
    layout, names = body.layout, body.layout.names
    reasons = {
        column: {"date": "dates", "text": "text", "missing": "empty"}[found]
        for column, found in enumerate(layout.kinds)
        if found != "number" and not (found == "missing" and column in layout.unnamed)
    }
    # The last row may be totals, which would hide each pattern.
    for column, values in zip(body.columns, body.values[:-1].T, strict=True):
        if reason := derived.label_kind("" if column in layout.unnamed else names[column], values):
            reasons[column] = reason
    kept = [column for column in body.columns if column not in reasons]
    for total, parts in derived.sum_columns(body.of(kept, derived.SAMPLED_ROWS)).items():
        reasons[kept[total]] = f"the sum of {listed(names[kept[part]] for part in parts)}"

    kept = [column for column in kept if column not in reasons]
    groups: dict[str, list[int]] = {}
    for column in sorted(reasons):
        groups.setdefault(reasons[column], []).append(column)
    left_out = [
        f"left out {listed(names[column] for column in group)}: {reason}"
        + (" (--columns overrides)" if group[0] in body.columns else "")
        for reason, group in groups.items()
    ]
    if not kept:
        raise ValueError(f"found no column of amounts; {'; '.join(left_out)}")
    notes.extend(left_out)
    return kept
