"""What one claim pays, given that it pays. Everything about it is an integral of its sf."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.censored import Censored
from gammaconv._numerics.counts import Piece
from gammaconv._numerics.evaluator import HUGE, UNDERFLOW, Evaluator
from gammaconv._numerics.pieces import Pieces
from gammaconv._support.alerts import AccuracyWarning, collected, largest_error, warn
from gammaconv._support.types import FloatArray

# The error allowed in the claim's log-odds. A million claims multiply it by about a thousand.
_TOLERANCE = 1e-11
# Panels shrink towards the least payment, where the density may be singular, to this share.
_NEAREST = 1e-9
# Panels end at these log-odds of the payment, so that the quadrature misses no cliff.
_CUTS = np.array([-25.0, -12, -5, -2, 0, 2, 5, 12, 25])
# Between two such ends lie this many panels, over the square of the rule's order.
_PANELS = 144
# An integral over all payments stops where the integrand has fallen by this logarithm.
_NEGLIGIBLE = 40.0
# Panels in one integral of a wave, at most.
_MOST_PANELS = 100_000
# The error at which a moment warns.
_MOMENT_ACCURACY = 1e-6

_gauss = cache(special.roots_legendre)


class Nodes(NamedTuple):
    """A quadrature rule with the log sf at its points, and the sf's relative errors there."""

    points: FloatArray
    weights: FloatArray
    log_sf: FloatArray
    warned_errors: FloatArray  # 0 where the claim's own accuracy is met


