"""The report's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._support.digits import deserved, percent
from gammaconv._support.markup import Cell, Content, HtmlTable, column_name, counted
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.diagnostics._beside import Beside
from gammaconv.diagnostics._estimates import CONFIDENCE, Estimates, headings, span

#: Columns that get a row of their own: a table then fits a printed page.
SHOWN_COLUMNS = 12
# The quantiles by which the model is set beside the data: even heavy tails leave them steady.
_QUANTILES = (0.5, 0.9, 0.99)
# The levels at which tail dependence is compared, one that lies beyond most data, and its pairs.
_TAIL_LEVELS = (0.9, 0.95, 0.99)
_FAR_LEVEL = 0.999
_SHOWN_PAIRS = 3


def facts(rows: Sequence[Sequence[Content]]) -> HtmlTable:
    """Return a table of names and texts."""
    return HtmlTable([], rows, "facts")


def totals(found: Estimates) -> HtmlTable:
    """Return the mean, VaR and TVaR of the total; under treaties, gross, ceded and net."""
    titles = headings(found.levels)
    rows: list[list[Content]] = []
    if len(found.views) > 1:
        for k, title in enumerate(titles):
            texts = [figures.texts(0, k) for figures in found.views.values()]
            rows.append([title, *(_with_interval(*each, is_strong=True) for each in texts)])
        return HtmlTable(["", *map(str.capitalize, found.views)], rows, "stacked even")
    heads = ["", "Estimate"]
    if found.n_resamples:
        heads.append(f"{CONFIDENCE:.0%} interval")
    for k, title in enumerate(titles):
        value, low, high = found.views["gross"].texts(0, k)
        row: list[Content] = [title, Cell(value, is_strong=True), f"{low} to {high}"]
        rows.append(row[: len(heads)])
    return HtmlTable(heads, rows, "totals")


def allocation(found: Estimates) -> list[HtmlTable]:
    """Return each part of the total's figures, with the small ones added up."""
    parts = found.views["gross"].part(slice(1, None))
    shares = found.shares["gross"]
    titles = headings(found.levels)
    shown = largest(parts.value[:, -1])
    others = np.setdiff1d(np.arange(len(parts.value)), shown)

    def cells(j: int, k: int) -> list[Cell]:
        amount = _with_interval(*parts.texts(j, k))
        share = shares.part(j, k)
        ends = _share(share.low), _share(share.high)
        return [amount, _with_interval(_share(share.value), *ends)] if k else [amount]

    def rest(k: int) -> list[str]:
        amount = deserved(parts.value[others, k].sum())[0]
        return [amount, _share(shares.value[others, k].sum())] if k else [amount]

    tables = []
    names = found.year.names
    for ks in _by_level(parts.value):
        rows: list[list[Content]] = [
            [column_name(names, j), *(c for k in ks for c in cells(j, k))] for j in shown
        ]
        if len(others):
            rows.append([counted(len(others), "other"), *(c for k in ks for c in rest(k))])
        heads = [text for k in ks for text in ([titles[k], "Share"] if k else [titles[k]])]
        tables.append(HtmlTable(["Part of", *heads], rows, "stacked"))
    return tables


def allocations(found: Estimates) -> list[HtmlTable]:
    """Return a table for each figure, with its gross, ceded and net parts side by side."""
    gross = found.views["gross"].value[1:]
    tables = []
    shown = largest(gross[:, -1])
    others = np.setdiff1d(np.arange(len(gross)), shown)

    def cell(view: str, j: int, k: int) -> Cell:
        value, low, high = found.views[view].texts(1 + j, k)
        share = found.shares[view].value[j, k]
        return _with_interval(value if np.isnan(share) else f"{value} ({_share(share)})", low, high)

    for k, title in enumerate(headings(found.levels)):
        rows: list[list[Content]] = [
            [column_name(found.year.names, j), *(cell(view, j, k) for view in found.views)]
            for j in shown
        ]
        if len(others):
            sums = (figures.value[1 + others, k].sum() for figures in found.views.values())
            rows.append([counted(len(others), "other"), *(deserved(each)[0] for each in sums)])
        heads = [f"{title}, by part", *map(str.capitalize, found.views)]
        tables.append(HtmlTable(heads, rows, "stacked even"))
    return tables


