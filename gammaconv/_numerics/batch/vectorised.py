"""The kernel of `rule` in NumPy, across laws. Arrays have the laws on their last axis."""

from typing import NamedTuple

import numpy as np

from gammaconv._numerics.batch.rule import (
    ATTEMPTS,
    CONVERGENCE,
    EPS,
    MOST_REPEATS,
    N_NODES,
    NEGLIGIBLE,
    NODES,
    NODES_AT_ONCE,
    REBOUND,
    SADDLE_STEPS,
    SADDLE_TOLERANCE,
    STRIP,
    TERMS_AT_ONCE,
    TOLERANCE,
    WEIGHTS,
)
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import ComplexArray, FloatArray

#: NumPy's calls here are too short for threads to pay.
N_THREADS = 1

# With fewer laws than this, a call for each term costs more than the logarithms that it saves.
_FEW_LAWS = 16


class _Integrand(NamedTuple):
    """Each law's integrand around its saddle point, in units of its path's width."""

    shapes: FloatArray
    rates: FloatArray
    pulls: FloatArray
    drift: FloatArray
    spread: FloatArray
    pole: FloatArray
    bend: FloatArray

    def of(self, laws: np.ndarray) -> "_Integrand":
        return _Integrand(*(part.take(laws, axis=-1) for part in self))


def log_odds(
    x: FloatArray, weights: FloatArray, df: FloatArray, nc: FloatArray, sd: FloatArray
) -> FloatArray:
    """Return ``log(cdf / sf)`` for each law, or nan. The caller silences NumPy's warnings."""
    weights, df, nc = (np.ascontiguousarray(part.T) for part in (weights, df, nc))
    used = (weights != 0) & (df > 0)
    sign = np.where(x >= (weights * (df + nc)).sum(axis=0), 1.0, -1.0)
    size = np.maximum(np.abs(weights).max(axis=0), sd)
    shapes = used * df / 2
    counts = used * nc / 2
    scales = used * 2 * sign * (weights / size)
    x = sign * x / size
    sd = sd / size
    t, width = _saddle(shapes, scales, counts, x, sd)

    tilts = 1 / (1 - scales * t)
    rates = scales * tilts
    pulls = counts * tilts
    log_scale = (shapes * np.log(tilts) + counts * rates * t).sum(axis=0)
    log_scale += (sd * t) ** 2 / 2 - t * x + np.log(width / t)
    # The exponent's parts cancel, and each brings its own rounding error.
    slopes = np.abs(x) + ((shapes + pulls) * np.abs(rates)).sum(axis=0)
    parts = 4 + (sd * t) ** 2 + shapes.sum(axis=0) + slopes * (t + width)

    drift = (sd * sd * t - x) * width
    bend = np.where(x >= 0, 1.0, -1.0)
    integrand = _Integrand(shapes, rates * width, pulls, drift, sd * width, width / t, bend)
    result = np.full(len(x), np.nan)
    for way, stride in ATTEMPTS:
        todo = np.flatnonzero(np.isnan(result) & np.isfinite(log_scale))
        if not len(todo):
            break
        value, total, missed = _integrate(integrand._replace(bend=way * bend).of(todo), stride)
        log_tail = log_scale[todo] + np.log(value)
        rest = -np.expm1(log_tail)
        error = (EPS * parts[todo] + missed) * total / value
        sound = (error > 0) & (error < TOLERANCE * rest * np.maximum(1, -log_tail / 700))
        result[todo[sound]] = (log_tail - np.log(rest))[sound]
    return -sign * result


