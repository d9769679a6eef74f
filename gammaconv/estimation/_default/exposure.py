"""The transform of rows of unequal exposure, each compared with what its own exposure leads to.

A row of exposure ``e`` has the Laplace exponent ``e * psi``, so ``exp(e * psi(t) - t * x)`` has the
mean 1 in every row. Solving that for ``psi`` keeps the spread of the exposures out of the law's.
That term's variance is ``exp(e * v) - 1``, where ``v = 2 psi(t) - psi(2 t)``, so a row gets the
weight ``exp(-e * v)``: large exposures show the first cumulants, and small ones the rest.
"""

from typing import NamedTuple

import numpy as np

from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray

# Steps of Newton's method for the exponents. The sums over all rows are one more.
_STEPS = 4
# The e * v at which a row's weight in the products of probes has fallen by the factor exp(-1).
_MOST_GROWTH = 4.0
# Exponents of one unit of exposure, at which those of the rows together are tabulated.
_EXPONENTS = np.sinh(np.arange(-140, 161) / 20) / 100


class Centres(NamedTuple):
    """A first estimate of ``psi`` at some rates, and a bound on ``v`` there."""

    exponents: FloatArray
    variances: FloatArray

    @classmethod
    def of(cls, rates: FloatArray, projections: FloatArray, exposure: FloatArray) -> "Centres":
        """Estimate them for ``rates`` (n_rays, order) from ``projections`` (n_rays, rows)."""
        # No exponent exceeds the rate times the mean, and Newton's steps descend safely from there.
        highest = rates * (projections.sum(axis=1) / exposure.sum())[:, None]
        exponents = highest.copy()
        for rays in blocks(len(rates), rates.shape[1] * len(exposure)):
            products = rates[rays, :, None] * projections[rays, None]
            # The least ratio to the exposure gives a second bound, for the highest rates.
            bounds = ((products + np.log(len(exposure))) / exposure).min(axis=2)
            found = np.minimum(exponents[rays], bounds)
            for _ in range(_STEPS):
                variances = _variances(found, highest[rays])
                weights = row_weights(variances, exposure - exposure.min())
                terms = weights * np.exp(np.minimum(found[:, :, None] * exposure - products, 50))
                total = terms.sum(axis=2) + 1e-300
                step = np.log(total / weights.sum(axis=2)) * total / (terms @ exposure + 1e-300)
                found = np.clip(found - step, found / 10, highest[rays])
            exponents[rays] = found
        return cls(exponents, _variances(exponents, highest))


def row_weights(variances: FloatArray, excess: FloatArray) -> FloatArray:
    """Return ``exp(-v * e)``, with the rows last, for exposures in ``excess`` of the least one."""
    # Any weights give a true estimate, so they need few digits, and none need be tiny.
    exponents = np.multiply.outer(-variances.astype(np.float32), excess.clip(0).astype(np.float32))
    return np.exp(np.maximum(exponents, -80, out=exponents), out=exponents).astype(float)


def _variances(exponents: FloatArray, highest: FloatArray) -> FloatArray:
    """Return a bound on ``v`` that is tight at the lowest and the highest rates."""
    return np.minimum(exponents, 2 * (highest - exponents))


class Exposure(NamedTuple):
    """What the sums over rows need to allow for their exposure."""

    means: FloatArray  # (dim,): of the columns, in the data's units
    rays: Centres
    probes: Centres
    sample: FloatArray  # ascending exposures that stand for all

    def pair_weights(self, exposure: FloatArray) -> FloatArray:
        """Return the rows' weights in the products of probes, where no few rows may rule."""
        # A product's mean grows as exp(e * v), through ever rarer rows, so its weight falls faster.
        growth = self.probes.variances.max() * (exposure - self.sample[0]).clip(0)
        return np.exp(-(np.minimum(growth / _MOST_GROWTH, 20) ** 2)) / (1 + exposure)

    def pair_worth(self) -> float:
        """Return what a row is worth to a correlation, beside one of equal exposure."""
        parts = self.pair_weights(self.sample) * self.sample
        return float(parts.mean() ** 2 / np.square(parts).mean())

    def per_unit(self, mixed: FloatArray) -> FloatArray:
        """Return ``c`` from the weighted ``log mean exp(e * c)`` of the rows together."""
        exposures, counts = np.unique(self.sample, return_counts=True)
        weights = counts * self.pair_weights(exposures)
        terms = np.exp(np.minimum(np.outer(_EXPONENTS, exposures), 100))
        return np.interp(mixed, np.log(terms @ weights / weights.sum()), _EXPONENTS)
