"""The four commands."""

import csv
import dataclasses
import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gammaconv import bases, diagnostics, estimation
from gammaconv._laws import interface
from gammaconv._laws.composite import Composite
from gammaconv._support.alerts import PoorFitWarning
from gammaconv._support.progress import tracked
from gammaconv._support.tables import printable
from gammaconv.cli import _layout
from gammaconv.cli._arguments import UsageError
from gammaconv.cli._claims import Claims, read_claims
from gammaconv.cli._comparison import comparison
from gammaconv.cli._figures import answer, names_of
from gammaconv.cli._outputs import check_outputs, check_pages, save_plot, save_report
from gammaconv.cli._question import Question, ask
from gammaconv.cli._text import FLAGS, as_json, tell, with_flags
from gammaconv.diagnostics._report.findings import Origin
from gammaconv.io import save
from gammaconv.io._atomic import replacing
from gammaconv.io._models.format import as_document, load_with_record
from gammaconv.io._models.record import FitRecord, law_and_record
from gammaconv.io._tables.cells import counted
from gammaconv.io._tables.layout import FORMULA_START

# The saved options that --refit repeats. The terms are those of the table that is checked.
_REFITTED = ("method", "tail", "n_atoms", "order", "lasso", "threshold", "steps", "batch", "rate")

_EXACT_FOR_THE_MODEL = (
    "These figures are the model's. Its sample leaves few of their digits sure: see fit --interval."
)

# Values drawn and written at a time, so that memory does not grow with -n.
_SAMPLE_BLOCK = 1 << 18


def fit(options: Namespace) -> None:
    """Fit a model, save what was asked for, and show it beside the data."""
    check_outputs([options.output, options.plot, options.report], [options.file])
    check_pages(options)
    claims = read_claims(options, None)
    values, names = claims.table.values, claims.table.names
    question = ask(options, claims.keywords, names)
    if sys.stdout.isatty() and not options.json:  # The summary says the same, on the same screen.
        warnings.simplefilter("ignore", PoorFitWarning)
    settings = {"names": names, "rng": options.seed, "base": options.base, "tail": options.tail}
    settings |= claims.keywords | {"dates": claims.years}
    boot = estimation.bootstrap(values, options.resamples, **settings) if options.interval else None
    result = boot.result if boot else estimation.fit(values, **settings)
    model = result.distribution
    # Files first: a reader that closes the pipe early must not cost the fit.
    if options.output is not None:
        save(result, options.output)
    save_plot(result, claims, options)
    save_report(boot or result, claims, options, Origin(), question)

    beside, answers = _compare(model, claims, options), {}
    # Without any of these, the model's side of the comparison is the whole answer.
    if beside["as_recorded"] or boot or question.layers or question.above is not None:
        alone = _shown_columns(claims, options)
        answers["row"] = answer(model, question.for_one_row(), alone, boot)
    if question.counts:
        answers["year"] = answer(model, question, (), boot)
    for figures in answers.values():
        _note_gaps(figures)
    if options.json:
        about = {"converged": bool(result.converged), "summary": with_flags(result.summary())}
        about |= _about(claims, options) | _remarks(law_and_record(result)[1])
        print(as_json(about | beside | answers | {"model": as_document(result)}))
    else:
        summary = "\n".join(map(printable, with_flags(result.summary()).splitlines()))
        tables = [
            _layout.atoms_table(model, names),
            _layout.comparison_table(beside, len(names), options.interval),
        ]
        print(summary, *tables, *map(_layout.answer_table, answers.values()), sep="\n\n")
        if caution := _caution(question, result):
            print(f"\n{caution}")


def risk(options: Namespace) -> None:
    """Show the total's risk measures and their allocation."""
    model, record = load_with_record(options.model)
    question = ask(options, record.options if record else {}, names_of(model))
    if isinstance(model, Composite):  # It may be a year already.
        question = question._replace(noun="saved sum")
    figures = answer(model, question)
    _note_gaps(figures)
    if options.json:
        print(as_json(figures | _remarks(record)))
        return
    print(_layout.answer_table(figures))
    if record:
        notes = (printable(with_flags(note)) for note in record.notes)
        lines = [_EXACT_FOR_THE_MODEL, _caution(question, record), *notes]
        print("", *filter(None, lines), sep="\n")


def sample(options: Namespace) -> None:
    """Write random rows as CSV, in UTF-8."""
    if Path(options.output or "").suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".zip"):
        raise UsageError(f"sample writes plain CSV, so end -o in .csv; found {options.output}")
    check_outputs([options.output], [options.model])
    model, record = load_with_record(options.model)
    fitted = record.options if record else {}
    if fitted.keys() & {"limits", "recorded_above", "total_above"}:
        tell("note", "the rows are from the ground up, without the data's limits or thresholds")
    if "exposure" in fitted:
        tell("note", "each row is for one unit of exposure")
    pieces = _sample_csv(model, options.n, options.seed)
    if options.output is not None:
        with replacing(options.output) as file:
            file.writelines(piece.encode() for piece in pieces)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.writelines(pieces)


