"""What every route returns, and how a later route improves on an earlier one."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray


class LogEstimate(NamedTuple):
    """The logarithms of some values, and an estimate of each value's relative error."""

    logs: FloatArray
    errors: FloatArray

    @classmethod
    def exact(cls, logs: FloatArray) -> "LogEstimate":
        return cls(logs, np.zeros(len(logs)))

    @classmethod
    def unknown(cls, count: int) -> "LogEstimate":
        return cls(np.full(count, -np.inf), np.full(count, np.inf))


#: Maps points, shape ``(n, dim)``, to an estimate at each.
Route = Callable[[FloatArray], LogEstimate]


def best_of(routes: Iterable[Route], x: FloatArray, rtol: float | FloatArray) -> LogEstimate:
    """Give each route the points still short of ``rtol``, and keep the smallest error of each."""
    logs, errors = LogEstimate.unknown(len(x))
    for route in routes:
        todo = np.flatnonzero(errors > rtol)
        if not len(todo):
            break
        found = route(x[todo])
        better = (found.errors <= errors[todo]) & (found.logs > -np.inf) | (found.errors == 0)
        logs[todo[better]] = found.logs[better]
        errors[todo[better]] = found.errors[better]
    return LogEstimate(logs, errors)


def in_chunks(route: Route, x: FloatArray, length: int) -> LogEstimate:
    """Apply ``route`` to ``length`` points at a time, which bounds its memory."""
    logs, errors = LogEstimate.unknown(len(x))
    length = max(length, 1)
    for start in range(0, len(x), length):
        rows = slice(start, start + length)
        logs[rows], errors[rows] = route(x[rows])
    return LogEstimate(logs, errors)
