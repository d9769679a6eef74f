"""The joint law of two sums over a year's claims, ``V`` and ``L``, by Fourier transforms.

``V`` gets a fine axis. ``L`` gets a coarse one, which only has to tell on which side of a kink it
lies, and none where there is no kink. The mean of a part of either sum, at each value of ``V``, is
found in the same way, from the year with one claim that is weighted by that part.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from gammaconv._numerics.count_table import CountTable
from gammaconv._numerics.counts import Piece, Shifted
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import BoolArray, ComplexArray, FloatArray

# Mass that wraps around an axis is damped by this logarithm, and only this share of it is read.
_DAMPING = 12.0
_USED = 0.75
# The cells of all transforms on two axes, at most. So many entries of a count's table cost as one.
_MOST_CELLS = 1 << 24
_ENTRIES = 4
# Claims below this many steps keep their variance on the lattice. For larger ones it is 0.1% off.
_SMALL = 16
# With these rates, ``sum(_SPACING * rates * exp(-rates * s))`` is ``1 / s`` to 2%, from 1 to 30.
_SPACING = 1.2
_RATES = 4 * np.exp(-_SPACING * np.arange(8))


class TooLargeError(Exception):
    """The lattice would need too many cells."""


class Axis(NamedTuple):
    step: float
    cells: int

    @classmethod
    def reaching(cls, top: float, cells: float) -> "Axis":
        """Return an axis that can be read up to ``top``, which is one of its nodes."""
        size = fft.next_fast_len(int(cells), real=True)
        return cls(top / int(_USED * size), size)

    @property
    def nodes(self) -> FloatArray:
        return self.step * np.arange(int(_USED * self.cells) + 1, dtype=np.float64)

    @property
    def damping(self) -> FloatArray:
        return np.exp(-_DAMPING / self.cells * np.arange(self.cells))

    def holds(self, values: FloatArray) -> BoolArray:
        return values < self.step * (self.cells - 2.5)

    def stencil(self, values: FloatArray) -> tuple[np.ndarray, FloatArray]:
        """Return three rows of nodes, and the shares in them of values that the axis `holds`.

        Two nodes keep the mean. The third takes back the variance that they add, which would
        otherwise swamp a year of very many small claims.
        """
        places = values / self.step
        first = places.astype(np.int32)
        part = places - first
        blur = part * (1 - part) * (first < _SMALL)
        shares = np.array([1 - part - blur / 2, part + blur, -blur / 2])
        return first + np.arange(3, dtype=np.int32)[:, None], shares


# All values fall on the first node of this axis, which therefore gives means over all years.
WHOLE = Axis(1e300, 4)


class LineInRegime(NamedTuple):
    """A line in one regime."""

    counts: Piece | Shifted
    weights: FloatArray
    values: FloatArray  # towards V
    layers: FloatArray  # towards L
    value_parts: FloatArray
    layer_parts: FloatArray


def _spread(nodes: np.ndarray, shares: FloatArray, cells: int) -> sparse.coo_array:
    """Return the matrix that takes a value for each claim, their last axis, onto the cells."""
    claims = np.broadcast_to(np.arange(nodes.shape[-1], dtype=np.int32), nodes.shape)
    entries = shares.ravel(), (nodes.ravel(), claims.ravel())
    return sparse.coo_array(entries, (cells, nodes.shape[-1]))


def _on_one_axis(
    axis: Axis, rates: FloatArray, claims: LineInRegime, columns: FloatArray
) -> ComplexArray:
    """Return `_year`'s transforms of a claim, under the weight ``exp(-rate * layer)`` for each."""
    is_on = axis.holds(claims.values)
    weights = claims.weights[is_on]
    exponents = -np.outer(claims.layers[is_on], rates)
    lost = claims.weights @ ~is_on - weights @ np.expm1(exponents)
    weights = weights[:, None] * np.exp(exponents)
    spread = _spread(*axis.stencil(claims.values[is_on]), axis.cells)
    weighted = [weights, *(weights * column[is_on, None] for column in columns.T)]
    masses = np.array([(spread @ amounts).reshape(axis.cells, -1) for amounts in weighted])
    masses[0, 0] = 0.0
    transforms = fft.rfft(masses * axis.damping[:, None], axis=1)
    transforms[0] -= masses[0].sum(axis=0) + lost
    return transforms


def _on_two_axes(
    axis: Axis, second: Axis, claims: LineInRegime, columns: FloatArray
) -> ComplexArray:
    """Return `_year`'s transforms of a claim, at the frequencies of both axes."""
    is_on = axis.holds(claims.values) & second.holds(claims.layers)
    rows, down = axis.stencil(claims.values[is_on])
    places, across = second.stencil(claims.layers[is_on])
    down *= claims.weights[is_on]
    nodes = (rows * second.cells)[:, None] + places
    spread = _spread(nodes, down[:, None] * across, axis.cells * second.cells)
    weighted = [np.ones(nodes.shape[-1]), *(column[is_on] for column in columns.T)]
    masses = np.array([spread @ amounts for amounts in weighted])
    masses[0, 0] = 0.0
    lost = claims.weights @ ~is_on + masses[0].sum()
    masses *= np.outer(axis.damping, second.damping).ravel()
    transforms = fft.rfftn(masses.reshape(-1, axis.cells, second.cells), axes=(2, 1))
    transforms[0] -= lost
    return transforms