def check(options: Namespace) -> None:
    """Test a model against a table, and show it beside the data."""
    check_outputs([options.plot, options.report], [options.model, options.file])
    check_pages(options)
    model, record = load_with_record(options.model)
    claims, dim = read_claims(options, interface.columns(model).names), len(names_of(model))
    if len(claims.table.names) != dim:
        raise ValueError(
            f"the model has {counted(dim, 'column')} and the table {len(claims.table.names)}; "
            "list the model's, in its order, with --columns"
        )
    unlike = _missing_terms(record, claims)
    for warning in unlike:
        tell("warning", warning)
    test = diagnostics.goodness_of_fit(
        _refit(model, record, options),
        claims.table.values,
        n_resamples=options.resamples,
        rng=options.seed,
        refit=options.refit,
        **claims.arrays(),
    )
    save_plot(model, claims, options, test)
    origin = Origin(test=test)
    if record:
        origin = origin._replace(n_rows=record.n_rows, options=record.options)
        origin = origin._replace(warnings=[*record.warnings, *unlike], assumptions=record.notes)
    save_report(model, claims, options, origin)
    beside = _compare(model, claims, options)
    if options.json:
        about = dataclasses.asdict(test) | _about(claims, options) | _remarks(record)
        about["warnings"] += unlike
        print(as_json(about | beside))
    else:
        print(_layout.tests_table(test), _layout.comparison_table(beside, dim), sep="\n\n")


COMMANDS = {"fit": fit, "risk": risk, "sample": sample, "check": check}


def _about(claims: Claims, options: Namespace) -> dict[str, Any]:
    return {"n_rows": len(claims.table.values), "seed": options.seed, "notes": claims.table.notes}


def _remarks(record: FitRecord | None) -> dict[str, Any]:
    found, notes = (record.warnings, record.notes) if record else ([], [])
    return {"warnings": list(map(with_flags, found)), "assumptions": list(map(with_flags, notes))}


def _shown_columns(claims: Claims, options: Namespace) -> list[int]:
    means = claims.table.values.mean(axis=0)
    return list(range(len(means)) if options.json else _layout.largest(means).tolist())


def _compare(model: Any, claims: Claims, options: Namespace) -> dict[str, Any]:
    return comparison(model, claims, options.levels, _shown_columns(claims, options), options.seed)


def _caution(question: Question, fitted: Any) -> str | None:
    return question.basis().beyond_the_rows(max(question.levels), fitted.n_rows, fitted.options)


def _note_gaps(figures: dict[str, Any]) -> None:
    """Say why a figure is missing."""
    if figures["total"]["mean"] == np.inf:
        tell("note", "the total's mean is infinite, so its TVaR is too and cannot be allocated")
    elif np.isnan(figures["allocation"][0]["value_at_risk"][0]):
        tell(
            "note",
            "for a year of claims above an amount, the VaR is not split by column, and the shares "
            "of the TVaR are right to about 0.001",
        )


def _missing_terms(record: FitRecord | None, claims: Claims) -> list[str]:
    """Return a warning if a table is taken as it stands, though the fitted one had terms."""
    missing = (record.options.keys() if record else set()) - {"weights", *claims.keywords}
    flags = ", ".join(flag for option, flag in FLAGS.items() if option in missing)
    advice = "if this table was recorded in the same way, say so again, or the two are not alike"
    return [f"the model was fitted with {flags}; {advice}"] if flags else []


def _refit(model: Any, record: FitRecord | None, options: Namespace) -> Any:
    """Return the model as the result of a fit, whose options --refit then repeats."""
    chosen = {name: getattr(options, name) for name in ("base", "tail") if name in options}
    if chosen and not options.refit:
        tell("note", "--base and --tail matter to check only with --refit")
    if not options.refit or not hasattr(model, "base"):
        return model
    saved = record.options if record else {}
    arguments = {name: saved[name] for name in _REFITTED if name in saved}
    own = None if model.base == bases.Gamma() else model.base
    arguments |= {"base": "auto" if saved.get("base") == "auto" else own} | chosen
    method = arguments.get("method", "sketch")
    return estimation.FitResult(model, method, True, np.zeros(1), (), (), _arguments=arguments)


def _sample_csv(model: Any, n_rows: int, seed: int | None) -> Iterator[str]:
    header, dim = io.StringIO(), len(names_of(model))
    # A spreadsheet would run a name such as =1+1; after an apostrophe it is text.
    names = (FORMULA_START.sub("'", printable(name)) for name in names_of(model))
    csv.writer(header, lineterminator="\n").writerow(names)
    yield header.getvalue()

    rng, step = np.random.default_rng(seed), max(_SAMPLE_BLOCK // dim, 1)
    for start in tracked(range(0, n_rows, step), "Sampling"):
        rows = model.rvs(min(step, n_rows - start), rng=rng).reshape(-1, dim).tolist()
        yield "".join(",".join(map(repr, row)) + "\n" for row in rows)
