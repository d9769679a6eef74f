"""The kernel of `rule` in numba, one law after the other.

It releases the GIL and starts no threads: numba's own would make a later fork unsafe.
"""

import math
import zlib
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np

from gammaconv._numerics.batch import rule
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
from gammaconv._support.types import FloatArray

#: The cores that this process may use, unless ``NUMBA_NUM_THREADS`` says otherwise.
N_THREADS: int = vars(numba.config)["NUMBA_NUM_THREADS"]

# Sums may be reordered, so that they become vector instructions, but nan and inf must survive.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
_helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)

# The rows of the work array for the terms.
_SHAPE, _SCALE, _COUNT, _RATE, _PULL = range(5)
# The parts of that for the nodes in hand. At fixed offsets, the compiler sees that they are apart.
_ACROSS, _UP, _REAL, _IMAG, _TURNS, _LOG_SIZE, _PHASE = range(0, 7 * NODES_AT_ONCE, NODES_AT_ONCE)


@_helper
def _saddle(terms: FloatArray, n: int, x: float, sd: float, top: float) -> tuple[float, float]:
    """Return the saddle point and the path's width; ``top`` is the largest scale, or 0."""
    variance = sd * sd
    for j in range(n):
        variance += (terms[_SHAPE, j] + 2 * terms[_COUNT, j]) * terms[_SCALE, j] ** 2
    edge = 1 / top
    low = 0.0
    high = edge
    t = min(edge / 2, 1 / math.sqrt(variance))
    for _ in range(SADDLE_STEPS):
        up = 1 / (edge - t) + sd * sd * t + max(-x, 0.0)
        down = 1 / t + max(x, 0.0)
        up_curvature = 1 / (edge - t) ** 2 + sd * sd
        down_curvature = 1 / (t * t)
        for j in range(n):
            tilt = 1 / (1 - terms[_SCALE, j] * t)
            rate = terms[_SCALE, j] * tilt
            pull = terms[_COUNT, j] * tilt
            rising = max(rate, 0.0)
            falling = max(-rate, 0.0)
            up += (terms[_SHAPE, j] + pull) * rising
            down += (terms[_SHAPE, j] + pull) * falling
            up_curvature += (terms[_SHAPE, j] + 2 * pull) * rising * rising
            down_curvature += (terms[_SHAPE, j] + 2 * pull) * falling * falling
        deviation = math.sqrt(up_curvature + down_curvature)
        if abs(up - down) < SADDLE_TOLERANCE * deviation:
            return t, min(2 * min(t, edge - t), 5 / deviation)
        low, high = (t, high) if up < down else (low, t)
        # Newton on the reciprocals, which are nearly linear in t.
        t += (1 / up - 1 / down) / (up_curvature / (up * up) + down_curvature / (down * down))
        if not low < t < high:
            t = (low + high) / 2
    return math.nan, math.nan


