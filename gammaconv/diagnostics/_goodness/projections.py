"""A test on the margins, the total and random projections, for any number of columns.

Every value is reduced to its level: the number of the model's quantiles below it. Projecting levels
makes the test blind to units and safe from infinite variances, and a row then takes a byte a view.
"""

import numpy as np
from scipy import sparse

from gammaconv._support.blocks import LARGE, SMALL, blocks
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray, IntArray, Matrix
from gammaconv.diagnostics._inputs import resamples
from gammaconv.estimation._rows.recording import Recording

# Levels of a view: the largest gap between two distribution functions is broad, so these find it.
_LEVELS = 64
# Simulated rows that place the levels. They need not be accurate, only independent of the rest.
_PILOT_ROWS = 8 * _LEVELS
# Directions of each kind: a few for each column, until more would only repeat each other.
_DIRECTIONS_PER_COLUMN = 2
_MOST_DIRECTIONS = 48
# Simulated rows for each observed one, which leaves the seed a fifth of the statistic's variance.
_REFERENCES = 4
# Bounds on their number, unless the data is longer still: the first is cheap, the second ample.
_REFERENCE_ROWS = (2000, 100_000)


class ProjectionTest:
    """Gaps between a sample and one simulation of the model, in the worst one-dimensional view."""

    def __init__(self, recording: Recording, size: int, rng: np.random.Generator) -> None:
        self._recording = recording
        self._rng = rng
        pilot = _with_total(recording.draw(_PILOT_ROWS, rng))
        self._margin_cuts = _cuts(pilot)
        margins = _levels(pilot, self._margin_cuts)[:-1]
        self._directions = _directions(margins, rng)
        self._centres = np.median(self._directions @ margins, axis=1, keepdims=True)
        self._projection_cuts = _cuts(self._project(margins))

        self._block = max(1, LARGE // (len(pilot) + len(self._projection_cuts)))
        length = max(size, int(np.clip(_REFERENCES * size, *_REFERENCE_ROWS)))
        if recording.picks is None:
            rows = counted = np.arange(length)
        else:  # several whole tables, each with one claim under the terms of each row
            starts = recording.n_rows * np.arange(-(-length // size))
            rows = np.tile(np.arange(recording.n_rows), len(starts))
            counted = np.add.outer(starts, recording.picks).ravel()
        parts = np.split(rows, range(self._block, len(rows), self._block))
        drawn = (
            recording.draw(len(part), rng)
            if recording.picks is None
            else recording.record(part, rng)
            for part in tracked(parts, "Simulating")
        )
        self._reference = np.hstack([self._views(block) for block in drawn])
        self._reference_counts = _cumulative_counts(self._reference, counted)

    def _project(self, margins: np.ndarray) -> FloatArray:
        # A wrong dependence changes a projection's spread, which folding turns into a shift. The
        # sparse product adds in a fixed order, so that equal rows stay tied.
        projections = self._directions @ margins
        return np.vstack([projections, np.abs(projections - self._centres)])

    def _views(self, rows: FloatArray) -> np.ndarray:
        """Return the levels of the columns, the total and the projections: ``(views, n_rows)``."""
        blocks = []
        for start in range(0, len(rows), self._block):
            margins = _levels(_with_total(rows[start : start + self._block]), self._margin_cuts)
            projections = _levels(self._project(margins[:-1]), self._projection_cuts)
            blocks.append(np.vstack([margins, projections]))
        return np.hstack(blocks)

    def statistics(self, sample: FloatArray) -> FloatArray:
        """Return the largest gap and the largest mean squared gap of any view."""
        counts = _cumulative_counts(self._views(sample), np.arange(len(sample)))
        return _distances(counts, self._reference_counts)

    def resample(self, sample: FloatArray, count: int) -> FloatArray:
        """Return ``count`` rows of statistics, exchangeable with the sample's under the model."""
        # Under the model, any of the pooled rows could have been the observed ones: dealing them
        # out again is an exact test that needs no further simulation.
        pool = np.hstack([self._views(sample), self._reference])
        totals = _cumulative_counts(pool, np.arange(len(sample))) + self._reference_counts
        hands = (self._deal(len(sample)) for _ in resamples(count))
        counts = (_cumulative_counts(pool, np.sort(hand)) for hand in hands)
        return np.array([_distances(dealt, totals - dealt) for dealt in counts])

    def _deal(self, size: int) -> IntArray:
        """Return positions in the pool of ``size`` observed rows and then the simulated ones."""
        picks = self._recording.picks
        n_rows = self._recording.n_rows
        length = self._reference.shape[1]
        if picks is None:
            return self._rng.choice(size + length, size, replace=False)
        # A row can change places only with the claims that were drawn under its own terms.
        tables = self._rng.integers(-1, length // n_rows, size=n_rows)[picks]
        return np.where(tables < 0, np.arange(size), size + tables * n_rows + picks)


def _directions(margins: np.ndarray, rng: np.random.Generator) -> Matrix:
    """Return sparse directions, one a row, given the levels of a simulation, one row a column.

    They are sums and contrasts of random subsets of every size, and the differences between
    columns and their closest neighbours, since random subsets seldom hold a rare dependent pair.
    """
    dim = len(margins)
    if dim == 1:
        return sparse.csr_array((0, 1))
    count = min(_DIRECTIONS_PER_COLUMN * dim, _MOST_DIRECTIONS)
    sums, contrasts = np.zeros((2, count, dim))
    for row, size in enumerate(np.geomspace(2, dim, count).round().astype(int)):
        sums[row, rng.choice(dim, size, replace=False)] = rng.uniform(0.5, 1, size)
        contrasts[row, rng.choice(dim, size, replace=False)] = rng.standard_normal(size)
    return sparse.csr_array(np.vstack([sums, contrasts, _neighbour_differences(margins, count)]))


def _neighbour_differences(margins: np.ndarray, count: int) -> FloatArray:
    """Return ``e_i - e_j`` for the most correlated pairs of a column and its closest neighbour."""
    scores = (margins - margins.mean(axis=1, keepdims=True)).astype(np.float32)
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-6)
    dim = len(scores)
    neighbours = np.empty(dim, np.intp)
    strengths = np.empty(dim)
    for block in np.array_split(np.arange(dim), -(-dim * dim // LARGE)):
        correlations = scores[block] @ scores.T
        correlations[np.arange(len(block)), block] = -np.inf
        neighbours[block] = correlations.argmax(axis=1)
        strengths[block] = correlations.max(axis=1)
    chosen = np.argsort(-strengths)[:count]
    differences = np.zeros((len(chosen), dim))
    rows = np.arange(len(chosen))
    differences[rows, chosen] = 1
    differences[rows, neighbours[chosen]] = -1
    return differences


def _with_total(rows: FloatArray) -> FloatArray:
    """Return the columns and then their total, one a row."""
    columns = np.ascontiguousarray(rows.T)
    with np.errstate(over="ignore"):
        return np.vstack([columns, sum(columns)])  # in a fixed order, whatever the layout


def _cuts(views: FloatArray) -> FloatArray:
    """Return the quantiles that part each row of ``views`` into levels."""
    step = views.shape[1] // _LEVELS
    return np.ascontiguousarray(np.sort(views, axis=1)[:, step::step])


def _levels(views: FloatArray, cuts: FloatArray) -> np.ndarray:
    levels = np.empty(views.shape, np.uint8)
    for level, view, edges in zip(levels, views, cuts, strict=True):
        level[:] = edges.searchsorted(view)
    return levels


def _cumulative_counts(levels: np.ndarray, chosen: IntArray) -> IntArray:
    """Return how many of the chosen rows are at or below each level: ``(views, _LEVELS)``."""
    counts = []
    for some in blocks(len(levels), len(chosen), SMALL):
        block = levels[some].take(chosen, axis=1)
        cells = (block + _LEVELS * np.arange(len(block))[:, None]).ravel()
        counts.append(np.bincount(cells, minlength=len(block) * _LEVELS))
    return np.concatenate(counts).reshape(-1, _LEVELS).cumsum(axis=1)


def _distances(counts: IntArray, others: IntArray) -> FloatArray:
    gaps = counts / counts[0, -1] - others / others[0, -1]
    return np.array([np.abs(gaps).max(), np.mean(gaps**2, axis=1).max()])
