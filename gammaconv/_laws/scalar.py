"""The distribution functions of a one-dimensional law, with scipy's conventions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws.convolution import Convolution
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import PositiveLaw, elementwise, probability
from gammaconv._numerics.inversion.levy_sum import LevySum
from gammaconv._support import checks
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma


class ScalarMethods(Convolution):
    """Arguments broadcast, a scalar gives ``np.float64``, and nan propagates."""

    @cached_property
    def _law(self) -> PositiveLaw:
        """The law of ``Y - loc``."""
        if self._measure.dim > 1:
            raise ValueError(
                f"this needs a one-dimensional law, and there are {self._measure.dim} columns; "
                "take sum(), project(weights) or marginal(column) first"
            )
        scales = self._measure._dense_scales()[:, 0]
        with np.errstate(all="ignore"):
            if type(self._base) is Gamma:
                return GammaSum(self.shapes, scales)
            return LevySum(self._base, self.shapes, scales)

    def _evaluate(self, function: Callable[[FloatArray], FloatArray], x: ArrayLike) -> Any:
        """Apply a function of ``x - loc``."""
        loc = self._loc[0]
        return elementwise(lambda x: function(x - loc if loc else x), checks.numeric(x, "x"))

    def _quantile(self, q: ArrayLike, upper: bool) -> Any:
        law, loc = self._law, self._loc[0]
        return elementwise(lambda q: loc + law.quantile(q, upper), checks.numeric(q, "q"))

    def cdf(self, x: ArrayLike) -> Any:
        """Return ``P(Y <= x)``."""
        return self._evaluate(lambda x: probability(self._law.log_odds(x)), x)

    def sf(self, x: ArrayLike) -> Any:
        """Return ``P(Y > x)``, with relative accuracy in the far tail."""
        return self._evaluate(lambda x: probability(-self._law.log_odds(x)), x)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least ``x`` with ``cdf(x) >= q``; nan outside [0, 1]."""
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """Return the least ``x`` with ``sf(x) <= q``; nan outside [0, 1]."""
        return self._quantile(q, upper=True)

    def median(self) -> Any:
        """Return ``ppf(0.5)``."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Any, Any]:
        """Return the ends of the interval that has equal tails and this probability."""
        confidence = checks.real_array(confidence, "confidence")
        if ((confidence < 0) | (confidence > 1)).any():
            raise ValueError(f"confidence must lie between 0 and 1; found {confidence}")
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[Any, Any]:
        """Return ``(loc, inf)``, or ``(loc, loc)`` if every atom is null."""
        return self.ppf(0.0), self.ppf(1.0)
