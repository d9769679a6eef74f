"""The one entry to every fitting method."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from gammaconv import bases
from gammaconv._laws.bases import checked
from gammaconv._laws.levy import LevyConvolution
from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._support import checks
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, warn
from gammaconv._support.frames import is_dask
from gammaconv._support.listing import frames
from gammaconv._support.notes import Note
from gammaconv._support.progress import progress_bar
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray, Seed
from gammaconv.estimation._default.loop import THRESHOLD
from gammaconv.estimation._default.method import Fitted, Options, fit_rows
from gammaconv.estimation._default.plan import LEAST_ORDER, MOST_ORDER
from gammaconv.estimation._paper import laguerre, sgd
from gammaconv.estimation._quality.comparison import Comparison
from gammaconv.estimation._quality.problems import judge
from gammaconv.estimation._result import FitResult
from gammaconv.estimation._rows.constants import Constants
from gammaconv.estimation._rows.source import Rows, RowsInMemory, SomeColumns, as_rows
from gammaconv.estimation._rows.survey import Survey, survey
from gammaconv.estimation._rows.terms import Terms
from gammaconv.estimation._solution import Solution
from gammaconv.estimation._time.dates import times_of
from gammaconv.estimation._time.trend import trend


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
    job, rng = Job.of(**locals()), generator(rng, random_state)
    with progress_bar("Fitting", progress) as advance:
        return job.result(job.run(rng, advance), rng)


def generator(rng: Seed, random_state: Seed) -> np.random.Generator:
    """Return the generator of whichever of the two names was given."""
    if rng is not None and random_state is not None:
        raise ValueError("rng and random_state are two names for one seed; give only one")
    return checks.generator(random_state if rng is None else rng)


class Run(NamedTuple):
    """A fit of the columns that vary, and the constants beside them."""

    whole: Survey
    constants: Constants
    #: Those columns, and their own survey and fit.
    rows: Rows
    seen: Survey
    fitted: Fitted

    @property
    def solution(self) -> Solution:
        """The solution for all the columns."""
        own = self.fitted.solution
        return self.constants.restored(own) if self.rows.dim else own


class Job(NamedTuple):
    """Rows and checked options: a fit that is ready to run, on those rows or on resamples."""

    rows: Rows
    method: str
    options: Options
    sgd_options: dict[str, Any]
    has_base: bool  # whether the caller named one, and so expects a `LevyConvolution`
    times: FloatArray | None  # each row's date, in years
    is_frame: bool  # whether the names came with the data, whose columns nobody may have chosen

    @classmethod
    def like_fit(cls, data: Any, **options: Any) -> "Job":
        """Check some options of `fit`, and take its defaults for the others."""
        arguments = inspect.signature(fit).bind(data, **options)
        arguments.apply_defaults()
        return cls.of(**arguments.arguments)

    @classmethod
    def of(cls, data: Any, method: str, base: Any, tail: str, **others: Any) -> "Job":
        """Check the arguments of `fit`."""
        checks.choice(method, "method", ("sketch", "sgd", "laguerre"))
        checks.choice(tail, "tail", ("auto", "exponential"))
        terms = {name: others[name] for name in Terms._fields}
        if isinstance(base, str) and base == "auto" and method != "sketch":
            base = None
        for name, value in ({"base": base} | terms).items():
            if method != "sketch" and value is not None:
                raise ValueError(f'method "{method}" does not take {name}; use the default method')
        if method != "sketch" and is_dask(data):
            raise ValueError(f'method "{method}" needs its rows in memory; use the default method')
        is_auto = isinstance(base, str) and base == "auto"
        options = Options(
            None if is_auto else bases.Gamma() if base is None else checked(base),
            tail == "auto" and method == "sketch",
            threshold=checks.share(others["threshold"], "threshold"),
            **checked_options(method, others["n_atoms"], others["order"], others["lasso"]),
        )
        sgd_options = _sgd_options(method, others["steps"], others["batch"], others["rate"])
        rows = as_rows(data, others["names"], **terms)
        if is_dask(data) and others["dates"] is not None:
            raise ValueError("dates need the rows in memory; look for a trend in a sample of them")
        times = times_of(others["dates"], data, rows.count)
        has_base = base is not None and not is_auto
        is_frame = others["names"] is None and rows.names is not None
        return cls(rows, method, options, sgd_options, has_base, times, is_frame)

    @np.errstate(under="ignore")
    def run(
        self,
        rng: np.random.Generator,
        advance: Callable[[float], None] = lambda share: None,
        start: Fitted | None = None,
    ) -> Run:
        """Survey the rows and fit them."""
        rows = self.rows
        whole = seen = survey(rows, rng)
        constants = Constants.of(whole, rows.names)
        if constants.number:
            rows = SomeColumns(rows, constants.varying, float(constants.values.sum()))
            seen = survey(rows, rng) if rows.dim else whole
        if not rows.dim:
            fitted = Fitted(constants.alone(), self.options.base or bases.Gamma())
        elif self.method == "sketch":
            fitted = fit_rows(rows, seen, self.options, rng, advance, start)
        else:
            fitted = Fitted(self._by_paper(constants.varying, rng, advance), bases.Gamma())
        return Run(whole, constants, rows, seen, fitted)

    def _by_paper(
        self, columns: IntArray, rng: np.random.Generator, advance: Callable[[float], None]
    ) -> Solution:
        rows, options = self.rows, self.options
        assert isinstance(rows, RowsInMemory)
        values = rows.values if len(columns) == rows.dim else rows.values[:, columns]
        if rows.resample is not None:
            values = rng.choice(values, rows.count)
        minimise: Any = sgd.minimise if self.method == "sgd" else laguerre.minimise
        shared = {"n_atoms": options.n_atoms, "order": options.order, "lasso": options.lasso}
        solution = minimise(values, rng=rng, advance=advance, **shared, **self.sgd_options)
        return solution._replace(measure=solution.measure.prune(options.threshold))

    def vector(self, run: Run) -> Any:
        """Return the fitted law as a vector."""
        return self._vector(run.solution, run.fitted.base, self.rows.names)

    def _vector(self, solution: Solution, base: bases.Base, names: Names) -> Any:
        parameters = solution.measure.shapes, solution.measure.scales, solution.loc, names
        if self.has_base or base != bases.Gamma():
            return LevyConvolution(base, *parameters)
        return MultivariateGammaConvolution(*parameters)

    def law(self, run: Run) -> Any:
        """Return the fitted law, which is scalar for data that came as a vector."""
        return self.vector(run).marginal(0) if self.rows.is_flat else self.vector(run)

    def result(self, run: Run, rng: np.random.Generator) -> FitResult:
        """Check the fit against its rows, and warn of what is wrong."""
        solution = run.solution
        problems, notes = self._judged(run, rng)
        if self.times is not None and isinstance(self.rows, RowsInMemory):
            problems = (*trend(self.times, self.rows.whole()), *problems)
        if self.is_frame and self.rows.names:
            whole = self.rows.values if isinstance(self.rows, RowsInMemory) else None
            problems = (*frames.problems(self.rows.names, run.whole.pilot, whole), *problems)
        if not solution.converged:
            remedy = "raise steps" if self.method == "sgd" else "try another rng, or fewer atoms"
            warn(f"the fit stopped while its loss was still falling; {remedy}", ConvergenceWarning)
        if problems:
            warn(f"the fit is poor: {'. '.join(problems)}", PoorFitWarning)
        arguments = self.arguments()
        return FitResult(
            self.law(run),
            self.method,
            solution.converged,
            solution.loss_history,
            solution.trajectory,
            problems,
            (*run.constants.notes(self.rows.names), *notes),
            self.rows.count,
            _described(arguments),
            run.whole.terms if self.rows.given else None,
            {"base": None} | arguments if isinstance(self.rows, RowsInMemory) else None,
        )

    @np.errstate(all="ignore")
    def _judged(self, run: Run, rng: np.random.Generator) -> tuple[tuple[Note, ...], ...]:
        """Return the problems of the columns that vary, and the notes on them."""
        if not run.rows.dim:
            return (), ()
        law = self._vector(run.fitted.solution, run.fitted.base, None)
        chose_base = self.options.base is None
        return judge(Comparison(law, run.seen, run.rows.names, chose_base, rng), run.fitted)

    def arguments(self) -> dict[str, Any]:
        """Return the options with which `fit` would do this job again, less those that are None."""
        base, extends_tails, *_ = self.options
        found: dict[str, Any] = {"method": self.method, **self.sgd_options}
        found["tail"] = "auto" if extends_tails else "exponential"
        found["base"] = "auto" if base is None else base if self.has_base else None
        found |= {name: getattr(self.options, name) for name in Options._fields[2:]}
        for (name, column), values in self.rows.given.items():
            value = _compact(values)
            if column is not None:
                key = self.rows.names[column] if self.rows.names else column
                value = found.get(name, {}) | {key: value}
            found[name] = value
        return {name: value for name, value in found.items() if value is not None}


def _compact(values: Any) -> Any:
    """Return a copy of an array, or one number if that is all that it holds."""
    is_plain = type(values) is np.ndarray and values.dtype.kind in "iuf"
    if values.size == 1 or (is_plain and values.min() == values.max()):
        return np.asarray(values).item(0)
    return values.copy()


def _described(value: Any) -> Any:
    """Return an option as text, numbers and dicts of them."""
    if isinstance(value, dict):
        return {str(key): _described(part) for key, part in value.items()}
    if isinstance(value, str | int | float):
        return str(value) if isinstance(value, float) and not np.isfinite(value) else value
    return repr(value) if isinstance(value, bases.Base) else "given"


def checked_options(method: str, n_atoms: Any, order: Any, lasso: Any) -> dict[str, Any]:
    """Return the options that all methods take."""
    least = LEAST_ORDER if method == "sketch" else 1
    order = None if order is None else checks.integer(order, "order", least)
    if method == "sketch" and (order or 0) > MOST_ORDER:
        raise ValueError(f'order must be at most {MOST_ORDER} for method "sketch"; found {order}')
    return {
        "n_atoms": None if n_atoms is None else checks.integer(n_atoms, "n_atoms", 1),
        "order": order,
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
