"""Refusal, before any work, of sizes that would exhaust the memory or never end."""

from decimal import Decimal
from typing import Any

from gammaconv._support import checks


def count(value: Any, name: str, minimum: int, limit: int) -> int:
    """Return ``value`` as an int from ``minimum`` to ``limit``."""
    result = checks.integer(value, name, minimum)
    check(result, limit, name)
    return result


def check(size: int, limit: int, subject: str, remedy: str = "lower it") -> None:
    """Raise if ``size``, which the ``subject`` names, is above its limit."""
    if size > limit:
        raise ValueError(
            f"{subject} is {_spelled(size)}, above the limit of {_spelled(limit)}; {remedy}"
        )


def _spelled(size: int) -> str:
    return f"{size:,}" if size < 10**12 else f"{Decimal(size):.1e}"
