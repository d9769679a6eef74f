"""Exact draws of any independent parts >= 0, given their sum.

One part is the largest. The others are drawn as they are, and the draw is kept by the density of
that one at what they leave, which is at least an equal share of the sum.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._support.types import FloatArray

# A density's peak is sought at even steps of log x and of these log-odds, and given this margin.
_STEPS = 64
_LOG_ODDS = np.linspace(-6, 6, 49)
_LOG_MARGIN = 0.1
# Below this share of proposals kept, a thousand draws take minutes.
_LEAST_KEPT = 1e-5


class Summand(NamedTuple):
    """A law with no point mass above 0, and a function that draws from it."""

    law: Evaluator
    sample: Callable[[int, np.random.Generator], FloatArray]


class PartsGivenSum:
    """The parts given that they add up to ``total > 0``, where their sum has this density."""

    def __init__(self, parts: Sequence[Summand], total: float, log_density: float) -> None:
        self.parts = parts
        self.total = total
        self.log_peaks = np.array([self._log_peak(part.law) for part in parts])
        self.kept = float(np.exp(log_density - special.logsumexp(self.log_peaks)))
        if not self.kept > _LEAST_KEPT:
            raise ValueError(
                f"value is too rare for draws from this kind of law: only {self.kept:.0e} of the "
                "proposals would be kept. Its mean() is exact; Gamma atoms have no such limit"
            )

    def _log_peak(self, law: Evaluator) -> float:
        least = self.total / len(self.parts)
        typical = law.at_log_odds(_LOG_ODDS).clip(least, self.total)
        points = np.union1d(np.geomspace(least, self.total, _STEPS), typical)
        return float(law.logpdf(points).max()) + _LOG_MARGIN

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the parts, shape ``(count, n_parts)``."""
        return draw_by_rejection(lambda n: self._kept(n, rng), self.kept, count, len(self.parts))

    def _kept(self, count: int, rng: np.random.Generator) -> FloatArray:
        draws = np.column_stack([part.sample(count, rng).reshape(count) for part in self.parts])
        largest = rng.choice(len(self.parts), count, p=special.softmax(self.log_peaks))
        draws[np.arange(count), largest] = 0
        rooms = self.total - draws.sum(axis=1)
        fits = rooms >= draws.max(axis=1)
        draws = draws[fits]
        largest = largest[fits]
        rooms = rooms[fits]
        draws[np.arange(len(draws)), largest] = rooms
        logs = -self.log_peaks[largest]
        for at in np.unique(largest):
            logs[largest == at] += self.parts[at].law.logpdf(rooms[largest == at])
        return draws[np.log(rng.random(len(draws))) < logs]
