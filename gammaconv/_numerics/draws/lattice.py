"""The outcomes of a year ``K + annual(L)``, where ``K`` and ``L`` are sums over the same claims.

In each linear regime of the annual terms, the year is one sum ``V = K + slope * L`` plus a
constant, so it needs only the law of ``V`` between two values of ``L``. No one lattice serves both
the body and a heavy tail. Each window of values has its own, made when a level first needs it.
"""

from collections.abc import Sequence

import numpy as np

from gammaconv._numerics.draws.outcomes import Annual, DrawnLine, Outcomes, Regime, ratio
from gammaconv._numerics.draws.transforms import WHOLE, Axis, LineInRegime, beyond, log_pgf
from gammaconv._support.types import FloatArray

# Cells for the year's value at a fineness of 1, alone and beside a second axis, and on that axis.
_CELLS_ALONE = 1 << 14
_CELLS_BESIDE = 1 << 12
_CELLS_SECOND = 96
_MOST_CELLS_ALONE = 1 << 20
# Each window reaches this many times as far as the one before it.
_GROWTH = 4.0
# The search for a quantile goes down by so many windows at a step, and so many either way in all.
_STRIDE = 4
_SEARCH = 16
# Windows at these levels make a table of the whole of a law.
_LOWER_LEVELS = np.array([1e-4, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
_UPPER_LEVELS = 1 - 0.1 ** np.arange(1, 8.5, 0.5)
# No search starts below this value.
_TINY = 1e-100
# A smaller probability than this is the rounding error of a transform.
_ROUNDING = 1e-11


class _Piece:
    """The years in one regime."""

    def __init__(self, lines: Sequence[DrawnLine], regime: Regime, fineness: float) -> None:
        self.regime = regime
        self.fineness = fineness
        self.lines = [self._claims(line) for line in lines]
        self.kinks = [kink for kink in (regime.start, regime.end) if 0 < kink < np.inf]
        self.second_cells = {kink: self._second_cells(kink) for kink in self.kinks}
        #: The parts' shares in ``L`` as a rule. They split what the sum of exponentials misses.
        self.usual = np.concatenate([self._usual_layer(line) for line in lines])
        self.usual = ratio(self.usual, self.usual.sum())
        if not regime.intercept or np.count_nonzero(self.usual) < 2:
            self.lines = [c._replace(layer_parts=c.layer_parts[:, :0]) for c in self.lines]
        self.means = self._masses(WHOLE)[:, 0]

    def _claims(self, line: DrawnLine) -> LineInRegime:
        direct = line.amounts[:, 0]
        layer = line.amounts[:, 1:].sum(axis=1)
        # A claim far beyond the regime's end takes its year out of the regime, whatever its size.
        sizes = layer.sum(axis=1)
        layer *= ratio(np.minimum(sizes, 2 * self.regime.end), sizes)[:, None]
        values = direct + self.regime.slope * layer
        return LineInRegime(
            line.counts, line.weights, values.sum(axis=1), layer.sum(axis=1), values, layer
        )

    def _usual_layer(self, line: DrawnLine) -> FloatArray:
        layer = line.amounts[:, 1:].sum(axis=1)
        sizes = layer.sum(axis=1)
        capped = ratio(np.minimum(sizes, self.regime.start), sizes)
        return line.counts.mean * (line.weights * capped) @ layer

    def _moments(self, field: str, cap: float) -> tuple[float, float]:
        """Return the mean and deviation of a sum of claims that are capped, in units of the cap."""
        mean = variance = 0.0
        for claims in self.lines:
            sizes = np.minimum(getattr(claims, field) / cap, 1.0)
            counts = claims.counts
            first = claims.weights @ sizes
            mean += counts.mean * first
            variance += counts.mean * claims.weights @ (sizes - first) ** 2
            variance += counts.variance * first**2
        return mean, max(np.sqrt(variance), 1e-6)

    def _second_cells(self, kink: float) -> float:
        # The lattice adds a skewness of about sharpness**3 / cells**2.
        mean, deviation = self._moments("layers", kink)
        sharpness = 1 / max(deviation, abs(mean - 1) / 6)
        return self.fineness * max(_CELLS_SECOND, 12 * sharpness**1.5)

    def _axis(self, top: float) -> Axis:
        # The lattice moves a quantile by about (sharpness / cells)**2 of itself.
        mean, deviation = self._moments("values", top)
        cells = (_CELLS_BESIDE if self.kinks else _CELLS_ALONE) * max(1, mean / deviation / 10)
        return Axis.reaching(top, self.fineness * min(cells, _MOST_CELLS_ALONE))

    def _masses(self, axis: Axis) -> FloatArray:
        """Return the probability of each node, and below it each part's mean over that event."""
        start, end, _, intercept = self.regime
        masses = beyond(self.lines, axis, start, self.second_cells.get(start, 0))
        if end < np.inf:
            masses -= beyond(self.lines, axis, end, self.second_cells[end])
        chances, parts, shares = np.split(masses, [1, 1 + len(self.usual)])
        unsplit = self.usual[:, None] * (chances - shares.sum(axis=0))
        return np.vstack([chances, parts + intercept * (unsplit + (shares if len(shares) else 0))])

    def up_to(self, top: float) -> tuple[FloatArray, FloatArray]:
        """Return the year's values up to ``top``, and `_masses` at them."""
        if top <= self.regime.intercept:
            return np.empty(0), np.empty((len(self.means), 0))
        axis = self._axis(top - self.regime.intercept)
        masses = self._masses(axis)
        # Beside a point mass, the third node of a stencil makes the cdf overshoot. Sorting the
        # cdf mends that, and keeps the mean.
        masses[0] = np.diff(np.sort(np.maximum(masses[0].cumsum(), 0.0)), prepend=0.0)
        return self.regime.intercept + axis.nodes, masses


class YearLattice:
    """A year with at most one set of annual terms, in windows from 0 to each power of `_GROWTH`.

    The cells on each axis are in proportion to ``fineness``. It may raise `TooLargeError`.
    """

    def __init__(
        self, lines: Sequence[DrawnLine], annuals: Sequence[Annual], fineness: float
    ) -> None:
        self.lines = lines
        #: Annual terms on all that there is act on the outcomes of a single sum.
        self.last = None
        regimes = [Regime(0.0, np.inf, 1.0, 0.0)]
        if annuals and any(line.amounts[:, 0].any() for line in lines):
            regimes = annuals[0].regimes()
        elif annuals:
            self.last = annuals[0]
        self.pieces = [_Piece(lines, regime, fineness) for regime in regimes]
        self.windows: dict[int, tuple[FloatArray, FloatArray]] = {}

    def _window(self, power: int) -> tuple[FloatArray, FloatArray]:
        """Return ascending values, and the running sums of `_Piece._masses` up to each."""
        if power not in self.windows:
            values, masses = zip(*(p.up_to(_GROWTH**power) for p in self.pieces), strict=True)
            order = np.argsort(np.concatenate(values), kind="stable")
            self.windows[power] = (
                np.concatenate(values)[order],
                np.hstack(masses).T[order].cumsum(0),
            )
        return self.windows[power]

    def _guess(self, level: float) -> float:
        """Return about the quantile before annual terms: the largest claim and the usual others."""
        sizes = np.concatenate([line.amounts.sum(axis=(1, 2)) for line in self.lines])
        rates = np.concatenate([line.counts.mean * line.weights for line in self.lines])
        order = np.argsort(-sizes)[: max(np.count_nonzero(sizes), 1)]
        largest = sizes[order[np.searchsorted(rates[order].cumsum()[:-1], 1 - level)]]
        return max(float(largest + rates @ np.minimum(sizes, largest)), _TINY)

    def _chance_of_nothing(self) -> float:
        log_chance = 0.0
        for line in self.lines:
            paying = np.minimum(line.weights @ line.amounts.any(axis=(1, 2)), 1.0)
            for piece in line.counts.pieces:
                log_chance += log_pgf(piece, np.full(1, -paying, complex))[0].real
        return np.exp(log_chance)

    def _holding(self, level: float, power: int) -> int:
        """Return the finest window that holds a quantile, searching from the one at ``power``."""
        # A quantile that stays on the first node of ever finer windows is 0.
        lowest = power - _SEARCH
        highest = power + _SEARCH
        while power < highest:
            values, sums = self._window(power)
            if sums[-1, 0] < level:
                power = lowest = power + 1
                continue
            quantile = values[np.argmax(sums[:, 0] >= level)]
            finer = max(_power_of(max(quantile, _GROWTH ** (power - _STRIDE))), lowest)
            if finer >= power:
                break
            power = finer
        return power

    def powers(self, levels: FloatArray | None) -> list[int]:
        """Return the windows that hold the quantiles at these levels, or the whole law."""
        if levels is None:
            levels = np.append(_LOWER_LEVELS, _UPPER_LEVELS)
        elif self.last:  # the mean after annual terms is not that of a few lumps
            levels = np.append(levels, _UPPER_LEVELS)
        levels = np.sort(levels[levels > self._chance_of_nothing()])[::-1]
        power = _power_of(self._guess(levels.max(initial=0.5)))
        found = [self._holding(levels[0], power) if len(levels) else power]
        for level in levels[1:]:
            found.append(self._holding(level, found[-1]))
        return sorted(set(found))

    def outcomes(self, powers: Sequence[int]) -> Outcomes:
        """Return each window's values beyond the window before it, and the mean of the rest."""
        kept = []
        bottom = -np.inf
        for power in powers:
            values, sums = self._window(power)
            kept.append(np.column_stack([values, sums])[values > bottom])
            bottom = values[-1]
        means = np.sum([piece.means for piece in self.pieces], axis=0)
        rows = np.vstack([*kept, np.append(bottom, means)])
        below = np.maximum.accumulate(rows[:, 1])
        weights = np.diff(np.where(below > 1 - _ROUNDING, 1.0, below), prepend=0.0)
        values = rows[:, 0]
        parts = np.diff(rows[:, 2:], axis=0, prepend=0.0)
        if weights[-1]:
            values[-1] = max(parts[-1].sum() / weights[-1], bottom)
        if self.last is None:
            return Outcomes(values, weights, parts)
        parts[-1] *= weights[-1] > 0  # or the rest has no value to scale them by
        paid = self.last(values)
        firsts = np.flatnonzero(np.diff(paid, prepend=-1.0))
        parts = np.add.reduceat(parts * ratio(paid, values)[:, None], firsts)
        return Outcomes(paid[firsts], np.add.reduceat(weights, firsts), parts)


def _power_of(value: float) -> int:
    return int(np.ceil(np.log(value) / np.log(_GROWTH)))
