"""The joint law of a year's sums, by Fourier transforms of its claims on a lattice.

The year is ``K + annual(L)``, where ``K`` and ``L`` are sums over the same claims. In each linear
regime of the annual terms, it is one sum ``V = K + slope * L`` plus a constant. So ``V`` gets a
fine axis, and ``L`` a coarse one that only has to tell on which side of a kink it lies. Without
annual terms the second axis is not needed.

A part of the year is found in the same way, with one claim that is weighted by that part.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from gammaconv._numerics.count_table import CountTable
from gammaconv._numerics.counts import Piece, Shifted
from gammaconv._numerics.draws.outcomes import Annual, Line, Outcomes, Regime, ratio
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import ComplexArray, FloatArray

# Mass that wraps around an axis is damped by this logarithm, and only this share of it is read.
_DAMPING, _USED = 12.0, 0.75
# Cells for the year's value at a fineness of 1, alone and beside a second axis, and on that axis.
_CELLS_ALONE, _CELLS_BESIDE, _CELLS_SECOND = 1 << 14, 1 << 12, 96
_MOST_CELLS_ALONE, _MOST_CELLS = 1 << 20, 1 << 22
# Claims below this many steps keep their variance on the lattice. For larger ones it is 0.1% off.
_SMALL = 16
# Each window reaches this many times as far as the one before it.
_GROWTH = 4.0
# With these rates, ``sum(_SPACING * rates * exp(-rates * s))`` is ``1 / s`` to 2%, from 1 to 30.
_SPACING = 1.2
_RATES = 4 * np.exp(-_SPACING * np.arange(8))
# Windows at these levels make a table of the whole of a law.
_LOWER_LEVELS = np.array([1e-4, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
_UPPER_LEVELS = 1 - 0.1 ** np.arange(1, 8.5, 0.5)


class TooLargeError(Exception):
    """The lattice would need too many cells."""


class _Axis(NamedTuple):
    step: float
    cells: int

    @classmethod
    def reaching(cls, top: float, cells: float) -> "_Axis":
        """Return an axis that can be read up to ``top``, which is one of its nodes."""
        size = fft.next_fast_len(int(cells), real=True)
        return cls(top / int(_USED * size), size)

    @property
    def nodes(self) -> FloatArray:
        return self.step * np.arange(int(_USED * self.cells) + 1)

    @property
    def damping(self) -> FloatArray:
        return np.exp(-_DAMPING / self.cells * np.arange(self.cells))

    def stencil(self, values: FloatArray) -> tuple[np.ndarray, FloatArray]:
        """Return three nodes for each value, and its shares in them: none if it is off the axis.

        Two nodes keep the mean. The third takes back the variance that they add, which would
        otherwise swamp a year of very many small claims.
        """
        places = values / self.step
        is_on = places < self.cells - 2
        places = np.where(is_on, places, 0.0)
        first = places.astype(np.intp)
        part = places - first
        blur = np.where(first < _SMALL, part * (1 - part), 0.0)
        shares = np.column_stack([1 - part - blur / 2, part + blur, -blur / 2]) * is_on[:, None]
        return first[:, None] + np.arange(3), shares


# All values fall on the first node of this axis, which therefore gives means over all years.
_WHOLE = _Axis(1e300, 4)


class _Claims(NamedTuple):
    """A line in one regime."""

    counts: Piece | Shifted
    weights: FloatArray
    values: FloatArray  # towards V
    layers: FloatArray  # towards L
    value_parts: FloatArray
    layer_parts: FloatArray


def _spread(nodes: np.ndarray, shares: FloatArray, cells: int) -> sparse.csc_array:
    """Return the matrix that takes a column of the claims onto the cells."""
    starts = np.arange(0, nodes.size + 1, nodes[0].size)
    return sparse.csc_array((shares.ravel(), nodes.ravel(), starts), (cells, len(nodes)))


def _on_one_axis(
    axis: _Axis, rates: FloatArray, claims: _Claims, columns: FloatArray
) -> ComplexArray:
    """Return `_year`'s transforms of a claim, under the weight ``exp(-rate * layer)`` for each."""
    nodes, shares = axis.stencil(claims.values)
    weights = claims.weights[:, None] * np.exp(-np.outer(claims.layers, rates))
    lost = (claims.weights[:, None] - weights * shares.any(axis=1)[:, None]).sum(axis=0)
    spread = _spread(nodes, shares, axis.cells)
    masses = np.array([spread @ weights, *(spread @ (weights * c[:, None]) for c in columns.T)])
    masses[0, 0] = 0.0
    transforms = fft.rfft(masses * axis.damping[:, None], axis=1)
    transforms[0] -= masses[0].sum(axis=0) + lost
    return transforms


