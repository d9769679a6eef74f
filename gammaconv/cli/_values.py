"""The values that the command's flags take, each read from one word."""

import argparse
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from gammaconv import bases
from gammaconv.io._tables.table import MAX_SKIPPED

_BASES: dict[str, Callable[..., bases.Base]] = {
    "gamma": bases.Gamma,
    "inverse-gaussian": bases.InverseGaussian,
    "poisson-gamma": bases.PoissonGamma,
    "stable": bases.Stable,
}
BASE_FORMS = "auto, gamma, inverse-gaussian, poisson-gamma[:SHAPE] or stable:INDEX"


class Term(NamedTuple):
    """``Loss=Limit``: a column of losses, if one is named, and a number or another column."""

    loss: str | None
    source: float | str


def integer(word: str, minimum: int = 0, maximum: int | None = None) -> int:
    if not (word.isascii() and word.isdecimal() and int(word) >= minimum):
        raise argparse.ArgumentTypeError(f"expected a whole number >= {minimum}; found {word!r}")
    if maximum is not None and int(word) > maximum:
        raise argparse.ArgumentTypeError(f"the limit is {maximum:,}; found {int(word):,}")
    return int(word)


def lines(word: str) -> list[int]:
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


def levels(word: str) -> list[float]:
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


def decimal(word: str) -> str:
    if word in ("point", "comma", ".", ","):
        return word
    raise argparse.ArgumentTypeError(f"expected point or comma; found {word!r}")


def base(word: str) -> bases.Base | str | None:
    """Return the base; None for the Gamma, whose models can do more than a LevyConvolution."""
    if word.lower() == "auto":
        return "auto"
    name, *parameters = word.lower().split(":")
    try:
        base, numbers = _BASES[name], list(map(float, parameters))
    except (KeyError, ValueError):
        raise argparse.ArgumentTypeError(f"expected {BASE_FORMS}; found {word!r}") from None
    try:
        chosen = base(*numbers)
    except TypeError:
        raise argparse.ArgumentTypeError(f"expected {BASE_FORMS}; found {word!r}") from None
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return None if base is bases.Gamma else chosen


def amount(word: str, positive: bool = False) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf or (positive and not value):
        raise argparse.ArgumentTypeError(
            f"expected a number {'>' if positive else '>='} 0 without separators, such as 250000 "
            f"or 2.5e5; found {word!r}"
        )
    return value


def source(word: str) -> float | str:
    """Return a number, or else the name of the column that holds one for each row."""
    if not word.strip():
        raise argparse.ArgumentTypeError("expected a number, or the name of a column")
    return amount(word) if re.fullmatch(r"[-+]?[\d.][\d.,_' ]*([eE][-+]?\d+)?", word) else word


def term(word: str) -> Term:
    loss, _, value = word.rpartition("=")
    return Term(loss or None, source(value))


def layer(word: str) -> tuple[str | None, float, float]:
    """Return the column if one is named, the limit and the attachment of ``Loss=5e5xs1e5``."""
    loss, _, terms = word.rpartition("=")
    limit, xs, attachment = (part.strip() for part in terms.lower().partition("xs"))
    if not xs:
        raise argparse.ArgumentTypeError(
            f"expected [COLUMN=]LIMITxsATTACHMENT, such as 500000xs250000; found {word!r}"
        )
    width = math.inf if limit in ("inf", "unlimited") else amount(limit, positive=True)
    return loss or None, width, amount(attachment)
