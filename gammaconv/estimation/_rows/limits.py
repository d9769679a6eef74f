"""Values that reached their limit, each spread over the amounts that it may have had."""

from typing import NamedTuple

import numpy as np

from gammaconv._support.tables import Names, label
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.pareto import Belief, Pareto, fit_pareto
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.source import Part
from gammaconv.estimation._rows.survey import Survey

# A capped row is split where -log sf has grown by these amounts, finely at first. Each piece stands
# at the mean of that growth.
_EDGES = np.append(0, np.geomspace(0.15, 9, 12))
_SHARES = -np.diff(np.exp(-_EDGES), append=0)
_DEPTHS = -np.diff((1 + _EDGES) * np.exp(-_EDGES), append=0) / _SHARES


class _Column(NamedTuple):
    """A column's law from the ground up: Kaplan and Meier's, and a Pareto tail after it."""

    amounts: FloatArray  # ascending, up to the tail
    depths: FloatArray  # -log P(X > amount)
    tail: Pareto

    def above(self, limits: FloatArray) -> FloatArray:
        """Return the amounts of the pieces, one row a limit."""
        start, inside = self.amounts[-1], self.amounts.searchsorted(limits)
        depths = np.append(0, self.depths)[inside, None] + _DEPTHS
        body = self.amounts.take(self.depths.searchsorted(depths), mode="clip")
        tails = self.tail.beyond(np.maximum(limits - start, 0))
        excess = tails.excess(np.maximum(depths - self.depths[-1], 0))
        return np.maximum(body, limits[:, None]) + excess


class Limits:
    """What the pilot says of each column that has capped values."""

    def __init__(self, survey: Survey, names: Names, may_be_heavy: bool, belief: Belief) -> None:
        values, terms = survey.pilot, survey.terms
        weights = Sample(values, terms.weights).counts() * survey.n_rows / survey.weight
        self.columns: dict[int, _Column] = {}
        for j in np.flatnonzero(survey.capped).tolist():
            is_exact = ~terms.are_capped(values)[:, j]
            if len(np.unique(values[is_exact, j])) < 3:
                raise ValueError(
                    f"nearly every value of {label(names, j)} is at its limit, so nothing shows "
                    "what lies above; check the limits, or leave the column out"
                )
            entries = 0 * weights if terms.recorded_above is None else terms.recorded_above[:, j]
            self.columns[j] = _column(
                values[:, j], entries, weights, weights * is_exact, may_be_heavy, belief
            )

    def lift(self, part: Part) -> Sample:
        """Return the rows from the ground up. Capped values of one row rise together."""
        values, terms, _ = part.counted()
        sample = Sample(values, terms.weights, terms.exposure)
        if not self.columns:
            return sample
        capped = terms.are_capped(values)
        split = capped.any(axis=1)
        pieces = np.repeat(values[split, None], len(_DEPTHS), axis=1)
        for j, column in self.columns.items():
            pieces[capped[split, j], :, j] = column.above(values[capped[:, j], j])
        rows = np.append(np.flatnonzero(~split), np.flatnonzero(split).repeat(len(_DEPTHS)))
        shares = np.append(np.ones(len(values) - len(pieces)), np.tile(_SHARES, len(pieces)))
        return Sample(
            np.vstack([values[~split], pieces.reshape(-1, values.shape[1])]),
            sample.counts()[rows] * shares,
            None if terms.exposure is None else terms.exposure[rows],
        )


def _column(
    values: FloatArray,
    entries: FloatArray,
    weights: FloatArray,
    exact: FloatArray,
    may_be_heavy: bool,
    belief: Belief,
) -> _Column:
    """Estimate a law from values that could be seen only from their ``entries`` on."""
    order = np.lexsort([exact, values])  # a capped value is unknown from its limit on
    values, entries, weights, exact = values[order], entries[order], weights[order], exact[order]
    known = exact[values > 0].sum()
    in_tail = exact[::-1].cumsum()[::-1] <= known * belief.share(known)
    last = np.flatnonzero((exact > 0) & ~in_tail & (values < values[exact > 0].max()))
    start = values[last[-1]] if len(last) else values[0]

    body, by_entry = (values <= start) & (exact > 0), entries.argsort()
    waiting = np.append(weights[by_entry][::-1].cumsum()[::-1], 0)
    at_risk = (
        weights[::-1].cumsum()[::-1] - waiting[entries[by_entry].searchsorted(values, "right")]
    )
    hazards = exact[body] / np.maximum(at_risk[body], 2 * exact[body])

    above = values > start
    excess, weights, exact = (values[above] - start)[None], weights[None, above], exact[None, above]
    tail = fit_pareto(excess, weights, exact, np.median(excess, axis=1), belief)[0]
    if not may_be_heavy:
        tail = Pareto(np.zeros(1), np.vecdot(excess, weights) / exact.sum())
    return _Column(np.append(0, values[body]), np.append(0, -np.log1p(-hazards).cumsum()), tail)
