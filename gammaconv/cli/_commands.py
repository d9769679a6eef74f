"""The four commands. Each imports what only it needs, so that the others start quickly."""

import csv
import dataclasses
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from gammaconv._support.alerts import PoorFitWarning
from gammaconv._support.progress import tracked
from gammaconv._support.tables import printable
from gammaconv.cli import _report
from gammaconv.cli._arguments import TABLE_OPTIONS, UsageError
from gammaconv.cli._text import as_json, tell, with_flags
from gammaconv.io import Table, load, read_table, save
from gammaconv.io._atomic import check_writable, replacing
from gammaconv.io._models.format import as_document
from gammaconv.io._tables.cells import counted
from gammaconv.io._tables.layout import FORMULA_START
from gammaconv.levy import LevyConvolution
from gammaconv.multivariate import MultivariateGammaConvolution

# Values drawn and written at a time, so that memory does not grow with -n.
_SAMPLE_BLOCK = 1 << 18


def fit(options: Namespace) -> None:
    """Fit a model, save what was asked for, and show it beside the data."""
    from gammaconv import estimation

    _check_outputs([options.output, options.plot], [options.file])
    _check_plot(options.plot)
    table = _read(options, None)
    if sys.stdout.isatty() and not options.json:  # The summary says the same, on the same screen.
        warnings.simplefilter("ignore", PoorFitWarning)
    result = estimation.fit(table.values, names=table.names, rng=options.seed, base=options.base)
    model = result.distribution
    # Files first: a reader that closes the pipe early must not cost the fit.
    if options.output is not None:
        save(model, options.output)
    _plot(result, table, options)
    figures = _compare(model, table, options)
    if options.json:
        about = {"converged": bool(result.converged), "summary": result.summary()}
        print(as_json(about | _about(table, options) | figures | {"model": as_document(model)}))
    else:
        summary = "\n".join(map(printable, with_flags(result.summary()).splitlines()))
        atoms = _report.atoms_table(model, table.names)
        print(summary, atoms, _report.comparison_table(figures, model.dim), sep="\n\n")


def risk(options: Namespace) -> None:
    """Show the total's risk measures and their allocation."""
    model = _load(options.model)
    figures = _report.allocation(model, _names(model), options.levels)
    if figures["total"]["mean"] == np.inf:
        tell("note", "the total's mean is infinite, so its TVaR is too and cannot be allocated")
    print(as_json(figures) if options.json else _report.allocation_table(figures))


def sample(options: Namespace) -> None:
    """Write random rows as CSV, in UTF-8."""
    if Path(options.output or "").suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".zip"):
        raise UsageError(f"sample writes plain CSV, so end -o in .csv; found {options.output}")
    _check_outputs([options.output], [options.model])
    pieces = _sample_csv(_load(options.model), options.n, options.seed)
    if options.output is not None:
        with replacing(options.output) as file:
            file.writelines(piece.encode() for piece in pieces)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.writelines(pieces)


def check(options: Namespace) -> None:
    """Test a model against a table, and show it beside the data."""
    from gammaconv import diagnostics

    _check_outputs([options.plot], [options.model, options.file])
    _check_plot(options.plot)
    model = _load(options.model)
    table = _read(options, model.names)
    if len(table.names) != model.dim:
        raise ValueError(
            f"the model has {counted(model.dim, 'column')} and the table {len(table.names)}; "
            "list the model's, in its order, with --columns"
        )
    test = diagnostics.goodness_of_fit(
        model, table.values, n_resamples=options.resamples, rng=options.seed, refit=options.refit
    )
    _plot(model, table, options, test)
    figures = _compare(model, table, options)
    if options.json:
        print(as_json(dataclasses.asdict(test) | _about(table, options) | figures))
    else:
        print(_report.tests_table(test), _report.comparison_table(figures, model.dim), sep="\n\n")


COMMANDS = {"fit": fit, "risk": risk, "sample": sample, "check": check}


def _read(options: Namespace, default_columns: Sequence[str] | None) -> Table:
    columns = default_columns if options.columns is None else options.columns
    settings = {name: getattr(options, name) for name in TABLE_OPTIONS}
    if options.example:
        with resources.as_file(resources.files("gammaconv") / "datasets/loss_alae.csv") as path:
            return read_table(path, columns, **settings)
    table = read_table(options.file, columns, **settings)
    for note in table.notes:
        tell("note", note)
    return table


def _load(path: str) -> Any:
    """Return the saved model as a vector: a scalar law is one column."""
    model: Any = load(path)
    if model.scales.ndim == 2:
        return model
    parameters = model.shapes, model.scales[:, None], model.loc
    if isinstance(model, LevyConvolution):
        return LevyConvolution(model.base, *parameters, model.names)
    return MultivariateGammaConvolution(*parameters)


def _names(model: Any) -> Sequence[str]:
    return model.names or [f"column {j + 1}" for j in range(model.dim)]


def _about(table: Table, options: Namespace) -> dict[str, Any]:
    return {"n_rows": len(table.values), "seed": options.seed, "notes": table.notes}


def _compare(model: Any, table: Table, options: Namespace) -> dict[str, Any]:
    columns = range(model.dim) if options.json else _report.largest(table.values.mean(axis=0))
    return _report.comparison(model, table.values, table.names, options.levels, columns)


def _check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = [path for path in inputs if path is not None]
    for path in (path for path in outputs if path is not None):
        if path in ("", "-"):
            raise UsageError(f"an output needs a file name; found {path!r}")
        if any(_same_file(path, other) for other in taken):
            raise ValueError(f"{path} is also an input or another output; choose another name")
        check_writable(path)
        taken.append(path)


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def _check_plot(path: str | None) -> None:
    if path is None:
        return
    if _image_format(path) not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise UsageError(f"--plot must end in .png, .pdf, .svg or .jpg; found {path}")
    if find_spec("matplotlib") is None:
        raise ImportError('--plot needs an extra: pip install "gammaconv[plot]"')


def _image_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _plot(fitted: Any, table: Table, options: Namespace, test: Any = None) -> None:
    if (path := options.plot) is not None:
        from matplotlib import pyplot

        from gammaconv import diagnostics

        figure = diagnostics.plot_summary(fitted, table.values, test=test, rng=options.seed)
        with replacing(path) as file:
            figure.savefig(file, format=_image_format(path))
        pyplot.close(figure)


def _sample_csv(model: Any, n_rows: int, seed: int | None) -> Iterator[str]:
    header = io.StringIO()
    # A spreadsheet would run a name such as =1+1; after an apostrophe it is text.
    names = (FORMULA_START.sub("'", printable(name)) for name in _names(model))
    csv.writer(header, lineterminator="\n").writerow(names)
    yield header.getvalue()

    rng, step = np.random.default_rng(seed), max(_SAMPLE_BLOCK // model.dim, 1)
    for start in tracked(range(0, n_rows, step), "Sampling"):
        rows = model.rvs(min(step, n_rows - start), rng=rng).tolist()
        yield "".join(",".join(map(repr, row)) + "\n" for row in rows)
