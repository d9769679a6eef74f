"""A first guess at the rows that thresholds hid, from a simple law fitted just above them.

The data says little of what lies below its lowest threshold, so a fit ends near where it started.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.sample import Sample, evenly
from gammaconv.estimation._rows.terms import Terms

# The amount to one of these powers is taken as Gamma: from the Gamma law to nearly the lognormal.
_POWERS = (1.0, 0.4, 0.05)
# Rows in that fit, and the share of them, from below, whose amounts count.
_ROWS, _LOWER = 4096, 0.8
# The guess stays within these shapes, and these missed rows for each recorded one. Just above its
# threshold, a Pareto tail would ask for infinitely many.
_SHAPES, _ODDS = (0.5, 1e4), (1e-3, 20.0)


def first_guess(values: FloatArray, terms: Terms) -> Sample:
    """Return rows to stand for the missed ones, with weights relative to all the recorded ones.

    They are the recorded rows, each with one of its amounts moved below its threshold.
    """
    counts, dim = Sample(values, terms.weights).counts(), values.shape[1]
    gates = []  # the columns that an amount is made of, its values and its thresholds
    if terms.recorded_above is not None:
        used = np.flatnonzero(terms.recorded_above.any(axis=0)).tolist()
        gates += [([j], values[:, j], terms.recorded_above[:, j]) for j in used]
    if terms.total_above is not None:
        gates.append((list(range(dim)), values.sum(axis=1), terms.total_above.clip(0)))

    guess, all_odds = values.copy(), np.full(len(values), _ODDS[0])
    places, picks = np.outer([0.7548776662, 0.5698402910], np.arange(1, len(values) + 1)) % 1
    for columns, amounts, thresholds in gates:
        some = evenly(counts, min(_ROWS, len(counts)))
        if not amounts[some].any():
            continue
        laws = [_fit_lower_part(amounts[some], thresholds[some], power) for power in _POWERS]
        law, beliefs = min(laws), special.softmax([-each.cost for each in laws])
        below = beliefs @ [each.cdf(thresholds) for each in laws]
        odds = below / np.maximum(1 - below, 1 / _ODDS[1])
        all_odds += odds
        rows = np.flatnonzero((picks * all_odds < odds + _ODDS[0]) & (thresholds > 0))
        factors = law.ppf(places[rows] * law.cdf(thresholds[rows])) / amounts[rows]
        guess[rows] = values[rows]
        guess[rows[:, None], columns] *= np.where(below[rows] > 0, factors, 1)[:, None]
    shares = all_odds * counts / counts.sum()
    return Sample(guess, shares / max(shares.sum(), 1), terms.exposure)  # at most half is guessed


class _Guess(NamedTuple):
    """The law under which ``rate * (amount / unit)**power`` is Gamma with this shape."""

    cost: float  # less the log likelihood
    power: float
    shape: float
    rate: float
    unit: float

    def cdf(self, amounts: FloatArray) -> FloatArray:
        return special.gammainc(self.shape, self.rate * (amounts / self.unit) ** self.power)

    def ppf(self, shares: FloatArray) -> FloatArray:
        return self.unit * (special.gammaincinv(self.shape, shares) / self.rate) ** (1 / self.power)


def _fit_lower_part(amounts: FloatArray, thresholds: FloatArray, power: float) -> _Guess:
    """Return the likeliest law for the lower part of amounts that lie above their thresholds."""
    amounts, thresholds = amounts[amounts > 0], thresholds[amounts > 0]
    unit = float(np.quantile(amounts, _LOWER))
    entries, n_entered = np.unique(thresholds[thresholds <= unit] / unit, return_counts=True)
    lower = (amounts[amounts <= unit] / unit) ** power
    count, logs, total = len(lower), np.log(lower).sum(), lower.sum()
    ends, n_beyond = np.append(entries, 1) ** power, np.append(-n_entered, n_entered.sum() - count)

    def cost(parameters: FloatArray) -> float:
        shape, mean = np.exp(parameters)
        rate = shape / mean
        constant = np.log(power) + shape * np.log(rate) - special.gammaln(shape)
        tails = np.log(special.gammaincc(shape, rate * ends) + 1e-300)
        return rate * total - count * constant - shape * logs + logs / power - n_beyond @ tails

    bounds = [np.log(_SHAPES) - 2 * np.log(power), (-3 * power, 3 * power)]
    start = [1 - 2 * np.log(power), -0.3 * power]
    found = optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, tol=1e-3)
    shape, mean = np.exp(found.x)
    return _Guess(found.fun, power, shape, shape / mean, unit)
