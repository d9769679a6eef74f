"""A first pass over the rows: their faults and ranges, and a pilot sample of bounded size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gammaconv._support import tables
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.source import Part, Rows
from gammaconv.estimation._rows.terms import Terms

#: With fewer rows, the sampling errors that weight a fit cannot be estimated.
MIN_ROWS = 10
# The pilot sample places grids and first atoms, and checks the result. It has this many rows, or
# this many values if that is more.
_PILOT_ROWS, _PILOT_VALUES = 4096, 50_000


class Survey(NamedTuple):
    """What is known of the rows that count, which are those with a weight and an exposure."""

    faults: tables.Faults
    minimum: FloatArray
    maximum: FloatArray
    pilot: FloatArray
    terms: Terms  # of the pilot
    # The other fields are weighted sums over the rows.
    weight: float
    squared_weights: float
    totals: FloatArray
    zeros: FloatArray
    capped: FloatArray

    def merge(self, later: "Survey") -> "Survey":
        return Survey(
            self.faults.merge(later.faults),
            np.minimum(self.minimum, later.minimum),
            np.maximum(self.maximum, later.maximum),
            np.vstack([self.pilot, later.pilot]),
            self.terms.join(later.terms),
            *(getattr(self, name) + getattr(later, name) for name in self._fields[5:]),
        )

    @property
    def n_rows(self) -> float:
        """The rows' number: the sum of their weights, unless those are too small to be counts."""
        return max(self.weight, self.weight**2 / self.squared_weights)


def survey(rows: Rows, rng: np.random.Generator) -> Survey:
    """Read the rows once, and raise unless a law can be fitted to them."""
    if rows.count < (2 if ("weights", None) in rows.given else MIN_ROWS):
        raise ValueError(
            f"data has {rows.count} rows and {rows.dim} columns, and a fit needs at least "
            f"{MIN_ROWS} rows; give one row an observation"
        )
    size = min(rows.count, max(_PILOT_ROWS, _PILOT_VALUES // rows.dim))
    chosen = np.sort(rng.choice(rows.count, size, replace=False))
    found = rows.summarise(partial(_survey_part, chosen, rows.names))
    found.faults.check(rows.names)
    if rows.resample is None and (len(found.pilot) < 2 or found.n_rows < MIN_ROWS - 1e-9):
        raise ValueError(
            f"weights and exposure leave the worth of fewer than {MIN_ROWS} rows among "
            f"{size:,} that were looked at; drop the rows in which they are zero, or add more"
        )
    for column in np.flatnonzero(found.minimum == found.maximum)[:1]:
        value = found.maximum[column]
        raise ValueError(
            f"{tables.label(rows.names, column)} is constant, {value or 'all zero'} from the first "
            "row to the last; there is nothing to fit, so leave it out"
        )
    return found


def _survey_part(chosen: IntArray, names: tables.Names, part: Part) -> Survey:
    values, terms, start = part
    faults = tables.Faults.of(values, start)
    if not faults.counts.any():
        terms.check(values, names, start)
    here = chosen[(chosen >= start) & (chosen < start + len(values))] - start
    pilot = Part(np.ascontiguousarray(values[here]), terms.take(here)).counted()
    values, terms, _ = part.counted()
    weights = np.broadcast_to(1.0, len(values)) if terms.weights is None else terms.weights
    least = values.min(axis=0, initial=np.inf)
    nothing = np.zeros(len(least))
    with np.errstate(all="ignore"):  # a faulty value is reported once all are counted
        return Survey(
            faults,
            least,
            values.max(axis=0, initial=-np.inf),
            pilot.values,
            pilot.terms,
            float(weights.sum()),
            float(np.einsum("r,r->", weights, weights)),
            np.einsum("r,rc->c", weights, values),
            nothing if least.all() else np.einsum("r,rc->c", weights, values == 0),
            nothing if terms.limits is None else weights @ terms.are_capped(values),
        )
