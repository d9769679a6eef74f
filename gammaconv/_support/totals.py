"""The search for a column that is the sum of others, which a model would count twice."""

from typing import NamedTuple

import numpy as np

from gammaconv._support.tables import Names, label, listed
from gammaconv._support.types import FloatArray, IntArray

# Rows that are looked at: ample to rule out chance.
_ROWS = 500
# A total that was edited by hand in a few rows still counts everything twice.
_MISMATCHED_SHARE = 0.05
# Fewer rows than this can add up by chance.
_FEWEST_ROWS = 5
# The relative error of amounts that were written with six digits, or kept as float32.
_DIGITS_ERROR = 1e-5
# Amounts are rounded to whole units or to cents. That explains a difference only if it is below
# this share of the distance between the total's quartiles.
_UNITS, _ROUNDING_SHARE = (1.0, 0.01), 0.05
# Up to this many columns every run is tried. Beyond, a run must touch its total or an edge.
_ALL_RUNS = 100
# Runs that are tested at once: their sums stay in the processor's cache.
_BLOCK = 100


class Total(NamedTuple):
    """The position of a column, and those of the two or more columns that add up to it."""

    column: int
    parts: IntArray

    def describe(self, names: Names) -> str:
        """Return the words by which a message reports the sum."""
        positions = ", ".join(map(str, self.parts[:8])) + ", ..." * (len(self.parts) > 8)
        parts = listed([names[j] for j in self.parts]) if names else f"columns {positions}"
        return f"{label(names, self.column)} is the sum of {parts}"


def find_total(values: FloatArray) -> Total | None:
    """Return a column that is the sum of all the others or of a run of them, up to rounding.

    ``values`` has shape ``(rows, columns)``, and is finite and >= 0.
    """
    if values.shape[1] < 3:
        return None
    used = np.flatnonzero(values.any(axis=1))
    if len(used) < _FEWEST_ROWS:
        return None
    columns = np.ascontiguousarray(values[used[:: -(-len(used) // _ROWS)]].T)
    with np.errstate(all="ignore"):
        running = np.vstack([np.zeros(columns.shape[1]), columns.cumsum(axis=0)])
        spreads, candidates = _spreads(columns), _runs(columns.mean(axis=1))
        for runs in np.array_split(candidates, len(candidates) // _BLOCK + 1):
            total, start, stop = runs.T
            amounts, is_inside = columns[total], (start <= total) & (total < stop)
            sums = running[stop] - running[start] - is_inside[:, None] * amounts
            slack = _rounding(stop - start, spreads[total])[:, None] + _DIGITS_ERROR * amounts
            matches = np.abs(sums - amounts) <= slack
            for k in np.flatnonzero(matches.mean(axis=1) >= 1 - _MISMATCHED_SHARE):
                parts = np.setdiff1d(np.arange(start[k], stop[k]), total[k])
                # A copy of one column "adds up" wherever its neighbours are zero or tiny, so only
                # the rows in which the other parts matter are evidence.
                rest = sums[k] - columns[parts[columns[parts].sum(axis=1).argmax()]]
                evidence = np.count_nonzero(matches[k] & (rest > 4 * slack[k]))
                if evidence >= max(_FEWEST_ROWS, np.sum(~matches[k]) / _MISMATCHED_SHARE):
                    return Total(int(total[k]), parts)
    return None


def _runs(means: FloatArray) -> IntArray:
    """Return rows ``(total, start, stop)`` for the runs whose mean is about that of the total."""
    dim, running = len(means), np.append(0, means.cumsum())
    total = np.arange(dim)
    if dim <= _ALL_RUNS:
        anchors = np.tile(np.arange(dim + 1)[:, None], dim)
    else:
        anchors = np.array([np.zeros_like(total), total, total + 1, np.full_like(total, dim)])
    # Given one end of a run, the other is where the running mean has moved by the total's.
    midpoints = (running[:-1] + running[1:]) / 2
    ends = midpoints.searchsorted([running[anchors] + means, running[anchors] - means])
    runs = np.broadcast_arrays(total, np.minimum(anchors, ends), np.maximum(anchors, ends))
    all_others = np.broadcast_arrays(total, 0, dim)
    total, start, stop = np.hstack([all_others, np.reshape(runs, (3, -1))])
    is_inside = (start <= total) & (total < stop)
    gaps = running[stop] - running[start] - (1 + is_inside) * means[total]
    is_close = np.abs(gaps) < _MISMATCHED_SHARE * means[total]
    return np.column_stack([total, start, stop])[is_close & (stop - start - is_inside >= 2)]


def _spreads(columns: FloatArray) -> FloatArray:
    """Return the distance between the quartiles of the positive values, for each row given."""
    positive = np.count_nonzero(columns, axis=1)[:, None]
    ranks = -1 - positive * np.array([1, 3]) // 4
    upper, lower = np.take_along_axis(np.sort(columns), ranks, axis=1).T
    return upper - lower


def _rounding(n_parts: IntArray, spreads: FloatArray) -> FloatArray:
    """Return how far the coarsest credible rounding may put a sum from its total."""
    # Rounding errors add up as a root; this is three and a half of their standard deviations.
    errors = np.outer(_UNITS, np.sqrt(n_parts + 1))
    return np.where(errors < _ROUNDING_SHARE * spreads, errors, 0).max(axis=0)
