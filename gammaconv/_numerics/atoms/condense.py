"""Fewer atoms with the same cgf to rounding error, by Gaussian quadrature of their measure.

An atom's cgf is analytic in its scale, so any number of atoms with close scales act like a dozen.
"""

import numpy as np
from scipy import special

from gammaconv._support.types import FloatArray

# Nodes in a bin. On a bin of width 1 and a strip of width pi, each gains a factor of about 40.
_NODES = 12


def condensed(
    shapes: FloatArray, scales: FloatArray, width: float
) -> tuple[FloatArray, FloatArray]:
    """Return atoms by descending scale, from such atoms with positive shapes and scales.

    Bins have this ``width`` in ``logit(scale / largest)``, so they shrink towards the largest
    scale, which may be next to a singularity.
    """
    if len(shapes) <= 4 * _NODES:
        return shapes, scales
    with np.errstate(all="ignore"):
        places = np.log(scales / (scales[0] - scales)) / width
        _, bins, sizes = np.unique(np.floor(places), return_inverse=True, return_counts=True)
        crowded = (sizes[bins] > _NODES) & np.isfinite(places)
        if not crowded.any():
            return shapes, scales
        starts, bins = np.unique(np.floor(places[crowded]), return_inverse=True)
        weights, nodes = _gauss(shapes[crowded], places[crowded] - starts[bins], bins)
        new_scales = scales[0] * special.expit((starts[:, None] + nodes) * width)
    shapes = np.append(shapes[~crowded], weights[weights > 0])
    scales = np.append(scales[~crowded], new_scales[weights > 0])
    order = np.argsort(-scales, kind="stable")
    return shapes[order], scales[order]


def _gauss(masses: FloatArray, x: FloatArray, bins: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Return each bin's Gaussian weights and nodes, for points in [0, 1], by Lanczos's method."""
    totals = np.bincount(bins, masses)
    jacobi = np.zeros((len(totals), _NODES + 1, _NODES + 1))
    previous = np.zeros(len(x))
    vector = np.sqrt(masses / totals[bins])
    for k in range(_NODES):
        following = x * vector - jacobi[bins, k, k - 1] * previous
        jacobi[:, k, k] = np.bincount(bins, following * vector)
        following -= jacobi[bins, k, k] * vector
        norms = np.sqrt(np.bincount(bins, following**2))
        norms[norms < 1e-12] = 0.0  # the bin has no more distinct points
        jacobi[:, k + 1, k] = norms
        previous = vector
        vector = following / np.where(norms, norms, np.inf)[bins]
    nodes, vectors = np.linalg.eigh(jacobi[:, :_NODES, :_NODES])
    return totals[:, None] * vectors[:, 0] ** 2, np.clip(nodes, 0.0, 1.0)