def layers(found: Estimates) -> list[HtmlTable]:
    """Return the figures of each layer's own payments."""
    titles = headings(found.levels)
    tables = []
    values = np.array([figures.value for _, figures in found.layers])
    for ks in [[0]] if found.year.counts is None else _by_level(values):
        rows: list[list[Content]] = [
            [
                [column_name([str(layer.on or "Total")], 0), ", ", span(layer)],
                *(_with_interval(*figures.texts(k)) for k in ks),
            ]
            for layer, figures in found.layers
        ]
        tables.append(HtmlTable(["Paid by the layer", *(titles[k] for k in ks)], rows, "stacked"))
    return tables


def _by_level(values: FloatArray) -> list[list[int]]:
    """Return the positions of the mean and of each level's known figures: a page's width."""
    is_known = [not np.isnan(column).all() for column in values.T]
    return [[k for k in (0, var, var + 1) if is_known[k]] for var in range(1, len(is_known), 2)]


def quantiles(beside: Beside) -> HtmlTable:
    """Return quantiles of the data and of the model's recorded claims."""
    measures = beside.measures(_QUANTILES)
    zeros = beside.zeros()
    has_zeros = np.any(zeros)

    def cells(figures: FloatArray, share_of_zeros: float) -> list[str]:
        texts = [deserved(quantile)[0] for quantile in figures[1::2]]
        return [f"{share_of_zeros:.1%}", *texts] if has_zeros else texts

    def row(name: Content, k: int) -> list[Content]:
        data = cells(measures.data[k], zeros.data[k])
        model = cells(measures.model[k], zeros.model[k])
        return [name, *map(_data_and_model, data, model)]

    rows = [row(column_name(beside.both.names, j), k) for k, j in enumerate(beside.columns)]
    if beside.both.dim > 1:
        rows.insert(0, row(Cell("Total", is_strong=True), -1))
    heads = [f"{percent(level)} quantile" for level in _QUANTILES]
    return HtmlTable(["", "Zeros", *heads] if has_zeros else ["", *heads], rows, "stacked")


def tail_dependence(beside: Beside) -> HtmlTable:
    """Return the tail dependence of the data and of the model, for the most dependent pairs."""
    both = beside.both
    found = beside.tail_dependence(_TAIL_LEVELS)
    rows: list[list[Content]] = []
    pairs = sorted(found, key=lambda pair: -np.nan_to_num(found[pair].data[0]))[:_SHOWN_PAIRS]
    for pair in pairs:
        first, second = (column_name(both.names, j) for j in pair)
        far = both.recording.law.marginal(list(pair)).tail_dependence(_FAR_LEVEL)[0, 1]
        data, model = (map(_chance, chances) for chances in (found[pair].data, found[pair].model))
        name = [second, ", given ", first]
        rows.append([name, *map(_data_and_model, data, model), f"model {_chance(far)}"])
    far_head = percent(_FAR_LEVEL)
    if not both.recording.is_plain:
        far_head += ", from the ground up"
    return HtmlTable(["Tail dependence", *map(percent, _TAIL_LEVELS), far_head], rows, "stacked")


def _chance(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.2f}"


def _data_and_model(data: str, model: str) -> Cell:
    return Cell(data, f"model {model}")


def _with_interval(value: str, low: str, high: str, is_strong: bool = False) -> Cell:
    return Cell(value, "" if low == "-" else f"{low} to {high}", is_strong)


def _share(share: Any) -> str:
    """Return a whole percentage, or two digits of a small one."""
    if np.isnan(share):
        return "-"
    return f"{share:.0%}" if share >= 0.0995 else f"{round(100 * float(share), 3):.2g}%"


def largest(sizes: FloatArray) -> Any:
    """Return the positions of all the columns, or of the largest in descending order."""
    order: IntArray = np.argsort(-sizes, kind="stable")[:SHOWN_COLUMNS]
    return np.sort(order) if len(order) == len(sizes) else order
