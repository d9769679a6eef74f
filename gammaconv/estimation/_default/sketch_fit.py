"""The default method: move atoms until their transform matches a sketch of the data.

The fit starts with more atoms than it needs. During a first descent they compete, under a
penalty that lets duplicates and passengers die out. New ones join where dependence is left over.
All then settle without the penalty, steered by the exact cdf of the margins and the total.
"""

from collections.abc import Callable

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma
from gammaconv.estimation._adam import Adam
from gammaconv.estimation._default import gaps, growth
from gammaconv.estimation._default import sketch as _sketch
from gammaconv.estimation._default.atoms import Atoms, Coordinates, PinnedCoordinates, first_atoms
from gammaconv.estimation._default.merging import merge_own, merge_shared
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._rows.source import Rows, Survey
from gammaconv.estimation._solution import Solution
from gammaconv.levy import LevyConvolution
from gammaconv.measure import ThorinMeasure

#: Points on each ray, unless the caller chooses.
ORDER = 12
#: Fewer points cannot span a ray, and more than the most add only cost.
LEAST_ORDER, _MOST_ORDER = 3, 200
#: The default share of a column below which a scale is dropped.
THRESHOLD = 1e-4
# Atoms that the columns share, at most, and of its own that each starts with.
_MOST_SHARED, _OWN, _OWN_IF_WIDE = 96, 5, 3
# Steps and the largest step size of the first descent, and of each round of settling.
_FIRST_STEPS, _FIRST_RATE = 300, 0.12
_ROUND_STEPS, _ROUND_RATE = 80, 0.04
# The same for the descent after new atoms join; how many join at once, and how often at most.
_GROWTH_STEPS, _GROWTH_RATE, _NEW_ATOMS, _GROWTHS = 200, 0.08, 12, 5
# New atoms that take less than this share off the loss are the last.
_GROWTH_GAIN = 0.1
# While atoms compete, a column keeps its mean if its deviation is less than this share of that.
_NARROW = 0.35
# Rounds of settling: those that begin by steering, and the most in all.
_STEERED_ROUNDS, _MOST_ROUNDS = 2, 12
# A gap in a cdf beyond this, in units of 1 / sqrt(rows), earns one more round of steering.
_STUBBORN = 1.2
# What a shared atom and an own one must gain, in units of the loss per column, to stay alive.
_SHARED_RENT, _OWN_RENT = 0.1, 0.005
# The weight, relative to a column's typical size, below which an atom pays less and less rent.
# It grows with the square of the scale: a far tail rests on few rows, and could pay no rent.
_FAINT, _FAINT_TAIL = 0.01, 0.002
# After the first descent, a scale that makes less than this share of its column is dropped.
_PASSENGER = 1e-3
# With zeros: the share of its final value up to which an exponent is in the body, and the size,
# relative to a column's median, below which an atom is taken to miss that column.
_BODY, _SLIGHT = 0.75, 0.07
# A round that lowers the loss by less than this share, or this much, has found the minimum.
_SETTLED_SHARE, _SETTLED = 0.05, 0.02
# With very many rows the loss sees the faintest gains. Those that this many rows could not show
# move a cdf by less than 1e-3, so a fit that forgoes them has not stopped short.
_TELLING_ROWS = 20_000
# Wide models keep sparse scales, and move in float32, which halves the time.
_WIDE, _FLOAT32 = 100, 12
# Steps between two snapshots of the trajectory.
_SNAPSHOT = 10


def minimise(
    rows: Rows,
    survey: Survey,
    *,
    base: Base,
    n_atoms: int | None,
    order: int | None,
    lasso: float,
    rng: np.random.Generator,
    threshold: float = THRESHOLD,
    advance: Callable[[float], None] = lambda share: None,
) -> Solution:
    """Sketch the rows, and fit at most ``n_atoms`` atoms to the sketch."""
    if (order or ORDER) > _MOST_ORDER:
        raise ValueError(f'order must be at most {_MOST_ORDER} for method "sketch"; found {order}')
    plan, dim = _sketch.make_plan(survey, order or ORDER, base, rng), rows.dim
    sketch = _sketch.build(rows, plan)
    fit = _Fit(sketch, survey, base, lasso, rng, advance)
    n_shared, n_own = _counts(dim, n_atoms)
    atoms = first_atoms(fit.projections[:dim], sketch, n_shared, n_own, base)
    atoms = fit.tidy(fit.first_descent(atoms))
    if dim > 2:
        atoms = fit.grow(atoms, n_shared if n_atoms else n_shared + _GROWTHS * _NEW_ATOMS)
    steered = _STEERED_ROUNDS
    for round_ in range(_MOST_ROUNDS):
        if round_ < steered:
            steered = _STEERED_ROUNDS + (fit.steer(atoms) > _STUBBORN)
        before = fit.loss(atoms)
        atoms = fit.descend(atoms, _ROUND_STEPS, _ROUND_RATE * 0.8**round_, compete=False)
        after = fit.loss(atoms)
        gain = before - after
        converged = gain < max(_SETTLED, _SETTLED_SHARE * after)
        if converged and round_ + 1 >= steered:
            break
    converged = converged or gain < _SETTLED * rows.count / _TELLING_ROWS
    measure = fit.thin_out(atoms, threshold).to_measure(plan.units, dim > _WIDE)._active()
    measure = measure._merged(threshold)
    return Solution(measure, np.array(fit.history), converged, tuple(fit.trajectory), plan.shifts)


