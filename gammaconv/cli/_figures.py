"""The model's mean, VaR and TVaR for a row or a year, as plain values for JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._numerics.counts import ONE
from gammaconv._support.types import FloatArray
from gammaconv.cli._question import Question
from gammaconv.cli._values import Layer
from gammaconv.diagnostics._figures import CONFIDENCE, Basis, figures

MEASURES = ("mean", "value_at_risk", "tail_value_at_risk")


def names_of(model: Any) -> Sequence[str]:
    """Return the names of any law's columns; a scalar law has one."""
    loc, names, _ = interface.columns(model)
    return names or [f"column {j + 1}" for j in range(len(loc))]


def total_of(model: Any) -> Any:
    return model if interface.columns(model).is_scalar else model.sum()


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
    entries = [as_entry(values) for values in _table(model, question, alone)]
    if boot is not None:
        ends = boot.interval(lambda law: _table(law, question, alone), CONFIDENCE)
        for entry, low, high in zip(entries, *ends, strict=True):
            entry |= {"low": as_entry(low), "high": as_entry(high)}
    rest = iter(entries)
    return question.described() | {
        "total": next(rest),
        "allocation": [{"name": name} | next(rest) for name in names],
        "columns": [{"name": names[j]} | next(rest) for j in alone],
        "layers": [layer._asdict() | next(rest) for layer in question.layers],
    }


def as_entry(values: FloatArray) -> dict[str, Any]:
    """Name the values of `measures`."""
    by_level = values[1:].reshape(-1, 2).T.tolist()
    return dict(zip(MEASURES, [float(values[0]), *by_level], strict=True))


def measures(law: Any, levels: list[float]) -> FloatArray:
    """Return the mean of one loss, then its VaR and TVaR at each level in turn."""
    return figures(law, levels, Basis()).total.value


def basis_of(model: Any, question: Question) -> Basis:
    """Return what the question's figures are for, without a threshold that every claim passes."""
    above = question.above
    if above is not None and total_of(model).logcdf(above) == -np.inf:
        above = None
    return Basis(question.counts, above, question.is_per_exposure)


def _table(model: Any, question: Question, alone: Sequence[int]) -> FloatArray:
    """Return one row of `measures` for each entry of `answer`; nan where there is none."""
    levels, basis = question.levels, basis_of(model, question)
    found = figures(model, levels, basis)
    total, parts = found.total.value, np.tile(found.total.value, (len(names_of(model)), 1))
    if len(parts) > 1:
        parts[:, ::2], parts[:, 1::2] = found.parts.value, _parts_of_var(model, levels, basis)
        if total[0] == np.inf and basis.above is None:
            parts[:, 0] = model.mean() * (basis.counts or ONE).mean
    columns = [measures(column_of(model, j), levels) for j in alone]
    layers = [_layer(model, layer, levels, basis) for layer in question.layers]
    return np.vstack([total, parts, *columns, *layers])


def _parts_of_var(model: Any, levels: list[float], basis: Basis) -> FloatArray | float:
    if basis.counts is None:
        return risk.allocate(model, levels, "var", above=basis.above).T
    if basis.above is None:
        return risk.allocate(model.compound(basis.counts), levels, "var").T
    return np.nan


def _layer(model: Any, layer: Layer, levels: list[float], basis: Basis) -> FloatArray:
    """Return the measures of a year's payments; for one row, only their mean, the layer's price."""
    names, counts, above = names_of(model), basis.counts or ONE, basis.above
    loss = total_of(model)
    if layer.loss is not None and len(names) > 1:
        total, loss = loss, model.marginal(layer.loss)
        if above is not None:
            # The layer attaches above the threshold, so every claim that reaches it is counted.
            reaching = np.exp(loss.logsf(layer.attachment) - total.logsf(above))
            counts, above = counts.with_mean(counts.mean * min(reaching, 1.0)), layer.attachment
    paid = loss.compound(counts, layer.attachment, layer.limit, above)
    if basis.counts is None:
        return np.append(paid.mean(), np.full(2 * len(levels), np.nan))
    return measures(paid, levels)
