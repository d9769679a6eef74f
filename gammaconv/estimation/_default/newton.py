"""The steps of a fit in few columns, where all the errors' derivatives fit in one matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from gammaconv._laws.bases import exponent, exponent_and_slope
from gammaconv._support.types import BoolArray, FloatArray, Matrix
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.candidates import Candidates
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.shapes import best_shapes

# Trial steps in one move, at most, and the share of the objective that a step must gain for more.
_TRIALS, _GAIN = 16, 0.004
# Scales below this share of their atom's mean move by sums rather than by factors, so that they can
# reach zero and leave it.
_LINEAR = 0.3
# Up to this many points, dense weights are quicker than sparse ones.
_DENSE = 150


class _Solved(NamedTuple):
    """Atoms at their best shapes."""

    atoms: Atoms
    design: FloatArray  # the errors are design @ shapes - target
    errors: FloatArray
    value: float


class Newton:
    """Solves for all shapes at once, and moves the scales by damped Gauss-Newton steps."""

    #: The share of the objective that a round must gain to be worth another.
    worth = 0.05

    def __init__(self, objective: Objective, candidates: Candidates, n_atoms: int | None) -> None:
        self.objective, self.candidates, self.n_atoms = objective, candidates, n_atoms
        self.base, rays, pairs = objective.base, objective.rays(), objective.pairs()
        self.points = np.vstack([rays.points.toarray(), pairs.points.toarray()])
        self.weights: Matrix
        if len(self.points) <= _DENSE:
            self.weights = linalg.block_diag(rays.weights.toarray(), pairs.weights.toarray())
        else:
            self.weights = sparse.block_diag([rays.weights, pairs.weights], "csr")
        self.weights_back, self.target = self.weights.T, np.append(rays.target, pairs.target)
        self.n_plain, self.joint = len(self.target), objective.joint
        if self.joint:
            self.target = np.append(self.target, self.joint.target)

    def propose(self, atoms: Atoms | None) -> Atoms:
        """Return the atoms with many candidates: a needless one simply gets no shape."""
        candidates = self.candidates
        pool = candidates.like_rows(candidates.n_shared).join(candidates.for_joint_tails(4))
        if self.n_atoms is None or self.n_atoms >= candidates.dim:  # else they leave columns bare
            pool = pool.join(candidates.ladders())
        if atoms is None:
            return pool
        if candidates.dim > 1:
            pool = pool.join(candidates.like_atoms(atoms)).join(candidates.for_pairs(atoms, 0.2))
        return atoms.join(pool._replace(shapes=0 * pool.shapes))

    def solve(self, atoms: Atoms) -> Atoms:
        """Return the atoms that keep a shape when all the shapes are at their best."""
        return self._solved(atoms).atoms

    def move(self, atoms: Atoms) -> Iterator[tuple[Atoms, float]]:
        """Yield better and better atoms, each time with the objective (Levenberg and Marquardt)."""
        now = self._solved(atoms)
        yield now.atoms, now.value
        damping, is_new = now.value / len(atoms.shapes) / 10, True
        for _ in range(_TRIALS):
            if is_new:
                scales = now.atoms.dense()
                free, reach, hessian, gradient = self._linearise(now, scales)
            step = np.linalg.solve(hessian + damping * np.eye(len(hessian)), -gradient)
            moved = scales.copy()
            moved[free] += reach * np.expm1(step[: len(reach)].clip(-1, 1))
            moved = self.objective.confine(moved)
            trial = self._solved(Atoms.of(now.atoms.shapes, moved, now.atoms.labels))
            gain = now.value - trial.value
            is_new = gain > 0
            damping *= 1 / 3 if is_new else 5
            if is_new:
                now = trial
                yield now.atoms, now.value
            if abs(gain) < _GAIN * now.value:
                return

    def _solved(self, atoms: Atoms) -> _Solved:
        scales = atoms.dense()
        design = self.weights @ exponent(self.base, self.points @ scales)
        if self.joint:
            design = np.vstack([design, self.joint.design(scales)])
        # The penalty lies below its tangent, so what lowers the tangent lowers the penalty.
        shapes = best_shapes(design, self.target, self.objective.penalty(atoms)[1], self.n_atoms)
        errors, used = design @ shapes - self.target, shapes > 0
        atoms = atoms._replace(shapes=shapes).select(used)
        value = errors @ errors + self.objective.penalty(atoms)[0]
        return _Solved(atoms, design[:, used], errors, float(value))

    def _linearise(
        self, now: _Solved, scales: FloatArray
    ) -> tuple[BoolArray, FloatArray, FloatArray, FloatArray]:
        """Return the scales that may move, a unit step of each, and half the Hessian and gradient.

        The last two are in those steps and then the log shapes, since the shapes will follow.
        """
        objective, atoms = self.objective, now.atoms
        reach = scales.copy()
        if self.base.mean() < np.inf:  # otherwise the slope at zero is infinite
            reach[:, : atoms.n_shared] += _LINEAR * atoms.shared.mean(axis=0) * ~objective.is_touchy
        slopes = exponent_and_slope(self.base, self.points @ scales)[1] * atoms.shapes
        _, costs, by_total = objective.penalty(atoms)
        plain, far = np.split(now.errors, [self.n_plain])
        by_scale = (self.points.T * (self.weights_back @ plain)) @ slopes + by_total / 2
        if self.joint:
            by_scale += self.joint.pulled(scales, far) * atoms.shapes
        by_shape = now.errors @ now.design + costs / 2
        can_grow = (reach > 0) & (scales < objective.highest[:, None])
        free = np.where(by_scale > 0, scales > 0, can_grow)

        columns, which = np.nonzero(free)
        moves = self.weights @ (self.points[:, columns] * slopes[:, which])
        if self.joint:
            far_moves = self.joint.moves(scales, columns, which) * atoms.shapes[which]
            moves = np.vstack([moves, far_moves])
        jacobian = np.hstack([moves * reach[free], now.design * atoms.shapes])
        gradient = np.append((by_scale * reach)[free], by_shape * atoms.shapes)
        return free, reach[free], jacobian.T @ jacobian, gradient
