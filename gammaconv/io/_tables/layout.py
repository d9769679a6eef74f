"""Where a table starts, what its columns are called and hold, and how it writes numbers."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from gammaconv._support.patterns.labels import YEARS
from gammaconv.io._tables.cells import (
    CURRENCY,
    Cell,
    Kind,
    Row,
    currency,
    kind,
    number,
    quoted,
    text,
)
from gammaconv.io._tables.source import Source

# Rows searched for the header: more than any title takes.
_SEARCHED_ROWS = 50

# More rows of data than this cannot be details of an export that happen to hold numbers.
_DETAIL_ROWS = 3

# Cells that settle the decimal mark: enough to outvote a few typing errors.
_DECIDING_VOTES = 200

#: Matches at the start of a name that a spreadsheet would take for a formula.
FORMULA_START = re.compile(r"^(?=\s*[-+=@])")

# Years that may head a column today. The range is narrow, so that amounts seldom fall in it.
_RECENT_YEARS = range(1970, 2051)

_UNIT = re.compile(
    rf"[-%]?|[(\[].*[)\]]|(in )?([kmKMT]|['\u2019]?000s? ?)?{CURRENCY}( ?([kmKM]|['\u2019]?000s?))?"
)
_RULE = re.compile(r"|[-=_+:| ]{3,}")


@dataclass(frozen=True)
class Layout:
    """The names and kinds of a table's columns, and its first rows of data."""

    names: list[str]
    kinds: list[Kind]
    #: The columns that the header leaves blank; they are named by their position.
    unnamed: set[int]
    rows: list[Row]


def find_layout(source: Source, header: int | None, notes: list[str]) -> Layout:
    """Split the first rows into title, header and data.

    ``header`` is the header's line: 0 for none, None to look for it.
    """
    head = source.head
    unit = source.unit
    if not head:
        raise ValueError("the file is empty")
    if header is None:
        names, rows = _find_header(head, unit, notes)
    else:
        names = next((row for row in head if row.line == header), None)
        rows = [row for row in head if row.line > header]
        if header and names is None:
            raise ValueError(f"--header {header}: that {unit} is empty or far from the top")
    if names is not None and rows and all(_RULE.fullmatch(text(cell)) for cell in rows[0].cells):
        _note_skipped(rows[:1], "below the header", unit, notes)
        rows = rows[1:]
    if not rows:
        raise ValueError("there are no rows below the header")
    kinds = _column_kinds(rows)
    if names is None and header is None:
        _check_headless(rows, kinds, unit)
    labels = [""] * len(kinds) if names is None else _labels(names, rows, kinds, source)
    kinds = (kinds + ["missing"] * len(labels))[: len(labels)]
    unnamed = {column for column, label in enumerate(labels) if not label}
    labels = [label or f"column {column + 1}" for column, label in enumerate(labels)]
    return Layout(_distinct(labels, notes), kinds, unnamed, rows)


def _column_kinds(rows: list[Row]) -> list[Kind]:
    """Return the commonest kind of each column's cells; a tie goes to numbers.

    So does a column with numbers and one word, however often: it is that language's "nil".
    """
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    kinds: list[Kind] = []
    for column in range(width):
        counts = Counter(kind(row.at(column)) for row in rows)
        order: list[Kind] = ["number", "date", "text"]
        commonest = max(order, key=counts.__getitem__)
        if commonest == "text" and counts["number"]:
            words = {text(row.at(column)) for row in rows if kind(row.at(column)) == "text"}
            commonest = "number" if is_placeholder(words) else "text"
        kinds.append(commonest if counts[commonest] else "missing")
    return kinds


def is_placeholder(words: set[str]) -> bool:
    """Return whether all the text in a column of numbers is one word, in any letter case."""
    return len({word.casefold() for word in words}) == 1 and not re.search(r"\d", min(words))


