"""Decimal numbers in a buffer of text to correctly rounded floats, a whole array at a time.

``numpy.loadtxt`` converts one number at a time and takes several times as long as pandas, which is
not a dependency. Here eight digits make one 64-bit word.
"""

import numpy as np
from numpy.typing import NDArray

from gammaconv._support.types import BoolArray, FloatArray, IntArray

#: The most bytes that are read before a number's end: the text must start with as many.
MARGIN = 32

_MAX_DIGITS = 24
_MAX_PLACES = 22  # 10**22 is the last power of ten that a float holds exactly.
_TENS = np.array([float(10**k) for k in range(_MAX_PLACES + 1)])
_FIVES = np.array([5**k for k in range(_MAX_PLACES + 1)], np.uint64)

# Column k, three words, selects the last k of _MAX_DIGITS bytes.
_LAST = np.triu(np.full((_MAX_DIGITS + 1, _MAX_DIGITS), 255, np.uint8))[::-1].view("<u8").T.copy()


def to_floats(
    data: NDArray[np.uint8], starts: IntArray, points: IntArray, ends: IntArray
) -> tuple[FloatArray, BoolArray]:
    """Return the numbers ``data[starts:ends]``, and which of them could be converted.

    ``points`` holds the position of each decimal mark, or one below ``starts`` if there is none.
    A number has digits only, and perhaps an exponent such as ``e+05``.
    """
    exponents: IntArray | int = 0
    if (data.take(ends - 4) | 0x20 == ord("e")).any():
        exponents, ends = _split_exponents(data, starts, ends)
    has_point = points >= starts
    n_digits, n_after = ends - starts - has_point, ends - 1 - points
    mantissas, done = _mantissas(data, ends, n_digits, n_after if has_point.any() else None)
    places: IntArray = np.subtract(n_after * has_point, exponents)
    done &= (n_digits > 0) & (n_digits <= _MAX_DIGITS) & (places >= 0) & (places <= _MAX_PLACES)

    # Up to 2**53 both operands are exact, so their quotient is correctly rounded.
    values = mantissas / _TENS.take(places, mode="clip")
    if mantissas.max() > 2**53:
        long = np.flatnonzero((mantissas > 2**53) & done)
        values[long], done[long] = _corrected(values[long], mantissas[long], places[long])
    return values, done


def _split_exponents(
    data: NDArray[np.uint8], starts: IntArray, ends: IntArray
) -> tuple[IntArray, IntArray]:
    """Return each exponent of two digits, or 0, and where the rest of the number ends."""
    letter, sign, tens, ones = (data.take(ends - back) for back in (4, 3, 2, 1))
    tens, ones = tens - ord("0"), ones - ord("0")
    found = (letter | 0x20 == ord("e")) & (tens < 10) & (ones < 10) & (ends - 4 > starts)
    signs = (found & (sign == ord("+"))).astype(np.intp) - (found & (sign == ord("-")))
    return signs * (10 * tens + ones), ends - 4 * abs(signs)


def _mantissas(
    data: NDArray[np.uint8], ends: IntArray, n_digits: IntArray, n_after: IntArray | None
) -> tuple[NDArray[np.uint64], BoolArray]:
    """Return each number's digits as one integer, and whether they are digits and fit in it."""
    n_words = -(-int(np.clip(n_digits.max(), 1, _MAX_DIGITS)) // 8)
    size, fewest = 8 * n_words, n_digits.min()
    windows = np.ndarray(len(data) - size + 1, f"V{size}", data, strides=1)
    words = np.ascontiguousarray(windows[ends - size].view("<u8").reshape(-1, n_words).T)
    carry = data.take(ends - (size + 1))
    done = np.ones(len(ends), bool)
    for word, last, left in zip(words, _LAST[-n_words:], range(size, 0, -8), strict=True):
        if n_after is not None:
            # The digits before the mark move up by one byte, which closes the gap.
            moved = word << 8
            moved |= carry
            carry = word >> 56
            word ^= moved
            word &= last.take(n_after, mode="clip")
            word ^= moved
        word ^= 0x3030303030303030
        if fewest < left:
            word &= last.take(n_digits, mode="clip")
        if word.view(np.uint8).max() > 9:
            done[np.flatnonzero(word.view(np.uint8) > 9) // 8] = False
        _join_digits(word)
    mantissas = words[0]
    if n_words == 3:
        done &= mantissas < 1000  # 19 digits always fit in 64 bits.
    for word in words[1:]:
        mantissas *= 10**8
        mantissas += word
    return mantissas, done


def _join_digits(words: NDArray[np.uint64]) -> None:
    """Turn eight digits, one a byte, into their number: into pairs, then fours, then one."""
    for bits, keep in [(8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)]:
        words *= (10 ** (bits // 8) << bits) + 1
        words >>= bits
        words &= keep


def _corrected(
    guesses: FloatArray, mantissas: NDArray[np.uint64], places: IntArray
) -> tuple[FloatArray, BoolArray]:
    """Move each guess of ``mantissa / 10**places`` to the nearest float, and say if that worked.

    With ``guess = m / 2**k``, the error in units of the last place is
    ``(mantissa * 2**(k - places) - m * 5**places) / 5**places``. The numerator is small, so it is
    exact in arithmetic that wraps around; the denominator is odd, so there are no ties.
    """
    bits = guesses.view(np.int64)
    fraction, shift = bits & (2**52 - 1), 1075 - (bits >> 52) - places
    fives = _FIVES.take(places)
    scaled = mantissas << shift.view(np.uint64)
    twice = 2 * (scaled - (fraction + 2**52).view(np.uint64) * fives).view(np.int64)
    # Two roundings leave the guess less than 2.5 units away.
    size, unit = abs(twice), fives.view(np.int64)
    steps = np.sign(twice) * ((size > unit).view(np.int8) + (size > 3 * unit))
    # Next to a power of two, the spacing of floats changes.
    return (bits + steps).view(np.float64), (shift >= 0) & (fraction > 2) & (fraction < 2**52 - 3)
