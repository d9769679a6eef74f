"""The model's mean, VaR and TVaR for a row or a year, as plain values for JSON."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._numerics.counts import ONE
from gammaconv._support.types import FloatArray
from gammaconv.cli._question import Question
from gammaconv.cli._values import Layer

MEASURES = ("mean", "value_at_risk", "tail_value_at_risk")


def names_of(model: Any) -> Sequence[str]:
    """Return the names of any law's columns; a scalar law has one."""
    loc, names, _ = interface.columns(model)
    return names or [f"column {j + 1}" for j in range(len(loc))]


def total_of(model: Any) -> Any:
    return model if interface.columns(model).is_scalar else model.sum()


def column_of(model: Any, column: int) -> Any:
    return model if interface.columns(model).is_scalar else model.marginal(column)


def figures(
    model: Any, question: Question, alone: Sequence[int] = (), boot: Any = None
) -> dict[str, Any]:
    """Return the total, its allocation, the columns ``alone`` and the layers.

    With a bootstrap, each of them also has the ``low`` and ``high`` ends of its intervals.
    """
    names = names_of(model)
    alone = alone if question.above is None else ()
    entries = [as_entry(values) for values in _table(model, question, alone)]
    if boot is not None:
        ends = boot.interval(lambda law: _table(law, question, alone))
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
    by_level = values[1:].reshape(2, -1).tolist()
    return dict(zip(MEASURES, [float(values[0]), *by_level], strict=True))


def measures(law: Any, levels: list[float], above: float | None = None) -> FloatArray:
    """Return the mean of one loss, then its VaR at each level, then its TVaR at each."""
    mean = law.mean() if above is None else risk.tail_value_at_risk(law, 0.0, above=above)
    var = risk.value_at_risk(law, levels, above=above)
    return np.hstack([mean, var, risk.tail_value_at_risk(law, levels, above=above)])


def _table(model: Any, question: Question, alone: Sequence[int]) -> FloatArray:
    """Return one row of `measures` for each entry of `figures`; nan where there is none."""
    levels, counts, above = question.levels, question.counts, question.above
    claim = total_of(model)
    if above is not None and claim.logcdf(above) == -np.inf:
        above = None  # Every claim exceeds it.
    if counts is None:
        law, total = model, measures(claim, levels, above)
    elif above is None:
        law = model.compound(counts)
        total = measures(total_of(law), levels)
    else:
        law, total = None, measures(claim.compound(counts, above=above), levels)

    if len(names_of(model)) == 1:
        parts = total[None]
    elif law is not None:
        parts = _allocation(law, levels, above, total[0] < np.inf)
    else:
        # A year of the claims above a threshold is the law of one loss, so only its mean splits.
        parts = np.full((model.dim, len(total)), np.nan)
        if counts and total[0] < np.inf:
            parts[:, 0] = counts.mean * risk.allocate(model, 0.0, above=above)
    columns = [measures(column_of(law, j), levels) for j in alone]
    layers = [_layer(model, layer, question._replace(above=above)) for layer in question.layers]
    return np.vstack([total, parts, *columns, *layers])


def _allocation(law: Any, levels: list[float], above: float | None, has_mean: bool) -> FloatArray:
    def shares(p: list[float], measure: Literal["var", "tvar"]) -> FloatArray:
        if measure == "tvar" and not has_mean:
            return np.full((len(p), law.dim), np.nan)
        return risk.allocate(law, p, measure, above=above)

    means = law.mean() if above is None else shares([0.0], "tvar")
    return np.vstack([means, shares(levels, "var"), shares(levels, "tvar")]).T


def _layer(model: Any, layer: Layer, question: Question) -> FloatArray:
    """Return the measures of a year's payments; for one row, only their mean, the layer's price."""
    names, counts, above = names_of(model), question.counts or ONE, question.above
    loss = total_of(model)
    if layer.loss is not None and len(names) > 1:
        total, loss = loss, model.marginal(layer.loss)
        if above is not None:
            # The layer attaches above the threshold, so every claim that reaches it is counted.
            reaching = np.exp(loss.logsf(layer.attachment) - total.logsf(above))
            counts, above = counts.with_mean(counts.mean * min(reaching, 1.0)), layer.attachment
    paid = loss.compound(counts, layer.attachment, layer.limit, above)
    if question.counts is None:
        return np.append(paid.mean(), np.full(2 * len(question.levels), np.nan))
    return measures(paid, question.levels)
