"""The functions of what a claim pays under a deductible and a limit, from the claim's own."""

from functools import cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import UNDERFLOW, Evaluator, onto_masses
from gammaconv._numerics.inversion.law import to_log_odds, warn_of
from gammaconv._support.alerts import AccuracyWarning, collected, largest_error
from gammaconv._support.types import FloatArray


class Censored(Evaluator):
    """The law of ``min(max(Y - attachment, 0), limit)``, given ``Y > threshold``."""

    def __init__(self, claim: Evaluator, attachment: float, limit: float, threshold: float) -> None:
        self.claim = claim
        self.attachment = attachment
        self.limit = limit
        self.accuracy = claim.accuracy
        self.tolerance = claim.tolerance
        with np.errstate(all="ignore"), collected(AccuracyWarning) as warnings:
            self.threshold = float(claim.less_loc(np.array([threshold]), 0.0)[0])
            odds = claim.log_odds(np.array([self.threshold]))[0]
            #: ``log P(Y <= threshold)`` and ``log P(Y > threshold)``.
            self.log_missed = float(special.log_expit(odds))
            self.log_probability = float(special.log_expit(-odds))
            #: The error of the second, if the claim warned of one. Every result shares it.
            self.warned_error = largest_error(warnings) * np.exp(self.log_missed)
            least = max(self.threshold, claim.support[0])
            if claim.density_range() is None and odds < np.inf:
                least = claim.at_log_odds(np.array([odds + 4 * claim.tolerance + 2e-12]))[0]
        self.support = (float(self._paid(least)), float(self._paid(claim.support[1])))

    def _paid(self, claims: FloatArray | float) -> FloatArray:
        return np.clip(np.subtract(claims, self.attachment), 0.0, self.limit)

    def _claims(self, x: FloatArray) -> FloatArray:
        return self.claim.less_loc(x, -self.attachment)

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        with np.errstate(all="ignore"), collected(AccuracyWarning):
            return float(self.stop_loss(np.zeros(1))[0]) if self.log_probability > -np.inf else 0.0

    def log_odds(self, x: FloatArray) -> FloatArray:
        if self.warned_error > self.accuracy:
            warn_of(
                np.array([self.threshold]), np.array([self.warned_error]), "the chance of a payment"
            )
        result = np.select([x >= self.support[1], x < self.support[0]], [np.inf, -np.inf], np.nan)
        inside = (x >= self.support[0]) & (x < self.support[1])
        odds = self.claim.log_odds(np.maximum(self._claims(x[inside]), self.threshold))
        log_sf = np.minimum(special.log_expit(-odds) - self.log_probability, 0.0)
        # Below the claim's median, the cdf has more digits as a difference of cdfs.
        log_cdf = special.log_expit(odds)
        log_cdf += np.log(np.fmax(-np.expm1(self.log_missed - log_cdf), 0.0)) - self.log_probability
        result[inside] = np.where(odds < 0, log_cdf - log_sf, -to_log_odds(log_sf))
        return result

    def without_remote(self, x: FloatArray) -> FloatArray:
        if self.log_probability < UNDERFLOW / 20:  # what underflows for the claim may count here
            return x
        return np.where(self.claim.without_remote(x + self.attachment) == np.inf, np.inf, x)

    def solve(self, log_odds: FloatArray) -> FloatArray:
        log_cdf, log_sf = special.log_expit(np.array([log_odds, -log_odds])) + self.log_probability
        claims = self.claim.at_log_odds(np.logaddexp(self.log_missed, log_cdf) - log_sf)
        return np.clip(self._paid(claims), *self.support)

    def logpdf(self, x: FloatArray) -> FloatArray:
        result = np.where(np.isnan(x), np.nan, -np.inf)
        inside = (x >= self.support[0]) & (x < self.support[1])
        result[inside] = self.claim.logpdf(self._claims(x[inside])) - self.log_probability
        return np.where(self.log_mass(x) > -np.inf, np.inf, result)

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        return self.layer_loss(x, np.full(len(x), np.inf), log_unit)

    def layer_loss(
        self, start: FloatArray, limit: FloatArray, log_unit: FloatArray | float = 0.0
    ) -> FloatArray:
        least, most = self.support
        certain = np.clip(least - start, 0.0, limit)
        low = np.clip(start, least, most)
        width = np.where(certain == limit, 0.0, np.fmin(limit - certain, self.limit - low))
        unit = log_unit + self.log_probability
        rest = self.claim.layer_loss(self.attachment + low, width, unit)
        return np.exp(np.log(certain) - log_unit) + rest

    @cached_property
    def _masses(self) -> tuple[FloatArray, FloatArray]:
        # A result that rests on an inaccurate mass meets the same warning in the sf beside it.
        with np.errstate(all="ignore"), collected(AccuracyWarning):
            claims, logs = self.claim.point_masses()
            ends = self._claims(np.array([0.0, self.limit]))
            inside = (claims > max(self.threshold, ends[0])) & (claims < ends[1])
            at_zero = -np.inf
            if self.threshold < ends[0]:
                at_zero = special.log_expit(self.log_odds(np.zeros(1))[0])
            at_limit = special.log_expit(-self.claim.log_odds(np.maximum(ends[1:], self.threshold)))
            if self.threshold < ends[1] < np.inf:
                at_limit = np.logaddexp(at_limit, self.claim.log_mass(ends[1:]))
            logs = np.concatenate([logs[inside], at_limit]) - self.log_probability
        positions = np.concatenate([[0.0], claims[inside] - self.attachment, [self.limit]])
        logs = np.append(at_zero, logs)
        return positions[logs > -np.inf], logs[logs > -np.inf]

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self._masses

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return onto_masses(x, self._masses[0], loc)

    def kinks(self) -> FloatArray:
        return np.unique(
            np.clip(np.append(self.claim.kinks() - self.attachment, 0.0), *self.support)
        )

    def density_range(self) -> tuple[float, float] | None:
        of_claim = self.claim.density_range()
        if of_claim is None or self.support[0] == self.support[1]:
            return None
        start = 1e-15 * abs(self.attachment) if self.attachment else of_claim[0]
        return max(start, self.support[0]), of_claim[1]

    def near_zero(self, x: float) -> tuple[float, float]:
        if self.attachment or self.support[0]:
            return super().near_zero(x)
        log_mass, power = self.claim.near_zero(x)
        return log_mass - self.log_probability, power
