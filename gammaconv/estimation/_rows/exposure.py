"""Rows of unequal exposure, made roughly comparable.

The root of a sum of Gammas has nearly the same spread whatever the exposure, and a large jump stays
as large as it was. So moving each root to where it would be at an exposure of 1 gives rows that can
place grids and show tails. The fit's targets never rest on this approximation.
"""

import numpy as np

from gammaconv._support.types import FloatArray


def levelled(values: FloatArray, exposure: FloatArray, means: FloatArray | float) -> FloatArray:
    """Return the values as at an exposure of 1, which has these ``means``. Zeros stay."""
    roots = np.sqrt(values) + np.sqrt(means) * (1 - np.sqrt(exposure))
    # The lowest values of a large exposure would go below zero.
    return np.where(values > 0, np.maximum(roots.clip(0) ** 2, values / (4 * exposure.clip(1))), 0)


def restored(values: FloatArray, exposure: FloatArray, means: FloatArray | float) -> FloatArray:
    """Undo `levelled`."""
    roots = np.sqrt(values) - np.sqrt(means) * (1 - np.sqrt(exposure))
    return np.minimum(roots.clip(0) ** 2, np.where(exposure > 1, 4 * exposure * values, values))
