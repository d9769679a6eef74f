"""Which columns to read: those asked for, or those that hold amounts."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gammaconv._support.tables import printable
from gammaconv.io._tables import advice
from gammaconv.io._tables.body import Body
from gammaconv.io._tables.cells import kind, listed, number, quoted
from gammaconv.io._tables.layout import Layout, tidy
from gammaconv.io._tables.listing.columns import Column, label_kind
from gammaconv.io._tables.listing.headings import Heading, Kind
from gammaconv.io._tables.listing.judgement import grouped, judge

# Columns that are searched for the key and the groups of a long table.
_SEARCHED_COLUMNS = 40

_PADDED = re.compile(r"0+[1-9]\d*")


def find_columns(
    requested: Sequence[str], names: list[str], advice: str = "choose with --columns among"
) -> list[int]:
    """Match by name, then in any letter case, then by position, then as a list with commas."""
    exact = {name: column for column, name in enumerate(names)}
    folded = [printable(name).casefold() for name in names]

    def find(given: str) -> list[int]:
        name = tidy(given)
        for spelling in (name, name.removeprefix("# ")):
            if spelling in exact:
                return [exact[spelling]]
        if folded.count(alike := tidy(printable(given)).casefold()) == 1:
            return [folded.index(alike)]
        if span := re.fullmatch(r"(\d+)(?:-(\d+))?", name):
            first = int(span[1])
            last = int(span[2] or span[1])
            if 1 <= first <= last <= len(names):
                return list(range(first - 1, last))
        if "," in name:
            return [column for part in name.split(",") if part for column in find(part)]
        raise ValueError(f"no column {quoted(name)}; {advice} {listed(names)}")

    columns = [column for name in requested for column in find(str(name))]
    for column, count in Counter(columns).items():
        if count > 1:
            raise ValueError(f"column {quoted(names[column])} is asked for twice")
    return columns


def check_not_below_header(requested: Sequence[str], layout: Layout, unit: str) -> None:
    """Refuse a name that is not in the header but just below it, where the true header may be."""
    first = layout.rows[0]
    names = {name.casefold() for name in layout.names}
    for name in requested:
        if name in first.cells and kind(name) == "text" and tidy(name).casefold() not in names:
            raise ValueError(
                f"no column {quoted(name)} among {listed(layout.names)}; if {unit} {first.line} "
                f"names the columns, pass --header {first.line}"
            )


def losses(body: Body, side: list[int], notes: list[str]) -> tuple[list[int], str | None]:
    """Return the columns of losses, and a question if there is doubt. Note what is left out."""
    layout = body.layout
    names = body.layout.names
    kinds = {column: body.kind(column) for column in range(len(names)) if column not in side}
    reasons = {
        column: {"date": "dates", "text": "text", "missing": "empty"}[found]
        for column, found in kinds.items()
        if found != "number"
    }
    reasons |= {column: what for column, what in body.source.marked.items() if column in kinds}
    numeric = {column: _column(body, column) for column in kinds if column not in reasons}
    found = judge(numeric, names)
    reasons |= found.labels
    for total, parts in found.sums.items():
        reasons[total] = f"the sum of {listed(names[part] for part in parts)}"
    for column in layout.unnamed:
        if kinds.get(column) == "missing":
            del reasons[column]
    left_out = [
        f"left out {listed(names[column] for column in group)}: {reason}"
        + (" (--columns overrides)" if kinds[group[0]] == "number" else "")
        for reason, group in grouped(reasons)
    ]
    notes.extend(left_out)
    if found.unclear:
        return found.losses, advice.which_columns(found, numeric, names)
    if not found.losses:
        raise ValueError(f"found no column of amounts; {'; '.join(left_out)}")
    return found.losses, None


def year_column(layout: Layout, used: Sequence[int]) -> int | None:
    """Return the first other column that is named as years, and starts as years do."""
    for column, heading in enumerate(map(Heading, layout.names)):
        if column not in used and layout.kinds[column] == "number" and heading.kind is Kind.YEARS:
            first = np.array([number(row.at(column), ".") for row in layout.rows])
            if label_kind(Column(heading, first)) is Kind.YEARS:
                return column
    return None


def _column(body: Body, column: int) -> Column:
    layout = body.layout
    name = "" if column in layout.unnamed else layout.names[column]
    has_header = len(layout.unnamed) < len(layout.names)
    cells = (row.at(column) for row in layout.rows)
    is_padded = any(isinstance(cell, str) and _PADDED.fullmatch(cell) for cell in cells)
    return Column(Heading(name if has_header else None), body.column(column), is_padded)


def note_long_format(layout: Layout, chosen: list[int], notes: list[str]) -> None:
    """Note a table whose one column of amounts has a row for each key and each of a few kinds."""
    if len(chosen) > 1:
        return
    others = [column for column in range(len(layout.names)) if column not in chosen]
    cells = {j: [row.at(j) for row in layout.rows] for j in others[:_SEARCHED_COLUMNS]}
    counts = {column: len(set(cells[column])) for column in cells}
    n_rows = len(layout.rows)
    kinds = [j for j in cells if layout.kinds[j] == "text" and 2 <= counts[j] <= n_rows / 2]
    keys = [column for column in cells if 2 <= counts[column] <= 0.8 * n_rows]
    for label in sorted(kinds, key=counts.__getitem__):
        for key in keys:
            if len(set(zip(cells[key], cells[label], strict=True))) == n_rows:
                index, by, amount = (quoted(layout.names[j]) for j in (key, label, chosen[0]))
                notes.append(
                    f"the table looks long: {amount} pools every {by}, with a row for each "
                    f"{index}. --by {advice.word(layout.names, label)} fits each apart, as if "
                    "independent. To fit their dependence, pivot the table first, as in pandas: "
                    f"frame.pivot(index={index}, columns={by}, values={amount}).fillna(0)"
                )
                return
