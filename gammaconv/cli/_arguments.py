"""The command's arguments."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import gammaconv
from gammaconv.cli import _values
from gammaconv.io._tables.table import RULES

#: The options of `read_table` that the command passes on.
TABLE_OPTIONS = (
    "decimal",
    "delimiter",
    "encoding",
    "header",
    "last_line",
    "sheet",
    "skip_lines",
    "blank",
    "negative",
)

#: The levels of ``fit`` and ``check`` without --levels. A report then has its own.
USUAL_LEVELS = [0.99]

# A p-value of one in 100,000 is as small as anyone needs, and takes minutes on a small table.
_MAX_RESAMPLES = 100_000

# The resamples of --interval: the fewest that have a 90% interval, the default, and the most.
_FEWEST_FITS = 19
_FITS = 100
_MOST_FITS = 10_000

# At a million values a second and 19 bytes each, this many rows of one column take 20 minutes
# and 19 GB.
_MAX_ROWS = 10**9

# Each level is a column of the output, and takes its own search for a quantile.
_MAX_LEVELS = 1000


class UsageError(Exception):
    """The arguments make no sense, whatever the files hold."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, or raise `UsageError`."""
    parser = _parser()
    options, extra = parser.parse_known_args(argv)
    if "file" in options and options.file is None and options.example is None:
        # argparse misses an optional FILE after an option, and --columns swallows one.
        if extra and not extra[0].startswith("-"):
            options.file = extra.pop(0)
        elif len(options.columns or ()) > 1 and os.path.exists(options.columns[-1]):
            options.file = options.columns.pop()
    if extra:
        raise UsageError(f"unknown argument {extra[0]} (see gammaconv {options.command} --help)")
    if "file" in options and (options.file is None) == (options.example is None):
        raise UsageError("give either a FILE or --example loss-alae")
    is_year = options.claims_per_year is not None or options.date is not None
    if options.count_variance is not None and not is_year:
        raise UsageError("--count-variance needs --claims-per-year")
    if options.date is None and (options.inflation is not None or options.date_order):
        raise UsageError("--inflation and --date-order need --date, the column of dates or years")
    if options.by is not None and options.plot is not None:
        raise UsageError("--plot shows one fit; with --by, use --report")
    if options.by is not None and options.report is not None and not is_year:
        raise UsageError("a report on groups is for a year; pass --claims-per-year or --date")
    if options.command == "fit":
        if options.resamples and not options.interval:
            raise UsageError("--resamples needs --interval")
        options.resamples = options.resamples or _FITS
    options.words = list(sys.argv[1:] if argv is None else argv)
    return options


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gammaconv",
        description="Fit a Gamma convolution to a table of losses, and use it.",
        epilog="To try it: gammaconv fit --example loss-alae",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gammaconv {gammaconv.__version__}")
    # Flags that only some commands have.
    parser.set_defaults(
        **dict.fromkeys(
            ["claims_per_year", "count_variance", "by", "date", "date_order", "inflation"]
        )
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name != "fit":
            sub.add_argument("model", metavar="MODEL", help="a model file, from fit -o")
        if name != "sample":
            sub.add_argument("--json", action="store_true", help="print the results as JSON")
        return sub

    fit = command("fit", "fit a model to a table, and show it beside the data")
    fit.add_argument("-o", "--output", metavar="MODEL", help="save the model as JSON")
    _add_model(fit.add_argument_group("the model (by default, auto)").add_argument, "auto")
    fit.add_argument(
        "--interval", action="store_true", help="give 90%% intervals, by fitting resamples"
    )
    fit.add_argument(
        "--resamples",
        type=partial(_values.integer, minimum=_FEWEST_FITS, maximum=_MOST_FITS),
        metavar="N",
        help=f"the resamples of --interval (default: {_FITS})",
    )
    _add_year(fit)
    _add_listing(fit)
    _add_comparison(fit)

    risk = command("risk", "the total's VaR and TVaR, and their allocation to the columns")
    _add_levels(risk, [0.95, 0.99, 0.995])
    _add_year(risk)

    sample = command("sample", "draw rows from a model, as CSV")
    sample.add_argument(
        "-n",
        type=partial(_values.integer, maximum=_MAX_ROWS),
        required=True,
        help="the number of rows",
    )
    sample.add_argument("-o", "--output", metavar="FILE", help="write there, not to the screen")
    sample.add_argument(
        "--seed", type=_values.integer, metavar="N", help="default: new rows each time"
    )

    check = command("check", "test a model against a table")
    check.add_argument(
        "--resamples",
        type=partial(_values.integer, minimum=1, maximum=_MAX_RESAMPLES),
        default=199,
        metavar="N",
        help="samples simulated for the p-values (default: 199)",
    )
    check.add_argument(
        "--refit",
        action="store_true",
        help="allow for the model having been fitted to FILE, by fitting every resample (slow)",
    )
    refitted = check.add_argument_group("for --refit (by default, as the model was fitted)")
    _add_model(refitted.add_argument, argparse.SUPPRESS)
    _add_comparison(check)
    return parser


def _add_model(add: Callable[..., Any], default: str) -> None:
    """Add the arguments that choose what kind of model is fitted."""
    add(
        "--base",
        type=_values.base,
        default=default,
        help=f"{_values.BASE_FORMS}; auto is gamma, or poisson-gamma if there are zeros",
    )
    add(
        "--tail",
        choices=["auto", "exponential"],
        default=default,
        help="auto extrapolates a heavy tail where the data shows one",
    )


def _add_levels(parser: argparse.ArgumentParser, default: list[float]) -> None:
    parser.add_argument(
        "--levels",
        type=_values.levels,
        nargs="+",
        action=_Flatten,
        default=default,
        metavar="P",
        help=f"levels of VaR and TVaR, as 0.99 or 99%% (default: {' '.join(map(str, default))})",
    )


def _add_year(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say what the figures are for."""
    add = parser.add_argument_group("for a year, its policies and its treaties").add_argument
    add(
        "--claims-per-year",
        type=partial(_values.amount, positive=True),
        metavar="MEAN",
        help="the mean number of recorded rows in a year; under --exposure, of its units",
    )
    add(
        "--count-variance",
        type=_values.amount,
        metavar="VARIANCE",
        help="that number's variance (default: its mean, as for Poisson; 0 under --exposure)",
    )
    add(
        "--above",
        type=_values.amount,
        metavar="AMOUNT",
        help="count only claims whose total exceeds this (default: the fit's threshold)",
    )
    add(
        "--layer",
        type=_values.layer,
        action="append",
        default=[],
        metavar="[LOSS=]LIMITxsATTACHMENT",
        help="price a layer of each claim's total, or of one column; may be repeated",
    )
    contract: dict[str, Any] = {"type": _values.contract, "action": "append", "default": []}
    add(
        "--pay",
        **contract,
        metavar="[LOSS=]LIMIT[xsDEDUCTIBLE]",
        help="a policy, on one column or on each claim's total; may be repeated",
    )
    add(
        "--cede",
        **contract,
        metavar="[LOSS=]LIMITxsATTACHMENT[,TERM=VALUE...]",
        help="a treaty on the gross claim, with the terms pro-rata=COLUMN, share=, "
        "annual-deductible=, annual-limit= and reinstatements=; may be repeated",
    )


def _add_listing(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name a listing's groups and dates."""
    add = parser.add_argument_group("for a listing with groups or dates").add_argument
    add("--by", metavar="COLUMN", help="fit each group apart, and split the year among them")
    add("--date", metavar="COLUMN", help="count a year's claims from these dates, or years")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 01/02/2024")
    add(
        "--inflation",
        type=_values.rate,
        metavar="RATE",
        help="bring amounts, limits and thresholds to the last year, at 0.03 or 3%% a year",
    )


def _add_comparison(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the commands that set a model beside a table."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="CSV, TSV, xlsx or Parquet")
    parser.add_argument("--example", choices=["loss-alae"], help="use built-in data, not FILE")
    parser.add_argument(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the columns to use: names, or positions from 1, as 2 or 2-5",
    )
    parser.add_argument("--seed", type=_values.integer, default=0, metavar="N", help="default: 0")
    parser.add_argument("--plot", metavar="IMAGE", help="save a one-page summary: png, pdf, svg")
    parser.add_argument("--report", metavar="PAGE", help="save a report for a reviewer, as HTML")
    _add_levels(parser, USUAL_LEVELS)

    add = parser.add_argument_group(
        "for claims as they were recorded", "VALUE is a number, or a column with one for each row."
    ).add_argument
    each_loss: dict[str, Any] = {"type": _values.term, "action": "append", "metavar": "LOSS=VALUE"}
    each_row: dict[str, Any] = {"type": _values.source, "metavar": "VALUE"}
    add("--limit", dest="limits", **each_loss, help="a loss at its limit was at least that")
    add("--recorded-above", **each_loss, help="rows with a smaller loss were never recorded")
    add("--total-above", **each_row, help="rows with a smaller total were never recorded")
    add("--exposure", **each_row, help="the risk that a row covers; the model is for one unit")
    add("--weights", **each_row, help="a row of weight 2 is that row twice")

    add = parser.add_argument_group("for a file that is ambiguous").add_argument
    add("--decimal", type=_values.decimal, metavar="{point,comma}", help="the decimal mark")
    add("--delimiter", metavar="CHAR", help="the character between cells, or tab")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add(
        "--header",
        type=_values.integer,
        metavar="LINE",
        help="the line of column names; 0 for none",
    )
    add(
        "--last-line",
        type=partial(_values.integer, minimum=1),
        metavar="LINE",
        help="the last to read",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")

    add = parser.add_argument_group("for rows that are no losses").add_argument
    add(
        "--skip-lines",
        type=_values.lines,
        action="extend",
        metavar="LINES",
        help="leave out these lines, as 4,7,10-12; 0 says that no other row is a total",
    )
    add("--blank", choices=RULES, help="read a missing cell as 0, or leave its row out")
    add("--negative", choices=RULES, help="read a negative amount as 0, or leave its row out")


class _Flatten(argparse.Action):
    """Join the levels that each word gave."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        levels = [value for group in values for value in group]
        if len(levels) > _MAX_LEVELS:
            raise argparse.ArgumentError(self, f"at most {_MAX_LEVELS:,}; found {len(levels):,}")
        setattr(namespace, self.dest, levels)
