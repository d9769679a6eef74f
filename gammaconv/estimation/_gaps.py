"""The gaps between a model's cdf and the pilot's along a ray, and how to steer a fit by them.

Matching a transform spreads the error evenly only if the law can match it. Where it cannot, the
cdf's error piles up on one side. To first order that error is linear in the ray's residuals, so a
penalty on its largest values is just another target and weighting for the ray.
"""

from typing import NamedTuple

import numpy as np

from gammaconv._typing import FloatArray
from gammaconv.bases import Base
from gammaconv.levy import LevyConvolution

# The model's cdf is interpolated between this many of the sample's quantiles.
_KNOTS = 65
# The penalty is this times the mean sixth power of the gaps in units of 1 / sqrt(rows): next to
# nothing for sampling noise, whose gaps stay below 1, and dominant beyond it.
_STRENGTH = 30.0
# Larger gaps than this, in those units, cannot be mended and must not crowd out the other rays.
_HOPELESS = 2.0


class Gaps(NamedTuple):
    """A sorted sample, and the model's cdf less the sample's at each of its values."""

    sample: FloatArray
    gaps: FloatArray


def cdf_gaps(base: Base, shapes: FloatArray, scales: FloatArray, sample: FloatArray) -> Gaps:
    """Compare a one-dimensional law with a sample."""
    sample = np.sort(sample)
    knots = np.unique(sample[np.linspace(0, len(sample) - 1, _KNOTS).astype(int)])
    knots = np.union1d(knots, sample[sample > 0][:1])
    # A tiny shape underflows to exact zeros, so zero stands for everything below the least float.
    law = LevyConvolution(base, shapes, scales)
    values = law.cdf(np.maximum(knots, 1e-305))
    # Linear in log x, and between knots far apart no better than the sample: a gap needs evidence.
    model = np.interp(*(np.log(np.maximum(x, 1e-305)) for x in (sample, knots)), values)
    ranks = np.where(sample > 0, np.arange(len(sample)) + 0.5, np.count_nonzero(sample == 0))
    return Gaps(sample, model - ranks / len(sample))


class Steering:
    """One ray's target and whitening, revised each time that its gaps are measured."""

    def __init__(
        self, rates: FloatArray, target: FloatArray, whitening: FloatArray, count: int
    ) -> None:
        self.rates, self.target, self.whitening, self.count = rates, target, whitening, count
        self.weights: FloatArray | float = 0.0

    def revise(self, found: Gaps, exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the new target and whitening, given the model's gaps and exponents."""
        sample, gaps = found
        size = len(sample)
        terms = np.exp(np.multiply.outer(sample[0] - sample, self.rates))
        scores = (1 - terms / terms.mean(axis=0)) @ self.whitening.T
        # The cdf's response to each residual is its regression on that residual.
        response = scores.cumsum(axis=0) / (size * self.count)
        residuals = self.whitening @ (exponents - self.target)

        standard = np.where(sample > 0, np.abs(gaps), 0) * size**0.5
        standard /= max(1, standard.max() / _HOPELESS)
        # Weights add up over the rounds, so that a gap once closed does not open again.
        self.weights = self.weights + _STRENGTH * standard**4
        weighted = response.T * self.weights
        hessian = np.eye(len(residuals)) + weighted @ response
        centre = np.linalg.solve(hessian, weighted @ (response @ residuals - gaps))
        return (
            self.target + np.linalg.solve(self.whitening, centre),
            np.linalg.cholesky(hessian).T @ self.whitening,
        )
