"""A vector seen from a weighted total of its columns: allocation and scenarios."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from gammaconv._laws.envelopes import by_size
from gammaconv._numerics import tail_sampler
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.grid.rare import on_grid
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray


class Portfolio:
    """The vector ``X``, and its total ``<weights, X>``, which is ``loc + Y``.

    ``total`` evaluates ``Y``, and every ``y`` below is a value of ``Y``. The results are those of
    ``X`` itself: unweighted, and with its own ``loc``. What the vector can give is in `Factors`.
    """

    def __init__(self, vector: Any, weights: FloatArray) -> None:
        self.vector = vector
        self.weights = weights
        self.projection = vector.project(weights)
        self.total: Evaluator = self.projection._evaluator
        self.loc = float(self.projection._loc[0])
        #: The part of ``loc`` that is not from the vector's: a total may be surer than its columns.
        self.offset = self.loc - float(vector._loc @ weights)
        if abs(self.offset) < 1e-14 * np.abs(vector._loc) @ np.abs(weights):
            self.offset = 0.0

    @property
    def has_hedges(self) -> bool:
        """Whether some weight is negative."""
        return bool(self.weights.min() < 0)

    def mean_at(self, y: float) -> FloatArray:
        """Return ``E[X | Y = y]``, for a ``y`` in the support, its lower end included."""
        if y == -np.inf:
            raise ValueError("the VaR at p=0 is -inf, which has no shares; raise p")
        return self.vector._loc + self._means_given(y, exceeds=False)

    def mean_above(self, y: float) -> FloatArray:
        """Return ``E[X | Y > y]``, for a ``y`` that can be exceeded, and may be ``-inf``."""
        return self.vector._loc + self._means_given(y, exceeds=True)

    def _means_given(self, y: float, exceeds: bool) -> FloatArray:
        if (known := self.vector._means_given(self, y, exceeds)) is not None:
            return known
        means = self.vector._means()
        means = np.where((means < np.inf) | (self.weights != 0), means, 0.0)
        if exceeds and y < self.total.support[0]:
            return means
        if y <= 0 and not (self.offset or self.total.support[0]):
            # The total is 0 only if every column of it is.
            return (
                means / self.total.probability(np.array([y]), True) if exceeds else 0 * self.weights
            )
        if self._line is None:
            return self._by_factors(y, exceeds)
        gradients = partial(self.vector._gradients, self.weights)
        return self._line.factor_means(y, int(exceeds), gradients, means)

    @cached_property
    def _line(self) -> LineInversion | None:
        cgf = None if self.offset else self.projection._scalar_cgf()
        return cgf and LineInversion(cgf)

    @cached_property
    def _factors(self) -> list[tuple[FloatArray, Evaluator, float]]:
        """The means of each factor, and its biased total as a law and a shift."""
        if self.projection._is_signed() or self.total.mean == np.inf:
            raise ValueError(
                "cannot allocate this total, since a part of it has no lower bound or no mean; "
                "average the rows of tail_scenarios instead"
            )
        factors = (
            factor for factor in self.vector._factors(self.weights) if factor.means @ self.weights
        )
        return [(means, on_grid(payments), shift) for means, payments, shift in factors]

    def _by_factors(self, y: float, exceeds: bool) -> FloatArray:
        """Weigh the factors by the chance, or the density, of the event for their biased totals."""
        at = np.array([y])
        is_mass = not exceeds and self.total.log_mass(at)[0] > -np.inf

        def log_chance(law: Evaluator, x: FloatArray) -> float:
            if exceeds:
                return special.log_expit(-law.log_odds(x))[0]
            return (law.log_mass(x) if is_mass else law.logpdf(x))[0]

        factors = (
            tracked(self._factors, "Allocating") if len(self._factors) > 100 else self._factors
        )
        logs = np.array(
            [log_chance(law, law.less_loc(at, shift - self.offset)) for _, law, shift in factors]
        )
        means = np.exp(logs - logs.max()) @ np.array(
            [of_factor for of_factor, _, _ in self._factors]
        )
        whole = y + self.offset
        if exceeds:
            log_sf = log_chance(self.total, at)
            whole += self.total.stop_loss(at, log_sf)[0]
            error = abs(np.exp(logs.max() - log_sf) * means @ self.weights / whole - 1)
            accuracy = max(law.accuracy for _, law, _ in self._factors)
            if not error < 10 * accuracy:
                warn(f"the shares may have a relative error of {error:.0e}", AccuracyWarning, error)
        elif not np.isfinite(means).all():
            raise ValueError(
                "cannot allocate this VaR, which is one of very many separate values of the total; "
                'use measure="tvar"'
            )
        return means * (whole / (means @ self.weights))

    def envelope(self, y: float) -> list[EnvelopeTerm]:
        """Return an envelope for the vector less its ``loc``, given ``Y > y``."""
        if y >= self.total.support[0]:
            if (known := self.vector._envelope(self, y)) is not None:
                return known
            if self._line and (
                tilted := by_size.envelope(self.vector, self.weights, self._line.cgf, y)
            ):
                return tilted
        # Plain rejection serves any law, but its work grows as one over the probability.
        used = self.weights != 0
        threshold = y + self.offset
        threshold += 1e-13 * abs(threshold)  # a total at a point mass must not pass by rounding

        def draw(count: int, rng: np.random.Generator) -> FloatArray:
            draws = self.vector._sample(count, rng)
            return draws[draws[:, used] @ self.weights[used] > threshold]

        return [EnvelopeTerm(0.0, draw)]

    def draw_above(
        self, y: float, probability: float, size: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return ``size`` rows of ``X`` given ``Y > y``, an event of this probability."""
        rows = tail_sampler.draw_above(
            self.envelope(y), probability, size, self.vector._width(), rng
        )
        rows += self.vector._loc
        return rows
