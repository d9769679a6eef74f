"""The command's arguments."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NoReturn

import gammaconv
from gammaconv import bases
from gammaconv.io._tables.table import MAX_SKIPPED, RULES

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

# A p-value of one in 100,000 is as small as anyone needs, and takes minutes on a small table.
_MAX_RESAMPLES = 100_000

# At a million values a second and 19 bytes each, this many rows of one column take 20 minutes
# and 19 GB.
_MAX_ROWS = 10**9

# Each level is a column of the output, and takes its own search for a quantile.
_MAX_LEVELS = 1000

_BASES: dict[str, Callable[..., bases.Base]] = {
    "gamma": bases.Gamma,
    "inverse-gaussian": bases.InverseGaussian,
    "poisson-gamma": bases.PoissonGamma,
    "stable": bases.Stable,
}
_BASE_FORMS = "gamma, inverse-gaussian, poisson-gamma[:SHAPE] or stable:INDEX"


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
    return options


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gammaconv",
        description="Fit a Gamma convolution to a table of losses, and use it.",
        epilog="To try it: gammaconv fit --example loss-alae",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gammaconv {gammaconv.__version__}")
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
    fit.add_argument("--base", type=_base, help=f"{_BASE_FORMS} (default: gamma)")
    _add_comparison(fit)

    risk = command("risk", "the total's VaR and TVaR, and their allocation to the columns")
    _add_levels(risk, [0.95, 0.99, 0.995])

    sample = command("sample", "draw rows from a model, as CSV")
    sample.add_argument(
        "-n", type=partial(_integer, maximum=_MAX_ROWS), required=True, help="the number of rows"
    )
    sample.add_argument("-o", "--output", metavar="FILE", help="write there, not to the screen")
    sample.add_argument("--seed", type=_integer, metavar="N", help="default: new rows each time")

    check = command("check", "test a model against a table")
    check.add_argument(
        "--resamples",
        type=partial(_integer, minimum=1, maximum=_MAX_RESAMPLES),
        default=199,
        metavar="N",
        help="samples simulated for the p-values (default: 199)",
    )
    check.add_argument(
        "--refit",
        action="store_true",
        help="allow for the model having been fitted to FILE, by fitting every resample (slow)",
    )
    _add_comparison(check)
    return parser


def _add_levels(parser: argparse.ArgumentParser, default: list[float]) -> None:
    parser.add_argument(
        "--levels",
        type=_levels,
        nargs="+",
        action=_Flatten,
        default=default,
        metavar="P",
        help=f"levels of VaR and TVaR, as 0.99 or 99%% (default: {' '.join(map(str, default))})",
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
    parser.add_argument("--seed", type=_integer, default=0, metavar="N", help="default: 0")
    parser.add_argument("--plot", metavar="IMAGE", help="save a one-page summary: png, pdf, svg")
    _add_levels(parser, [0.99])

    add = parser.add_argument_group("for a file that is ambiguous").add_argument
    add("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")
    add("--delimiter", metavar="CHAR", help="the character between cells, or tab")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add("--header", type=_integer, metavar="LINE", help="the line of column names; 0 for none")
    add("--last-line", type=partial(_integer, minimum=1), metavar="LINE", help="the last to read")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")

    add = parser.add_argument_group("for rows that are no losses").add_argument
    add(
        "--skip-lines",
        type=_lines,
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


def _integer(word: str, minimum: int = 0, maximum: int | None = None) -> int:
    if not (word.isascii() and word.isdecimal() and int(word) >= minimum):
        raise argparse.ArgumentTypeError(f"expected a whole number >= {minimum}; found {word!r}")
    if maximum is not None and int(word) > maximum:
        raise argparse.ArgumentTypeError(f"the limit is {maximum:,}; found {int(word):,}")
    return int(word)


def _lines(word: str) -> list[int]:
    lines: list[int] = []
    for part in word.removesuffix(",").split(","):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part.strip())
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise argparse.ArgumentTypeError(f"expected lines such as 4,7,10-12; found {word!r}")
        first, last = int(span[1]), int(span[2] or span[1])
        if len(lines) + last - first >= MAX_SKIPPED:
            raise argparse.ArgumentTypeError(f"at most {MAX_SKIPPED:,} lines; see --last-line")
        lines += range(first, last + 1)
    return lines


def _levels(word: str) -> list[float]:
    try:
        # Decimal, so that 99.9% is the same float as 0.999.
        levels = [
            float(Decimal(part[:-1]) / 100 if part.endswith("%") else part)
            for part in word.removesuffix(",").split(",")
        ]
        if all(0 < level < 1 for level in levels):
            return levels
    except (ValueError, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(
        f"a level lies between 0 and 1, such as 0.99 or 99%; found {word!r}"
    )


def _decimal(word: str) -> str:
    if word in ("point", "comma", ".", ","):
        return word
    raise argparse.ArgumentTypeError(f"expected point or comma; found {word!r}")


def _base(word: str) -> bases.Base | None:
    """Return the base; None for the default, whose models can do more than a LevyConvolution."""
    name, *parameters = word.lower().split(":")
    try:
        base, numbers = _BASES[name], list(map(float, parameters))
    except (KeyError, ValueError):
        raise argparse.ArgumentTypeError(f"expected {_BASE_FORMS}; found {word!r}") from None
    try:
        chosen = base(*numbers)
    except TypeError:
        raise argparse.ArgumentTypeError(f"expected {_BASE_FORMS}; found {word!r}") from None
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return None if base is bases.Gamma else chosen
