"""Two columns and any atoms: the density, cdf and sf by inversion along one line."""

import numpy as np

from gammaconv._numerics.joint.block import ROUNDING, Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.inversion import Rule, as_estimate, invert, line_integrals
from gammaconv._support.types import FloatArray


def density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the density, with the two outermost atoms as the axes."""
    scales = block.scales.toarray()
    slopes = np.log(scales[:, 1]) - np.log(scales[:, 0])
    low, high = edges = scales[[slopes.argmin(), slopes.argmax()]]

    def sheared(rows: FloatArray) -> FloatArray:
        """Return the cross products with the two edges."""
        plus = rows[:, :1] * [high[1], -low[1]]
        minus = rows[:, 1:] * [-high[0], low[0]]
        return np.where(np.abs(plus + minus) > ROUNDING * np.abs(plus), plus + minus, 0.0)

    x = sheared(x)
    inside = (x > 0).all(axis=1)
    logs, errors = LogEstimate.exact(np.full(len(x), -np.inf))
    rates = np.ones(len(scales))
    scales = sheared(scales)
    logs[inside], errors[inside] = invert(_one_line, block.shapes, scales, rates, x[inside], rtol)
    return LogEstimate(logs + np.linalg.slogdet(edges)[1], errors)


def cdf(block: Block, x: FloatArray, rtol: float | FloatArray) -> LogEstimate:
    """Return the cdf: integrating a column is adding an atom of shape 1 and rate 0 to it."""
    scales = np.vstack([block.scales.toarray(), np.eye(2)])
    rates = np.append(np.ones(len(block.shapes)), [0, 0])
    return invert(_one_line, np.append(block.shapes, [1, 1]), scales, rates, x, rtol)


def sf(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the sf by inclusion and exclusion, which serves until the far tail."""
    first, second = (1 / (1 + np.exp(block.marginal(j).law.log_odds(x[:, j]))) for j in range(2))
    # The columns are positively associated, so the product of their sfs is a lower bound.
    logs, errors = cdf(block, x, np.maximum(rtol * first * second / 2, 1e-12))
    value = np.maximum(first + second + np.expm1(logs), 0)
    error = errors * np.exp(logs) + 1e-12 * (first + second) + ROUNDING
    return as_estimate(value, error)


def _one_line(shapes: FloatArray, rule: Rule, atoms: FloatArray) -> LogEstimate:
    return as_estimate(*line_integrals(shapes, rule, atoms, radial=False))
