"""Atoms that a fit may lack, each with a guess at its shape."""

import numpy as np

from gammaconv._laws.bases import exponent_and_slope
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import spaced

# The ratio of neighbouring scales: two such atoms can stand for any one between them.
_RUNG = 2.5
# A correlation is missed if it is short by this much, and by more than chance explains.
_MISS = 0.04
# Atoms that are proposed for missed correlations at one time.
_NEW = 12
# Pairs whose dependence is computed at once.
_BLOCK = 2048


class Candidates:
    """Sources of new atoms: a grid, the rows, the present atoms and the missed correlations."""

    def __init__(self, objective: Objective, pilot: FloatArray, rng: np.random.Generator) -> None:
        self.objective, self.rng, plan = objective, rng, objective.plan
        self.dim = dim = objective.dim
        excess = np.maximum((pilot - plan.shifts) / plan.units - plan.floors[:dim], 0)
        sizes = excess.sum(axis=1)
        self.rows = excess[np.argsort(-sizes)[: np.count_nonzero(sizes)]]
        if not len(self.rows):  # the claims are so rare that the pilot has none
            self.rows = np.ones((1, dim))
        # A row as a scale has a variance of about its square, which is too much for narrow columns.
        spread = np.median(excess.var(axis=0) / (excess.mean(axis=0) ** 2 + 1e-300))
        correlation = objective.sketch.pairs.correlation.mean() if dim > 1 else 0
        self.shared_part = np.clip(correlation * min(spread, 1), 0.15, 0.7)
        #: Shared atoms to start from: more than most data needs, and few enough to be quick.
        self.n_shared = min(48, int(7 + 2.5 * dim**0.6))

    def ladders(self) -> Atoms:
        """Return own atoms for each column, on a geometric grid over all that its ray shows."""
        objective = self.objective
        visible = objective.plan.finest[: self.dim] / objective.unit
        low = np.minimum(np.maximum(objective.lowest, visible), objective.highest)
        counts = np.clip(np.log(objective.highest / low) / np.log(_RUNG), 4, 24).astype(int)
        owners = np.arange(self.dim).repeat(counts)
        rungs = np.arange(len(owners)) - (counts.cumsum() - counts)[owners] + self.rng.random()
        scales = spaced(objective.highest[owners], low[owners], rungs / counts[owners])
        return Atoms(0 * scales, np.empty((self.dim, 0)), scales, owners, np.full(len(owners), -1))

    def like_rows(self, count: int) -> Atoms:
        """Return atoms at rows from the largest to the least, shaped as the share they stand for.

        Together they make only the part of the data that is shared, and leave own atoms the rest.
        """
        edges = np.linspace(0, 1, count + 1)
        edges = 0.98 * edges**2.5 + 0.02 * edges  # large rows matter most, and differ most
        scales = self.rows[(len(self.rows) * self.rng.uniform(edges[:-1], edges[1:])).astype(int)].T
        return self._atoms(
            self.shared_part * np.diff(edges), self._spread(scales) / self.objective.unit
        )

    def like_atoms(self, atoms: Atoms) -> Atoms:
        """Return the shared atoms made larger, smaller, and without some of their columns."""
        shared = atoms.shared
        cut = shared * (shared > self.rng.random(atoms.n_shared) * shared.max(axis=0))
        return self._atoms(
            np.zeros(3 * atoms.n_shared), np.hstack([_RUNG * shared, shared / _RUNG, cut])
        )

    def for_joint_tails(self, count: int) -> Atoms:
        """Return far atoms that heavy columns share, up to ``count`` at each level."""
        if self.objective.joint is None:
            return self._none()
        return self._atoms(*self.objective.joint.candidates(count))

    def for_pairs(self, atoms: Atoms, caution: float = 1.0) -> Atoms:
        """Return atoms for columns that are more dependent in the data than in the model.

        A missing atom leaves a matrix of rank one in the correlations that the model lacks.
        """
        first, second, misses = self._misses(atoms)
        chance = np.sqrt(2 * np.log(len(misses) + 1) / self.objective.sketch.n_rows)
        least = caution * max(_MISS, chance)
        found: list[FloatArray] = []
        while len(found) < _NEW and (miss := misses.max(initial=0)) > least:
            pair, loadings = [first[misses.argmax()], second[misses.argmax()]], np.zeros(self.dim)
            for _ in range(2):  # the second pass reaches columns that were not paired with these
                loadings[pair] = np.sqrt(miss)
                products = np.bincount(first, loadings[second] * misses, self.dim)
                squares = np.bincount(first, loadings[second] ** 2, self.dim) + 1e-30
                joins = products > 0.7 * least * np.sqrt(squares)  # on less than it takes to found
                loadings = np.where(joins, np.minimum(products / squares, 1), 0)
            loadings[pair] = np.sqrt(miss)
            misses -= loadings[first] * loadings[second]
            found.append(loadings)
        if not found:
            return self._none()
        # A squared loading is the share of its column's variance that the atom makes.
        shares = np.reshape(found, (-1, self.dim)).T ** 2
        masses, sizes = self._like_gammas(atoms)
        shapes = np.where(shares == shares.max(axis=0), shares * masses, np.inf).min(axis=0)
        return self._atoms(shapes, sizes * np.sqrt(shares * masses / shapes))

    def _none(self) -> Atoms:
        return Atoms.of(np.empty(0), np.empty((self.dim, 0)))

    def _spread(self, scales: FloatArray) -> FloatArray:
        """Give the atoms a little of every column: a descent cannot move a scale of zero."""
        return scales + 0.05 * scales.mean(axis=0) * ~self.objective.is_touchy

    def _atoms(self, shapes: FloatArray, scales: FloatArray) -> Atoms:
        return Atoms.of(shapes, self.objective.confine(scales))

    def _misses(self, atoms: Atoms) -> tuple[IntArray, IntArray, FloatArray]:
        """Return pairs of columns, in both orders, and the data's correlation less the model's."""
        sketch, base = self.objective.sketch, self.objective.base
        at_medians = np.maximum(sketch.pairs.first, sketch.pairs.second) < self.dim
        first, second, correlation, _ = sketch.pairs.take(at_medians)
        inner = (sketch.plan.pair_rates[0, :, None] * atoms.shared).astype(atoms.shared.dtype)

        def total(v: FloatArray) -> FloatArray:
            return np.vecdot(exponent_and_slope(base, v)[0], atoms.shapes[: atoms.n_shared])

        blocks = (slice(start, start + _BLOCK) for start in range(0, len(first) + 1, _BLOCK))
        joint = np.concatenate([total(inner[first[at]] + inner[second[at]]) for at in blocks])
        single, spread = total(inner), sketch.deviations[first] * sketch.deviations[second]
        misses = correlation - (single[first] + single[second] - joint) / spread
        return np.append(first, second), np.append(second, first), np.tile(misses, 2)

    def _like_gammas(self, atoms: Atoms) -> tuple[FloatArray, FloatArray]:
        """Return the shape and scale, each (dim, 1), of the Gamma that a column's body is like."""
        rates, entries = np.minimum(self.objective.plan.pair_rates[0], 1), atoms.sparse().tocoo()
        kept = 1 / (1 + rates[entries.row] * entries.data)
        tilted = entries.data * kept
        mean, variance, slope = (
            np.bincount(entries.row, atoms.shapes[entries.col] * terms, self.dim)[:, None] + 1e-100
            for terms in (tilted, tilted**2, tilted * kept)
        )
        return mean**2 / variance, variance / slope
