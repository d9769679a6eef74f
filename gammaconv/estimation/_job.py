"""A fit from checked options to its result, on some rows or on their resamples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammaconv import bases
from gammaconv._laws.levy import LevyConvolution
from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._support.alerts import ConvergenceWarning, PoorFitWarning, warn
from gammaconv._support.frames import is_dask
from gammaconv._support.notes import Note
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._default.method import Fitted, Options, fit_rows
from gammaconv.estimation._options import FitOptions
from gammaconv.estimation._paper import laguerre, sgd
from gammaconv.estimation._quality.comparison import PilotComparison
from gammaconv.estimation._quality.frame import frame_problems
from gammaconv.estimation._quality.problems import judge
from gammaconv.estimation._result import FitResult
from gammaconv.estimation._rows.constants import Constants
from gammaconv.estimation._rows.source import Rows, RowsInMemory, SomeColumns, as_rows
from gammaconv.estimation._rows.survey import Survey, survey
from gammaconv.estimation._solution import Solution
from gammaconv.estimation._time.dates import times_of
from gammaconv.estimation._time.trend import trend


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
        of_varying = self.fitted.solution
        return self.constants.restored(of_varying) if self.rows.dim else of_varying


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
    def of(cls, data: Any, given: FitOptions) -> "Job":
        """Check the options of `fit`, and pair the rows with their terms."""
        options = given.for_search()
        if given.method != "sketch" and is_dask(data):
            raise ValueError(
                f'method "{given.method}" needs its rows in memory; use the default method'
            )
        sgd_options = given.for_sgd()
        rows = as_rows(data, given.names, **given.terms())
        if is_dask(data) and given.dates is not None:
            raise ValueError("dates need the rows in memory; look for a trend in a sample of them")
        return cls(
            rows=rows,
            method=given.method,
            options=options,
            sgd_options=sgd_options,
            has_base=isinstance(given.base, bases.Base),
            times=times_of(given.dates, data, rows.count),
            is_frame=given.names is None and rows.names is not None,
        )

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
        rows = self.rows
        options = self.options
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
            problems = (*frame_problems(self.rows.names, run.whole.pilot, whole), *problems)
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
        return judge(PilotComparison(law, run.seen, run.rows.names, chose_base, rng), run.fitted)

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
