"""From a caller's model and data to a law and a table with the same columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from gammaconv._laws.convolution import Convolution
from gammaconv._support import checks
from gammaconv._support.tables import Names, as_table, printable, unchecked_table
from gammaconv._support.types import FloatArray, IntArray, Seed

# Rows drawn from a model that stands in for the data: those of a modest claims file.
DEFAULT_SIZE = 1000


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
        names = f" or names among {_listed(self.names)}" if self.names else ""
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
    if is_model(data):
        other = as_model(data)
        rows, names = draw(other, size, rng), getattr(other, "names", None)
    else:
        rows, names = unchecked_table(data)
    rows, names = _aligned(model, rows, names)
    if not is_model(data):
        rows, names = as_table(rows, names)  # only now, as a column left out may have gaps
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


def resamples(count: int) -> Iterable[int]:
    """Return ``range(count)``, which shows a bar on a terminal once it has taken two seconds."""
    return tqdm(range(count), desc="Resampling", delay=2, leave=False, disable=None)


def own_stream(rng: Seed) -> np.random.Generator:
    """Return a generator that does not replay data which was simulated with the same seed."""
    return np.random.default_rng(checks.generator(rng).integers(1 << 63, size=4))


def _aligned(model: Any, rows: FloatArray, names: Names) -> tuple[FloatArray, Names]:
    wanted, dim = getattr(model, "names", None), model.measure.dim
    if wanted and names and wanted != names:
        position = {name: j for j, name in enumerate(names)}
        missing = [name for name in wanted if name not in position]
        if not missing:
            return rows[:, [position[name] for name in wanted]], wanted
        if not (_are_numbers(wanted) or _are_numbers(names)):
            raise ValueError(
                f"data lacks the model's column{'s' * (len(missing) > 1)} {_listed(missing)}; it "
                f"has {_listed(names)}. Rename them, or give a plain array to match by position"
            )
    if rows.shape[1] != dim:
        raise ValueError(
            f"data must have the model's {dim} column{'s' * (dim > 1)}, one row an observation; "
            f"found shape {rows.shape}"
        )
    return rows, wanted or names


def _are_numbers(names: tuple[str, ...]) -> bool:
    """Return whether these are the names that pandas gives to columns without any."""
    return all(name == str(j) for j, name in enumerate(names))


def _listed(names: Any) -> str:
    return ", ".join(f'"{printable(name)}"' for name in names[:8]) + ", ..." * (len(names) > 8)
