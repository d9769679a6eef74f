"""The command ``fit``, for a whole table or for its groups."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._support.alerts import PoorFitWarning
from gammaconv._support.tables import printable
from gammaconv.cli import _json, _layout
from gammaconv.cli._claims import Claims, read_claims
from gammaconv.cli._groups import Book, Group, fit_table, split
from gammaconv.cli._layout import Shown
from gammaconv.cli._outputs import (
    check_outputs,
    check_pages,
    origin_of,
    report_levels,
    save_page,
    save_plot,
)
from gammaconv.cli._text import as_json, label, with_flags
from gammaconv.cli._year import count_problems, dated_counts, priced_layers, year_of_claims
from gammaconv.diagnostics._estimates import (
    Estimates,
    Estimator,
    estimate,
    per_row,
    threshold,
    with_claim,
)
from gammaconv.diagnostics._inputs import own_stream
from gammaconv.diagnostics._plots.year import PERIODS
from gammaconv.diagnostics._report.findings import TOO_SLOW, Answers, find, is_quick, with_fit
from gammaconv.diagnostics._report.page import laid_out
from gammaconv.estimation import FitResult
from gammaconv.estimation._time.counts import resampled
from gammaconv.insurance import Layer, Year
from gammaconv.io import save
from gammaconv.io._models.format import as_document
from gammaconv.io._models.record import FitRecord, law_and_record


def fit(options: Namespace) -> None:
    """Fit a model, save what was asked for, and show it beside the data."""
    check_outputs([options.output, options.plot, options.report], [options.file])
    check_pages(options)
    claims = read_claims(options, None)
    asked = year_of_claims(options, claims)
    claims = claims._replace(count_problems=count_problems(claims, threshold(asked)))
    layers = priced_layers(options, claims.table.names, threshold(asked))
    if sys.stdout.isatty() and not options.json:  # The summary says the same, on the same screen.
        warnings.simplefilter("ignore", PoorFitWarning)
    is_resampled = options.interval
    if options.report is not None and is_quick(claims.table.values, claims.terms):
        is_resampled = True
    n_resamples = options.resamples if is_resampled else 0
    run = _fit_table if options.by is None else _fit_groups
    run(claims, asked, layers, options, n_resamples)


def _fit_table(
    claims: Claims, asked: Year, layers: list[Layer], options: Namespace, n_resamples: int
) -> None:
    table = fit_table(claims, options, n_resamples)
    result = table.result
    names = claims.table.names
    assert result is not None
    # Files first: a reader that closes the pipe early must not cost the fit.
    if options.output is not None:
        save(result, options.output)
    save_plot(result, claims, options)
    estimators = {}
    has_row = _has_row(claims, asked, layers, options)
    if asked.counts is not None:
        estimators["year"] = _estimator(with_claim(asked, table.law), layers, options)
    if has_row or options.report is not None:
        estimators["row"] = _of_one_row(table, asked, layers, options)
    counts = None
    if claims.whole_years is not None:
        fitted = dated_counts(claims, threshold(asked), options.count_variance)
        counts = resampled(fitted, n_resamples, np.random.default_rng(options.seed))
    estimates = estimate(list(estimators.values()), table.resamples, counts)
    found = dict(zip(estimators, estimates, strict=True))
    _save_report({None: table}, list(found.values()), result, claims, options)
    if not has_row:
        found.pop("row", None)

    beside = _layout.beside(table.law, claims, options)
    record = _record(result)
    sides = beside.measures(options.levels)
    answers = {key: _shown(each, names, record, options) for key, each in sorted(found.items())}
    if options.json:
        document = _about(result, claims, options) | {"summary": with_flags(result.summary())}
        document |= _json.comparison(beside, sides, options.levels, names)
        document |= {key: _json.answer(shown) for key, shown in answers.items()}
        print(as_json(document | {"model": as_document(result)}))
        return
    print(
        _printable(result.summary()),
        _layout.atoms_table(table.law, names),
        _layout.comparison_table(beside, sides, names, options),
        *map(_layout.answer_table, answers.values()),
        sep="\n\n",
    )
    last = answers.get("year") or answers.get("row")
    if cautions := _layout.cautions(last, record, options.levels):
        print("", *cautions, sep="\n")


def _fit_groups(
    claims: Claims, asked: Year, layers: list[Layer], options: Namespace, n_resamples: int
) -> None:
    book = Book(split(claims, options.by), options, n_resamples)
    result = book.result()
    names = claims.table.names
    if options.output is not None:
        save(result, options.output)
    record = _record(result)
    year = None
    rows = {}
    if asked.counts is not None:
        whole, resamples, counts = book.year(asked, options)
        (found,) = estimate([_estimator(whole, layers, options)], resamples, counts)
        _save_report(book.groups, [found], result, claims, options)
        year = _shown(found, list(found.year.claim), record, options)
    elif _has_row(claims, asked, layers, options):
        for name, group in book.groups.items():
            (found,) = estimate([_of_one_row(group, asked, layers, options)], group.resamples)
            rows[name] = _shown(found, names, record, options)._replace(caveats=())

    besides = {
        name: _layout.beside(g.law, g.claims, options)
        for name, g in book.groups.items()
        if g.result
    }
    sides = {name: beside.measures(options.levels) for name, beside in besides.items()}
    if options.json:
        entries = []
        for name, group in book.groups.items():
            entry = {"name": name, "n_rows": len(group.claims.table.values)}
            entry["is_fitted"] = group.result is not None
            if name in besides:
                entry |= _json.comparison(besides[name], sides[name], options.levels, names)
            entries.append(entry | ({"row": _json.answer(rows[name])} if rows else {}))
        document = _about(result, claims, options) | {"summary": with_flags(_summary(result))}
        document |= {"per": "row", "levels": options.levels, "groups": entries}
        document |= {"year": _json.answer(year)} if year else {}
        print(as_json(document | {"model": as_document(result)}))
        return
    tables = [f"{label(name)}: {_layout.answer_table(row)}" for name, row in rows.items()]
    tables += [_layout.answer_table(year)] if year else []
    comparison = _layout.groups_table(besides, sides, options)
    print(_printable(_summary(result)), comparison, *tables, sep="\n\n")
    if cautions := _layout.cautions(year, record, options.levels):
        print("", *cautions, sep="\n")


def _has_row(claims: Claims, asked: Year, layers: list[Layer], options: Namespace) -> bool:
    """Return whether one row has figures that the model's side of the comparison does not give."""
    one = per_row(asked)
    has_terms = bool(layers or one.policies or one.treaties) or one.above is not None
    return has_terms or options.interval or bool(claims.keywords.keys() - {"weights"})


