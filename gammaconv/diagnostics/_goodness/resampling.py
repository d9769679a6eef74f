"""Kolmogorov-Smirnov and Cramér-von Mises tests, calibrated by resampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gammaconv import bases, estimation
from gammaconv._laws import interface
from gammaconv._support import checks, sizes
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, collected
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._goodness.orthants import OrthantTest
from gammaconv.diagnostics._goodness.projections import ProjectionTest
from gammaconv.diagnostics._inputs import (
    DEFAULT_SIZE,
    MAX_RESAMPLES,
    as_model,
    as_result,
    check_work,
    compare,
    is_model,
    own_stream,
    resamples,
)
from gammaconv.estimation._result import fit_arguments
from gammaconv.estimation._rows.recording import Recording, dimension, has_atoms
from gammaconv.estimation._rows.terms import Terms

Method = Literal["auto", "multivariate", "projections"]
Refit = Callable[[FloatArray, Terms], Any]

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
    limits: Any = None,
    recorded_above: Any = None,
    total_above: Any = None,
    exposure: Any = None,
    weights: Any = None,
) -> GoodnessOfFit:
    """Test whether ``data`` could be independent draws from the model ``X``.

    On the rows that ``X`` was fitted to, the plain test is conservative: its p-values are too
    large. Test on other rows, or use ``refit``.

    Parameters
    ----------
    X : distribution, FitResult or Bootstrap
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
        with a FitResult's options, or with the base of a law. If ``X`` came about in another way,
        give a function that does the same to an array, and returns a model.
    size : int, optional
        The rows to draw when ``data`` is a model; 1,000 by default, and up to 100 million values.
    limits, recorded_above, total_above, exposure, weights : optional
        How the rows were recorded, as in `estimation.fit`; the model's claims are then recorded in
        the same way. Each is by default that of the FitResult. Arrays follow the model's columns.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([2, 1, 1], [[1, 1], [1, 0], [0, 1]])
    >>> rows = X.rvs(500, rng=1)
    >>> goodness_of_fit(X, rows, rng=0).cvm_pvalue
    0.075
    >>> goodness_of_fit(X, 1.5 * rows, rng=0).cvm_pvalue
    0.005
    """
    n_resamples = sizes.count(n_resamples, "n_resamples", 1, MAX_RESAMPLES)
    rng = own_stream(rng)
    if not (isinstance(refit, bool | np.bool_) or callable(refit)):
        raise ValueError(f"refit must be True, False or a function of a sample; found {refit!r}")
    if refit and is_model(data):
        raise ValueError("refit needs the rows that X was fitted to, and data is a model")
    if size is not None and not is_model(data):
        raise ValueError("size is for when data is a model; to test fewer rows, give fewer")
    size = DEFAULT_SIZE if size is None else checks.integer(size, "size", minimum=2)
    terms = Terms(limits, recorded_above, total_above, exposure, weights)._asdict()
    both = compare(X, data, rng, terms, size)
    recording = both.recording
    rows = both.rows
    method_used = chosen_method(method, both.dim)
    check_work(n_resamples, "n_resamples", *rows.shape)

    test = TESTS[method_used](recording, len(rows), rng)
    observed = test.statistics(rows)
    if refit:
        fit = (lambda rows, _: refit(rows)) if callable(refit) else _default_fit(X, rng)
        null = np.array(
            [
                _refitted(recording, both.n_rows, fit, method_used, rng)
                for _ in resamples(n_resamples)
            ]
        )
    else:
        null = test.resample(rows, n_resamples)
    ks, cvm = observed.tolist()
    ks_pvalue, cvm_pvalue = pvalues(observed, null).tolist()
    return GoodnessOfFit(
        ks, ks_pvalue, cvm, cvm_pvalue, method_used, both.n_rows, n_resamples, bool(refit)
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


def _default_fit(X: Any, rng: np.random.Generator) -> Refit:
    law = as_model(X)
    result = as_result(X)
    if not has_atoms(law):
        raise ValueError(
            f"estimation.fit cannot give a {type(law).__name__}; let refit be a function that does"
        )
    base = None if law.base == bases.Gamma() else law.base
    options = fit_arguments(result) or {"method": getattr(result, "method", "sketch"), "base": base}
    return lambda rows, terms: estimation.fit(
        rows, rng=rng, progress=False, **(options | terms._asdict())
    )


def _refitted(
    recording: Recording, size: int, fit: Refit, method: str, rng: np.random.Generator
) -> FloatArray:
    """Return the statistics of a simulated sample against the model fitted to that very sample."""
    chosen = recording.choose(size, rng) if recording.picks is None else np.arange(size)
    rows = recording.record(chosen, rng)
    terms = recording.terms.take(chosen)
    dim = dimension(recording.law)
    if recording.picks is None:
        terms = terms._replace(weights=None)  # they went into the choice
    # Some of many fits will look poor by chance, and that belongs to the null distribution.
    with collected(PoorFitWarning, ConvergenceWarning):
        sample = rows[:, 0] if interface.columns(recording.law).is_scalar else rows
        fitted = as_model(fit(sample.copy(), terms), "the result of refit")
    if dimension(fitted) != dim:
        raise ValueError(f"refit must return a model of {dim} columns; found {dimension(fitted)}")
    rows = rows if recording.picks is None else rows[recording.picks]
    return TESTS[method](replace(recording, law=fitted), len(rows), rng).statistics(rows)
