"""Everything that a report says, before it is put into words."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gammaconv import estimation
from gammaconv._laws import interface
from gammaconv._support import checks
from gammaconv._support.alerts import (
    ConvergenceWarning,
    PoorFitWarning,
    collected,
)
from gammaconv._support.frames import as_frame
from gammaconv._support.notes import caveats
from gammaconv._support.types import FloatArray
from gammaconv.diagnostics._estimates import CONFIDENCE, Estimates, Estimator, estimate, per_row
from gammaconv.diagnostics._goodness.resampling import GoodnessOfFit
from gammaconv.diagnostics._inputs import Comparison, as_result, compare, is_model
from gammaconv.diagnostics._plots.summary import quick_test
from gammaconv.diagnostics._plots.year import PERIODS
from gammaconv.diagnostics._terms import keywords, row_terms
from gammaconv.estimation._result import fit_arguments, recorded_terms
from gammaconv.estimation._rows.pairing import in_memory
from gammaconv.estimation._rows.recording import common_threshold, has_unseen_limits
from gammaconv.estimation._rows.terms import Terms
from gammaconv.insurance import Layer, Year

# Unasked, a bootstrap runs on up to this many columns and values, and takes seconds. The rule does
# not read a clock, so that a seed gives the same page on every machine.
_QUICK_COLUMNS = 4
_QUICK_VALUES = 50_000
_RESAMPLES = 100
TOO_SLOW = f"They take {_RESAMPLES} more fits, which is slow here; interval=True gives them."
# Levels in one report; more would bury it.
_MOST_LEVELS = 20


class Origin(NamedTuple):
    """What the command knows beyond the model and the rows."""

    file: str | None = None
    #: The reader's notes, on the rows and columns that it left out.
    notes: Sequence[str] = ()
    #: The record of a saved model's fit.
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    n_rows: int | None = None
    options: Mapping[str, Any] | None = None
    #: The remarks that belong beside a year's figures, such as a layer that the fit missed.
    caveats: Sequence[str] = ()
    #: Where a year's number of claims came from, if it was not given.
    count_source: str | None = None
    #: The file's columns that are neither losses nor terms.
    unused: Sequence[str] = ()
    #: The command line that makes the report again.
    command: str | None = None
    #: A test that has been run, in place of the report's own quick one.
    test: GoodnessOfFit | None = None
    #: Spells advice such as ``interval=True`` or ``limits=`` as the command takes it.
    respell: Callable[[str], str] = str


@dataclass(frozen=True)
class Findings:
    """A model beside its rows."""

    both: Comparison
    values: FloatArray  # the table, before weights
    terms: Terms
    has_unseen_limits: bool
    #: The columns of a data frame that the model does not have.
    left_out: list[str]
    test: GoodnessOfFit


class Answers(NamedTuple):
    """The figures of a year, if one was asked for, and of one claim."""

    estimates: list[Estimates]
    #: How the fitted rows were recorded, which says what the figures are for.
    terms: Terms
    why_no_intervals: str


def find(
    model: Any,
    data: Any,
    options: dict[str, Any],
    rng: np.random.Generator,
    test: GoodnessOfFit | None = None,
) -> Findings:
    """Line up the model with the rows, and run a quick test unless one is given."""
    if is_model(data):
        raise ValueError("data must be the rows to report on; found a model")
    data, options = in_memory(data, keywords(options))
    frame = as_frame(data)
    both = compare(model, frame or data, rng, options)
    assert both.observed is not None
    rows = both.observed.values
    of_rows = row_terms(as_result(model), options, data, rows.shape, both.names)
    left_out = []
    if frame and len(frame.names) > both.dim:
        used = set(both.names or ())
        left_out = [str(name) for name in frame.names if str(name) not in used]
    is_unseen = of_rows is not None and bool(has_unseen_limits(of_rows, rows).any())
    terms = of_rows or both.recording.terms
    return Findings(both, rows, terms, is_unseen, left_out, test or quick_test(both, rng))


def answer(
    model: Any,
    found: Findings,
    rng: np.random.Generator,
    *,
    levels: Any,
    counts: Any,
    policies: Sequence[Layer],
    treaties: Sequence[Layer],
    interval: bool | None,
    has_own_terms: bool,
) -> Answers:
    """Check what a report is asked for, and compute it, with a bootstrap if that can be had."""
    levels = _checked_levels(levels)
    result = as_result(model)
    law = found.both.recording.law
    if interval not in (None, True, False):
        raise ValueError(f"interval must be True, False or None; found {interval!r}")
    # The figures are the model's, so they follow the terms of its own fit where those are known.
    terms = recorded_terms(result) or found.terms
    year = Year(law, counts, policies, treaties, common_threshold(terms))

    bootstrap = model if model is not result else None
    why_not = ""
    if interval is False:
        bootstrap = None
        why_not = "They were not asked for; interval=True gives them."
    elif bootstrap is None:
        why_not = _why_no_bootstrap(result, found, has_own_terms, interval)
        if why_not and interval:
            raise ValueError(f"interval=True cannot be met. {why_not}")
        bootstrap = None if why_not else _bootstrap(result, found.values, found.terms, rng)
    elif len(bootstrap.distributions) + 1 < round(2 / (1 - CONFIDENCE)):
        bootstrap = None
        why_not = "The bootstrap has too few resamples for them."

    resamples = bootstrap.distributions if bootstrap else ()
    estimators = [] if counts is None else [Estimator(year, levels, periods=PERIODS)]
    estimators.append(Estimator(per_row(year), levels))
    return Answers(estimate(estimators, resamples), terms, why_not)


def is_quick(values: FloatArray, terms: Terms) -> bool:
    """Return whether a report fits resamples of these rows without being asked."""
    is_small = values.shape[1] <= _QUICK_COLUMNS and values.size <= _QUICK_VALUES
    return is_small and not terms.has_thresholds


def _checked_levels(levels: Any) -> list[float]:
    found = checks.real_array(levels, "levels").ravel()
    if not (0 < len(found) <= _MOST_LEVELS and ((found > 0) & (found < 1)).all()):
        raise ValueError(
            f"levels must be 1 to {_MOST_LEVELS} numbers between 0 and 1, such as 0.995; found "
            f"{found.tolist()[: _MOST_LEVELS + 1]}"
        )
    return np.unique(found).tolist()


def _why_no_bootstrap(
    result: Any, found: Findings, has_own_terms: bool, interval: bool | None
) -> str:
    """Return why the report does not run a bootstrap of its own, or "" if it does."""
    if fit_arguments(result) is None:
        return (
            "They come from fitting again, and the options of this model's fit are not at hand. "
            "Report on the result of estimation.bootstrap instead."
        )
    if len(found.values) != result.n_rows or has_own_terms:
        return (
            "They come from the rows that were fitted, as they were recorded, and these are "
            "others. Report on the result of estimation.bootstrap instead."
        )
    if interval or (result.method == "sketch" and is_quick(found.values, found.terms)):
        return ""
    return TOO_SLOW


def _bootstrap(result: Any, rows: FloatArray, terms: Terms, rng: np.random.Generator) -> Any:
    options = (fit_arguments(result) or {}) | terms._asdict()
    with collected(PoorFitWarning, ConvergenceWarning):  # the result has them already
        return estimation.bootstrap(rows, _RESAMPLES, rng, **options)


def with_fit(origin: Origin, result: Any) -> Origin:
    """Return the origin with a fit result's own warnings, assumptions and options."""
    if interface.is_law(result):
        return origin
    warnings = [f"the fit is poor: {problem}" for problem in result.problems]
    if not result.converged:
        warnings.append("the fit stopped while its loss was still falling")
    return origin._replace(
        warnings=[*warnings, *origin.warnings],
        assumptions=[*result.notes, *origin.assumptions],
        caveats=caveats([*result.problems, *result.notes]),
        n_rows=result.n_rows,
        options=result.options,
    )