class Payment(Censored):
    """The law of ``Z = min(Y - attachment, limit)`` given ``Y > threshold >= attachment``."""

    def __init__(self, claim: Evaluator, attachment: float, limit: float, threshold: float) -> None:
        super().__init__(claim, attachment, limit, threshold)
        #: The least and the greatest payment.
        self.least, self.most = self.support
        with np.errstate(all="ignore"):
            #: Whether the sf is constant between its jumps.
            self.is_discrete = self.density_range() is None
        #: Whether it is one of several amounts.
        self.is_table = self.is_discrete and self.least < self.most
        # The claim's log-odds are smooth in the log of the distance from here.
        self._origin = min(attachment + self.least, 0.0)

    @cached_property
    def _pieces(self) -> Pieces:
        """The claim's log-odds, by the distance above the origin."""
        claim = self.claim.for_pieces()
        origin = self._origin
        return Pieces(
            lambda distances: claim.log_odds(origin + distances),
            max(_TOLERANCE, claim.accuracy / 10),
            (self.attachment + self.median - origin) / 64,
            np.concatenate([claim.point_masses()[0], claim.kinks(), claim.support]) - origin,
        )

    @cached_property
    def _certain(self) -> float:
        """The payment below which the cdf underflows. An inversion would labour there."""
        if self.log_missed > UNDERFLOW:
            return self.least
        with collected(AccuracyWarning):
            return max(self.claim.solve(np.array([UNDERFLOW]))[0] - self.attachment, self.least)

    def log_sf(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``log P(Z > z)``, which near 0 holds the digits of the cdf, and its errors."""
        logs = np.where(z < self.most, 0.0, -np.inf)
        warned_errors = np.full(len(z), self.warned_error)
        distances = z + (self.attachment - self._origin)
        if (inside := (z > self._certain) & (z < self.most) & (distances > 0)).any():
            if self.is_discrete:
                with collected(AccuracyWarning) as warnings:
                    log_odds = self.claim.log_odds(self.attachment + z[inside])
                errors = np.full(len(log_odds), largest_error(warnings))
            else:
                log_odds, errors = self._pieces(distances[inside])
            logs[inside] = special.log_expit(-log_odds) - self.log_probability
            if errors.any():
                warned_errors[inside] += errors * special.expit(log_odds)
        return np.minimum(logs, 0.0), warned_errors

    def upper_quantile(self, log_tail: FloatArray) -> FloatArray:
        """Return roughly the payments that are exceeded with these log probabilities."""
        log_above = self.log_probability + log_tail
        with collected(AccuracyWarning):
            claims = self.claim.at_log_odds(np.log(-np.expm1(log_above)) - log_above)
        return np.clip(claims - self.attachment, self.least, self.most)

    @cached_property
    def _quantiles(self) -> FloatArray:
        return self.upper_quantile(special.log_expit(-_CUTS))

    @property
    def median(self) -> float:
        """The median, or a tiny positive payment if it underflows."""
        return max(float(self._quantiles[len(_CUTS) // 2]), 1e-300)

    @property
    def seldom_exceeded(self) -> float:
        """The payment that is exceeded once in about 1e11."""
        return float(self._quantiles[-1])

    @property
    def is_narrow(self) -> bool:
        """Whether three payments in four lie within a factor of two."""
        low, _, high = self._quantiles[np.abs(_CUTS) <= 2]
        return bool(high < 2 * low)

    def _panels(self, top: float, order: int, growth: float) -> FloatArray:
        """Return edges up to ``top``, between which a rule of this order can follow the sf."""
        if not (nearest := min(top - self.least, self.median) * _NEAREST) > 0:
            return np.empty(0)
        # The claim's own density can be singular at 0, which may be far from the layer.
        start = max(nearest, 0.1 * min(self.attachment + self.least, self.median))
        steps = self.least + np.exp(np.arange(np.log(start), np.log(top), np.log(growth)))
        shift = self.attachment - self._origin
        ends = max(self._certain, self.least + nearest), min(top, self.seldom_exceeded)
        smooth = self._pieces.edges(ends[0] + shift, ends[1] + shift) - shift
        # A rule of low order needs more panels on a cliff.
        marks = np.union1d(self._quantiles, smooth)
        places = np.linspace(0, len(marks) - 1, (len(marks) - 1) * max(_PANELS // order**2, 1) + 1)
        kinks = self.claim.kinks() - self.attachment
        on_cliffs = np.interp(places, np.arange(len(marks)), marks)
        return np.concatenate([[self.least], steps, on_cliffs, kinks[kinks > 0]])

    def quadrature(self, edges: FloatArray, order: int, growth: float = 2**0.5) -> Nodes:
        """Return Gaussian nodes from 0 to the last edge.

        No panel straddles an edge or a jump, or is wider than ``growth`` times its start.
        """
        top = min(edges[-1], self.most)
        marks: list[Any] = [[0.0, top], edges, self.point_masses()[0]]
        if not self.is_discrete:
            marks.append(self._panels(top, order, growth))
        edges = np.unique(np.concatenate(marks))
        edges = edges[edges <= top]
        points, weights = _gauss(order)
        halves = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + halves * (1 + points)).ravel()
        return Nodes(nodes, (halves * weights).ravel(), *self.log_sf(nodes))

    def capped_moments(self, cap: float, order: int) -> tuple[float, float]:
        """Return the means of ``min(Z / cap, 1)`` and of its square, by a rule of this order."""
        nodes = self.quadrature(np.array([cap]), 1 if self.is_discrete else order)
        weights = nodes.weights / cap * np.exp(nodes.log_sf)
        return float(weights.sum()), float(2 * weights @ (nodes.points / cap))

    def _reach(self, log_factor: Any) -> float:
        """Return where ``z sf(z) exp(log_factor(z))`` is negligible, or the last payment."""
        z = self.median
        largest = -np.inf
        while z < min(self.most, HUGE / 4):
            point = np.array([z])
            size = float((self.log_sf(point)[0] + np.log(point) + log_factor(point))[0])
            if size < largest - _NEGLIGIBLE and z > self.seldom_exceeded:
                break
            z = 2 * z
            largest = max(largest, size)
        return min(z, self.most)

    def log_excess(self, z: float, ceiling: float = np.inf) -> float:
        """Return ``log E (Z - z)+``. If the claim has no mean, ``Z`` is capped at the ceiling."""
        if z >= self.most:
            return -np.inf
        if (top := min(self.most, ceiling)) < np.inf == self.claim.mean:
            nodes, weights, log_sf, _ = self.quadrature(np.array([z, top]), 12)
            return float(special.logsumexp(log_sf[nodes > z], b=weights[nodes > z]))
        return float(self.log_stop_loss(np.array([z]))[0])

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        with np.errstate(all="ignore"), collected(AccuracyWarning):
            return float(np.exp(self.log_excess(0.0))) if self.log_probability > -np.inf else 0.0

    def log_moments(self, order: int) -> list[float]:
        """Return ``log E Z**k`` for ``k`` from 0 to an order at which it is finite."""
        if not order:
            return [0.0]
        with np.errstate(all="ignore"):
            top = self._reach(lambda z: (order - 1) * np.log(z))
            # A high power is a narrow peak.
            growth = 2 ** min(0.5, 2 / order**0.5)
            nodes = self.quadrature(np.linspace(0, top, order + 1), 12, growth)
            logs = np.log(nodes.weights) + nodes.log_sf
            logs_of_points = np.log(nodes.points)
            higher = (
                np.log(k) + special.logsumexp(logs + (k - 1) * logs_of_points)
                for k in range(1, order + 1)
            )
            shares = special.softmax(logs + (order - 1) * logs_of_points)
            if (error := shares @ nodes.warned_errors) > _MOMENT_ACCURACY:
                message = f"a moment of what is paid may have a relative error of {error:.0e}"
                warn(message, AccuracyWarning, error)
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
        nodes, weights, log_sf, _ = self.quadrature(edges, 12)
        # E exp(t (Z - least)) = 1 + t * the integral of exp(t (z - least)) sf(z) above least
        exponents = (np.log(weights) + log_sf + t * (nodes - self.least))[nodes > self.least]
        unit = max(exponents.real.max(initial=0.0), 0.0)
        integral = t * np.exp(exponents - unit).sum()
        if unit > _NEGLIGIBLE:
            return t * self.least + unit + np.log(integral + np.exp(-unit))
        if t.real < 0 and abs(1 + integral) < 0.5:
            # That cancels, and the same from the cdf does not.
            waves = weights * np.exp(t * np.maximum(nodes - self.least, 0))
            from_cdf = np.exp(t * (top - self.least)) + t * waves @ np.expm1(log_sf)
            return t * self.least + np.log(from_cdf)
        return t * self.least + special.log1p(integral * np.exp(unit))


#: Independent numbers of payments.
Parts = Sequence[tuple[Piece, Payment]]


class SizeBiased(Payment):
    """A payment under the weights ``Z / E Z``. It serves a grid's probabilities, and no more."""

    def __init__(self, plain: Payment) -> None:
        super().__init__(plain.claim, plain.attachment, plain.limit, plain.threshold)
        self.plain = plain
        self._pieces = plain._pieces

        def log_tail_means(z: FloatArray) -> FloatArray:
            log_sf = special.log_expit(-plain.log_odds(z))
            return np.log((z + np.nan_to_num(plain.stop_loss(z, log_sf))) / plain.mean)

        breaks = np.concatenate([plain.point_masses()[0], plain.kinks(), plain.support])
        tolerance = max(_TOLERANCE, plain.accuracy / 10)
        self._log_tail_means = Pieces(log_tail_means, tolerance, plain.median / 64, breaks)

    def log_sf(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        # E[Z; Z > z] = P(Z > z) E[Z | Z > z]
        logs, warned_errors = self.plain.log_sf(z)
        if (inside := (z > self.least) & (logs > 2 * UNDERFLOW)).any():
            means, errors = self._log_tail_means(z[inside])
            logs[inside] = logs[inside] + means
            warned_errors[inside] = warned_errors[inside] + errors
        return np.minimum(logs, 0.0), warned_errors

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        positions, logs = self.plain.point_masses()
        return positions, logs + np.log(positions / self.plain.mean)
