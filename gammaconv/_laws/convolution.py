"""What every law in the package shares: ``X = loc + scales.T @ U`` with independent ``U``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._numerics.inversion import precise
from gammaconv._support import checks
from gammaconv._support.tables import Names, column_order
from gammaconv._support.types import FloatArray, Matrix, Seed
from gammaconv.bases import Base, Gamma
from gammaconv.measure import ThorinMeasure
from gammaconv.moments import _behaviour, _model

# Elements of a (points, atoms) block: it stays in the processor's cache.
_BLOCK = 1 << 17

Size = int | Sequence[int] | None


class Convolution:
    """An immutable law given by a base, a Thorin measure and a location."""

    _base: Base
    _measure: ThorinMeasure
    _loc: FloatArray  # shape (dim,), also for a scalar law
    _names: Names
    _scalar: bool

    __array_ufunc__: ClassVar[None] = None  # so that ``np.float64(2) * law`` reaches __rmul__

    def _set(
        self, base: Base, measure: ThorinMeasure, loc: ArrayLike, names: Names, scalar: bool
    ) -> Self:
        self.__dict__.update(_base=base, _measure=measure, _names=names, _scalar=scalar)
        self.__dict__.update(_loc=self._per_column(loc, "loc"))
        self._loc.flags.writeable = False
        return self

    def _with(self, measure: ThorinMeasure, loc: ArrayLike, names: Names = None) -> Self:
        names = names or self._names
        return object.__new__(type(self))._set(self._base, measure, loc, names, self._scalar)

    def _per_column(self, values: ArrayLike, name: str) -> FloatArray:
        """Return a finite number for each column, from one or from as many."""
        values, dim = checks.real_array(self._aligned(values, name), name), self._measure.dim
        if values.shape not in ((), (dim,)):
            wanted = "one number" if dim == 1 else f"one number or {dim}, one a column"
            raise ValueError(f"{name} must be {wanted}; found shape {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite; found {values}")
        return np.full(dim, values)

    def _per_component(self, values: Any) -> Any:
        """Drop the last axis, the components', from a scalar law's results."""
        return values[..., 0][()] if self._scalar else values

    def _aligned(self, values: Any, name: str) -> Any:
        """Put the columns of a data frame, or the entries of a pandas Series, in this order."""
        index = values.index if hasattr(values, "iloc") else None
        found = getattr(values, "column_names", getattr(values, "columns", index))
        order = column_order(found, None if self._scalar else self._names, name)
        return values if isinstance(order, slice) else np.asarray(values)[..., order]

    def _points(self, x: ArrayLike, name: str) -> np.ndarray:
        """Return ``x`` with the components on a last axis of length ``dim``."""
        x = np.asarray(self._aligned(x, name))
        if self._scalar:
            return x[..., None]
        if x.shape[-1:] != self._loc.shape:
            raise ValueError(
                f"the last axis of {name} must have length {len(self._loc)}, one entry a column; "
                f"found shape {x.shape}"
            )
        return x

    @property
    def base(self) -> Base:
        """The law of an atom with shape 1 and scale 1."""
        return self._base

    @property
    def measure(self) -> ThorinMeasure:
        """The shapes and scales, as a `ThorinMeasure`."""
        return self._measure

    @property
    def shapes(self) -> FloatArray:
        """The atoms' shapes, shape ``(n_atoms,)``."""
        return self._measure.shapes

    @property
    def scales(self) -> Matrix:
        """The atoms' scales: ``(n_atoms,)``, or for a vector ``(n_atoms, dim)``, maybe sparse."""
        return self._per_component(self._measure.scales)

    @property
    def loc(self) -> Any:
        """The lower end of the support: a number, or one a column."""
        return self._per_component(self._loc.view())

    @property
    def n_atoms(self) -> int:
        """The number of atoms."""
        return self._measure.n_atoms

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        first = self.shapes @ self._measure.scales
        return self._per_component(self._loc + times(self._base.mean(), first))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        units, variances = self._variances()
        with np.errstate(over="ignore"):
            return self._per_component(variances * units * units)

    def std(self) -> Any:
        """Return the standard deviation, one a column for a vector."""
        units, variances = self._variances()
        return self._per_component(np.sqrt(variances) * units)

    def _variances(self) -> tuple[FloatArray, FloatArray]:
        """Return a unit for each column, in which no square overflows, and the variances in it."""
        measure = self._measure._active()
        units = measure._largest_scales()
        relative = measure.scales * (1 / units)
        return units, times(self._base.var(), measure.shapes @ (relative * relative))

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> Any:
        """Draw independent values, of shape ``size``, or ``(*size, dim)`` for a vector.

        ``rng`` is a seed or a ``numpy.random.Generator``; ``random_state`` is scipy's name for it.
        """
        if rng is not None and random_state is not None:
            raise ValueError("give either rng or random_state, not both")
        rng = checks.generator(random_state if rng is None else rng)
        shape = checks.sample_shape(size)
        measure = self._measure._active()
        draws = np.empty((*shape, measure.dim))
        rows = draws.reshape(-1, measure.dim)
        length = max(16, _BLOCK // max(measure.n_atoms, measure.dim))
        for start in range(0, len(rows), length):
            block = rows[start : start + length]
            # One atom after the other: the generator then keeps taking the same branch.
            shapes = np.broadcast_to(measure.shapes[:, None], (measure.n_atoms, len(block)))
            with np.errstate(over="ignore"):
                block[:] = _product(self._base.sample(shapes, rng).T, measure.scales) + self._loc
        return self._per_component(draws)

    def cgf(self, t: ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``log E exp(<t, X>)`` for real or complex ``t``; ``inf`` if a real one diverges.

        For the Gamma base, ``dps`` gives mpmath numbers correct to that many digits.
        """
        t, measure = self._points(t, "t"), self._measure._active()
        if dps is not None:
            if self._base != Gamma():
                raise ValueError(f"dps needs the Gamma base; found {self._base!r}")
            return precise.cgf(measure, self._loc, t, dps)
        if t.dtype.kind != "c":
            t = checks.real_array(t, "t")
        rows = t.reshape(-1, measure.dim)
        result = np.empty(len(rows), np.result_type(t, float))
        length = max(1, _BLOCK // max(measure.n_atoms, 1))
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), length):
                block = rows[start : start + length]
                inner = _product(block, measure.scales.T)
                values = self._base.cgf(inner) @ measure.shapes
                values = values + _product(block, self._loc[:, None])[:, 0]
                beyond = ((inner.imag == 0) & (inner.real > self._base.edge)).any(axis=1)
                if beyond.any():
                    values[beyond] = self._base._beyond_edge()
                values[np.isnan(block).any(axis=1)] = np.nan
                result[start : start + length] = values
        return result.reshape(t.shape[:-1])[()]

    def mgf(self, t: ArrayLike) -> Any:
        """Return ``E exp(<t, X>)``."""
        with np.errstate(over="ignore"):
            values = np.asarray(self.cgf(t))
            return np.exp(values, out=values)[()]

    def divide(self, k: float) -> Self:
        """Return the law of which ``k`` independent copies add up to this one, for ``k > 0``."""
        k = checks.number(k, "k", positive=True)
        return self._with(ThorinMeasure(self.shapes / k, self._measure.scales), self._loc / k)

    def __add__(self, other: Any) -> Self:
        """Return the law of the sum with a constant, or with an independent variable."""
        if not isinstance(other, Convolution):
            if not _is_numeric(other):
                return NotImplemented
            return self._with(self._measure, self._loc + self._per_column(other, "a shift"))
        if other._scalar != self._scalar:
            raise ValueError("cannot add a scalar law and a vector; project the vector first")
        if other._base != self._base:
            raise ValueError(f"cannot add laws with the bases {self._base!r} and {other._base!r}")
        measure = self._measure + other._measure
        if self._names and other._names and self._names != other._names:
            raise ValueError(
                f"cannot add vectors with the columns {self._names} and {other._names}; "
                "align them with marginal(names)"
            )
        return self._with(measure, self._loc + other._loc, other._names)

    __radd__ = __add__

    def __sub__(self, shift: ArrayLike) -> Self:
        return self + -self._per_column(shift, "a shift") if _is_numeric(shift) else NotImplemented

    def __mul__(self, factor: ArrayLike) -> Self:
        """Return the law scaled by a number >= 0, or by one a column."""
        if not _is_numeric(factor):
            return NotImplemented
        factor = checks.non_negative(self._per_column(factor, "a factor"), "a factor")
        measure = ThorinMeasure(self.shapes, self._measure.scales * factor)
        return self._with(measure, self._loc * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / checks.number(divisor, "a divisor", positive=True))

    def _identity(self) -> tuple[Any, ...]:
        return type(self), self._scalar, self._measure, tuple(self._loc), self._names

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Convolution):
            return NotImplemented
        return self._base == other._base and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one")

    def __getstate__(self) -> tuple[Any, ...]:
        return self._base, self._measure, self._loc, self._names, self._scalar

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set(*state)

    def _describe(self) -> str:
        parts = [self._measure._describe(self.scales)]
        if self._loc.any():
            parts.append(f"loc={_brief(np.asarray(self.loc).tolist())}")
        if self._names:
            parts.append(f"names={_brief(list(self._names))}")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()})"


class GammaMethods(Convolution):
    """What the Gamma base adds, in any dimension."""

    def tilt(self, theta: ArrayLike) -> Self:
        """Return the law with density proportional to ``exp(<theta, x>)`` times this one's."""
        theta = checks.real_array(self._points(theta, "theta"), "theta")
        if theta.ndim != 1 or not np.isfinite(theta).all():
            raise ValueError(f"theta must be one finite number a column; found {theta}")
        inner = np.where(self.shapes > 0, self._measure.scales @ theta, 0)
        if (inner >= 1).any():
            raise ValueError(
                "theta is outside the domain of the cgf: its product with each atom's scales must "
                f"be below 1, and is {inner.max():g} for atom {inner.argmax()}"
            )
        scales = self._measure.scales * (1 / (1 - inner))[:, None]
        return self._with(ThorinMeasure(self.shapes, scales), self._loc)

    def prune(self, threshold: float = 0.0) -> Self:
        """Drop negligible atoms and merge close ones: see `ThorinMeasure.prune`."""
        return self._with(self._measure.prune(threshold), self._loc)

    def is_well_behaved(self) -> bool:
        """Return whether the measure meets the paper's condition for consistent Laguerre fits."""
        return _behaviour.is_well_behaved(self._measure)

    def thorin_moments(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return the Thorin moments up to total degree ``order``, or at an array of indices.

        They are ordered as `moments.multi_indices`; ``dps`` gives that many digits, in mpmath.
        """
        return _model.thorin_moments(self._measure, self._loc, order, dps)

    def shifted_moments(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``E X**k exp(-sum(X))``, with the arguments of `thorin_moments`."""
        return _model.shifted_moments(self._measure, self._loc, order, dps)

    def laguerre_coefficients(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return the means of the Laguerre functions, with the arguments of `thorin_moments`."""
        return _model.laguerre_coefficients(self._measure, self._loc, order, dps)


def times(cumulant: float, sums: FloatArray) -> FloatArray:
    """Return ``cumulant * sums``, where no atom means no contribution even if it is infinite."""
    return np.multiply(cumulant, sums, out=np.zeros(sums.shape), where=sums > 0)


def _product(values: np.ndarray, matrix: Matrix) -> np.ndarray:
    """Return ``values @ matrix``, in which an infinite value times a zero entry is zero."""
    with np.errstate(invalid="ignore"):
        product = values @ matrix
    return values @ sparse.csr_array(matrix) if np.isnan(product).any() else product


def _is_numeric(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "biuf"


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 8:
        return f"[{value[0]!r}, {value[1]!r}, ..., {value[-1]!r}]"
    return repr(value)
