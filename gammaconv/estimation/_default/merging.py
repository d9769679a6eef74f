"""Merge atoms that the data cannot tell apart, keeping their mean and their total's variance.

An atom that is merged away keeps its place, with shape 0.
"""

from collections.abc import Callable

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.atoms import Atoms

# Own atoms with scales within this factor merge: their third cumulant changes by 4% at most.
_OWN_RATIO = 1.5
# Shared atoms are tried together if they differ by less than this share of their length.
_NEAR = 0.75
# A merge may raise the loss by this much, the chance gain of a needless atom; all, by this much.
_COST, _BUDGET = 0.03, 0.12
# Each trial costs one evaluation of the loss.
_MOST_TRIALS = 48


def merge_own(atoms: Atoms) -> Atoms:
    """Merge each column's own atoms of nearly equal scale."""
    shapes, scales = atoms.own_shapes.copy(), atoms.own_scales.copy()
    for i, j in zip(*np.triu_indices(shapes.shape[1], 1), strict=True):
        ratio = scales[:, i] / scales[:, j]
        near = (ratio < _OWN_RATIO) & (ratio > 1 / _OWN_RATIO) & (shapes[:, [i, j]] > 0).all(axis=1)
        means, pair = (shapes * scales)[near][:, [i, j]], scales[near][:, [i, j]]
        scales[near, i] = (means * pair).sum(axis=1) / means.sum(axis=1)
        shapes[near, i], shapes[near, j] = means.sum(axis=1) / scales[near, i], 0
    return atoms._replace(own_shapes=shapes, own_scales=scales)


def merge_shared(atoms: Atoms, loss: Callable[[Atoms], float]) -> Atoms:
    """Merge shared atoms, the likeliest pair first, as long as the loss hardly rises."""
    current = loss(atoms)
    ceiling, tried = current + _BUDGET, np.tri(len(atoms.shapes), dtype=bool)
    for _ in range(_MOST_TRIALS):
        costs = np.where(tried, np.inf, _likely_costs(atoms.shapes, atoms.scales))
        if not np.isfinite(costs).any():
            break
        i, j = np.unravel_index(costs.argmin(), costs.shape)
        tried[i, j] = True
        merged = _merge(atoms, int(i), int(j))
        if (trial := loss(merged)) < min(current + _COST, ceiling):
            atoms, current = merged, trial
    return atoms


def _likely_costs(shapes: FloatArray, scales: FloatArray) -> FloatArray:
    """Return Ward's cost of merging each two atoms, or inf if they are far apart or unused."""
    felt = scales / (1 + 0.3 * scales.max(axis=0))  # beyond the body, size matters less and less
    gram = felt.T @ felt
    lengths = np.add.outer(np.diag(gram), np.diag(gram))
    distances = lengths - 2 * gram
    weights = np.multiply.outer(shapes, shapes) / (np.add.outer(shapes, shapes) + 1e-30)
    is_near = (distances < _NEAR**2 * lengths / 2) & (weights > 0)
    return np.where(is_near, weights * distances, np.inf)


def _merge(atoms: Atoms, i: int, j: int) -> Atoms:
    shapes, scales = atoms.shapes.copy(), atoms.scales.copy()
    mean = scales[:, [i, j]] @ shapes[[i, j]]
    variance = scales[:, [i, j]].sum(axis=0) ** 2 @ shapes[[i, j]]
    shapes[i], shapes[j] = mean.sum() ** 2 / variance, 0
    scales[:, i] = mean / shapes[i]
    return atoms._replace(shapes=shapes, scales=scales)
