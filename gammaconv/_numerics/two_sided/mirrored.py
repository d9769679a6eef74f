"""The functions of the negative of a law with a density, and maybe a mass at its lower end."""

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import Evaluator
from gammaconv._support.types import FloatArray

# A stop-loss integrates the sf until it has fallen by this logarithm.
_NEGLIGIBLE = 100.0


class Mirrored(Evaluator):
    """The law of ``-Y``."""

    def __init__(self, law: Evaluator) -> None:
        self.law = law
        self.mean = -law.mean
        self.accuracy = law.accuracy
        self.tolerance = law.tolerance
        self.support = (-law.support[1], -law.support[0])

    def log_odds(self, x: FloatArray) -> FloatArray:
        return np.where(x >= self.support[1], np.inf, -self.law.log_odds(-x))

    def solve(self, log_odds: FloatArray) -> FloatArray:
        return 0.0 - self.law.solve(-log_odds)

    def logpdf(self, x: FloatArray) -> FloatArray:
        return self.law.logpdf(-x)

    def without_remote(self, x: FloatArray) -> FloatArray:
        return -self.law.without_remote(-x)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        positions, log_masses = self.law.point_masses()
        return 0.0 - positions, log_masses

    def density_range(self) -> tuple[float, float] | None:
        return self.law.density_range()

    def kinks(self) -> FloatArray:
        return -self.law.kinks()[::-1]

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        # E (-Y - x)+ = E (Y + x)+ - mean - x, unless that cancels.
        whole = self.law.stop_loss(-x)
        log_unit = np.broadcast_to(log_unit, x.shape)
        result = np.where(x == np.inf, 0.0, whole + self.mean - x)
        far = ~(result > 0.01 * whole) & np.isfinite(x)
        result /= np.exp(log_unit)
        if far.any():
            ends = self.at_log_odds(_NEGLIGIBLE - special.log_expit(-self.log_odds(x[far])))
            result[far] = self.integrate_sf(x[far], np.maximum(ends - x[far], 0), log_unit[far])
        return result
