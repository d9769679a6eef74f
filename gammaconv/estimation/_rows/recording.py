"""A model's claims as they would have been recorded, and those that would have been missed."""

from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray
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


def _draw(law: Any, exposure: FloatArray | None, size: int, rng: np.random.Generator) -> FloatArray:
    if exposure is None:
        return law.rvs(size, rng=rng).reshape(size, -1)
    blocks = np.array_split(exposure, 1 + size * law.n_atoms // _BLOCK)
    draws = [
        law.base.sample(np.outer(block, law.shapes), rng) @ law.measure.scales for block in blocks
    ]
    return np.vstack(draws) + np.outer(exposure, law.loc)
