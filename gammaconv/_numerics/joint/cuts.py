"""Three columns and small shapes: the inversion integral, wrapped round the transform's cuts.

The transform ``prod_m (1 - <t, s_m>)**-shapes[m]`` is cut where ``<t, s_m> > 1``. Each three atoms
whose cone holds ``x`` make a corner, the real ``t`` beyond all their three cuts. The density is the
sum over these corners of

    prod_corner sin(pi shapes[i]) / pi
    * integral of exp(-<t, x>) prod_m |1 - <t, s_m>|**-shapes[m] cos(pi phase(t)) dt.

The phase adds up, with signs, the shapes of the other atoms whose cuts ``t`` has passed. With small
shapes the integrand is nearly an exponential, so quasi-Monte Carlo needs few points, however many
atoms there are. Large shapes make the cosine cancel.
"""

from itertools import combinations

import numpy as np
from scipy import special

from gammaconv._numerics.joint.block import ROUNDING, Block
from gammaconv._numerics.joint.estimate import Estimate
from gammaconv._numerics.joint.sobol import Sobol, Weights
from gammaconv._support.types import FloatArray, IntArray

#: A smaller error takes seconds a point.
BEST_ERROR = 1e-3
# The integrand is singular across each cut, and from this shape on its mean settles too slowly.
_LARGEST_SHAPE = 0.75
# Beyond this total, too little is left of the cosine.
_LARGEST_MASS = 2.5
# The corners grow as the cube of the atoms.
_MAX_ATOMS = 80
# The proposal's density falls no faster than this power from a corner's face.
_STEEPEST = 0.7


def suits(block: Block) -> bool:
    """Return whether this route serves the block."""
    is_light = block.shapes.max() < _LARGEST_SHAPE and block.shapes.sum() < _LARGEST_MASS
    return block.dim == 3 and len(block.shapes) <= _MAX_ATOMS and bool(is_light)


def density(block: Block, x: FloatArray, rtol: float) -> Estimate:
    """Return the density at points inside the atoms' cone."""
    shapes, scales = block.shapes, block.scales.toarray()
    triples = np.array(list(combinations(range(len(shapes)), 3)))
    sobol = Sobol(4, 10 + len(shapes))
    logs, errors = Estimate.unknown(len(x))
    for row, point in enumerate(x):
        corners = _Corners(shapes, scales / point, triples)
        if np.isfinite(corners.log_size):  # on the plane of two atoms, a corner has no end
            log_mean, errors[row] = sobol.log_mean(corners.weights, rtol)
            logs[row] = corners.log_size + log_mean - np.log(point).sum()
    return Estimate(logs, errors)


class _Corners:
    """The corners of the point of ones. In each, ``<t, s_i> = 1 + depth_i / sizes_i``.

    ``sizes`` are the point's coordinates in the corner's atoms, so each depth has the weight
    ``exp(-depth)``.
    """

    def __init__(self, shapes: FloatArray, atoms: FloatArray, triples: IntArray) -> None:
        left = atoms[:, None, [1, 2, 0]] * atoms[:, [2, 0, 1]]
        normals = left - left.transpose(1, 0, 2)
        normals[abs(normals) <= ROUNDING * left] = 0
        triples, signs = _around(normals.sum(axis=2), triples)

        duals = normals[triples[:, [1, 2, 0]], triples[:, [2, 0, 1]]]
        volumes = (duals[:, 0] * atoms[triples[:, 0]]).sum(axis=1)
        duals /= volumes[:, None, None]
        sizes = duals.sum(axis=2)
        #: For each corner, ``1 - <t, s_m>`` is ``offsets - depths @ slopes``.
        coordinates = duals @ atoms.T
        self.offsets, self.slopes = 1 - coordinates.sum(axis=1), coordinates / sizes[..., None]
        self.others = np.tile(shapes, (len(triples), 1))
        np.put_along_axis(self.others, triples, 0.0, axis=1)
        self.phases = np.pi * self.others * signs
        self.own = shapes[triples]

        # A rough size of each factor tells how much a corner matters, and how steep it is.
        reaches = abs(self.slopes) / 2
        typical = abs(self.offsets) + reaches.sum(axis=1)
        steepness = self.own + np.einsum("cim,cm->ci", reaches, self.others / typical)
        self.powers = 1 - np.minimum(steepness, _STEEPEST)
        own = np.log(np.sin(np.pi * self.own) / np.pi) + (self.own - 1) * np.log(sizes) - sizes
        log_factors = own.sum(axis=1) - np.log(abs(volumes))
        guesses = log_factors - (self.others * np.log(typical)).sum(axis=1)
        self.log_size = special.logsumexp(guesses)
        self.ends = np.exp(guesses - self.log_size).cumsum()
        self.log_factors = log_factors - guesses - np.log(self.powers).sum(axis=1)

    def weights(self, uniforms: FloatArray) -> Weights:
        """Return draws whose mean is the density over ``exp(log_size)``."""
        corner = np.searchsorted(self.ends[:-1], uniforms[0])
        # Each depth has the cdf (1 - exp(-depth))**power.
        powers = self.powers[corner]
        log_bases = np.log(uniforms[1:].T) / powers
        depths = -np.log1p(-np.exp(log_bases))
        logs = ((1 - powers) * log_bases - self.own[corner] * np.log(depths)).sum(axis=1)
        factors = self.offsets[corner] - np.einsum("pi,pim->pm", depths, self.slopes[corner])
        phases = np.einsum("pm,pm->p", self.phases[corner], factors < 0)
        logs -= np.einsum("pm,pm->p", self.others[corner], np.log(abs(factors) + 1e-300))
        return Weights(logs + self.log_factors[corner], np.cos(phases))


def _around(turns: FloatArray, triples: IntArray) -> tuple[IntArray, FloatArray]:
    """Return the triples of atoms that surround the point, and each atom's sign in their phase.

    ``turns[i, j]`` is positive if atom j lies anticlockwise of atom i, seen along the point. A line
    through the point sweeps half a turn, and meets each atom with one of its two sides. Three atoms
    surround the point if their sides alternate.

    The signs make the corners that share a ``t`` add up to the jump of the transform there. With
    ``a = pi * shapes`` of the cuts passed, it is ``(sin(a) @ cos(turns @ a) - sin(sum(a))) / 4``.
    """
    numbers = np.arange(len(turns))
    turns = np.sign(np.where(turns, turns, numbers - numbers[:, None]))  # parallel ones by number
    sides = np.where(turns[0] < 0, -1, 1)
    ranks = (np.outer(sides, sides) * turns > 0).sum(axis=0)
    triples = np.argsort(ranks)[triples]
    first, middle, last = sides[triples].T
    triples = triples[(first == last) & (first != middle)]
    after = np.sign(ranks - ranks[triples][..., None])
    is_beside_middle = sides == sides[triples[:, 1:2]]
    return triples, np.where(is_beside_middle, after[:, 1], after.prod(axis=1))
