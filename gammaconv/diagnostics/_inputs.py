"""From a caller's model and data to a law and a table with the same columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gammaconv._laws import interface
from gammaconv._support import checks, sizes
from gammaconv._support.frames import Frame
from gammaconv._support.progress import tracked
from gammaconv._support.tables import Faults, Names, listed, matched_table
from gammaconv._support.types import FloatArray, IntArray, Seed
from gammaconv.diagnostics._terms import keywords, row_terms, weighed
from gammaconv.estimation._result import recorded_terms
from gammaconv.estimation._rows.pairing import in_memory
from gammaconv.estimation._rows.recording import Recording, dimension
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.terms import Terms

# Rows drawn from a model that stands in for the data: those of a modest claims file.
DEFAULT_SIZE = 1000
#: The most resamples or repeated tests: they resolve a p-value of 0.00001.
MAX_RESAMPLES = 100_000
# Values drawn from a model that stands in for the data (800 MB), and in all resamples (hours).
_MAX_DRAWN = 100_000_000
_MAX_RESAMPLED = 10**12


@dataclass(frozen=True)
class Comparison:
    """A model's claims, and observed rows of equal weight, shape ``(rows, dim)``, in its order."""

    recording: Recording
    rows: FloatArray
    names: Names
    #: The claims of a second model, if that is where the rows came from.
    source: Recording | None = None
    #: The rows with their weights, which `rows` follows only to within a rounding.
    observed: Sample | None = None

    @property
    def n_rows(self) -> int:
        """The number of independent rows: with weights, `rows` repeats some and omits others."""
        return len(self.rows) if self.recording.picks is None else self.recording.n_rows

    @property
    def worth(self) -> int:
        """The number of equal rows that would be as noisy as these."""
        if self.recording.picks is None:
            return len(self.rows)
        return round(len(self.rows) ** 2 / np.square(np.bincount(self.recording.picks)).sum())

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
        return Comparison(self.recording.select(positions), self.rows[:, positions], names)

    def fewer(self, size: int, rng: np.random.Generator) -> Comparison:
        """Return the comparison on at most ``size`` of the independent rows."""
        picks = self.recording.picks
        if picks is None or self.n_rows <= size:
            return replace(self, rows=subset(self.rows, size, rng)) if picks is None else self
        chosen = np.sort(rng.choice(self.n_rows, size, replace=False))
        kept = np.isin(picks, chosen)
        terms = self.recording.terms.take(chosen)
        picks = chosen.searchsorted(picks[kept])
        recording = replace(self.recording, terms=terms, picks=picks)
        return replace(self, recording=recording, rows=self.rows[kept])


def compare(
    X: Any, data: Any, rng: np.random.Generator, terms: dict[str, Any], size: int = DEFAULT_SIZE
) -> Comparison:
    """Line up ``data`` and its ``terms`` with the model. If it is one too, draw ``size`` rows."""
    if isinstance(data, Comparison):
        return data
    law = as_model(X)
    result = as_result(X)
    data, options = in_memory(data, keywords(terms))
    names = interface.columns(law).names
    dim = dimension(law)
    if is_model(data):
        source, names = _in_order(as_model(data), names, dim)
        check_drawn(size, dim)
        fitted = None if options else recorded_terms(result)
        shared = fitted or row_terms(result, options, None, (size, dim), names) or Terms()
        drawn = Recording(source, shared)
        return Comparison(Recording(law, shared), drawn.draw(size, rng), names, drawn)

    rows, names = matched_table(data, names, dim, strict=True)
    is_signed = (law.support()[0] if interface.columns(law).is_scalar else law.loc.min()) < 0
    Faults.of(np.abs(rows) if is_signed else rows).check(names)
    of_rows = row_terms(result, options, data, rows.shape, names)
    if of_rows is not None and options:
        of_rows.check(rows, names)
    rows = rows if of_rows is None else of_rows.at_limits(rows)
    observed = Sample(rows, of_rows.weights if of_rows else None)
    recording, rows = weighed(law, rows, of_rows or Terms(), rng)
    mix = recorded_terms(result) if of_rows is None else None
    return Comparison(
        recording if mix is None else Recording(law, mix), rows, names, None, observed
    )


def _in_order(other: Any, names: Names, dim: int) -> tuple[Any, Names]:
    """Return a second model with the columns of the first, and their names."""
    positions: Any = np.arange(dimension(other), dtype=float)[None]
    if own_names := interface.columns(other).names:
        positions = Frame(own_names, positions.T.__getitem__)
    order, names = matched_table(positions, names, dim, strict=True)
    return other.marginal(order[0].astype(int)) if dimension(other) > 1 else other, names


def as_result(value: Any) -> Any:
    """Return the fit that a bootstrap holds, or any other value as it is."""
    return getattr(value, "result", value) if hasattr(value, "distributions") else value


def is_model(value: Any) -> bool:
    """Return whether ``value`` is a law, or the result of a fit or of a bootstrap."""
    value = as_result(value)
    return interface.is_law(value) or interface.is_law(getattr(value, "distribution", None))


def as_model(value: Any, name: str = "X") -> Any:
    """Return the law that ``value`` is, or that it holds as the result of a fit."""
    if not is_model(value):
        raise ValueError(
            f"{name} must be a gammaconv distribution or the result of estimation.fit; found "
            f"{type(value).__name__}"
        )
    return value if interface.is_law(value) else as_result(value).distribution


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
