"""Draws of a function of independent factors, in which rare and large outcomes are common.

A factor is given by the log-odds of its own uniform number. The draws are Sobol points of three
kinds, whose mixture has a closed density:

- *raised*: one factor comes from the levels at which it alone makes an outcome large, which is how
  a heavy tail is reached;
- *stretched*: each factor's rarity, ``-log P(above)``, is multiplied by its mean in the outcomes'
  tail, which is how a light tail is reached;
- plain, which keep the weights below 4.

The sum of the factors' single effects has a known mean, and serves as a control variate.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.sobol_points import sobol_engine
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.types import BoolArray, FloatArray

#: The draws fall into this many batches, whose disagreement shows the error of the whole.
BATCHES = 8
# The error is stated as this many standard errors of the batches' mean.
_STANDARD_ERRORS = 3.0
# The sizes of a table, in the order in which they are tried, and the most numbers that it holds.
_SIZES = (1 << 16, 1 << 18, 1 << 20, 1 << 22)
_MOST_NUMBERS = 1 << 24
# Values with a smaller chance of being exceeded than this are near the end of the draws' reach.
_FAR = 1e-10

# The shares of the draws that are raised, and stretched.
_RAISED = 0.5
_STRETCHED = 0.25
# Each factor is tried alone at these log-odds. What that shows is tabulated in cells.
_PROBES = np.arange(-16.0, 32.5)
_EDGES = np.arange(-16.0, 32.01, 1 / 32)
_PROBE_CHANCES = special.expit(0.5 - _PROBES) - special.expit(-0.5 - _PROBES)
_CHANCES = -np.diff(special.expit(-_EDGES))
# Each factor of e in an outcome's rarity gets about as many draws, up to about this many factors.
_TAPER = 4.0
# The stretches come from so many trial runs of this size, and from this tail of their outcomes.
_PILOTS = 2
_PILOT_SIZE = 1 << 12
_TAIL = 0.005
_LEAST_IN_TAIL = 50
_MOST_STRETCH = 8.0
_RAREST = 36.0
# So many controls are used at most, if they miss their means by fewer standard errors than this.
_MOST_CONTROLS = 6
_PLAUSIBLE = 4.0
_BITS = 30

#: From an array with one row a draw, to another.
RowFunction = Callable[[FloatArray], FloatArray]


class Draws(NamedTuple):
    """Rows, with weights that add up to 1."""

    rows: FloatArray
    weights: FloatArray
    #: Where each batch but the first starts. None if the table is the law itself.
    starts: tuple[int, ...] | None = None

    def batches(self) -> Iterator["Draws"]:
        """Yield `BATCHES` smaller tables of the same law."""
        if self.starts is None:
            yield from [self] * BATCHES
            return
        for start, stop in zip((0, *self.starts), (*self.starts, None), strict=True):
            weights = self.weights[start:stop]
            yield Draws(self.rows[start:stop], weights / weights.sum())


def in_batches(rows: FloatArray, weights: FloatArray, lengths: Sequence[int] = ()) -> Draws:
    """Return the table, less its rows of nan, which stand for outcomes that are not counted.

    The batches have these ``lengths``, or else equal ones. A single batch is the law itself.
    """
    is_counted = _is_counted(rows)
    ends = is_counted.cumsum()[np.cumsum(lengths or [len(rows) // BATCHES] * BATCHES) - 1]
    if not np.diff(ends, prepend=0).all():
        raise ValueError(
            "above is too far out: hardly any of the drawn claims exceeds it; give a lower one"
        )
    weights = weights[is_counted]
    return Draws(rows[is_counted], weights / weights.sum(), tuple(ends[:-1].tolist()) or None)


def _is_counted(rows: FloatArray) -> BoolArray:
    return ~np.isnan(rows.reshape(len(rows), -1)[:, 0])


def noise(figures: FloatArray) -> FloatArray:
    """Return a bound on the error of the whole table's figures, from each batch's on axis 0."""
    return _STANDARD_ERRORS * figures.std(axis=0, ddof=1) / np.sqrt(len(figures))


def sizes_to_try(width: int, is_quick: bool = False) -> list[int]:
    """Return growing numbers of draws of this width. The last is only for draws that are quick."""
    larger = _SIZES[1:] if is_quick else _SIZES[1:-1]
    return [_SIZES[0], *(size for size in larger if size * width <= _MOST_NUMBERS)]


def far_shares(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the share of each column's mean that comes from the end of the draws' reach."""
    shares = np.zeros(values.shape[1])
    for at, column in enumerate(values.T):
        order = np.argsort(-column)
        means = (weights * column)[order]
        # A column that is all but always zero has no tail to speak of.
        if weights @ (column > 0) > np.sqrt(_FAR) and means.any():
            shares[at] = means[weights[order].cumsum() < _FAR].sum() / means.sum()
    return shares


