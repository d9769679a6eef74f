"""The model's mean, VaR and TVaR for a row or a year, as plain values for JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._laws import interface
from gammaconv._support.types import FloatArray
from gammaconv.cli._question import Question
from gammaconv.diagnostics._figures import CONFIDENCE, measures, table

MEASURES = ("mean", "value_at_risk", "tail_value_at_risk")


def names_of(model: Any) -> Sequence[str]:
    """Return the names of any law's columns; a scalar law has one."""
    loc, names, _ = interface.columns(model)
    return names or [f"column {j + 1}" for j in range(len(loc))]


def column_of(model: Any, column: int) -> Any:
    return model if interface.columns(model).is_scalar else model.marginal(column)


def answer(
    model: Any, question: Question, alone: Sequence[int] = (), boot: Any = None
) -> dict[str, Any]:
    """Return the total, its allocation, the layers, and some columns ``alone`` for a row.

    With a bootstrap, each of them also has the ``low`` and ``high`` ends of its intervals.
    """
    names = names_of(model)
    alone = alone if question.above is None else ()

    def rows(law: Any) -> FloatArray:
        columns = [measures(column_of(law, j), question.levels) for j in alone]
        return np.vstack([table(law, question.levels, question.basis()), *columns])

    entries = [as_entry(values) for values in rows(model)]
    if boot is not None:
        ends = boot.interval(rows, CONFIDENCE)
        for entry, low, high in zip(entries, *ends, strict=True):
            entry |= {"low": as_entry(low), "high": as_entry(high)}
    rest = iter(entries)
    return question.described() | {
        "total": next(rest),
        "allocation": [{"name": name} | next(rest) for name in names],
        "layers": [layer._asdict() | next(rest) for layer in question.layers],
        "columns": [{"name": names[j]} | next(rest) for j in alone],
    }


def as_entry(values: FloatArray) -> dict[str, Any]:
    """Name the values of `measures`."""
    by_level = values[1:].reshape(-1, 2).T.tolist()
    return dict(zip(MEASURES, [float(values[0]), *by_level], strict=True))
