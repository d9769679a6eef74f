"""Figures as text, with the digits that they deserve."""

import math

import numpy as np

# Significant digits of a figure without an interval, and the most of one with an interval.
_PLAIN_DIGITS = 3
_MOST_DIGITS = 7


def percent(level: float) -> str:
    """Return 0.995 as 99.5%."""
    return f"{100 * level:.14g}%"


def deserved(
    value: float, low: float = np.nan, high: float = np.nan, error: float = 0.0
) -> tuple[str, str, str]:
    """Return a value and the ends of its interval, down to the second digit of its width.

    Each keeps two significant digits at least, and three if there is no interval. None has more
    than the relative ``error`` of the computation leaves.

    >>> deserved(712_345.6, 561_234.5, 934_567.8)
    ('710,000', '560,000', '930,000')
    """
    width = high - low

    def text(number: float) -> str:
        if not math.isfinite(number) or not number:
            return "-" if math.isnan(number) else "infinite" if number else "0"
        digits = _PLAIN_DIGITS
        if 0 < width < math.inf:
            digits = min(max(2, 2 + _exponent(number) - _exponent(width)), _MOST_DIGITS)
        digits = min(digits, sure_digits(error))
        rounded = float(scientific := f"{number:.{digits - 1}e}")
        if not 1e-5 <= abs(rounded) < 1e15:
            return scientific
        return f"{rounded:,.{max(0, digits - 1 - _exponent(rounded))}f}"

    return text(value), text(low), text(high)


def sure_digits(error: float) -> int:
    """Return the significant digits that a relative error leaves: three for 0.2%, at least two."""
    return max(2, -_exponent(min(error, 1.0))) if error > 0 else 17


def _exponent(number: float) -> int:
    return math.floor(math.log10(abs(number)))
