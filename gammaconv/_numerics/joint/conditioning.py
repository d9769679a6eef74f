"""Quasi-Monte Carlo over the shared atoms, with each column's own atoms integrated exactly.

The shared atoms are drawn one after the other, each within the room that the earlier ones leave,
from a proposal whose scale a pilot sample tunes to the point.
"""

from functools import partial

import numpy as np

from gammaconv._numerics.joint.block import Block
from gammaconv._numerics.joint.estimate import LogEstimate
from gammaconv._numerics.joint.proposal import Proposal, favour_large, log_gamma_density
from gammaconv._numerics.joint.sobol import Sobol, Weights
from gammaconv._support.types import FloatArray

# Pilot rounds at most, and the change of log scale, in standard deviations, at which they end.
_ROUNDS = 12
_SETTLED = 0.4
# The effective number of pilot draws that a new scale rests on, at least.
_EFFECTIVE = 40
# A margin that widens the proposal, best where truncation trims it again, and the scale's bounds:
# the cdf's event can only shrink an atom, and the sf's can only stretch it.
_TUNING = {"pdf": (2.5, (0, np.inf)), "cdf": (0.7, (0, 1)), "sf": (0.3, (1, np.inf))}
# Closer than this to the end of its room, a draw's distance to it comes from the linear term.
_NEAR = 1e-7
# The density's weights have a finite variance if any two columns' own shapes add up to over 1/2.
# Below the second figure, the distances to the end of the room underflow.
_SMALLEST_PAIR = 0.6
_SMALLEST_SHAPE = 0.05


def suits_density(block: Block) -> bool:
    """Return whether the own atoms are heavy enough to smooth the density's integrand."""
    if len(block.bare):
        return False
    masses = sorted(ray.mass for ray in block.own.values())
    return masses[0] >= _SMALLEST_SHAPE and sum(masses[:2]) >= _SMALLEST_PAIR


def integrate(block: Block, x: FloatArray, rtol: float, kind: str) -> LogEstimate:
    """Return the ``"pdf"``, ``"cdf"`` or ``"sf"`` at points with finite coordinates > 0."""
    sampler = _Sampler(block, kind)
    sobol = Sobol(len(sampler.shapes), 2 * len(sampler.shapes) + block.dim)
    pilot = sobol.pilot()
    logs, errors = LogEstimate.unknown(len(x))
    for row, point in enumerate(x):
        integrand = partial(sampler.weights, point, sampler.tune(point, pilot))
        logs[row], errors[row] = sobol.log_mean(integrand, 0.9 * rtol, jumps=kind == "sf")
    return LogEstimate(logs, errors + block.table_error)


def tempered(logs: FloatArray) -> tuple[FloatArray, bool]:
    """Return the weights, flattened until enough draws count, and whether that was needed."""
    weights = np.exp(np.fmax(logs - logs.max(), -np.inf))
    for halvings in range(30):
        if weights.sum() ** 2 >= _EFFECTIVE * (weights @ weights):
            break
        weights = np.exp((logs - logs.max()) / 2 ** (halvings + 1))
    return weights, halvings > 0


