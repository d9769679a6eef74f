"""How rows were recorded: their limits, thresholds, exposure and weights."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support import checks
from gammaconv._support.frames import as_frame, is_dask, with_nulls
from gammaconv._support.tables import Names, label, listed
from gammaconv._support.types import BoolArray, FloatArray, IntArray
from gammaconv.estimation._rows.pairing import aligned

#: Amounts that agree within this share are equal: a total is rounded, or was kept as float32.
ROUNDING = 1e-6
# A value within this share of its limit has reached it: one was rounded, or a cent was held back.
# So few true values lie that near that reading them as capped moves no figure.
_NEAR_LIMIT = 1e-3 + ROUNDING
# The options that hold one value a column, and the value that means none.
_PER_COLUMN = {"limits": np.inf, "recorded_above": 0.0}

#: By option and column (None for all), an array, maybe Dask's, with one row or as many as the data.
Given = dict[tuple[str, int | None], Any]


class RowError(ValueError):
    """A row contradicts its terms. The arguments are the fault, the row and the remedy."""

    def __str__(self) -> str:
        return "{} in row {}, counting from 0; {}".format(*self.args)


class Terms(NamedTuple):
    """The terms of some rows, each None if it was not given."""

    limits: FloatArray | None = None  # (rows, dim); inf for none
    recorded_above: FloatArray | None = None  # (rows, dim); 0 for none
    total_above: FloatArray | None = None  # (rows,); -inf for none
    exposure: FloatArray | None = None  # (rows,)
    weights: FloatArray | None = None  # (rows,)

    @classmethod
    def of(cls, given: Given, count: int, dim: int) -> "Terms":
        """Spell out what was given for ``count`` rows."""
        fields: dict[str, Any] = {}
        for (option, column), values in given.items():
            values = checks.real_array(with_nulls(values), option)
            if option in _PER_COLUMN:
                table = fields.setdefault(option, np.full((count, dim), _PER_COLUMN[option]))
                table[:, slice(None) if column is None else column] = values
                table[np.isnan(table)] = _PER_COLUMN[option]
            else:
                fields[option] = np.broadcast_to(values, count)
        if "total_above" in fields:
            fields["total_above"] = np.fmax(fields["total_above"], -np.inf)
        return cls(**fields)

    @property
    def has_thresholds(self) -> bool:
        return self.recorded_above is not None or self.total_above is not None

    def take(self, rows: Any) -> "Terms":
        """Return the terms of some of the rows."""
        return Terms(*(None if field is None else field[rows] for field in self))

    def in_columns(self, columns: IntArray, constant: float) -> "Terms":
        """Return the terms of some columns, where the others add a constant to the total."""
        return self._replace(
            limits=None if self.limits is None else self.limits[:, columns],
            recorded_above=None if self.recorded_above is None else self.recorded_above[:, columns],
            total_above=None if self.total_above is None else self.total_above - constant,
        )

    def join(self, later: "Terms") -> "Terms":
        """Return the terms of these rows and then of the ``later`` ones."""
        pairs: Any = zip(self, later, strict=True)
        return Terms(*(None if a is None else np.concatenate([a, b]) for a, b in pairs))

    def are_recorded(self, values: FloatArray) -> BoolArray:
        """Return whether each of these rows, from the ground up, would have been recorded."""
        recorded = np.ones(len(values), bool)
        if self.recorded_above is not None:
            recorded &= (values >= self.recorded_above).all(axis=1)
        if self.total_above is not None:
            recorded &= values.sum(axis=1) > self.total_above
        return recorded

    def are_capped(self, values: FloatArray) -> BoolArray:
        """Return whether each value has reached its limit."""
        return values >= (np.inf if self.limits is None else self.limits * (1 - _NEAR_LIMIT))

    def at_limits(self, values: FloatArray) -> FloatArray:
        """Return the values, with those that only rounding parts from their limit put on it."""
        if self.limits is None:
            return values
        is_near = self.are_capped(values) & (values <= self.limits * (1 + _NEAR_LIMIT))
        return np.where(is_near & np.isfinite(values), self.limits, values)

    def check(self, values: FloatArray, names: Names, first_row: int = 0) -> None:
        """Raise for the first row that these terms could not have produced."""

        def refuse(bad: BoolArray, fault: str, found: Any, bound: Any, remedy: str) -> None:
            for at in map(tuple, np.argwhere(bad)[:1]):
                column = label(names, at[-1]) if bad.ndim > 1 else ""
                fault = fault.format(column=column, found=found[at], bound=bound[at])
                raise RowError(fault, first_row + int(at[0]), remedy)

        for option in ("weights", "exposure"):
            if (found := getattr(self, option)) is not None:
                bad = ~((found >= 0) & (found < np.inf))
                fault = option + " has {found:.10g}"
                refuse(bad, fault, found, found, "it must be finite and >= 0")
        if self.exposure is not None:
            bad = (self.exposure == 0) & values.any(axis=1)
            fault = "exposure is 0 beside a loss"
            refuse(bad, fault, self.exposure, self.exposure, "correct the row or drop it")
        if self.limits is not None:
            fault = "{column} is {found:.10g}, above its limit of {bound:.10g},"
            remedy = "correct the limit, or give nan for none"
            refuse(values > self.limits * (1 + _NEAR_LIMIT), fault, values, self.limits, remedy)
        remedy = "such a row is never recorded, so lower the threshold or drop the row"
        if (least := self.recorded_above) is not None:
            fault = "{column} is {found:.10g}, below its threshold of {bound:.10g},"
            net = f"if the amounts are net of a deductible, add it back; otherwise, {remedy}"
            refuse(values < least * (1 - ROUNDING), fault, values, least, net)
        if (least := self.total_above) is not None:
            totals = np.where(self.are_capped(values), np.inf, values).sum(axis=1)
            fault = "the total is {found:.10g}, not above its threshold of {bound:.10g},"
            refuse(totals <= least * (1 - ROUNDING), fault, totals, least, remedy)


def given(options: Mapping[str, Any], data: Any, shape: tuple[int, int], names: Names) -> Given:
    """Return the options that are not None, checked against the ``shape`` of the data."""
    count, dim = shape
    found = Given()
    for option, value in options.items():
        if value is None:
            continue
        columns = _by_column(value, names) if option in _PER_COLUMN else None
        for key, values in (columns or {}).items():
            column = _position(key, names, dim, option)
            if (option, column) in found:
                raise ValueError(f"{option} names {label(names, column)} twice")
            found[option, column] = _array(values, option, data, (count,))
        if columns is None:
            found[option, None] = _array(value, option, data, shape[: 1 + (option in _PER_COLUMN)])
    return found


def _by_column(value: Any, names: Names) -> Mapping[Any, Any] | None:
    """Return ``value`` as a mapping, if it names columns."""
    if isinstance(value, Mapping):
        return value
    if is_dask(value):
        return None
    if hasattr(value, "iloc") and value.ndim == 1:
        is_by_name = len(value) <= len(names or ()) and all(isinstance(k, str) for k in value.index)
        return dict(value) if is_by_name else None
    frame = as_frame(value)
    return frame and {name: frame.column(j) for j, name in enumerate(frame.names)}


def _position(key: Any, names: Names, dim: int, option: str) -> int:
    if names and str(key) in names:
        return names.index(str(key))
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and -dim <= key < dim:
        return int(key) % dim
    known = f"the columns are {listed(names)}" if names else f"give a position below {dim}"
    raise ValueError(f"{option} has an entry for {key!r}, which is no column of the data; {known}")


def _array(value: Any, option: str, data: Any, shape: tuple[int, ...]) -> Any:
    """Return an array, left with Dask if it is there, that broadcasts to ``shape``."""
    if is_dask(value):
        array = value.compute_chunk_sizes() if np.isnan(value.shape).any() else value
    else:
        array = checks.real_array(with_nulls(aligned(data, value, option)), option)
    found = array.shape
    if shape[1:] == (1,) and array.ndim == 1:
        array = array[:, None]
    array = array[(None,) * (len(shape) - array.ndim)]
    if array.ndim != len(shape) or any(
        n not in (1, m) for n, m in zip(array.shape, shape, strict=True)
    ):
        wanted = f"one number, or one for each of the {shape[0]} rows"
        if len(shape) > 1:
            wanted = f"a dict from column to values, or broadcast to the data's shape {shape}"
        raise ValueError(f"{option} must be {wanted}; found shape {found}")
    return array
