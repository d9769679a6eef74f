"""Which columns to read: those asked for, or those that hold amounts."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gammaconv._support.tables import printable
from gammaconv.io._tables import roles, sums
from gammaconv.io._tables.body import Body
from gammaconv.io._tables.cells import kind, listed, number, quoted
from gammaconv.io._tables.layout import Layout, tidy

# More names than this are too many to paste, and are given as ranges of positions.
_PASTED_NAMES = 40

# Doubtful columns for which a flag is suggested.
_HINTS = 4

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
            first, last = int(span[1]), int(span[2] or span[1])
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
    first, names = layout.rows[0], {name.casefold() for name in layout.names}
    for name in requested:
        if name in first.cells and kind(name) == "text" and tidy(name).casefold() not in names:
            raise ValueError(
                f"no column {quoted(name)} among {listed(layout.names)}; if {unit} {first.line} "
                f"names the columns, pass --header {first.line}"
            )


def amounts(body: Body, side: list[int], notes: list[str]) -> tuple[list[int], dict[int, str]]:
    """Return the columns that may hold amounts, and the doubt about some. Note the others."""
    layout, names = body.layout, body.layout.names
    kinds = {column: body.kind(column) for column in range(len(names)) if column not in side}
    reasons = {
        column: {"date": "dates", "text": "text", "missing": "empty"}[found]
        for column, found in kinds.items()
        if found != "number"
    }
    numeric = {column: _column(body, column) for column in kinds if column not in reasons}
    for column, whole in numeric.items():
        # The last row may be totals, which would hide each pattern.
        above = roles.Column(whole.name, whole.values[:-1])
        reason = body.source.marked.get(column) or roles.label_kind(whole)
        if not reason and _may_end_in_total(whole):
            reason = roles.label_kind(above)
        if reason:
            reasons[column] = reason
    kept = [column for column in numeric if column not in reasons]
    for total, parts in sums.sum_columns(body.of(kept, sums.SAMPLED_ROWS)).items():
        reasons[kept[total]] = f"the sum of {listed(names[kept[part]] for part in parts)}"
    kept = [column for column in kept if column not in reasons]

    groups: dict[str, list[int]] = {}
    for column in sorted(reasons):
        if not (kinds[column] == "missing" and column in layout.unnamed):
            groups.setdefault(reasons[column], []).append(column)
    left_out = [
        f"left out {listed(names[column] for column in group)}: {reason}"
        + (" (--columns overrides)" if group[0] in numeric else "")
        for reason, group in groups.items()
    ]
    if not kept:
        raise ValueError(f"found no column of amounts; {'; '.join(left_out)}")
    notes.extend(left_out)
    doubts = roles.doubts([numeric[column] for column in kept])
    return kept, {kept[position]: doubt for position, doubt in doubts.items()}


def year_column(layout: Layout, used: Sequence[int]) -> int | None:
    """Return the first other column that is named as years, and starts as years do."""
    for column, name in enumerate(layout.names):
        if column not in used and layout.kinds[column] == "number" and roles.names_years(name):
            first = np.array([number(row.at(column), ".") for row in layout.rows])
            if roles.label_kind(roles.Column(name, first)) == "years":
                return column
    return None


def _column(body: Body, column: int) -> roles.Column:
    layout = body.layout
    name = "" if column in layout.unnamed else layout.names[column]
    has_header = len(layout.unnamed) < len(layout.names)
    cells = (row.at(column) for row in layout.rows)
    is_padded = any(isinstance(cell, str) and _PADDED.fullmatch(cell) for cell in cells)
    return roles.Column(name if has_header else None, body.column(column), is_padded)


def _may_end_in_total(column: roles.Column) -> bool:
    above, last = column.values[:-1], column.values[-1]
    is_largest = len(above) > 1 and not (column.sample[:-1] >= last).any()
    return is_largest and bool(np.nansum(above) == last)


def doubtful(body: Body, columns: list[int], doubts: dict[int, str]) -> ValueError:
    """Return the error that asks which columns are losses."""
    layout, others = body.layout, [column for column in columns if column not in doubts]
    groups: dict[str, list[str]] = {}
    for column, doubt in doubts.items():
        groups.setdefault(doubt, []).append(layout.names[column])
    found = " and ".join(f"{listed(names)} ({doubt})" for doubt, names in groups.items())
    message = f"{found} may not be losses, and would be added to the total; "
    uses = (_use(body, column, doubts[column], others) for column in list(doubts)[:_HINTS])
    if flags := " ".join(filter(None, uses)):
        message += f"to fit with such terms, pass {flags}; to leave a column out, "
    message += "name the losses"
    if others:
        return ValueError(f"{message}, as in: {columns_flag(layout.names, others)}")
    return ValueError(f"{message} with --columns")


def _use(body: Body, column: int, doubt: str, losses: list[int]) -> str | None:
    """Return the flag that would use a doubtful column as a term of the policy, if one would."""
    names, term = body.layout.names, _column(body, column)
    flag = roles.term_flag(term, doubt)
    if flag not in ("--limit", "--recorded-above"):
        return flag and f"{flag} {_word(names, column)}"
    # The term belongs to a loss that never passes it; best, to one that often reaches it.
    sign = 1 if flag == "--limit" else -1
    gaps = {loss: sign * (term.values - body.column(loss)) for loss in losses[:_PASTED_NAMES]}
    reached = {loss: np.sum(gap == 0) for loss, gap in gaps.items() if not (gap < 0).any()}
    if not reached and flag != "--limit":  # The losses may be net of the deductible.
        return None
    best = [loss for loss in reached if reached[loss] == max(reached.values())]
    return f"{flag} {_word(names, best[0]) if len(best) == 1 else 'LOSS'}={_word(names, column)}"


def _word(names: list[str], column: int) -> str:
    """Return a column's name, or its position, as any shell takes it."""
    name = names[column]
    if re.fullmatch(r"\w[\w.-]*", name):
        return name
    return f'"{name}"' if re.fullmatch(r"\w[\w .,()/&'+:#-]*", name) else str(column + 1)


def columns_flag(names: list[str], columns: list[int]) -> str:
    """Return the flag that picks the columns."""
    if len(columns) <= _PASTED_NAMES:
        return " ".join(["--columns", *(_word(names, column) for column in columns)])
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    return " ".join(["--columns", *(f"{run[0]}-{run[-1]}" for run in runs)])


def note_long_format(layout: Layout, chosen: list[int], notes: list[str]) -> None:
    """Note a table whose one column of amounts has a row for each key and each of a few kinds."""
    if len(chosen) > 1:
        return
    others = [column for column in range(len(layout.names)) if column not in chosen]
    cells = {j: [row.at(j) for row in layout.rows] for j in others[:_PASTED_NAMES]}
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
                    f"{index}. For a column each, pivot it first, as in pandas: "
                    f"frame.pivot(index={index}, columns={by}, values={amount}).fillna(0)"
                )
                return
