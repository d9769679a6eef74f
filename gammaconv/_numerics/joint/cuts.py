"""Three columns and many small shapes: the inversion integral, wrapped round the transform's cuts.

The transform ``prod_m (1 - <t, s_m>)**-shapes[m]`` is cut where ``<t, s_m> > 1``. Each three atoms
whose cone holds ``x`` make a corner, the real ``t`` beyond all their three cuts. The density is the
sum over these corners of

    prod_corner sin(pi shapes[i]) / pi
    * integral of exp(-<t, x>) prod_m |1 - <t, s_m>|**-shapes[m] cosines(t) dt.

The cosines are of sums of the shapes of the other atoms whose cuts ``t`` has passed. With small
shapes the integrand is nearly an exponential, so quasi-Monte Carlo needs few points, however many
atoms there are. A large shape would make its cut too singular, so most of it is drawn instead, and
taken off the point.
"""

from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import TINY
from gammaconv._numerics.joint.block import ROUNDING, Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.proposal import Proposal, log_gamma_density
from gammaconv._numerics.joint.sobol import Sobol, Weights
from gammaconv._support.types import BoolArray, FloatArray, IntArray

#: A smaller error takes seconds a point.
BEST_ERROR = 2e-3
#: The other routes take seconds a point on such a block, so they get only points with this error.
LEFT_ALONE = 0.1
# An atom with more than the first shape keeps the second, and the rest of it is drawn.
_LARGEST_SHAPE = 0.4
_KEPT_SHAPE = 0.25
# Beyond this total of the kept shapes, too little is left of the cosine.
_LARGEST_MASS = 2.5
# The corners grow as the cube of the atoms.
_MAX_ATOMS = 80
# The proposal's density falls no faster than this power from a corner's face.
_STEEPEST = 0.7
# The depth at which the other atoms' factors are judged.
_TYPICAL_DEPTH = 0.25
# The draws from which the corners' chances are guessed, and the chance of all the other corners.
_GUESSES = 8
_UNFORESEEN = 0.01


def suits(block: Block) -> bool:
    """Return whether this route serves the block."""
    is_light = bool(_kept(block.shapes).sum() < _LARGEST_MASS)
    return block.dim == 3 and len(block.shapes) <= _MAX_ATOMS and is_light


def _kept(shapes: FloatArray) -> FloatArray:
    return np.where(shapes > _LARGEST_SHAPE, _KEPT_SHAPE, shapes)


def density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the density at points inside the atoms' cone."""
    corners = _Corners(block.shapes, block.scales.toarray())
    sobol = Sobol(4 + len(corners.drawn), len(block.shapes), passes=5)
    pilot = sobol.pilot()[4:, : _GUESSES if len(corners.drawn) else 1]
    logs, errors = LogEstimate.unknown(len(x))
    for row, point in enumerate(x):
        if (plan := corners.plan(point, pilot)) is not None:
            logs[row], errors[row] = sobol.log_mean(partial(corners.weights, point, plan), rtol)
    return LogEstimate(logs, errors)


class _Plan(NamedTuple):
    """How to draw at one point: each corner's chance, and the powers of its depths' cdfs."""

    log_chances: FloatArray
    ends: FloatArray
    powers: FloatArray


