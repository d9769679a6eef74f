"""A change in the claims over time, which a model of like rows leaves out."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gammaconv._support.digits import deserved
from gammaconv._support.notes import Note
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.source import Part

# A trend counts if chance gives it this rarely, and if it moves the mean by this factor or more.
_CHANCE = 0.001
_MATERIAL = 1.25
# A few yearly counts can never be as sure as many rows, so for them these odds suffice.
_CHANCE_OF_COUNTS = 0.01
# Counts that rise or fall in every year need no test, once they have changed by this factor.
_PLAIN = 2.0


def trend(times: FloatArray, rows: Part) -> list[Note]:
    """Return a problem if the rows' totals clearly rise or fall with time."""
    terms = rows.terms
    totals = rows.values.sum(axis=1)
    # Limits, thresholds or exposure that differ by row may themselves have changed with time.
    if any((term != term[0]).any() for term in terms._replace(weights=None) if term is not None):
        return []
    weights = np.ones(len(totals)) if terms.weights is None else terms.weights
    known = np.isfinite(times) & (weights > 0)
    times = times[known]
    totals = totals[known]
    weights = weights[known]
    years = np.unique(np.floor(times))
    if len(years) < 2 or not np.ptp(totals):
        return []
    # Spearman's rho has the variance 1 / (n - 1) if there is no trend.
    rho = np.corrcoef(_ranks(times), _ranks(totals))[0, 1]
    if 2 * special.ndtr(-abs(rho) * np.sqrt(len(times) - 1)) > _CHANCE:
        return []
    middle = years[len(years) // 2]
    halves = (times < middle, times >= middle)
    before, after = (np.average(totals[half], weights=weights[half]) for half in halves)
    larger, smaller = (after, before) if rho > 0 else (before, after)
    if larger < _MATERIAL * smaller:
        return []
    text = (
        f"the amounts {'rise' if rho > 0 else 'fall'} over the years: a row's mean total is "
        f"{deserved(before)[0]} before {middle:.0f} and {deserved(after)[0]} from then on, and the "
        "model takes all years alike; bring the amounts to one year's level, or fit recent years"
    )
    return [Note(text, "trend")]


def count_trend(years: Sequence[int], counts: FloatArray) -> list[Note]:
    """Return a problem if the yearly counts clearly rise or fall."""
    if len(years) < 3 or not np.ptp(counts):
        return []
    # The root of a Poisson count has the variance 1/4, and that of any other count more.
    roots = np.sqrt(counts)
    times = np.subtract(years, np.mean(years))
    slope = times @ roots / (times @ times)
    residuals = roots - roots.mean() - slope * times
    score = abs(slope) * np.sqrt(times @ times)
    freedom = len(years) - 2
    beyond_poisson = 2 * special.ndtr(-2 * score) < _CHANCE_OF_COUNTS
    noise = np.sqrt(residuals @ residuals / freedom)
    is_sure = score > noise * special.stdtrit(freedom, 1 - _CHANCE_OF_COUNTS / 2)

    half = len(years) // 2
    before = counts[:half].mean()
    after = counts[-half:].mean()
    is_material = max(before, after) >= _MATERIAL * min(before, after)
    is_plain = (np.diff(counts) * slope >= 0).all() and counts.max() >= _PLAIN * counts.min()
    if not (beyond_poisson and is_material and (is_sure or is_plain)):
        return []
    text = (
        f"the number of claims {'rises' if slope > 0 else 'falls'} over the years: a year has "
        f"{before:,.4g} on average up to {years[half - 1]} and {after:,.4g} from {years[-half]}, "
        "and the model takes that trend for noise; give the number of claims a year"
    )
    return [Note(text, "trend")]


def _ranks(values: FloatArray) -> FloatArray:
    """Return the ranks, with equal values at the mean of theirs."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[positions]
