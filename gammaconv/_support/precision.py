"""Multiprecision results whose requested digits are right, without touching ``mpmath.mp``."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, warn

#: The most digits that can be asked for: a logarithm then takes milliseconds.
MAX_DPS = 10_000
# Digits beyond the request in the first run, and the first step up: most sums lose fewer.
_GUARD = 15
# Digits beyond the request on which two runs must agree.
_MARGIN = 3
# Cancellation this deep means zero: float64 inputs span 632 decades at most.
_ZERO_DIGITS = 700
# Give up when the extra digits exceed the depth of a zero by this factor.
_MAX_EXTRA_DIGITS_FACTOR = 8


def check_rounding(values: Any, name: str) -> None:
    """Do not let a parameter of a law lose digits unseen: it is kept in float64.

    A fraction is asked to be exact, so one that no float holds is refused. An mpmath number or a
    ``Decimal`` is rounded already, and gets a warning.
    """
    if isinstance(values, float | int) or getattr(values, "dtype", "O") != "O":
        return
    for value in np.asarray(values, dtype=object).flat:
        if isinstance(value, Fraction) and value != float(value):
            raise ValueError(
                f"{name} is kept in float64, which cannot hold {value}, so results under dps= "
                f"would be those of another law; pass the float {float(value)!r}"
            )
        has_more_digits = isinstance(value, Decimal) or hasattr(value, "_mpf_")
        if has_more_digits and value != float(value):
            warn(
                f"{name} is kept in float64, so {value} becomes {float(value)!r}, and results "
                "under dps= are those of the rounded law. Pass floats, and give the same floats "
                "to the reference",
                AccuracyWarning,
            )
            return


def private_context(dps: int) -> Any:
    """Return a new mpmath context, so that no other code or thread sees its precision."""
    import mpmath

    ctx = mpmath.MPContext()
    ctx.dps = dps
    return ctx


def export(values: Any, ctx: Any) -> Any:
    """Round to the precision of ``ctx``, and return mpmath numbers that keep it in arithmetic."""
    from gammaconv._support.precise_numbers import precise

    return elementwise(lambda value: precise(+ctx.convert(value)), values)


def elementwise(function: Callable[[Any], Any], values: Any) -> Any:
    """Apply ``function`` to a number, or to each entry of an array as an object array."""
    with np.errstate(all="ignore"):  # mpmath's own float arithmetic leaves flags behind
        return np.frompyfunc(function, 1, 1)(np.asarray(values, dtype=object))


def to_digits(compute: Callable[[Any], Any], dps: int, *, depth: ArrayLike = 0) -> Any:
    """Return ``compute(ctx)``, a number or an object array, right to ``dps`` significant digits.

    The precision of a private context rises until two runs in a row agree. An entry that is zero,
    or shrinks like rounding error, through ``700 + depth`` extra digits is returned as zero.
    ``depth`` broadcasts against the result, and is for entries that may cancel further than that.

    Examples
    --------
    >>> import mpmath
    >>> value = to_digits(lambda ctx: ctx.exp(ctx.mpf(2) ** -300) - 1, 30)
    >>> mpmath.nstr(value, 30)
    '4.90909346529772655309577195499e-91'
    """
    dps = checks.integer(dps, "dps", minimum=1, maximum=MAX_DPS)
    ctx = private_context(dps)
    zero_digits = _ZERO_DIGITS + np.asarray(depth)

    def run(extra: int) -> Any:
        ctx.dps = dps + extra
        return np.asarray(elementwise(ctx.convert, compute(ctx)), dtype=object)

    extra = _GUARD
    step = _GUARD
    coarse = run(extra)
    zero = np.zeros(coarse.shape, bool)
    while True:
        extra += step
        fine = run(extra)
        agree, vanish = _compare(ctx, coarse, fine, dps + _MARGIN, step)
        # The verdict stands, as rounding error may be exactly zero in one run and not in the next.
        zero = (zero | vanish & (extra >= zero_digits)) & ~agree
        if (agree | zero).all():
            break
        if extra > _MAX_EXTRA_DIGITS_FACTOR * zero_digits.max():
            warn(
                f"the result had not settled to dps={dps} digits at a working precision of "
                f"{dps + extra} digits",
                AccuracyWarning,
            )
            break
        coarse = fine
        step = 2 * extra
        if (agree | vanish).all() and extra < _ZERO_DIGITS:
            step = min(step * 2, max(_ZERO_DIGITS - extra, _GUARD))
    fine[zero] *= 0
    ctx.dps = dps + _MARGIN
    return export(fine, ctx)


def _compare(ctx: Any, coarse: Any, fine: Any, digits: int, step: int) -> tuple[Any, Any]:
    """Return where two runs, ``step`` digits apart, agree and where they tend to zero."""
    tolerance = ctx.mpf(10) ** -digits
    shrink = ctx.mpf(10) ** -math.ceil(step / 2)
    agree = np.zeros(fine.shape, bool)
    vanish = np.zeros(fine.shape, bool)
    for at, new in np.ndenumerate(fine):
        old = coarse[at]
        if not (ctx.isfinite(old) and ctx.isfinite(new)):
            agree[at] = old == new or (ctx.isnan(old) and ctx.isnan(new))
        elif new != 0 and abs(new - old) <= tolerance * abs(new):
            agree[at] = True
        else:
            vanish[at] = abs(new) <= shrink * abs(old)
    return agree, vanish
