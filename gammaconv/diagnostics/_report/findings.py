"""Everything that a report says, before it is put into words."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gammaconv import estimation
from gammaconv._laws import interface
from gammaconv._numerics.counts import Counts
from gammaconv._support import checks
from gammaconv._support.alerts import (
    AccuracyWarning,
    ConvergenceWarning,
    PoorFitWarning,
    collected,
    warn,
)
from gammaconv._support.frames import as_frame
from gammaconv._support.tables import matched_table
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._figures import (
    CONFIDENCE,
    Basis,
    Figures,
    Layer,
    common_threshold,
    figures,
)
from gammaconv.diagnostics._goodness.resampling import GoodnessOfFit
from gammaconv.diagnostics._inputs import Comparison, as_result, compare, is_model, own_stream
from gammaconv.diagnostics._plots.summary import quick_test
from gammaconv.diagnostics._terms import keywords, row_terms
from gammaconv.estimation._result import fit_arguments, recorded_terms
from gammaconv.estimation._rows.pairing import in_memory
from gammaconv.estimation._rows.recording import has_unseen_limits
from gammaconv.estimation._rows.terms import Terms

# Unasked, a bootstrap runs on up to this many columns and values, and takes seconds. The rule does
# not read a clock, so that a seed gives the same page on every machine.
_QUICK_COLUMNS, _QUICK_VALUES = 4, 50_000
_RESAMPLES = 100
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
    #: The amount that counted rows exceed, if not the threshold of the fit; and layers to price.
    above: float | None = None
    layers: Sequence[Layer] = ()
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
    """A model beside its rows, with its figures for a year, if asked, and for a row."""

    origin: Origin  # with a fit result's own warnings, assumptions and options
    both: Comparison
    n_rows: int  # of the table, before weights
    terms: Terms
    has_unseen_limits: bool
    left_out: list[str]
    fingerprint: str
    levels: list[float]
    figures: list[tuple[Basis, Figures]]
    n_resamples: int
    why_no_intervals: str
    test: GoodnessOfFit


def find(
    model: Any,
    data: Any,
    origin: Origin,
    rng: Seed,
    levels: Any,
    counts: Any,
    interval: bool | None,
    options: dict[str, Any],
) -> Findings:
    """Check the arguments of a report, and do its computing."""
    levels, options, rng = _checked_levels(levels), keywords(options), own_stream(rng)
    counts = None if counts is None else Counts.of(counts)
    if interval not in (None, True, False):
        raise ValueError(f"interval must be True, False or None; found {interval!r}")
    if is_model(data):
        raise ValueError("data must be the rows to report on; found a model")
    data, options = in_memory(data, options)
    frame, result = as_frame(data), as_result(model)
    both = compare(model, frame or data, rng, options)
    law = both.recording.law
    rows = matched_table(frame or data, interface.columns(law).names, both.dim, strict=True)[0]
    own = row_terms(result, options, data, rows.shape, both.names)
    terms = own or both.recording.terms

    bootstrap, why_not = (model if model is not result else None), ""
    if interval is False:
        bootstrap, why_not = None, "They were not asked for; interval=True gives them."
    elif bootstrap is None:
        why_not = _why_no_bootstrap(result, rows, options, terms, interval)
        if why_not and interval:
            raise ValueError(f"interval=True cannot be met. {why_not}")
        bootstrap = None if why_not else _bootstrap(result, rows, terms, rng)
    elif len(bootstrap.distributions) + 1 < round(2 / (1 - CONFIDENCE)):
        bootstrap, why_not = None, "The bootstrap has too few resamples for them."

    # The figures are the model's, so they follow the terms of its own fit where those are known.
    basis_terms = recorded_terms(result) or terms
    above = common_threshold(basis_terms) if origin.above is None else origin.above
    has_exposure = basis_terms.exposure is not None
    bases = [
        Basis(each, above, has_exposure, origin.layers) for each in dict.fromkeys([counts, None])
    ]
    with collected(AccuracyWarning) as doubts:
        found = [(basis, figures(law, levels, basis, bootstrap)) for basis in bases]
    messages = list(dict.fromkeys(map(str, doubts)))[:3]
    for message in messages:
        warn(message, AccuracyWarning)
    used = set(both.names or ())
    return Findings(
        _with_fit(origin._replace(warnings=[*origin.warnings, *messages]), result),
        both,
        len(rows),
        terms,
        own is not None and bool(has_unseen_limits(own, rows).any()),
        [str(name) for name in frame.names if str(name) not in used]
        if frame and len(frame.names) > both.dim
        else list(origin.unused),
        hashlib.sha256(np.ascontiguousarray(rows, "<f8").data).hexdigest(),
        levels,
        found,
        len(bootstrap.distributions) if bootstrap else 0,
        why_not,
        origin.test or quick_test(both, rng),
    )


def _checked_levels(levels: Any) -> list[float]:
    found = checks.real_array(levels, "levels").ravel()
    if not (0 < len(found) <= _MOST_LEVELS and ((found > 0) & (found < 1)).all()):
        raise ValueError(
            f"levels must be 1 to {_MOST_LEVELS} numbers between 0 and 1, such as 0.995; found "
            f"{found.tolist()[: _MOST_LEVELS + 1]}"
        )
    return np.unique(found).tolist()


def _why_no_bootstrap(
    result: Any, rows: FloatArray, options: dict[str, Any], terms: Terms, interval: bool | None
) -> str:
    """Return why the report does not run a bootstrap of its own, or "" if it does."""
    if fit_arguments(result) is None:
        return (
            "They come from fitting again, and the options of this model's fit are not at hand. "
            "Report on the result of estimation.bootstrap instead."
        )
    if len(rows) != result.n_rows or options:
        return (
            "They come from the rows that were fitted, with the fit's own terms, and these are "
            "others. Report on the result of estimation.bootstrap instead."
        )
    is_small = rows.shape[1] <= _QUICK_COLUMNS and rows.size <= _QUICK_VALUES
    if interval or (is_small and result.method == "sketch" and not terms.has_thresholds):
        return ""
    return f"They take {_RESAMPLES} more fits, which is slow here; interval=True gives them."


def _bootstrap(result: Any, rows: FloatArray, terms: Terms, rng: np.random.Generator) -> Any:
    options = (fit_arguments(result) or {}) | terms._asdict()
    with collected(PoorFitWarning, ConvergenceWarning):  # the result has them already
        return estimation.bootstrap(rows, _RESAMPLES, rng, **options)


def _with_fit(origin: Origin, result: Any) -> Origin:
    if interface.is_law(result):
        return origin
    warnings = [f"the fit is poor: {problem}" for problem in result.problems]
    if not result.converged:
        warnings.append("the fit stopped while its loss was still falling")
    return origin._replace(
        warnings=[*warnings, *origin.warnings],
        assumptions=[*result.notes, *origin.assumptions],
        n_rows=result.n_rows,
        options=result.options,
    )
