"""As many directions as columns: the density is a change of variables."""

import numpy as np

from gammaconv._numerics.joint.block import Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._support.types import FloatArray

# A coordinate this small beside the terms that cancel in it is the residual's own rounding.
_NOISE = 4 * float(np.finfo(np.longdouble).eps)


def density(block: Block, x: FloatArray) -> LogEstimate:
    """Return the product of the rays' densities at the coordinates of ``x``, over the Jacobian."""
    sizes = coordinates(block.directions, x)
    logs = np.array([ray.law.logpdf(size) for ray, size in zip(block.rays, sizes.T, strict=True)])
    total = logs.sum(axis=0) - np.linalg.slogdet(block.directions)[1]
    return LogEstimate.exact(np.where((logs == -np.inf).any(axis=0), -np.inf, total))


def coordinates(basis: FloatArray, x: FloatArray) -> FloatArray:
    """Solve ``sizes @ basis = x``, keeping the digits of a small size near the cone's boundary."""
    inverse = np.linalg.inv(basis)
    sizes = x @ inverse
    residual = x - sizes.astype(np.longdouble) @ basis
    sizes += residual.astype(np.float64) @ inverse
    return np.where(np.abs(sizes) <= _NOISE * (np.abs(x) @ np.abs(inverse)), 0.0, sizes)