def _saddle(
    shapes: FloatArray, scales: FloatArray, counts: FloatArray, x: FloatArray, sd: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the saddle points and the paths' widths, which are nan where there is none."""
    edge = 1 / np.abs(np.maximum(scales.max(axis=0), 0))
    variance = sd * sd + ((shapes + 2 * counts) * scales * scales).sum(axis=0)
    low = np.zeros(len(x))
    high = edge
    t = np.minimum(edge / 2, variance**-0.5)
    t[~np.isfinite(x) | ((edge == np.inf) & (sd == 0) & (x >= 0))] = np.nan
    rises = 1.0 * (scales > 0)
    falls = 1.0 * (scales < 0)
    is_central = not counts.any()
    for _ in range(SADDLE_STEPS):
        tilts = 1 / (1 - scales * t)
        rates = scales * tilts
        slopes = shapes * rates
        curvatures = slopes * rates
        if not is_central:
            from_counts = counts * tilts * rates
            slopes += from_counts
            curvatures += 2 * from_counts * rates
        up = _dot(slopes, rises) + 1 / (edge - t) + sd * sd * t + np.maximum(-x, 0)
        down = 1 / t + np.maximum(x, 0) - _dot(slopes, falls)
        up_curvature = _dot(curvatures, rises) + 1 / (edge - t) ** 2 + sd * sd
        down_curvature = _dot(curvatures, falls) + 1 / t**2
        deviation = np.sqrt(up_curvature + down_curvature)
        going = np.abs(up - down) >= SADDLE_TOLERANCE * deviation
        if not going.any():
            break
        low = np.where(up < down, t, low)
        high = np.where(up < down, high, t)
        # Newton on the reciprocals, which are nearly linear in t.
        newton = t + (1 / up - 1 / down) / (up_curvature / up**2 + down_curvature / down**2)
        t = np.where(going, np.where((low < newton) & (newton < high), newton, (low + high) / 2), t)
    width = np.minimum(2 * np.minimum(t, edge - t), 5 / deviation)
    return t, np.where(going, np.nan, width)


def _dot(first: np.ndarray, second: np.ndarray) -> FloatArray:
    return np.einsum("ij,ij->j", first, second)


def _integrate(integrand: _Integrand, stride: int) -> FloatArray:
    """Return the rule's sums, those of the terms' sizes, and the shares of these that it misses."""
    laws = np.arange(len(integrand.bend))
    result = np.full((3, len(laws)), np.nan)
    state = np.zeros((6, len(laws)))
    rule = (NODES[::stride], stride * WEIGHTS[::stride])
    strip = STRIP / stride
    for first in range(0, N_NODES // stride, NODES_AT_ONCE):
        if not len(laws):
            break
        nodes, weights = (v[first : first + NODES_AT_ONCE, None] for v in rule)
        steps, weights = (v.real * integrand.bend + 1j * v.imag for v in (nodes, weights))
        value, total, coarse, lowest, last_phase, on_edge = state
        exponents = _exponents(integrand, steps)
        terms = np.exp(exponents) * weights / (1 + integrand.pole * steps)
        sizes = np.abs(terms.real) + np.abs(terms.imag)
        negligible = sizes < NEGLIGIBLE * (total + sizes.cumsum(axis=0))
        beyond = negligible.cumsum(axis=0) > negligible
        lows = np.minimum(np.minimum.accumulate(exponents.real), lowest)
        sound = (beyond | ((exponents.real < lows + REBOUND) & (lows > -np.inf))).all(axis=0)
        values = np.where(beyond, 0, terms.imag)
        value += values.sum(axis=0)
        total += sizes.sum(axis=0, where=~beyond)
        coarse += (values[::2] - values[1::2]).sum(axis=0)
        edges = exponents.real + strip * np.abs(
            np.diff(exponents.imag, axis=0, prepend=[last_phase])
        )
        on_edge[:] = np.maximum(on_edge, edges.max(axis=0, where=~beyond, initial=0))
        lowest[:] = lows[-1]
        last_phase[:] = exponents.imag[-1]

        missed = abs(coarse / total) ** CONVERGENCE + np.exp(on_edge - 2 * np.pi * strip)
        ended = negligible.any(axis=0)
        result[:, laws[sound & ended]] = np.array([value, total, missed])[:, sound & ended]
        going = np.flatnonzero(sound & ~ended)
        if len(going) < len(laws):
            integrand = integrand.of(going)
            laws = laws[going]
            state = state[:, going]
    return result


def _exponents(integrand: _Integrand, steps: ComplexArray) -> ComplexArray:
    """Return the exponents at the steps, which have one row a node."""
    shapes, rates, pulls, drift, spread, *_ = integrand
    exponents = (drift + spread**2 / 2 * steps) * steps
    unit = np.where(shapes > 0, shapes, np.inf).min(axis=0)
    unit[((unit <= MOST_REPEATS / 2) & (2 * unit == np.floor(2 * unit))) | (unit == np.inf)] = 0.5
    repeats = np.floor(np.minimum(shapes / unit, MOST_REPEATS))
    repeats[(repeats * unit != shapes) | (len(unit) < _FEW_LAWS)] = 0
    for start in range(0, len(shapes), TERMS_AT_ONCE):
        run = slice(start, start + TERMS_AT_ONCE)
        if repeats[run].any():
            exponents -= unit * _log_product(rates[run], repeats[run], steps)

    others = np.where(repeats, 0, shapes)
    for part in _parts(others, steps.size):
        factors = 1 - rates[part, None] * steps
        exponents.real -= (others[part, None] * np.log(np.abs(factors))).sum(axis=0)
        exponents.imag -= (others[part, None] * np.angle(factors)).sum(axis=0)
    for part in _parts(pulls, steps.size):
        ratios = rates[part, None] * steps
        exponents += (pulls[part, None] * ratios / (1 - ratios)).sum(axis=0)
    return exponents


def _parts(amounts: FloatArray, width: int) -> list[np.ndarray]:
    """Return the terms of which some law has an amount, in groups that fit the cache."""
    terms = np.flatnonzero(amounts.any(axis=1))
    return [terms[block] for block in blocks(len(terms), width, SMALL)]


def _log_product(rates: FloatArray, repeats: FloatArray, steps: ComplexArray) -> ComplexArray:
    """Return ``sum_j repeats[j] * log(1 - rates[j] * steps)``."""
    product = np.ones_like(steps)
    factor = np.empty_like(steps)
    turns = np.zeros(steps.shape, np.int16)
    was_below = np.zeros(steps.shape, np.int8)
    # A factor turns the product by less than pi, and clockwise if its rate is positive.
    ways = np.where(rates > 0, -1, 1).astype(np.int8)
    for rate, count, way, most in zip(rates, repeats, ways, repeats.max(axis=1), strict=True):
        for done in range(int(most)):
            np.multiply(steps, np.where(count > done, -rate, 0j), out=factor)
            factor += 1
            product *= factor
            is_below = (product.imag < 0).view(np.int8)
            turns += (is_below - was_below == way) * way
            was_below = is_below
    phase = np.arctan2(product.imag + 0.0, product.real) + 2 * np.pi * turns
    return np.log(np.abs(product)) + 1j * phase
