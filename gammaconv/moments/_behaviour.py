"""The paper's condition of good behaviour, under which its estimators are consistent."""

import numpy as np

from gammaconv._support.atoms import dense_scales
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray

# Masses this close are tied, so that ten shapes of 0.1 weigh 1.
_MASS_TOLERANCE = 1e-13
# A difference this small beside its terms is rounding error: (0.1, 0.3) is parallel to (1, 3).
_RANK_TOLERANCE = 1e-11
# Entries that the search may visit (seconds), and the fixed cost of one step in entries.
_MAX_WORK = 200_000_000
_STEP_WORK = 2_500
# The search stacks a copy of the scales for each column, so large ones are refused outright.
_MAX_STACKED = 50_000_000


def is_well_behaved(measure: ThorinMeasure) -> bool:
    """Return whether the mass is at least 1 and no hyperplane holds more than half of it.

    That is, any atoms that outweigh the others span the space. Null atoms do not count, and exactly
    half is allowed. Raises ValueError if the search, exponential in the dimension, is too long.
    """
    measure = measure.prune()
    if measure.mass < 1 - _MASS_TOLERANCE:
        return False
    shapes = measure.shapes
    if _plainly_unbalanced(shapes, shapes @ (measure.scales > 0)):
        return False
    search = _Search(measure)
    if measure.n_atoms * measure.dim**2 > _MAX_STACKED:
        search.refuse()
    heaviest_first = np.argsort(-shapes, kind="stable")
    scales = dense_scales(measure)[heaviest_first]
    scales /= scales.max(axis=0)
    return search.balanced(shapes[heaviest_first], scales / scales.max(axis=1, keepdims=True))


def _half(shapes: FloatArray) -> float:
    """Return the mass that must stay off every hyperplane."""
    return float(shapes.sum()) / 2 * (1 - _MASS_TOLERANCE)


def _plainly_unbalanced(shapes: FloatArray, column_masses: FloatArray) -> bool:
    """Try the coordinate hyperplanes, and one through the ``dim - 1`` heaviest atoms."""
    others = np.sort(shapes)[::-1][len(column_masses) - 1 :]
    return bool(min(column_masses.min(), others.sum()) < _half(shapes))


class _Search:
    """A search for a heavy hyperplane, on a budget. Atoms are sorted by decreasing shape."""

    def __init__(self, measure: ThorinMeasure) -> None:
        self.measure = measure
        self.work = 0

    def refuse(self) -> None:
        raise ValueError(
            f"cannot decide whether {self.measure.n_atoms} atoms in {self.measure.dim} dimensions "
            "are well-behaved: there are too many hyperplanes to search; test a marginal instead"
        )

    def balanced(self, shapes: FloatArray, scales: FloatArray) -> bool:
        """Return whether no hyperplane holds more than half of the mass."""
        if _plainly_unbalanced(shapes, shapes @ (scales != 0)):
            return False
        if scales.shape[1] == 1:
            return True
        # A sum of balanced measures is balanced, and halves are far quicker to search.
        halves = (slice(0, None, 2), slice(1, None, 2))
        splittable = scales.shape[1] > 2 and len(shapes) >= 4 * scales.shape[1]
        if splittable and all(self.balanced(shapes[half], scales[half]) for half in halves):
            return True
        return not self._finds_hyperplane(shapes, scales)

    def _finds_hyperplane(self, shapes: FloatArray, scales: FloatArray) -> bool:
        """Put each atom on the hyperplane or off it, while less than half the mass is off."""
        pending = [(shapes, scales, _half(shapes))]
        while pending:
            shapes, scales, allowance = pending.pop()
            self.work += _STEP_WORK + scales.size
            if self.work > _MAX_WORK:
                self.refuse()
            if shapes[scales.shape[1] - 1 :].sum() < allowance:
                return True
            if scales.shape[1] == 2:
                if shapes.sum() - _heaviest_line(shapes, scales) < allowance:
                    return True
                continue
            if shapes[0] < allowance:
                pending.append((shapes[1:], scales[1:], allowance - shapes[0]))
            reduced = _quotient(scales[1:], scales[0])
            outside = reduced.any(axis=1)
            pending.append((shapes[1:][outside], reduced[outside], allowance))
        return False


def _quotient(scales: FloatArray, atom: FloatArray) -> FloatArray:
    """Return coordinates modulo ``atom``, by one step of Gaussian elimination."""
    pivot = np.argmax(np.abs(atom))
    reduced = scales - np.outer(scales[:, pivot], atom / atom[pivot])
    reduced[np.abs(reduced) <= _RANK_TOLERANCE * np.abs(scales)] = 0
    reduced[:, pivot] = reduced[:, -1]
    return reduced[:, :-1]


def _heaviest_line(shapes: FloatArray, points: FloatArray) -> float:
    """Return the largest mass on one line through the origin of the plane."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        slopes = np.where(points[:, 0] == 0, np.inf, points[:, 1] / points[:, 0])
        order = np.argsort(slopes)
        low = slopes[order[:-1]]
        high = slopes[order[1:]]
        apart = high - low > _RANK_TOLERANCE * np.minimum(np.abs(low), np.abs(high))
    return float(np.add.reduceat(shapes[order], np.flatnonzero(np.append(True, apart))).max())
