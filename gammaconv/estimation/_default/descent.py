"""The steps of a fit in many columns, where only gradients are affordable."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gammaconv._laws.bases import exponent
from gammaconv.bases import Gamma
from gammaconv.estimation._adam import Adam
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.candidates import Candidates
from gammaconv.estimation._default.coordinates import Coordinates
from gammaconv.estimation._default.gradient import Gradient, Reach
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.shapes import best_shapes

# Steps of one move, the largest step of the first, and the factor by which each next is calmer.
_STEPS, _RATE, _CALMER = 100, 0.12, 0.7
# Pairs in one step: enough that every column meets several others.
_PAIRS, _PAIRS_A_COLUMN = 1000, 4
# The gradient of the joint tails changes slowly, and serves for this many steps.
_STALE = 4
# Rays whose errors are computed together, so that the work stays in the processor's cache.
_RAYS = 256
# A merge may raise the objective by this much, which the next move wins back, and all merges by
# four times that. The search ends at this many failures.
_MERGE_COST, _FAILURES = 0.03, 8


class Descent:
    """Solves for the shapes column by column, and moves all atoms by Adam on batches of pairs."""

    #: The share of the objective that a round must gain to be worth another.
    worth = 0.2

    def __init__(self, objective: Objective, candidates: Candidates, n_atoms: int | None) -> None:
        self.objective, self.candidates, self.base = objective, candidates, objective.base
        # Gradients need few digits, and float32 halves the time.
        self.dtype = np.float32 if self.base == Gamma() else np.float64
        dim, n_pairs = objective.dim, len(objective.sketch.pairs.first)
        starts = range(0, len(objective.whitening), _RAYS)[::-1]
        rays = [objective.rays(slice(start, start + _RAYS)) for start in starts]
        n_batches = min(-(-n_pairs // max(_PAIRS, _PAIRS_A_COLUMN * dim)), _STEPS)
        batches = np.array_split(candidates.rng.permutation(n_pairs), n_batches)
        pairs = (objective.pairs(np.sort(batch)) for batch in batches)
        self.rays = [Gradient(errors, self.base, self.dtype) for errors in rays]
        self.pairs = [Gradient(errors, self.base, self.dtype) for errors in pairs]
        self.rate = _RATE
        # A limit on the atoms is split about evenly between the two kinds.
        self.n_own = None if n_atoms is None else max(n_atoms // (2 * dim), n_atoms > dim)
        self.n_shared = np.inf if n_atoms is None else n_atoms - (self.n_own or 0) * dim

    def propose(self, atoms: Atoms | None) -> Atoms:
        """Return the atoms with a few candidates. Shared ones start at their guess of a shape."""
        if atoms is None:
            new = self.candidates.like_rows(int(min(self.candidates.n_shared, self.n_shared)))
            if new.n_shared < self.n_shared:
                far = self.candidates.for_joint_tails(1)
                new = new.join(
                    far.select(np.arange(len(far.shapes)) < self.n_shared - new.n_shared)
                )
        else:
            self.rate *= _CALMER
            new, atoms = self.candidates.for_pairs(atoms), self._merged(atoms)
            room = min(self.n_shared - atoms.n_shared, new.n_shared)
            new = atoms.join(new.select(np.arange(len(new.shapes)) < room))
        return new.join(self.candidates.ladders())

    def solve(self, atoms: Atoms) -> Atoms:
        """Give each column's own atoms the best shapes for what the shared ones leave of it."""
        objective, k = self.objective, atoms.n_shared
        rates, costs = objective.plan.rates, objective.penalty(atoms)[1]
        shapes = atoms.shapes.astype(np.float64)
        ends = np.bincount(atoms.owners, minlength=objective.dim).cumsum()
        for column, own in enumerate(np.split(atoms.owners.argsort(kind="stable"), ends[:-1])):
            inner = np.outer(rates[column], np.append(atoms.shared[column], atoms.own[own]))
            design = objective.whitening[column] @ exponent(self.base, inner)
            target = objective.ray_targets[column] - design[:, :k] @ shapes[:k]
            shapes[k + own] = best_shapes(design[:, k:], target, costs[k + own], self.n_own)
        return atoms._replace(shapes=shapes).select(shapes > 0)

    def move(self, atoms: Atoms) -> Iterator[tuple[Atoms, float]]:
        """Yield the atoms at each step, with the objective on that step's pairs."""
        reaches = self._reaches(atoms)
        place, k = Coordinates(atoms, self.objective, self.dtype), atoms.n_shared
        adam = Adam(place.vector, memory=0.99)
        far: list[Any] = []
        with ThreadPoolExecutor(2) as pool:  # NumPy releases the lock inside large operations
            run: Any = pool.map if len(self.rays) > 1 else map
            for step, batch in zip(range(_STEPS), itertools.cycle(self.pairs)):
                atoms = place.atoms()
                parts = run(Gradient.at, [batch, *self.rays], itertools.repeat(atoms), reaches)
                if self.objective.joint and step % _STALE == 0:
                    far = [self.objective.joint.at(atoms)]
                totals: Any = map(sum, zip(*parts, *far, strict=True))
                value, by_shape, by_shared, by_own = totals
                penalty, costs, by_total = self.objective.penalty(atoms)
                yield atoms, value + penalty
                by_shared += by_total[:k]
                gradient = place.pull_back(by_shape + costs, by_shared, by_own + by_total[k:])
                # The root of the objective has a gradient of one size, as Adam's averages need.
                gradient *= (value + penalty) ** -0.5
                adam.step(gradient, self.rate * min(1, (step + 1) / 10, 2 * (1 - step / _STEPS)))

    def _reaches(self, atoms: Atoms) -> list[Reach]:
        """Return the own atoms' entries for any batch of pairs, and for each block of rays."""
        return [
            Reach(part.errors, atoms.owners, self.dtype) for part in (self.pairs[0], *self.rays)
        ]

    def _merged(self, atoms: Atoms) -> Atoms:
        """Merge shared atoms, the likeliest pair first: a descent leaves twins side by side."""
        parts = list(zip([self.pairs[0], *self.rays], self._reaches(atoms), strict=True))

        def value(atoms: Atoms) -> float:
            distance = sum(part.at(atoms, reach)[0] for part, reach in parts)
            if self.objective.joint:
                distance += self.objective.joint.at(atoms)[0]
            return distance + self.objective.penalty(atoms)[0]

        now, failures, tried = value(atoms), 0, np.tri(atoms.n_shared, dtype=bool)
        ceiling = now + 4 * _MERGE_COST
        while failures < _FAILURES:
            costs = np.where(tried, np.inf, atoms.merging_costs())
            if np.isinf(costs).all():
                break
            pair = np.unravel_index(costs.argmin(), costs.shape)
            tried[pair], trial = True, atoms.merged(list(pair))
            if (found := value(trial)) < min(now + _MERGE_COST, ceiling):
                atoms, now = trial, found
            else:
                failures += 1
        return atoms.select(atoms.shapes > 0)