@_helper
def _add_terms(terms: FloatArray, start: int, stop: int, unit: float, nodes: FloatArray) -> None:
    """Add these terms' exponents at the nodes. Shapes that are multiples of ``unit`` are quick."""
    for i in range(NODES_AT_ONCE):
        nodes[_REAL + i] = 1.0
        nodes[_IMAG + i] = 0.0
        nodes[_TURNS + i] = 0.0
    for j in range(start, stop):
        shape = terms[_SHAPE, j]
        rate = terms[_RATE, j]
        pull = terms[_PULL, j]
        repeats = int(min(shape / unit, MOST_REPEATS))
        if repeats * unit != shape:
            repeats = 0
            for i in range(NODES_AT_ONCE):
                a = 1 - rate * nodes[_ACROSS + i]
                b = -rate * nodes[_UP + i]
                nodes[_LOG_SIZE + i] -= shape * math.log(a * a + b * b) / 2
                nodes[_PHASE + i] -= shape * math.atan2(b, a)
        # A factor turns the product by less than pi, and clockwise if its rate is positive.
        turn = -1.0 if rate > 0 else 1.0
        for _ in range(repeats):
            for i in range(NODES_AT_ONCE):
                a = 1 - rate * nodes[_ACROSS + i]
                b = -rate * nodes[_UP + i]
                a, b = (
                    nodes[_REAL + i] * a - nodes[_IMAG + i] * b,
                    nodes[_REAL + i] * b + nodes[_IMAG + i] * a,
                )
                crossed = (1.0 if b < 0 else 0.0) - (1.0 if nodes[_IMAG + i] < 0 else 0.0)
                nodes[_TURNS + i] += turn if crossed == turn else 0.0
                nodes[_REAL + i] = a
                nodes[_IMAG + i] = b
        if pull:
            for i in range(NODES_AT_ONCE):
                a = rate * nodes[_ACROSS + i]
                b = rate * nodes[_UP + i]
                share = pull / ((1 - a) * (1 - a) + b * b)
                nodes[_LOG_SIZE + i] += share * (a * (1 - a) - b * b)
                nodes[_PHASE + i] += share * b
    for i in range(NODES_AT_ONCE):
        nodes[_LOG_SIZE + i] -= (
            unit
            * math.log(nodes[_REAL + i] * nodes[_REAL + i] + nodes[_IMAG + i] * nodes[_IMAG + i])
            / 2
        )
        nodes[_PHASE + i] -= unit * (
            math.atan2(nodes[_IMAG + i] + 0.0, nodes[_REAL + i]) + 2 * math.pi * nodes[_TURNS + i]
        )


