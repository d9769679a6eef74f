"""The paper's Algorithm 1: conic gradient descent on the linearised loss, in random directions.

For a projection with Laguerre coefficients ``a(z) = sum_k a_k z**k``, the series
``log(a(z) (1 - z) / sqrt(2))`` is linear in the Thorin measure: an atom of scale ``s`` adds
``-log(1 + s) + sum_k z**k (r**k - 1) / k``, with ``r = (1 - s) / (1 + s)``. The linearised residual
is the data's ``a(z)`` times the difference of two such series, which needs no matrix ``A``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gammaconv._support import sizes
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.estimation._adam import Adam
from gammaconv.estimation._solution import Solution

# The paper's number of atoms and order.
_N_ATOMS = 100
_ORDER = 20
_STEPS = 1000
_RATE = 0.02
# Directions a step. With many parameters, a larger batch hides the cost of updating them.
_BATCH = 32
_LARGE_BATCH = 256
_MANY_PARAMETERS = 100_000
# The recurrence overflows float64 beyond this order.
_MAX_ORDER = 100
# Far beyond the point where more of each stops helping.
_MAX_ATOMS = 100_000
_MAX_STEPS = 10_000_000
_MAX_BATCH = 10_000
# Parameters, and powers of r in a step: the arrays of either take about a gigabyte.
_MAX_PARAMETERS = 25_000_000
_MAX_POWERS = 100_000_000
# Products in a whole descent: hours on many columns, and days on few.
_MAX_WORK = 10**14
# Projected values held at once: 128 MB.
_PROJECTIONS = 1 << 24
# Elements in one pass of the recurrence: its arrays stay in the processor's cache.
_BLOCK = 1 << 14
# Snapshots of the trajectory.
_SNAPSHOTS = 100
# A descent has not settled if it is too short to tell, or its loss still falls by this factor.
_FEWEST_STEPS = 50
_STILL_FALLING = 2.0


@np.errstate(under="ignore")
def minimise(
    data: FloatArray,
    *,
    n_atoms: int | None,
    order: int | None,
    lasso: float,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    steps: int = _STEPS,
    batch: int | None = None,
    rate: float = _RATE,
) -> Solution:
    """Fit ``n_atoms`` atoms, with shapes ``p**2`` and scales ``q**2``, to standardised columns."""
    n_atoms = n_atoms or _N_ATOMS
    order = order or _ORDER
    dim = data.shape[1]
    is_large = n_atoms * dim > _MANY_PARAMETERS
    batch = batch or (_LARGE_BATCH if is_large else _BATCH)
    _check_sizes(len(data), dim, n_atoms, order, steps, batch)
    # The directions' noise dwarfs float32's rounding, and its matrix products take half the time.
    dtype: Any = np.float32 if is_large else np.float64
    largest = data.max(axis=0)
    deviations = largest * np.std(data / largest, axis=0)
    columns = np.ascontiguousarray((data / deviations).T, dtype)

    roots = rng.standard_normal((dim + 1, n_atoms), dtype)  # p, then q for each column
    roots[0] /= np.sqrt(n_atoms)
    adam = Adam(roots, memory=0.999)
    history = np.empty(steps)
    trajectory = []

    def measure() -> ThorinMeasure:
        return ThorinMeasure(roots[0] ** 2, (roots[1:] ** 2).T * deviations)

    for step in range(steps):
        advance(step / steps)
        if dim <= 2 and step % -(-steps // _SNAPSHOTS) == 0:
            trajectory.append(measure())
        directions = rng.random((batch, dim), dtype)
        history[step], gradient = loss_and_gradient(roots, directions, columns, order, lasso)
        adam.step(gradient, rate * (1 - step / steps))

    early = np.median(history[steps // 2 :][: -(-steps // 4)])
    late = np.median(history[-(steps // 4 + 1) :])
    converged = steps >= _FEWEST_STEPS and early < _STILL_FALLING * late
    return Solution(measure(), history, bool(converged), tuple(trajectory))


def _check_sizes(n_rows: int, dim: int, n_atoms: int, order: int, steps: int, batch: int) -> None:
    if order > _MAX_ORDER:
        raise ValueError(f'order must be at most {_MAX_ORDER} for method "sgd"; found {order}')
    work = steps * batch * (n_rows + n_atoms) * (order + dim)
    for size, limit, subject in [
        (n_atoms, _MAX_ATOMS, "n_atoms"),
        (steps, _MAX_STEPS, "steps"),
        (batch, _MAX_BATCH, "batch"),
        (n_atoms * dim, _MAX_PARAMETERS, "n_atoms * columns"),
        (n_atoms * batch * order, _MAX_POWERS, "n_atoms * batch * order"),
        (work, _MAX_WORK, "steps * batch * (rows + n_atoms) * (order + columns)"),
    ]:
        sizes.check(size, limit, f'for method "sgd", {subject}')


def loss_and_gradient(
    roots: FloatArray, directions: FloatArray, columns: FloatArray, order: int, lasso: float
) -> tuple[float, FloatArray]:
    """Return the mean loss over the directions, and its conic gradient in ``roots``.

    That is the ordinary gradient, with each atom's part in ``q`` divided by its shape.
    """
    p = roots[0].astype(np.float64)
    q = roots[1:]
    n_rows = columns.shape[1]
    width = _PROJECTIONS // len(directions)
    parts = (columns[:, start : start + width] for start in range(0, n_rows, width))
    coefficients = np.sum(
        [_laguerre_means(directions @ part, order) * (part.shape[1] / n_rows) for part in parts],
        axis=0,
    )
    scales = directions @ np.square(q)
    inverse = 1 / np.add(scales, 1, dtype=np.float64)
    powers = np.empty((order + 1, *scales.shape))  # of r
    powers[0] = 1
    powers[1] = 2 * inverse - 1
    for k in range(2, order + 1):
        np.multiply(powers[k - 1], powers[1], out=powers[k])

    shapes = p * p
    logs = np.log1p(scales)
    degrees = np.arange(1, order + 1)
    model = np.column_stack([-logs @ shapes, ((powers[1:] @ shapes).T - shapes.sum()) / degrees])
    padded = np.pad(coefficients, [(0, 0), (order, 0)])
    jacobian = np.ascontiguousarray(sliding_window_view(padded, order + 1, axis=1)[:, :, ::-1])
    residuals = jacobian @ (model - _log_series(coefficients))[:, :, None]
    pull = (2 / len(directions)) * (residuals.mT @ jacobian)[:, 0]

    gradient = np.empty_like(roots)
    by_power = pull[:, 1:] / degrees
    by_shape = by_power.T.ravel() @ powers[1:].reshape(by_power.size, -1) - by_power.sum()
    gradient[0] = 2 * p * (by_shape - pull[:, 0] @ logs + lasso)
    slopes = (pull[:, None, 1:] @ powers[:-1].swapaxes(0, 1))[:, 0]
    by_scale = -2 * inverse * (pull[:, :1] + 2 * inverse * slopes)
    np.matmul(directions.T, by_scale.astype(roots.dtype), out=gradient[1:])
    gradient[1:] *= q
    return float(np.vdot(residuals, residuals) / len(directions) + lasso * shapes.sum()), gradient


def _laguerre_means(projections: FloatArray, order: int) -> FloatArray:
    """Return the Laguerre coefficients of each row's sample, shape (rows, order + 1)."""
    count, size = projections.shape
    sums = np.zeros((order + 1, count))
    height = max(1, _BLOCK // size)
    width = min(size, _BLOCK)
    for top, left in np.ndindex(-(-count // height), -(-size // width)):
        rows = slice(top * height, (top + 1) * height)
        # Beyond 600, a row adds nothing to any coefficient, and would only slow the arithmetic.
        y = np.minimum(projections[rows, left * width : (left + 1) * width], 600, dtype=np.float64)
        # On k! phi_k, the recurrence is P[k + 1] = (2 k + 1 - 2 y) P[k] - k**2 P[k - 1].
        current = np.exp(-y)
        previous = np.zeros_like(y)
        factor = 1 - 2 * y
        ones = np.ones(y.shape[1])
        for k in range(order):
            sums[k, rows] += current @ ones
            previous *= -k * k
            previous += np.multiply(factor, current, out=y)
            current, previous = previous, current
            factor += 2
        sums[order, rows] += current @ ones
    factorials = np.cumprod(np.maximum(np.arange(order + 1.0), 1))
    return sums.T * (np.sqrt(2) / size / factorials)


def _log_series(coefficients: FloatArray) -> FloatArray:
    """Return the series of ``log(a(z) (1 - z) / sqrt(2))`` for each row of coefficients."""
    series = np.diff(coefficients, prepend=0).T / coefficients[:, 0]
    slopes = np.arange(len(series))[:, None] * series  # k times the k-th term of the logarithm
    for k in range(1, len(series) - 1):
        slopes[k + 1 :] -= slopes[k] * series[1 : len(series) - k]
    slopes[1:] /= np.arange(1, len(series))[:, None]
    slopes[0] = np.log(coefficients[:, 0] / np.sqrt(2))
    return slopes.T
