"""From a caller's array or data frame to a checked table of non-negative numbers."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.frames import Frame, as_frame, with_nulls
from gammaconv._support.types import FloatArray, IntArray

Names = tuple[str, ...] | None

#: Ten times the paper's widest example. A fit's time and memory grow with the columns.
MAX_COLUMNS = 20_000

_FAULTS: list[tuple[Callable[[FloatArray], Any], str, str]] = [
    (np.isnan, "missing (nan)", "drop those rows or fill them in"),
    (np.isinf, "infinite", "drop those rows or correct them"),
    (lambda v: v < 0, "negative", "a Gamma convolution needs data >= 0: drop or shift them"),
]


def as_table(data: Any, names: Iterable[str] | None = None) -> tuple[FloatArray, Names]:
    """Return the values, shape ``(rows, columns)`` and read-only, and the column names if any.

    ``names`` replaces the names that ``data`` carries. Every value is finite and >= 0.
    """
    values, names = unchecked_table(data, names)
    Faults.of(values).check(names)
    return values, names


def unchecked_table(
    data: Any, names: Iterable[str] | None = None, first_row: int = 0
) -> tuple[FloatArray, Names]:
    """Do the work of `as_table`, but let negative and non-finite numbers through."""
    cells, own_names = _cells(data)
    if cells.ndim == 1:
        cells = cells[:, None]
    if cells.ndim != 2 or cells.shape[1] == 0:
        raise ValueError(
            f"data must have one row an observation and one column a variable; found shape "
            f"{cells.shape}"
        )
    check_width(cells.shape[1])
    names = column_names(own_names if names is None else names, cells.shape[1])
    if cells.dtype.kind not in "biuf":
        cells = np.column_stack(
            [_numbers(cell, label(names, j), first_row) for j, cell in enumerate(cells.T)]
        )
    values = cells.astype(np.float64, copy=False).view()
    values.flags.writeable = False
    return values, names


def matched_table(
    data: Any, names: Names, dim: int, *, strict: bool, owner: str = "the model"
) -> tuple[FloatArray, Names]:
    """Return an `unchecked_table` of the ``dim`` columns that ``owner`` has, in its order.

    If ``data`` has all the ``names``, those columns are taken and no other is read. If not, its
    columns go by position as far as `column_order` allows, or are refused if ``strict``.
    """
    frame = as_frame(data)
    if frame is None and getattr(data, "names", None) and isinstance(data, np.ndarray):
        frame = Frame(data.names, np.asarray(data).T.__getitem__)  # type: ignore[attr-defined]
    found = None if frame is None else column_names(frame.names, len(frame.names))
    if frame and names and found:
        present = set(found)
        missing = [name for name in names if name not in present]
        if not missing:
            return unchecked_table(frame.select(names))
        if not (_are_positions(names) or _are_positions(found)):
            if strict:
                raise ValueError(
                    f"data lacks {owner}'s column{'s' * (len(missing) > 1)} {listed(missing)}; it "
                    f"has {listed(found)}. Rename them, or give a plain array to match by position"
                )
            column_order(found, names, "data")
    values, found = unchecked_table(frame or data)
    if values.shape[1] != dim:
        raise ValueError(
            f"data must have {owner}'s {dim} column{'s' * (dim > 1)}; found {values.shape[1]}, "
            f"in shape {values.shape}. Give one row an observation"
        )
    return values, names or found


def by_name(part: Any, names: Sequence[str]) -> Any:
    """Return a partition of a Dask frame with its columns in the order of the frame's ``names``."""
    found = tuple(map(str, part.columns))
    if not len(part) or len(found) == len(names) == 1:
        return part
    if sorted(found) != sorted(names):
        raise ValueError(
            f"a partition of data has the columns {listed(found)}, and the frame has "
            f"{listed(names)}; give all its parts the same columns"
        )
    return part.iloc[:, column_order(found, tuple(names), "a partition")]


def check_width(dim: int) -> None:
    """Raise if a table has more than `MAX_COLUMNS` columns."""
    if dim > MAX_COLUMNS:
        raise ValueError(
            f"data has {dim:,} columns, above the limit of {MAX_COLUMNS:,}; give one row an "
            "observation, and leave out or add up some columns"
        )


class Faults(NamedTuple):
    """How many values of each bad kind each column has, and the first row of each."""

    counts: IntArray  # shape (kinds, columns)
    first_rows: IntArray

    @classmethod
    def of(cls, values: FloatArray, first_row: int = 0) -> "Faults":
        """Find the faults of a table whose rows are counted from ``first_row``."""
        counts, first_rows = np.zeros((2, len(_FAULTS), values.shape[1]), np.intp)
        if values.size and not (values.min() >= 0 and values.max() < np.inf):
            for kind, (is_bad, _, _) in enumerate(_FAULTS):
                bad = is_bad(values)
                counts[kind] = bad.sum(axis=0)
                first_rows[kind] = first_row + bad.argmax(axis=0)
        return cls(counts, first_rows)

    def merge(self, later: "Faults") -> "Faults":
        """Return the faults of these rows followed by ``later`` ones."""
        first_rows = np.where(self.counts > 0, self.first_rows, later.first_rows)
        return Faults(self.counts + later.counts, first_rows)

    def check(self, names: Names) -> None:
        """Raise for the first fault, if there is one."""
        for kind, column in np.argwhere(self.counts)[:1]:
            count = self.counts[kind, column]
            _, adjective, remedy = _FAULTS[kind]
            raise ValueError(
                f"{label(names, column)} has {count} {adjective} value{'s' * int(count > 1)} "
                f"(first in row {self.first_rows[kind, column]}, counting from 0); {remedy}"
            )


