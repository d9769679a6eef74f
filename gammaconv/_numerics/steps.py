"""The functions of a law on finitely many values."""

import numpy as np

from gammaconv._numerics.evaluator import Evaluator, onto_masses
from gammaconv._support.types import FloatArray

# A level within this of a step's log-odds is on the step: both carry rounding errors.
_TIE = 1e-12


class Steps(Evaluator):
    """The law with these values and probabilities > 0. Each tail is summed from its own end."""

    tolerance = 1e-13

    def __init__(self, values: FloatArray, chances: FloatArray, accuracy: float = 1e-12) -> None:
        self.values, places = np.unique(values, return_inverse=True)
        self.chances = np.bincount(places, chances)
        self.accuracy = accuracy
        self.support = (float(self.values[0]), float(self.values[-1]))
        self.mean = float(self.values @ self.chances)
        # Entry k is for the step below value k, and the last one for all that lies beyond.
        wide = self.chances.astype(np.longdouble)
        below = np.append(0.0, wide.cumsum())
        above = np.append(wide[::-1].cumsum()[::-1], 0.0)
        self.sf = (above / above[0]).astype(np.float64)
        self.odds = np.log(below.astype(np.float64)) - np.log(above.astype(np.float64))
        areas = np.diff(self.values) * self.sf[1:-1]
        #: The stop-loss at each value.
        self.excess = np.append(areas[::-1].cumsum()[::-1], 0.0)

    def _steps(self, x: FloatArray) -> np.ndarray:
        return np.searchsorted(self.values, x, "right")

    def log_odds(self, x: FloatArray) -> FloatArray:
        return np.where(np.isnan(x), np.nan, self.odds[self._steps(x)])

    def solve(self, log_odds: FloatArray) -> FloatArray:
        return self.values[np.searchsorted(self.odds[1:], log_odds - _TIE)]

    def logpdf(self, x: FloatArray) -> FloatArray:
        return np.select([np.isnan(x), self.log_mass(x) > -np.inf], [np.nan, np.inf], -np.inf)

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        step = np.minimum(self._steps(x), len(self.values) - 1)
        to_next = np.maximum(self.values[step] - x, 0.0)
        return np.exp(np.log(self.excess[step] + to_next * self.sf[step]) - log_unit)

    def integrate_sf(self, low: FloatArray, width: FloatArray, log_unit: FloatArray) -> FloatArray:
        layers = [
            np.clip(self.values - start, 0, limit) @ self.chances
            for start, limit in zip(low, width, strict=True)
        ]
        return np.exp(np.log(layers) - log_unit)

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return onto_masses(x, self.values, loc)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self.values, np.log(self.chances)

    def density_range(self) -> None:
        return None
