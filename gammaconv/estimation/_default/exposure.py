"""Rows of unequal exposure.

A row of exposure ``e`` has its shapes, and so its Laplace exponent ``psi``, multiplied by ``e``.
The rows together then show ``g(psi) = -log mean exp(-e psi)``, and inverting ``g`` gives ``psi``.
"""

import numpy as np

from gammaconv._support.types import FloatArray

# Exposures relative to the typical one are counted in bins of this width in their logarithm.
_WIDTH, _BINS = 0.02, 2000
# Where g is tabulated: a cubic spline through these is right to ten digits.
_LOGS = np.linspace(-40, 25, 2600)


def count_exposure(exposure: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weight and the weighted exposure in each bin, shape (2, bins)."""
    bins = np.clip(np.log(exposure) / _WIDTH + _BINS / 2, 0, _BINS - 1).astype(int)
    return np.array([np.bincount(bins, terms, _BINS) for terms in (weights, weights * exposure)])


class PerUnit:
    """The map from an exponent of the rows together to that of one unit of exposure."""

    def __init__(self, bins: FloatArray) -> None:
        from scipy import interpolate  # a tenth of a second, which most fits need not wait for

        weights, sums = bins[:, bins[0] > 0]
        exposure, exponents = sums / weights, np.exp(_LOGS)
        # With the least exposure taken out, the mean neither underflows nor loses small exponents.
        terms = np.expm1(np.outer(exponents, exposure[0] - exposure)) @ weights / weights.sum()
        self.spline = interpolate.CubicSpline(
            np.log(exponents * exposure[0] - np.log1p(terms)), _LOGS
        )

    def __call__(self, mixed: FloatArray) -> FloatArray:
        return np.exp(self.spline(np.log(mixed)))

    def slope(self, mixed: FloatArray) -> FloatArray:
        """Return the derivative of the map."""
        return self.spline(np.log(mixed), 1) * self(mixed) / mixed
