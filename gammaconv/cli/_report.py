"""The figures that the commands report: as plain values for JSON, and as tables."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from gammaconv import risk
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.cli._text import amount, label, percent, table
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


def comparison(
    model: Any, data: FloatArray, names: Sequence[str], levels: list[float], columns: Iterable[int]
) -> dict[str, Any]:
    """Return the mean, VaR and TVaR of the model and the data, for some columns and the total."""
    return {
        "levels": levels,
        "columns": [
            {"name": names[j], **_beside(model.marginal(j), data[:, j], levels)} for j in columns
        ],
        "total": _beside(model.sum(), data.sum(axis=1), levels),
    }


def _beside(law: Any, values: FloatArray, levels: list[float]) -> dict[str, Any]:
    # The data's figures are those of its empirical law, by the same definitions as the model's.
    quantiles = np.quantile(values, levels, method="inverted_cdf")
    excess = np.array([np.maximum(values - quantile, 0).mean() for quantile in quantiles])
    return {
        "model": _measures(law, levels),
        "data": {
            "mean": float(values.mean()),
            "value_at_risk": quantiles.tolist(),
            "tail_value_at_risk": (quantiles + excess / (1 - np.array(levels))).tolist(),
        },
    }


def _measures(law: Any, levels: list[float]) -> dict[str, Any]:
    return {
        "mean": float(law.mean()),
        "value_at_risk": risk.value_at_risk(law, levels).tolist(),
        "tail_value_at_risk": risk.tail_value_at_risk(law, levels).tolist(),
    }


def comparison_table(figures: dict[str, Any], dim: int) -> str:
    """Lay out the result of `comparison`."""
    headings = ["mean", *_headings(figures["levels"])]
    rows = [
        ["", *(cell for heading in headings for cell in (heading, heading))],
        ["", *["model", "data"] * len(headings)],
    ]
    entries = [(label(entry["name"]), entry) for entry in figures["columns"]]
    for name, entry in [*entries, ("total", figures["total"])] if dim > 1 else entries:
        pairs = zip(_cells(entry["model"]), _cells(entry["data"]), strict=True)
        rows.append([name, *(cell for pair in pairs for cell in pair)])
    return f"The model beside the data\n{table(rows)}{_omitted(len(entries), dim, 'column')}"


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


def allocation(model: Any, names: Sequence[str], levels: list[float]) -> dict[str, Any]:
    """Return the total's mean, VaR and TVaR, and each column's part of them."""
    total, means = _measures(model.sum(), levels), model.mean()

    def parts(measure: Literal["var", "tvar"]) -> list[list[float]]:
        if measure == "tvar" and total["mean"] == np.inf:
            return [[np.nan] * len(levels)] * len(names)
        return risk.allocate(model, levels, measure).T.tolist()

    columns = [
        {"name": name, "mean": float(mean), "value_at_risk": var, "tail_value_at_risk": tvar}
        for name, mean, var, tvar in zip(names, means, parts("var"), parts("tvar"), strict=True)
    ]
    return {"levels": levels, "total": total, "allocation": columns}


def allocation_table(figures: dict[str, Any]) -> str:
    """Lay out the result of `allocation`, with the smallest parts added up in one row."""
    columns = figures["allocation"]
    rows = [["", "mean", *_headings(figures["levels"])], ["total", *_cells(figures["total"])]]
    if len(columns) == 1:
        return table(rows)
    shown = largest(np.array([column["value_at_risk"][-1] for column in columns]))
    rows += [[f"  {label(columns[j]['name'])}", *_cells(columns[j])] for j in shown]
    if len(shown) < len(columns):
        others = np.delete([_values(column) for column in columns], shown, axis=0)
        rows.append([f"  {counted(len(others), 'other')}", *map(amount, others.sum(axis=0))])
    return f"The total, and its Euler allocation to the columns\n{table(rows)}"


def _headings(levels: list[float]) -> list[str]:
    return [f"{short} {percent(level)}" for level in levels for short in _MEASURES.values()]


def _values(entry: dict[str, Any]) -> list[float]:
    by_level = zip(*(entry[measure] for measure in _MEASURES), strict=True)
    return [entry["mean"], *(value for pair in by_level for value in pair)]


def _cells(entry: dict[str, Any]) -> list[str]:
    return list(map(amount, _values(entry)))


def _omitted(shown: int, count: int, noun: str) -> str:
    if shown == count:
        return ""
    return f"\n(the {shown} largest of {counted(count, noun)}; --json gives them all)"