class _Sampler:
    def __init__(self, block: Block, kind: str) -> None:
        self.own = block.own
        self.kind = kind
        # The last atoms are truncated exactly, so they should be those that vary most.
        spreads = block.shared_scales * np.sqrt(block.shared_shapes)[:, None]
        order = (spreads / spreads.max(axis=0)).sum(axis=1).argsort(kind="stable")
        self.shapes = block.shared_shapes[order]
        self.scales = block.shared_scales[order]
        self.columns = [np.flatnonzero(row) for row in self.scales]
        masses = np.array([self.own[j].mass if j in self.own else 0 for j in range(block.dim)])
        touched = (self.scales > 0) * self.shapes[:, None]
        #: For each atom and column, the mass of the atoms that are still to come.
        self.to_come = masses + np.vstack([touched[:0:-1].cumsum(axis=0)[::-1], 0 * masses])

    def tune(self, x: FloatArray, uniforms: FloatArray) -> FloatArray:
        """Return the scales under which the atoms are as large as they are given the event."""
        rooms = (x / self.scales).min(axis=1) / (1 + self.shapes)
        margin, bounds = _TUNING[self.kind]
        stretches = np.clip(rooms, *bounds)
        for _ in range(_ROUNDS):
            logs, sizes = self._draw(x, stretches, uniforms)
            weights, was_tempered = tempered(logs)
            weighted = weights * sizes
            # The size-biased mean, as a tiny shape is mostly 0.
            found = (weighted * sizes).sum(axis=1) / weighted.sum(axis=1) / (1 + self.shapes)
            found *= 1 + margin / (1 + self.shapes)
            found = np.clip(np.where(found > 0, np.fmax(found, stretches / 4), stretches), *bounds)
            change = np.abs(np.log(found / stretches))
            stretches = found
            if not was_tempered and (change * np.sqrt(1 + self.shapes)).max() < _SETTLED:
                break
        return stretches

    def weights(self, x: FloatArray, stretches: FloatArray, uniforms: FloatArray) -> Weights:
        return Weights(self._draw(x, stretches, uniforms)[0])

    def _draw(
        self, x: FloatArray, stretches: FloatArray, uniforms: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the log weights, and the atoms' sizes with the shape of ``uniforms``."""
        left = np.repeat(x[:, None], uniforms.shape[1], axis=1)
        logs = np.zeros(uniforms.shape[1])
        sizes = np.empty_like(uniforms)
        draw = self._above if self.kind == "sf" else self._within
        for atom, shape in enumerate(self.shapes):
            tail, log_slope = self._warp(atom, uniforms[atom])
            log_size, log_density = draw(atom, Proposal(shape, stretches[atom]), tail, left)
            logs += log_slope + (log_gamma_density(shape, log_size) - log_density)
            sizes[atom] = np.exp(log_size)
        for column, ray in self.own.items():
            if self.kind == "pdf":
                logs += ray.log_density(np.log(left[column]))
            else:
                logs += ray.log_probability(left[column], self.kind == "sf")
        return np.where(logs < np.inf, logs, -np.inf), np.nan_to_num(sizes, posinf=0)

    def _warp(self, atom: int, u: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return upper-tail probabilities that favour large sizes, and the map's log slope."""
        u, log_slope = favour_large(u, self.shapes[atom], len(self.shapes))
        # The density is singular at the end of the room if little mass is still to come.
        mass = self.to_come[atom, self.columns[atom]].min()
        power = max(1.25, 1.25 / mass) if self.kind == "pdf" else 1.0
        if len(self.shapes) <= 2:  # a smooth end is then worth the variance that it adds
            power *= 1.6
        return u**power, log_slope + np.log(power) + (power - 1) * np.log(u)

    def _within(
        self, atom: int, proposal: Proposal, tail: FloatArray, left: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Draw an atom that fits in what is ``left``, and take it off."""
        columns = self.columns[atom]
        scales = self.scales[atom, columns, None]
        rooms = left[columns] / scales
        room = rooms.min(axis=0)
        log_room = np.log(room)
        log_mass = proposal.log_cdf(log_room)
        log_size, log_density = proposal.quantile(log_mass + np.log1p(-tail))
        log_density -= log_mass
        gap = -np.expm1(log_size - log_room)
        near = gap < _NEAR
        gap[near] = np.minimum(tail[near] * np.exp(-log_density[near]), _NEAR)
        left[columns] = (rooms - room + gap * room) * scales
        return log_size, log_density

    def _above(
        self, atom: int, proposal: Proposal, tail: FloatArray, left: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Draw an atom that covers what is ``left`` of the columns that it is the last to reach."""
        columns = self.columns[atom]
        scales = self.scales[atom, columns, None]
        ending = self.to_come[atom, columns] == 0
        need = (left[columns[ending]] / scales[ending]).max(axis=0, initial=0)
        mass = -np.expm1(proposal.log_cdf(np.log(need)))
        log_size, log_density = proposal.quantile(np.log1p(-tail * mass))
        left[columns] -= np.exp(log_size) * scales
        return log_size, log_density - np.log(mass)
