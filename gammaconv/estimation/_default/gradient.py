"""The gradient of a sum of squared errors, with nothing stored for the zeros of own atoms."""

from typing import Any

import numpy as np

from gammaconv._laws.bases import exponent_and_slope
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.objective import Errors


class Gradient:
    """Some errors, prepared for atoms whose own ones keep these ``owners``."""

    def __init__(self, errors: Errors, owners: IntArray, base: Base, dtype: Any) -> None:
        self.base, self.dtype = base, dtype
        self.points, self.weights, self.target = errors.points.astype(dtype), *errors[1:]
        self.points_back, self.weights_back = self.points.T, self.weights.T
        # One entry for each own atom that a point reaches. Only their values ever change.
        self.own = self.points[:, owners]
        self.own_back, self.own_rates = self.own.T, self.own.data

    def at(self, atoms: Atoms) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """Return the sum of squares, and its gradient in the shapes, shared and own scales."""
        shapes, own_shapes = atoms.shapes[: atoms.n_shared], atoms.shapes[atoms.n_shared :]
        values, slopes = exponent_and_slope(self.base, self.points @ atoms.shared)
        inner = self.own_rates * atoms.own.take(self.own.indices)
        self.own.data, own_slopes = exponent_and_slope(self.base, inner)
        # Unlike @, vecdot and einsum leave BLAS's threads asleep, and so the other core free.
        errors = self.weights @ (np.vecdot(values, shapes) + self.own @ own_shapes) - self.target
        pull = (self.weights_back @ (2 * errors)).astype(self.dtype)

        self.own_back.data = self.own.data
        by_shape = np.append(np.einsum("p,pk->k", pull, values), self.own_back @ pull)
        self.own_back.data = np.multiply(own_slopes, self.own_rates, out=own_slopes)
        slopes *= pull[:, None]
        by_shared, by_own = self.points_back @ slopes * shapes, self.own_back @ pull * own_shapes
        return float(np.square(errors).sum()), by_shape, by_shared, by_own
