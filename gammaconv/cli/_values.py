"""The values that the command's flags take, each read from one word."""

import argparse
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from gammaconv import bases
from gammaconv.io._tables.table import MAX_SKIPPED

_BASES: dict[str, Callable[..., bases.Base]] = {
    "gamma": bases.Gamma,
    "inverse-gaussian": bases.InverseGaussian,
    "poisson-gamma": bases.PoissonGamma,
    "stable": bases.Stable,
}
BASE_FORMS = "auto, gamma, inverse-gaussian, poisson-gamma[:SHAPE] or stable:INDEX"
#: The orders in which three numbers can make a date.


class LossSetting(NamedTuple):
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
        first = int(span[1])
        last = int(span[2] or span[1])
        if len(lines) + last - first >= MAX_SKIPPED:
            raise argparse.ArgumentTypeError(f"at most {MAX_SKIPPED:,} lines; see --last-line")
        lines += range(first, last + 1)
    return lines


def levels(word: str) -> list[float]:
    levels = list(map(_fraction, word.removesuffix(",").split(",")))
    if all(0 < level < 1 for level in levels):
        return levels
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
        base = _BASES[name]
        numbers = list(map(float, parameters))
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


def term(word: str) -> LossSetting:
    loss, _, value = word.rpartition("=")
    return LossSetting(loss or None, source(value))


def rate(word: str) -> float:
    """Return a yearly rate, from ``0.03`` or ``3%``."""
    value = _fraction(word)
    if not -1 < value < (math.inf if word.endswith("%") else 1):
        raise argparse.ArgumentTypeError(f"expected a rate such as 0.03 or 3%; found {word!r}")
    return value


def _fraction(word: str) -> float:
    """Return a number or a percentage, or nan. Decimal makes 99.9% the same float as 0.999."""
    try:
        return float(Decimal(word[:-1]) / 100 if word.endswith("%") else word)
    except (ValueError, ArithmeticError):
        return math.nan


def _limit(word: str) -> float:
    return math.inf if word.lower() in ("inf", "unlimited") else amount(word, positive=True)


def _share(word: str) -> float:
    if math.isnan(value := _fraction(word)):
        raise argparse.ArgumentTypeError(f"expected a share such as 0.3 or 30%; found {word!r}")
    return value


_TERMS: dict[str, Callable[[str], Any]] = {
    "pro-rata": str,
    "share": _share,
    "annual-deductible": amount,
    "annual-limit": _limit,
    "reinstatements": integer,
}


def layer(word: str, needs_attachment: bool = True) -> dict[str, Any]:
    """Return the arguments of a `Layer` in ``Loss=5e5xs1e5``; ``on`` is None for the total."""
    loss, _, amounts = word.rpartition("=")
    limit, xs, attachment = (part.strip() for part in amounts.lower().partition("xs"))
    if needs_attachment and not xs:
        raise argparse.ArgumentTypeError(
            f"expected [COLUMN=]LIMITxsATTACHMENT, such as 500000xs250000; found {word!r}"
        )
    return {
        "on": loss or None,
        "limit": _limit(limit),
        "attachment": amount(attachment) if xs else 0.0,
    }


def contract(word: str) -> dict[str, Any]:
    """Return the arguments of a `Layer` in ``Loss=200xs100,pro-rata=Expense,share=0.5``."""

    def name_of(part: str) -> str:
        return part.partition("=")[0].strip().lower().replace("_", "-")

    # A comma starts a new term only before a name and =, so that 1,000 gets its own error.
    parts = re.split(r",(?=[^,=]+=)", word)
    is_whole_claim = name_of(parts[0]) in _TERMS
    found: dict[str, Any] = {"on": None}
    if not is_whole_claim:
        found = layer(parts.pop(0), needs_attachment=False)
    for part in parts:
        name = name_of(part)
        value = part.partition("=")[2].strip()
        key = name.replace("-", "_")
        if name not in _TERMS:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(_TERMS)}")
        if key == "pro_rata":
            found[key] = (*found.get(key, ()), value)
        elif key in found:
            raise argparse.ArgumentTypeError(f"{name} is given twice in {word!r}")
        else:
            try:
                found[key] = _TERMS[name](value)
            except argparse.ArgumentTypeError as error:
                raise argparse.ArgumentTypeError(f"{name}: {error}") from None
    return found