def _year(
    lines: Sequence[LineInRegime],
    transform: Callable[[LineInRegime, FloatArray], ComplexArray],
    kernels: np.ndarray,
) -> list[ComplexArray]:
    """Return the transforms of the year's law, of the parts of ``V``, and of those of ``L``.

    ``transform`` gives a claim's transform less 1, which keeps its digits when the count multiplies
    it, and then its transform weighted by each column. The first of the ``kernels`` sums over the
    last axis, and the second does so for the parts of ``L``.
    """
    transforms = [transform(c, np.hstack([c.value_parts, c.layer_parts])) for c in lines]
    pieces = [
        [(piece, log_pgf(piece, transform[0])) for piece in claims.counts.pieces if piece.mean]
        for claims, transform in zip(lines, transforms, strict=True)
    ]
    log_whole = sum(
        (logs for of_line in pieces for _, logs in of_line), np.zeros_like(transforms[0][0])
    )
    whole = np.exp(log_whole)

    def beside_one(counts: Piece, logs: ComplexArray, less_one: ComplexArray) -> ComplexArray:
        """Return the transform of the year without one given claim."""
        others = counts.others()
        return whole if others == counts else np.exp(log_whole - logs + log_pgf(others, less_one))

    of_values = []
    of_layers = []
    for claims, of_claims, line_pieces in zip(lines, transforms, pieces, strict=True):
        of_claims[1:] *= sum(
            piece.mean * beside_one(piece, logs, of_claims[0]) for piece, logs in line_pieces
        )
        values, layers = np.split(of_claims[1:], [claims.value_parts.shape[1]])
        of_values.append(values @ kernels[0])
        of_layers.append(layers @ kernels[1])
    return [(whole @ kernels[0])[None], np.concatenate(of_values), np.concatenate(of_layers)]


def log_pgf(counts: Piece, less_one: ComplexArray) -> ComplexArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(counts, CountTable):  # Horner's rule is far quicker than a sum in logarithms
            logs = np.log(_polynomial(counts, 1 + less_one))
        else:
            logs = counts.log_pgf(less_one)
    # A sure count of claims that are all off the lattice has no logarithm.
    return np.where(logs.real > -700, logs, -700.0) if counts.most < np.inf else logs


def _polynomial(counts: CountTable, z: ComplexArray) -> ComplexArray:
    """Return ``E z**N``, for a table that starts at any number."""
    flat = np.ravel(z)
    result = np.zeros(np.size(z), complex)
    gaps = np.diff(counts.numbers, prepend=0)
    for block in blocks(len(flat), 4, SMALL):
        chosen = flat[block]
        total = result[block]
        for chance, gap in zip(counts.chances[::-1], gaps[::-1], strict=True):
            total += chance
            total *= chosen if gap == 1 else chosen**gap
    return result.reshape(np.shape(z))


def _cost(claims: LineInRegime) -> float:
    """Return the work for a line, in transforms."""
    tables = [piece for piece in claims.counts.pieces if isinstance(piece, CountTable)]
    entries = sum(len(table.numbers) for table in tables)
    return 1 + claims.value_parts.shape[1] + claims.layer_parts.shape[1] + entries / _ENTRIES


def beyond(lines: Sequence[LineInRegime], axis: Axis, kink: float, cells: float) -> FloatArray:
    """Return the years with ``L > kink`` at each node of ``V``, in the rows of `_year`.

    The parts of ``L`` are divided by about ``L``, through a sum of exponentials.
    """
    has_layers = kink > 0 and any(claims.layer_parts.size for claims in lines)
    rates = np.append(0.0, _RATES / kink if has_layers else [])
    kernels = np.array([rates == 0, _SPACING * rates])
    transforms = np.vstack(_year(lines, partial(_on_one_axis, axis, rates), kernels))
    if kink:
        second = Axis.reaching(kink, cells)
        if axis.cells * second.cells * sum(map(_cost, lines)) > _MOST_CELLS:
            raise TooLargeError
        nodes = second.nodes
        inside = np.where(nodes < nodes[-1], 1.0, 0.5) / second.damping[: len(nodes)]
        kernels = fft.ifft(inside * (kernels @ np.exp(-np.outer(rates, nodes))), second.cells)
        transforms -= np.vstack(_year(lines, partial(_on_two_axes, axis, second), kernels))
    return (fft.irfft(transforms, axis.cells) / axis.damping)[:, : len(axis.nodes)]
