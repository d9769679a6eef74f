"""The commands' results as tables of text."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.cli._text import amount, label, table
from gammaconv.diagnostics._figures import CONFIDENCE, Layer, deserved, percent
from gammaconv.io._tables.cells import counted

# As many atoms or columns as fit a screen; --json has them all.
SHOWN_ROWS = 20

# With more columns than this, an atom is described by its largest ones.
_SHOWN_SCALES = 6

_MEASURES = {"value_at_risk": "VaR", "tail_value_at_risk": "TVaR"}


def largest(sizes: FloatArray) -> IntArray:
    """Return the positions of the entries that are worth a row, in their own order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:SHOWN_ROWS])


def atoms_table(model: Any, names: Sequence[str]) -> str:
    """List the atoms, by their share of the total, and the constant added to them if any."""
    scales = sparse.csr_array(model.scales)
    weights = model.shapes * scales.sum(axis=1)
    order = np.argsort(-weights, kind="stable")[:SHOWN_ROWS]
    narrow = len(names) <= _SHOWN_SCALES
    headings = map(label, names) if narrow else ["columns", "sum of scales", "largest in"]

    def cells(row: FloatArray) -> list[str]:
        if narrow:
            return list(map(amount, row))
        return [f"{np.count_nonzero(row):,}", amount(row.sum()), label(names[int(row.argmax())])]

    rows = [["atom", "shape", *headings]]
    for rank, (atom, row) in enumerate(zip(order, scales[order].toarray(), strict=True), 1):
        rows.append([str(rank), amount(model.shapes[atom]), *cells(row)])
    if model.loc.any():
        rows.append(["loc", "", *cells(model.loc)])
    title = "Atoms: the shape, and the scale in each column" if narrow else "Atoms"
    return f"{title}\n{table(rows)}{_omitted(len(order), len(weights), 'atom')}"


def comparison_table(figures: dict[str, Any], dim: int, has_intervals: bool = False) -> str:
    """Lay out the result of `comparison`, with few digits of a model that is seen to be unsure."""
    spell = _rough if has_intervals or figures["simulated_rows"] else amount
    headings = ["mean", *_headings(figures["levels"])]
    rows = [
        ["", *(cell for heading in headings for cell in (heading, heading))],
        ["", *["model", "data"] * len(headings)],
    ]
    entries = [(label(entry["name"]), entry) for entry in figures["columns"]]
    for name, entry in [*entries, ("total", figures["total"])] if dim > 1 else entries:
        pairs = zip(map(spell, _values(entry["model"])), _cells(entry["data"]), strict=True)
        rows.append([name, *(cell for pair in pairs for cell in pair)])
    title = "The model beside the data, for one row"
    title += " as it is recorded" * figures["as_recorded"]
    if drawn := figures["simulated_rows"]:
        title += f" (in part from {drawn:,} simulated rows)"
    return f"{title}\n{table(rows)}{_omitted(len(entries), dim, 'column')}"


def tests_table(test: Any) -> str:
    """Lay out the result of ``goodness_of_fit``, and say how to read it."""
    rows = [
        ["", "statistic", "p-value"],
        ["Kolmogorov-Smirnov", amount(test.ks_statistic), f"{test.ks_pvalue:.3g}"],
        ["Cramer-von Mises", amount(test.cvm_statistic), f"{test.cvm_pvalue:.3g}"],
    ]
    lines = [
        f"Tests of fit ({test.method}) on {counted(test.n_rows, 'row')}",
        table(rows),
        f"A small p-value is evidence against the model; the least that "
        f"{counted(test.n_resamples, 'resample')} can give is {1 / (test.n_resamples + 1):.3g}.",
    ]
    if not test.refit:
        lines.append(
            "On the rows that were fitted, p-values are too large: use others, or --refit."
        )
    return "\n".join(lines)


def answer_table(figures: dict[str, Any]) -> str:
    """Lay out the result of `answer`, with the smallest parts added up in one row."""
    parts, title = figures["allocation"], figures["title"]
    rows = [["", "mean", *_headings(figures["levels"])], *_rows("total", figures["total"])]
    if len(parts) > 1:
        title += "\nThe total, and its Euler allocation to the columns"
        sizes = np.array([(part["value_at_risk"][-1], part["mean"]) for part in parts])
        shown = largest(np.where(np.isnan(sizes[:, 0]), sizes[:, 1], sizes[:, 0]))
        for j in shown:
            rows += _rows(f"  {label(parts[j]['name'])}", parts[j])
        if len(shown) < len(parts):
            others = np.delete([_values(part) for part in parts], shown, axis=0)
            spell = _rough if "low" in parts[0] else amount
            rows.append([f"  {counted(len(others), 'other')}", *map(spell, others.sum(axis=0))])
        for column in figures["columns"]:
            rows += _rows(f"{label(column['name'])} alone", column)
    for layer in figures["layers"]:
        terms = Layer(*(layer[name] for name in Layer._fields)).terms()
        name = f"{label(layer['loss'] or 'layer')} {terms}"
        rows += _rows(name, layer)
    if "low" in figures["total"]:
        title += f"\nIn brackets, {CONFIDENCE:.0%} intervals for the error of the sample"
    return f"{title}\n{table(rows)}"


def _rows(name: str, entry: dict[str, Any]) -> Iterator[list[str]]:
    if "low" not in entry:
        yield [name, *_cells(entry)]
        return
    triples = zip(*map(_values, (entry, entry["low"], entry["high"])), strict=True)
    texts = (deserved(*triple) for triple in triples)
    yield [
        name,
        *(text if low == "-" else f"{text} ({low} to {high})" for text, low, high in texts),
    ]


def _headings(levels: list[float]) -> list[str]:
    return [f"{short} {percent(level)}" for level in levels for short in _MEASURES.values()]


def _values(entry: dict[str, Any]) -> list[float]:
    by_level = zip(*(entry[measure] for measure in _MEASURES), strict=True)
    return [entry["mean"], *(value for pair in by_level for value in pair)]


def _cells(entry: dict[str, Any]) -> list[str]:
    return list(map(amount, _values(entry)))


def _rough(value: float) -> str:
    return deserved(value)[0]


def _omitted(shown: int, count: int, noun: str) -> str:
    if shown == count:
        return ""
    return f"\n(the {shown} largest of {counted(count, noun)}; --json gives them all)"
