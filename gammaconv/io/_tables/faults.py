"""Rows and cells that are no losses: stop at them, or mend them as the caller asked."""

from collections.abc import Sequence

import numpy as np

from gammaconv._support.markup import counted
from gammaconv._support.patterns.total_rows import SUMMARY_ROWS, total_rows
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.io._tables.advice import columns_flag
from gammaconv.io._tables.body import Body
from gammaconv.io._tables.cells import currency, is_number, kind, numbered, quoted

# Words in one of the first few rows may be a header that was not recognised.
_TOP_ROWS = 10

# Lines that a message offers to skip: more would not fit a command line.
_PASTED_LINES = 1000


def check_totals(body: Body, values: FloatArray) -> None:
    """Refuse rows of totals."""
    positions = total_rows(values, {at: row.cells for at, row in body.rows.items()})
    if not positions:
        return
    unit = body.source.unit
    lines = body.lines[positions].tolist()
    what = "is a row of totals" if len(lines) == 1 else "are rows of totals"
    remedy = f"pass {_skip_flag(body, lines)}"
    n_below = len(values) - 1 - positions[0]
    above = values[: positions[0]]
    total = values[positions[0]]
    closes = n_below <= SUMMARY_ROWS and np.allclose(above.sum(axis=0), total, 1e-3)
    if n_below == 0 or (closes and len(lines) == 1):
        remedy += f", or --last-line {lines[0] - 1} if the table ends there"
    raise ValueError(
        f"{numbered(unit, lines)} {what}, which would count losses twice; {remedy} "
        "(--skip-lines 0 says that no row is a total)"
    )


def _skip_flag(body: Body, lines: Sequence[int]) -> str:
    """Return the flag that skips these lines as well as those that are skipped already."""
    every = sorted([*body.source.skipped, *lines[:_PASTED_LINES]])
    runs = np.split(every, np.flatnonzero(np.diff(every) != 1) + 1)
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"--skip-lines {','.join(spans)}"


def mended(
    body: Body,
    values: FloatArray,
    columns: list[int],
    notes: list[str],
    *,
    blank: str | None,
    negative: str | None,
) -> tuple[FloatArray, BoolArray]:
    """Return the amounts of the rows that are kept, and which rows those are.

    ``blank`` and ``negative`` are "zero", "drop", or None to refuse such a cell.
    """
    kept = np.ones(len(values), bool)
    rules = {"blank": blank, "negative": negative}
    if values.min() >= 0 and values.max() < np.inf:
        notes.extend(f"--{name} {rule} touched 0 rows" for name, rule in rules.items() if rule)
        return values, kept
    faults = {"blank": body.blanks(columns), "negative": (values < 0) & (values > -np.inf)}
    bad = ~((values >= 0) & (values < np.inf))
    for rule in ("drop", "zero"):  # A row that is dropped needs no mending.
        for name in (name for name in rules if rules[name] == rule):
            cells = faults[name] & kept[:, None]
            touched = cells.any(axis=1)
            notes.append(_mending_note(body, name, rule, cells))
            bad &= ~cells
            if rule == "drop":
                kept &= ~touched
            else:
                values = np.where(cells, 0.0, values)
    bad &= kept[:, None]
    if bad.any():
        raise _bad_cell(body, columns, bad, faults["blank"])
    if not kept.any():
        raise ValueError(f"no row is left: {'; '.join(n for n in notes if ' drop ' in n)}")
    return values[kept], kept


def _mending_note(body: Body, name: str, rule: str, cells: BoolArray) -> str:
    lines = body.lines[cells.any(axis=1)].tolist()
    if not lines:
        return f"--{name} {rule} touched 0 rows"
    done = "left out" if rule == "drop" else f"put 0 in {counted(int(cells.sum()), 'cell')} of"
    where = numbered(body.source.unit, lines)
    return f"--{name} {rule} {done} {counted(len(lines), 'row')} of {len(cells):,} ({where})"


def _bad_cell(body: Body, columns: list[int], bad: BoolArray, blank: BoolArray) -> ValueError:
    """Return the error for the first bad cell, with the flags that get past it."""
    at, index = divmod(int(bad.argmax()), len(columns))
    cell = body.cell(at, columns[index])
    value = body.column(columns[index])[at]
    skip = _skip_flag(body, [int(body.lines[at])])
    if blank[at, index]:
        shown = f" ({quoted(cell)})" if cell != "" else ""
        others = columns[:index] + columns[index + 1 :]
        fault = (
            f"the value is missing{shown}; pass --blank zero if that means no loss, or --blank "
            "drop to leave such rows out"
        )
        if others:
            fault += f", or {columns_flag(body.layout.names, others)} to do without the column"
    elif np.isinf(value):
        fault = f"the value is not finite; correct it, or pass {skip}"
    elif value < 0:
        fault = (
            f"{quoted(cell)} is negative, and losses must be >= 0; pass --negative zero to count "
            "it as no loss, or --negative drop to leave such rows out"
        )
    elif is_number(cell):
        mark = "point" if body.decimal == "." else "comma"
        fault = (
            f"{quoted(cell)} is not a number with a decimal {mark}; use one mark throughout, "
            "and check --decimal"
        )
    else:
        fault = f"{quoted(cell)} is not a number; correct it, or pass {skip}"
    count = np.count_nonzero(bad)
    return ValueError(
        f"{body.place(at, columns[index])}: {fault}"
        + _hint(body, columns, at, nothing_good_below=bool(bad[at:].any(axis=1).all()))
        + (f" ({count:,} bad cells in all)" if count > 1 else "")
    )


def _hint(body: Body, columns: list[int], at: int, *, nothing_good_below: bool) -> str:
    """Name the flag for a bad row at the very top or bottom, which may not be data."""
    layout = body.layout
    if at < min(_TOP_ROWS, len(layout.rows)):
        words = [kind(layout.rows[at].at(column)) == "text" for column in columns]
        if all(words) or (any(words) and len(layout.unnamed) == len(layout.names)):
            return f", or --header {body.lines[at]} if it names the columns"
    if at and nothing_good_below:
        return f", or --last-line {body.lines[at - 1]} if the table ends there"
    return ""


def check_currencies(body: Body, columns: list[int], kept: BoolArray) -> None:
    """Refuse a column in several currencies."""
    formats = body.source.currencies
    rows = [
        (at, row)
        for at, row in body.rows.items()
        if kept[at] and (formats or currency(" ".join(c for c in row.cells if isinstance(c, str))))
    ]
    for column in columns:
        first = ""
        for at, row in rows:
            sign = currency(row.at(column)) or formats.get((row.line, column), "")
            first = first or sign
            if sign and sign != first:
                raise ValueError(
                    f"{body.place(at, column)}: {quoted(row.at(column))}, in {sign}, follows "
                    f"amounts in {first}; convert the column to one currency"
                )


def side_values(body: Body, column: int, kept: BoolArray) -> FloatArray:
    """Return the kept rows of a column that is no loss, with nan for a blank. Refuse other text."""
    values = body.column(column)
    unread = np.isnan(values) & ~body.blanks([column])[:, 0] & kept
    if unread.any():
        at = int(unread.argmax())
        raise ValueError(
            f"{body.place(at, column)}: {quoted(body.cell(at, column))} is not a number; "
            f"correct it, or pass {_skip_flag(body, [int(body.lines[at])])}"
        )
    return values[kept]
