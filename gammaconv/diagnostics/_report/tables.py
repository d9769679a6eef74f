"""The report's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._support import markup
from gammaconv._support.markup import Html, column_name, counted, joined, tag
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.diagnostics._figures import CONFIDENCE, Basis, Figures, deserved, headings, percent
from gammaconv.diagnostics._inputs import Comparison

#: Columns that get a row of their own: a table then fits a printed page.
SHOWN_COLUMNS = 12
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
    """Return each column's part of the total's figures, with the small ones added up."""
    parts, shares, titles = figures.parts, figures.shares, headings(levels)
    shown = _largest(parts.value[:, -1])
    others = np.setdiff1d(np.arange(len(parts.value)), shown)

    def cells(j: int, k: int) -> list[str]:
        amount = _with_interval(*deserved(*parts.at(j, k)))
        return [amount, _with_interval(*map(_share, shares.at(j, k)))] if k else [amount]

    def rest(k: int) -> list[str]:
        amount, share = parts.value[others, k].sum(), shares.value[others, k].sum()
        return [deserved(amount)[0], _share(share)][: 1 + bool(k)]

    tables = []
    for ks in _by_level(parts.value):
        rows = [[column_name(names, j), *(c for k in ks for c in cells(j, k))] for j in shown]
        if len(others):
            rows.append([counted(len(others), "other"), *(c for k in ks for c in rest(k))])
        heads = [text for k in ks for text in [titles[k], "Share"][: 1 + bool(k)]]
        tables.append(_table(["Part of", *heads], rows, "stacked"))
    return joined(*tables)


def layers(figures: Figures, levels: Sequence[float], basis: Basis) -> Html:
    """Return the figures of each layer's own payments."""
    titles, tables = headings(levels), []
    for ks in [[0]] if basis.counts is None else _by_level(figures.layers.value):
        rows = [
            [
                joined(column_name([layer.loss or "Total"], 0), ", ", layer.terms()),
                *(_with_interval(*deserved(*figures.layers.at(j, k))) for k in ks),
            ]
            for j, layer in enumerate(basis.layers)
        ]
        tables.append(_table(["Paid by the layer", *(titles[k] for k in ks)], rows, "stacked"))
    return joined(*tables)


def _by_level(values: FloatArray) -> list[list[int]]:
    """Return the positions of the mean and of each level's known figures: a page's width."""
    is_known = [not np.isnan(column).all() for column in values.T]
    return [[k for k in (0, var, var + 1) if is_known[k]] for var in range(1, len(is_known), 2)]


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
