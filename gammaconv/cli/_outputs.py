"""The files that a command writes beside its model: refused early, and then written whole."""

import os
import shlex
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gammaconv import diagnostics
from gammaconv.cli._arguments import USUAL_LEVELS, UsageError
from gammaconv.cli._claims import Claims
from gammaconv.cli._text import with_flags
from gammaconv.diagnostics._report.findings import Origin
from gammaconv.diagnostics._report.page import LEVELS
from gammaconv.io._atomic import check_writable, replacing

# The report refuses more, but only after the fit.
_REPORTED_LEVELS = 20


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = [path for path in inputs if path is not None]
    for path in (path for path in outputs if path is not None):
        if path in ("", "-"):
            raise UsageError(f"an output needs a file name; found {path!r}")
        if any(_same_file(path, other) for other in taken):
            raise ValueError(f"{path} is also an input or another output; choose another name")
        check_writable(path)
        taken.append(path)


def check_pages(options: Namespace) -> None:
    """Refuse, before any work, a plot or a report that cannot be made."""
    if options.report is not None and _format(options.report) not in ("html", "htm", ""):
        raise UsageError(f"--report writes HTML, so end it in .html; found {options.report}")
    if options.report is not None and len(options.levels) > _REPORTED_LEVELS:
        raise UsageError(f"--report takes at most {_REPORTED_LEVELS} levels")
    if options.plot is None:
        return
    if _format(options.plot) not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise UsageError(f"--plot must end in .png, .pdf, .svg or .jpg; found {options.plot}")
    if find_spec("matplotlib") is None:
        raise ImportError('--plot needs an extra: pip install "gammaconv[plot]"')


def save_plot(fitted: Any, claims: Claims, options: Namespace, test: Any = None) -> None:
    if (path := options.plot) is None:
        return
    from matplotlib import pyplot

    figure = diagnostics.plot_summary(
        fitted, claims.table.values, test=test, rng=options.seed, **claims.arrays()
    )
    with replacing(path) as file:
        figure.savefig(file, format=_format(path))
    pyplot.close(figure)


def report_levels(options: Namespace) -> list[float]:
    """Return the report's levels, which start with those of the screen."""
    return list(LEVELS) if options.levels is USUAL_LEVELS else options.levels


def origin_of(claims: Claims, options: Namespace) -> Origin:
    """Return what a report says of the file and of the command."""
    years = claims.whole_years
    return Origin(
        file=options.file or f"the example {options.example}",
        notes=claims.table.notes,
        count_source=f"comes from the rows of {years[0]} to {years[-1]}" if years else None,
        unused=claims.unused,
        command=shlex.join(["gammaconv", *options.words]),
        respell=with_flags,
    )


def save_page(html: str, options: Namespace) -> None:
    with replacing(options.report) as file:
        file.write(html.encode())


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()
