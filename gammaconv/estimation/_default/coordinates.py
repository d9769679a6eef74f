"""Atoms as one unconstrained vector, in which equal steps of a descent are equally bold."""

from typing import Any

import numpy as np

from gammaconv._laws.bases import tail_index
from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.objective import Objective

# A column is narrow if its standard deviation is below this multiple of its mean.
_NARROW = 1.0


class Coordinates:
    """An atom has a *weight*, shape times size, and a *size*, both as logarithms.

    Moving one leaves the mean or the tail alone. A shared atom's scales are its size times the
    squares of its *loadings*, which as in the paper's conic descent can reach zero and come back.
    For a base without a mean, all this applies to the scales raised to its tail index.

    The data fixes a narrow column's mean so tightly that any bold step would miss it by far, and
    mending that would be all that the descent did. So its scales are rescaled to keep that mean.
    """

    def __init__(self, atoms: Atoms, objective: Objective, dtype: Any) -> None:
        self.latest, self.power = atoms, tail_index(objective.base)
        shared, k, count = atoms.shared**self.power, atoms.n_shared, len(atoms.shapes)
        sizes = np.append(shared.mean(axis=0), atoms.own**self.power)
        parts = np.log(atoms.shapes * sizes), np.log(sizes), np.sqrt(shared / sizes[:k]).ravel()
        self.vector = np.concatenate(parts).astype(dtype)
        self.weights, self.sizes, loadings = np.split(self.vector, [count, 2 * count])
        self.loadings = loadings.reshape(shared.shape)

        lowest, highest = objective.lowest**self.power, objective.highest**self.power
        self.least = np.log(np.append(np.full(k, lowest.min() / len(shared)), lowest[atoms.owners]))
        self.most = np.log(np.append(np.full(k, highest.max()), highest[atoms.owners]))
        self.highest = highest[:, None].astype(dtype)

        # At a ray's two lowest rates u, the exponent is u * mean - u**2 * variance / 2.
        rates = objective.plan.rates[: objective.dim, :2]
        means, lower = (objective.sketch.targets[: objective.dim, :2] / rates).T
        variances = 2 * (means - lower) / (rates[:, 1] - rates[:, 0])
        self.is_narrow = (variances < (_NARROW * means) ** 2) & (self.power == 1)
        self.means = (means + rates[:, 0] * variances / 2) / objective.unit

    def atoms(self) -> Atoms:
        """Bring the vector back within its bounds, and return the atoms that it stands for."""
        k = self.latest.n_shared
        np.minimum(np.maximum(self.sizes, self.least), self.most, out=self.sizes)
        shapes, self.scales = np.exp(self.weights - self.sizes), np.exp(self.sizes)
        shared, own = np.square(self.loadings) * self.scales[:k], self.scales[k:]
        if (shared > self.highest).any():
            self.loadings *= np.sqrt(self.highest / np.maximum(shared, self.highest))
            np.minimum(shared, self.highest, out=shared)
        if self.power != 1:
            shared, own = shared ** (1 / self.power), own ** (1 / self.power)
        self.latest = self.latest._replace(shapes=shapes, shared=shared, own=own)
        if self.is_narrow.any():
            means = self._by_column(shapes[:k], shapes[k:])
            self.factors = np.where(self.is_narrow, self.means / means, 1).astype(shared.dtype)
            shared, own = shared * self.factors[:, None], own * self.factors[self.latest.owners]
            self.latest = self.latest._replace(shared=shared, own=own)
        return self.latest

    def pull_back(self, by_shape: FloatArray, by_shared: FloatArray, by_own: FloatArray) -> Any:
        """Turn a gradient in the latest `atoms` into one in the vector."""
        (shapes, shared, own, owners, _), k = self.latest, self.latest.n_shared
        if self.is_narrow.any():
            by_mean = self._by_column(by_shared, by_own) / self.means * self.is_narrow
            by_shape = by_shape - np.append(by_mean @ shared, by_mean[owners] * own)
            by_shared = (by_shared - np.outer(by_mean, shapes[:k])) * self.factors[:, None]
            by_own = (by_own - by_mean[owners] * shapes[k:]) * self.factors[owners]
        if self.power != 1:
            by_shared = by_shared * shared ** (1 - self.power) / self.power
            by_own = by_own * own ** (1 - self.power) / self.power
        by_weight, by_loading = by_shape * shapes, by_shared * self.scales[:k] * self.loadings
        by_size = np.append(np.vecdot(by_loading.T, self.loadings.T), by_own * self.scales[k:])
        parts = by_weight, by_size - by_weight, 2 * by_loading.ravel()
        return np.concatenate(parts, dtype=self.vector.dtype)

    def _by_column(self, per_shared: FloatArray, per_own: FloatArray) -> FloatArray:
        """Return each column's sum of the latest scales times these factors."""
        _, shared, own, owners, _ = self.latest
        return np.vecdot(shared, per_shared) + np.bincount(owners, own * per_own, len(shared))
