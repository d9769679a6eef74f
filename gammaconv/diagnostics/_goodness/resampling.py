"""Kolmogorov-Smirnov and Cramér-von Mises tests, calibrated by resampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from gammaconv._support import checks, sizes
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, collected
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._goodness.orthants import OrthantTest
from gammaconv.diagnostics._goodness.projections import ProjectionTest
from gammaconv.diagnostics._inputs import (
    DEFAULT_SIZE,
    MAX_RESAMPLES,
    as_model,
    check_work,
    compare,
    draw,
    is_model,
    own_stream,
    resamples,
)
from gammaconv.levy import LevyConvolution

Method = Literal["auto", "multivariate", "projections"]

TESTS: dict[str, type[OrthantTest] | type[ProjectionTest]] = {
    "multivariate": OrthantTest,
    "projections": ProjectionTest,
}

# With more columns, so few rows lie below any one point that a wrong margin goes unnoticed.
_MOST_COLUMNS_FOR_ORTHANTS = 4
# Statistics this close are the same fraction, rounded in two ways, and count as a tie.
_TIE = 1e-12


@dataclass(frozen=True)
class GoodnessOfFit:
    """The outcome of `goodness_of_fit`.

    Attributes
    ----------
    ks_statistic, cvm_statistic : float
        The largest gap and the mean squared gap between the distribution functions.
    ks_pvalue, cvm_pvalue : float
        The chance of a gap that large if the model is true; at least ``1 / (n_resamples + 1)``.
    method : str
        ``"multivariate"`` or ``"projections"``.
    n_rows, n_resamples : int
    refit : bool
        Whether the p-values allow for the model having been fitted to these rows.
    """

    ks_statistic: float
    ks_pvalue: float
    cvm_statistic: float
    cvm_pvalue: float
    method: str
    n_rows: int
    n_resamples: int
    refit: bool


@np.errstate(under="ignore")
def goodness_of_fit(
    X: Any,
    data: Any,
    method: Method = "auto",
    n_resamples: int = 199,
    rng: Seed = None,
    *,
    refit: bool | Callable[[FloatArray], Any] = False,
    size: int | None = None,
) -> GoodnessOfFit:
    """Test whether ``data`` could be independent draws from the model ``X``.

    On the rows that ``X`` was fitted to, the plain test is conservative: its p-values are too
    large. Test on other rows, or use ``refit``.

    Parameters
    ----------
    X : distribution or FitResult
    data : array_like, data frame, distribution or FitResult
        Columns are matched by name if both sides have names, and else by position.
    method : {"auto", "multivariate", "projections"}
        ``"multivariate"`` compares the joint distribution functions. ``"projections"`` takes the
        worst of every margin, the total and random projections of the columns' ranks. ``"auto"``
        uses the first for up to four columns.
    n_resamples : int
        At most 100,000. The smallest possible p-value is ``1 / (n_resamples + 1)``.
    rng : int or numpy.random.Generator, optional
    refit : bool or callable
        Fit the model again to each resample, a parametric bootstrap. True repeats `estimation.fit`
        with the base of ``X``, a FitResult's method, and default options. If ``X`` came about in
        another way, give a function that does the same to an array, and returns a model.
    size : int, optional
        The rows to draw when ``data`` is a model; 1,000 by default, and up to 100 million values.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([2, 1, 1], [[1, 1], [1, 0], [0, 1]])
    >>> rows = X.rvs(500, rng=1)
    >>> goodness_of_fit(X, rows, rng=0).cvm_pvalue > 0.05
    True
    >>> goodness_of_fit(X, 1.5 * rows, rng=0).cvm_pvalue
    0.005
    """
    n_resamples, rng = sizes.count(n_resamples, "n_resamples", 1, MAX_RESAMPLES), own_stream(rng)
    if not (isinstance(refit, bool | np.bool_) or callable(refit)):
        raise ValueError(f"refit must be True, False or a function of a sample; found {refit!r}")
    if refit and is_model(data):
        raise ValueError("refit needs the rows that X was fitted to, and data is a model")
    if size is not None and not is_model(data):
        raise ValueError("size is for when data is a model; to test fewer rows, give fewer")
    size = DEFAULT_SIZE if size is None else checks.integer(size, "size", minimum=2)
    comparison = compare(X, data, rng, size)
    model, rows = comparison.model, comparison.rows
    method_used = chosen_method(method, comparison.dim)
    check_work(n_resamples, "n_resamples", *rows.shape)

    test = TESTS[method_used](model, len(rows), rng)
    observed = test.statistics(rows)
    if refit:
        fit = refit if callable(refit) else _default_fit(X, rng)
        null = np.array(
            [_refitted(model, len(rows), fit, method_used, rng) for _ in resamples(n_resamples)]
        )
    else:
        null = test.resample(rows, n_resamples)
    (ks, cvm), (ks_pvalue, cvm_pvalue) = observed.tolist(), pvalues(observed, null).tolist()
    return GoodnessOfFit(
        ks, ks_pvalue, cvm, cvm_pvalue, method_used, len(rows), n_resamples, bool(refit)
    )


def chosen_method(method: str, dim: int) -> str:
    """Return the key in `TESTS` that ``method`` stands for."""
    checks.choice(method, "method", ("auto", *TESTS))
    if method != "auto":
        return method
    return "multivariate" if dim <= _MOST_COLUMNS_FOR_ORTHANTS else "projections"


def pvalues(observed: FloatArray, null: FloatArray) -> FloatArray:
    """Return the share of statistics at least as large, among the resamples and the data itself."""
    return (1 + np.sum(null >= observed * (1 - _TIE), axis=0)) / (1 + len(null))


def _default_fit(X: Any, rng: np.random.Generator) -> Callable[[FloatArray], Any]:
    from gammaconv import estimation

    model = as_model(X)
    method: Any = getattr(X, "method", "sketch")
    base = model.base if isinstance(model, LevyConvolution) else None
    return partial(estimation.fit, method=method, base=base, rng=rng, progress=False)


def _refitted(
    model: Any, size: int, fit: Callable[[FloatArray], Any], method: str, rng: np.random.Generator
) -> FloatArray:
    """Return the statistics of a simulated sample against the model fitted to that very sample."""
    rows = draw(model, size, rng)
    # Some of many fits will look poor by chance, and that belongs to the null distribution.
    with collected(PoorFitWarning, ConvergenceWarning):
        sample = rows.reshape(size, *np.shape(model.loc)).copy()
        fitted = as_model(fit(sample), "the result of refit")
    if fitted.measure.dim != model.measure.dim:
        raise ValueError(
            f"refit must return a model of {model.measure.dim} columns; found {fitted.measure.dim}"
        )
    return TESTS[method](fitted, size, rng).statistics(rows)
