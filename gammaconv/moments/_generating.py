"""The logarithm of the generating function of a Gamma convolution's Laguerre coefficients.

With ``w_j = z_j / (1 - z_j)``, ``sum_k a_k z**k = prod_j [sqrt(2) / (1 - z_j)] M(-1 - 2 w)``.
An atom of unit shape adds ``-log(1 + |s|) - log(1 + 2 <x, w>)`` to its logarithm, where
``x = s / (1 + |s|)``. These series have small coefficients, unlike the rows of the matrix A.
"""

import numpy as np

from gammaconv._support.measure import ThorinMeasure
from gammaconv.moments._arithmetic import Arithmetic, Numbers, tracked_blocks
from gammaconv.moments._indices import IndexSet


def atom_series(
    scales: Numbers, indices: IndexSet, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers]:
    """Return the slopes that each atom adds, ``(D, n_atoms)``, and the series ``u_j``.

    ``u_j = w_j / (1 + 2 <x, w>)`` is minus half the derivative in ``x_j``. Its coefficients are
    indexed by ``indices.steps``, shape ``(n_steps, n_atoms)``.
    """
    steps = indices.steps
    sizes = scales.sum(axis=1)
    x = -2 * np.ascontiguousarray(scales.T) / (1 + sizes)
    reciprocal = np.ones((indices.size, len(scales)), x.dtype)
    logs = np.empty_like(reciprocal)
    logs[0] = -arithmetic.log1p(sizes)
    # The spare last row is the zero that ``previous == -1`` reads.
    u = np.zeros((len(steps.row) + 1, len(scales)), x.dtype)
    running = np.zeros_like(u)
    for rows in indices.levels:
        here = slice(steps.first[rows.start], steps.first[rows.stop])
        starts = steps.first[rows] - here.start
        previous = steps.previous[here]
        u[here] = u[previous] + reciprocal[steps.parent[here]]
        terms = x[steps.axis[here]] * u[here]
        reciprocal[rows] = np.add.reduceat(terms, starts)
        # z_j d/dz_j of the logarithm is -2 x_j u_j / (1 - z_j): a running sum along the axis.
        running[here] = running[previous] + terms
        logs[rows] = np.add.reduceat(running[here], starts)
    return logs, u[:-1]


def constant_series(loc: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return the slopes of the law that is constant at ``loc``, shape ``(..., dim)``."""
    rows, axes = indices.on_axes
    series = arithmetic.array(np.zeros((*loc.shape[:-1], indices.size)))
    series[..., 0] = arithmetic.log(2) * indices.dim / 2 - loc.sum(axis=-1)
    series[..., rows] = 1 - 2 * loc[..., axes] * indices.degrees[rows]
    return series


def log_series(
    measure: ThorinMeasure, loc: Numbers, indices: IndexSet, arithmetic: Arithmetic
) -> Numbers:
    """Return the slopes (see `_series`) of ``log(sum_k a_k z**k)``."""
    series = constant_series(arithmetic.array(loc), indices, arithmetic)
    for atoms in tracked_blocks(measure.n_atoms, len(indices.steps.row) + indices.dim):
        shapes, scales = dense_atoms(measure, atoms, arithmetic)
        series += atom_series(scales, indices, arithmetic)[0] @ shapes
    return series


def dense_atoms(
    measure: ThorinMeasure, atoms: slice, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers]:
    """Return the shapes and dense scales of some atoms, without the null ones."""
    shapes = measure.shapes[atoms]
    scales = measure.scales[atoms]
    scales = scales.toarray() if measure.is_sparse else scales
    kept = (shapes > 0) & scales.any(axis=1)
    return arithmetic.array(shapes[kept]), arithmetic.array(scales[kept])
