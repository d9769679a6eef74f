"""A model's claims as they would have been recorded, and those that would have been missed."""

from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.estimation._rows.sample import Sample, evenly
from gammaconv.estimation._rows.terms import Terms

# Draws for each recorded row, on average, at which a model is taken never to reach its thresholds.
_MOST_TRIES = 300
# Elements of one (rows, atoms) block of draws.
_BLOCK = 1 << 18


class Recording(NamedTuple):
    """Rows as they would have been recorded, and in proportion to them, the rows never seen."""

    recorded: FloatArray
    missed: Sample


def record(law: Any, terms: Terms, size: int, rng: np.random.Generator) -> Recording:
    """Draw ``size`` recorded rows, each under the terms of a row of the data.

    A row that falls below its threshold is drawn again, as the data's own were.
    """
    count = max((len(field) for field in terms if field is not None), default=1)
    weights = np.ones(count) if terms.weights is None else terms.weights
    order = rng.permutation(count)
    terms = terms.take(order[evenly(weights[order], size)])
    recorded, waiting = _draw(law, terms.exposure, size, rng), np.arange(size)
    missed, owners, tries = [], [], size
    while len(waiting := waiting[~terms.take(waiting).are_recorded(recorded[waiting])]):
        if (tries := tries + len(waiting) + size // 50) > _MOST_TRIES * size:
            break
        missed.append(recorded[waiting])
        owners.append(waiting)
        recorded[waiting] = _draw(law, terms.take(waiting).exposure, len(waiting), rng)
    if len(waiting) > size / 2:
        raise ValueError("the model's claims hardly ever reach the thresholds; check their units")
    if terms.limits is not None:
        np.minimum(recorded, terms.limits, out=recorded)
    rows = np.concatenate([waiting[:0], *owners])
    values = np.vstack([recorded[:0], *missed])
    unseen = Sample(values, np.full(len(rows), 1 / size), terms.take(rows).exposure)
    return Recording(np.delete(recorded, waiting, axis=0), unseen)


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
    weights = Sample(rows, terms.weights).counts()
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


def _draw(law: Any, exposure: FloatArray | None, size: int, rng: np.random.Generator) -> FloatArray:
    if exposure is None:
        return law.rvs(size, rng=rng).reshape(size, -1)
    blocks = np.array_split(exposure, 1 + size * law.n_atoms // _BLOCK)
    draws = [
        law.base.sample(np.outer(block, law.shapes), rng) @ law.measure.scales for block in blocks
    ]
    return np.vstack(draws) + np.outer(exposure, law.loc)
