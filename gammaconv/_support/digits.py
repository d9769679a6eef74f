"""mpmath numbers that keep their digits in a pickle or a copy.

mpmath 1.4 rounds its own to the global precision as it loads them. Pickles name these functions.
"""

from typing import Any

import mpmath


class Real(mpmath.mpf):
    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return real, (_plain(self._mpf_),)


class Complex(mpmath.mpc):
    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return complex_, tuple(map(_plain, self._mpc_))


def real(parts: tuple[int, ...]) -> Real:
    """Return the number with this sign, mantissa, exponent and bit count, unrounded."""
    number = object.__new__(Real)
    number._mpf_ = _native(parts)
    return number


def complex_(real_parts: tuple[int, ...], imaginary_parts: tuple[int, ...]) -> Complex:
    """Return the complex number with these parts, as for `real`."""
    number = object.__new__(Complex)
    number._mpc_ = _native(real_parts), _native(imaginary_parts)
    return number


def _plain(parts: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(map(int, parts))  # the reader may lack gmpy2


def _native(parts: tuple[int, ...]) -> tuple[Any, ...]:
    sign, mantissa, exponent, bits = parts
    return sign, mpmath.libmp.MPZ(mantissa), exponent, bits
