"""Payments so rare that their mean number underflows, as for a layer far out in a light tail.

At most one is then ever paid, so the tail is in proportion to that mean. The grid gets a larger
one, and its results are scaled back in logarithms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.counts import Piece
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.grid.law import GridLaw
from gammaconv._numerics.grid.payment import Parts, Payment
from gammaconv._numerics.grid.whole import WholeLaw, common_unit
from gammaconv._numerics.grid.windows import Windows
from gammaconv._numerics.inversion.law import to_log_odds
from gammaconv._numerics.steps import Steps
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray

# The logs of the least mean number that a grid holds, and of the one that it gets in its place.
_LOG_LEAST = -640.0
_LOG_RAISED = -460.0


class Payments(NamedTuple):
    """A number of independent payments."""

    counts: Piece
    payment: Payment
    log_mean: float  # of the number, which may underflow


def on_grid(payments: Sequence[Payments]) -> Evaluator:
    """Return the law of the sum of the payments, however rare they are."""
    log_means = np.array([log_mean for _, _, log_mean in payments])
    if not ((log_means < _LOG_LEAST) & (log_means > -np.inf)).any():
        return _law_of([(counts, payment) for counts, payment, _ in payments])
    lift = max(_LOG_RAISED - log_means.max(), 0.0)
    parts = [
        (counts.with_mean(np.exp(log_mean + lift)) if lift else counts, payment)
        for counts, payment, log_mean in payments
        if log_mean + lift >= _LOG_LEAST
    ]
    # What this gets wrong: the parts that are still too rare, and years with two payments.
    dropped = log_means[log_means + lift < _LOG_LEAST]
    log_error = np.logaddexp.reduce(dropped, initial=2 * _LOG_RAISED - lift if lift else -np.inf)
    return _Rare(_law_of(parts), -lift, float(log_error))


def _law_of(parts: Parts) -> Evaluator:
    if not (parts := [(counts, payment) for counts, payment in parts if counts.mean]):
        return Steps(np.zeros(1), np.ones(1))
    unit = common_unit(parts)
    return WholeLaw(Windows(parts, unit)) if unit else GridLaw(Windows(parts))


class _Rare(Evaluator):
    """The ``law`` with the probability ``exp(log_share)``, and else 0, up to an absolute error."""

    def __init__(self, law: Evaluator, log_share: float, log_error: float) -> None:
        self.law = law
        self.log_share = log_share
        self.log_error = log_error
        self.accuracy = law.accuracy
        self.tolerance = law.tolerance
        self.support = law.support
        self.mean = float(np.exp(np.log(law.mean) + log_share))

    def log_odds(self, x: FloatArray) -> FloatArray:
        log_odds = self._rarer(x, self.law.log_odds(x))
        self._check(-log_odds[(x >= 0) & (x < np.inf)])
        return log_odds

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        return self._rarer(x, self.law.likely_log_odds(x))

    def _rarer(self, x: FloatArray, log_odds: FloatArray) -> FloatArray:
        if not self.log_share:
            return log_odds
        return np.where(x < 0, -np.inf, -to_log_odds(special.log_expit(-log_odds) + self.log_share))

    def solve(self, log_odds: FloatArray) -> FloatArray:
        self._check(-log_odds)
        if self.log_share:
            log_odds = -to_log_odds(special.log_expit(-log_odds) - self.log_share)
        return self.law.at_log_odds(log_odds)

    def logpdf(self, x: FloatArray) -> FloatArray:
        logs = self.law.logpdf(x) + self.log_share
        self._check(logs[(x > 0) & (x < np.inf)])
        return logs

    def density(self, x: FloatArray) -> FloatArray:
        return np.exp(np.log(self.law.density(x)) + self.log_share)

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        above = self.law.stop_loss(np.maximum(x, 0), log_unit - self.log_share)
        return above + np.where(x < 0, -x / np.exp(log_unit), 0.0)

    def integrate_sf(self, low: FloatArray, width: FloatArray, log_unit: FloatArray) -> FloatArray:
        return self.law.integrate_sf(low, width, log_unit - self.log_share)

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return self.law.less_loc(x, loc)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        positions, logs = self.law.point_masses()
        return positions, logs + np.where(positions > 0, self.log_share, 0.0)

    def density_range(self) -> tuple[float, float] | None:
        return self.law.density_range()

    def _check(self, logs: FloatArray) -> None:
        if (logs + np.log(self.accuracy) < self.log_error).any():
            warn(
                f"claims reach a layer so rarely that logarithms below {self.log_error:.0f} "
                "may be wrong",
                AccuracyWarning,
            )
