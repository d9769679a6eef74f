"""The cgfs of laws on [0, inf) that are built from others: sums, random sums and mixtures."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.counts import Piece, fixed
from gammaconv._numerics.inversion.cgf import ByCount, Cgf
from gammaconv._numerics.logs import log_log1p_exp, log_mean_exp, log_sum
from gammaconv._support.types import FloatArray

# Heights on a line, in multiples of pi, at which to look at a claim's transform.
_HEIGHTS = np.append(0.0, 2 ** np.arange(4, 17, 0.5))
# The logarithm of a ripple in the density that is far below the promised accuracy.
_LOG_NEGLIGIBLE = -26.0
#: Claims of a greater `Cgf.sharpness` are narrow: the density of their sums has troughs.
NARROW = 16.0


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
        return log_sum([part.log_above_mass(z, x) for part in self.parts])

    def gammas(self) -> tuple[FloatArray, FloatArray] | None:
        each = [part.gammas() for part in self.parts]
        if any(atoms is None for atoms in each):
            return None
        shapes, scales = np.hstack(each)  # type: ignore[arg-type]
        return shapes, scales

    def by_count(self) -> ByCount | None:
        found = [(series, at) for at, part in enumerate(self.parts) if (series := part.by_count())]
        if not found:
            return None
        (counts, shift, given), at = max(found, key=lambda pair: pair[0].shift)
        others = self.parts[:at] + self.parts[at + 1 :]
        return ByCount(counts, shift, lambda number: SumCgf([given(number), *others]))


class CompoundCgf(Cgf):
    """``K(t) = K_N(K_claim(t) + shift t)``. Claims with a mass at zero must have no shift."""

    def __init__(self, counts: Piece, claim: Cgf, shift: float) -> None:
        self.counts = counts
        self.claim = claim
        self.shift = shift
        self.width = claim.width
        self.domain = (-np.inf, np.inf)
        self.mean = self.scale = self.log_mass_at_zero = 0.0
        if counts.mean and claim.scale:
            self.mean = counts.mean * (claim.mean + shift)
            self.scale = claim.scale
            self.log_mass_at_zero = float(counts.cgf(np.float64(claim.log_mass_at_zero)))
            self.domain = (-np.inf, self._edge())
            self.gap = shift + claim.gap
            #: The log probability that a claim is above 0.
            self.log_share = float(np.log(-np.expm1(claim.log_mass_at_zero)))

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
        return self.counts.cgf(small), self.counts.rise(small, large)

    def value(self, z: Any, x: Any) -> Any:
        return self.counts.cgf(self._of_claim(z, x))

    def slope(self, z: Any, x: Any) -> Any:
        return self.counts.slope(self._of_claim(z, x)) * (self.claim.slope(z, x) + self.shift / x)

    def log_above_mass(self, z: Any, x: Any) -> Any:
        log_positive = self.claim.log_positive(z, x) + z * (self.shift / x)
        return self._positive_counts.log_rise_from_none(log_positive - self.log_share)

    @cached_property
    def _positive_counts(self) -> Piece:
        return self.counts.thinned(self.log_share)

    def gammas(self) -> tuple[FloatArray, FloatArray] | None:
        if not self.scale:
            return np.empty(0), np.empty(0)
        atoms = None if self.counts.variance or self.shift else self.claim.gammas()
        return atoms and (self.counts.mean * atoms[0], atoms[1])

    def by_count(self) -> ByCount | None:
        if not self.scale:
            return None
        if self.shift or (self.counts.variance and self.claim.sharpness() > NARROW):
            return ByCount(self.counts, self.shift, lambda n: CompoundCgf(fixed(n), self.claim, 0))
        return None


class MixtureCgf(Cgf):
    """``K = log sum_i exp(log_weights[i] + K_i)``, for weights that add up to 1."""

    def __init__(self, parts: Sequence[Cgf], log_weights: FloatArray) -> None:
        self.parts = parts
        self.log_weights = log_weights
        self.domain = (-np.inf, min(part.domain[1] for part in parts))
        self.mean = float(np.exp(log_weights) @ [part.mean for part in parts])
        self.scale = max(part.scale for part in parts)
        masses = np.array([[part.log_mass_at_zero] for part in parts])
        self.log_mass_at_zero = float(self._mean(masses)[0])
        self.width = sum(part.width for part in parts)
        self.positive = [at for at, part in enumerate(parts) if part.scale]
        self.gap = min((parts[at].gap for at in self.positive), default=0.0)
        # Sums of such claims have modes wherever the multiples of the parts' sizes meet.
        self.ripples = 1.5 * max((parts[at].sharpness() for at in self.positive), default=1.0)

    def _weighted(self, logs: Any) -> Any:
        return (np.asarray(logs).T + self.log_weights).T

    def _mean(self, logs: Any) -> Any:
        rows = np.reshape(logs, (len(self.parts), -1))
        return log_mean_exp(self.log_weights[:, None], rows).reshape(np.shape(logs)[1:])

    def value(self, z: Any, x: Any) -> Any:
        return self._mean([part.value(z, x) for part in self.parts])

    def slope(self, z: Any, x: Any) -> Any:
        logs = self._weighted([part.value(z, x) for part in self.parts])
        shares = np.exp(logs - log_sum(logs))
        return (shares * [part.slope(z, x) for part in self.parts]).sum(axis=0)

    def split(self, z: Any, x: Any, cut: Any) -> tuple[Any, Any]:
        small, large = np.swapaxes([part.split(z, x, cut) for part in self.parts], 0, 1)
        whole = self._mean(small)
        gains = np.exp(self._weighted(small) - whole) * np.expm1(large)
        return whole, special.log1p(gains.sum(axis=0))

    def half_periods(self, origins: Any, x: Any) -> Any:
        usual = super().half_periods(origins, x)
        return np.max([usual, *(part.half_periods(origins, x) for part in self.parts)], axis=0)

    def log_positive(self, z: Any, x: Any) -> Any:
        logs = [self.log_weights[at] + self.parts[at].log_positive(z, x) for at in self.positive]
        return log_sum(logs)

    def log_above_mass(self, z: Any, x: Any) -> Any:
        return log_log1p_exp(self.log_positive(z, x) - self.log_mass_at_zero)
