"""Minimisation of the full Laguerre loss, whose number of terms suits up to three columns.

The loss is a sum of squares with a cheap exact Jacobian, so a trust-region Gauss-Newton method
moves the square roots of the shapes and scales.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gammaconv._support import checks, sizes
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.estimation._solution import Solution
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import FLOAT
from gammaconv.moments._empirical import laguerre_means
from gammaconv.moments._generating import atom_series, constant_series
from gammaconv.moments._indices import IndexSet, box_indices

# By number of columns, the default order and number of atoms: a few hundred coefficients, and
# several times more of them than parameters.
_DEFAULTS = {1: (60, 8), 2: (30, 14), 3: (14, 18)}
# Products in one series, and entries of the Jacobian, at which a step still takes under a second.
_MAX_PRODUCTS = 5_000_000
_MAX_JACOBIAN = 2_000_000
# Most fits stop within a quarter of this many evaluations.
_MAX_EVALUATIONS = 1000
# The fit has converged once this many steps gain less than this share of the loss.
_WINDOW = 15
_GAIN = 0.003
# Sampling noise leaves a loss near 1 / n_rows; gains are measured against no less than this of it.
_NOISE = 1e-4
# An atom with this shape is a constant, to eight digits.
_MAX_SHAPE = 1e16
# A long first step can throw the law beyond the basis, where the loss is flat.
_FIRST_STEP = 0.1
# Starting masses to try, relative to matching the variances: too light under a heavy tail.
_START_MASSES = 2.0 ** np.arange(-1, 9)
# Starting scales span this range, in units of the column's variance over its mean.
_START_SCALES = (0.1, 3.0)
# A starting atom's scales outside its own columns, relative: at zero they could never move.
_START_LEAK = 0.01


class _LeastSquares:
    """Residuals whose squares add up to ``L + lasso * mass``.

    The parameters stand for the square roots of the shapes, then of the scales, column by column.
    A root is ``bound * sin(parameter / bound)``, which needs no constraint.
    """

    def __init__(
        self, target: FloatArray, indices: IndexSet, lasso: float, bounds: FloatArray
    ) -> None:
        self.bounds = bounds
        self.target = target
        self.indices = indices
        self.penalty = np.sqrt(lasso)
        self.constant = constant_series(np.zeros(indices.dim), indices, FLOAT)
        sums, self.left, self.right = _series.multiplication_table(indices)
        self.starts = np.searchsorted(sums, np.arange(indices.size + 1))
        self.last: tuple[bytes, Any] = (b"", None)

    def roots(self, parameters: FloatArray) -> FloatArray:
        return self.bounds * np.sin(parameters / self.bounds)

    def atoms(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the shapes and the scales."""
        squares = self.roots(parameters).reshape(self.indices.dim + 1, -1) ** 2
        return squares[0], squares[1:].T

    def _series(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the coefficients and `atom_series`, kept from the residuals for the Jacobian."""
        if self.last[0] != parameters.tobytes():
            shapes, scales = self.atoms(parameters)
            logs, u = atom_series(scales, self.indices, FLOAT)
            with np.errstate(over="ignore", invalid="ignore"):  # the solver rejects such a step
                coefficients = _series.exp(self.constant + logs @ shapes, self.indices, FLOAT)
            self.last = parameters.tobytes(), (coefficients, logs, u)
        return self.last[1]

    def residuals(self, parameters: FloatArray) -> FloatArray:
        coefficients, logs, _ = self._series(parameters)
        roots = self.roots(parameters)[: logs.shape[1]]
        return np.concatenate([coefficients - self.target, self.penalty * roots])

    def loss(self, parameters: FloatArray) -> float:
        return float(np.sum(self.residuals(parameters) ** 2))

    def jacobian(self, parameters: FloatArray) -> FloatArray:
        coefficients, logs, u = self._series(parameters)
        shapes, scales = self.atoms(parameters)
        steps = self.indices.steps
        size = self.indices.size
        # An atom's series has the derivative -(1 + 2 w_j) / (1 + |s| + 2 <s, w>) in s_j.
        slopes = np.zeros((size, self.indices.dim, len(shapes)))
        slopes[steps.row, steps.axis] = 2 * u
        growth = 1 + scales.sum(axis=1)
        reciprocal = -(slopes * scales.T).sum(axis=1) / growth
        reciprocal[0] = 1
        by_scale = -(slopes + reciprocal[:, None]) * shapes / growth
        by_square = np.hstack([logs / self.indices.divisors[:, None], by_scale.reshape(size, -1)])
        by_root = by_square * 2 * self.roots(parameters)
        # d exp(g) = exp(g) dg: a product of series, which is a sparse triangular matrix.
        times = sparse.csr_array((coefficients[self.right], self.left, self.starts), (size, size))
        penalty = self.penalty * np.eye(len(shapes), len(parameters))
        return np.vstack([times @ by_root, penalty]) * np.cos(parameters / self.bounds)


@np.errstate(under="ignore")
def minimise(
    data: FloatArray,
    *,
    n_atoms: int | None,
    order: int | None,
    lasso: float,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Solution:
    """Minimise ``L + lasso * mass`` on the standardised columns of ``data``, shape ``(n, dim)``."""
    from scipy.optimize import least_squares

    n_atoms, indices = _sizes(data.shape[1], n_atoms, order)
    units = _units(data, indices.degree)
    rows = data / units
    # The loss is blind to a light atom far beyond the data, which would ruin the mean and the tail.
    largest = np.append(_MAX_SHAPE, np.maximum(rows.max(axis=0), 1))
    bounds = np.repeat(np.sqrt(largest), n_atoms)
    problem = _LeastSquares(laguerre_means(rows, indices, FLOAT), indices, lasso, bounds)
    start = min(np.minimum(_starts(rows, n_atoms, rng), bounds), key=problem.loss)
    history = [problem.loss(start)]

    def record(intermediate_result: Any) -> None:
        history.append(2 * intermediate_result.cost)
        advance(intermediate_result.nfev / _MAX_EVALUATIONS)
        worthwhile = _GAIN * max(history[-1], _NOISE / len(rows))
        if len(history) > _WINDOW and history[-1 - _WINDOW] - history[-1] < worthwhile:
            raise StopIteration

    # Solving for the move from the start makes x_scale the first trust radius.
    result = least_squares(
        lambda move: problem.residuals(start + move),
        np.zeros_like(start),
        lambda move: problem.jacobian(start + move),
        x_scale=_FIRST_STEP,
        gtol=1e-12,
        max_nfev=_MAX_EVALUATIONS,
        callback=record,
    )
    advance(1.0)
    shapes, scales = problem.atoms(start + result.x)
    measure = ThorinMeasure(shapes, scales * units * data.any(axis=0))
    return Solution(measure, np.array(history), converged=bool(result.status != 0))


def _sizes(dim: int, n_atoms: int | None, order: int | None) -> tuple[int, IndexSet]:
    """Return the number of atoms and the index set, checked against the limits."""
    if dim not in _DEFAULTS:
        raise ValueError(
            f'method="laguerre" fits up to {max(_DEFAULTS)} columns; found {dim}. '
            'Use method="sketch"'
        )
    default_order, default_atoms = _DEFAULTS[dim]
    order = checks.integer(default_order if order is None else order, "order", minimum=1)
    n_atoms = checks.integer(default_atoms if n_atoms is None else n_atoms, "n_atoms", minimum=1)
    indices = IndexSet(order, dim, _MAX_PRODUCTS)
    entries = (indices.size + n_atoms) * n_atoms * (dim + 1)
    subject = f"the size of the Jacobian for n_atoms={n_atoms} at order {order}"
    sizes.check(entries, _MAX_JACOBIAN, subject, "lower n_atoms or order")
    return n_atoms, indices


def _units(data: FloatArray, order: int) -> FloatArray:
    """Return each column's standard deviation, or more if its mean would be out of reach.

    The functions of total degree ``order`` vanish once a row adds up to more than ``2 * order``.
    """
    peak = data.max(axis=0)
    peak[peak == 0] = 1
    rows = data / peak  # so that the squares cannot overflow
    units = np.maximum(rows.std(axis=0), rows.mean(axis=0) * 2 * data.shape[1] / order)
    return peak * np.where(units > 0, units, 1)


def _starts(rows: FloatArray, n_atoms: int, rng: np.random.Generator) -> FloatArray:
    """Return rows of parameters with the data's means: spread atoms on every set of columns."""
    dim = rows.shape[1]
    tiny = np.finfo(float).eps
    means = np.maximum(rows.mean(axis=0), tiny)
    dispersions = np.maximum(rows.var(axis=0) / means, 1e-6)
    subsets = np.array(sorted(box_indices([1] * dim).tolist(), key=sum)[1:])
    patterns = np.maximum(subsets[np.arange(n_atoms) % len(subsets)], _START_LEAK)
    if n_atoms < dim:
        patterns[:] = 1
    spread = np.geomspace(*_START_SCALES, n_atoms) if n_atoms > len(subsets) else np.ones(n_atoms)
    scales = patterns * spread[:, None] * rng.lognormal(sigma=0.3, size=patterns.shape)
    shapes = 1 / np.sqrt(spread)
    shapes *= np.mean(means / dispersions / (shapes @ scales))
    scales *= means / (shapes @ scales)
    return np.sqrt([np.append(shapes * factor, scales.T / factor) for factor in _START_MASSES])
