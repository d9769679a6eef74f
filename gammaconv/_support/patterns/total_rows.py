"""Rows that are totals or subtotals of other rows.

Any table has rows that add up by chance, the more so if its amounts are rounded. So each sum that
is found gets the probability of that, and counts only if it is too small for the number of places
that were searched.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gammaconv._support.patterns.totals import (
    DIGITS_ERROR,
    SAMPLED_ROWS,
    common_step,
    rounding_units,
    spaced,
)
from gammaconv._support.types import BoolArray, FloatArray, IntArray

#: Rows that may follow the totals: a mean, a count, the extremes and the like.
SUMMARY_ROWS = 5

# The share of tables without totals that may be stopped.
_FALSE_STOPS = 1e-3

# The last row is where totals usually are, so less evidence will do there.
_FALSE_LAST_ROWS = 0.02

# Few rows of totals leave a column out, so one that does needs this much more evidence.
_PARTIAL = 100

# Runs are sought in the rows' sums. In a table of up to this many cells they are also sought in
# each column, since a row of totals may leave some blank or hold a mean there.
_SEARCHED_CELLS = 200_000
_SEARCHED_COLUMNS = 20

# A long table is searched in full only if there is a total among about this many largest rows.
_SCREENED_ROWS = 20_000

# The likeliest sums that are examined one by one; further subtotals follow on from those.
_EXAMINED = 100

# Rows on either side of a total that show how often amounts repeat there: about a year's claims.
_NEIGHBOURS = 100

# Levels of totals above the lowest that are sought: region, country, all.
_LEVELS = 3

# The fewest rows that hold two groups of two, each with its subtotal.
_TWO_GROUPS = 6

_WORD = r"totals?|totale|totaal|totaux|totalt|sum|summe|summa|somme|suma|gesamt\w*|итого|合計|合计"
_TOTAL = re.compile(rf"({_WORD}|average|mean)( général| general)? ?:?", re.IGNORECASE)
_SUBTOTAL = re.compile(
    rf"(grand |sub[- ]?|sous[- ]|zwischen)({_WORD}) ?:?|小計|小计", re.IGNORECASE
)
_MENTION = re.compile(rf"({_WORD}|average|mean|小計|小计)\b", re.IGNORECASE)

_Cells = Mapping[int, Sequence[object]]


class _Runs(NamedTuple):
    """Rows, and for each the start of the run just above it that it may be the sum of."""

    rows: IntArray
    starts: IntArray
    #: Whether the sum holds in every column.
    everywhere: BoolArray
    #: A lower bound of `_log_chance`.
    log_bounds: FloatArray


def total_rows(values: FloatArray, labelled: _Cells) -> list[int]:
    """Return the positions of the rows of totals, given the cells of some rows by position."""
    sizes = values @ np.ones(values.shape[1])
    if not np.isfinite(sizes).all():
        values = np.where(np.isfinite(values), values, 0)
        sizes = values @ np.ones(values.shape[1])
    units = rounding_units(spaced(values))
    screened_share = _SCREENED_ROWS / len(values)
    floor = np.quantile(spaced(sizes), 1 - screened_share) if screened_share < 1 else 0.0
    totals, possible = _sums_of_others(values, sizes, units, floor)
    if totals and floor > 0:
        totals, possible = _sums_of_others(values, sizes, units, 0.0)
    totals |= _by_label(values, labelled, totals, possible)
    # A grand total adds up once the subtotals are gone.
    for _ in range(_LEVELS if totals else 0):
        others = np.delete(np.arange(len(values)), list(totals))
        further, _ = _sums_of_others(values[others], sizes[others], units, 0.0)
        if not further:
            break
        totals.update(others[list(further)].tolist())
    return sorted(totals)


def _sums_of_others(
    values: FloatArray, sizes: FloatArray, units: FloatArray, floor: float
) -> tuple[set[int], set[int]]:
    """Return the rows that are sums beyond chance, and all that are the sum of a run.

    ``sizes`` has each row's sum. Runs are sought only for the rows where that reaches ``floor``.
    """
    used = np.arange(len(values))
    if not sizes.all():  # A row of zeros would leave the start of a run open.
        used = np.flatnonzero(sizes)
        values = values[used]
        sizes = sizes[used]
    if len(used) < 3:
        return set(), set()
    totals = used[_sum_of_all(values, sizes, units)].tolist()
    possible = []
    # Subtotals stand below their rows or above them.
    for direction in (slice(None), slice(None, None, -1)):
        positions = used[direction]
        runs = _find_runs(values[direction], sizes[direction], units, floor)
        totals += positions[_subtotals(values[direction], units, runs)].tolist()
        possible += positions[runs.rows[runs.everywhere]].tolist()
    return set(totals), set(possible + totals)


def _sum_of_all(values: FloatArray, sizes: FloatArray, units: FloatArray) -> list[int]:
    """Return the row that is the sum of all the others, or half of it if they have subtotals."""
    last = len(values) - 1
    # The typical row gives a rough sum. It spares a pass over a long table for most candidates.
    rough = last * np.median(values[:: max(last // SAMPLED_ROWS, 1)], axis=0)
    for row in sorted({0, last, int(sizes.argmax())}):
        if last > _SCREENED_ROWS and (10 * values[row] < rough).all():
            continue
        others = np.delete(values, row, axis=0)
        for share in (1, 0.5) if last >= _TWO_GROUPS else (1,):
            limit = _FALSE_LAST_ROWS if (row, share) == (last, 1) else _FALSE_STOPS
            if _log_chance(values, row, share * others, units) < math.log(limit):
                return [row]
    return []


def _find_runs(values: FloatArray, sizes: FloatArray, units: FloatArray, floor: float) -> _Runs:
    n_rows, n_columns = values.shape
    keys = [(sizes, float(np.linalg.norm(units)))]
    if n_columns > 1:
        n_searched = min(_SEARCHED_CELLS // n_rows, _SEARCHED_COLUMNS)
        keys += zip(values.T[:n_searched], units, strict=False)
    large = np.flatnonzero(sizes[1:] >= floor) + 1
    pairs = np.unique(np.concatenate([_nearest_runs(key, unit, large) for key, unit in keys]))
    rows, starts = np.divmod(pairs, n_rows)
    if not len(rows):
        return _Runs(rows, starts, np.zeros(0, bool), np.zeros(0))
    lengths = (rows - starts)[:, None]
    if lengths.sum() < n_rows:
        sums = np.array([values[a:b].sum(axis=0) for a, b in zip(starts, rows, strict=True)])
    else:
        running = np.cumsum(values, axis=0)
        sums = running[rows - 1] - running[starts] + values[starts]
    targets = values[rows]
    match = _match(targets, sums, units, lengths)
    precision = np.maximum(units, 1e-12 * targets) + 2 * abs(sums - targets)
    chances = np.where(match & (lengths > 1), np.minimum(precision / targets, 1), 1)
    everywhere = (match | ((targets == 0) & (abs(sums) <= units))).all(axis=1)
    return _Runs(rows, starts, everywhere, np.log(chances).sum(axis=1) - np.log(lengths[:, 0]))


def _nearest_runs(key: FloatArray, unit: float, rows: IntArray) -> IntArray:
    """Return ``row * len(key) + start`` wherever ``key[start:row]`` adds up to ``key[row]``."""
    running = np.cumsum(key)
    targets = key[rows]
    wanted = running[rows - 1] - targets
    # The run starts just before, or just after, the row in which the running sum gets there.
    starts = np.searchsorted(running, wanted).clip(max=rows - 1)
    above = running[starts] - wanted
    below = wanted - (running[starts] - key[starts])
    starts += above < below
    error = np.minimum(abs(above), abs(below))
    found = (starts < rows) & (targets > 0) & (error <= _allowed(targets, unit, rows - starts))
    return rows[found] * len(key) + starts[found]


def _allowed(total: FloatArray, unit: FloatArray | float, n_terms: IntArray | int) -> FloatArray:
    # Rounding errors add up like a random walk; this is over three standard deviations.
    return unit * np.sqrt(n_terms + 1) + DIGITS_ERROR * total


def _match(
    total: FloatArray, sums: FloatArray, units: FloatArray, n_terms: IntArray | int
) -> BoolArray:
    """Return where a positive total is the sum, up to rounding that is small beside it."""
    return (total > 0) & (
        abs(sums - total) <= np.minimum(_allowed(total, units, n_terms), total / 50)
    )


def _subtotals(values: FloatArray, units: FloatArray, runs: _Runs) -> list[int]:
    """Return the rows of the runs that are beyond chance, and of those that follow on."""
    # A run from the top is one of a few; any other is one of a few for each row.
    log_limits = np.log(_FALSE_STOPS / 4 / np.where(runs.starts == 0, 1, 4 * len(values)))
    margins = runs.log_bounds - log_limits
    found: dict[int, int] = {}
    for at in np.argsort(margins)[: min(_EXAMINED, np.count_nonzero(margins < 0))]:
        row = int(runs.rows[at])
        start = int(runs.starts[at])
        if _log_chance(values, row, values[start:row], units) < log_limits[at]:
            found[row] = start
    if not found:
        return []
    rows = runs.rows[runs.everywhere].tolist()
    starts = runs.starts[runs.everywhere].tolist()
    row_from = dict(zip(starts, rows, strict=True))
    start_of = dict(zip(rows, starts, strict=True))
    for row, start in list(found.items()):
        while row + 1 in row_from and row_from[row + 1] not in found:
            found[row_from[row + 1]] = row + 1
            row = row_from[row + 1]
        while start - 1 in start_of and start - 1 not in found:
            found[start - 1] = start_of[start - 1]
            start = start_of[start - 1]
    return list(found)


def _log_chance(values: FloatArray, row: int, terms: FloatArray, units: FloatArray) -> float:
    """Return the log of the probability that a row is so close to the sum of ``terms`` by chance.

    An amount is spread over a range of about its own size, so it hits a given value with the
    probability ``step / size``; and it must be the largest of the rows.
    """
    total = values[row]
    nearby = values[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS]
    sums = terms.sum(axis=0)
    counts = np.count_nonzero(terms, axis=0)
    match = _match(total, sums, units, len(terms))
    # Columns in proportion, such as gross and net, add up together: they count once.
    chances: dict[float, float] = defaultdict(lambda: 1.0)
    for column in np.flatnonzero(match & (counts > 1))[:_SEARCHED_COLUMNS]:
        parts = terms[:, column]
        size = total[column]
        step = _step(parts[parts != 0][:SAMPLED_ROWS], nearby[:, column], units[column])
        step = max(step, 1e-12 * size)
        # Beside one large part, the total is a near copy: only the lesser parts are a test.
        spread = min(size, 2 * abs(sums[column] - parts.max())) or step
        share = round(parts.max() / size, 2) if len(terms) < SAMPLED_ROWS else column
        chances[share] = min(chances[share], (step + 2 * abs(sums[column] - size)) / spread)
    if not chances:
        return 0.0
    # If some columns do not add up, any other choice of as many would have done as well.
    n_tried = int(np.count_nonzero((total > 0) | (counts > 0)))
    choices = math.comb(n_tried, int(match.sum())) * (_PARTIAL if match.sum() < n_tried else 1)
    return sum(map(math.log, chances.values())) + math.log(choices) - math.log(counts[match].max())


def _step(parts: FloatArray, nearby: FloatArray, unit: float) -> float:
    """Return the distance between the values that the sum of ``parts`` could have had.

    Round amounts that were indexed or converted show no round digits. They still repeat, and they
    are still in simple ratios to each other.
    """
    nearby = nearby[nearby > 0]
    _, counts = np.unique(nearby, return_counts=True)
    tie_rate = counts @ (counts - 1) / max(len(nearby) * (len(nearby) - 1), 1)

    sizes = abs(parts)
    error = unit / sizes.max() + DIGITS_ERROR / 10
    # With larger denominators, over 1% of all ratios would pass for simple ones.
    denominators = np.arange(1, 1 + int(math.sqrt(0.01 / error)))[:, None]
    multiples = denominators * sizes / sizes.max()
    simple = (abs(multiples - multiples.round()) <= denominators * error).all(axis=1)
    hidden = sizes.max() / denominators[simple].min() if simple.any() else 0.0
    return float(max(common_step(parts), tie_rate * np.median(nearby), hidden))


def _by_label(values: FloatArray, labelled: _Cells, sums: set[int], possible: set[int]) -> set[int]:
    """Return the rows that are called totals. "Total" may also be a kind of loss."""
    mentions: dict[int, dict[int, str]] = defaultdict(dict)
    for position, row in labelled.items():
        for column, cell in enumerate(row):
            if isinstance(cell, str) and _MENTION.search(cell):
                mentions[column][position] = cell
    totals: set[int] = set()
    # The last row, or the last few if they follow a sum.
    closing = min(
        [len(values) - 1, *(row for row in sums if row >= len(values) - 1 - SUMMARY_ROWS)]
    )
    for cells in mentions.values():
        if 3 * len(possible.intersection(cells)) > 2 * len(cells) + 1 or possible >= set(cells):
            totals |= possible.intersection(cells)
        plain = [position for position, cell in cells.items() if _TOTAL.fullmatch(cell)]
        if len({cells[position] for position in plain}) == len(plain):
            totals.update(
                position
                for position in plain
                if position >= closing or (values[position] >= values.max(axis=0)).all()
            )
        totals.update(position for position, cell in cells.items() if _SUBTOTAL.fullmatch(cell))
    return totals if len(values) > 1 else set()
