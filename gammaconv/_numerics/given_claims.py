"""Exact draws of Poisson numbers of Gamma claims, given their weighted sum.

Given the numbers of claims, the plain sum of all of them is a Gamma variable that is independent of
their proportions. So any draw can be stretched to the value asked for, and is then kept in
proportion to that Gamma density. A tilt, which leaves the conditional law as it is, first moves the
mean to the value.
"""

import numpy as np
from scipy import special

from gammaconv._numerics.counts import Counts
from gammaconv._support.special.count_quantiles import poisson_draws
from gammaconv._support.types import FloatArray

# The log-odds of the most claims that a draw may have: no more are met in 1e17 draws.
_RAREST = 40.0


class ClaimsGivenSum:
    """Atoms ``U`` with ``scales @ U == y > 0``, where the sum has this log density at ``y``."""

    def __init__(
        self, rates: FloatArray, shape: float, scales: FloatArray, y: float, log_density: float
    ) -> None:
        from scipy import optimize

        relative = scales / scales.max()

        def growths(log_gap: float) -> FloatArray:
            return 1 / (1 - relative + relative * np.exp(log_gap))

        def log_mean_over_y(log_gap: float) -> float:
            logs = np.log(shape * rates * scales / y) + (shape + 1) * np.log(growths(log_gap))
            return special.logsumexp(logs)

        # The tilt is (1 - gap) / the largest scale.
        log_gap = optimize.brentq(log_mean_over_y, -700, 700)
        self.growths = growths(log_gap)
        self.shape = shape
        self.y = y
        self.rates = rates * self.growths**shape
        self.scales = scales * self.growths

        most = Counts.checked("poisson", self.rates.sum()).quantile(np.array([_RAREST]))[0]
        # r times the density of Gamma(a) at r never exceeds the root of a / 2 pi.
        self.log_bound = np.log(shape * max(most, 1) / (2 * np.pi)) / 2
        log_tilt = -np.expm1(log_gap) * y / scales.max() - (self.rates - rates).sum()
        #: The share of the proposals that are kept.
        self.chance = float(np.exp(np.log(y) + log_density + log_tilt - self.log_bound))

    def propose(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return those of so many proposals that are kept, shape ``(kept, atoms)``."""
        shapes = self.shape * poisson_draws(np.tile(self.rates, (count, 1)), rng)
        atoms = rng.standard_gamma(shapes)
        atoms *= (self.y / (atoms @ self.scales))[:, None]
        sums = atoms.sum(axis=1)
        total_shapes = shapes.sum(axis=1)
        logs = total_shapes * np.log(sums) - sums - special.gammaln(total_shapes)
        return atoms[np.log(rng.random(count)) < logs - self.log_bound] * self.growths
