"""Multivariate moments from the moments of one-dimensional projections."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._support import checks
from gammaconv._support.underflow import ignores_underflow
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import Arithmetic, Numbers, checked, evaluate, numbers
from gammaconv.moments._indices import MAX_ENTRIES, IndexSet, check_size, n_indices


@ignores_underflow
def projection_matrix(directions: ArrayLike, degree: int) -> Numbers:
    """Return the matrix that maps the moments of one degree to those of the projections.

    By the multinomial theorem, ``<c, x>**m = sum_{|k| = m} (m! / k!) c**k x**k``.

    Parameters
    ----------
    directions : array_like, shape (n_directions, dim)
        The vectors ``c``: floats or mpmath numbers.
    degree : int
        The degree ``m``. The columns follow the rows of ``multi_indices(m, dim)`` of that degree.

    Examples
    --------
    >>> projection_matrix([[1, 0], [1, 1], [1, 2]], 2)
    array([[1., 0., 0.],
           [1., 2., 1.],
           [1., 4., 4.]])
    """
    vectors = _matrix(directions, "directions")
    indices = _index_set(vectors, checks.integer(degree, "degree"))
    return evaluate(lambda kind: _blocks(kind.array(vectors), indices, kind)[-1], vectors)


@ignores_underflow
def moments_from_projections(directions: ArrayLike, projected: ArrayLike) -> Numbers:
    """Return the raw moments of a measure, given those of its projections.

    Each degree is a linear system with `projection_matrix`, solved by least squares. Order ``m``
    needs ``n_indices(m, dim - 1)`` directions in general position, such as random ones.

    Parameters
    ----------
    directions : array_like, shape (n_directions, dim)
        The vectors ``c``: floats or mpmath numbers.
    projected : array_like, shape (n_directions, order + 1)
        The integrals of ``<c, x>**p`` for ``p = 0, ..., order``.

    Returns
    -------
    ndarray, shape (D,)
        The integrals of ``x**k``, ordered as ``multi_indices(order, dim)``.

    Examples
    --------
    >>> directions = np.array([[1, 0], [1, 1], [1, 2]])
    >>> moments_from_projections(directions, np.vander(directions @ [2, 3], 3, increasing=True))
    array([1., 2., 3., 4., 6., 9.])
    """
    vectors = _matrix(directions, "directions")
    values = _matrix(projected, "projected")
    if len(values) != len(vectors):
        raise ValueError(
            f"projected must have one row for each of the {len(vectors)} directions; "
            f"found shape {values.shape}"
        )
    indices = _index_set(vectors, values.shape[1] - 1)
    needed = np.count_nonzero(indices.degrees == indices.degree)
    if len(vectors) < needed:
        raise ValueError(
            f"order {indices.degree} in {indices.dim} dimensions needs at least {needed} "
            f"directions; found {len(vectors)}"
        )

    def compute(arithmetic: Arithmetic) -> Numbers:
        matrices = _blocks(arithmetic.array(vectors), indices, arithmetic)

        def solve(values: Numbers) -> Numbers:
            systems = zip(matrices, values.T, strict=True)
            return np.concatenate([_solve(*system, arithmetic.ctx) for system in systems])

        return checked(solve, values, arithmetic, "add directions, or pass mpmath numbers")

    return evaluate(compute, np.hstack([vectors, values]))


def _matrix(values: ArrayLike, name: str) -> Numbers:
    array = numbers(values, name)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must have one row a direction; found shape {array.shape}")
    if not np.all(abs(array) < np.inf):
        raise ValueError(f"{name} must be finite; found nan or inf")
    return array


def _index_set(vectors: Numbers, degree: int) -> IndexSet:
    size = len(vectors) * n_indices(degree, vectors.shape[1])
    message = f"the projection matrices up to degree {degree} have {{}} entries"
    check_size(size, MAX_ENTRIES, message)
    return IndexSet(degree, vectors.shape[1])


def _blocks(vectors: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> list[Numbers]:
    """Return `projection_matrix` for each degree from 0 up."""
    steps = indices.steps
    powers = arithmetic.array(np.ones((len(vectors), indices.size)))
    for rows in indices.levels:
        step = steps.first[rows]
        powers[:, rows] = powers[:, steps.parent[step]] * vectors[:, steps.axis[step]]
    powers *= _series.multinomials(indices, arithmetic)
    return [powers[:, rows] for rows in (slice(1), *indices.levels)]


def _solve(matrix: Numbers, target: Numbers, ctx: Any) -> Numbers:
    """Solve by least squares, with rows and columns scaled so that their units do not matter."""
    degenerate = ValueError(
        "the directions do not determine the moments at this precision; add random ones"
    )
    rows = abs(matrix).max(axis=1)
    rows[rows == 0] = 1
    matrix = matrix / rows[:, None]
    target = target / rows
    columns = abs(matrix).max(axis=0)
    if not columns.all():
        raise degenerate
    matrix = matrix / columns
    if ctx is None:
        solution, _, rank, _ = np.linalg.lstsq(matrix, target)
        if rank < len(columns):
            raise degenerate
        return solution / columns
    left, singular, right = ctx.svd_r(ctx.matrix(matrix.tolist()))
    if min(singular) <= ctx.eps * len(matrix) * max(singular):
        raise degenerate
    coordinates = target @ np.array(left.tolist()) / np.array(list(singular))
    return coordinates @ np.array(right.tolist()) / columns