def _counts(dim: int, n_atoms: int | None) -> tuple[int, int]:
    """Return how many shared atoms to start with, and how many own ones for each column."""
    if dim == 1:
        return 0, min(n_atoms or 12, 100)
    if n_atoms is None:
        return min(_MOST_SHARED, int(7 + 2.5 * dim**0.6)), _OWN if dim <= _WIDE else _OWN_IF_WIDE
    n_own = min(max(n_atoms // (2 * dim), n_atoms > dim), _OWN)
    return min(n_atoms - n_own * dim, 5 * _MOST_SHARED), n_own


def _charge_rent(atoms: Atoms, gradient: Atoms) -> None:
    """Add the gradient of ``rent * log(1 + weight / _FAINT)`` for each atom.

    The weight is shape times total scale. The penalty is concave, so one atom is cheaper than two.
    """
    dim, totals = len(atoms.scales), atoms.scales.sum(axis=0)
    faint = _FAINT + _FAINT_TAIL * np.square(atoms.scales.max(axis=0))
    slope = _SHARED_RENT / dim / (atoms.shapes * totals + faint)
    gradient.shapes[:] += slope * totals
    gradient.scales[:] += slope * atoms.shapes
    faint = _FAINT + _FAINT_TAIL * np.square(atoms.own_scales)
    slope = _OWN_RENT / dim / (atoms.own_shapes * atoms.own_scales + faint)
    gradient.own_shapes[:] += slope * atoms.own_scales
    gradient.own_scales[:] += slope * atoms.own_shapes


class _Fit:
    """The stages of one fit, and the record that they leave."""

    def __init__(
        self,
        sketch: _sketch.Sketch,
        survey: Survey,
        base: Base,
        lasso: float,
        rng: np.random.Generator,
        advance: Callable[[float], None],
    ) -> None:
        self.sketch, self.base, self.lasso, self.advance = sketch, base, lasso, advance
        self.plan = plan = sketch.plan
        self.dim = dim = len(plan.units)
        self.power = base._tail_index()
        self.dtype = np.float32 if dim > _FLOAT32 and base == Gamma() else np.float64
        self.objective = Objective(sketch, base, self.dtype, rng)
        self.projections = plan.project(survey.pilot)
        self.highest = (survey.maximum - plan.shifts) / plan.units / min(base.mean(), 1)
        self.lowest = np.where(plan.has_zeros[:dim], 3, 0.01) / plan.rates[:dim, -1]
        columns = self.projections[:dim]
        narrow = (columns.std(axis=1) < _NARROW * columns.mean(axis=1)) & (self.power == 1)
        # A ray's first rate is so low that the exponent is that rate times the mean.
        means = sketch.targets[:dim, 0] / plan.rates[:dim, 0] / base.mean()
        self.means = np.where(narrow, means, np.nan)
        self.steerings: dict[int, gaps.Steering] = {}
        self.history: list[float] = []
        self.trajectory: list[ThorinMeasure] = []

    def loss(self, atoms: Atoms) -> float:
        """Return the loss, on the same batch of pairs each time."""
        mass = atoms.shapes.sum() + atoms.own_shapes.sum()
        return self.objective(atoms)[0] + self.lasso * float(mass)

    def first_descent(self, atoms: Atoms) -> Atoms:
        """Descend under rent; where there are zeros to match, decide which scales are zero.

        Any positive scale, however small, takes its atom's events from a column's zeros, and the
        loss has no slope to undo that. So those rays are first cut off at their body.
        """
        sketch, plan, dim = self.sketch, self.plan, self.dim
        if not plan.has_zeros.any():
            return self.descend(atoms, _FIRST_STEPS, _FIRST_RATE, compete=True)
        # Row k of a whitening involves the first k rates only.
        body = sketch.targets < _BODY * sketch.targets[:, -1:]
        kept = body | ~plan.has_zeros[:, None]
        self.objective.aim(sketch.targets, sketch.whitening * kept[..., None])
        atoms = self.descend(atoms, _FIRST_STEPS, _FIRST_RATE, compete=True)
        self.objective.aim(sketch.targets, sketch.whitening)
        claims = atoms.scales * plan.pair_rates[0, :, None] * self.base.mean()
        scales = np.where(plan.has_zeros[:dim, None] & (claims < _SLIGHT), 0, atoms.scales)
        own_shapes = np.maximum(atoms.own_shapes, _FAINT)  # they take over what is cut
        atoms = self.thin_out(atoms._replace(scales=scales, own_shapes=own_shapes), 0.0)
        return self.descend(atoms, _FIRST_STEPS // 2, _FIRST_RATE, compete=True)

    def grow(self, atoms: Atoms, most: int) -> Atoms:
        """Add shared atoms, up to ``most`` in all, as long as that lowers the loss."""
        for _ in range(_GROWTHS):
            room = min(_NEW_ATOMS, most - len(atoms.shapes))
            if (grown := growth.grow(atoms, self.sketch, self.base, room)) is None:
                break
            grown = self.tidy(self.descend(grown, _GROWTH_STEPS, _GROWTH_RATE, compete=True))
            before, after = self.loss(atoms), self.loss(grown)
            atoms = grown if after < before else atoms
            if after > (1 - _GROWTH_GAIN) * before:
                break
        return atoms

    def descend(self, atoms: Atoms, steps: int, rate: float, compete: bool) -> Atoms:
        """Run Adam, with a rate that rises briefly, holds, and falls to zero."""
        frame = atoms, self.lowest, self.highest, self.power, self.dtype
        is_pinned = compete and np.isfinite(self.means).any()
        place = PinnedCoordinates(self.means, *frame) if is_pinned else Coordinates(*frame)
        adam = Adam(place.vector, memory=0.99)
        for step in range(steps):
            atoms = place.atoms()
            loss, gradient = self.objective(atoms, len(self.history))
            if compete and self.power == 1:
                _charge_rent(atoms, gradient)
            vector = place.pull_back(atoms, gradient, self.lasso)
            # The gradient of the root of the loss keeps one size, which Adam's averages need.
            vector *= 1 / (loss + 0.01) ** 0.5
            adam.step(vector, rate * min(1, (step + 1) / 10, 2 * (1 - step / steps)))
            self._record(atoms, loss + (self.lasso and self.lasso * float(place.shapes.sum())))
        return place.atoms()

    def tidy(self, atoms: Atoms) -> Atoms:
        """Drop the scales that a descent has left faint, and merge the atoms that it left alike."""
        merged = merge_shared(self.thin_out(merge_own(atoms), _PASSENGER), self.loss)
        return self.thin_out(merged, 0.0)

    def _record(self, atoms: Atoms, loss: float) -> None:
        if len(self.history) % _SNAPSHOT == 0:
            done = len(self.history) / (_FIRST_STEPS + _STEERED_ROUNDS * _ROUND_STEPS)
            self.advance(min(done, 0.99))
            if self.dim <= 2:
                self.trajectory.append(atoms.to_measure(self.plan.units, is_sparse=False))
        self.history.append(loss)

    def thin_out(self, atoms: Atoms, threshold: float) -> Atoms:
        """Zero each scale that never makes ``threshold`` of its column's exponent."""
        ends = [0, len(self.plan.rates[0]) // 2, -1]
        rates = self.plan.rates[: self.dim, ends, None]
        exponents = self.sketch.targets[: self.dim, ends, None]
        exponents = exponents - rates * self.plan.floors[: self.dim, None, None]

        def shares(shapes: FloatArray, scales: FloatArray) -> FloatArray:
            inner = rates * scales[:, None]
            # Too small a scale to be told from zero would still spoil the share of exact zeros.
            visible = inner[:, -1] > self.plan.has_zeros[: self.dim, None]
            return visible * shapes * (self.base._exponent(inner) / exponents).max(axis=1)

        shared, own = shares(atoms.shapes, atoms.scales), shares(atoms.own_shapes, atoms.own_scales)
        limit = np.minimum(threshold, np.hstack([shared, own]).max(axis=1, keepdims=True) / 2)
        scales = np.where(shared > limit, atoms.scales, 0)
        alive = scales.any(axis=0)
        own_shapes = np.where(own > limit, atoms.own_shapes, 0)
        kept = alive | (self.dim <= 2)  # the trajectory needs each atom to keep its row
        return Atoms((atoms.shapes * alive)[kept], scales[:, kept], own_shapes, atoms.own_scales)

    def steer(self, atoms: Atoms) -> float:
        """Re-aim the worst margins, the total and the pairs. Return the largest gap in a cdf."""
        plan, sketch = self.plan, self.sketch
        exponents = self.objective.exponents(atoms)
        residuals = np.matvec(sketch.whitening, exponents - sketch.targets)
        misfit = np.square(residuals).sum(axis=1)
        count = self.dim if self.dim <= gaps.ALL_CHECKED else gaps.WORST_CHECKED
        rays = {*np.argsort(-misfit[: self.dim])[:count].tolist(), len(misfit) - 1}
        targets, whitening = sketch.targets.copy(), sketch.whitening.copy()
        for ray in rays:
            row = slice(*plan.directions.indptr[ray : ray + 2])
            columns, weights = plan.directions.indices[row], plan.directions.data[row]
            shapes = np.append(atoms.shapes, atoms.own_shapes[columns])
            scales = np.append(
                weights @ atoms.scales[columns], weights[:, None] * atoms.own_scales[columns]
            )
            if ray not in self.steerings:
                self.steerings[ray] = gaps.Steering(sketch, ray, self.projections[ray])
            law = gaps.condensed(LevyConvolution(self.base, shapes, scales))
            targets[ray], whitening[ray] = self.steerings[ray].revise(law, exponents[ray])
        self.objective.aim(targets, whitening)
        self.objective.aim_pairs(atoms)
        return max(self.steerings[ray].largest_gap for ray in rays)
