"""The terms under which the data was recorded: the caller's keywords, or else those of the fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray
from gammaconv.estimation._result import fit_arguments, recorded_terms
from gammaconv.estimation._rows.recording import Recording, with_unseen_limits
from gammaconv.estimation._rows.sample import evenly
from gammaconv.estimation._rows.terms import Terms, given

# Values of a table whose rows are repeated by their counts, at most: 80 MB.
_MOST_REPEATED = 10_000_000
# Rows of equal weight that stand for each weighted one: rounding then moves a cdf very little.
_PICKS_PER_ROW = 2


def keywords(terms: dict[str, Any]) -> dict[str, Any]:
    """Return the terms that were given, and refuse any other keyword."""
    for name in terms.keys() - Terms._fields:
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    return {name: value for name, value in terms.items() if value is not None}


def row_terms(
    result: Any, options: dict[str, Any], data: Any, shape: tuple[int, int], names: Names
) -> Terms | None:
    """Return the terms of each row, or None if only the mix of the fit's terms is known."""
    inherited = {}
    arguments = fit_arguments(result)
    if (sample := recorded_terms(result)) is not None:
        has_own_rows = arguments is not None and shape[0] == result.n_rows
        unknown = []
        for name, term in sample._asdict().items():
            if term is None or name in options:
                continue
            if arguments is not None and has_own_rows:
                inherited[name] = _by_position(arguments[name], shape[1])
            elif (term == term[0]).all():
                inherited[name] = term[:1]
            else:
                unknown.append(name)
        if unknown and (options or "weights" in unknown):
            raise ValueError(
                f"the fit's {' and '.join(unknown)} differ from row to row, and are not known for "
                f"these rows; give {'=, '.join(unknown)}=, or pass result.distribution for no terms"
            )
        if unknown:
            return None
    return Terms.of(given(inherited | options, data, shape, names), *shape)


def _by_position(value: Any, dim: int) -> Any:
    """Return an option without the name of a lone column, which a scalar law does not keep."""
    return {0: next(iter(value.values()))} if isinstance(value, dict) and dim == 1 else value


def weighed(
    law: Any, rows: FloatArray, terms: Terms, rng: np.random.Generator
) -> tuple[Recording, FloatArray]:
    """Return the model's claims under the terms of these rows, and the rows at equal weights."""
    factors = [term > 0 for term in (terms.weights, terms.exposure) if term is not None]
    if factors:
        kept = np.all(factors, axis=0)
        rows = rows[kept]
        terms = terms.take(kept)
    if len(rows) < 2:
        among = " with a weight and an exposure" if factors else ""
        raise ValueError(f"data must have at least 2 rows{among}; found {len(rows)}")
    terms = with_unseen_limits(terms, rows, rng)
    weights = terms.weights
    unweighted = terms._replace(weights=None)
    if weights is not None and _are_counts(Recording(law, terms), rows, weights, rng):
        most = max(len(rows), _MOST_REPEATED // rows.shape[1])
        if weights.sum() > most:
            weights = rng.multinomial(most, weights / weights.sum()).astype(float)
        copies = np.repeat(np.arange(len(rows)), weights.astype(np.intp))
        rows = rows[copies]
        unweighted = unweighted.take(copies)
        weights = None
    if weights is not None and np.ptp(weights):
        # In a random order, so that the rounding does not follow that of the table.
        order = rng.permutation(len(rows))
        picks = np.sort(order[evenly(weights[order], _PICKS_PER_ROW * len(rows))])
        return Recording(law, terms, picks), rows[picks]
    varies = any((term != term[0]).any() for term in unweighted if term is not None)
    return Recording(law, unweighted, np.arange(len(rows)) if varies else None), rows


def _are_counts(
    recording: Recording, rows: FloatArray, weights: FloatArray, rng: np.random.Generator
) -> bool:
    """Return whether the weights count independent rows that came out equal.

    Such rows are zeros, limits or rounded amounts. Any other row was seen once, whatever its
    weight, and a test that took it for several would reject a true model.
    """
    if (weights % 1).any() or weights.sum() == len(rows):
        return False
    steps = np.array([np.diff(np.unique(column)).min(initial=np.inf) for column in rows.T])
    # More rows from the model, rounded like the data, bring more distinct ones only if it is fine.
    size = int(min(weights.sum(), 4 * len(rows)))
    with np.errstate(all="ignore"):
        rounded = np.round(recording.draw(size, rng) / steps)
    drawn, seen = (len({row.tobytes() for row in table}) for table in (rounded, rows))
    return bool(drawn / seen < np.sqrt(size / len(rows)))
