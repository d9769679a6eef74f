"""A law on trial, with the draws and the comparisons that its checks share."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws import interface
from gammaconv._support.blocks import LARGE
from gammaconv._support.types import FloatArray

_DRAWS = 40_000
# The standard errors by which a sample's mean may be off.
_ERRORS = 4.5
# From this kurtosis on, rare values carry the variance, and a sample's own says little.
_MOST_KURTOSIS = 300


class Trial:
    """The law, and the relative error that its probabilities are allowed."""

    def __init__(self, law: Any, accuracy: float, rng: np.random.Generator) -> None:
        self.law = law
        self.accuracy = accuracy
        self.rng = rng

    @cached_property
    def draws(self) -> FloatArray:
        """Draws of the law."""
        size = min(_DRAWS, LARGE // len(interface.columns(self.law).loc))
        return self.law.rvs(size, rng=self.rng)

    @cached_property
    def frequency(self) -> FloatArray:
        """An argument of the transform, on the scale of each column's spread."""
        low, high = np.quantile(self.draws, [0.001, 0.999], axis=0, method="nearest")
        near, far = np.quantile(self.draws, [0.1, 0.9], axis=0, method="nearest")
        spreads = np.maximum(far - near, np.minimum((high - low) / 30, 1e3 * np.abs(far)))
        spreads = np.maximum(spreads, 1e-4 * np.abs(far))
        return np.asarray(1 / np.where(spreads > 1e-200, spreads, 1.0) / np.size(spreads) ** 0.5)

    @cached_property
    def has_variance(self) -> bool:
        """Whether every column has one."""
        return bool(np.isfinite(self.law.var()).all())

    @cached_property
    def has_settled_moments(self) -> bool:
        """Whether the draws are enough to show the mean and the variance."""
        if not self.has_variance:
            return False
        law = self.law
        columns = interface.columns(self.law)
        each = [law] if columns.is_scalar else map(law.marginal, range(len(columns.loc)))
        try:
            return not any(column.stats("k") > _MOST_KURTOSIS for column in each)
        except ValueError:  # a base may not give its higher moments
            return False


def total_of(law: Any) -> Any:
    """Return the law of the sum of the columns."""
    return law if interface.columns(law).is_scalar else law.sum()


def require(holds: Any, failure: str) -> None:
    """Raise with these words unless the condition holds."""
    if not holds:
        raise AssertionError(failure)


def assert_close(name: str, found: Any, expected: Any, rtol: float, atol: Any = 0.0) -> None:
    """Raise unless the two agree. Equal infinities do, and so does nan with nan."""
    with np.errstate(all="ignore"):
        agree = np.isclose(found, expected, rtol, atol, equal_nan=True)
    require(np.all(agree), f"{name}: found {found}, expected {expected}")


def assert_mean(name: str, values: ArrayLike, expected: Any, atol: Any = 0.0) -> None:
    """Raise unless a sample's mean is the expected one, to its noise and that of one more draw."""
    is_event = np.asarray(values).dtype == bool
    values = np.asarray(values, np.float64)
    with np.errstate(all="ignore"):
        one_draw = 1.0 if is_event else np.maximum(np.abs(values).max(axis=0), np.abs(expected))
        noise = _ERRORS * (values.std(axis=0) / np.sqrt(len(values)) + one_draw / len(values))
    assert_close(f"{name} of the draws", values.mean(axis=0), expected, 0, noise + atol + 1e-300)