def column_names(names: Iterable[Any] | None, dim: int) -> Names:
    """Return ``dim`` distinct names as text, or None."""
    if names is None:
        return None
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise ValueError(f"names must be a sequence with one name a column; found {names!r}")
    texts = tuple(map(str, names))
    if len(texts) != dim:
        raise ValueError(f"names must have one entry for each of {dim} columns; found {len(texts)}")
    for name, count in Counter(texts).items():
        if count > 1:
            raise ValueError(f'{count} columns are named "{printable(name)}"; rename all but one')
    return texts


def column_order(found: Iterable[Any] | None, names: Names, argument: str) -> list[int] | slice:
    """Return the index that puts columns named ``found`` in the order of a model's ``names``.

    Columns with other names go by position, unless that contradicts a name that both have.
    """
    if found is None or names is None:
        return slice(None)
    texts = tuple(map(str, found))
    position = {name: column for column, name in enumerate(texts)}
    if texts != names and sorted(texts) == sorted(names):
        return [position[name] for name in names]
    for column, name in enumerate(names):
        if position.get(name, column) != column:
            raise ValueError(
                f"{label(names, column)} is at position {column} in the model and {position[name]} "
                f"in {argument}, whose names differ; rename them, or give a plain array"
            )
    return slice(None)


def label(names: Sequence[str] | None, column: int | np.integer) -> str:
    """Return the words by which a message refers to a column."""
    name = _Position(column) if names is None else names[int(column)]
    return f"column {name}" if isinstance(name, _Position) else f'column "{printable(name)}"'


class _Position(str):
    """Stands for the name of a column that has none."""


def some_names(names: Names, columns: Sequence[int]) -> tuple[str, ...]:
    """Return names by which messages on some columns still refer to the whole table."""
    return tuple(_Position(j) if names is None else names[j] for j in columns)


def listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message."""
    return ", ".join(f'"{printable(name)}"' for name in names[:8]) + ", ..." * (len(names) > 8)


def printable(name: str) -> str:
    """Return ``name`` with the characters that a terminal would act on spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)


def _are_positions(names: tuple[str, ...]) -> bool:
    """Return whether these are the names that pandas gives to columns without any."""
    return all(name == str(j) for j, name in enumerate(names))


def _cells(data: Any) -> tuple[np.ndarray, Any]:
    """Return the cells as an array of any type, and the names that came with them."""
    if frame := as_frame(data):
        check_width(len(frame.names))
        return _stack([frame.column(j) for j in range(len(frame.names))], frame.names)
    if len(getattr(data, "shape", ())) == 2:
        check_width(data.shape[1])  # before a sparse or lazy array is filled in
    if sparse.issparse(data):
        return data.toarray(), None
    names = getattr(data, "names", None) if isinstance(data, np.ndarray) else None
    data = with_nulls(data)
    if isinstance(data, np.ndarray):
        return np.asarray(data), names
    try:
        cells = np.asarray(data)
    except ValueError:
        lengths = [np.size(row) for row in data]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
        raise ValueError(
            f"row {row} has {lengths[row]} values and row 0 has {lengths[0]}; give every row one "
            "number for each column"
        ) from None
    if cells.ndim == 0:
        raise ValueError(f"data must be an array or a data frame; found {type(data).__name__}")
    # One word among numbers would turn them all into text and hide which cell is at fault.
    return (np.array(data, dtype=object) if cells.dtype.kind in "US" else cells), None


def _stack(columns: list[Any], names: Sequence[Any]) -> tuple[np.ndarray, Sequence[Any]]:
    arrays = [_cells(column)[0] for column in columns]
    for j, array in enumerate(arrays):
        if array.shape != (len(arrays[0]),):
            raise ValueError(
                f"{label([str(name) for name in names], j)} has shape {array.shape}; each column "
                f"needs {len(arrays[0])} rows"
            )
    is_numeric = all(array.dtype.kind in "biuf" for array in arrays)
    n_rows = len(arrays[0]) if arrays else 0
    cells = np.empty((n_rows, len(arrays)), float if is_numeric else object)
    for j, array in enumerate(arrays):
        # As objects, dates and durations would turn into integers.
        cells[:, j] = array.astype(str) if array.dtype.kind in "mM" else array
    return cells, names


def _numbers(cells: np.ndarray, column: str, first_row: int) -> FloatArray:
    """Convert one column, or name its first cell that is not a number."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64, copy=False)
    numbers = np.full(len(cells), np.nan)
    strangers = []
    for row, cell in enumerate(cells):
        if isinstance(cell, Real | Decimal) and not isinstance(cell, np.timedelta64):
            numbers[row] = float(cell)
        elif cell is not None and type(cell).__name__ != "NAType":
            strangers.append(row)
    if strangers:
        # In a column read as text, the cell to show is the one that does not even spell a number.
        row = next((row for row in strangers if not _spells_a_number(cells[row])), strangers[0])
        raise ValueError(
            f"{column} holds text or other values that are not numbers ({str(cells[row])!r} in row "
            f"{first_row + row}, counting from 0); convert the column to numbers or leave it out"
        )
    return numbers


def _spells_a_number(cell: Any) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True
