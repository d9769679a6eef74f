"""From a caller's model and data to a law and a table with the same columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammaconv._laws.convolution import Convolution
from gammaconv._support import checks, sizes
from gammaconv._support.frames import Frame
from gammaconv._support.progress import tracked
from gammaconv._support.tables import Faults, Names, listed, matched_table
from gammaconv._support.types import FloatArray, IntArray, Seed

# Rows drawn from a model that stands in for the data: those of a modest claims file.
DEFAULT_SIZE = 1000
#: The most resamples or repeated tests: they resolve a p-value of 0.00001.
MAX_RESAMPLES = 100_000
# Values drawn from a model that stands in for the data (800 MB), and in all resamples (hours).
_MAX_DRAWN, _MAX_RESAMPLED = 100_000_000, 10**12


@dataclass(frozen=True)
class Comparison:
    """A model, and observed rows of shape ``(n_rows, dim)`` in the order of its columns."""

    model: Any
    rows: FloatArray
    names: Names

    @property
    def dim(self) -> int:
        return self.rows.shape[1]

    def positions(self, columns: Any) -> IntArray:
        """Return the positions of the columns that a caller gave by name or by position."""
        several = isinstance(columns, Iterable) and not isinstance(columns, str)
        chosen = [self._position(column) for column in (columns if several else [columns])]
        if not chosen:
            raise ValueError("columns is empty; name at least one column")
        return np.array(chosen, dtype=np.intp)

    def _position(self, column: Any) -> int:
        if isinstance(column, str) and self.names and column in self.names:
            return self.names.index(column)
        is_integer = isinstance(column, int | np.integer) and not isinstance(column, bool)
        if is_integer and -self.dim <= column < self.dim:
            return int(column) % self.dim
        names = f" or names among {listed(self.names)}" if self.names else ""
        raise ValueError(f"columns must hold positions below {self.dim}{names}; found {column!r}")

    def select(self, positions: IntArray) -> Comparison:
        """Return the comparison on some columns, named by their positions if they have no names."""
        if self.dim == 1:
            return self
        names = tuple(self.names[j] if self.names else f"column {j}" for j in positions)
        return Comparison(self.model.marginal(positions), self.rows[:, positions], names)


def compare(X: Any, data: Any, rng: np.random.Generator, size: int = DEFAULT_SIZE) -> Comparison:
    """Line up ``data`` with the model's columns. If it is a model too, draw ``size`` rows."""
    model = as_model(X)
    is_simulated = is_model(data)
    if is_simulated:
        other = as_model(data)
        check_drawn(size, other.measure.dim)
        data = draw(other, size, rng)
        if getattr(other, "names", None):
            data = Frame(other.names, data.T.__getitem__)
    rows, names = matched_table(data, getattr(model, "names", None), model.measure.dim, strict=True)
    if not is_simulated:
        Faults.of(rows).check(names)
    if len(rows) < 2:
        raise ValueError(f"data must have at least 2 rows; found {len(rows)}")
    return Comparison(model, rows, names)


def is_model(value: Any) -> bool:
    """Return whether ``value`` is a law or the result of a fit."""
    return isinstance(value, Convolution) or isinstance(
        getattr(value, "distribution", None), Convolution
    )


def as_model(value: Any, name: str = "X") -> Any:
    """Return the law that ``value`` is, or that it holds as the result of a fit."""
    if not is_model(value):
        raise ValueError(
            f"{name} must be a gammaconv distribution or the result of estimation.fit; found "
            f"{type(value).__name__}"
        )
    return getattr(value, "distribution", value)


def draw(model: Any, size: int, rng: np.random.Generator) -> FloatArray:
    """Return simulated rows, shape ``(size, dim)`` also for a scalar law."""
    return model.rvs(size, rng=rng).reshape(size, -1)


def subset(rows: FloatArray, size: int, rng: np.random.Generator) -> FloatArray:
    """Return at most ``size`` of the rows, drawn without replacement."""
    return rows if len(rows) <= size else rows[rng.choice(len(rows), size, replace=False)]


def check_drawn(size: int, dim: int) -> None:
    """Raise if a simulated table of ``size`` rows would crowd the memory."""
    sizes.check(size * dim, _MAX_DRAWN, "size * columns")


def check_work(count: int, name: str, n_rows: int, dim: int) -> None:
    """Raise if ``count`` resamples of a table would take more than hours."""
    sizes.check(count * n_rows * dim, _MAX_RESAMPLED, f"{name} * rows * columns")


def resamples(count: int) -> Iterable[int]:
    """Return ``range(count)``, which shows a bar on a terminal once it has taken two seconds."""
    return tracked(range(count), "Resampling")


def own_stream(rng: Seed) -> np.random.Generator:
    """Return a generator that does not replay data which was simulated with the same seed."""
    return np.random.default_rng(checks.generator(rng).integers(1 << 63, size=4))
