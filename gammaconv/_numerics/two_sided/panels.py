"""Many integrals of positive functions at once, in logarithms, on panels that halve as needed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gammaconv._support.types import BoolArray, FloatArray, IntArray

# Clenshaw and Curtis's rule. With nodes at its ends, a panel sees a peak that its neighbour has
# found. They lie just inside, since the function may jump there.
_NODES = chebyshev.chebpts2(25) * (1 - 1e-9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_WEIGHTS = _TO_SERIES[:, ::2] @ (2 / (1 - np.arange(0.0, len(_NODES), 2) ** 2))
# Rounds of halving, and the panels of one integral that may be halved in a round.
_MOST_ROUNDS = 60
_MOST_PANELS = 200

#: From the range that each panel is in, and its nodes, to the logs of values and of their errors.
Integrand = Callable[[IntArray, FloatArray], tuple[FloatArray, FloatArray]]


class LogSums(NamedTuple):
    """The logarithms of some sums, of their errors, and of those that their terms warned of."""

    values: FloatArray
    errors: FloatArray
    warned_errors: FloatArray

    def plus(self, owners: IntArray, terms: "LogSums") -> "LogSums":
        """Return the sums with more terms, each added to the one that owns it."""
        total = LogSums(*np.array(self))
        for column, more in zip(total, terms, strict=True):
            np.logaddexp.at(column, owners, more)
        return total

    def at(self, chosen: IntArray | BoolArray) -> "LogSums":
        """Return the chosen sums."""
        return LogSums(self.values[chosen], self.errors[chosen], self.warned_errors[chosen])

    def feel(self, errors: FloatArray, tolerance: float) -> BoolArray:
        """Return where log errors are more than a share of the sums; more is allowed far out."""
        scale = np.clip(np.abs(self.values) / 100, 1, 1e300)
        return ~(errors <= self.values + np.log(tolerance * scale))

    def are_poor(self, accuracy: float) -> BoolArray:
        """Return which sums may miss the accuracy."""
        has_warned = (self.warned_errors - self.values > np.log(accuracy)) | (self.errors == np.inf)
        return self.feel(self.errors, accuracy) | has_warned


def add_integrals(
    sums: LogSums, integrand: Integrand, owners: IntArray, cuts: FloatArray, tolerance: float
) -> LogSums:
    """Add to the owner of each row of ascending ``cuts`` > 0 the integral over that range.

    The rule is applied in the logarithm of the variable.
    """
    rows, columns = np.nonzero(np.diff(cuts) > 0)
    low = cuts[rows, columns]
    high = cuts[rows, columns + 1]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not len(rows):
            break
        # The ratio of the ends themselves may overflow.
        middle = np.sqrt(low) * np.sqrt(high)
        half = np.log(np.sqrt(high) / np.sqrt(low))
        nodes = middle[:, None] * np.exp(half[:, None] * _NODES)
        logs, warned_errors = integrand(rows, nodes) + np.log(nodes * half[:, None])
        unit = np.nan_to_num(logs.max(axis=1), neginf=0.0)
        terms = np.exp(logs - unit[:, None])
        owner = owners[rows]
        roughness = np.abs(terms @ _TO_SERIES[:, -3:]).max(axis=1)
        panels = LogSums(
            unit + np.log(terms @ _WEIGHTS), unit + np.log(roughness), warned_errors.max(axis=1)
        )
        halved = sums.plus(owner, panels).at(owner).feel(panels.errors, tolerance) & (
            rounds_left > 0
        )
        halved &= panels.errors > panels.warned_errors + np.log(1e-2)  # noise never settles
        halved &= np.bincount(owner, halved)[owner] <= _MOST_PANELS
        sums = sums.plus(owner[~halved], panels.at(~halved))
        rows = rows[halved]
        low = low[halved]
        middle = middle[halved]
        high = high[halved]
        rows = np.tile(rows, 2)
        low = np.append(low, middle)
        high = np.append(middle, high)
    return sums