def weighted_draws(
    rows_at: RowFunction,
    n_factors: int,
    size: int,
    sizes: RowFunction,
    seed: int = 0,
    counted: float = 1.0,
) -> Draws:
    """Return ``size`` draws, a power of two, of ``rows_at(log-odds of the factors)``.

    The draws reach far into the upper tail of each column of ``sizes(rows)``, of which the last
    matters most. A row of nan does not count, and the others have the probability ``counted``.
    """
    outcomes = _probed(rows_at, n_factors, sizes)
    ratios = _raising(outcomes)
    stretches = np.ones(n_factors)
    for _ in range(_PILOTS if size > _PILOT_SIZE else 0):
        odds, _, weights = next(_points(ratios, stretches, _PILOT_SIZE, seed))
        stretches = _stretches(odds, weights, sizes(rows_at(odds))[:, -1])
    effects = _effects(outcomes[:, :, -_MOST_CONTROLS:])
    found = [
        (rows_at(odds), weights, _summed(effects, cells))
        for odds, cells, weights in _points(ratios, stretches, size, seed)
    ]
    rows, weights, controls = map(np.concatenate, zip(*found, strict=True))
    controls = np.column_stack([controls, _is_counted(rows) - counted])
    pairs = zip(np.split(weights, BATCHES), np.split(controls, BATCHES), strict=True)
    return in_batches(rows, np.concatenate([_calibrated(*pair) for pair in pairs]))


def _probed(rows_at: RowFunction, n_factors: int, sizes: RowFunction) -> FloatArray:
    """Return the sizes with one factor at each probe, and the others at their medians."""
    found = []
    for block in blocks(n_factors, len(_PROBES) * n_factors, LARGE):
        moved = np.eye(block.stop - block.start, n_factors, block.start)
        found.append(sizes(rows_at(np.kron(moved, _PROBES[:, None]))))
    return np.concatenate(found).reshape(n_factors, len(_PROBES), -1)


def _in_cells(values: FloatArray) -> FloatArray:
    """Interpolate from the probes, on axis 1, to the middles of the cells."""
    before, part = np.divmod((_EDGES[1:] + _EDGES[:-1]) / 2 - _PROBES[0], 1)
    before = before.astype(np.intp)
    part = part.reshape(-1, *[1] * (values.ndim - 2))
    return values[:, before] * (1 - part) + values[:, before + 1] * part


def _raising(outcomes: FloatArray) -> FloatArray:
    """Return the raised draws' density over the law's, as a part for each factor and cell.

    Since one large factor makes most large outcomes, the chances of the probes beyond an outcome
    tell how rare it is.
    """
    is_counted = ~np.isnan(outcomes[:, :, 0])
    chances = np.broadcast_to(_PROBE_CHANCES, is_counted.shape)[is_counted]
    counted = min(chances.sum(), 1.0)
    interest = np.zeros(is_counted.shape)
    for column in outcomes[is_counted].T:
        tails = np.minimum(tail_chances(column, chances) / counted, 1.0)
        interest[is_counted] += 1 / (counted * tails * (1 - np.log(tails) / _TAPER) ** 2) - 1
    # A factor may leap anywhere between two probes, so it is raised from the one before the leap.
    interest[:, :-1] = np.maximum(interest[:, :-1], interest[:, 1:] / np.e)
    # A smooth proposal keeps the advantage of Sobol points.
    ratios = np.expm1(_in_cells(np.log1p(np.maximum(interest, 0.0))))
    return ratios / ((ratios @ _CHANCES).sum() or 1.0)


