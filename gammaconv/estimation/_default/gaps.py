"""The gaps between a model's cdf and the pilot's along a ray, and how to steer a fit by them.

Matching a transform spreads the error evenly only if the law can match it. Where it cannot, the
cdf's error piles up on one side. To first order that error is linear in the ray's residuals, so a
penalty on its largest values is just another target and weighting for the ray.
"""

from typing import Any

import numpy as np

from gammaconv._numerics.atoms import discretise
from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.sketch import Sketch
from gammaconv.levy import LevyConvolution
from gammaconv.risk import stop_loss
from gammaconv.univariate import GammaConvolution

# An exact cdf is costly: up to this many columns all get one, and of more, only the worst few.
ALL_CHECKED, WORST_CHECKED = 80, 20
# A cdf's cost is in proportion to the atoms, and condensing leaves a hundred or two.
_MANY_ATOMS = 300
# The model's cdf is interpolated between this many of the sample's quantiles.
_KNOTS = 65
# The penalty is this times the mean sixth power of the gaps in units of 1 / sqrt(rows): next to
# nothing for sampling noise, whose gaps stay below 1, and dominant beyond it.
_STRENGTH = 30.0
# Larger gaps than this, in those units, cannot be mended and must not crowd out the other rays.
_HOPELESS = 2.0
# The total's VaR and TVaR are steered too, at this level and to about this relative error, ...
TAIL_LEVEL, _TAIL_GAP = 0.99, 0.04
# ... if the sample has this many rows: with fewer, its own figures mean too little.
TAIL_ROWS = 200


def condensed(law: Any) -> Any:
    """Return a scalar law, or if it has many atoms, one with fewer and nearly the same cdf."""
    if law.n_atoms < _MANY_ATOMS:
        return law
    used = law.measure._active()
    atoms = discretise.condense(discretise.Atoms(used.shapes, used.scales[:, 0]))
    return LevyConvolution(law.base, *atoms, law.loc)


def cdf_gaps(law: LevyConvolution | GammaConvolution, sample: FloatArray) -> FloatArray:
    """Return the law's cdf less that of a sorted sample, at each of its values."""
    knots = sample[np.linspace(0, len(sample) - 1, _KNOTS).astype(int)]
    knots = np.union1d(knots, sample[sample > 0][:1])
    # A tiny shape underflows to exact zeros, so zero stands for everything below the least float.
    knots, points = np.maximum(knots, 1e-305), np.maximum(sample, 1e-305)
    model = np.interp(np.log(points), np.log(knots), law.cdf(knots))
    ranks = np.where(sample > 0, np.arange(len(sample)) + 0.5, np.count_nonzero(sample == 0))
    return model - ranks / len(sample)


def sample_tail(sample: FloatArray) -> tuple[float, float]:
    """Return a sample's VaR, and the mean of as many largest values as reach it without ties."""
    count = 1 + int((len(sample) - 1) * (1 - TAIL_LEVEL) + 1e-9)
    return float(np.quantile(sample, TAIL_LEVEL)), float(np.sort(sample)[-count:].mean())


class Steering:
    """One ray's target and whitening, revised each time that a model is compared with the pilot."""

    def __init__(self, sketch: Sketch, ray: int, sample: FloatArray) -> None:
        self.target, self.whitening = sketch.targets[ray], sketch.whitening[ray]
        self.sample = sample = np.sort(sample)
        terms = np.exp(np.multiply.outer(sample[0] - sample, sketch.plan.rates[ray]))
        # The mean of a statistic responds to each residual by its regression on that residual.
        influences = 1 - terms / terms.mean(axis=0)
        self.scores = influences @ self.whitening.T / len(sample) / sketch.n_rows
        self.weights, self.largest_gap = np.zeros(len(sample)), 0.0  # in units of 1 / sqrt(rows)
        # A pilot that is not the whole sample knows less of the tail than the sketch does.
        is_total = ray == len(sketch.targets) - 1
        self.has_tail = is_total and TAIL_ROWS <= len(sample) == sketch.n_rows

    def revise(self, law: LevyConvolution, exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the new target and whitening, given the model's law and exponents on the ray."""
        gaps = cdf_gaps(law, self.sample)
        standard = np.where(self.sample > 0, np.abs(gaps), 0) * len(gaps) ** 0.5
        self.largest_gap = float(standard.max())
        standard /= max(1, self.largest_gap / _HOPELESS)
        # Weights add up over the rounds, so that a gap once closed does not open again.
        self.weights += _STRENGTH * standard**4
        responses, weights = self.scores.cumsum(axis=0), self.weights
        if self.has_tail and law.mean() < np.inf:
            tail_gaps, tail_responses = self._tail(law)
            gaps, responses = np.append(gaps, tail_gaps), np.vstack([responses, tail_responses])
            weights = np.append(weights, np.full(len(tail_gaps), _TAIL_GAP**-2))

        residuals, weighted = self.whitening @ (exponents - self.target), responses.T * weights
        hessian = np.eye(len(residuals)) + weighted @ responses
        centre = np.linalg.solve(hessian, weighted @ (responses @ residuals - gaps))
        return (
            self.target + np.linalg.solve(self.whitening, centre),
            np.linalg.cholesky(hessian).T @ self.whitening,
        )

    def _tail(self, law: LevyConvolution) -> tuple[FloatArray, FloatArray]:
        """Return the relative gaps in VaR and TVaR, and their responses to the residuals."""
        share, (quantile, tail_mean) = 1 - TAIL_LEVEL, sample_tail(self.sample)
        if not 0 < quantile < tail_mean:
            return np.empty(0), self.scores[:0]
        model = law.ppf(TAIL_LEVEL)
        model = np.array([model, model + stop_loss(law, model) / share])
        # In a Pareto tail, log VaR moves by 1 - VaR / TVaR times the move in log sf.
        statistics = [
            (self.sample > quantile) * (1 - model[0] / model[1]),
            np.maximum(self.sample - quantile, 0) / tail_mean,
        ]
        return np.clip(model / [quantile, tail_mean] - 1, -1, 1), statistics @ self.scores / share
