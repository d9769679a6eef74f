"""The search for columns that are sums of others, which a model would count twice."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gammaconv._support.tables import Names, label, listed
from gammaconv._support.types import FloatArray, IntArray

#: Rows on which a pattern is tested: ample to rule out chance, and cheap for any table.
SAMPLED_ROWS = 1000
#: Fewer rows than this can match any pattern by chance.
FEWEST_ROWS = 4
#: The relative error of amounts that were written with six digits, or kept as float32.
DIGITS_ERROR = 1e-5

# A total that was edited by hand in a few rows still counts everything twice.
_MATCHING_SHARE = 0.95
# Rounding explains a difference only if that is small beside the amounts themselves.
_ROUNDING_SHARE = 0.05
# Up to this many columns, any of them may be a sum's parts; beyond, only a run of them.
_SUBSET_COLUMNS = 100
# Rows on which each run is tried before it is tested in full.
_SCREENED_ROWS = 16


class Total(NamedTuple):
    """The position of a column, those of its two or more parts, and their signs."""

    column: int
    parts: IntArray
    signs: FloatArray

    @property
    def is_plain(self) -> bool:
        """Whether no part is subtracted."""
        return bool(self.signs.min() > 0)

    def describe(self, names: Names) -> str:
        """Return the words by which a message reports the sum."""
        positions = ", ".join(map(str, self.parts[:8])) + ", ..." * (len(self.parts) > 8)
        parts = listed([names[j] for j in self.parts]) if names else f"columns {positions}"
        kind = "the sum" if self.is_plain else "a sum with signs"
        return f"{label(names, self.column)} is {kind} of {parts}"


def find_total(values: FloatArray) -> Total | None:
    """Return the first of `find_totals`, if there is one."""
    return next(iter(find_totals(values)), None)


@np.errstate(all="ignore")
def find_totals(values: FloatArray) -> list[Total]:
    """Return the columns that are sums of others up to rounding, the smallest first.

    ``values`` has shape ``(rows, columns)``, with nan for a blank. No part is itself a total.
    """
    if values.shape[1] < 3:
        return []
    sample = spaced(values)
    is_known = np.isfinite(sample)
    # A blank part may have counted as zero, or have left the total blank too.
    totals = _totals(np.where(is_known, sample, 0))
    return totals if totals or is_known.all() else _totals(sample[is_known.all(axis=1)])


def spaced(values: FloatArray) -> FloatArray:
    """Return evenly spaced rows: all of them, or at least `SAMPLED_ROWS`."""
    return values[:: max(len(values) // SAMPLED_ROWS, 1)]


def rounding_units(values: FloatArray) -> FloatArray:
    """Return each column's last decimal place: 1 for whole numbers, 0 beyond nine decimals."""
    units = np.zeros(values.shape[1])
    values = np.clip(values, -1e15, 1e15)  # Larger floats are whole, and would overflow below.
    for decimals in range(9, -1, -1):
        is_rounded = (np.round(values, decimals) == values).all(axis=0)
        if not is_rounded.any():
            break
        units[is_rounded] = 10.0**-decimals
    return units


def common_step(values: FloatArray) -> float:
    """Return the largest step of which all the values are multiples; 0 if they are not rounded."""
    unit = rounding_units(values[:, None]).item()
    if not unit or abs(values).max() > 2**53 * unit:
        return 0.0
    return float(unit * np.gcd.reduce(np.rint(values / unit).astype(np.int64)))


def _totals(sample: FloatArray) -> list[Total]:
    sample = sample[sample.any(axis=1)]
    if len(sample) < FEWEST_ROWS:
        return []
    largest = abs(sample).max()
    units = rounding_units(sample) / largest
    sample = sample / largest
    found = _by_regression(sample, units) if sample.shape[1] <= _SUBSET_COLUMNS else {}
    for total in _runs(sample):
        is_new = total.column not in found and found.keys().isdisjoint(total.parts)
        if is_new and _adds_up(sample, units, total):
            found[total.column] = total
    return list(found.values())


def _by_regression(sample: FloatArray, units: FloatArray) -> dict[int, Total]:
    """Regress each column on the smaller ones that are no totals, and try the weights of ±1."""
    # Rows count alike, however heavy the tails.
    shares = sample / abs(sample).sum(axis=1, keepdims=True)
    products = shares.T @ shares
    # The ridge serves columns that are copies, or too small to tell.
    ridged = products + 1e-12 * products.max() * np.eye(len(products))
    found: dict[int, Total] = {}
    is_part = np.zeros(len(products), bool)
    for column in np.argsort(sample.sum(axis=0), kind="stable").tolist():
        smaller = np.flatnonzero(is_part)
        weights = np.linalg.solve(ridged[np.ix_(smaller, smaller)], products[smaller, column])
        is_used = abs(weights) > 0.5
        total = Total(column, smaller[is_used], np.sign(weights[is_used]))
        # Each weight that was free to fit uses up a row's evidence.
        has_rows = len(sample) >= len(smaller) + FEWEST_ROWS // 2
        if has_rows and _adds_up(sample, units, total):
            found[column] = total
        else:
            is_part[column] = True
    return found


def _runs(sample: FloatArray) -> Iterator[Total]:
    """Yield likely sums of all other columns, or of a run that touches its total or an edge."""
    dim = sample.shape[1]
    means = sample.mean(axis=0)
    running = np.append(0, means.cumsum())
    column = np.arange(dim)
    # Given one end of a run, the other is where the running mean has moved by the total's.
    anchors = np.array([np.zeros_like(column), column, column + 1, np.full_like(column, dim)])
    midpoints = (running[:-1] + running[1:]) / 2
    ends = midpoints.searchsorted([running[anchors] + means, running[anchors] - means])
    runs = np.broadcast_arrays(column, np.minimum(anchors, ends), np.maximum(anchors, ends))
    all_others = np.broadcast_arrays(column, 0, dim)
    column, start, stop = np.hstack([all_others, np.reshape(runs, (3, -1))])

    rows = sample[:: max(len(sample) // _SCREENED_ROWS, 1)]
    cumulated = np.pad(rows.cumsum(axis=1), [(0, 0), (1, 0)])
    is_inside = (start <= column) & (column < stop)
    errors = cumulated[:, stop] - cumulated[:, start] - (1 + is_inside) * rows[:, column]
    is_close = abs(errors) <= _ROUNDING_SHARE * abs(rows[:, column])
    for k in np.flatnonzero((is_close.mean(axis=0) > 0.7) & (stop - start - is_inside >= 2)):
        parts = np.setdiff1d(np.arange(start[k], stop[k]), column[k])
        yield Total(int(column[k]), parts, np.ones(len(parts)))


def _adds_up(sample: FloatArray, units: FloatArray, total: Total) -> bool:
    if len(total.parts) < 2:
        return False
    target = sample[:, total.column]
    terms = sample[:, total.parts]
    error = abs(terms @ total.signs - target)
    rounding = (units[total.column] + units[total.parts].sum()) / 2
    is_used = (target != 0) | terms.any(axis=1)
    match = is_used & (error <= rounding + DIGITS_ERROR * abs(terms).sum(axis=1))
    if match.sum() < max(_MATCHING_SHARE * is_used.sum(), FEWEST_ROWS):
        return False
    # A near copy of one column is no sum: the lesser parts must stand out from the errors.
    lesser = np.sort(abs(terms[match]).sum(axis=0))[:-1].sum()
    return bool(error[match].sum() < _ROUNDING_SHARE * lesser)
