"""What every law shares, whatever it is made of."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws import operations, uniforms
from gammaconv._support import checks, notebook
from gammaconv._support.blocks import blocks
from gammaconv._support.frames import as_frame, with_nulls
from gammaconv._support.precision import check_rounding
from gammaconv._support.progress import progress_bar
from gammaconv._support.tables import Names, column_order
from gammaconv._support.types import FloatArray, IntArray, Seed
from gammaconv._support.underflow import methods_ignore_underflow

# Fewer random numbers than this are drawn before a progress bar would show.
_QUICK_DRAWS = 10_000_000
# The uniform numbers that stand for 0 and 1.
_OPEN_ENDS = 1e-300, 1 - 2.0**-53

Size = int | Sequence[int] | None


@methods_ignore_underflow
class Law(ABC):
    """An immutable law ``loc + Z``, of a number or of a vector.

    A new kind of law derives from `ScalarMethods`, `VectorMethods` or both, calls `_place`, stores
    its parameters with ``self.__dict__.update``, and writes the abstract methods. Those with an
    underscore describe ``Z``, and get checked arguments with the columns on a last axis.
    Code outside the laws reads them through `gammaconv._laws.interface`.
    """

    _loc: FloatArray  # shape (dim,), also for a scalar law
    _names: Names
    _scalar: bool
    #: The levels of laws within it, and the number of laws, itself included.
    _extent = (0, 1)
    #: If it holds weighted draws, the same law from each batch of them: see `_laws.batches`.
    _batches: Any = None

    __array_ufunc__: ClassVar[None] = None  # so that ``np.float64(2) * law`` reaches __rmul__

    def __init_subclass__(cls) -> None:
        methods_ignore_underflow(cls)

    @abstractmethod
    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""

    @abstractmethod
    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""

    @abstractmethod
    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return draws of ``Z``, shape ``(count, dim)``."""

    @abstractmethod
    def _cgf(self, t: np.ndarray) -> np.ndarray:
        """Return the cgf of ``Z`` at each row of ``t``: ``inf`` where a real one diverges."""

    @abstractmethod
    def _scaled(self, factor: FloatArray) -> Self:
        """Return the law, ``loc`` included, times a factor >= 0 for each column."""

    @abstractmethod
    def _parameters(self) -> tuple[Any, ...]:
        """Return values that are equal for equal laws of ``Z``."""

    def _width(self) -> int:
        """Return the numbers that one draw takes on the way."""
        return len(self._loc)

    def _cgf_width(self) -> int:
        """Return the same for one argument of the cgf."""
        return self._width()

    def _is_signed(self) -> bool:
        """Return whether ``Z`` can be negative."""
        return False

    def _nonzero(self) -> tuple[Law, float]:
        """Return a law that this one follows with some log probability, and is 0 otherwise."""
        return self, 0.0

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return, for each whole number of ``copies`` >= 1, a sum of that many draws of ``Z``."""
        return sum_in_groups(self._sample, copies, len(self._loc), rng)

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        """Return a size for each uniform number that `_from_uniform` takes; see `uniforms`."""
        what = f"a random number of claims of {self!r}" if is_summed else repr(self)
        raise ValueError(
            f"no fixed count of uniform numbers gives {what}; use rvs, or from_uniform of a "
            "marginal or of the sum"
        )

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        """Return draws of ``Z``, or sums of so many ``copies`` >= 1, from uniform numbers."""
        raise NotImplementedError

    def _place(self, dim: int, loc: ArrayLike, names: Names, scalar: bool) -> Self:
        self.__dict__.update(_names=names, _scalar=scalar, _loc=np.zeros(dim))
        self.__dict__.update(_loc=self._per_column(loc, "loc"))
        self._loc.flags.writeable = False
        return self

    def _moved(self, loc: ArrayLike, anew: bool = False) -> Self:
        """Return the same ``Z`` at another ``loc``; if ``anew``, a copy that is not yet shared."""
        if not anew and (self._loc == loc).all():
            return self
        moved = object.__new__(type(self))
        moved.__dict__.update(self._stored())
        return moved._place(len(self._loc), loc, self._names, self._scalar)

    def _stored(self) -> dict[str, Any]:
        """Return the attributes, without the cached ones."""
        return {
            name: value
            for name, value in self.__dict__.copy().items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _per_column(self, values: ArrayLike, name: str) -> FloatArray:
        """Return a finite number for each column, from one or from as many."""
        given = self._aligned(values, name)
        dim = len(self._loc)
        values = checks.real_array(given, name)
        if values.shape not in ((), (dim,)):
            wanted = "one number" if dim == 1 else f"one number or {dim}, one a column"
            raise ValueError(f"{name} must be {wanted}; found shape {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite; found {values}")
        check_rounding(given, name)
        return np.full(dim, values)

    def _per_component(self, values: Any) -> Any:
        """Drop the last axis, the components', from a scalar law's results."""
        return values[..., 0][()] if self._scalar else values

    def _aligned(self, values: Any, name: str) -> Any:
        """Put the columns of a data frame, or the entries of a pandas Series, in this order."""
        index = values.index if hasattr(values, "iloc") else None
        found = getattr(values, "column_names", getattr(values, "columns", index))
        order = column_order(found, None if self._scalar else self._names, name)
        values = without_containers(values)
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

    def std(self) -> Any:
        """Return the standard deviation, one a column for a vector."""
        return np.sqrt(self.var())

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> Any:
        """Draw independent values, of shape ``size``, or ``(*size, dim)`` for a vector.

        ``rng`` is a seed or a ``numpy.random.Generator``; ``random_state`` is scipy's name for it.
        """
        return self._per_component(draw(self, self._sample, size, random_state, rng))

    def sample(self, shape: Size = (), *, rng: Seed = None) -> Any:
        """Return `rvs`, under the name that scipy's newer distributions use."""
        return self.rvs(shape, rng=rng)

    def variance(self) -> Any:
        """Return `var`, likewise."""
        return self.var()

    def standard_deviation(self) -> Any:
        """Return `std`, likewise."""
        return self.std()

    @cached_property
    def _uniform_places(self) -> IntArray:
        """The column of the user's uniform numbers that each of the law's own is."""
        with np.errstate(all="ignore"):
            return np.argsort(np.argsort(-uniforms.sizes(self, is_summed=False), kind="stable"))

    @property
    def n_uniforms(self) -> int:
        """The uniform numbers that `from_uniform` takes for one draw: 1 for one loss."""
        return len(self._uniform_places)

    def from_uniform(self, u: ArrayLike) -> Any:
        """Turn uniform numbers into draws: for Sobol points, antithetic or common random numbers.

        One loss is its `ppf`. A vector takes one number for each atom, count or choice among laws,
        those with the largest mean first, where Sobol points are best. For a vector of atoms, no
        column falls as a number rises.

        Parameters
        ----------
        u : array_like, shape (..., n_uniforms)
            Between 0 and 1. Each row gives one draw.

        Examples
        --------
        >>> from scipy.stats import qmc
        >>> from gammaconv import MultivariateGammaConvolution
        >>> X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])
        >>> X.from_uniform(qmc.Sobol(X.n_uniforms, rng=0).random(4096)).mean(axis=0).round(2)
        array([4., 2.])
        """
        u = checks.real_array(without_containers(u), "u")
        count = self.n_uniforms
        if u.shape[-1:] != (count,):
            raise ValueError(
                f"the last axis of u must have length n_uniforms = {count}; found shape {u.shape}"
            )
        if not (is_valid := (u >= 0) & (u <= 1)).all():
            raise ValueError(f"u must lie between 0 and 1; found {u[~is_valid][0]}")
        shape = checks.output_shape((*u.shape[:-1], len(self._loc)), "u")
        rows = u.reshape(math.prod(shape[:-1]), count)[:, self._uniform_places]
        with np.errstate(all="ignore"):
            # Sobol points include 0, and so their antithetic ones 1. Those stay finite.
            draws = uniforms.draws(self, rows.clip(*_OPEN_ENDS, out=rows), None) + self._loc
        return self._per_component(draws.reshape(shape))

    def cgf(self, t: ArrayLike) -> Any:
        """Return ``log E exp(<t, X>)``, for real or complex ``t``; ``inf`` where it diverges."""
        t = self._points(t, "t")
        if t.dtype.kind != "c":
            t = checks.real_array(t, "t")
        rows = t.reshape(-1, len(self._loc))
        shifted = self._loc != 0
        result = np.empty(len(rows), np.result_type(t, float))
        with np.errstate(all="ignore"):
            for block in blocks(len(rows), self._cgf_width()):
                values = self._cgf(rows[block])
                moved = values + rows[block, shifted] @ self._loc[shifted]
                result[block] = np.where(values.real == np.inf, np.inf, moved)
        result[np.isnan(rows).any(axis=1)] = np.nan
        return result.reshape(t.shape[:-1])[()]

    def mgf(self, t: ArrayLike) -> Any:
        """Return ``E exp(<t, X>)``."""
        with np.errstate(over="ignore"):
            values = np.asarray(self.cgf(t))
            return np.exp(values, out=values)[()]

    def compound(
        self,
        counts: Any,
        attachment: float = 0.0,
        limit: float = np.inf,
        above: float | None = None,
    ) -> Any:
        """Return the law of the sum of a random number of independent claims with this law.

        ``counts`` is the mean of a Poisson law, or a frozen law of ``scipy.stats``. For one loss
        ``Y``, each claim pays ``min(max(Y - attachment, 0), limit)``, and with ``above`` the claims
        counted and summed are those with ``Y > above``. See `Compound`.
        """
        return operations.compound(self, counts, attachment, limit, above)

    def map(self, function: Callable[[Any], ArrayLike], names: Iterable[str] | None = None) -> Any:
        """Return the law of ``function(X)``, as a table of weighted draws that reach far out.

        The table is the same each time. Its mean, and its quantiles and TVaR, are right to 0.2%
        (of the mean, for a quantile below it), each part of an allocation to 0.4%, and tail
        probabilities and layers to 2%. Those are checked at run time, also for compounds and sums
        of it, and a miss gives an `AccuracyWarning`. It has no density and cannot be saved. A
        function of a `Discrete` is an exact `Discrete`.

        Parameters
        ----------
        function : callable
            It gets many draws at once, with shape ``(n,)`` or ``(n, dim)``, and returns values >= 0
            of shape ``(n,)`` for the law of one loss, or ``(n, k)`` for that of a vector.
        names : sequence of str, optional
            The names of the ``k`` columns, in place of a data frame's own.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> X = MultivariateGammaConvolution([1, 1], [[1, 0], [0, 1]])
        >>> print(f"{X.map(lambda rows: rows.max(axis=1)).mean():.3f}")
        1.500
        """
        return operations.map_rows(self, function, names)

    def __add__(self, other: Any) -> Any:
        """Return the law of the sum with a constant, or with an independent variable."""
        if not isinstance(other, Law):
            if not _is_numeric(other):
                return NotImplemented
            return self._moved(self._loc + self._per_column(other, "a shift"))
        self._check_columns(other)
        return operations.add(self, other)

    def _check_columns(self, other: Law, verb: str = "add") -> None:
        """Raise unless the other law has the same columns."""
        if other._scalar != self._scalar:
            raise ValueError(f"cannot {verb} a scalar law and a vector; project the vector first")
        if len(other._loc) != len(self._loc):
            raise ValueError(f"cannot {verb} dimensions {len(self._loc)} and {len(other._loc)}")
        if self._names and other._names and self._names != other._names:
            raise ValueError(
                f"cannot {verb} vectors with the columns {self._names} and {other._names}; "
                "align them with marginal(names)"
            )

    __radd__ = __add__

    def __neg__(self) -> Any:
        return operations.negate(self)

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Law):
            return self + -other
        return self + -self._per_column(other, "a shift") if _is_numeric(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other if _is_numeric(other) else NotImplemented

    def __mul__(self, factor: ArrayLike) -> Any:
        """Return the law scaled by a number, or by one >= 0 for each column."""
        if not _is_numeric(factor):
            return NotImplemented
        factor = self._per_column(factor, "a factor")
        if self._scalar and factor[0] < 0:
            return -self._scaled(-factor)
        return self._scaled(checks.non_negative(factor, "a factor"))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Any:
        if self._scalar and (checks.real_array(divisor, "a divisor") < 0).all():
            return -(self / np.negative(divisor))
        return self * (1 / checks.number(divisor, "a divisor", positive=True))

    def _identity(self) -> tuple[Any, ...]:
        return type(self), self._scalar, tuple(self._loc), self._names

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Law):
            return NotImplemented
        return self._identity() == other._identity() and self._parameters() == other._parameters()

    def __hash__(self) -> int:
        return hash((self._identity(), self._parameters()))

    def _repr_html_(self) -> str:
        return notebook.law_html(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one")

    def __getstate__(self) -> Any:
        return self._stored()


def common_columns(laws: Iterable[Law], name: str, verb: str) -> tuple[list[Any], Law]:
    """Return the laws as a list, and one that has their names, unless their columns differ."""
    laws = list(laws) if isinstance(laws, Iterable) else []
    if not laws or not all(isinstance(law, Law) for law in laws):
        raise ValueError(f"{name} must be a list of gammaconv laws, with at least one")
    model = next((law for law in laws if law._names), laws[0])
    for law in laws:
        model._check_columns(law, verb)
    return laws, model


def draw(
    law: Law,
    sample: Callable[[int, np.random.Generator], FloatArray],
    size: Size,
    random_state: Seed,
    rng: Seed,
) -> FloatArray:
    """Return a law's ``loc`` plus rows from ``sample``, given the arguments of `Law.rvs`."""
    if rng is not None and random_state is not None:
        raise ValueError("give either rng or random_state, not both")
    rng = checks.generator(random_state if rng is None else rng)
    shape = checks.output_shape((*checks.sample_shape(size), len(law._loc)), "size")
    draws = np.empty(shape)
    rows = draws.reshape(-1, len(law._loc))
    progress = None if len(rows) * law._width() > _QUICK_DRAWS else False
    with progress_bar("Drawing", progress) as report, np.errstate(over="ignore"):
        for block in blocks(len(rows), law._width(), least=16):
            rows[block] = sample(block.stop - block.start, rng) + law._loc
            report(block.start / len(rows))
    return draws


def sum_in_groups(
    sample: Callable[[int, np.random.Generator], FloatArray],
    sizes: FloatArray,
    dim: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the sums of groups of rows from ``sample``, without holding all the rows."""
    ends = np.cumsum(sizes)
    sums = np.zeros((len(sizes), dim))
    total = int(sizes.sum())
    if total > checks.MAX_OUTPUT:
        raise ValueError(
            f"these draws would add up {total:,} claims one by one, above the limit of "
            f"{checks.MAX_OUTPUT:,}; apply ppf to uniform numbers instead"
        )
    for block in blocks(total):
        rows = np.arange(block.start, block.stop)
        np.add.at(sums, np.searchsorted(ends, rows, side="right"), sample(len(rows), rng))
    return sums


def without_containers(values: Any) -> Any:
    """Return a table or a column in a form whose nulls NumPy reads as missing, not as values."""
    if type(values) in (np.ndarray, float, int, list, tuple, np.float64):
        return values
    frame = as_frame(values) if hasattr(values, "columns") else None
    if frame is None or not len(frame.names):
        return with_nulls(values)
    return np.column_stack([with_nulls(frame.column(j)) for j in range(len(frame.names))])


def _is_numeric(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "biuf"
