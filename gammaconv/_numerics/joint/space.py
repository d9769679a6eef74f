"""Three columns: the density by inversion, in polar coordinates across the point's ray.

As a function of its angle, a line's integral is singular where the line is perpendicular to an
atom, so each arc between two such angles gets a tanh-sinh rule of its own.
"""

from functools import partial

import numpy as np
from scipy import special

from gammaconv._numerics.joint.block import ROUNDING, Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.inversion import Rule, as_estimate, invert, line_integrals
from gammaconv._support.types import FloatArray

# The singularities are integrable if the mass beside each direction exceeds 1, and tame above this.
_SMALLEST_REST = 1.3
# The work grows as the square of the atoms, and passes that of sampling near this many.
_MAX_ATOMS = 40
# The nodes come within exp(-31) of an arc's ends, which rounding still tells apart.
_REACH = 3.0
# The error of a rule is about the square of the coarse rule's; this power leaves a margin.
_ORDER = 1.4


def suits(block: Block) -> bool:
    """Return whether this route serves the block."""
    masses = sorted(ray.mass for ray in block.rays)
    return block.dim == 3 and len(block.shapes) <= _MAX_ATOMS and sum(masses[:-1]) >= _SMALLEST_REST


def density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the density at points inside the atoms' cone."""
    scales = block.scales.toarray()
    return invert(_all_lines, block.shapes, scales, np.ones(len(scales)), x, rtol)


def _all_lines(shapes: FloatArray, rule: Rule, atoms: FloatArray) -> LogEstimate:
    return as_estimate(*np.transpose([*map(partial(_around, shapes, rule), atoms)]))


def _around(shapes: FloatArray, rule: Rule, atoms: FloatArray) -> tuple[float, float]:
    """Return the integral over all angles for one point, and its absolute error."""
    along = atoms[0]
    across = atoms[1:]
    # Whitening spreads the integrand evenly over the angles.
    triangle = np.linalg.qr((across * np.sqrt(shapes + 0.5 / len(shapes))).T).R
    area = abs(triangle[0, 0] * triangle[1, 1])
    if not 0 < area < np.inf:
        return 0.0, np.inf
    first, second = np.linalg.solve(triangle.T, across)
    lengths = np.hypot(first, second)
    normals = np.arctan2(-first, second) % np.pi
    starts = np.unique(normals[lengths > 0])
    arcs = np.diff(starts, append=starts[0] + np.pi)
    starts = starts[arcs > ROUNDING, None]
    arcs = arcs[arcs > ROUNDING, None]

    u, step = np.linspace(-_REACH, _REACH, 2 * round(0.8 * _REACH / rule.step) + 1, retstep=True)
    shares = special.expit(np.pi * np.sinh(u))
    weights = arcs * step * np.pi * np.cosh(u) * shares * shares[::-1] / area
    angles = (starts + arcs * shares).reshape(-1, 1)
    components = first * np.cos(angles) + second * np.sin(angles)
    components = np.copysign(np.maximum(np.abs(components), ROUNDING * lengths), components)
    lines = np.stack(np.broadcast_arrays(along, components), axis=1)
    values, errors = line_integrals(shapes, rule, lines, radial=True).reshape(2, *weights.shape)
    if (values == np.inf).all():
        return np.inf, 0.0

    terms = values * weights
    size = np.abs(terms).sum()
    changes = np.abs(terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1)).sum()
    error = size * (changes / size) ** _ORDER + np.abs(terms[:, [0, -1]]).sum()
    return terms.sum(), error + (errors * weights).sum() if changes < size / 50 else np.inf
