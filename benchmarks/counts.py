"""The coverage of a year's intervals, where dates give the count. It takes ten minutes."""

import itertools
import warnings
from typing import Any

import numpy as np
from scipy import stats

from benchmarks._tools import print_table
from gammaconv import GammaConvolution
from gammaconv.estimation import bootstrap, fit_counts

_SAMPLES, _RESAMPLES, _LEVEL = 100, 39, 0.995
_CLAIM = GammaConvolution([1.2, 0.1], [1.0, 6.0])
# The overdispersed count is Poisson at a rate with this coefficient of variation.
_SPREAD = 0.3


def _figures(claim: Any, counts: Any) -> tuple[float, float]:
    year = claim.compound(counts)
    return year.mean(), year.ppf(_LEVEL)


def coverage(n_years: int, mean: float, is_poisson: bool) -> dict[str, Any]:
    """Return a row of the table."""
    shape = _SPREAD**-2
    counts = stats.poisson(mean) if is_poisson else stats.nbinom(shape, shape / (shape + mean))
    truth, held = _figures(_CLAIM, counts), []
    for seed in range(_SAMPLES):
        rng = np.random.default_rng(seed)
        yearly = counts.rvs(n_years, random_state=rng)
        boot = bootstrap(_CLAIM.rvs(max(yearly.sum(), 10), rng=rng), _RESAMPLES, rng)
        fitted = fit_counts(2000 + np.arange(n_years), weights=yearly)
        low, high = boot.interval(_figures, counts=fitted)
        held.append((low < truth) & (truth < high))
    of_mean, of_var = np.mean(held, axis=0)
    count = "Poisson" if is_poisson else "overdispersed"
    return {"years": n_years, "claims": mean, "count": count, "mean": of_mean, "VaR": of_var}


def run() -> None:
    """Print the table."""
    cases = itertools.product((5, 15), (5, 200), (True, False))
    with warnings.catch_warnings(action="ignore"):
        rows = [coverage(*case) for case in cases]
    print_table(f"The share of {_SAMPLES} intervals of 90% that hold a year's true figure", rows)
