"""Numbers, names and tables as a terminal shows them."""

import json
import math
import sys
from contextlib import suppress
from typing import Any

from gammaconv._support.tables import printable

# A longer name is cut in the middle, where names that are alike differ least.
_NAME_LENGTH = 28

#: The flag for each option of ``fit`` that says how the rows were recorded.
FLAGS = {
    "limits": "--limit",
    "recorded_above": "--recorded-above",
    "total_above": "--total-above",
    "exposure": "--exposure",
    "weights": "--weights",
}

# Longer phrases come before the words in them.
_SPELLINGS = {
    "use above= in risk and compound": "use --above (the default, if the total had one threshold)",
    "another rng, or fewer atoms": "another --seed",
    "Report on the result of estimation.bootstrap instead": "Use fit --interval instead",
    "interval=True": "--interval",
    "give nan for none": "leave it blank for none",
    'base="auto"': "--base auto",
    'tail="auto"': "--tail auto",
    "give the number of claims a year": "pass --claims-per-year",
    "see variance=": "see --count-variance",
    'tail="exponential"': "--tail exponential",
    **{f"{option}=": flag for option, flag in FLAGS.items()},
    "above=0": "--above 0",
    "above=": "--above",
}


def tell(kind: str, message: str) -> None:
    """Write to standard error: one line, unless it is an error that has several."""
    lines = message.split("\n") if kind == "error" else [message.replace("\n", " ")]
    with suppress(OSError):
        print(f"gammaconv: {kind}:", "\n".join(map(printable, lines)), file=sys.stderr)


def with_flags(advice: str) -> str:
    """Spell the fitter's advice as the command takes it."""
    for python, command in _SPELLINGS.items():
        advice = advice.replace(python, command)
    return advice


def amount(value: float) -> str:
    """Return at least four significant digits, with an exponent only at the extremes."""
    if math.isnan(value):
        return "-"
    if 1000 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:#.4g}".removesuffix(".") if value else "0"


def exactly(value: float) -> str:
    """Return a threshold to the cent, or to four digits, with its thousands marked."""
    return f"{round(value, 2):,.12g}" if value >= 100 else f"{value:.4g}"


def label(name: str) -> str:
    """Return a column's name, short and safe to print."""
    name = printable(name)
    half = _NAME_LENGTH // 2
    return name if len(name) <= _NAME_LENGTH else f"{name[: half - 1]}...{name[2 - half :]}"


def as_json(document: dict[str, Any]) -> str:
    """Return standard JSON, in which a number that is not finite is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(finite, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(document), indent=2, allow_nan=False)