def _find_header(head: list[Row], unit: str, notes: list[str]) -> tuple[Row | None, list[Row]]:
    """Return the row of names, if there is one, and the rows of data."""
    top = head[: 2 * _SEARCHED_ROWS]
    kinds = _column_kinds(top[len(top) // 2 :])
    numeric = [column for column, found in enumerate(kinds) if found == "number"]
    if not numeric:
        return head[0], head[1:]

    block = _label_block(head, kinds, numeric, unit)
    if not block:
        notes.append("found no header, so columns are named by position; --header LINE names one")
        start = next((i for i, row in enumerate(head) if not _is_title(row, numeric)), 0)
        _note_skipped(head[:start], "above the table", unit, notes)
        return None, head[start:]

    def named(index: int) -> tuple[int, int]:
        cells = {head[index].at(column) for column in range(len(kinds))}
        is_comment = text(head[index].at(0)).split(" ")[0] == "#"  # The last one has the names.
        return sum(not is_unit(cell) for cell in cells), index * is_comment

    at = max(block, key=named)
    start = at + 1
    while start in block and _is_units(head[start]):
        start += 1
    _note_skipped(head[:at], "above the header", unit, notes)
    _note_skipped(head[at + 1 : start], "of units below the header", unit, notes)
    return head[at], head[start:]


def _label_block(head: list[Row], kinds: list[Kind], numeric: list[int], unit: str) -> list[int]:
    """Return the indices of the rows of labels that stand above the data.

    Below anything that looks like data, only labels set apart by an empty row count.
    """
    block: list[int] = []
    like_data = 0
    for index, row in enumerate(head[:_SEARCHED_ROWS]):
        if _is_title(row, numeric):
            continue
        found = [kind(row.at(column)) for column in range(len(kinds))]
        amounts = {found[column] for column in numeric}
        if not (block or like_data) and _is_numbered(head[index : index + 3], numeric, unit):
            return [index]
        if "number" not in amounts:
            set_apart = amounts == {"text"} and row.line > head[index - 1].line + 1
            if like_data and not set_apart:
                break
            block = [*block, index] if block and not set_apart else [index]
            like_data = 0
        elif block or like_data > _DETAIL_ROWS:
            break
        else:
            like_data += found == kinds
    gaps = all(kind(cell) == "missing" for index in block for cell in head[index].cells)
    return [] if gaps else block


def _is_title(row: Row, numeric: list[int]) -> bool:
    """Return whether the row is a lone piece of text, or a detail such as ``Rows:,200``."""
    first = row.at(0)
    others = [text(cell) for cell in row.cells[1:] if cell != ""]
    if kind(first) != "text":
        return False
    if others:
        return len(others) == 1 and text(first).endswith(":") and not others[0].endswith(":")
    return numeric != [0]


def is_unit(cell: Cell) -> bool:
    """Return whether the cell is empty, or a unit such as ``EUR 000`` or ``(m)``."""
    return isinstance(cell, str) and bool(_UNIT.fullmatch(cell))


def _is_units(row: Row) -> bool:
    return all(map(is_unit, row.cells))


def _is_numbered(rows: list[Row], numeric: list[int], unit: str) -> bool:
    """Return whether the first row names the columns 0, 1, 2 or 2019, 2020, 2021.

    Other columns of numbers may have a word, such as "Total", beside those.
    """
    columns = [column for column in numeric if kind(rows[0].at(column)) == "number"]
    first, *below = ([number(row.at(column), ".") for column in columns] for row in rows)
    counts = [_steps(values) in ({1}, {-1}) for values in (first, *below)]
    if len(first) < 2 or not below or not counts[0] or any(counts[1:]):
        return False
    if first[0] not in YEARS and first[:2] not in ([0, 1], [1, 2]):
        return False
    worded = any(kind(rows[0].at(column)) == "text" for column in numeric)
    if len(first) + worded > 3 or not all(value.is_integer() for row in below for value in row):
        return True
    if first[0] in YEARS or max(map(max, below)) > 100 * first[-1]:
        raise _names_or_amounts(rows[0], unit)
    return False


def _steps(values: list[float]) -> set[float]:
    return {b - a for a, b in pairwise(values)}


def _names_or_amounts(row: Row, unit: str) -> ValueError:
    return ValueError(
        f"{unit} {row.line} may hold names or amounts; pass --header {row.line} if "
        "it names the columns, or --header 0 if there is no header"
    )


def _check_headless(rows: list[Row], kinds: list[Kind], unit: str) -> None:
    """Stop if the first row of a table without a header may be one: 2010, 2015 or 12, 24, 36."""
    first = rows[0]
    numeric = [column for column, found in enumerate(kinds) if found == "number"]
    if len(rows) < 2 or (len(rows) > 2 and all(kind(rows[1].at(j)) == "text" for j in numeric)):
        return  # The second row may be the header, and is reported as text.
    words = [kinds[j] for j in range(len(kinds)) if kind(first.at(j)) == "text"]
    if "number" in words:
        cell = next(first.at(j) for j in numeric if kind(first.at(j)) == "text")
        raise ValueError(
            f"{unit} {first.line}: {quoted(cell)} is not a number; pass --header {first.line} "
            f"if the {unit} names the columns, or --skip-lines {first.line}"
        )
    if "date" in words or _are_headings(rows, numeric, labelled=bool(words)):
        raise _names_or_amounts(first, unit)


def check_second_header(layout: Layout, columns: list[int], unit: str) -> None:
    """Stop if the first row of data may be part of the header: years, or a unit such as $1,000."""
    first, *below = layout.rows
    if not below or len(layout.unnamed) == len(layout.names):
        return
    cells = {first.at(column) for column in columns}
    unit_of_money = (
        len(cells) == 1
        and all(currency(cell) and re.sub(r"\D", "", text(cell)) == "1000" for cell in cells)
        and not any(currency(row.at(columns[0])) for row in below)
    )
    labelled = any(kind(first.at(column)) == "text" for column in layout.unnamed)
    if unit_of_money or _are_headings(layout.rows, columns, labelled=labelled):
        raise ValueError(
            f"{unit} {first.line} may be a second {unit} of the header; pass --skip-lines "
            f"{first.line} if it is, or --skip-lines 0 if it holds losses"
        )


def _are_headings(rows: list[Row], columns: list[int], *, labelled: bool) -> bool:
    """Return whether the first row has years, or numbers in equal steps, and the others do not.

    ``labelled`` says that it has a word as well, where a header would.
    """
    first = [number(rows[0].at(column), ".") for column in columns]
    if not first or not all(value.is_integer() for value in first):
        return False
    below = (number(row.at(j), ".") for row in rows[1:_SEARCHED_ROWS] for j in columns)
    others = [value for value in below if value]
    have_cents = 2 * sum(not value.is_integer() for value in others) > len(others)
    if all(int(value) in _RECENT_YEARS for value in first):
        alike = 4 * sum(YEARS[0] <= value <= YEARS[-1] for value in others) > len(others)
        chance = len(first) == 1 or set(first) == {2000}
        regular = max(map(abs, _steps(first)), default=0) <= 1 or len(first) > 2
        return not alike and ((labelled and have_cents) or (not chance and (regular or have_cents)))
    counting = len(first) > 2 and _steps(first) == {first[0]} and first[0] > 0
    dwarfed = first[0] == 1 and 2 * sum(value > 100 * first[-1] for value in others) > len(others)
    return counting and (have_cents or dwarfed)


def _note_skipped(rows: list[Row], where: str, unit: str, notes: list[str]) -> None:
    if rows:
        first = rows[0].line
        last = rows[-1].line
        span = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        start = next(cell for cell in rows[0].cells if cell != "")
        notes.append(f"skipped {span} ({quoted(start)}) {where}")


def _labels(header: Row, rows: list[Row], kinds: list[Kind], source: Source) -> list[str]:
    labels = [tidy(text(cell)) for cell in header.cells]
    # numpy.savetxt writes its header as a comment.
    if labels[0] == "#" and source.delimiter == " ":
        labels = labels[1:] if len(labels) > len(kinds) or "," in labels[-1] else labels
    elif source.delimiter and re.match(r"# (?!of )", labels[0]):
        labels[0] = labels[0][2:]
    if source.delimiter == " ":
        if " ".join(labels).count(",") == len(kinds) - 1 > 0:
            labels = [label.strip() for label in " ".join(labels).split(",")]
        if any(labels[len(kinds) :]):
            raise ValueError(
                f"line {header.line} has {len(labels)} words for {len(kinds)} columns; put quotes "
                f"around names with spaces, or pass --skip-lines {header.line} to do without names"
            )
    if len(labels) == len(kinds) - 1 and kinds[-1] != "missing":
        # R writes no heading above its row names.
        first = [number(row.at(0), ".") for row in rows]
        counted = first == list(range(1, len(rows) + 1))
        if source.delimiter != "," and len(rows) > 2:  # A comma could be splitting an amount.
            counted = all(value.is_integer() for value in first) and min(_steps(first)) > 0
        if kinds[0] != "number" or counted or source.has_row_names:
            labels.insert(0, "")
    while len(labels) < len(kinds) and kinds[len(labels)] == "missing":
        labels.append("")
    return labels


def tidy(name: str) -> str:
    """Return a name on one line, with composed accents and no apostrophe to guard a formula."""
    if name.startswith("'") and FORMULA_START.match(name[1:]):
        name = name[1:]
    return unicodedata.normalize("NFC", re.sub(r"\s*[\r\n]\s*", " ", name.strip()))


def _distinct(labels: list[str], notes: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, label in enumerate(labels, 1):
        name = label
        while name in names:
            name = f"{name} ({position})"
        if name != label:
            notes.append(f"column {position} repeats the name {quoted(label)}: now {quoted(name)}")
        names[name] = None
    return list(names)


def decimal_mark(rows: list[Row], columns: list[int], delimiter: str | None) -> str | None:
    """Return the decimal mark that most cells prove, or None if none does."""
    votes: Counter[str] = Counter()
    for row in rows:
        for cell in map(row.at, columns):
            if isinstance(cell, str) and not cell.isdigit():
                marks = [mark for mark in ".," if not math.isnan(number(cell, mark))]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks and delimiter == "," and "." in cell:
                    votes["."] += 1  # Where commas part the cells, 1.234 has a decimal point.
        if votes.total() > _DECIDING_VOTES:
            break
    return max(votes, key=votes.__getitem__, default=None)


def check_unambiguous(rows: list[Row], columns: list[int], names: list[str], unit: str) -> None:
    """Stop at the first cell whose value depends on the decimal mark."""
    for row in rows:
        for column in columns:
            cell = row.at(column)
            point = number(cell, ".")
            comma = number(cell, ",")
            if abs(point - comma) > 0:
                raise ValueError(
                    f"{unit} {row.line}, column {quoted(names[column])}: {quoted(cell)} is "
                    f"ambiguous, and no other cell shows the decimal mark; pass --decimal point "
                    f"to read {text(point)}, or --decimal comma to read {text(comma)}"
                )
