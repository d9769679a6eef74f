"""The sampling uncertainty of a fit, from fits to resamples of its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gammaconv._support import checks, notebook, sizes
from gammaconv._support.progress import progress_bar, tracked
from gammaconv._support.types import FloatArray, Seed
from gammaconv.estimation._job import Job
from gammaconv.estimation._options import FitOptions, generator
from gammaconv.estimation._result import FitResult
from gammaconv.estimation._rows.source import Resample
from gammaconv.estimation._time.counts import CountFit

# Resamples, at most: each one's law is kept.
_MOST = 10_000


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Laws that the data might as well have given.

    Attributes
    ----------
    result : FitResult
        The fit to the data itself, as `fit` gives it with the same options and ``rng``.
    distributions : tuple
        The law fitted to each resample.
    """

    result: FitResult
    distributions: tuple[Any, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        return notebook.fit_html(self.result, len(self.distributions))

    def interval(
        self,
        statistic: Callable[..., Any],
        confidence: float = 0.9,
        *,
        counts: CountFit | None = None,
    ) -> tuple[Any, Any]:
        """Return ``(low, high)``: the middle ``confidence`` of the statistic over the resamples.

        ``statistic`` takes a law, and gives a number or an array, such as a VaR or an allocation.
        The interval holds the noise of the sample, not the error of a model that is wrong.

        With ``counts`` from `fit_counts`, the count is resampled beside the claims. The statistic
        then takes the law of a claim and that of the count, as in
        ``lambda X, N: X.sum().compound(N).ppf(0.995)``.
        """
        if not callable(statistic):
            raise ValueError(f"statistic must be a function of a law; found {statistic!r}")
        if not 0 < checks.number(confidence, "confidence") < 1:
            raise ValueError(
                f"confidence must lie between 0 and 1, such as 0.9; found {confidence}"
            )
        count = len(self.distributions)
        outside = (1 - confidence) / 2
        if (count + 1) * outside < 1 - 1e-9:
            raise ValueError(
                f"a confidence of {confidence} needs n_resamples of {1 / outside - 1:.0f} or more; "
                f"there are {count}"
            )
        if not isinstance(counts, CountFit | None):
            raise ValueError(f"counts must be the result of fit_counts; found {counts!r}")
        laws: list[Sequence[Any]] = [self.distributions]
        if counts is not None:
            laws.append(counts.resample(count, rng=0))
        found = [statistic(*each) for each in tracked(list(zip(*laws, strict=True)), "Intervals")]
        return middle(checks.real_array(found, "the statistic's values"), confidence)


def middle(values: FloatArray, confidence: float) -> tuple[Any, Any]:
    """Return the ends of the middle ``confidence`` of some values, along their first axis."""
    ordered = np.sort(values, axis=0)
    # The k-th of n draws has k / (n + 1) of their law below it.
    rank = int((len(values) + 1) * (1 - confidence) / 2 + 1e-9)
    is_known = ~np.isnan(ordered[-1])
    low, high = np.where(is_known, ordered[[rank - 1, -rank]], np.nan)
    return low, high


def bootstrap(
    data: Any,
    n_resamples: int = 100,
    rng: Seed = None,
    *,
    progress: bool | None = None,
    random_state: Seed = None,
    **options: Any,
) -> Bootstrap:
    """Fit the data, and then resamples of its rows, for intervals on anything the model gives.

    A resample gives each row, with its limits, threshold and exposure, a random weight of mean 1.
    Weights that are counts stand for that many rows, and shares for one row each, as in `fit`.
    Its tail is estimated afresh, from a threshold and a prior of its own, so that the uncertainty
    of the tail's slope reaches the intervals. The first fit's warnings are issued as `fit` issues
    them, and its base is kept.

    Parameters
    ----------
    data : array_like, data frame or Dask collection
    n_resamples : int
        Up to 10,000. An interval of 90% needs at least 19.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result.
    progress, random_state, **options
        Any option of `fit`.

    Examples
    --------
    >>> from gammaconv import datasets
    >>> boot = bootstrap(datasets.loss_alae(), n_resamples=20, rng=0)
    >>> low, high = boot.interval(lambda X: X.sum().mean())
    >>> print(f"{round(low, -4):,.0f} to {round(high, -4):,.0f}")
    50,000 to 70,000
    """
    count = sizes.count(n_resamples, "n_resamples", 2, _MOST)
    rng = generator(rng, random_state)
    job = Job.of(data, FitOptions(**options))
    laws = []
    with progress_bar("Resampling", progress) as advance:
        first = job.run(rng, lambda share: advance(share / (count + 1)))
        result = job.result(first, rng)
        for seed in rng.integers(2**63, size=count).tolist():
            resample = job._replace(
                rows=job.rows.resampled(Resample(seed, first.whole.n_rows / first.whole.weight))
            )
            laws.append(job.law(resample.run(np.random.default_rng(seed), start=first.fitted)))
            advance((len(laws) + 1) / (count + 1))
    return Bootstrap(result, tuple(laws))
