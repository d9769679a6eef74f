"""A model's claims as they would have been recorded, for the fit, its tests and its plots."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gammaconv._laws import interface
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.types import BoolArray, FloatArray, IntArray
from gammaconv.estimation._rows.sample import Sample, evenly
from gammaconv.estimation._rows.terms import Terms

# Draws for each recorded row, on average, after which the thresholds are taken to be out of reach.
_MOST_TRIES = 1000
# The same for any one row: where every row counts, and where the missed draws are all kept.
_MOST_FOR_A_ROW = 1 << 20
_MOST_KEPT_FOR_A_ROW = 1 << 14
# What a draw costs, in numbers, for a law that is not made of atoms.
_USUAL_WIDTH = 200


class Drawn(NamedTuple):
    """Rows as they would have been recorded, and in proportion to them, the rows never seen."""

    recorded: FloatArray
    missed: Sample


@dataclass(frozen=True)
class Recording:
    """A law, and the limits, thresholds, exposure and weights of the rows that record its claims.

    A claim that falls below its row's threshold is drawn again, as the data's own were.
    """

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

    def select(self, positions: IntArray) -> Recording:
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
            return self._ground_up(None, len(rows), rng)
        found = []
        for some in blocks(len(rows), self.width, LARGE):
            values, stuck = self._record(rows[some], rng)
            if len(stuck):
                warn(
                    "the model hardly ever reaches some rows' thresholds, and is put at them",
                    AccuracyWarning,
                )
            found.append(values[:, self.columns])
        return np.vstack(found)

    def with_missed(self, size: int, rng: np.random.Generator) -> Drawn:
        """Return ``size`` recorded rows, spread evenly over the terms, and those that were missed.

        Rows whose thresholds the model hardly ever reaches are left out.
        """
        weights = np.ones(self.n_rows) if self.terms.weights is None else self.terms.weights
        order = rng.permutation(self.n_rows)
        missed: list[tuple[IntArray, FloatArray]] = []
        values, stuck = self._record(order[evenly(weights[order], size)], rng, missed)
        owners, unseen = map(np.concatenate, zip(*missed, strict=True))
        shares = np.full(len(owners), 1 / size)
        recorded = np.delete(values, stuck, axis=0)
        return Drawn(recorded, Sample(unseen, shares, self.terms.take(owners).exposure))

    def _record(
        self, rows: IntArray, rng: np.random.Generator, missed: list[Any] | None = None
    ) -> tuple[FloatArray, IntArray]:
        """Return a recorded claim for each row, and which of them had to be put at a threshold.

        ``missed`` receives the rows and values of the draws that came before a recorded one.
        """
        terms = self.terms.take(rows)
        size = len(rows)
        values = self._ground_up(terms.exposure, size, rng)
        waiting = np.flatnonzero(~terms.are_recorded(values))
        if missed is not None:
            missed.append((rows[waiting], values[waiting]))
        draws_left = _MOST_TRIES * max(size, _MOST_TRIES)
        tries_left = _MOST_FOR_A_ROW if missed is None else _MOST_KEPT_FOR_A_ROW
        copies = 1
        while len(waiting) and draws_left > 0 and tries_left > 0:
            copies = min(2 * copies, max(1, LARGE // self.width // len(waiting)))
            owners = np.repeat(waiting, copies)
            repeated = terms.take(owners)
            again = self._ground_up(repeated.exposure, len(owners), rng)
            is_recorded = repeated.are_recorded(again).reshape(-1, copies)
            if missed is not None:
                is_before = ~np.logical_or.accumulate(is_recorded, axis=1).ravel()
                missed.append((rows[owners[is_before]], again[is_before]))
            is_done = is_recorded.any(axis=1)
            first = copies * np.arange(len(waiting)) + is_recorded.argmax(axis=1)
            values[waiting[is_done]] = again[first[is_done]]
            waiting = waiting[~is_done]
            draws_left -= len(owners)
            tries_left -= copies
        if len(waiting) > size / 2:
            raise ValueError(
                "the model's claims hardly ever reach the thresholds; check their units"
            )
        values[waiting] = _lifted(values[waiting], terms.take(waiting))
        return values if terms.limits is None else np.minimum(values, terms.limits), waiting

    def _ground_up(
        self, exposure: FloatArray | None, size: int, rng: np.random.Generator
    ) -> FloatArray:
        law = self.law
        if exposure is None:
            return law.rvs(size, rng=rng).reshape(size, -1)
        draws = [
            law.base.sample(np.outer(exposure[some], law.shapes), rng) @ law.measure.scales
            for some in blocks(size, self.width)
        ]
        return np.vstack(draws) + np.outer(exposure, law.loc)


def total_floors(terms: Terms) -> FloatArray | None:
    """Return the amount above which each row's total was recorded, if the total decides that."""
    floors = [] if terms.total_above is None else [terms.total_above]
    if terms.recorded_above is not None and terms.recorded_above.any():
        if terms.recorded_above.shape[1] > 1:
            return None
        floors.append(terms.recorded_above[:, 0])
    return np.max(floors, axis=0) if floors else None


def common_threshold(terms: Terms) -> float | None:
    """Return the amount above which totals were recorded, if one amount says which rows were."""
    floors = total_floors(terms)
    if floors is None or terms.exposure is not None:
        return None
    return float(floors[0]) if (floors == floors[0]).all() and floors[0] >= 0 else None


def has_unseen_limits(terms: Terms, rows: FloatArray) -> BoolArray:
    """Return whether each column has limits, but only in the rows that reached them."""
    if terms.limits is None:
        return np.zeros(rows.shape[1], bool)
    is_none = terms.limits == np.inf
    is_capped = terms.are_capped(rows)
    only_if_capped = (is_none | is_capped).all(axis=0) & is_none.any(axis=0)
    return only_if_capped & (is_capped & (terms.limits > 0)).any(axis=0)


def with_unseen_limits(terms: Terms, rows: FloatArray, rng: np.random.Generator) -> Terms:
    """Return the terms with a limit drawn for each row whose limit is known only to be higher.

    Such rows had limits too, and without them the model's claims would hardly ever be capped.
    A loss censors its limit as a limit censors its loss, so the limits' law is Kaplan-Meier's.
    """
    columns = np.flatnonzero(has_unseen_limits(terms, rows))
    if terms.limits is None or not len(columns):
        return terms
    weights = Sample(rows, terms.weights).counts()
    completed = terms.limits.copy()
    for j in columns:
        limits = completed[:, j]
        is_unseen = limits == np.inf
        is_seen = (limits > 0) & (limits < np.inf) & (weights > 0)
        amounts, which = np.unique(limits[is_seen], return_inverse=True)
        # A row is at risk of each of the amounts up to its own.
        passed = amounts.searchsorted(np.where(is_unseen, rows[:, j], limits), side="right")
        at_risk = np.bincount(passed, weights, len(amounts) + 1)[:0:-1].cumsum()[::-1]
        survival = np.cumprod(1 - np.bincount(which, weights[is_seen]) / at_risk)
        drawn = np.append(1, survival)[passed[is_unseen]] * rng.random(is_unseen.sum())
        limits[is_unseen] = np.append(amounts, np.inf)[np.searchsorted(-survival, -drawn, "right")]
    return terms._replace(limits=completed)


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
