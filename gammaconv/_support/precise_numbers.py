"""mpmath numbers that keep their digits in arithmetic, whatever the global precision is.

mpmath rounds every result to ``mpmath.mp.prec``, so the sum of two ordinary numbers of 50 digits
has 15. These work at the highest of that precision and their own.
"""

from collections.abc import Callable
from functools import lru_cache
from numbers import Number
from typing import Any

import mpmath

# A plus sign is left as it is: mpmath's way to round to the global precision.
_UNARY = ("neg", "abs")
_BINARY = ("add", "sub", "mul", "truediv", "pow")


class PreciseReal(mpmath.mpf):
    """An ``mpmath.mpf`` with ``bits`` of precision."""

    bits: int

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return from_parts, (self.bits, _plain(self._mpf_))


class PreciseComplex(mpmath.mpc):
    """An ``mpmath.mpc`` with ``bits`` of precision."""

    bits: int

    def __repr__(self) -> str:
        return repr(mpmath.mp.make_mpc(self._mpc_))

    @property
    def real(self) -> PreciseReal:
        return from_parts(self.bits, self._mpc_[0])

    @property
    def imag(self) -> PreciseReal:
        return from_parts(self.bits, self._mpc_[1])

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return from_parts, (self.bits, *map(_plain, self._mpc_))


def precise(value: Any) -> Any:
    """Return a number of a private mpmath context, with that context's precision."""
    parts = value._mpc_ if hasattr(value, "_mpc_") else [value._mpf_]
    return from_parts(value.context.prec, *parts)


def from_parts(bits: int, *parts: tuple[int, ...]) -> Any:
    """Return the real or complex number with these parts, in mpmath's form."""
    raw = tuple((sign, mpmath.libmp.MPZ(mantissa), *rest) for sign, mantissa, *rest in parts)
    # The constructors would round to the global precision.
    number: Any = object.__new__(PreciseComplex if len(raw) == 2 else PreciseReal)
    if len(raw) == 2:
        number._mpc_ = raw
    else:
        number._mpf_ = raw[0]
    number.bits = bits
    return number


def _plain(part: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(map(int, part))


@lru_cache(maxsize=32)
def _context(bits: int) -> Any:
    ctx = mpmath.MPContext()
    ctx.prec = bits
    return ctx


def _operator(name: str) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if not all(isinstance(operand, Number) for operand in operands):
            return NotImplemented
        bits = max(mpmath.mp.prec, *(getattr(operand, "bits", 0) for operand in operands))
        first, *others = map(_context(bits).convert, operands)
        return precise(getattr(first, name)(*others))

    return method


for _name in (*_UNARY, *_BINARY, *(f"r{name}" for name in _BINARY)):
    for _class in (PreciseReal, PreciseComplex):
        setattr(_class, f"__{_name}__", _operator(f"__{_name}__"))
