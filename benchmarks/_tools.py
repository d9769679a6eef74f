"""Timing and printing, shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import Any

#: The paper's own settings, which are the baseline for the time of a fit.
PAPER: dict[str, Any] = {"method": "sgd", "batch": 1, "steps": 5000}


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result of one call and the seconds it took."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def best_time(function: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of several timings, which is the least disturbed."""
    return min(timed(function)[1] for _ in range(repeats))


def print_table(title: str, rows: list[dict[str, Any]]) -> None:
    """Print rows as a Markdown table."""
    columns = list(dict.fromkeys(key for row in rows for key in row))

    def line(cells: list[Any]) -> str:
        texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |"

    body = [line([row.get(column, "") for column in columns]) for row in rows]
    print(
        f"\n## {title}\n", line(columns), "|---" * len(columns) + "|", *body, sep="\n", flush=True
    )
