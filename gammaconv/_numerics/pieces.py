"""A costly function of ``x > 0``, as polynomials in ``log x`` that are made once and kept.

A quadrature asks for many values that turn out not to matter. So the function's warnings are not
issued: each piece keeps the error that they stated, for the caller to weigh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gammaconv._numerics.evaluator import HUGE, TINY
from gammaconv._support.alerts import AccuracyWarning, collected, largest_error
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import FloatArray, IntArray

# A tail that is analytic in the right half plane takes about this many nodes for eleven digits
# over a factor of four.
_N_NODES = 20
_NODES = chebyshev.chebpts1(_N_NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _N_NODES - 1)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _N_NODES - 1 - k)) for k in range(_N_NODES)]
)
# The first edges, as powers of two times the law's size. Below that size, a law tends to a power
# of x, so the pieces can be ever wider.
_OCTAVES = np.concatenate([-(2 ** np.arange(1, 12)), np.arange(0, 2100, 2)])
# A piece that fails is halved in log x down to this width; less far if all of it is in doubt.
_NARROWEST = 1e-4
_NARROWEST_WARNED = 0.1


class _Table(NamedTuple):
    """One entry a piece. The last edge only ends the piece before it."""

    edges: FloatArray
    powers: FloatArray  # shape (pieces, nodes); nan where the function itself has to be called
    errors: FloatArray  # 0 where the function did not warn, and nan until the piece is fitted


class Pieces:
    """A function of ``x > 0``, within an absolute ``tolerance``. It may jump at the ``breaks``.

    The pieces are fixed, whatever is asked, so a result never depends on earlier calls.
    """

    def __init__(
        self,
        function: Callable[[FloatArray], FloatArray],
        tolerance: float,
        size: float,
        breaks: FloatArray,
    ) -> None:
        self.function = function
        self.tolerance = tolerance
        # A size may be 0, such as the median of a law with most of its mass at 0.
        octaves = np.ldexp(max(size, TINY), _OCTAVES)
        edges = np.unique(np.clip(np.append(octaves, breaks), TINY, HUGE))
        self.table = _Table(edges, np.zeros((len(edges), _N_NODES)), np.full(len(edges), np.nan))

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the values at a vector of points, and the errors of those that are in doubt."""
        x = np.clip(x, TINY, HUGE / 2)
        table = self.table
        at = np.searchsorted(table.edges, x, "right") - 1
        while (is_new := np.isnan(table.errors[at])).any():
            self.table = table = self._with_fits(table, np.unique(at[is_new]))
            at = np.searchsorted(table.edges, x, "right") - 1
        values = np.empty(len(x))
        for block in blocks(len(x), size=SMALL):
            values[block] = _polynomials(table, at[block], x[block])
        if (direct := np.isnan(values)).any():
            with collected(AccuracyWarning):
                values[direct] = self.function(x[direct])
        return values, table.errors[at]

    def edges(self, low: float, high: float) -> FloatArray:
        """Return the edges from ``low`` to ``high``, between which the function is smooth."""
        table = self.table
        while True:
            inside = np.flatnonzero((table.edges[1:] > low) & (table.edges[:-1] < high))
            if not len(new := inside[np.isnan(table.errors[inside])]):
                return table.edges[inside[1:]]
            self.table = table = self._with_fits(table, new)

    def _with_fits(self, table: _Table, chosen: IntArray) -> _Table:
        """Return a new table, in which each chosen piece is either fitted or halved."""
        edges, powers, errors = (column.copy() for column in table)
        widths = np.log(edges[chosen + 1] / edges[chosen])
        nodes = edges[chosen, None] * np.exp(np.outer(widths, (1 + _NODES) / 2))
        values, errors[chosen] = self._sample(nodes)
        powers[chosen] = self._powers(values)
        has_warned = errors[chosen] > 0
        is_halved = (has_warned | np.isnan(powers[chosen, 0])) & (widths > _NARROWEST)
        if (is_narrow := has_warned & (widths < _NARROWEST_WARNED)).any():
            # A doubt that fills its piece would only be in both halves again.
            is_halved[is_narrow] &= self._sample(nodes[is_narrow, _N_NODES // 2, None])[1] == 0
        halved = chosen[is_halved]
        errors[halved] = np.nan
        middles = np.sqrt(edges[halved]) * np.sqrt(edges[halved + 1])
        return _Table(
            np.insert(edges, halved + 1, middles),
            np.insert(powers, halved + 1, 0.0, axis=0),
            np.insert(errors, halved + 1, np.nan),
        )

    def _sample(self, nodes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the function at rows of nodes, and the error that it states for each row."""
        with collected(AccuracyWarning) as warnings:
            values = self.function(nodes.ravel()).reshape(nodes.shape)
        if not warnings or len(nodes) == 1:
            return values, np.full(len(nodes), largest_error(warnings))
        halves = [self._sample(half) for half in np.array_split(nodes, 2)]
        return np.vstack([rows for rows, _ in halves]), np.hstack([error for _, error in halves])

    def _powers(self, values: FloatArray) -> FloatArray:
        """Return each row's polynomial on [-1, 1], lowest power first; nan if it is inaccurate."""
        series = values @ _TO_SERIES
        allowed = self.tolerance * np.maximum(1, np.abs(values).min(axis=1, keepdims=True) / 100)
        # Terms that are only rounding error would grow on the way to plain powers.
        powers = np.where(np.abs(series) > allowed / 1000, series, 0.0) @ _TO_POWERS
        powers[~(np.abs(series[:, -3:]) < allowed).all(axis=1)] = np.nan
        is_constant = (values == values[:, :1]).all(axis=1)  # it may be infinite
        powers[is_constant] = 0.0
        powers[is_constant, 0] = values[is_constant, 0]
        return powers


def _polynomials(table: _Table, at: IntArray, x: FloatArray) -> FloatArray:
    """Return the values at points in the pieces ``at``, by Horner's rule."""
    first = at.min()
    last = at.max() + 1
    edges = table.edges[first : last + 1]
    powers = table.powers[first:last].T
    at = at - first
    places = np.log(x / edges[at]) * (2 / np.log(edges[1:] / edges[:-1]))[at] - 1
    degree = np.flatnonzero(powers.any(axis=1)).max(initial=0)
    values = powers[degree][at]
    for row in powers[:degree][::-1]:
        values *= places
        values += row[at]
    return values
