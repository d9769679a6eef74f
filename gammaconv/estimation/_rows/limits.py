"""Values that reached their limit, each spread over the amounts that it may have had."""

from typing import NamedTuple

import numpy as np

from gammaconv._support.tables import Names, label
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.exposure import levelled, restored
from gammaconv.estimation._rows.pareto import Belief, Pareto, fit_pareto
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.seen import Seen
from gammaconv.estimation._rows.source import Part
from gammaconv.estimation._rows.survey import Survey

# A capped row is split where -log sf has grown by these amounts, finely at first. Each piece stands
# at the mean of that growth.
_EDGES = np.append(0, np.geomspace(0.15, 9, 12))
_SHARES = -np.diff(np.exp(-_EDGES), append=0)
_DEPTHS = -np.diff((1 + _EDGES) * np.exp(-_EDGES), append=0) / _SHARES
# Given exposure, a column's mean and its capped values are found in turns, from this many rows.
_TURNS = 5
_TURN_ROWS = 4096


class _Column(NamedTuple):
    """A column's law from the ground up: Kaplan and Meier's, and a Pareto tail after it."""

    amounts: FloatArray  # ascending, up to the tail
    depths: FloatArray  # -log P(X > amount)
    tail: Pareto
    mean: float = 0.0  # given exposure, the law is that of values levelled with this mean

    def above(self, limits: FloatArray, exposure: FloatArray | None) -> FloatArray:
        """Return the amounts of the pieces, one row a limit."""
        if exposure is not None:
            pieces = self.above(levelled(limits, exposure, self.mean), None)
            return np.maximum(restored(pieces, exposure[:, None], self.mean), limits[:, None])
        start = self.amounts[-1]
        inside = self.amounts.searchsorted(limits)
        depths = np.append(0, self.depths)[inside, None] + _DEPTHS
        body = self.amounts.take(self.depths.searchsorted(depths), mode="clip")
        tails = self.tail.beyond(np.maximum(limits - start, 0))
        excess = tails.excess(np.maximum(depths - self.depths[-1], 0))
        return np.maximum(body, limits[:, None]) + excess


class Limits:
    """What the pilot says of each column that has capped values."""

    def __init__(self, survey: Survey, names: Names, may_be_heavy: bool, belief: Belief) -> None:
        values = survey.pilot
        terms = survey.terms
        self.typical = survey.typical_exposure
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
            seen = Seen(values[:, j], entries, weights, weights * is_exact)
            if terms.exposure is None:
                self.columns[j] = _column(seen, may_be_heavy, belief)
            else:
                exposure = terms.exposure / self.typical
                self.columns[j] = _levelled_column(seen, exposure, may_be_heavy, belief)

    def lift(self, part: Part) -> Sample:
        """Return the rows from the ground up, with their exposure in typical ones.

        Capped values of one row rise together.
        """
        values, terms, _ = part.counted()
        sample = Sample(values, terms.weights, terms.exposure).scaled(1, 1 / self.typical)
        if not self.columns:
            return sample
        capped = terms.are_capped(values)
        split = capped.any(axis=1)
        pieces = np.repeat(values[split, None], len(_DEPTHS), axis=1)
        for j, column in self.columns.items():
            exposure = None if sample.exposure is None else sample.exposure[capped[:, j]]
            pieces[capped[split, j], :, j] = column.above(values[capped[:, j], j], exposure)
        rows = np.append(np.flatnonzero(~split), np.flatnonzero(split).repeat(len(_DEPTHS)))
        shares = np.append(np.ones(len(values) - len(pieces)), np.tile(_SHARES, len(pieces)))
        return Sample(
            np.vstack([values[~split], pieces.reshape(-1, values.shape[1])]),
            sample.counts()[rows] * shares,
            None if sample.exposure is None else sample.exposure[rows],
        )


def _levelled_column(
    seen: Seen, exposure: FloatArray, may_be_heavy: bool, belief: Belief
) -> _Column:
    """Estimate the law of the levelled values, which depend on the mean, as that does on them."""
    some = slice(None, None, 1 + len(exposure) // _TURN_ROWS)
    few = Seen(*(field[some] for field in seen))
    its = exposure[some]
    # Both first guesses are too low: one lacks what limits cut off, and one the rows they reached.
    guesses = (each @ seen.values / (each @ exposure) for each in (seen.weights, seen.exact))
    capped = few.exact == 0
    mean = float(max(guesses))
    for _ in range(_TURNS if few.exact.any() else 0):
        column = _column(few.levelled(its, mean), may_be_heavy, belief)._replace(mean=mean)
        lifted = few.values.copy()
        lifted[capped] = column.above(few.values[capped], its[capped]) @ _SHARES
        mean = float(few.weights @ lifted / (few.weights @ its))
    return _column(seen.levelled(exposure, mean), may_be_heavy, belief)._replace(mean=mean)


def _column(seen: Seen, may_be_heavy: bool, belief: Belief) -> _Column:
    seen = seen.sorted()
    values, _, weights, exact = seen
    known = exact[values > 0].sum()
    in_tail = exact[::-1].cumsum()[::-1] <= known * belief.share(known)
    last = np.flatnonzero((exact > 0) & ~in_tail & (values < values[exact > 0].max()))
    start = values[last[-1]] if len(last) else values[0]

    body = (values <= start) & (exact > 0)

    above = values > start
    excess = (values[above] - start)[None]
    weights = weights[None, above]
    exact = exact[None, above]
    tail = fit_pareto(excess, weights, exact, np.median(excess, axis=1), belief)[0]
    if not may_be_heavy:
        tail = Pareto(np.zeros(1), np.vecdot(excess, weights) / exact.sum())
    return _Column(np.append(0, values[body]), np.append(0, seen.hazards()[body].cumsum()), tail)
