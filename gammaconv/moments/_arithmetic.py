"""The choice between float64 and mpmath, so that each formula is written once."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gammaconv._support import blocks as work
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.precision import elementwise, export, private_context, to_digits
from gammaconv._support.progress import tracked
from gammaconv._support.types import BoolArray
from gammaconv.moments._indices import MAX_MPMATH_PRODUCTS, MAX_PRODUCTS, check_size

#: float64, or an object array of mpmath numbers.
Numbers: TypeAlias = NDArray[Any]

# Half of float64's digits: a larger error, relative to the largest entry, earns a warning.
_TOLERANCE = 1e-8
_TINY = np.finfo(float).tiny
_SMALLEST = np.finfo(float).smallest_subnormal
# Digits of the mpmath run that stands in when float64 leaves its range.
_FALLBACK_DPS = 20


class Arithmetic:
    """Elementwise functions in float64 or, given a context, in mpmath."""

    def __init__(self, ctx: Any = None) -> None:
        self.ctx = ctx
        self.eps = np.finfo(float).eps if ctx is None else +ctx.eps

    def array(self, values: Any) -> Any:
        if self.ctx is None:
            return np.asarray(values, dtype=float)
        return elementwise(self.ctx.convert, values)

    def exp(self, values: Any) -> Any:
        return np.exp(values) if self.ctx is None else elementwise(self.ctx.exp, values)

    def log(self, values: Any) -> Any:
        return np.log(values) if self.ctx is None else elementwise(self.ctx.ln, values)

    def log1p(self, values: Any) -> Any:
        return np.log1p(values) if self.ctx is None else elementwise(self.ctx.log1p, values)

    def sqrt(self, value: int) -> Any:
        return np.sqrt(value) if self.ctx is None else self.ctx.sqrt(value)


FLOAT = Arithmetic()


def numbers(values: ArrayLike, name: str) -> Numbers:
    """Return ``values`` as an object array if any is an mpmath number, and else as float64."""
    if not holds_mpmath(values):
        return checks.real_array(values, name)
    array = np.asarray(values, dtype=object)
    checks.real_array(array, name)
    return array


def holds_mpmath(values: Any) -> bool:
    """Return whether any entry is an mpmath real."""
    try:
        array = np.asarray(values)
    except ValueError:
        return False
    return array.dtype == object and any(hasattr(value, "_mpf_") for value in array.flat)


def product_limit(dps: int | None, given: Numbers | None = None) -> int:
    """Return the limit on a recursion in the arithmetic that `evaluate` will choose."""
    precise = dps is not None or (given is not None and given.dtype == object)
    return MAX_MPMATH_PRODUCTS if precise else MAX_PRODUCTS


def check_terms(count: int, dps: int | None, given: Numbers | None = None) -> None:
    """Refuse a sum of so many terms that mpmath would take an hour, if `evaluate` will use it."""
    if product_limit(dps, given) == MAX_MPMATH_PRODUCTS:
        check_size(count, MAX_PRODUCTS, "the sums in mpmath have {} terms")


def evaluate(
    compute: Callable[[Arithmetic], Numbers],
    given: Numbers,
    dps: int | None = None,
    depth: ArrayLike = 0,
) -> Numbers:
    """Run ``compute`` to ``dps`` digits, or else in the arithmetic of its input ``given``.

    A float64 run that overflows on the way is repeated in mpmath, whose exponents are unbounded.
    """
    if dps is not None:
        # Two runs would agree on the same wrong value if both lost a small input in a sum.
        sizes = np.abs(np.append(given.astype(float), 1))
        decades = int(np.ptp(np.log10(sizes[(sizes > 0) & (sizes < np.inf)])))

        def padded(ctx: Any) -> Numbers:
            ctx.dps += decades
            return compute(Arithmetic(ctx))

        return to_digits(padded, dps, depth=depth)
    if given.dtype == object:
        ctx = private_context(_FALLBACK_DPS)
        # The results of dps= carry more digits than the global precision; keep them.
        reals = [value for value in given.flat if hasattr(value, "_mpf_")]
        ctx.prec = max(max(value.context.prec, value._mpf_[3]) for value in reals)
        return export(compute(Arithmetic(ctx)), ctx)
    try:
        with np.errstate(over="raise", under="ignore", invalid="ignore", divide="ignore"):
            return compute(FLOAT)
    except FloatingPointError:
        with np.errstate(all="ignore"):
            return compute(Arithmetic(private_context(_FALLBACK_DPS))).astype(float)


def is_subnormal(values: Numbers) -> BoolArray:
    """Return where floats are so small that they have lost digits."""
    if values.dtype == object:
        return np.zeros(values.shape, bool)
    return (values != 0) & (abs(values) < _TINY)


def checked(
    function: Callable[[Numbers], Numbers], values: Numbers, arithmetic: Arithmetic, advice: str
) -> Numbers:
    """Return ``function(values)``, with a warning if rounding ``values`` visibly changes it."""
    steps = np.random.default_rng(0).uniform(-2, 2, values.shape)
    changes = arithmetic.array(steps) * (arithmetic.eps if values.dtype == object else FLOAT.eps)
    trials = [changes]
    if arithmetic is not FLOAT and (subnormal := is_subnormal(values)).any():
        # Such a number is known to half a gap, and so large a change must be tried both ways.
        halves = np.copysign(_SMALLEST / abs(values[subnormal]) / 2, steps[subnormal])
        changes[subnormal] = arithmetic.array(halves)
        trials.append(-changes)
    values = arithmetic.array(values)
    result = function(values)
    moves = [function(values + values * change) - result for change in trials]
    error = np.max(np.abs(moves), initial=0)
    size = np.max(abs(result), initial=0)
    if error > _TOLERANCE * size:
        share = float(error / max(size, error))
        warn(
            f"rounding errors reach about {share:.0e} of the result's largest entry; {advice}",
            AccuracyWarning,
        )
    return result


def blocks(count: int, width: int) -> list[slice]:
    """Cut ``count`` items, each of which needs ``width`` numbers, into blocks of modest memory."""
    return list(work.blocks(count, width, work.LARGE // 2))


def tracked_blocks(count: int, width: int) -> Iterable[slice]:
    """Return `blocks`, under a progress bar if there are several."""
    parts = blocks(count, width)
    return tracked(parts, "Moments") if len(parts) > 1 else parts
