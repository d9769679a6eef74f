"""Weighted rows from the ground up: the one form in which a fit takes its data.

A capped row becomes several rows above its limit, rows that a threshold hid are added, and a
resample is a new set of weights.
"""

from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.exposure import levelled

# Rows that stand for a weighted sample, at least: enough for a small table of large counts.
_EVEN_ROWS = 1000
# Counts are spelled out in up to this many rows.
_COUNTED_ROWS = 4096


class Sample(NamedTuple):
    """Rows, with their weights and exposure; None stands for ones."""

    values: FloatArray
    weights: FloatArray | None = None
    exposure: FloatArray | None = None

    def counts(self) -> FloatArray:
        """Return the weights, spelled out."""
        return np.ones(len(self.values)) if self.weights is None else self.weights

    def take(self, rows: IntArray | slice) -> "Sample":
        """Return some of the rows."""
        weights, exposure = (
            None if each is None else each[rows] for each in (self.weights, self.exposure)
        )
        return Sample(self.values[rows], weights, exposure)

    def join(self, other: "Sample") -> "Sample":
        """Return these rows and the ``other`` ones."""
        exposures = [part.exposure for part in (self, other) if part.exposure is not None]
        return Sample(
            np.vstack([self.values, other.values]),
            np.append(self.counts(), other.counts()),
            np.concatenate(exposures) if exposures else None,
        )

    def scaled(self, by_weight: float, by_exposure: float) -> "Sample":
        """Return the rows with their weights and their exposure multiplied."""
        weights = self.weights if by_weight == 1 else self.counts() * by_weight
        exposure = None if self.exposure is None else self.exposure * by_exposure
        return Sample(self.values, weights, exposure)

    def evened(self) -> "Sample":
        """Return rows of equal weight that stand for these."""
        if self.weights is None:
            return self
        # Small counts give the very rows that they count.
        counted = round(min(self.weights.sum(), _COUNTED_ROWS))
        if counted <= len(self.weights) and np.ptp(self.weights) == 0:
            return self._replace(weights=None)
        rows = evenly(self.weights, max(len(self.weights), _EVEN_ROWS, counted))
        return self.take(rows)._replace(weights=None)

    def unweighted(self) -> FloatArray:
        """Return the values of `evened`."""
        return self.evened().values

    def means(self) -> FloatArray:
        """Return the columns' means for one unit of exposure."""
        counts = self.counts()
        return (
            counts
            @ self.values
            / (counts.sum() if self.exposure is None else counts @ self.exposure)
        )

    def levelled(self) -> FloatArray:
        """Return the values as they might have been at an exposure of 1."""
        if self.exposure is None:
            return self.values
        return levelled(self.values, self.exposure[:, None], self.means())


def evenly(weights: FloatArray, size: int | None = None) -> IntArray:
    """Return ``size`` positions, each as often as its weight asks, to within one."""
    size = size or max(len(weights), _EVEN_ROWS)
    running = weights.cumsum()
    return running.searchsorted((np.arange(size) + 0.5) / size * running[-1])