def tail_chances(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weight of all values that are at least as large as each one."""
    _, ranks = np.unique(-values, return_inverse=True)
    return np.bincount(ranks, weights).cumsum()[ranks]


def _stretches(odds: FloatArray, weights: FloatArray, outcomes: FloatArray) -> FloatArray:
    """Return each factor's mean rarity in the outcomes' tail: 1 if it has no part in it."""
    order = np.argsort(-outcomes)[: np.count_nonzero(~np.isnan(outcomes))]
    if not len(order):
        return np.ones(odds.shape[1])
    tails = weights[order].cumsum()
    worst = order[: max(np.searchsorted(tails, _TAIL * tails[-1]), _LEAST_IN_TAIL)]
    return np.clip(np.average(np.logaddexp(0, odds[worst]), 0, weights[worst]), 1, _MOST_STRETCH)


def _points(
    ratios: FloatArray, stretches: FloatArray, size: int, seed: int
) -> Iterator[tuple[FloatArray, np.ndarray, FloatArray]]:
    """Yield blocks of the factors' log-odds, the cells that they lie in, and their weights."""
    share = _RAISED if ratios.any() else 0.0
    ends = np.append(0.0, (ratios * _CHANCES).cumsum())
    sobol = sobol_engine(1 + len(ratios), _BITS, seed)
    length = min(size, 1 << int(np.log2(LARGE / (1 + len(ratios)))))
    for _ in range(size // length):
        points = sobol.random(length) + 2.0 ** -(_BITS + 1)
        choices = points[:, 0]
        rarities = -np.log(points[:, 1:], order="F")
        rarities *= np.where(choices[:, None] >= 1 - _STRETCHED, stretches, 1.0)
        # One coordinate picks both the raised factor and its level, so each is evenly covered.
        raised = np.flatnonzero(choices < share)
        places = np.interp(choices[raised] / share * ends[-1], ends, np.arange(len(ends)))
        factors, within = np.divmod(places.astype(np.intp), len(_CHANCES))
        tails = special.expit(-_EDGES)[within] - places % 1 * _CHANCES[within]
        rarities[raised, factors] = -np.log(tails)

        odds = np.log(np.expm1(np.minimum(rarities, _RAREST)))
        cells = ((odds - _EDGES[0]) / (_EDGES[1] - _EDGES[0]) + 1).astype(np.intp)
        stretched = np.exp(
            np.minimum(rarities @ (1 - 1 / stretches) - np.log(stretches).sum(), 700)
        )
        density = 1 - share - _STRETCHED + _STRETCHED * stretched + share * _summed(ratios, cells)
        yield odds, cells, 1 / density


def _summed(tables: FloatArray, cells: np.ndarray) -> FloatArray:
    """Return the sum over the factors of each one's entry at its cell, and 0 beyond the cells."""
    total = np.zeros((len(cells), *tables.shape[2:]))
    outside = np.zeros_like(tables[0, :1])
    for table, column in zip(tables, cells.T, strict=True):
        total += np.concatenate([outside, table, outside]).take(column, axis=0, mode="clip")
    return total


def _effects(outcomes: FloatArray) -> FloatArray:
    """Return what each factor adds to each size in each cell, less its mean."""
    effects = _in_cells(np.nan_to_num(outcomes))
    # Far values would only add noise, and may have no mean.
    near = np.searchsorted(_EDGES, -np.log(_FAR))
    effects[:, near:] = effects[:, near : near + 1]
    effects /= np.abs(effects).max(axis=(0, 1)) + 1e-300
    return effects - (_CHANCES @ effects)[:, None] / _CHANCES.sum()


def _calibrated(weights: FloatArray, controls: FloatArray) -> FloatArray:
    """Return the weights, changed by least squares so that the controls have a mean of 0."""
    weights = weights / weights.sum()
    misses = weights @ controls
    terms = (controls - misses) * weights[:, None]
    errors = np.linalg.norm(terms, axis=0)
    # A larger miss means that these draws lack the rare values that would make up for it.
    is_used = np.abs(misses) < _PLAUSIBLE * errors
    terms = terms[:, is_used] / errors[is_used]
    misses = misses[is_used] / errors[is_used]
    roots, directions = np.linalg.eigh(terms.T @ terms)
    # The same goes for any combination of the controls.
    misses = misses @ directions
    is_used = (roots > 1e-9) & (misses**2 < _PLAUSIBLE**2 * roots)
    changes = terms @ (directions[:, is_used] @ (misses[is_used] / roots[is_used]))
    weights *= 1 - np.clip(changes, -0.5, 0.5)
    return weights / weights.sum()
