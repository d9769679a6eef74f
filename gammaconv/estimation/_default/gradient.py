"""The gradient of a sum of squared errors, with nothing stored for the zeros of own atoms."""

from typing import Any

import numpy as np

from gammaconv._laws.bases import exponent_and_slope
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.objective import Errors


class Reach:
    """An entry for each own atom that a point reaches. Only their values ever change."""

    def __init__(self, errors: Errors, owners: IntArray, dtype: Any) -> None:
        self.forth = errors.points[: errors.own_weights.shape[1]][:, owners].astype(dtype)
        self.back, self.rates = self.forth.T, self.forth.data
        self.atoms = self.forth.indices.astype(np.intp)


class Gradient:
    """Some errors, with their matrices ready to be used in both directions."""

    def __init__(self, errors: Errors, base: Base, dtype: Any) -> None:
        self.base, self.dtype = base, dtype
        self.errors = errors._replace(points=errors.points.astype(dtype))
        self.points_back = self.errors.points.T
        self.weights_back = errors.weights.T, errors.own_weights.T

    def at(self, atoms: Atoms, own: Reach) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """Return the sum of squares, and its gradient in the shapes, shared and own scales."""
        (points, weights, own_weights, target), k = self.errors, atoms.n_shared
        shapes, own_shapes = atoms.shapes[:k], atoms.shapes[k:]
        values, slopes = exponent_and_slope(self.base, points @ atoms.shared)
        inner = own.rates * atoms.own.take(own.atoms)
        own.forth.data, own_slopes = exponent_and_slope(self.base, inner)
        # Unlike @, vecdot and einsum leave BLAS's threads asleep, and so the other core free.
        errors = weights @ np.vecdot(values, shapes) + own_weights @ (own.forth @ own_shapes)
        errors -= target

        pull, own_pull = ((back @ (2 * errors)).astype(self.dtype) for back in self.weights_back)
        own.back.data = own.forth.data
        by_shape = np.append(np.einsum("p,pk->k", pull, values), own.back @ own_pull)
        own.back.data = np.multiply(own_slopes, own.rates, out=own_slopes)
        slopes *= pull[:, None]
        by_shared, by_own = self.points_back @ slopes * shapes, own.back @ own_pull * own_shapes
        return float(np.square(errors).sum()), by_shape, by_shared, by_own
