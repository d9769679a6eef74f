"""The one entry to every fitting method."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np

from gammaconv import bases
from gammaconv._support import checks
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, warn
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import Seed
from gammaconv.estimation._default import sketch_fit
from gammaconv.estimation._paper import laguerre, sgd
from gammaconv.estimation._quality.problems import find_problems
from gammaconv.estimation._result import FitResult
from gammaconv.estimation._rows.source import DaskRows, Rows, RowsInMemory, Survey, is_dask, survey
from gammaconv.estimation._solution import Solution
from gammaconv.levy import LevyConvolution
from gammaconv.multivariate import MultivariateGammaConvolution


def fit(
    data: Any,
    method: Literal["sketch", "sgd", "laguerre"] = "sketch",
    n_atoms: int | None = None,
    order: int | None = None,
    lasso: float = 0.0,
    threshold: float = sketch_fit.THRESHOLD,
    rng: Seed = None,
    progress: bool | None = None,
    *,
    base: bases.Base | None = None,
    names: Iterable[str] | None = None,
    steps: int | None = None,
    batch: int | None = None,
    rate: float | None = None,
) -> FitResult:
    """Fit a Gamma convolution to non-negative data.

    Parameters
    ----------
    data : array_like, data frame or Dask collection, shape (rows, columns) or (rows,)
        Finite and >= 0, with at least 10 rows. It is never modified. A data frame's column names
        carry into the model, and one-dimensional data gives a `GammaConvolution`.
    method : {"sketch", "sgd", "laguerre"}
        ``"sketch"`` matches projected Laplace transforms on many scales, and needs no tuning.
        ``"sgd"`` is the paper's Algorithm 1. ``"laguerre"`` minimises the paper's full loss, for
        up to three columns.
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
    base : bases.Base, optional
        Fit a `LevyConvolution` on this base; for ``"sketch"`` only.
    names : sequence of str, optional
        Names for the columns, in place of the data's own.
    steps, batch, rate : optional
        For ``"sgd"`` only: the number of updates (1,000), the directions in each (32, or 256 for
        large models; the paper's is 1), and Adam's first learning rate (0.02).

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
    >>> print(5e5 < risk.value_at_risk(X.sum(), 0.99) < 6e5)
    True
    """
    checks.choice(method, "method", ("sketch", "sgd", "laguerre"))
    options = checked_options(method, n_atoms, order, lasso)
    options |= _sgd_options(method, steps, batch, rate)
    threshold, rng = checks.share(threshold, "threshold"), checks.generator(rng)
    if method != "sketch" and base is not None:
        raise ValueError(f'method "{method}" does not take base; use the default method')
    if method != "sketch" and is_dask(data):
        raise ValueError(f'method "{method}" needs its rows in memory; use the default method')
    unit = bases.Gamma() if base is None else bases._checked(base)

    rows = DaskRows(data, names) if is_dask(data) else RowsInMemory(data, names)
    with progress_bar("Fitting", progress) as advance:
        seen = survey(rows, rng)
        solution = _solve(method, rows, seen, unit, threshold, rng, advance, options)
    parameters = solution.measure.shapes, solution.measure.scales, solution.loc, rows.names
    law: Any = (
        MultivariateGammaConvolution(*parameters)
        if base is None
        else LevyConvolution(base, *parameters)
    )
    problems = find_problems(law, seen.pilot, rows.names, len(seen.pilot) == rows.count)
    if not solution.converged:
        remedy = "raise steps" if method == "sgd" else "try another rng, or fewer atoms"
        warn(f"the fit stopped while its loss was still falling; {remedy}", ConvergenceWarning)
    if problems:
        warn(f"the fit is poor: {'. '.join(problems)}", PoorFitWarning)
    return FitResult(
        law.marginal(0) if rows.is_flat else law,
        method,
        solution.converged,
        solution.loss_history,
        solution.trajectory,
        problems,
    )


def checked_options(method: str, n_atoms: Any, order: Any, lasso: Any) -> dict[str, Any]:
    """Return the options that all methods take."""
    least = sketch_fit.LEAST_ORDER if method == "sketch" else 1
    return {
        "n_atoms": None if n_atoms is None else checks.integer(n_atoms, "n_atoms", 1),
        "order": None if order is None else checks.integer(order, "order", least),
        "lasso": checks.number(lasso, "lasso"),
    }


def _sgd_options(method: str, steps: Any, batch: Any, rate: Any) -> dict[str, Any]:
    options = {"steps": steps, "batch": batch, "rate": rate}
    options = {name: value for name, value in options.items() if value is not None}
    for name, value in options.items():
        if method != "sgd":
            raise ValueError(
                f'method "{method}" does not take {name}; drop it, or use method="sgd"'
            )
        is_count = name != "rate"
        options[name] = (
            checks.integer(value, name, 1)
            if is_count
            else checks.number(value, name, positive=True)
        )
    return options


def _solve(
    method: str,
    rows: Rows,
    seen: Survey,
    base: bases.Base,
    threshold: float,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    options: dict[str, Any],
) -> Solution:
    if method == "sketch":
        return sketch_fit.minimise(
            rows, seen, base=base, threshold=threshold, rng=rng, advance=advance, **options
        )
    assert isinstance(rows, RowsInMemory)
    minimise: Any = sgd.minimise if method == "sgd" else laguerre.minimise
    solution = minimise(rows.values, rng=rng, advance=advance, **options)
    return solution._replace(measure=solution.measure.prune(threshold))
