"""The model's claims as they would have been recorded, beside the recorded ones, in figures."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray
from gammaconv.diagnostics._inputs import Comparison
from gammaconv.estimation._rows.recording import Recording, common_threshold, dimension, total
from gammaconv.estimation._rows.sample import Sample
from gammaconv.insurance import Year

# Rows that are drawn under the data's terms: 2,000 of them lie above the 99% level. Fewer are
# drawn of a wide table, in order to keep within so many values.
_DRAWS = 200_000
_FEWEST_DRAWS = 10_000
_VALUES = 20_000_000
# A share of fewer rows than this says nothing of a tail.
_FEWEST_IN_A_TAIL = 10


class Sides(NamedTuple):
    """The same figures of the model and of the data."""

    model: FloatArray
    data: FloatArray


class Beside:
    """The figures of some ``columns`` and then of the total, on both sides of a comparison.

    The model's side is exact where a formula gives it, and otherwise from one set of draws.
    """

    def __init__(self, both: Comparison, columns: Sequence[int], rng: np.random.Generator) -> None:
        self.both = both
        self.columns = list(columns)
        self._rng = rng
        self._data = both.observed or Sample(both.rows)
        self._draws: Sample | None = None

    @property
    def n_simulated(self) -> int | None:
        """The number of rows that have been drawn from the model, if any were needed."""
        return None if self._draws is None else len(self._draws.values)

    def measures(self, levels: Sequence[float]) -> Sides:
        """Return a row for each column and for the total: the mean, then each VaR and TVaR."""
        model = []
        data = []
        for column in [*self.columns, None]:
            exact = _exact(self.both.recording, column, levels)
            model.append(_empirical(self._drawn(), column, levels) if exact is None else exact)
            data.append(_empirical(self._data, column, levels))
        return Sides(np.array(model), np.array(data))

    def zeros(self) -> Sides:
        """Return the share of zeros in each column and in the total."""

        def shares(rows: Sample) -> FloatArray:
            amounts = np.array([_amounts(rows, column) for column in [*self.columns, None]])
            return np.average(amounts == 0, axis=1, weights=rows.weights)

        return Sides(shares(self._drawn()), shares(self._data))

    def tail_dependence(self, levels: Sequence[float]) -> dict[tuple[int, int], Sides]:
        """Return, for each pair, the chance that the second is above its quantile if the first is.

        It is nan at a level that leaves too few rows above it.
        """
        pairs = list(combinations(self.columns, 2))
        model = _tail_dependence(self._drawn(), pairs, levels, len(self._drawn().values))
        data = _tail_dependence(self._data, pairs, levels, self.both.worth)
        return dict(zip(pairs, map(Sides, model, data), strict=True))

    def _drawn(self) -> Sample:
        if self._draws is None:
            recording = self.both.recording
            size = int(np.clip(_VALUES // self.both.dim, _FEWEST_DRAWS, _DRAWS))
            parts = tracked(list(blocks(size, recording.width, LARGE)), "Comparing")
            draws = [recording.draw(part.stop - part.start, self._rng) for part in parts]
            self._draws = Sample(np.vstack(draws))
        return self._draws


def _exact(recording: Recording, column: int | None, levels: Sequence[float]) -> Any:
    """Return the measures of a column, or of the total, as recorded; None if no formula does."""
    law = recording.law
    terms = recording.terms
    is_total = column is None or dimension(law) == 1
    kept = slice(None) if is_total else column
    is_capped = terms.limits is not None and np.isfinite(terms.limits[:, kept]).any()
    above = common_threshold(terms) if is_total else None
    if is_capped or terms.exposure is not None or (terms.has_thresholds and above is None):
        return None
    loss = total(law) if is_total else law.marginal(column)
    figures: Any = Year(loss, above=above).figures(levels)
    return figures.gross[0]


def _amounts(rows: Sample, column: int | None) -> FloatArray:
    return rows.values.sum(axis=1) if column is None else rows.values[:, column]


def _quantiles(values: FloatArray, weights: FloatArray | None, levels: Any) -> FloatArray:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def _empirical(rows: Sample, column: int | None, levels: Sequence[float]) -> FloatArray:
    """Return the measures of a sample's own law, by the same definitions as a model's."""
    values = _amounts(rows, column)
    weights = rows.weights
    quantiles = _quantiles(values, weights, levels)
    excess = [np.average(np.maximum(values - q, 0), weights=weights) for q in quantiles]
    tails = quantiles + excess / (1 - np.array(levels))
    return np.append(np.average(values, weights=weights), np.column_stack([quantiles, tails]))


def _tail_dependence(
    rows: Sample, pairs: list[tuple[int, int]], levels: Sequence[float], worth: int
) -> list[FloatArray]:
    """Return the chances of each pair at each level, in rows that are ``worth`` so many."""
    weights = rows.counts() / rows.counts().sum()
    is_above = {}
    for column in {column for pair in pairs for column in pair}:
        values = rows.values[:, column]
        is_above[column] = values > _quantiles(values, rows.weights, levels)[:, None]
    found = []
    for first, second in pairs:
        given = is_above[first] @ weights
        joint = (is_above[first] & is_above[second]) @ weights
        has_rows = np.round(given * worth) >= _FEWEST_IN_A_TAIL
        found.append(joint / np.where(has_rows, given, np.nan))
    return found