@_helper
def _integrate(
    terms: FloatArray,
    n: int,
    unit: float,
    drift: float,
    spread: float,
    pole: float,
    bend: float,
    stride: int,
    nodes: FloatArray,
) -> tuple[float, float, float]:
    """Return the rule's sum, that of the terms' sizes, and the share of these that it misses."""
    value = total = coarse = lowest = last_phase = on_edge = 0.0
    strip = STRIP / stride
    for first in range(0, N_NODES // stride, NODES_AT_ONCE):
        for i in range(NODES_AT_ONCE):
            a = bend * NODES[stride * (first + i)].real
            b = NODES[stride * (first + i)].imag
            nodes[_ACROSS + i] = a
            nodes[_UP + i] = b
            nodes[_LOG_SIZE + i] = drift * a + spread * spread * (a * a - b * b) / 2
            nodes[_PHASE + i] = drift * b + spread * spread * a * b
        for start in range(0, n, TERMS_AT_ONCE):
            _add_terms(terms, start, min(n, start + TERMS_AT_ONCE), unit, nodes)
        for i in range(NODES_AT_ONCE):
            log_size = nodes[_LOG_SIZE + i]
            phase = nodes[_PHASE + i]
            if not -math.inf < log_size < lowest + REBOUND:
                return math.nan, math.nan, math.nan
            on_edge = max(on_edge, log_size + strip * abs(phase - last_phase))
            lowest = min(lowest, log_size)
            last_phase = phase
            # The weight over 1 + pole * step, in real numbers, which compile to less.
            c = bend * WEIGHTS[stride * (first + i)].real
            d = WEIGHTS[stride * (first + i)].imag
            a = 1 + pole * nodes[_ACROSS + i]
            b = pole * nodes[_UP + i]
            modulus = stride * math.exp(log_size) / (a * a + b * b)
            a, b = (c * a + d * b) * modulus, (d * a - c * b) * modulus
            term = a * math.sin(phase) + b * math.cos(phase)
            size = abs(a) + abs(b)
            value = value + term
            total = total + size
            coarse = term - coarse
            if size < NEGLIGIBLE * total:
                return (
                    value,
                    total,
                    abs(coarse / total) ** CONVERGENCE + math.exp(on_edge - 2 * math.pi * strip),
                )
    return math.nan, math.nan, math.nan


@_helper
def _upper_log_odds(terms: FloatArray, n: int, x: float, sd: float, nodes: FloatArray) -> float:
    """Return ``log(sf / cdf)`` of the first ``n`` terms, or nan."""
    top = 0.0
    unit = math.inf
    for j in range(n):
        top = max(top, terms[_SCALE, j])
        unit = min(unit, terms[_SHAPE, j])
    if unit <= MOST_REPEATS / 2 and 2 * unit == math.floor(2 * unit):
        unit = 0.5
    if top == 0 and sd == 0 and x >= 0:
        return math.nan
    t, width = _saddle(terms, n, x, sd, top)

    log_scale = (sd * t) ** 2 / 2 - t * x
    # The exponent's parts cancel, and each brings its own rounding error.
    parts = 4 + (sd * t) ** 2 + abs(x) * (t + width)
    for j in range(n):
        tilt = 1 / (1 - terms[_SCALE, j] * t)
        rate = terms[_SCALE, j] * tilt
        pull = terms[_COUNT, j] * tilt
        terms[_RATE, j] = rate * width
        terms[_PULL, j] = pull
        log_scale += terms[_SHAPE, j] * math.log(tilt) + terms[_COUNT, j] * rate * t
        parts += terms[_SHAPE, j] + (terms[_SHAPE, j] + pull) * abs(rate) * (t + width)

    side = 1.0 if x >= 0 else -1.0
    drift = (sd * sd * t - x) * width
    for way, stride in ATTEMPTS:
        value, total, missed = _integrate(
            terms, n, unit, drift, sd * width, width / t, way * side, stride, nodes
        )
        log_tail = log_scale + math.log(value * width / t)
        rest = -math.expm1(log_tail)
        error = (EPS * parts + missed) * total / value
        if 0 < error < TOLERANCE * rest * max(1.0, -log_tail / 700):
            return log_tail - math.log(rest)
    return math.nan


def _log_odds(
    x: FloatArray, weights: FloatArray, df: FloatArray, nc: FloatArray, sd: FloatArray
) -> FloatArray:
    result = np.empty(len(x))
    terms = np.empty((5, weights.shape[1]))
    nodes = np.empty(7 * NODES_AT_ONCE)
    for law in range(len(x)):
        mean = 0.0
        size = sd[law]
        for j in range(weights.shape[1]):
            mean += weights[law, j] * (df[law, j] + nc[law, j])
            size = max(size, abs(weights[law, j]))
        sign = 1.0 if x[law] >= mean else -1.0
        n = np.intp(0)  # a literal 0 compiles twice
        for j in range(weights.shape[1]):
            if weights[law, j] != 0 and df[law, j] > 0:
                terms[_SHAPE, n] = df[law, j] / 2
                terms[_COUNT, n] = nc[law, j] / 2
                terms[_SCALE, n] = 2 * sign * (weights[law, j] / size)
                n += 1
        odds = _upper_log_odds(terms, n, sign * (x[law] / size), sd[law] / size, nodes)
        result[law] = -sign * odds
    return result


def compile_once(function: Any, signature: str) -> Any:
    """Return the function compiled, and keep it on disk if that can be done."""
    compile_with = partial(numba.njit, nogil=True, **_OPTIONS)
    # No folder to write to, a full disk, a damaged cache: each has its own kind of exception.
    with suppress(Exception):
        return compile_with(signature, cache=True)(function)
    return compile_with(signature)(function)


_SIGNATURE = "f8[::1](f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1])"
# The compiled code holds the rule's constants, but numba looks for changes only in this file. So
# they go into the name under which it is cached.
_CONSTANTS = [np.ravel(value) for name, value in vars(rule).items() if name.isupper()]
_log_odds.__qualname__ += f"_{zlib.crc32(np.concatenate(_CONSTANTS).tobytes()):08x}"
log_odds = compile_once(_log_odds, _SIGNATURE)
