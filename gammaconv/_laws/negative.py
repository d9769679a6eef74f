"""The negative of a sum of atoms on another base than the Gamma, for hedges and differences."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np

from gammaconv._laws.paid import Paid
from gammaconv._laws.scalar import Cases, ScalarMethods
from gammaconv._numerics.inversion.cgf import GivenPositive
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.two_sided.mirrored import Mirrored
from gammaconv._support.types import FloatArray


class _AboveZero(Paid):
    """A loss given that it is not zero, from its cgf: its cdf less the mass has too few digits."""

    def _closed_form(self) -> Any:
        return LineInversion(GivenPositive(self._claim._scalar_cgf()))


class Negative(ScalarMethods):
    """The law of ``loc - Y``, for one loss ``Y`` with a mean and no point mass but at its start."""

    _law: Any

    def __init__(self, law: Any) -> None:
        if law.mean() == np.inf:
            raise ValueError(f"{law!r} has no mean, so it cannot be subtracted")
        self.__dict__.update(_law=law._moved(0.0))
        self._place(1, 0.0 - law._loc, None, scalar=True)

    @property
    def law(self) -> Any:
        """The law that is subtracted from ``loc``."""
        return self._law

    @property
    def loc(self) -> Any:
        """The upper end of the support."""
        return self._loc[0]

    def mean(self) -> Any:
        """Return the mean."""
        return self.loc - self._law.mean()

    def var(self) -> Any:
        """Return the variance; ``inf`` if there is none."""
        return self._law.var()

    def _is_signed(self) -> bool:
        return True

    def _closed_form(self) -> Mirrored:
        return Mirrored(self._law._evaluator)

    def _cases(self) -> Cases:
        return self._zero_or_below

    @cached_property
    def _zero_or_below(self) -> Cases:
        """The cases by which a sum takes it, since a signed summand must have a density."""
        if self._evaluator.is_continuous():
            return []
        no_shift = np.zeros(1)
        below = Negative(_AboveZero(self._law, above=0.0))
        return [
            (self._law * 0, no_shift, self._law.logcdf(no_shift)),
            (below, no_shift, self._law.logsf(no_shift)),
        ]

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        cumulants = self._law._cumulants(order, ctx)
        return [(-1) ** k * cumulant for k, cumulant in enumerate(cumulants, 1)]

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        return self._law._cgf(-t)

    def _width(self) -> int:
        return self._law._width()

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return 0.0 - self._law._sample(count, rng)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        return 0.0 - self._law._sample_sums(copies, rng)

    def _scaled(self, factor: FloatArray) -> Self:
        return -self._law._scaled(factor) + self._loc * factor

    def _parameters(self) -> tuple[Any, ...]:
        return (self._law,)

    def __repr__(self) -> str:
        loc = f" + {float(self.loc)!r}" if self.loc else ""
        return f"{type(self).__name__}({self._law!r}){loc}"
