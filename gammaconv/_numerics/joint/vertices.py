"""A density for any atoms: draw all but ``dim`` of them, and solve for those.

No one basis of ``dim`` atoms will do, as a small shape in it makes the weights unbounded. So every
basis ``B`` takes the share ``det(S_B)**2 prod_B g**2 / det(S' diag(g**2) S)`` of the integrand. The
shares add up to one by the Cauchy-Binet formula, and vanish where the basis is singular.
"""

from functools import partial

import numpy as np
from scipy import special

from gammaconv._numerics.joint.block import Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.proposal import Proposal, favour_large, log_gamma_density
from gammaconv._numerics.joint.saddle import tilt
from gammaconv._numerics.joint.sobol import Sobol, Weights
from gammaconv._support.types import FloatArray, IntArray

#: The largest ``n_atoms * dim**2``, the work of one draw, that this route takes on.
MAX_WORK = 1_000_000
#: This route seldom gets below this error, so it is not worth trying on a better result.
BEST_ERROR = 3e-3
# The weights are skewed, so a sample tends to understate their spread.
_SAFETY = 2.0


def density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the density at points inside the atoms' cone."""
    shapes = block.shapes
    scales = block.scales.toarray()
    sobol = Sobol(block.dim + len(shapes), 2 * len(shapes) * (block.dim + 2))
    # The added mass keeps the tilted scales of tiny shapes near the size of the point.
    padded = shapes + block.dim / len(shapes)
    logs, errors = LogEstimate.unknown(len(x))
    for row, point in enumerate(x):
        atoms = scales / point
        (theta,), (rates,) = tilt(padded, atoms[None], np.ones(len(shapes)))
        integrand = partial(_weights, shapes, atoms / rates[:, None])
        logs[row], errors[row] = sobol.log_mean(integrand, rtol / _SAFETY)
        logs[row] += theta.sum() - shapes @ np.log(rates) - np.log(point).sum()
    return LogEstimate(logs, _SAFETY * errors)


def _weights(shapes: FloatArray, atoms: FloatArray, uniforms: FloatArray) -> Weights:
    """Return draws whose mean is the density of the tilted ``atoms`` at the point of ones."""
    dim = atoms.shape[1]
    appeal = np.maximum(shapes, 1 / len(shapes))
    frame, triangle = np.linalg.qr(atoms * np.sqrt(appeal)[:, None])
    bases = _draw_bases(frame, uniforms[:dim])
    sizes, ratios = np.empty((2, len(bases), len(shapes)))
    for atom, (shape, u) in enumerate(zip(shapes, uniforms[dim:], strict=True)):
        tail, log_slope = favour_large(u, shape, len(shapes))
        log_size, log_density = Proposal(shape, 1.0).quantile(np.log1p(-tail))
        sizes[:, atom] = np.exp(log_size)
        ratios[:, atom] = log_slope + (log_gamma_density(shape, log_size) - log_density)
    np.put_along_axis(sizes, bases, 0.0, axis=1)
    np.put_along_axis(ratios, bases, 0.0, axis=1)

    logs = np.full(len(bases), -np.inf)
    left = 1 - sizes @ atoms
    rows = np.flatnonzero((left > 0).all(axis=1))
    log_volumes = np.linalg.slogdet(atoms[bases[rows]])[1]
    rows = rows[log_volumes > -np.inf]
    log_volumes = log_volumes[log_volumes > -np.inf]
    solved = np.linalg.solve(atoms[bases[rows]].mT, left[rows, :, None])[..., 0]
    fits = (solved > 0).all(axis=1)
    rows = rows[fits]
    solved = solved[fits]
    log_volumes = log_volumes[fits]

    bases = bases[rows]
    sizes = sizes[rows]
    np.put_along_axis(sizes, bases, solved, axis=1)
    parts = sizes[..., None] * atoms
    terms = special.xlogy(shapes[bases] + 1, solved) - solved
    terms -= (special.gammaln(shapes) + np.log(appeal))[bases]
    logs[rows] = ratios[rows].sum(axis=1) + terms.sum(axis=1) - log_volumes
    logs[rows] += 2 * np.linalg.slogdet(triangle)[1] - np.linalg.slogdet(parts.mT @ parts)[1]
    return Weights(np.where(logs < np.inf, logs, -np.inf))


def _draw_bases(frame: FloatArray, uniforms: FloatArray) -> IntArray:
    """Draw sets of rows of an orthonormal ``frame``, with their squared determinant as chance."""
    dim, count = uniforms.shape
    chances = np.tile((frame**2).sum(axis=1), (count, 1))
    bases = np.empty((count, dim), np.intp)
    axes = np.zeros((count, dim, dim))
    for k, u in enumerate(uniforms):
        running = np.maximum(chances, 0).cumsum(axis=1)
        bases[:, k] = (running < u[:, None] * running[:, -1:]).sum(axis=1)
        axis = frame[bases[:, k]]
        earlier = axes[:, :k]
        axis -= np.einsum("pk,pkj->pj", np.einsum("pkj,pj->pk", earlier, axis), earlier)
        axes[:, k] = axis / np.linalg.norm(axis, axis=1, keepdims=True)
        chances -= (axes[:, k] @ frame.T) ** 2
    return bases
