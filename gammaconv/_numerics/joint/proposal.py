"""A law close to a Gamma whose cdf and quantiles have closed forms, so it is cheap to truncate."""

import numpy as np
from scipy import special

from gammaconv._support.types import FloatArray

# Beyond these shapes the exponent stays and the power grows: the spread is then 1.2 of the Gamma's.
_LARGEST_EXPONENT = 16.0
_POWER_FROM = 11.0


class Proposal:
    """The law with cdf ``(1 - exp(-(g / unit)**power))**exponent``, like a scaled Gamma."""

    def __init__(self, shape: float, scale: float) -> None:
        self.exponent = min(shape, _LARGEST_EXPONENT)
        self.power = max(1.0, np.sqrt(shape / _POWER_FROM))
        mean = (special.digamma(1 + self.exponent) + np.euler_gamma) ** (1 / self.power)
        self.log_unit = np.log(scale) + (np.log(shape / mean) if shape > 1 else 0.0)

    def log_cdf(self, log_g: FloatArray) -> FloatArray:
        log_t = self.power * (log_g - self.log_unit)
        return self.exponent * np.where(log_t < -40, log_t, _log1mexp(-np.exp(log_t)))

    def quantile(self, log_p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``log g``, and the log density of ``log g`` there."""
        log_base = log_p / self.exponent
        t = -_log1mexp(log_base)
        log_t = np.where(log_base < -40, log_base, np.log(t))
        log_density = np.log(self.exponent * self.power) + log_p + (log_t - log_base) - t
        return self.log_unit + log_t / self.power, log_density


def favour_large(u: FloatArray, shape: float, n_atoms: int) -> tuple[FloatArray, FloatArray]:
    """Map uniforms to upper-tail probabilities, and return the map's log slope too.

    An atom of tiny shape is seldom felt; the map has it felt in a fair share of the draws.
    """
    share = 0.5 / (1 + n_atoms)
    if shape >= share:
        return u, np.zeros(len(u))
    floor = shape / share
    cube = (u / share) ** 3
    rise = cube / (1 + cube)
    total = 1 - (1 - floor) / (1 + share**-3)
    slope = (floor + (1 - floor) * rise * (4 - 3 * rise)) / total
    return u * (floor + (1 - floor) * rise) / total, np.log(slope)


def log_gamma_density(shape: float, log_g: FloatArray) -> FloatArray:
    """Return the log density of ``log G`` for a standard Gamma ``G``."""
    return shape * log_g - np.exp(log_g) - special.gammaln(shape)


def _log1mexp(x: FloatArray) -> FloatArray:
    return np.where(x > -1, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
