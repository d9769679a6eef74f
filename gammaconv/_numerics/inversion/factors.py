"""The logarithm of a product of Gamma factors, ``-sum_i shapes[i] * log(1 - rates[i] * step)``.

The steps lie on a contour, at least ``3 pi / 8`` away from the real axis.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gammaconv._support.blocks import SMALL, blocks

# An octave's series has the ratio (1/3) / sin(3 pi / 8) at worst, so these terms reach rounding.
_ORDERS = np.arange(1, 33)
# That series costs about as much as this many factors.
_CROWD = 5


def in_blocks(values: np.ndarray, width: int) -> list[np.ndarray]:
    """Cut a vector into parts whose outer product with ``width`` numbers stays in the cache."""
    return [values[block] for block in blocks(len(values), width, SMALL)]


def log_factors(shapes: np.ndarray, rates: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the sum at each of the complex ``steps``, in their precision."""
    result = np.zeros_like(steps)
    for a, q in zip(in_blocks(shapes, len(steps)), in_blocks(rates, len(steps)), strict=True):
        # Real functions are several times faster than the complex log, and keep small arguments.
        real = np.multiply.outer(q, steps.real)
        imag = np.multiply.outer(q, steps.imag)
        result.real -= a @ np.log1p(real * (real - 2) + imag * imag) / 2
        result.imag += a @ np.arctan2(imag, 1 - real)
    return result


def by_octaves(shapes: np.ndarray, rates: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return `log_factors` as a function of the steps, whose cost hardly grows with the atoms.

    Neighbouring rates of one octave become one factor at its centre ``c``, and a power series in
    ``c step / (1 - c step)``.
    """
    mantissas, exponents = np.frexp(rates)
    centres = np.ldexp(0.75 * np.sign(mantissas), exponents)
    starts = np.flatnonzero(np.append(True, centres[1:] != centres[:-1]))
    if len(rates) < _CROWD * len(starts) + 100 or rates.dtype != np.float64:
        return partial(log_factors, shapes, rates)
    offsets = (np.abs(mantissas) - 0.75) / 0.75
    centres = centres[starts]
    masses = np.add.reduceat(shapes, starts)
    powers = shapes.copy()
    series = np.empty((len(_ORDERS), len(starts), 1), complex)
    for order in _ORDERS:
        powers *= offsets
        series[-order, :, 0] = np.add.reduceat(powers, starts) / order

    def at(steps: np.ndarray) -> np.ndarray:
        corrections = []
        for block in in_blocks(steps, len(centres)):
            ratios = np.multiply.outer(centres, block)
            ratios /= 1 - ratios
            total = np.zeros_like(ratios)
            for coefficients in series:
                total += coefficients
                total *= ratios
            corrections.append(total.sum(axis=0))
        return log_factors(masses, centres, steps) + np.concatenate(corrections)

    return at