def _on_two_axes(axis: _Axis, second: _Axis, claims: _Claims, columns: FloatArray) -> ComplexArray:
    """Return `_year`'s transforms of a claim, at the frequencies of both axes."""
    (rows, down), (places, across) = axis.stencil(claims.values), second.stencil(claims.layers)
    lost = claims.weights @ ~(down.any(axis=1) & across.any(axis=1))
    down *= claims.weights[:, None]
    nodes = rows[:, :, None] * second.cells + places[:, None, :]
    spread = _spread(nodes, down[:, :, None] * across[:, None, :], axis.cells * second.cells)
    masses = np.array([spread @ column for column in (np.ones(len(nodes)), *columns.T)])
    masses[0, 0] = 0.0
    lost += masses[0].sum()
    masses *= np.outer(axis.damping, second.damping).ravel()
    transforms = fft.rfftn(masses.reshape(-1, axis.cells, second.cells), axes=(2, 1))
    transforms[0] -= lost
    return transforms


def _year(
    lines: Sequence[_Claims],
    transform: Callable[[_Claims, FloatArray], ComplexArray],
    kernels: np.ndarray,
) -> list[ComplexArray]:
    """Return the transforms of the year's law, of the parts of ``V``, and of those of ``L``.

    ``transform`` gives a claim's transform less 1, which keeps its digits when the count multiplies
    it, and then its transform weighted by each column. The first of the ``kernels`` sums over the
    last axis, and the second does so for the parts of ``L``.
    """
    transforms = [transform(c, np.hstack([c.value_parts, c.layer_parts])) for c in lines]
    pieces = [
        [(piece, _log_pgf(piece, own[0])) for piece in claims.counts.pieces if piece.mean]
        for claims, own in zip(lines, transforms, strict=True)
    ]
    log_whole = sum((logs for own in pieces for _, logs in own), np.zeros_like(transforms[0][0]))
    whole = np.exp(log_whole)

    def beside_one(counts: Piece, logs: ComplexArray, less_one: ComplexArray) -> ComplexArray:
        """Return the transform of the year without one given claim."""
        others = counts.others()
        return whole if others == counts else np.exp(log_whole - logs + _log_pgf(others, less_one))

    of_values, of_layers = [], []
    for claims, own, own_pieces in zip(lines, transforms, pieces, strict=True):
        own[1:] *= sum(piece.mean * beside_one(piece, logs, own[0]) for piece, logs in own_pieces)
        values, layers = np.split(own[1:], [claims.value_parts.shape[1]])
        of_values.append(values @ kernels[0])
        of_layers.append(layers @ kernels[1])
    return [(whole @ kernels[0])[None], np.concatenate(of_values), np.concatenate(of_layers)]


def _log_pgf(counts: Piece, less_one: ComplexArray) -> ComplexArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(counts, CountTable):  # Horner's rule is far quicker than a sum in logarithms
            logs = np.log(_polynomial(counts, 1 + less_one))
        else:
            logs = counts.log_pgf(less_one)
    # A sure count of claims that are all off the lattice has no logarithm.
    return np.where(logs.real > -700, logs, -700.0) if counts.most < np.inf else logs


