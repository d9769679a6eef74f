"""A vector seen from a weighted total of its columns: what allocation and scenarios need."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._support.types import FloatArray


class Portfolio(ABC):
    """The vector ``X``, and its total ``<weights, X>``, which is ``loc + Y``.

    ``total`` evaluates ``Y``, and every ``y`` below is a value of ``Y``. The results are those of
    ``X`` itself: unweighted, and with its own ``loc``.
    """

    def __init__(self, vector: Any, weights: FloatArray) -> None:
        projection = vector.project(weights)
        self.vector, self.weights = vector, weights
        self.total: Evaluator = projection._evaluator
        self.loc = float(projection._loc[0])

    @abstractmethod
    def mean_at(self, y: float) -> FloatArray:
        """Return ``E[X | Y = y]``, for a ``y`` in the support, its lower end included."""

    @abstractmethod
    def mean_above(self, y: float) -> FloatArray:
        """Return ``E[X | Y > y]``, for a ``y`` that can be exceeded, and may be ``-inf``."""

    def draw_above(
        self, y: float, probability: float, size: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return ``size`` rows of ``X`` given ``Y > y``, an event of this probability.

        Plain rejection serves any law, but its work grows as ``1 / probability``.
        """

        def propose(count: int) -> FloatArray:
            draws = self.vector._sample(count, rng)
            used = self.weights != 0
            return draws[draws[:, used] @ self.weights[used] > y + self.loc - shift]

        shift = self.vector._loc @ self.weights
        width = self.vector._width()
        return self.vector._loc + draw_by_rejection(propose, probability, size, width)
