"""What one claim pays under its terms. Everything about it is an integral of its sf."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY, Evaluator
from gammaconv._numerics.grid.curve import Curve
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.types import FloatArray

# The error allowed in the claim's log-odds. A million claims multiply it by about a thousand.
_TOLERANCE = 1e-11
# Far out, a claim's sf may miss its own accuracy. Up to this error, a grid does not feel it.
_CLAIM_ERROR = 1e-7
# Panels shrink towards the least payment, where the density may be singular, to this share.
_NEAREST = 1e-9
# Panels end at these log-odds of the payment, so that the quadrature misses no cliff.
_CUTS = np.array([-25.0, -12, -5, -2, 0, 2, 5, 12, 25])
# An integral over all payments stops where the integrand has fallen by this logarithm.
_NEGLIGIBLE = 40.0
#: The logarithm of a probability that rounds to zero.
UNDERFLOW = -746.0
# Panels in one integral of a wave, at most.
_MOST_PANELS = 100_000


class Payment:
    """The law of ``Z = min(Y - attachment, limit)`` given ``Y > threshold >= attachment``."""

    def __init__(self, claim: Evaluator, attachment: float, limit: float, threshold: float) -> None:
        self.claim, self.attachment, self.threshold = claim, attachment, threshold
        self.limit = limit
        #: The least and the greatest payment.
        self.least = min(max(threshold, claim.support[0]) - attachment, limit)
        self.most = min(claim.support[1] - attachment, limit)
        with np.errstate(all="ignore"):
            self._log_odds = float(claim.log_odds(np.array([threshold]))[0])
        #: ``log P(Y > threshold)``.
        self.log_probability = float(special.log_expit(-self._log_odds))
        # The claim's log-odds are smooth in the log of the distance from here.
        self._origin = origin = min(attachment + self.least, 0.0)
        self._curve = Curve(
            lambda distance: claim.log_odds_within(origin + distance, _CLAIM_ERROR),
            max(_TOLERANCE, 3 * claim.tolerance),
        )

    @cached_property
    def _certain(self) -> float:
        """The payment below which the cdf underflows. An inversion would labour there."""
        if self._log_odds > UNDERFLOW:
            return self.least
        with collected(AccuracyWarning):
            return max(self.claim.solve(np.array([UNDERFLOW]))[0] - self.attachment, self.least)

    def log_sf(self, z: FloatArray) -> FloatArray:
        """Return ``log P(Z > z)`` for ascending ``z``. Near 0, it holds the digits of the cdf."""
        logs = np.where(z < self.most, 0.0, -np.inf)
        distances = z + (self.attachment - self._origin)
        inside = (z > self._certain) & (z < self.most) & (distances > 0)
        logs[inside] = special.log_expit(-self._curve(distances[inside])) - self.log_probability
        return np.minimum(logs, 0.0)

    def logpdf(self, z: FloatArray) -> FloatArray:
        """Return the log density, for ``z`` below the limit."""
        logs = self.claim.logpdf(self.attachment + z) - self.log_probability
        return np.where(z >= self.least, logs, -np.inf)

    def upper_quantile(self, log_tail: FloatArray) -> FloatArray:
        """Return roughly the payments that are exceeded with these log probabilities."""
        log_above = self.log_probability + log_tail
        with collected(AccuracyWarning):
            claims = self.claim.at_log_odds(np.log(-np.expm1(log_above)) - log_above)
        return np.clip(claims - self.attachment, self.least, self.most)

    @cached_property
    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        """The ascending payments that have a probability of their own, and its logarithms."""
        claims, logs = self.claim.point_masses()
        inside = (claims > self.threshold) & (claims - self.attachment <= self.limit)
        positions, logs = claims[inside] - self.attachment, logs[inside]
        if self.limit < np.inf:
            end = np.array([max(self.attachment + self.limit, self.threshold)])
            beyond = special.log_expit(-self.claim.log_odds(end))
            at_limit = np.logaddexp.reduce(np.append(logs[positions == self.limit], beyond))
            logs = np.append(logs[positions < self.limit], at_limit)
            positions = np.append(positions[positions < self.limit], self.limit)
        return positions[logs > -np.inf], logs[logs > -np.inf] - self.log_probability

    @cached_property
    def _landmarks(self) -> FloatArray:
        quantiles = self.upper_quantile(special.log_expit(-_CUTS))
        return np.concatenate([[self.least], quantiles, self.point_masses[0]])

    @property
    def median(self) -> float:
        """The median, or a tiny positive payment if it underflows."""
        return max(float(self._landmarks[1 + len(_CUTS) // 2]), 1e-300)

    def quadrature(
        self, edges: FloatArray, order: int, growth: float = 2**0.5
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return Gaussian nodes from 0 to the last edge, their weights, and `log_sf` at them.

        No panel straddles an edge, or is wider than ``growth`` times its start.
        """
        top = min(edges[-1], self.most)
        nearest = min(top - self.least, self.median) * _NEAREST
        steps = np.empty(0)
        if nearest > 0:
            # The claim's own density can be singular only at 0, which may be far from the layer.
            start = max(nearest, 0.1 * min(self.attachment + self.least, self.median))
            count = max((np.log(top) - np.log(start)) / np.log(growth), 0) + 1
            steps = self.least + np.exp(np.log(start) + np.log(growth) * np.arange(count))
        edges = np.unique(np.concatenate([[0.0, top], edges, steps, self._landmarks]))
        edges = edges[edges <= top]
        points, weights = special.roots_legendre(order)
        halves = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + halves * (1 + points)).ravel()
        return nodes, (halves * weights).ravel(), self.log_sf(nodes)

    def _reach(self, log_factor: Any) -> float:
        """Return where ``z sf(z) exp(log_factor(z))`` is negligible, or the last payment."""
        z, largest = self.median, -np.inf
        while z < min(self.most, HUGE / 4):
            point = np.array([z])
            size = float((self.log_sf(point) + np.log(point) + log_factor(point))[0])
            if size < largest - _NEGLIGIBLE and z > self._landmarks[len(_CUTS)]:
                break
            z, largest = 2 * z, max(largest, size)
        return min(z, self.most)

    def log_excess(self, z: float) -> float:
        """Return ``log E (Z - z)+``."""
        if z >= self.most:
            return -np.inf
        if self.limit < np.inf == self.claim.mean:  # there are no stop-losses to subtract
            return self._log_excess_by_quadrature(z)
        certain, start = max(self.least - z, 0.0), max(z, self.least)
        if start == self.most:
            return float(np.log(certain))
        at = np.array([self.attachment + start])
        layer = np.zeros(1)
        if self.limit < np.inf:
            layer = self.claim.layer_loss(at, np.array([self.limit - start]))
        log_layer = np.log(layer)
        if layer[0] < TINY / np.finfo(np.float64).eps:  # no limit, or a loss that underflows
            log_sf = special.log_expit(-self.claim.log_odds(at))
            whole, rest = self.claim.stop_loss(at, log_sf), np.zeros(1)
            if self.limit < np.inf:
                rest = self.claim.stop_loss(np.array([self.attachment + self.limit]), log_sf)
                if not rest[0] < whole[0] / 2:
                    return self._log_excess_by_quadrature(z)
            log_layer = np.log(whole - rest) + log_sf
        return float(np.logaddexp(np.log(certain), log_layer[0] - self.log_probability))

    def _log_excess_by_quadrature(self, z: float) -> float:
        nodes, weights, log_sf = self.quadrature(np.array([z, self.most]), 12)
        return float(special.logsumexp(log_sf[nodes > z], b=weights[nodes > z]))

    def mean(self) -> np.float64:
        """Return ``E Z``."""
        with np.errstate(all="ignore"):
            return np.exp(self.log_excess(0.0)) if self.log_probability > -np.inf else np.float64(0)

    def log_moments(self, order: int) -> list[float]:
        """Return ``log E Z**k`` for ``k`` from 0 to an order at which it is finite."""
        if not order:
            return [0.0]
        with np.errstate(all="ignore"):
            top = self._reach(lambda z: (order - 1) * np.log(z))
            # A high power is a narrow peak.
            growth = 2 ** min(0.5, 2 / order**0.5)
            nodes, weights, log_sf = self.quadrature(np.linspace(0, top, order + 1), 12, growth)
            logs, logs_of_nodes = np.log(weights) + log_sf, np.log(nodes)
            higher = (
                np.log(k) + special.logsumexp(logs + (k - 1) * logs_of_nodes)
                for k in range(1, order + 1)
            )
            return [0.0, *map(float, higher)]

    def cgf(self, t: np.ndarray) -> np.ndarray:
        """Return the cgf at each real or complex ``t`` at which it is finite."""
        return np.array([self._cgf_at(value) for value in t], t.dtype)

    def _cgf_at(self, t: Any) -> Any:
        if t == 0 or not np.isfinite(t):
            return -np.inf if t == -np.inf else t
        top = self._reach(lambda z: t.real * np.maximum(z - self.least, 0))
        if t.real < 0:
            top = min(top, self.least + UNDERFLOW / t.real)
        panels = abs(t) * (top - self.least) / 4
        if panels > _MOST_PANELS:
            warn(f"the cgf of a claim with terms may be inaccurate at {t:.6g}", AccuracyWarning)
        edges = np.linspace(self.least, top, 2 + int(min(panels, _MOST_PANELS)))
        nodes, weights, log_sf = self.quadrature(edges, 12)
        # E exp(t (Z - least)) = 1 + t * the integral of exp(t (z - least)) sf(z) above least
        exponents = (np.log(weights) + log_sf + t * (nodes - self.least))[nodes > self.least]
        unit = max(exponents.real.max(initial=0.0), 0.0)
        integral = t * np.exp(exponents - unit).sum()
        if unit > _NEGLIGIBLE:
            return t * self.least + unit + np.log(integral + np.exp(-unit))
        if (
            t.real < 0 and abs(1 + integral) < 0.5
        ):  # that cancels, and the same from the cdf does not
            waves = weights * np.exp(t * np.maximum(nodes - self.least, 0))
            from_cdf = np.exp(t * (top - self.least)) + t * waves @ np.expm1(log_sf)
            return t * self.least + np.log(from_cdf)
        return t * self.least + special.log1p(integral * np.exp(unit))
