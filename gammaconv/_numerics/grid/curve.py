"""A costly function of ``x > 0``, as Chebyshev series in ``log x`` that are made once and kept."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from gammaconv._support.types import FloatArray

# A piece spans a factor of four at first. A tail that is analytic in the right half plane then
# takes about this many nodes for eleven digits.
_FIRST_WIDTH, _NODES = np.log(4), chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
# A piece that fails is halved, this many times at most; it then holds a kink or a jump.
_MOST_HALVINGS = 12


class Curve:
    """The function within an absolute ``tolerance``. Its pieces are fixed, whatever is asked."""

    def __init__(self, function: Callable[[FloatArray], FloatArray], tolerance: float) -> None:
        self.function, self.tolerance = function, tolerance
        # By the number of halvings and the position: a series, or None where none is accurate.
        self.pieces: dict[tuple[int, float], FloatArray | None] = {}

    def __call__(self, x: FloatArray, halvings: int = 0) -> FloatArray:
        """Return the values at a vector of ascending points."""
        if halvings > _MOST_HALVINGS or not len(x):
            return self.function(x)
        positions, places = np.divmod(np.log(x) / _FIRST_WIDTH * 2**halvings, 1)
        starts = np.flatnonzero(np.diff(positions, prepend=-np.inf))
        self._fit([at for at in positions[starts] if (halvings, at) not in self.pieces], halvings)
        values, failed = np.empty(len(x)), np.zeros(len(x), bool)
        for start, stop in zip(starts, [*starts[1:], len(x)], strict=True):
            series = self.pieces[halvings, positions[start]]
            if series is None:
                failed[start:stop] = True
            else:
                values[start:stop] = chebyshev.chebval(2 * places[start:stop] - 1, series)
        if failed.any():
            values[failed] = self(x[failed], halvings + 1)
        return values

    def _fit(self, positions: list[float], halvings: int) -> None:
        if not positions:
            return
        nodes = np.exp(np.add.outer(positions, (1 + _NODES) / 2) * _FIRST_WIDTH / 2**halvings)
        rows = self.function(nodes.ravel()).reshape(nodes.shape)
        for position, values in zip(positions, rows, strict=True):
            series = values @ _TO_SERIES
            allowed = self.tolerance * max(1, np.abs(values).min() / 10)
            is_accurate = np.isfinite(series).all() and np.abs(series[-3:]).max() < allowed
            length = 1 + np.flatnonzero(np.abs(series) > allowed / 100).max(initial=0)
            self.pieces[halvings, position] = series[:length] if is_accurate else None
