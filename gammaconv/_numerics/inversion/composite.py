"""The cgfs of sums of independent laws on [0, inf): of a fixed list, or of a random number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.counts import Counts
from gammaconv._numerics.inversion.cgf import Cgf, GivenPositive

# Heights on a line, in multiples of pi, at which to look at a claim's transform.
_HEIGHTS = np.append(0.0, 2 ** np.arange(4, 17, 0.5))
# The logarithm of a ripple in the density that is far below the promised accuracy.
_LOG_NEGLIGIBLE = -26.0


class SumCgf(Cgf):
    """``K = sum_i K_i``."""

    def __init__(self, parts: Sequence[Cgf]) -> None:
        self.parts = [part for part in parts if part.scale] or [parts[0]]
        self.domain = (-np.inf, min(part.domain[1] for part in self.parts))
        self.mean = sum(part.mean for part in self.parts)
        self.scale = max(part.scale for part in self.parts)
        self.log_mass_at_zero = sum(part.log_mass_at_zero for part in self.parts)
        self.width = max(part.width for part in self.parts)
        self.gap = min(part.gap for part in self.parts)

    def value(self, z: Any, x: Any) -> Any:
        return sum(part.value(z, x) for part in self.parts)

    def slope(self, z: Any, x: Any) -> Any:
        return sum(part.slope(z, x) for part in self.parts)

    def split(self, z: Any, x: Any, cut: Any) -> tuple[Any, Any]:
        small, large = np.sum([part.split(z, x, cut) for part in self.parts], axis=0)
        return small, large

    def half_periods(self, origins: Any, x: Any) -> Any:
        return np.max([part.half_periods(origins, x) for part in self.parts], axis=0)

    def log_above_mass(self, z: Any, x: Any) -> Any:
        logs = np.array([part.log_above_mass(z, x) for part in self.parts])
        largest = logs.real.max(axis=0)
        return largest + np.log(np.exp(logs - largest).sum(axis=0))


class CompoundCgf(Cgf):
    """``K(t) = K_N(K_claim(t) + shift t)``. Claims with a mass at zero must have no shift."""

    def __init__(self, counts: Counts, claim: Cgf, shift: float) -> None:
        self.counts, self.claim, self.shift, self.width = counts, claim, shift, claim.width
        self.domain = (-np.inf, np.inf)
        self.mean = self.scale = self.log_mass_at_zero = 0.0
        if counts.mean and claim.scale:
            self.mean, self.scale = counts.mean * (claim.mean + shift), claim.scale
            self.log_mass_at_zero = float(counts.cgf(np.float64(claim.log_mass_at_zero)))
            self.domain, self.gap = (-np.inf, self._edge()), shift + claim.gap

    def _of_claim(self, z: Any, x: Any) -> Any:
        value = self.claim.value(z, x)
        return value + z * (self.shift / x) if self.shift else value

    def _edge(self) -> float:
        """Return where the claim's cgf ends, or reaches the end of the count's."""
        high = self.claim.domain[1] * self.scale
        if self.counts.edge == np.inf or not high:
            return self.claim.domain[1]
        low = 1e-100 * high
        for _ in range(11):  # each round gains six bits, of the 60 that are needed
            tilts = np.geomspace(low, high, 65)
            inside = np.real(self._of_claim(tilts[1:-1], self.scale)) < self.counts.edge
            low, high = tilts[inside.sum() :][:2]
        return low / self.scale

    def half_periods(self, origins: Any, x: Any) -> Any:
        # Claims of nearly one size put modes at its multiples. The transform then dies away, but
        # comes back wherever the claim's own has made a full turn.
        of_claim = self._of_claim(origins[:, None] + 1j * np.pi * _HEIGHTS, x[:, None])
        turns = np.abs(of_claim.imag) / (2 * np.pi)
        # If it does so at this height, then so many claims of that size add up to x.
        claims = _HEIGHTS / (2 * np.maximum(turns, 0.5))
        log_ripples = claims * (of_claim.real - of_claim.real[:, :1])
        returns = (turns > 0.5) & (turns < 3) & (log_ripples > _LOG_NEGLIGIBLE)
        last = np.where(returns, _HEIGHTS, 0.0).max(axis=1)
        return np.maximum(2 * last, self.claim.half_periods(origins, x))

    def split(self, z: Any, x: Any, cut: Any) -> tuple[Any, Any]:
        small, large = self.claim.split(z, x, cut)
        small = small + z * (self.shift / x)
        gain, c = self.counts.slope(small) * np.expm1(large), self.counts.contagion
        return self.counts.cgf(small), -special.log1p(-c * gain) / c if c else gain

    def value(self, z: Any, x: Any) -> Any:
        return self.counts.cgf(self._of_claim(z, x))

    def slope(self, z: Any, x: Any) -> Any:
        return self.counts.slope(self._of_claim(z, x)) * (self.claim.slope(z, x) + self.shift / x)

    def log_above_mass(self, z: Any, x: Any) -> Any:
        if self.claim.log_mass_at_zero == -np.inf:
            log_positive = self._of_claim(z, x)
        else:
            positive = GivenPositive(self.claim)
            log_positive = positive.value(z, x) + positive.log_probability
        # K - K(-inf) = -log(1 - c a) / c, where a is in proportion to E[exp(t claim); claim > 0].
        mean, c = self.counts.mean, self.counts.contagion
        log_a = log_positive + np.log(mean / (1 - c * mean * np.expm1(self.claim.log_mass_at_zero)))
        if not c:
            return log_a
        ca = c * np.exp(log_a)
        return log_a + np.where(np.abs(ca) < 1e-17, 0, np.log(-special.log1p(-ca) / ca))
