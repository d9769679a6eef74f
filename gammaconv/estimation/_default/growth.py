"""New shared atoms, for columns that are more dependent in the data than in the model.

A descent starts from atoms that reach every column, and may miss one that reaches only a few. That
atom leaves a matrix of rank one in the correlations that the model lacks.
"""

from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.sketch import Sketch

# A correlation is missed if it is short by this much, and by more than chance explains.
_MISS = 0.04
# A column joins an atom on this share of the evidence that it takes to found one.
_FAINTEST = 0.7
# The largest share of a column that the new atoms take over from the old ones.
_MOST_TAKEN = 0.9
# Pairs whose dependence is computed at once.
_BLOCK = 2048


class _Misses(NamedTuple):
    """Pairs of columns, each in both orders, and the data's correlation less the model's."""

    first: IntArray
    second: IntArray
    values: FloatArray

    def loadings(self, start: FloatArray, least: float) -> FloatArray:
        """Regress each column's misses on its partners' loadings; a doubtful result is 0."""
        partners = start[self.second]
        products = np.bincount(self.first, partners * self.values, len(start))
        squares = np.bincount(self.first, partners**2, len(start)) + 1e-30
        return np.where(products > least * np.sqrt(squares), np.minimum(products / squares, 1), 0)


def grow(atoms: Atoms, sketch: Sketch, base: Base, count: int) -> Atoms | None:
    """Return the atoms with up to ``count`` more shared ones, or None if none is missing."""
    misses, dim = _misses(atoms, sketch, base), len(atoms.scales)
    least = max(_MISS, np.sqrt(2 * np.log(len(misses.values)) / sketch.n_rows))
    masses, sizes = _like_gammas(atoms, np.minimum(sketch.plan.pair_rates[0], 1))
    shapes: list[float] = []
    scales, taken = [], np.zeros(dim)
    while len(shapes) < count and (miss := misses.values.max()) > least:
        worst, loadings = misses.values.argmax(), np.zeros(dim)
        pair = [misses.first[worst], misses.second[worst]]
        for _ in range(2):  # the second pass reaches columns that were not paired with these two
            loadings[pair] = np.sqrt(miss)
            loadings = misses.loadings(loadings, _FAINTEST * least)
        loadings[pair] = np.sqrt(miss)
        misses.values[:] -= loadings[misses.first] * loadings[misses.second]
        # A squared loading is the share of its column's variance that the atom makes.
        taken += loadings**2
        shapes.append(miss * masses[pair].min())
        scales.append(sizes * loadings * np.sqrt(masses / shapes[-1]))
    if not shapes:
        return None
    left = 1 - np.minimum(taken, _MOST_TAKEN)[:, None]
    return Atoms(
        np.append(atoms.shapes, shapes),
        np.column_stack([atoms.scales * np.sqrt(left), *scales]),
        atoms.own_shapes * left,
        atoms.own_scales,
    )


def _misses(atoms: Atoms, sketch: Sketch, base: Base) -> _Misses:
    """Compare the pairs that the sketch holds at the columns' medians."""
    pairs = sketch.pairs
    chosen = np.maximum(pairs.first, pairs.second) < len(atoms.scales)
    first, second = pairs.first[chosen], pairs.second[chosen]
    inner = (sketch.plan.pair_rates[0, :, None] * atoms.scales).astype(atoms.scales.dtype)

    def exponent(v: FloatArray) -> FloatArray:
        return np.vecdot(base._exponent_and_slope(v)[0], atoms.shapes)

    blocks = (slice(start, start + _BLOCK) for start in range(0, len(first), _BLOCK))
    joint = np.concatenate([exponent(inner[first[at]] + inner[second[at]]) for at in blocks])
    single = exponent(inner)
    values = (pairs.target[chosen] - single[first] - single[second] + joint) / pairs.spread[chosen]
    return _Misses(np.append(first, second), np.append(second, first), np.tile(values, 2))


def _like_gammas(atoms: Atoms, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the shape and scale of the Gamma that each column resembles at its rate."""
    shapes = np.hstack([np.broadcast_to(atoms.shapes, atoms.scales.shape), atoms.own_shapes])
    scales = np.hstack([atoms.scales, atoms.own_scales]).astype(np.float64)
    kept = 1 / (1 + rates[:, None] * scales)
    tilted = scales * kept
    mean, variance = np.vecdot(shapes, tilted), np.vecdot(shapes, tilted**2)
    return mean**2 / variance, variance / np.vecdot(shapes, tilted * kept)
