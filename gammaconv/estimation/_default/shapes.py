"""The best shapes for atoms that stand still: non-negative least squares."""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from gammaconv._support.types import FloatArray

# Added to the unit diagonal of the normal equations, which twin atoms would make singular.
_RIDGE = 1e-12


def best_shapes(
    design: FloatArray, target: FloatArray, costs: FloatArray | float = 0.0, most: int | None = None
) -> FloatArray:
    """Minimise ``|design @ shapes - target|**2 + costs @ shapes`` over shapes >= 0.

    While more than ``most`` are positive, the atom that the others replace best is dropped.
    """
    gram = design.T @ design
    norms = np.sqrt(gram.diagonal()) + 1e-150
    gram = gram / norms / norms[:, None] + _RIDGE * np.eye(len(norms))
    moments = (target @ design - costs / 2) / norms
    shapes, allowed = np.zeros(len(norms)), np.arange(len(norms))
    while len(allowed):
        root = np.linalg.cholesky(gram[allowed][:, allowed]).T
        right = lapack.dtrtrs(root, moments[allowed], trans=1)[0]
        found = lapack.dtrtrs(root, right)[0]
        if found.min() < 0:
            found = optimize.nnls(root, right, maxiter=100 * len(allowed))[0]
        used, found = allowed[found > 0], found[found > 0]
        if most is None or len(used) <= most:
            shapes[used] = found
            break
        harm = found**2 / np.linalg.inv(gram[used][:, used]).diagonal()
        allowed = allowed[allowed != used[harm.argmin()]]
    return shapes / norms
