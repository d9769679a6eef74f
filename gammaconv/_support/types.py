"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

#: A NumPy array or a ``scipy.sparse.csr_array``.
Matrix: TypeAlias = Any

#: Whatever ``numpy.random.default_rng`` accepts.
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
