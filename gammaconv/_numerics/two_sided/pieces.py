"""A law's logarithms as polynomials that are made once, and that remember its warnings.

A quadrature asks for many values that turn out not to matter. So a warning is kept as a mark on
the values, for the caller to weigh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gammaconv._numerics.evaluator import HUGE, TINY
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import BoolArray, FloatArray

_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
# The first edges, as powers of two times the law's size. Below that size, a law tends to a power
# of x, so the pieces can be ever wider.
_OCTAVES = np.concatenate([-(2 ** np.arange(1, 12)), np.arange(0, 2100, 2)])
# A piece that fails is halved in log x down to this width; less far if the function warns there.
_NARROWEST, _NARROWEST_IN_DOUBT = 1e-4, 0.1


class _Table(NamedTuple):
    """One entry a piece. The last edge only ends the piece before it."""

    edges: FloatArray
    series: FloatArray  # shape (pieces, nodes); nan where the function itself has to be called
    fitted: BoolArray
    doubtful: BoolArray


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
        self.function, self.tolerance = function, tolerance
        edges = np.unique(np.clip(np.append(np.ldexp(size, _OCTAVES), breaks), TINY, HUGE))
        unset = np.zeros(len(edges), bool)
        self.table = _Table(edges, np.zeros((len(edges), len(_NODES))), unset, unset)

    def __call__(self, x: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return the values at an array of points, and which of them are in doubt."""
        x, table = np.clip(x, TINY, HUGE / 2), self.table
        at = np.searchsorted(table.edges, x, "right") - 1
        while not (fitted := table.fitted[at]).all():
            self.table = table = self._with_fits(table, np.unique(at[~fitted]))
            at = np.searchsorted(table.edges, x, "right") - 1
        low, high = table.edges[at], table.edges[at + 1]
        places = 2 * np.log(x / low) / np.log(high / low) - 1
        series = table.series.T.take(at, axis=1)
        values, doubtful = chebyshev.chebval(places, series, tensor=False), table.doubtful[at]
        values[series[0] == -np.inf] = -np.inf
        if (direct := np.isnan(series[0])).any():
            with collected(AccuracyWarning):
                values[direct] = self.function(x[direct])
        return values, doubtful

    def _with_fits(self, table: _Table, chosen: np.ndarray) -> _Table:
        """Return a new table, in which each chosen piece is either fitted or halved."""
        edges, series, fitted, doubtful = (column.copy() for column in table)
        for at in chosen:
            width = np.log(edges[at + 1] / edges[at])
            with collected(AccuracyWarning) as warnings:
                values = self.function(edges[at] * np.exp(width * (1 + _NODES) / 2))
            series[at], doubtful[at] = self._series(values), bool(warnings)
            narrowest = _NARROWEST_IN_DOUBT if warnings else _NARROWEST
            is_sound = not (warnings or np.isnan(series[at, 0]))
            fitted[at] = is_sound or width < narrowest
        failed = chosen[~fitted[chosen]]
        middles = np.sqrt(edges[failed]) * np.sqrt(edges[failed + 1])
        return _Table(
            np.insert(edges, failed + 1, middles),
            np.insert(series, failed + 1, 0.0, axis=0),
            np.insert(fitted, failed + 1, False),
            np.insert(doubtful, failed + 1, False),
        )

    def _series(self, values: FloatArray) -> FloatArray:
        """Return the Chebyshev series through the values at the nodes; nan if it is inaccurate."""
        if (values == -np.inf).all():
            return np.append(-np.inf, np.zeros(len(values) - 1))
        series = values @ _TO_SERIES
        allowed = self.tolerance * max(1, np.abs(values).min() / 100)
        return series if np.abs(series[-3:]).max() < allowed else np.full(len(series), np.nan)