def _polynomial(counts: CountTable, z: ComplexArray) -> ComplexArray:
    """Return ``E z**N``, for a table that starts at any number."""
    flat, result = np.ravel(z), np.zeros(np.size(z), complex)
    gaps = np.diff(counts.numbers, prepend=0)
    for block in blocks(len(flat), 4, SMALL):
        own, total = flat[block], result[block]
        for chance, gap in zip(counts.chances[::-1], gaps[::-1], strict=True):
            total += chance
            total *= own if gap == 1 else own**gap
    return result.reshape(np.shape(z))


def _beyond(lines: Sequence[_Claims], axis: _Axis, kink: float, cells: float) -> FloatArray:
    """Return the years with ``L > kink`` at each node of ``V``, in the rows of `_year`.

    The parts of ``L`` are divided by about ``L``, through a sum of exponentials.
    """
    has_layers = kink > 0 and any(claims.layer_parts.size for claims in lines)
    rates = np.append(0.0, _RATES / kink if has_layers else [])
    kernels = np.array([rates == 0, _SPACING * rates])
    transforms = np.vstack(_year(lines, partial(_on_one_axis, axis, rates), kernels))
    if kink:
        second = _Axis.reaching(kink, cells)
        if axis.cells * second.cells * len(lines) > _MOST_CELLS:
            raise TooLargeError
        nodes = second.nodes
        inside = np.where(nodes < nodes[-1], 1.0, 0.5) / second.damping[: len(nodes)]
        kernels = fft.ifft(inside * (kernels @ np.exp(-np.outer(rates, nodes))), second.cells)
        transforms -= np.vstack(_year(lines, partial(_on_two_axes, axis, second), kernels))
    return (fft.irfft(transforms, axis.cells) / axis.damping)[:, : len(axis.nodes)]


class _Piece:
    """The years in one regime."""

    def __init__(self, lines: Sequence[Line], regime: Regime, fineness: float) -> None:
        self.regime, self.fineness = regime, fineness
        self.lines = [self._claims(line) for line in lines]
        self.kinks = [kink for kink in (regime.start, regime.end) if 0 < kink < np.inf]
        self.second_cells = {kink: self._second_cells(kink) for kink in self.kinks}
        #: The parts' shares in ``L`` as a rule. They split what the sum of exponentials misses.
        self.usual = np.concatenate([self._usual_layer(line) for line in lines])
        self.usual = ratio(self.usual, self.usual.sum())
        if not regime.intercept or np.count_nonzero(self.usual) < 2:
            self.lines = [c._replace(layer_parts=c.layer_parts[:, :0]) for c in self.lines]
        self.means = self._masses(_WHOLE)[:, 0]

    def _claims(self, line: Line) -> _Claims:
        direct, layer = line.amounts[:, 0], line.amounts[:, 1:].sum(axis=1)
        # A claim far beyond the regime's end takes its year out of the regime, whatever its size.
        sizes = layer.sum(axis=1)
        layer *= ratio(np.minimum(sizes, 2 * self.regime.end), sizes)[:, None]
        values = direct + self.regime.slope * layer
        return _Claims(
            line.counts, line.weights, values.sum(axis=1), layer.sum(axis=1), values, layer
        )

    def _usual_layer(self, line: Line) -> FloatArray:
        layer = line.amounts[:, 1:].sum(axis=1)
        sizes = layer.sum(axis=1)
        capped = ratio(np.minimum(sizes, self.regime.start), sizes)
        return line.counts.mean * (line.weights * capped) @ layer

    def _moments(self, field: str, cap: float) -> tuple[float, float]:
        """Return the mean and deviation of a sum of claims that are capped, in units of the cap."""
        mean = variance = 0.0
        for claims in self.lines:
            sizes, counts = np.minimum(getattr(claims, field) / cap, 1.0), claims.counts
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

    def _axis(self, top: float) -> _Axis:
        # The lattice moves a quantile by about (sharpness / cells)**2 of itself.
        mean, deviation = self._moments("values", top)
        cells = (_CELLS_BESIDE if self.kinks else _CELLS_ALONE) * max(1, mean / deviation / 10)
        return _Axis.reaching(top, self.fineness * min(cells, _MOST_CELLS_ALONE))

    def _masses(self, axis: _Axis) -> FloatArray:
        """Return the probability of each node, and below it each part's mean over that event."""
        start, end, _, intercept = self.regime
        masses = _beyond(self.lines, axis, start, self.second_cells.get(start, 0))
        if end < np.inf:
            masses -= _beyond(self.lines, axis, end, self.second_cells[end])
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


