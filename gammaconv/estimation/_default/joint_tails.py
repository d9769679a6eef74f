"""The errors that keep heavy tails together, or apart, beyond the data.

Far out, a column passes an amount ``q`` through one jump of one atom, with a chance of about
``shape * E1(q / scale)``. Two columns pass theirs together with the lesser of the two. Summed over
the atoms, that is the chance of both, and it should be the one that the ranks of the rows imply.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.types import BoolArray, FloatArray, IntArray, Matrix
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.tails import Tails
from gammaconv.estimation._rows.copulas import joint_chances

# The quantiles at which the chance counts, as the number of the data's rows that would exceed them.
_ROWS = np.array([3.0, 0.4, 0.05])
# Chances that are all off by this much, plus this share of themselves, add 1 to the objective.
_TOLERANCE, _SHARE = 0.08, 0.4
# A few columns are paired with all the others, in about this many pairs, and at least this few.
_PAIRS, _ANCHORS = 120, 2
# A tail is long, and so one of single jumps, if its first quantile is this many means.
_LONG = 6.5
# exp(-x) / (x + this) is near enough to E1(x), and much quicker.
_OFFSET = 0.55
# An atom whose scale is this many times smaller than an amount does not reach it.
_OUT_OF_REACH = 12


class JointTails(NamedTuple):
    """Pairs of columns, and the chance that one passes its quantile if the other does."""

    pairs: IntArray  # (n_pairs, 2)
    shares: FloatArray  # (n_levels,): of all rows, beyond each quantile
    jumps: FloatArray  # (n_levels, dim): what it takes to pass the quantiles
    is_reached: BoolArray  # (n_levels, dim): whether the column's tail goes that far
    chances: FloatArray  # (n_levels, n_pairs)
    lasts: FloatArray  # (n_pairs,): the probability that the dependence lasts


def joint_tails(
    tails: Tails,
    means: FloatArray,
    pilot: FloatArray,
    n_rows: float,
    known: FloatArray,
    odds: float,
) -> JointTails | None:
    """Return the chances for pairs of a heavy tail and a long one, if there are any.

    The ``pilot``, the ``known`` shares and the ``odds`` are those of `joint_chances`.
    """
    dim, shares = pilot.shape[1], _ROWS / max(n_rows, 10 * _ROWS[0])
    distances = np.abs(np.log(tails.shares[:dim] + 1e-300) - np.log(shares)[:, None, None])
    amounts = tails.amounts[np.arange(dim), distances.argmin(axis=2)]
    is_heavy = tails.xi[:dim] > 0
    is_reached = (distances.min(axis=2) < 0.3) & (amounts[0] > _LONG * means)
    heavy, partners = np.flatnonzero(is_heavy & is_reached[0]), np.flatnonzero(is_reached[0])
    if not len(heavy) or len(partners) < 2:
        return None
    count = min(len(heavy), max(_ANCHORS, _PAIRS // len(partners)))
    anchors = heavy[np.linspace(0, len(heavy) - 1, count).astype(int)]
    left, right = np.nonzero(~np.isin(partners, anchors) | (partners > anchors[:, None]))
    pairs = np.column_stack([anchors[left], partners[right]])
    chances, lasts = joint_chances(pilot, min(n_rows, len(pilot)), pairs, known, shares, odds)
    jumps = np.maximum(amounts - means, amounts / 10)
    return JointTails(pairs, shares, jumps, is_reached, chances, lasts)


class JointErrors:
    """The model's chances less the rows', as ``design(scales) @ shapes - target``."""

    def __init__(self, tails: JointTails, base: Base) -> None:
        self.tails, (self.first, self.second) = tails, tails.pairs.T
        # An atom of any base is taken as the Gamma law with its mean and variance.
        self.scale = base.var() / base.mean()
        self.jumps, self.mass = tails.jumps[:, :, None] / self.scale, base.mean() / self.scale
        tolerances = (_TOLERANCE + _SHARE * tails.chances) * np.sqrt(tails.chances.size)
        weights = tails.is_reached[:, tails.pairs].all(axis=2) / tolerances
        self.target = (weights * tails.chances).ravel()
        self.weights = (weights * self.mass / tails.shares[:, None])[:, :, None]

    @cached_property
    def ends(self) -> Matrix:
        """The matrix that moves a value of each pair from its second column to its first."""
        identity = sparse.eye_array(self.jumps.shape[1], dtype=np.float32, format="csr")
        return (identity[self.first] - identity[self.second]).T.tocsr()

    def design(self, scales: FloatArray) -> FloatArray:
        """Return it for ``scales`` of shape (dim, n_atoms)."""
        values = self._passing(scales)[0]
        both = np.minimum(values[:, self.first], values[:, self.second])
        return (both * self.weights).reshape(len(self.target), -1)

    def chances(self, shapes: FloatArray, scales: FloatArray) -> FloatArray:
        """Return the model's own chances, shape (n_levels, n_pairs)."""
        values = self._passing(scales)[0]
        first, second = values[:, self.first], values[:, self.second]
        return np.minimum(first, second) @ shapes / ((first + second) @ shapes / 2)

    def moves(self, scales: FloatArray, columns: IntArray, atoms: IntArray) -> FloatArray:
        """Return the derivatives of `design` in some entries of the scales, one row an error."""
        slopes, lesser = self._slopes(scales)
        found = slopes[:, :, atoms] * (lesser[:, :, atoms] == columns)
        return found.reshape(len(self.target), -1)

    def pulled(self, scales: FloatArray, errors: FloatArray) -> FloatArray:
        """Return the derivatives of ``errors @ design`` in the scales."""
        slopes, lesser = self._slopes(scales)
        places = lesser * scales.shape[1] + np.arange(scales.shape[1])
        terms = slopes * errors.reshape(self.weights.shape)
        sums = np.bincount(places.ravel(), terms.ravel(), scales.size)
        return np.asarray(sums, float).reshape(scales.shape)

    def at(self, atoms: Atoms) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """Return the sum of squares, and its gradient in the shapes, shared and own scales."""
        far = np.flatnonzero((atoms.shared * _OUT_OF_REACH > self.jumps[0]).any(axis=0))
        scales, shapes = atoms.shared[:, far], atoms.shapes[far]
        # This is `design` and `pulled` in one pass, and in the precision of the atoms.
        values, slopes = self._passing(scales)
        first, second = values[:, self.first], values[:, self.second]
        both, weights = np.minimum(first, second), self.weights[:, :, 0]
        errors = (weights * np.vecdot(both, shapes)).ravel() - self.target
        pulls = (2 * weights * errors.reshape(weights.shape)).astype(scales.dtype)
        by_shape, by_shared = np.zeros_like(atoms.shapes), np.zeros_like(atoms.shared)
        by_shape[far] = np.einsum("lp,lpk->k", pulls, both)
        by_scale = np.zeros_like(scales)
        for pull, slope, is_first in zip(pulls, slopes, first < second, strict=True):
            # A pair pulls on its lesser column.
            on_second = np.bincount(self.second, pull, len(scales)).astype(scales.dtype)
            by_scale += (on_second[:, None] + self.ends @ (is_first * pull[:, None])) * slope
        by_shared[:, far] = by_scale * shapes
        return float(errors @ errors), by_shape, by_shared, np.zeros_like(atoms.own)

    def candidates(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Return shapes and scales of atoms that give the columns their chances with an anchor."""
        tails, shapes, scales = self.tails, [], []
        anchors = np.unique(self.first)[:count]
        for anchor in anchors:
            mine = (tails.pairs == anchor).any(axis=1)
            chances = np.zeros(tails.jumps.shape)
            chances[:, tails.pairs[mine].sum(axis=1) - anchor] = tails.chances[:, mine]
            chances[:, anchor] = most = (chances * tails.is_reached).max(axis=1)
            for level in np.flatnonzero(most > _TOLERANCE / 4):
                # A tail of index 2 passes an amount four times less often if it is half as large.
                sizes = np.sqrt(chances[level] / most[level]) * tails.is_reached[level]
                scales.append(self.jumps[level, :, 0] * sizes)
                shapes.append(3 * most[level] * tails.shares[level] / self.mass / len(anchors))
        return np.array(shapes), np.reshape(scales, (-1, tails.jumps.shape[1])).T

    def _passing(self, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return about ``E1(jumps / scales)``, and its slopes; shape (n_levels, dim, n_atoms)."""
        jumps = self.jumps.astype(scales.dtype)
        ratios = jumps / np.maximum(scales, jumps / 50)
        values = np.exp(-ratios) / (ratios + _OFFSET)
        return values, values * (1 + 1 / (ratios + _OFFSET)) * ratios**2 / jumps

    def _slopes(self, scales: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return the derivatives of `design` in the scale of the lesser column, and that column."""
        values, slopes = self._passing(scales)
        is_first = values[:, self.first] < values[:, self.second]
        found = np.where(is_first, slopes[:, self.first], slopes[:, self.second])
        return found * self.weights, np.where(is_first, self.first[:, None], self.second[:, None])
