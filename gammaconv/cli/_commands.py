"""The commands that use a saved model: ``risk``, ``sample`` and ``check``."""

import csv
import dataclasses
import io
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gammaconv import bases, diagnostics, estimation
from gammaconv._laws import interface
from gammaconv._laws.compound import Compound, IndependentSum
from gammaconv._support.markup import counted
from gammaconv._support.progress import tracked
from gammaconv._support.tables import printable
from gammaconv.cli import _json, _layout
from gammaconv.cli._arguments import UsageError
from gammaconv.cli._claims import Claims, read_claims
from gammaconv.cli._fit import fit
from gammaconv.cli._outputs import (
    check_outputs,
    check_pages,
    origin_of,
    report_levels,
    save_page,
    save_plot,
)
from gammaconv.cli._text import FLAGS, as_json, tell, with_flags
from gammaconv.cli._year import priced_layers, year_of_model
from gammaconv.diagnostics._estimates import Estimator, threshold
from gammaconv.diagnostics._report.page import page
from gammaconv.io._atomic import replacing
from gammaconv.io._models.format import load_with_record
from gammaconv.io._models.record import FitRecord
from gammaconv.io._tables.layout import FORMULA_START

# The saved options that --refit repeats. The terms are those of the table that is checked.
_REFITTED = ("method", "tail", "n_atoms", "order", "lasso", "threshold", "steps", "batch", "rate")

_EXACT_FOR_THE_MODEL = (
    "These figures are the model's. Its sample leaves few of their digits sure: see fit --interval."
)

# Values drawn and written at a time, so that memory does not grow with -n.
_SAMPLE_BLOCK = 1 << 18


def risk(options: Namespace) -> None:
    """Show the total's risk measures and their allocation."""
    model, record = load_with_record(options.model)
    names = _names(model)
    fitted = record.options if record else {}
    year = year_of_model(options, model, names, fitted)
    found = Estimator(
        year, options.levels, layers=priced_layers(options, names, threshold(year))
    ).result()
    shown = _layout.Shown(found, names, fitted, record.caveats if record else ())
    if isinstance(model, Compound | IndependentSum):  # It may be a year already.
        shown = shown._replace(noun="saved sum")
    _layout.note_gaps(found)
    if options.json:
        print(as_json(_json.answer(shown) | _json.remarks(record)))
        return
    print(_layout.answer_table(shown))
    if record:
        notes = [printable(with_flags(note)) for note in record.notes if note not in record.caveats]
        cautions = _layout.cautions(shown, record, options.levels)
        print("", *cautions, _EXACT_FOR_THE_MODEL, *notes, sep="\n")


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
    claims = read_claims(options, interface.columns(model).names)
    dim = len(_names(model))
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
    if options.report is not None:
        origin = origin_of(claims, options)._replace(test=test)
        if record:
            origin = origin._replace(n_rows=record.n_rows, options=record.options)
            origin = origin._replace(warnings=[*record.warnings, *unlike], caveats=record.caveats)
            origin = origin._replace(assumptions=record.notes)
        levels = report_levels(options)
        values = claims.table.values
        save_page(page(model, values, origin, options.seed, levels, **claims.arrays()), options)
    beside = _layout.beside(model, claims, options)
    names = claims.table.names
    sides = beside.measures(options.levels)
    if options.json:
        about = dataclasses.asdict(test) | _json.table(claims, options.seed) | _json.remarks(record)
        about["warnings"] += unlike
        print(as_json(about | _json.comparison(beside, sides, options.levels, names)))
    else:
        comparison = _layout.comparison_table(beside, sides, names, options)
        print(_layout.tests_table(test), comparison, sep="\n\n")


COMMANDS = {"fit": fit, "risk": risk, "sample": sample, "check": check}


def _names(model: Any) -> Sequence[str]:
    """Return the names of any law's columns; a scalar law has one."""
    loc, names, _ = interface.columns(model)
    return names or [f"column {j + 1}" for j in range(len(loc))]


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
    saved_base = None if model.base == bases.Gamma() else model.base
    arguments |= {"base": "auto" if saved.get("base") == "auto" else saved_base} | chosen
    method = arguments.get("method", "sketch")
    return estimation.FitResult(model, method, True, np.zeros(1), (), (), _arguments=arguments)


def _sample_csv(model: Any, n_rows: int, seed: int | None) -> Iterator[str]:
    header = io.StringIO()
    dim = len(_names(model))
    # A spreadsheet would run a name such as =1+1; after an apostrophe it is text.
    names = (FORMULA_START.sub("'", printable(name)) for name in _names(model))
    csv.writer(header, lineterminator="\n").writerow(names)
    yield header.getvalue()

    rng = np.random.default_rng(seed)
    step = max(_SAMPLE_BLOCK // dim, 1)
    for start in tracked(range(0, n_rows, step), "Sampling"):
        rows = model.rvs(min(step, n_rows - start), rng=rng).reshape(-1, dim).tolist()
        yield "".join(",".join(map(repr, row)) + "\n" for row in rows)