class Lattice:
    """A year with at most one set of annual terms, in windows from 0 to each power of `_GROWTH`.

    The cells on each axis are in proportion to ``fineness``. It may raise `TooLargeError`.
    """

    def __init__(self, lines: Sequence[Line], annuals: Sequence[Annual], fineness: float) -> None:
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
        return float(largest + rates @ np.minimum(sizes, largest)) or 1.0

    def _chance_of_nothing(self) -> float:
        logs = [
            _log_pgf(piece, np.array(0j - min(line.weights @ line.amounts.any(axis=(1, 2)), 1)))
            for line in self.lines
            for piece in line.counts.pieces
        ]
        return float(np.exp(np.real(sum(logs))))

    def powers(self, levels: FloatArray | None) -> list[int]:
        """Return the windows that hold the quantiles at these levels, or the whole law."""
        if levels is None:
            levels = np.append(_LOWER_LEVELS, _UPPER_LEVELS)
        elif self.last:  # the mean after annual terms is not that of a few lumps
            levels = np.append(levels, _UPPER_LEVELS)
        levels = np.sort(levels[levels > self._chance_of_nothing()])[::-1]
        power = _power_of(self._guess(levels.max(initial=0.5)))
        found = {power}
        for level in levels:
            for _ in range(20):
                if self._window(power)[1][-1, 0] >= level:
                    break
                power += 1
            # A quantile that stays on the first node of ever finer windows is 0.
            for _ in range(4):
                values, sums = self._window(power)
                at = min(np.searchsorted(sums[:, 0], level), len(values) - 1)
                lower = _power_of(max(values[at], _GROWTH ** (power - 5)))
                if lower >= power or lower < -400:
                    break
                power = lower
                if self._window(power)[1][-1, 0] < level:
                    power += 1
                    break
            found.add(power)
        return sorted(found)

    def outcomes(self, powers: Sequence[int]) -> Outcomes:
        """Return each window's values beyond the window before it, and the mean of the rest."""
        kept, bottom = [], -np.inf
        for power in powers:
            values, sums = self._window(power)
            kept.append(np.column_stack([values, sums])[values > bottom])
            bottom = values[-1]
        rows = np.vstack([*kept, [bottom, *sum(piece.means for piece in self.pieces)]])
        weights = np.diff(np.minimum(np.maximum.accumulate(rows[:, 1]), 1.0), prepend=0.0)
        values, parts = rows[:, 0], np.diff(rows[:, 2:], axis=0, prepend=0.0)
        if weights[-1] > 1e-11:  # any less is rounding
            values[-1] = max(parts[-1].sum() / weights[-1], bottom)
        if self.last is None:
            return Outcomes(values, weights, parts)
        paid = self.last(values)
        firsts = np.flatnonzero(np.diff(paid, prepend=-1.0))
        parts = np.add.reduceat(parts * ratio(paid, values)[:, None], firsts)
        return Outcomes(paid[firsts], np.add.reduceat(weights, firsts), parts)


def _power_of(value: float) -> int:
    return int(np.ceil(np.log(value) / np.log(_GROWTH)))
