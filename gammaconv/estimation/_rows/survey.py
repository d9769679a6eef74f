"""A first pass over the rows: their faults and ranges, and a pilot sample of bounded size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gammaconv._support import tables
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.source import Part, Rows
from gammaconv.estimation._rows.terms import Terms

#: With fewer rows, the sampling errors that weight a fit cannot be estimated.
MIN_ROWS = 10
# The pilot sample places grids and first atoms, and checks the result. It has about this many
# rows, or this many values if that is more.
_PILOT_ROWS = 4096
_PILOT_VALUES = 50_000
# Beside one row, the others need this share of its weight to show among the rows of a pilot.
_LEAST_REST = 1e-3
# The multipliers of Steele, Lea and Flood's SplitMix, which scramble 64 bits.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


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

    @property
    def typical_exposure(self) -> float:
        """The exposure for which a fit is made, so that its unit makes no difference."""
        exposure = self.terms.exposure
        return 1.0 if exposure is None else float(np.average(exposure, weights=self.terms.weights))


def survey(rows: Rows, rng: np.random.Generator) -> Survey:
    """Read the rows once, and raise unless a law can be fitted to them."""
    if rows.count < (2 if ("weights", None) in rows.given else MIN_ROWS):
        raise ValueError(
            f"data has {rows.count} rows and {rows.dim} columns, and a fit needs at least "
            f"{MIN_ROWS} rows; give one row an observation"
        )
    size = min(rows.count, max(_PILOT_ROWS, _PILOT_VALUES // rows.dim))
    salt = int(rng.integers(2**63))
    found = rows.summarise(partial(_survey_part, size / rows.count, salt, rows.names))
    found.faults.check(rows.names)
    # In an order of its own, the pilot keeps no trace of the order of the rows.
    order = np.lexsort([_fingerprints(found.pilot, found.terms), found.pilot.sum(axis=1)])
    found = found._replace(pilot=found.pilot[order], terms=found.terms.take(order))
    if rows.resample is None and (len(found.pilot) < 2 or found.n_rows < MIN_ROWS - 1e-9):
        raise ValueError(
            f"weights and exposure leave the worth of fewer than {MIN_ROWS} rows among "
            f"{size:,} that were looked at; drop the rows in which they are zero, or add more"
        )
    if rows.resample is None and found.terms.weights is not None:
        _check_heaviest(found.pilot, found.terms.weights)
    return found


def _check_heaviest(values: FloatArray, weights: FloatArray) -> None:
    """Raise if one row with a loss outweighs all others so far that no smooth law is near."""
    heaviest = weights.argmax()
    others = weights.sum() - weights[heaviest]
    if values[heaviest].any() and others < _LEAST_REST * weights[heaviest]:
        raise ValueError(
            f"one row has the weight {weights[heaviest]:.10g} and the others {others:.10g} "
            "together, so the data is all but that one amount; correct the weight, or fit the "
            "other rows apart and add that one with a Mixture"
        )


def _survey_part(share: float, salt: int, names: tables.Names, part: Part) -> Survey:
    values, terms, start = part
    faults = tables.Faults.of(values, start)
    if not faults.counts.any():
        terms.check(values, names, start)
    here = _chosen(part, share, salt) if share < 1 else np.arange(len(values))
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


def _chosen(part: Part, share: float, salt: int) -> IntArray:
    """Return about a ``share`` of the rows, chosen by what they hold and not by their place."""
    prints = _fingerprints(part.values, part.terms)
    ordered = np.sort(prints)
    keys = ordered + np.uint64(salt)
    # Each further copy of a row takes its own chance, which differs from part to part.
    copies = 1 + np.flatnonzero(ordered[1:] == ordered[:-1])
    counts = copies - ordered.searchsorted(ordered[copies]) + part.start
    keys[copies] += _scrambled(counts.astype(np.uint64))
    kept = ordered[_scrambled(keys) < np.uint64(share * 2.0**64)]

    # A table on the lowest bits rules out most rows before any is searched for.
    table = np.zeros(1 << 20, bool)
    table[kept % len(table)] = True
    rows = np.flatnonzero(table[prints & np.uint64(len(table) - 1)])
    rows = rows[prints[rows].argsort()]
    return np.sort(rows[prints[rows].searchsorted(kept)])


def _fingerprints(values: FloatArray, terms: Terms) -> np.ndarray:
    """Return 64 bits for each row, which are equal only if its values and its terms are."""
    fields = [values, *(field for field in terms if field is not None)]
    prints = np.zeros(len(values), np.uint64)
    for rows in blocks(len(values), values.shape[1], SMALL):
        bits = (
            np.column_stack([field[rows] for field in fields])
            .astype(float, order="C")
            .view(np.uint64)
        )
        factors = _scrambled(np.arange(1, bits.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
        prints[rows] = _scrambled((bits ^ (bits >> 32)) @ factors)
    return prints


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """Scramble the bits in place, and return them."""
    for mixer in _MIXERS:
        bits *= mixer
        bits ^= bits >> 31
    return bits