class _Corners:
    """All triples of atoms that span the space. In each, ``<t, s_i> = 1 + depth_i / size_i``.

    The sizes are the point's coordinates in those atoms, so a depth has the weight ``exp(-depth)``.
    Corners, and draws, lie on the last axis of every array.
    """

    def __init__(self, shapes: FloatArray, scales: FloatArray) -> None:
        self.shapes = _kept(shapes)
        self.scales = scales
        self.drawn = [(i, shapes[i] - _KEPT_SHAPE) for i in np.flatnonzero(shapes > self.shapes)]
        left = scales[:, None, [1, 2, 0]] * scales[:, [2, 0, 1]]
        normals = left - left.transpose(1, 0, 2)
        normals[abs(normals) <= ROUNDING * left] = 0
        #: Parallel atoms share the number of the first of them.
        self.rays = (~normals.any(axis=2)).argmax(axis=1).astype(np.int8)

        triples = np.array(list(combinations(range(len(shapes)), 3)))
        duals = normals[triples[:, [1, 2, 0]], triples[:, [2, 0, 1]]]
        terms = duals[:, 0] * scales[triples[:, 0]]
        volumes = terms.sum(axis=1)
        spans = (abs(volumes) > ROUNDING * abs(terms).sum(axis=1)) & duals.any(axis=2).all(axis=1)
        self.triples = triples[spans].T.copy()
        self.duals = np.moveaxis(duals[spans] / volumes[spans, None, None], 0, -1).copy()
        self.own = self.shapes[self.triples]
        sines = np.log(np.sin(np.pi * self.own) / np.pi).sum(axis=0)
        self.log_factors = sines - np.log(abs(volumes[spans]))

    def _rests(self, point: FloatArray, uniforms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the point less the drawn shapes, each within the room left, and log weights."""
        logs = np.zeros(uniforms.shape[1])
        rests = point[:, None] + logs
        for (atom, shape), u in zip(self.drawn, uniforms, strict=True):
            proposal = Proposal(shape, 1.0)
            scale = self.scales[atom, :, None]
            log_mass = proposal.log_cdf(-np.log((scale / rests).max(axis=0)))
            log_size, log_density = proposal.quantile(log_mass + np.log(u))
            logs += log_gamma_density(shape, log_size) - log_density + log_mass
            rests -= scale * np.exp(log_size)
        return rests, logs

    def _log_alone(self, corner: IntArray, sizes: FloatArray) -> FloatArray:
        """Return the logarithm of a corner's integral, roughly, if there were no other atom."""
        own = (self.own.take(corner, axis=1) - 1) * np.log(sizes) - sizes
        return self.log_factors[corner] + own.sum(axis=0)

    def plan(self, point: FloatArray, pilot: FloatArray) -> _Plan | None:
        """Guess how much each corner matters and how steep it is, from each factor's rough size."""
        rests, logs = self._rests(point, pilot)
        sizes = rests.T @ self.duals
        draw, corner = np.nonzero((sizes >= 0).all(axis=0))
        sizes = sizes[:, draw, corner]
        count = len(self.log_factors)
        coordinates = self.scales @ self.duals.take(corner, axis=2)
        reaches = abs(coordinates) / sizes[:, None] * _TYPICAL_DEPTH
        typical = abs(1 - coordinates.sum(axis=0)) + reaches.sum(axis=0)
        others = np.repeat(self.shapes[:, None], len(corner), axis=1)
        np.put_along_axis(others, self.triples[:, corner], 0.0, axis=0)
        logs = logs[draw] + self._log_alone(corner, sizes) - (others * np.log(typical)).sum(axis=0)
        if not np.isfinite(logs.max(initial=-np.inf)):  # on the plane of two atoms
            return None
        shares = special.softmax(logs)
        chances = np.bincount(corner, shares, count)
        slopes = np.einsum("imc,mc->ic", reaches, others / typical)
        steepness = [
            np.bincount(corner, shares * slope, count) / (chances + TINY) for slope in slopes
        ]
        if self.drawn:
            chances += _UNFORESEEN * self.own.prod(axis=0) / self.own.prod(axis=0).sum()
        chances = chances / chances.sum()
        powers = 1 - np.minimum(self.own + steepness, _STEEPEST)
        return _Plan(np.log(chances), chances.cumsum(), powers)

    def weights(self, point: FloatArray, plan: _Plan, uniforms: FloatArray) -> Weights:
        """Return draws whose mean is the density."""
        corner = np.searchsorted(plan.ends, uniforms[0] * plan.ends[-1])
        triples, own, powers, duals = (
            table.take(corner, axis=-1)
            for table in (self.triples, self.own, plan.powers, self.duals)
        )
        rests, logs = self._rests(point, uniforms[4:])
        sizes = np.einsum("ijp,jp->ip", duals, rests)
        logs += self._log_alone(corner, sizes) - plan.log_chances[corner]
        # Each depth has the cdf (1 - exp(-depth))**power.
        log_bases = np.log(uniforms[1:4]) / powers
        depths = -np.log1p(-np.exp(log_bases))
        logs += ((1 - powers) * log_bases - np.log(powers) - own * np.log(depths)).sum(axis=0)

        factors = 1 - self.scales @ np.einsum("ip,ijp->jp", 1 + depths / sizes, duals)
        np.put_along_axis(factors, triples, 1.0, axis=0)
        cosines = self.cosines(triples, rests, factors < 0)
        logs -= self.shapes @ np.log(np.abs(factors, out=factors), out=factors)
        is_inside = (sizes > 0).all(axis=0) & (logs < np.inf)
        return Weights(np.where(is_inside, logs, -np.inf), cosines)

    def cosines(self, triples: IntArray, points: FloatArray, is_passed: BoolArray) -> FloatArray:
        """Return the cosines of corners that hold these points, from the cuts that are passed.

        Seen along the point, one atom *turns* from another clockwise or not. A line through the
        first atom leaves one of a corner's three alone on its side, and each side has one cosine.
        Their signs make the corners that share a ``t`` add up to the transform's jump there, which
        is ``(sin(a) @ cos(turns @ a) - sin(sum(a))) / 4`` for ``a = pi * shapes`` of those cuts.
        """
        numbers = np.arange(len(self.rays), dtype=np.int8)[:, None]

        def turns(atoms: IntArray) -> BoolArray:
            x, y, z = points
            u, v, w = self.scales.T.take(atoms, axis=1)
            normals = np.array([y * w - z * v, z * u - x * w, x * v - y * u])
            is_parallel = self.rays[:, None] == self.rays[atoms]  # those go by their numbers
            is_later = numbers >= atoms.astype(np.int8)
            return is_parallel & is_later | ~is_parallel & (self.scales @ normals > 0)

        sides = turns(np.zeros(1, np.intp))
        first, second, third = map(turns, triples)
        one, two, three = np.take_along_axis(sides, triples, axis=0)
        from_lone = first & (two == three) | second & (one == three) | third & (one == two)
        is_beside_lone = sides == (one ^ two ^ three)
        is_positive = is_beside_lone & from_lone | ~is_beside_lone & (first ^ second ^ third)
        signs = 2 * is_positive.view(np.int8) - 1
        groups = [signs * (is_passed & side) for side in (is_beside_lone, ~is_beside_lone)]
        # Single precision is faster, and far finer than the draws.
        phases = (np.pi * self.shapes).astype(np.float32) @ np.array(groups, np.float32)
        return np.cos(phases).prod(axis=0, dtype=float)
