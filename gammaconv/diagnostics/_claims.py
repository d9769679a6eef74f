"""A model's claims as they would have been recorded, under the terms of the data's rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gammaconv._laws import interface
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.terms import Terms

# Draws for each recorded row, on average, after which a threshold is taken to be out of reach.
_MOST_TRIES = 1000
# Numbers in one round of draws, at most: 32 MB.
_BLOCK = 1 << 22
# What a draw costs, in numbers, for a law that is not made of atoms.
_USUAL_WIDTH = 200


@dataclass(frozen=True)
class Claims:
    """A law, and the terms of the rows among which its claims are recorded."""

    law: Any
    terms: Terms = field(default_factory=Terms)
    #: If the terms are those of the data's own rows: the rows, each as often as its weight asks.
    picks: IntArray | None = None
    #: The columns that are kept of each recorded row.
    columns: Any = field(default_factory=lambda: slice(None))

    def __post_init__(self) -> None:
        if self.terms.exposure is not None and not has_atoms(self.law):
            raise ValueError(
                "exposure multiplies the shapes of a model's atoms, and a "
                f"{type(self.law).__name__} has none"
            )

    @property
    def is_plain(self) -> bool:
        """Whether a recorded row is simply a draw from the law."""
        return all(term is None for term in self.terms._replace(weights=None))

    @property
    def n_rows(self) -> int:
        """The number of rows that have terms."""
        return max((len(term) for term in self.terms if term is not None), default=1)

    @property
    def width(self) -> int:
        """About how many numbers a draw takes."""
        return getattr(self.law, "n_atoms", _USUAL_WIDTH) + dimension(self.law)

    def select(self, positions: IntArray) -> Claims:
        """Return the claims of some columns. The others still decide whether a row is recorded."""
        if self.is_plain:
            return replace(self, law=self.law.marginal(positions))
        return replace(self, columns=np.arange(dimension(self.law))[self.columns][positions])

    def choose(self, size: int, rng: np.random.Generator) -> IntArray:
        """Return positions among the terms, drawn independently by their weights."""
        weights = self.terms.weights
        return rng.choice(self.n_rows, size, p=None if weights is None else weights / weights.sum())

    def draw(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Return independent recorded rows, shape ``(size, dim)`` also for a scalar law."""
        return self.record(np.zeros(size, int) if self.is_plain else self.choose(size, rng), rng)

    def like_data(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Return ``size`` rows that could be the data, with each row's own terms and weight."""
        if self.picks is None:
            return self.draw(size, rng)
        return self.record(np.arange(self.n_rows), rng)[self.picks]

    def record(self, rows: IntArray, rng: np.random.Generator) -> FloatArray:
        """Return one recorded claim under the terms of each of these rows, in their order."""
        if self.is_plain:
            return self.law.rvs(len(rows), rng=rng).reshape(len(rows), -1)
        step = max(1, _BLOCK // self.width)
        blocks = (self.terms.take(rows[at : at + step]) for at in range(0, len(rows), step))
        return np.vstack([self._record(terms, step, rng)[:, self.columns] for terms in blocks])

    def _record(self, terms: Terms, most: int, rng: np.random.Generator) -> FloatArray:
        size = max(len(term) for term in terms if term is not None)
        values = self._ground_up(terms, size, rng)
        waiting, tries, copies = np.flatnonzero(~terms.are_recorded(values)), size, 1
        while len(waiting) and tries < _MOST_TRIES * max(size, _MOST_TRIES):
            copies = min(2 * copies, max(1, most // len(waiting)))
            owners = np.repeat(waiting, copies)
            again = self._ground_up(repeated := terms.take(owners), len(owners), rng)
            is_recorded = repeated.are_recorded(again)
            done, first = np.unique(owners[is_recorded], return_index=True)
            values[done] = again[is_recorded][first]
            waiting, tries = np.setdiff1d(waiting, done), tries + len(owners)
        if len(waiting) > size / 2:
            raise ValueError(
                "the model's claims hardly ever reach the thresholds; check their units"
            )
        if len(waiting):
            message = (
                "the model hardly ever reaches some rows' thresholds; it is taken to be at them"
            )
            warn(message, AccuracyWarning)
            values[waiting] = _lifted(values[waiting], terms.take(waiting))
        return values if terms.limits is None else np.minimum(values, terms.limits)

    def _ground_up(self, terms: Terms, size: int, rng: np.random.Generator) -> FloatArray:
        law = self.law
        if terms.exposure is None:
            return law.rvs(size, rng=rng).reshape(size, -1)
        factors = law.base.sample(np.outer(terms.exposure, law.shapes), rng)
        return factors @ law.measure.scales + np.outer(terms.exposure, law.loc)


def _lifted(values: FloatArray, terms: Terms) -> FloatArray:
    """Return the rows, raised until they reach their thresholds."""
    if terms.recorded_above is not None:
        values = np.maximum(values, terms.recorded_above)
    if terms.total_above is not None:
        lacking = np.maximum(terms.total_above - values.sum(axis=1), 0)
        values = values + lacking[:, None] / values.shape[1]
    return values


def dimension(law: Any) -> int:
    """Return the number of columns; a scalar law has one."""
    return len(interface.columns(law).loc)


def total(law: Any) -> Any:
    """Return the law of the sum of the columns."""
    return law if interface.columns(law).is_scalar else law.sum()


def has_atoms(law: Any) -> bool:
    """Return whether the law is made of atoms on one base."""
    return hasattr(law, "measure")
