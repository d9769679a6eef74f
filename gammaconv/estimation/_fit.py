"""The one entry to every fitting method."""

from collections.abc import Iterable
from typing import Any, Literal

from gammaconv import bases
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import Seed
from gammaconv.estimation._default.loop import THRESHOLD
from gammaconv.estimation._job import Job
from gammaconv.estimation._options import FitOptions, generator
from gammaconv.estimation._result import FitResult


def fit(
    data: Any,
    method: Literal["sketch", "sgd", "laguerre"] = "sketch",
    n_atoms: int | None = None,
    order: int | None = None,
    lasso: float = 0.0,
    threshold: float = THRESHOLD,
    rng: Seed = None,
    progress: bool | None = None,
    *,
    base: bases.Base | Literal["auto"] | None = "auto",
    tail: Literal["auto", "exponential"] = "auto",
    limits: Any = None,
    recorded_above: Any = None,
    total_above: Any = None,
    exposure: Any = None,
    weights: Any = None,
    dates: Any = None,
    names: Iterable[str] | None = None,
    steps: int | None = None,
    batch: int | None = None,
    rate: float | None = None,
    random_state: Seed = None,
) -> FitResult:
    """Fit a Gamma convolution to non-negative data.

    Parameters
    ----------
    data : array_like, data frame or Dask collection, shape (rows, columns) or (rows,)
        Finite and >= 0, with at least 10 rows. It is never modified. A data frame's column names
        carry into the model, and one-dimensional data gives a law of one loss. A column that never
        varies is fitted as that constant.
    method : {"sketch", "sgd", "laguerre"}
        ``"sketch"`` matches projected Laplace transforms on many scales, and needs no tuning.
        ``"sgd"`` is the paper's Algorithm 1. ``"laguerre"`` minimises the paper's full loss, for
        up to three columns. The last two take none of the options from ``base`` to ``weights``, and
        never extrapolate.
    n_atoms : int, optional
        The most atoms that the model may have.
    order : int, optional
        The detail in each direction: points of the transform, or the Laguerre degree.
    lasso : float
        This times the Thorin mass, the sum of the shapes, is added to the loss.
    threshold : float
        Scales that make less than this share of their column are dropped, and atoms that agree
        within it are merged.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same model.
    progress : bool, optional
        Whether to show a bar on standard error. By default, long work on a terminal does.
    base : "auto", bases.Base or None
        ``"auto"`` gives the Gamma classes or, if a column has zeros, a `LevyConvolution` on a
        Poisson-Gamma base whose claim shape is fitted. A base gives a `LevyConvolution` on it, and
        None gives the Gamma classes whatever the data.
    tail : {"auto", "exponential"}
        ``"auto"`` extrapolates a heavy tail beyond the largest rows where the data shows one.
    limits : array_like or dict, optional
        A value that reaches its limit was at least that. An array broadcasts to the data; a dict
        maps a column to one number, or to one a row. nan and inf mean no limit.
    recorded_above : array_like or dict, optional
        Thresholds in the same form: a row with a value below its threshold was never seen. The
        values, like the fitted law, are from the ground up.
    total_above : float or array_like, shape (rows,), optional
        The same, for the row's total.
    exposure : float or array_like, shape (rows,), optional
        How much risk each row covers, such as policy years. The model is for one unit.
    weights : float or array_like, shape (rows,), optional
        A row of weight 2 is that row twice. Weights too small to be counts, such as rates or
        ``1 / rows``, are shares: each row is then one observation, and only their ratios matter.
    dates : array_like, shape (rows,), optional
        Each row's date or year, as in `fit_counts`; by default a pandas index of dates. They do
        not change the model, but the fit warns if the amounts rise or fall with them.
    names : sequence of str, optional
        Names for the columns, in place of the data's own.
    steps, batch, rate : optional
        For ``"sgd"`` only: the number of updates (1,000), the directions in each (32, or 256 for
        large models; the paper's is 1), and Adam's first learning rate (0.02).
    random_state : optional
        Another name for ``rng``, as in scipy.

    Returns
    -------
    FitResult

    Warns
    -----
    ConvergenceWarning
        If the loss was still falling at the end.
    PoorFitWarning
        If the model misses some columns or their dependence; it names them and the likely cause.

    Examples
    --------
    >>> from gammaconv import datasets, risk
    >>> X = fit(datasets.loss_alae(), rng=0).distribution
    >>> X.names
    ('Loss', 'ALAE')
    >>> print(f"{risk.value_at_risk(X.sum(), 0.99) / 1e6:.1f} million")
    0.6 million
    """
    options = FitOptions(
        method=method,
        n_atoms=n_atoms,
        order=order,
        lasso=lasso,
        threshold=threshold,
        base=base,
        tail=tail,
        limits=limits,
        recorded_above=recorded_above,
        total_above=total_above,
        exposure=exposure,
        weights=weights,
        dates=dates,
        names=names,
        steps=steps,
        batch=batch,
        rate=rate,
    )
    job = Job.of(data, options)
    rng = generator(rng, random_state)
    with progress_bar("Fitting", progress) as advance:
        return job.result(job.run(rng, advance), rng)
