"""The default fitter's loss: the weighted squared distance from a model's transform to a sketch."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.types import FloatArray, IntArray, Matrix
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.sketch import Pairs, Sketch

# The shares of the loss. Each part is a mean of squared errors in units of their sampling noise.
_MARGINS, _SUBSETS, _TOTAL, _PAIRS = 1.0, 0.15, 0.5, 3.0
# Pairs in one batch: enough that every column meets several others at each step.
_PAIR_BATCH, _PAIRS_A_COLUMN = 1500, 4
# A sparse matrix with fewer elements than this multiplies faster as an array.
_DENSE = 30_000
# With this many shared scales, the pairs are worth a thread of their own.
_THREADED = 20_000
# Elements of one (rays, order, atoms) block: it stays in the processor's cache.
_BLOCK = 1 << 17


class _Map(NamedTuple):
    """A sparse matrix and its transpose, in the form that multiplies fastest."""

    forth: Matrix
    back: Matrix

    @classmethod
    def of(cls, matrix: Matrix, dtype: Any) -> "_Map":
        matrix = matrix.astype(dtype)
        matrix = matrix.toarray() if np.prod(matrix.shape) < _DENSE else matrix
        return cls(matrix, matrix.T)


class _PairBatch(NamedTuple):
    incidence: _Map  # (pairs, probes): a one for each of the pair's two probes
    chosen: IntArray  # among the sketch's pairs
    root_weight: FloatArray


class Objective:
    """The loss and its gradient. Many pairs are split into batches, of which a call sees one."""

    def __init__(self, sketch: Sketch, base: Base, dtype: Any, rng: np.random.Generator) -> None:
        plan, self.base, self.dtype = sketch.plan, base, dtype
        (n_rays, order), dim = plan.rates.shape, len(plan.units)
        shares = np.full(n_rays, _SUBSETS / max(n_rays - dim - 1, 1))
        shares[-1], shares[:dim] = _TOTAL, _MARGINS / dim
        self.root_weights = np.sqrt(shares / order)[:, None, None]
        self.aim(sketch.targets, sketch.whitening)
        self.rates, self.pair_rates = plan.rates.astype(dtype), plan.pair_rates.astype(dtype)
        self.directions = _Map.of(plan.directions, dtype)

        # A column's own atoms reach a ray through one entry of the directions.
        entries = plan.directions.tocoo()
        self.entry_ray, self.entry_column = entries.row.astype(np.intp), entries.col.astype(np.intp)
        self.entry_rates = (plan.rates[entries.row].T * entries.data).astype(dtype, order="C")
        self.by_ray = _Map.of(_incidence(entries.row[None], n_rays), dtype).back
        self.by_column = _Map.of(_incidence(entries.col[None], dim), dtype).back

        self.pairs = pairs = sketch.pairs
        count = -(-len(pairs.target) // max(_PAIR_BATCH, _PAIRS_A_COLUMN * dim))
        parts = np.array_split(rng.permutation(len(pairs.target)), count) if count else []
        scale = _PAIRS * sketch.n_rows / order * count / (pairs.weight.sum() or 1)
        self.batches = [self._batch(pairs, np.sort(part), scale) for part in parts]
        self.pair_targets = pairs.target

    def aim(self, targets: FloatArray, whitening: FloatArray) -> None:
        """Set the rays' targets, and the matrices that weight the distance to them."""
        self.targets, self.whitening = targets, whitening * self.root_weights

    def aim_pairs(self, atoms: Atoms) -> None:
        """Make each pair's target the data's correlation times these atoms' deviations.

        Otherwise a column whose variance falls a little short would be too dependent.
        """

        def exponent(rates: FloatArray) -> FloatArray:
            shared, own = (self.base._exponent(rates[..., None] * s) for s in atoms[1::2])
            return np.vecdot(shared, atoms.shapes) + np.vecdot(own, atoms.own_shapes)

        rates, (first, second, target, spread, _) = self.pair_rates.astype(np.float64), self.pairs
        deviations = np.sqrt(np.maximum(2 * exponent(rates) - exponent(2 * rates), 0)).ravel()
        ratios, squares = deviations[first] * deviations[second] / spread, (target / spread) ** 2
        # So much of a covariance's sampling error goes with that of the two variances.
        self.pair_targets = target * ratios ** (2 * squares / (1 + squares))

    def _batch(self, pairs: Pairs, chosen: IntArray, scale: float) -> _PairBatch:
        first, second, _, spread, weight = (values[chosen] for values in pairs)
        incidence = _incidence(np.stack([first, second]), self.pair_rates.size)
        return _PairBatch(_Map.of(incidence, self.dtype), chosen, np.sqrt(scale * weight) / spread)

    def __call__(self, atoms: Atoms, step: int = 0) -> tuple[float, Atoms]:
        """Return the loss, and its gradient in the atoms' shapes and scales."""
        if not (self.batches and len(atoms.shapes)):
            return self._rays(atoms)
        batch = self.batches[step % len(self.batches)]
        if atoms.scales.size < _THREADED:
            (loss, gradient), pairs = self._rays(atoms), self._pairs(atoms, batch)
        else:  # NumPy releases the interpreter lock inside large operations
            with ThreadPoolExecutor(1) as pool:
                pending = pool.submit(self._pairs, atoms, batch)
                (loss, gradient), pairs = self._rays(atoms), pending.result()
        gradient.shapes[:] += pairs[1]
        gradient.scales[:] += pairs[2]
        return loss + pairs[0], gradient

    def exponents(self, atoms: Atoms) -> FloatArray:
        """Return the model's Laplace exponent along the rays, shape (n_rays, order)."""
        inner = self.rates[:, :, None] * (self.directions.forth @ atoms.scales)[:, None]
        return self.base._exponent(inner) @ atoms.shapes + self._own(atoms)[0]

    def _own(self, atoms: Atoms) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the own atoms' exponent along the rays, and its terms and their slopes.

        The last two have shape (order, n_own, entries), so that the long axis is innermost.
        """
        shapes, scales = (part.T.take(self.entry_column, axis=1) for part in atoms[2:])
        values, slopes = self.base._exponent_and_slope(self.entry_rates[:, None] * scales)
        return self.by_ray @ np.einsum("oke,ke->eo", values, shapes), values, slopes

    def _rays(self, atoms: Atoms) -> tuple[float, Atoms]:
        own, own_values, own_slopes = self._own(atoms)
        offsets, projected = own - self.targets, self.directions.forth @ atoms.scales
        pulls = np.empty_like(self.rates)[:, None]  # the loss's derivative in the exponents
        loss, by_shape, by_scale = 0.0, np.zeros_like(atoms.shapes), np.empty_like(projected)
        length = max(1, _BLOCK // (max(len(atoms.shapes), 1) * self.rates.shape[1]))
        for some in (slice(start, start + length) for start in range(0, len(pulls), length)):
            rates, whitening = self.rates[some, None], self.whitening[some]
            values, slopes = self.base._exponent_and_slope(rates.mT * projected[some, None])
            residuals = (values @ atoms.shapes + offsets[some])[:, None] @ whitening.mT
            loss += np.vdot(residuals, residuals)
            pulls[some] = 2 * residuals @ whitening
            by_shape += np.add.reduce(pulls[some] @ values, axis=(0, 1))
            by_scale[some] = (pulls[some] * rates @ slopes)[:, 0]

        pulls = pulls[:, 0].T.take(self.entry_ray, axis=1)
        own_by_scale = np.einsum("oke,oe->ek", own_slopes, pulls * self.entry_rates)
        return float(loss), Atoms(
            by_shape,
            self.directions.back @ (by_scale * atoms.shapes),
            self.by_column @ np.einsum("oke,oe->ek", own_values, pulls),
            self.by_column @ own_by_scale * atoms.own_shapes,
        )

    def _pairs(self, atoms: Atoms, batch: _PairBatch) -> tuple[float, FloatArray, FloatArray]:
        """Return the pairs' loss, and its gradient in the shared shapes and scales."""
        forth, back = batch.incidence
        single = (self.pair_rates[:, :, None] * atoms.scales).reshape(self.pair_rates.size, -1)
        singles, single_slopes = self.base._exponent_and_slope(single)
        joints, slopes = self.base._exponent_and_slope(forth @ single)
        # Unlike @, vecdot and einsum leave BLAS's threads asleep, and so the other core free.
        model = forth @ np.vecdot(singles, atoms.shapes) - np.vecdot(joints, atoms.shapes)
        residuals = (model - self.pair_targets[batch.chosen]) * batch.root_weight
        pull = (2 * residuals * batch.root_weight).astype(self.dtype)
        single_pull = back @ pull

        slopes *= pull[:, None]
        by_probe = single_pull[:, None] * single_slopes - back @ slopes
        by_probe = by_probe.reshape(*self.pair_rates.shape, -1) * self.pair_rates[:, :, None]
        by_shape = np.einsum("p,pk->k", single_pull, singles) - np.einsum("p,pk->k", pull, joints)
        return float(np.square(residuals).sum()), by_shape, by_probe.sum(axis=0) * atoms.shapes


def _incidence(indices: Any, size: int) -> Matrix:
    """Return the matrix whose row ``r`` has ones in the columns ``indices[:, r]``."""
    each, count = indices.shape
    parts = np.ones(indices.size), indices.T.ravel(), each * np.arange(count + 1)
    return sparse.csr_array(parts, shape=(count, size))
