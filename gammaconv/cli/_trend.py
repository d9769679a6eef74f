"""A change in the claims over the years, which a model of like rows leaves out."""

import numpy as np
from scipy import special

from gammaconv._support.types import FloatArray
from gammaconv.cli._claims import Claims
from gammaconv.diagnostics._figures import deserved

# A trend counts if chance gives it this rarely, and if it moves the mean by this factor or more.
_CHANCE, _MATERIAL = 0.001, 1.25


def trend(claims: Claims) -> str | None:
    """Return a problem if the rows' totals clearly rise or fall with the file's years."""
    terms, totals = claims.terms, claims.table.values.sum(axis=1)
    # Terms that differ by row may themselves have changed with the years.
    by_row = (terms.limits, terms.recorded_above, terms.total_above, terms.exposure)
    if claims.years is None or any((term != term[0]).any() for term in by_row if term is not None):
        return None
    weights = np.ones(len(totals)) if terms.weights is None else terms.weights
    known = np.isfinite(claims.years) & (weights > 0)
    years, totals, weights = claims.years[known], totals[known], weights[known]
    if len(distinct := np.unique(years)) < 2 or not np.ptp(totals):
        return None
    # Spearman's rho has the variance 1 / (n - 1) if there is no trend.
    rho = np.corrcoef(_ranks(years), _ranks(totals))[0, 1]
    if 2 * special.ndtr(-abs(rho) * np.sqrt(len(years) - 1)) > _CHANCE:
        return None
    middle = distinct[len(distinct) // 2]
    halves = (years < middle, years >= middle)
    before, after = (np.average(totals[half], weights=weights[half]) for half in halves)
    larger, smaller = (after, before) if rho > 0 else (before, after)
    if larger < _MATERIAL * smaller:
        return None
    return (
        f"the amounts {'rise' if rho > 0 else 'fall'} over the years: a row's mean total is "
        f"{deserved(before)[0]} before {middle:.0f} and {deserved(after)[0]} from then on, and the "
        "model takes all years alike; bring the amounts to one year's level, or fit recent years"
    )


def _ranks(values: FloatArray) -> FloatArray:
    """Return the ranks, with equal values at the mean of theirs."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[positions]
