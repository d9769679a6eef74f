"""How heavy a tail is: the generalised Pareto law of the excess over a high threshold.

Its sf is ``(1 + xi * y / sigma)**(-1 / xi)``: exponential at ``xi = 0``, and a power law of index
``1 / xi`` above. A sample fixes ``xi`` poorly, and a far quantile is very sensitive to it, so the
estimate is a posterior mean. Given ``theta = xi / sigma``, the likeliest ``xi`` has a closed form,
which leaves a grid in ``theta`` alone (Zhang and Stephens, Technometrics, 2009).
"""

from typing import NamedTuple

import numpy as np

from gammaconv._support.types import BoolArray, FloatArray

# Before the data, a tail is as likely exponential as not. If it is not, xi is about normal with
# this mean and deviation: nine tenths of that lies between the indices 1.2 and 10.
_HEAVY_XI = 0.45
_HEAVY_SPREAD = 0.25
# Where a tail starts is a matter of judgement, to within this factor on its number of rows.
_BREADTHS = 3.0
# So are the odds that two tails stay together, to within this factor.
_ODDS = 20.0
# At 1 a tail has no mean, and every TVaR would say only where the extrapolation ends.
MOST_XI = 0.9
# Values of theta times the median excess, which is 2**xi - 1.
_GRID = np.sinh(np.linspace(0.01, 4.0, 48)) / 2


class Pareto(NamedTuple):
    """Several tails; ``xi`` is 0 where the data shows no heavy one."""

    xi: FloatArray
    sigma: FloatArray

    @property
    def is_heavy(self) -> BoolArray:
        return self.xi > 0

    def excess(self, depths: FloatArray) -> FloatArray:
        """Return the excess at which the sf is ``exp(-depth)``, one row a tail."""
        xi = np.maximum(self.xi, 1e-9)[:, None]
        return self.sigma[:, None] * np.expm1(xi * depths) / xi

    def beyond(self, excess: FloatArray) -> "Pareto":
        """Return the laws of what lies above a further ``excess``."""
        return Pareto(self.xi, self.sigma + self.xi * excess)


class Belief(NamedTuple):
    """What a fit takes for granted about tails, before it sees them."""

    heavy_xi: float = _HEAVY_XI
    breadth: float = 1.0
    lasting: float = 1.0  # the odds that the dependence of two tails lasts

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Belief":
        """Return one that would do as well. New weights on the rows cannot show this doubt."""
        breadth, lasting = np.array([_BREADTHS, _ODDS]) ** rng.uniform(-1, 1, 2)
        return cls(rng.normal(_HEAVY_XI, _HEAVY_SPREAD), breadth, lasting)

    def share(self, n_rows: FloatArray | float) -> FloatArray:
        """Return the share of so many positive values that counts as their tail.

        More values would lower the noise and raise the bias; the root keeps the two in balance.
        """
        return np.minimum(self.breadth * 5.5 / np.sqrt(np.maximum(n_rows, 1)), 1 / 3)


USUAL = Belief()


def fit_pareto(
    excess: FloatArray, weights: FloatArray, exact: FloatArray, median: FloatArray, belief: Belief
) -> tuple[Pareto, FloatArray]:
    """Fit one law to each row of ``excess``, whose ``median`` is known roughly.

    ``exact`` is the part of the ``weights`` that was not cut short by a limit. Also return the
    log likelihood of a heavy tail, averaged over its prior.
    """
    relative = excess / median[:, None]
    count = exact.sum(axis=1) + 1e-9
    mean = np.vecdot(relative, weights) / count + 1e-9
    xi, gains = np.empty((2, len(_GRID), len(excess)))  # gains in log likelihood over xi = 0
    for k, theta in enumerate(_GRID):
        logs = np.log1p(theta * relative)
        xi[k] = np.vecdot(logs, weights) / count + 1e-9 * theta
        gains[k] = count * np.log(theta * mean / xi[k]) - np.vecdot(logs, exact)
    prior = np.exp(-(((xi - belief.heavy_xi) / _HEAVY_SPREAD) ** 2) / 2) / (
        _HEAVY_SPREAD * np.sqrt(2 * np.pi)
    )
    logs = gains + np.log(prior * np.gradient(xi, axis=0) + 1e-300)
    top = np.maximum(logs.max(axis=0), 0)
    heavy = np.exp(logs - top)
    light = np.exp(-top)
    estimate = np.minimum((heavy * xi).sum(axis=0) / (heavy.sum(axis=0) + light), MOST_XI)
    estimate[heavy.sum(axis=0) < light] = 0
    # The scale that goes with it: xi / theta falls smoothly from the mean as xi rises.
    scales = np.vstack([mean, xi / _GRID[:, None]]).T
    sigma = [
        np.interp(x, np.append(0, xs), s) for x, xs, s in zip(estimate, xi.T, scales, strict=True)
    ]
    evidence = top + np.log(heavy.sum(axis=0) + 1e-300) - count * (1 + np.log(mean * median))
    return Pareto(estimate, median * sigma), evidence