def _of_one_row(group: Group, asked: Year, layers: list[Layer], options: Namespace) -> Estimator:
    one = with_claim(per_row(asked), group.law)
    is_whole = one.above is None and not one.policies and not one.treaties
    columns = _layout.shown_columns(group.claims, options) if is_whole else []
    return _estimator(one, layers, options, columns)


def _estimator(
    year: Year, layers: list[Layer], options: Namespace, columns: Sequence[int] = ()
) -> Estimator:
    """Return what computes the figures once, for the screen and for the report."""
    is_reported = options.report is not None
    levels = report_levels(options) if is_reported else options.levels
    periods = PERIODS if is_reported and year.counts is not None else ()
    # JSON has every digit, so there the resamples of a plain year, which is quick, are exact too.
    is_plain = not (year.policies or year.treaties or layers or year.above or options.by)
    is_rough = not (options.json and is_plain)
    return Estimator(year, levels, layers=layers, columns=columns, periods=periods, rough=is_rough)


def _shown(found: Estimates, names: Sequence[str], record: FitRecord, options: Namespace) -> Shown:
    brief = found.brief(len(options.levels), options.interval)
    _layout.note_gaps(brief)
    return Shown(brief, names, record.options, record.caveats)


def _save_report(
    groups: dict[Any, Group],
    estimates: list[Estimates],
    result: FitResult,
    claims: Claims,
    options: Namespace,
) -> None:
    if options.report is None:
        return
    rng = own_stream(options.seed)
    findings = {
        name: find(group.result, group.claims.table.values, {}, rng)
        for name, group in groups.items()
        if group.result
    }
    origin = with_fit(origin_of(claims, options), result)
    origin = origin._replace(warnings=[*claims.count_problems, *origin.warnings])
    answers = Answers(estimates, claims.terms, TOO_SLOW)
    save_page(laid_out(findings, answers, origin, options.seed), options)


def _record(result: FitResult) -> FitRecord:
    record = law_and_record(result)[1]
    assert record is not None
    return record


def _about(result: FitResult, claims: Claims, options: Namespace) -> dict[str, Any]:
    about = _json.table(claims, options.seed) | _json.remarks(_record(result))
    about["warnings"] += claims.count_problems
    return {"converged": bool(result.converged)} | about


def _summary(result: FitResult) -> str:
    """Return the problems and the assumptions of the fits to all groups."""
    lines = [] if result.converged else ["Not every fit converged."]
    if result.problems:
        lines += ["The fit is poor:", *(f"- {problem}" for problem in result.problems)]
    return "\n".join([*lines, *result.notes])


def _printable(summary: str) -> str:
    return "\n".join(map(printable, with_flags(summary).splitlines()))
