"""The exponential tilt that moves the mean of a law to a given point."""

import numpy as np

from gammaconv._support.types import FloatArray

# Any tilt gives an exact identity, so a rough saddle point will do.
_TOLERANCE = 1e-3
_MAX_STEPS = 100
# The share of the way to the boundary that one step may go.
_DAMPING = 0.9


def tilt(
    shapes: FloatArray, scales: FloatArray, rates: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return ``theta`` and ``rates + scales @ theta``, under which each column's mean is 1.

    ``scales`` has shape ``(n, n_atoms, dim)``: the atoms in units of each of ``n`` points. These
    are the central-path equations of a linear programme, so primal-dual Newton steps solve them.
    """
    theta = np.full((len(scales), scales.shape[2]), shapes.sum() / scales.shape[2])
    tilted = rates + (scales * theta[:, None]).sum(axis=2)
    sizes = shapes / tilted
    todo = np.arange(len(scales))
    for _ in range(_MAX_STEPS):
        atoms = scales[todo]
        rate = tilted[todo]
        size = sizes[todo]
        gap = np.einsum("pi,pij->pj", shapes / rate, atoms) - 1
        hessian = np.einsum("pij,pik->pjk", atoms * (size / rate)[..., None], atoms)
        units = np.sqrt(np.einsum("pjj->pj", hessian))
        hessian = np.nan_to_num(hessian / units[:, None] / units[..., None])
        hessian += 1e-14 * np.eye(scales.shape[2])
        step = np.linalg.solve(hessian, (gap / units)[..., None])[..., 0] / units
        rate_change = (atoms * step[:, None]).sum(axis=2) / rate
        size_change = shapes / (rate * size) - 1 - rate_change
        length = _length(rate_change)
        theta[todo] += length * step
        tilted[todo] *= 1 + length * rate_change
        sizes[todo] *= 1 + _length(size_change) * size_change
        todo = todo[(np.abs(rate_change) + np.abs(size_change)).max(axis=1) > _TOLERANCE]
        if not len(todo):
            break
    return theta, tilted


def _length(relative_change: FloatArray) -> FloatArray:
    return _DAMPING / np.maximum(_DAMPING, -relative_change.min(axis=1, keepdims=True))
