"""The number of claims in a year, from their dates, and the error of that estimate."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._numerics.counts import Counts
from gammaconv._support import checks
from gammaconv._support.alerts import PoorFitWarning, warn
from gammaconv._support.frames import with_nulls
from gammaconv._support.types import FloatArray, Seed
from gammaconv.estimation._rows.pairing import aligned
from gammaconv.estimation._rows.terms import RowError
from gammaconv.estimation._time.dates import as_dates
from gammaconv.estimation._time.period import Period, period_of
from gammaconv.estimation._time.trend import count_trend

# A few Poisson counts vary less than their mean more often than not, and to believe them would
# lower the VaR. So a variance below the mean counts only if chance gives it this rarely.
_CHANCE = 0.001
# Two or three years hardly bound a variance. A resample's standard deviation stays within so many
# times the mean, unless the years themselves show more.
_MOST_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class CountFit:
    """The number of claims in a year, as `fit_counts` estimates it.

    Attributes
    ----------
    years : tuple of int
        The whole years that were counted.
    counts : ndarray
        The claims of each.
    mean, variance : float
    problems : tuple of str
        Why these years may be no guide to the next, such as a trend.
    notes : tuple of str
        Which years were counted, and why.
    """

    years: tuple[int, ...]
    counts: FloatArray
    mean: float
    variance: float
    problems: tuple[str, ...]
    notes: tuple[str, ...] = field(repr=False)
    _has_given_variance: bool = field(default=False, repr=False)

    @property
    def distribution(self) -> Any:
        """The frozen ``scipy.stats`` law: Poisson, negative binomial or binomial."""
        return _frozen(counts_with(self.mean, self.variance))

    def resample(self, size: int, rng: Seed = None) -> list[Any]:
        """Return laws that might as well have given these counts, one for each resample."""
        size = checks.integer(size, "size", 1)
        return [_frozen(law) for law in resampled(self, size, checks.generator(rng))]


def fit_counts(
    dates: Any, weights: ArrayLike | None = None, variance: float | None = None
) -> CountFit:
    """Estimate the number of claims in a year from the date of each claim.

    A first or last year that the dates cover only in part is left out. The count is negative
    binomial if the years vary more than a Poisson count would, and binomial only if they vary far
    less. Pass the result to `Bootstrap.interval`, so that an interval holds its error too.

    Parameters
    ----------
    dates : array_like, shape (rows,)
        Dates, periods, years, text such as ``"2024-01-31"``, or a spreadsheet's serial numbers.
    weights : array_like, shape (rows,), optional
        The claims that each row stands for. Give 0 for one that is not to count.
    variance : float, optional
        The count's variance, in place of the estimate.

    Returns
    -------
    CountFit

    Raises
    ------
    ValueError
        If a date lies far from all others, since the years between would count as empty.

    Warns
    -----
    PoorFitWarning
        If the counts rise or fall over the years.

    Examples
    --------
    >>> found = fit_counts([2021] * 8 + [2022] * 13 + [2023] * 9)
    >>> found.counts, found.mean, found.variance
    (array([ 8., 13.,  9.]), 10.0, 10.0)
    """
    read = as_dates(dates)
    if read.times.ndim != 1 or not len(read.times):
        raise ValueError(f"dates must have one date for each claim; found shape {read.times.shape}")
    for row in np.flatnonzero(np.isnan(read.times))[:1]:
        raise RowError("the date is missing", int(row), "fill it in, or drop the row")
    sizes = np.ones(len(read.times))
    if weights is not None:
        sizes = checks.non_negative(with_nulls(aligned(dates, weights, "weights")), "weights")
    if sizes.shape != read.times.shape:
        raise ValueError(
            f"weights must have one number for each of the {len(read.times)} dates; found shape "
            f"{sizes.shape}"
        )
    variance = None if variance is None else checks.number(variance, "variance")
    found = count_claims(read.years, period_of(read), sizes, variance)
    for problem in found.problems:
        warn(problem, PoorFitWarning)
    return found


def count_claims(
    years: np.ndarray, period: Period, sizes: FloatArray, variance: float | None
) -> CountFit:
    """Return the count of a period's years, where each row adds its size to its own year."""
    yearly = np.array([sizes[years == year].sum() for year in period.years])
    return CountFit(
        tuple(period.years),
        yearly,
        float(yearly.mean()),
        _variance(yearly) if variance is None else variance,
        tuple(count_trend(period.years, yearly)),
        tuple(period.notes),
        variance is not None,
    )


def _variance(yearly: FloatArray) -> float:
    """Return the counts' variance, or their mean if Poisson counts might well vary so little."""
    mean = float(yearly.mean())
    freedom = len(yearly) - 1
    variance = float(yearly.var(ddof=1)) if freedom else mean
    if variance < mean and special.chdtr(freedom, freedom * variance / mean) > _CHANCE:
        return mean
    return variance


def resampled(fit: CountFit, size: int, rng: np.random.Generator) -> list[Counts]:
    """Return counts whose variance, and then mean, are drawn given the years.

    To resample five years would give intervals that are far too narrow. These draws are Fisher's
    fiducial ones, which give Student's interval for the mean, but keep it above 0.
    """
    n_years = len(fit.counts)
    variances = np.full(size, fit.variance)
    if n_years > 1 and not fit._has_given_variance:
        chi_squares = special.chdtri(n_years - 1, _spread_evenly(size, rng))
        variances = fit.counts.var(ddof=1) * (n_years - 1) / chi_squares
        least = fit.mean if fit.variance >= fit.mean else 0.0
        most = max(fit.variance, fit.mean + (_MOST_SPREAD * fit.mean) ** 2)
        variances = variances.clip(least, most)
    if not (fit.mean and variances.all()):
        return [counts_with(fit.mean, fit.variance)] * size
    shapes = n_years * fit.mean**2 / variances
    # Half a claim more is Jeffreys's prior, under which a few claims give honest intervals.
    factors = special.gammaincinv(shapes + 0.5, _spread_evenly(size, rng)) / shapes
    if not fit._has_given_variance:
        variances = variances * factors
    return list(map(counts_with, (fit.mean * factors).tolist(), variances.tolist()))


def _spread_evenly(size: int, rng: np.random.Generator) -> FloatArray:
    """Return uniform numbers, one in each of so many equal parts, in a random order."""
    return (1 + rng.permutation(size)) / (size + 1)


def counts_with(mean: float, variance: float) -> Counts:
    """Return the count with this mean and, as nearly as a whole number of trials can, variance."""
    poisson = Counts.checked("poisson", mean)
    if math.isclose(variance, mean) or not mean:
        return poisson
    if variance > mean:
        return Counts.checked("nbinom", mean**2 / (variance - mean), mean / variance)
    trials = max(round(mean**2 / (mean - variance)), math.ceil(mean))
    return Counts.checked("binom", trials, mean / trials)


def _frozen(counts: Counts) -> Any:
    from scipy import stats

    return getattr(stats, counts.family)(*counts.parameters)
