"""The joint cdf and sf of atoms on any base, by quasi-Monte Carlo over the shared atoms.

Each atom in turn has a *bound*: the size at which it takes the first column past its value, for the
cdf, or the last one, for the sf. The chance of passing the bound is counted exactly, and the atom
is drawn below it. Each column's own atoms come last, and are integrated exactly too.

An atom is drawn through its hazard, ``-log sf``, which is a unit exponential on any base, with or
without zeros. For a rare event, a pilot sample stretches the hazards of the atoms that cause it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gammaconv._numerics.draws.quantiles import LEAST_TAIL, Quantiles
from gammaconv._numerics.joint.conditioning import tempered
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.sobol import Sobol, Weights
from gammaconv._support.types import FloatArray

# Pilot rounds. Each takes the stretches half of the way to the mean hazards given the event.
_ROUNDS = 6
# In this share of the draws, some hazard is spread evenly up to its bound. Otherwise no draw would
# show an atom that stops just short of a far event, which the later ones then complete.
_EVEN_SHARE = 0.5
# The relative error of the probabilities that are read from `Quantiles`.
_TABLE_ERROR = 1e-5


class Orthants:
    """The vector ``loadings.T @ shared + own``, whose parts are independent and >= 0."""

    def __init__(
        self, shared: Sequence[Quantiles], loadings: FloatArray, own: Sequence[Quantiles]
    ) -> None:
        # An atom can complete the sf's event only if it reaches every column that is still short.
        order = np.argsort(np.count_nonzero(loadings, axis=1), kind="stable")
        self.shared = [shared[atom] for atom in order]
        self.loadings = loadings[order]
        self.own = own

    def integrate(self, x: FloatArray, upper: bool, rtol: float) -> LogEstimate:
        """Return the cdf, or the sf if ``upper``, at points where it is above 0."""
        count = len(self.shared)
        sobol = Sobol(max(count, 1), 2 * count + len(self.own))
        pilot = sobol.pilot()
        logs, errors = LogEstimate.unknown(len(x))
        for row, point in enumerate(x):
            stretches = self._tuned(point, pilot) if upper else np.ones(count)
            integrand = partial(self._weights, point, upper, stretches)
            logs[row], errors[row] = sobol.log_mean(integrand, 0.9 * rtol)
        return LogEstimate(logs, errors + _TABLE_ERROR + LEAST_TAIL * np.exp(-logs))

    def _tuned(self, x: FloatArray, uniforms: FloatArray) -> FloatArray:
        stretches = np.ones(len(self.shared))
        for _ in range(_ROUNDS):
            values, hazards = self._draw(x, True, stretches, uniforms)
            if values.any():
                weights, _ = tempered(np.log(values))
                stretches = (stretches + np.maximum(hazards @ weights / weights.sum(), 1)) / 2
            else:
                stretches *= 2
        return stretches

    def _weights(
        self, x: FloatArray, upper: bool, stretches: FloatArray, uniforms: FloatArray
    ) -> Weights:
        return Weights(np.log(self._draw(x, upper, stretches, uniforms)[0]))

    def _draw(
        self, x: FloatArray, upper: bool, stretches: FloatArray, uniforms: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return an unbiased estimate for each column of ``uniforms``, and the atoms' hazards."""
        count = uniforms.shape[1]
        left = np.repeat(x[:, None], count, axis=1)
        hazards = np.empty((len(self.shared), count))
        weights = np.ones(count)
        passed = np.zeros(count)
        even = _EVEN_SHARE / (1 + len(self.shared)) if upper else 0.0
        for atom, (table, stretch) in enumerate(zip(self.shared, stretches, strict=True)):
            loads = self.loadings[atom, :, None]
            most = table.hazard(_bound(left, loads, upper))
            passed += weights * np.exp(-most)

            hazards[atom], log_density = _hazards_below(most, stretch, even, uniforms[atom])
            weights *= np.exp(-hazards[atom] - log_density)
            left -= loads * table.at_hazard(hazards[atom])
        for table, room in zip(self.own, left, strict=True):
            if upper:
                weights *= np.exp(-table.hazard(room))
            else:  # only rounding can take the room below 0
                weights *= -np.expm1(-table.hazard(np.maximum(room, 0)))
        return (passed + weights if upper else weights), hazards


def _hazards_below(
    most: FloatArray, stretch: float, even: float, u: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return draws up to ``most`` and their log density: a stretched exponential, or even."""
    share_below = -np.expm1(-most / stretch)
    top = np.minimum(most, -np.log(LEAST_TAIL))
    stretched = -stretch * np.log1p(-u / (1 - even) * share_below)
    hazards = np.where(u < 1 - even, stretched, top * (1 - u) / even)
    density = (1 - even) * np.exp(-hazards / stretch) / (stretch * share_below)
    density += even * (hazards <= top) / top
    return hazards, np.where(most > 0, np.log(density), np.inf)


def _bound(left: FloatArray, loads: FloatArray, upper: bool) -> FloatArray:
    """Return the size beyond which an atom takes every column past what is left, or else any."""
    sizes = np.where(loads > 0, left / loads, np.where(left < 0, -np.inf, np.inf))
    if upper:
        return sizes.max(axis=0)
    return np.maximum(sizes[loads[:, 0] > 0].min(axis=0), 0)
