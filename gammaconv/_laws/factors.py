"""What allocation, scenarios and conditioning ask of a law ``loc + Z``.

Throughout, the *total* is ``<weights, Z>``. Every method has a default, so a law writes only those
that it can do better. `Portfolio` chooses among them.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np

from gammaconv._laws import routes
from gammaconv._laws.law import Law
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.grid.payment import SizeBiased
from gammaconv._numerics.grid.rare import Payments
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._support.types import ComplexArray, FloatArray


class Factor(NamedTuple):
    """A part ``F >= 0`` of a vector: ``E[F; total in A] = means * P(biased total in A)``.

    The biased total, which has the law of the total under the weights ``F``, is ``shift`` plus
    independent sums of ``payments``.
    """

    means: FloatArray
    payments: list[Payments]
    shift: float = 0.0

    def beside(self, others: list[Payments], times: float = 1.0, shift: float = 0.0) -> Factor:
        """Return so many times the factor, in a total that has other payments and a shift too."""
        return Factor(times * self.means, self.payments + others, self.shift + shift)


class Factors(Law):
    """The declared hooks. Their defaults serve a law whose columns are all in proportion."""

    def _project(self, weights: FloatArray) -> Any:
        """Return the scalar law of ``<weights, X>``, ``loc`` included, for weights >= 0."""
        return self if weights[0] == 1 else self._scaled(weights)

    def _means(self) -> FloatArray:
        """Return the means of ``Z``, shape ``(dim,)``."""
        return np.atleast_1d(self._moved(0.0).mean())

    def _means_given(self, portfolio: Any, y: float, exceeds: bool) -> FloatArray | None:
        """Return ``E[Z]`` given that the portfolio's total equals or exceeds ``y``, if known."""
        return None

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> FloatArray:
        """Return the real part of ``sum_k c[k] K'(t[k] * weights)``, for the cgf ``K`` of ``Z``.

        It is asked only if the total has a cgf in closed form.
        """
        total = self._project(weights)._scalar_cgf()
        slopes = total.slope(t, 1.0) / total.mean if total.scale else 1.0
        return self._means() * (c * slopes).sum().real

    def _factors(self, weights: FloatArray) -> list[Factor]:
        """Return factors that add up to ``Z``. It is asked only if nothing above serves."""
        total = self._moved(0.0)._project(weights)
        payment, log_share = total._payment
        if log_share == -np.inf:
            return [Factor(self._means(), [])]
        return [Factor(self._means(), [Payments(ONE, SizeBiased(payment), 0.0)])]

    def _envelope(self, portfolio: Any, y: float) -> list[EnvelopeTerm] | None:
        """Return an envelope for ``Z`` given that the portfolio's total exceeds ``y``, if known."""
        return None

    def _tilted(self, theta: FloatArray) -> Self | None:
        """Return the law under the weights ``exp(<theta, X>)``, if it is known.

        A law that gives it also writes the next two methods.
        """
        return None

    def _with_large_part(self, weights: FloatArray, cut: float) -> Self:
        """Add a last column: the part of the total from scales of ``cut`` or more."""
        raise NotImplementedError

    def _sample_biased(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return draws of ``Z`` weighted by its last column."""
        raise NotImplementedError


def factors_with_loc(law: Factors, weights: FloatArray) -> list[Factor]:
    """Return factors that add up to the whole law, whose ``loc`` is in its total too."""
    shift = float(law._loc @ weights)
    factors = [factor._replace(shift=factor.shift + shift) for factor in law._factors(weights)]
    if law._loc.any():
        total = law._project(weights)
        factors.append(Factor(law._loc, routes.payments(total), float(total._loc[0])))
    return factors
