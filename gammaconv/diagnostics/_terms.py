"""The terms under which the data was recorded: the caller's keywords, or else those of the fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from gammaconv._support.tables import Names
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.diagnostics._claims import Claims
from gammaconv.estimation._result import fit_arguments, recorded_terms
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
    inherited, arguments = {}, fit_arguments(result)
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
) -> tuple[Claims, FloatArray]:
    """Return the model's claims under the terms of these rows, and the rows at equal weights."""
    factors = [term > 0 for term in (terms.weights, terms.exposure) if term is not None]
    if factors:
        kept = np.all(factors, axis=0)
        rows, terms = rows[kept], terms.take(kept)
    if len(rows) < 2:
        among = " with a weight and an exposure" * bool(factors)
        raise ValueError(f"data must have at least 2 rows{among}; found {len(rows)}")
    terms = with_unseen_limits(terms, rows, rng)
    weights, unweighted = terms.weights, terms._replace(weights=None)
    if weights is not None and _are_counts(Claims(law, terms), rows, weights, rng):
        most = max(len(rows), _MOST_REPEATED // rows.shape[1])
        if weights.sum() > most:
            weights = rng.multinomial(most, weights / weights.sum()).astype(float)
        copies = np.repeat(np.arange(len(rows)), weights.astype(np.intp))
        rows, unweighted, weights = rows[copies], unweighted.take(copies), None
    if weights is not None and np.ptp(weights):
        # In a random order, so that the rounding does not follow that of the table.
        order = rng.permutation(len(rows))
        picks = np.sort(order[evenly(weights[order], _PICKS_PER_ROW * len(rows))])
        return Claims(law, terms, picks), rows[picks]
    varies = any((term != term[0]).any() for term in unweighted if term is not None)
    return Claims(law, unweighted, np.arange(len(rows)) if varies else None), rows


def has_unseen_limits(terms: Terms, rows: FloatArray) -> BoolArray:
    """Return whether each column has limits, but only in the rows that reached them."""
    if terms.limits is None:
        return np.zeros(rows.shape[1], bool)
    is_none = terms.limits == np.inf
    is_capped = terms.are_capped(rows)
    only_if_capped = (is_none | is_capped).all(axis=0) & is_none.any(axis=0)
    return only_if_capped & (is_capped & (terms.limits > 0)).any(axis=0)


def with_unseen_limits(terms: Terms, rows: FloatArray, rng: np.random.Generator) -> Terms:
    """Return the terms with a limit drawn for each row whose limit is known only to be higher.

    Such rows had limits too, and without them the model's claims would hardly ever be capped.
    A loss censors its limit as a limit censors its loss, so the limits' law is Kaplan-Meier's.
    """
    columns = np.flatnonzero(has_unseen_limits(terms, rows))
    if terms.limits is None or not len(columns):
        return terms
    weights = np.ones(len(rows)) if terms.weights is None else terms.weights
    completed = terms.limits.copy()
    for j in columns:
        limits = completed[:, j]
        is_unseen, is_seen = limits == np.inf, (limits > 0) & (limits < np.inf) & (weights > 0)
        amounts, which = np.unique(limits[is_seen], return_inverse=True)
        # A row is at risk of each of the amounts up to its own.
        passed = amounts.searchsorted(np.where(is_unseen, rows[:, j], limits), side="right")
        at_risk = np.bincount(passed, weights, len(amounts) + 1)[:0:-1].cumsum()[::-1]
        survival = np.cumprod(1 - np.bincount(which, weights[is_seen]) / at_risk)
        drawn = np.append(1, survival)[passed[is_unseen]] * rng.random(is_unseen.sum())
        limits[is_unseen] = np.append(amounts, np.inf)[np.searchsorted(-survival, -drawn, "right")]
    return terms._replace(limits=completed)


def _are_counts(
    claims: Claims, rows: FloatArray, weights: FloatArray, rng: np.random.Generator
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
        rounded = np.round(claims.draw(size, rng) / steps)
    drawn, seen = (len({row.tobytes() for row in table}) for table in (rounded, rows))
    return bool(drawn / seen < np.sqrt(size / len(rows)))
