"""The model's claims as they would have been recorded, beside the recorded ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray
from gammaconv.cli._claims import Claims
from gammaconv.cli._figures import as_entry, column_of
from gammaconv.diagnostics._figures import common_threshold, measures
from gammaconv.estimation._rows.recording import dimension, record, total, with_unseen_limits
from gammaconv.estimation._rows.terms import Terms

# Rows that are drawn under the data's terms: 2,000 of them lie above the 99% level. Fewer are
# drawn of a wide table, in order to keep within so many values.
_DRAWS, _VALUES = 200_000, 20_000_000
# Rows drawn at a time, each with the rows that a threshold hides.
_BLOCK = 10_000


def comparison(
    model: Any, claims: Claims, levels: list[float], columns: Sequence[int], seed: int
) -> dict[str, Any]:
    """Return the mean, VaR and TVaR of the model and the data, for some columns and the total."""

    def of_rows(rows: FloatArray, weights: FloatArray | None) -> list[FloatArray]:
        losses = [*(rows[:, j] for j in columns), rows.sum(axis=1)]
        return [_empirical(values, weights, levels) for values in losses]

    data, draws = claims.table.values, None
    modelled = [_exact(model, column, claims.terms, levels) for column in [*columns, None]]
    if any(figures is None for figures in modelled):
        rng, blocks = np.random.default_rng(seed), min(_DRAWS, _VALUES // data.shape[1]) // _BLOCK
        drawing = tracked(range(max(blocks, 1)), "Comparing")
        terms = with_unseen_limits(claims.terms, data, rng)
        draws = np.vstack([record(model, terms, _BLOCK, rng).recorded for _ in drawing])
        either = zip(modelled, of_rows(draws, None), strict=True)
        modelled = [drawn if exact is None else exact for exact, drawn in either]
    pairs = zip(modelled, of_rows(data, claims.terms.weights), strict=True)
    *entries, whole = ({"model": as_entry(ours), "data": as_entry(its)} for ours, its in pairs)
    names = (claims.table.names[j] for j in columns)
    return {
        "per": "row",
        "as_recorded": not set(claims.keywords) <= {"weights"},
        "simulated_rows": None if draws is None else len(draws),
        "levels": levels,
        "columns": [{"name": name} | entry for name, entry in zip(names, entries, strict=True)],
        "total": whole,
    }


def _exact(model: Any, column: int | None, terms: Terms, levels: list[float]) -> Any:
    """Return the `measures` of a column, or of the total, as recorded; None if no formula does."""
    is_total = column is None or dimension(model) == 1
    kept = slice(None) if is_total else column
    is_capped = terms.limits is not None and np.isfinite(terms.limits[:, kept]).any()
    above = common_threshold(terms) if is_total else None
    if is_capped or terms.exposure is not None or (terms.has_thresholds and above is None):
        return None
    return measures(total(model) if column is None else column_of(model, column), levels, above)


def _empirical(values: FloatArray, weights: FloatArray | None, levels: list[float]) -> FloatArray:
    """Return the `measures` of a sample's own law, by the same definitions as a model's."""
    order = np.argsort(values)
    running = np.arange(1, len(values) + 1) if weights is None else weights[order].cumsum()
    quantiles = values[order[np.searchsorted(running, np.multiply(levels, running[-1]))]]
    excess = [np.average(np.maximum(values - q, 0), weights=weights) for q in quantiles]
    tails = quantiles + excess / (1 - np.array(levels))
    return np.append(np.average(values, weights=weights), np.column_stack([quantiles, tails]))
