"""The report's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._support import markup
from gammaconv._support.markup import Html, column_name, counted, joined, tag
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.diagnostics._figures import CONFIDENCE, Figures, deserved, headings, percent
from gammaconv.diagnostics._inputs import Comparison

#: Columns that get a row of their own: a table then fits a printed page.
SHOWN_COLUMNS = 12
# Levels side by side in one table of the allocation, which then fits the width of that page.
_LEVELS_ABREAST = 2
# The quantiles by which the model is set beside the data: even heavy tails leave them steady.
_QUANTILES = (0.5, 0.9, 0.99)


def facts(rows: Sequence[Sequence[str]]) -> Html:
    """Return a table of names and texts."""
    return _table([], rows, "facts")


def totals(figures: Figures, levels: Sequence[float], has_intervals: bool) -> Html:
    """Return the mean, VaR and TVaR of the total."""
    rows = []
    for k, heading in enumerate(headings(levels)):
        value, low, high = deserved(*figures.total.at(k))
        rows.append([heading, tag("strong", value), *[f"{low} to {high}"] * has_intervals])
    return _table(["", "Estimate", *[f"{CONFIDENCE:.0%} interval"] * has_intervals], rows, "totals")


def allocation(figures: Figures, levels: Sequence[float], names: Names) -> Html:
    """Return each column's part of the mean and of the TVaR, with the small ones added up."""
    parts, shares = figures.parts, figures.shares
    shown = _largest(parts.value[:, 1 + np.argmax(levels)])
    others = np.setdiff1d(np.arange(len(parts.value)), shown)
    titles = ["Mean", *(f"TVaR {percent(level)}" for level in levels)]

    def cells(j: int, k: int) -> list[str]:
        amount = _with_interval(*deserved(*parts.at(j, k)))
        return [amount, _with_interval(*map(_share, shares.at(j, k)))] if k else [amount]

    def rest(k: int) -> list[str]:
        amount, share = parts.value[others, k].sum(), shares.value[others, k].sum()
        return [deserved(amount)[0], _share(share)][: 1 + bool(k)]

    tables = []
    for start in range(1, len(titles), _LEVELS_ABREAST):
        ks = [0, *range(start, min(start + _LEVELS_ABREAST, len(titles)))]
        rows = [[column_name(names, j), *(c for k in ks for c in cells(j, k))] for j in shown]
        if len(others):
            rows.append([counted(len(others), "other"), *(c for k in ks for c in rest(k))])
        heads = [text for k in ks for text in [titles[k], "Share"][: 1 + bool(k)]]
        tables.append(_table(["", *heads], rows, "stacked"))
    return joined(*tables)


def beside(both: Comparison, simulated: FloatArray) -> Html:
    """Return quantiles of the data and of the model's recorded claims."""
    shown = _largest(both.rows.mean(axis=0))
    entries = [(column_name(both.names, j), both.rows[:, j], simulated[:, j]) for j in shown]
    if both.dim > 1:
        entries.insert(0, (tag("strong", "Total"), both.rows.sum(axis=1), simulated.sum(axis=1)))
    has_zeros = not (both.rows.all() and simulated.all())

    def cells(values: FloatArray) -> list[str]:
        quantiles = np.quantile(values, _QUANTILES, method="inverted_cdf")
        return [*[f"{np.mean(values == 0):.1%}"] * has_zeros, *(deserved(q)[0] for q in quantiles)]

    rows = [
        [name, *map(_data_and_model, cells(data), cells(model))] for name, data, model in entries
    ]
    heads = [*["Zeros"] * has_zeros, *(f"{percent(level)} quantile" for level in _QUANTILES)]
    return _table(["", *heads], rows, "stacked")


def _data_and_model(data: str, model: str) -> Html:
    return joined(data, " ", tag("small", f"model {model}"))


def _with_interval(value: str, low: str, high: str) -> Html:
    return joined(value) if low == "-" else joined(value, " ", tag("small", f"{low} to {high}"))


def _share(share: float) -> str:
    """Return a whole percentage, or two digits of a small one."""
    if np.isnan(share):
        return "-"
    return f"{share:.0%}" if share >= 0.0995 else f"{round(100 * share, 3):.2g}%"


def _largest(sizes: FloatArray) -> Any:
    """Return the positions of all the columns, or of the largest in descending order."""
    order: IntArray = np.argsort(-sizes, kind="stable")[:SHOWN_COLUMNS]
    return np.sort(order) if len(order) == len(sizes) else order


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], kind: str = "") -> Html:
    return tag("div", markup.table(heads, rows), class_=f"table {kind}".strip())
