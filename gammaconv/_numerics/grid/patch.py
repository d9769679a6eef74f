"""The grids of one window of values, refined until they agree."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gammaconv._numerics.counts import Counts
from gammaconv._numerics.grid.lattice import Lattice, Rounded, Window, as_if_common, plan
from gammaconv._numerics.grid.payment import UNDERFLOW, Payment
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import FloatArray

#: The promised relative error of a probability or a stop-loss.
ACCURACY = 1e-6
# Cells in a window's range at first, and in an FFT at most.
_FIRST_CELLS, _MOST_CELLS = 1 << 11, 1 << 21
# The points of a window at which its grid is tried: a prime, so that they fall anywhere in a cell.
_PROBES = 199

Parts = Sequence[tuple[Counts, Payment]]


class Patch:
    """One window on three grids. Two extrapolate, and the third shows the error that is left."""

    def __init__(self, parts: Parts, window: Window, step: float, unit: float) -> None:
        cells = window.cells(step)
        levels = [[Rounded.of(counts, payment, step, window) for counts, payment in parts]]
        for _ in range(2):
            levels.append([part.coarser() for part in levels[-1]])
        one_will_do = all(window.low < payment.most for _, payment in parts)
        tilt, self.period = plan(as_if_common(levels[-1]) if one_will_do else levels[-1], window)
        self.period = max(self.period, (cells + 8) * step)
        piece = int(min(unit / step, 2.0**62))
        self.lattices = [
            Lattice(level, window, tilt, self.period, piece >> k) for k, level in enumerate(levels)
        ]
        self.upper, self._parts, self._cap = tilt > 0, parts, cells * step

    @cached_property
    def _log_beyond_cap(self) -> float:
        with collected(AccuracyWarning):  # it is far more accurate than the grid, or negligible
            logs = [np.log(n.mean) + payment.log_excess(self._cap) for n, payment in self._parts]
        return float(np.logaddexp.reduce(logs))

    def evaluate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the rows of `Lattice.evaluate`, and their errors."""
        values = [lattice.evaluate(x) for lattice in self.lattices]
        blurs = [lattice.blur for lattice in self.lattices]

        def extrapolated(k: int) -> FloatArray:
            weight = blurs[k] / (blurs[k + 1] - blurs[k]) if blurs[k + 1] > blurs[k] > 0 else 0.0
            return values[k] + min(weight, 2.0) * (values[k] - values[k + 1])

        best, rough = extrapolated(0), extrapolated(1)
        # Halving the step divides the error by at least four, and usually by sixteen.
        errors = np.abs(best - rough) / 3
        errors[1] += 1e-15 / self.lattices[0].step  # the rounding error of a difference of cells
        best[::2] = np.nan_to_num(best[::2], nan=-np.inf, neginf=-np.inf)  # their errors stay nan
        if self.upper:
            best[2] = np.logaddexp(best[2], self._log_beyond_cap)
        return best, errors


def refined(parts: Parts, window: Window, unit: float, least: float) -> Patch:
    """Return a patch that is accurate from ``least`` on, if the largest grid allows it.

    Its step is ``unit`` times a power of two.
    """
    octaves = np.log2((window.high - window.floor) / _FIRST_CELLS) - np.log2(unit)
    step = np.ldexp(unit, int(np.floor(octaves)))
    probes = np.linspace(window.low, window.high, _PROBES, endpoint=False)
    kinks = np.ceil(probes / unit) * unit
    probes = np.concatenate([probes, kinks, kinks * (1 - 1e-12)])
    probes = probes[(probes >= max(window.low, least)) & (probes < window.high)]
    error = np.inf
    while True:
        patch = Patch(parts, window, step, unit)
        values, errors = patch.evaluate(probes)
        before, error = error, np.nan_to_num(errors[::2], nan=1.0).max(initial=0.0)
        room = int(np.log2(_MOST_CELLS * step / patch.period))
        # A finer grid does not help against rounding errors, or a probability that is zero.
        stalled = (error >= before and room < 4) or not (values[0] > 2 * UNDERFLOW).any()
        if error < ACCURACY / 4 or room < 1 or stalled:
            return patch
        step /= 2 ** min(room, 3, int(np.log2(4 * error / ACCURACY) / 3) + 1)
