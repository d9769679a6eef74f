"""From rows as they were recorded to a law from the ground up, by the default method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gammaconv._laws.levy import LevyConvolution
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma, PoissonGamma
from gammaconv.estimation._default import loop
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.gaps import with_gaps
from gammaconv.estimation._default.joint_tails import JointTails, joint_tails
from gammaconv.estimation._default.layers import with_layers
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import ORDER, Plan, make_plan
from gammaconv.estimation._default.sketch import Sketch, Sums, add_up, finish
from gammaconv.estimation._default.tails import Tails
from gammaconv.estimation._default.thresholds import missed_rows
from gammaconv.estimation._rows.exposure import levelled
from gammaconv.estimation._rows.limits import Limits
from gammaconv.estimation._rows.pareto import USUAL, Belief
from gammaconv.estimation._rows.recording import Recording
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.source import Part, Rows
from gammaconv.estimation._rows.survey import Survey
from gammaconv.estimation._solution import Solution

# A column with this share of zeros calls for a base that has them; a stray zero does not.
_ZEROS = 0.005
# The claim shape doubles while that lowers the objective by this share of itself, or of 1. Beyond
# the most, claims are so regular that a few atoms leave ripples in the density.
_SHAPE_GAIN, _MOST_SHAPE = 0.1, 16
# Recorded rows that are simulated to find the missed ones, and the most values in them.
_DRAWS, _DRAWN_VALUES = 16_000, 4_000_000
# If nearly all rows are missed, fewer are simulated, so that all draws are this many times those.
_MOST_MISSED = 5
# Refits for missed rows, at most. They end when a run of them, at least so long, finds no better.
_REFITS, _PATIENCE = 60, 2
# A model that hides more than this share of its rows has gone astray, and is too dear to draw from.
_MOST_HIDDEN = 0.99
# A smaller gain in the distance is within the noise of the draws.
_TELLING = 0.15
# Points on each ray under thresholds.
_THRESHOLD_ORDER = 20

Advance = Callable[[float], None]


class Options(NamedTuple):
    """The choices of a fit; a ``base`` of None is to be chosen from the data."""

    base: Base | None
    extends_tails: bool
    n_atoms: int | None = None
    order: int | None = None
    lasso: float = 0.0
    threshold: float = loop.THRESHOLD


class Fitted(NamedTuple):
    """A solution for one unit of exposure, and what it rests on."""

    solution: Solution
    base: Base
    tails: Tails | None = None  # of the columns, and last of the total
    missed: float = 0.0  # the share of all claims that the thresholds hid
    exposure: float = 1.0  # of the typical row, which the tails describe
    joint: JointTails | None = None

    @property
    def is_extended(self) -> bool:
        """Whether any heavy tail was continued beyond the rows."""
        return self.tails is not None and bool(self.tails.xi.any())


def fit_rows(
    rows: Rows,
    survey: Survey,
    options: Options,
    rng: np.random.Generator,
    advance: Advance = lambda share: None,
    start: Fitted | None = None,
) -> Fitted:
    """Fit the rows, from scratch or from a fit to similar ones, whose base is then kept."""
    if start:
        options = options._replace(base=start.base)
    belief = USUAL if rows.resample is None else Belief.drawn(rng)
    problem = _Problem(rows, survey, options, belief, rng)
    # The guess is a fit of its own, and the whole answer if there is one column and one exposure.
    if problem.guess is None or (rows.dim == 1 and survey.terms.exposure is None):
        return problem.solve(problem.complete(problem.guess), start, advance)
    return _refitted(problem, problem.solve(problem.complete(problem.guess), start), advance)


def _refitted(problem: "_Problem", fitted: Fitted, advance: Advance) -> Fitted:
    """Return the model that is nearest to the recorded rows, of a run of the EM algorithm.

    Only a model can supply the other columns of a row that a threshold hid. Completed by its own
    such rows, the data differs from it only in the recorded ones: that distance is the objective.
    """
    best, least, waited, history, converged = fitted, np.inf, 0, [], False
    for refit in range(_REFITS):
        history.append(fitted.solution.loss_history)
        completed = problem.complete(problem.missed_by(fitted))
        distance = problem.distance(completed, fitted)
        waited += 1
        if distance < least - _TELLING:
            waited = 0
        if distance < least:
            best, least = fitted, distance
        # The more rows the model supplies, the less one refit can move it.
        if waited >= min(_PATIENCE / (1 - best.missed), _REFITS / 3):
            converged = True
            break
        fitted = problem.solve(completed, fitted)
        advance(refit / _REFITS)
        if fitted.missed > _MOST_HIDDEN:
            break
    solution = best.solution._replace(loss_history=np.concatenate(history), converged=converged)
    return best._replace(solution=solution)


class _Completed(NamedTuple):
    """The recorded rows and the missed ones together."""

    sketch: Sketch
    pilot: FloatArray
    missed: float  # their share of all


class _Problem:
    """The sums over the recorded rows, with capped ones lifted: the data is read no further.

    The fit is for a typical row's exposure, so that its unit makes no difference.
    """

    def __init__(
        self, rows: Rows, survey: Survey, options: Options, belief: Belief, rng: np.random.Generator
    ) -> None:
        self.survey, self.options, self.rng = survey, options, rng
        # Many sets of far atoms fit about equally well, and a capital figure should not depend on
        # which one a seed finds. In few columns a search needs no luck, so it is always the same.
        is_fixed = rows.dim <= loop.FEW and rows.resample is None
        self.search = np.random.default_rng(0) if is_fixed else rng
        has_zeros = survey.zeros.max() >= _ZEROS * survey.weight
        self.base = options.base or (PoissonGamma() if has_zeros else Gamma())
        self.typical, self.guess, self.has_settled = survey.typical_exposure, None, True
        limits = Limits(survey, rows.names, options.extends_tails, belief)
        self.pilot = limits.lift(Part(survey.pilot, survey.terms))
        if survey.terms.has_thresholds:
            self.guess, self.has_settled = missed_rows(survey, self.base)
        self.plan = self._plan(belief)
        self.sums = rows.summarise(partial(_add_part, self.plan, limits))

    def _plan(self, belief: Belief) -> Plan:
        survey, options, raw = self.survey, self.options, self._pilot(self.guess)
        pilot, lowest, highest = raw.levelled(), survey.minimum, survey.maximum
        if raw.exposure is not None:
            lowest = pilot.min(axis=0)
            highest = levelled(highest, raw.exposure.max(keepdims=True), raw.means())
        # A law that starts just below a threshold has a sharp corner there, which takes detail.
        order = options.order or (_THRESHOLD_ORDER if self.guess else ORDER)
        return make_plan(
            pilot,
            np.minimum(lowest, pilot.min(axis=0)),
            np.maximum(highest, pilot.max(axis=0)),
            order,
            self.base,
            self.search,
            tail_rows=survey.n_rows if options.extends_tails else None,
            belief=belief,
            recorded=1 / (1 + self.guess.counts().sum()) if self.guess else 1,
            raw=None if raw.exposure is None else raw,
        )

    def complete(self, missed: Sample | None) -> _Completed:
        """Add the ``missed`` rows, whose weights are relative to the recorded ones."""
        sums, pilot, survey = self.sums, self._pilot(missed).levelled(), self.survey
        if missed:
            sums = sums.merge(add_up(self.plan, missed.scaled(survey.weight, 1)))
        recorded = self.sums.weight / sums.weight
        sketch = finish(self.plan, sums, survey.n_rows / recorded)
        # Ranks are known from the capped rows down to the missed ones.
        known = recorded * np.column_stack(
            [survey.capped / survey.weight, np.ones(len(survey.capped))]
        )
        if sketch.tails is not None:
            means = sketch.layers.prices[: pilot.shape[1], -1]
            odds = self.plan.belief.lasting
            joint = joint_tails(sketch.tails, means, pilot, sketch.n_rows, known, odds)
            sketch = sketch._replace(joint=joint)
        return _Completed(with_gaps(sketch, pilot, self.base), pilot, 1 - recorded)

    def missed_by(self, fitted: Fitted) -> Sample:
        """Return draws of the rows that the thresholds would hide, if the fit were true."""
        assert self.guess is not None
        measure = fitted.solution.measure
        law = LevyConvolution(fitted.base, measure.shapes, measure.scales, fitted.solution.loc)
        size = min(_DRAWS, _DRAWN_VALUES // law.dim)
        size = 1 + int(size * np.clip(_MOST_MISSED * (1 - fitted.missed), 0.02, 1))
        missed = Recording(law, self.survey.terms).with_missed(size, self.rng).missed
        # One row's worth of the guess stays, so that the highest rates have something to see.
        guess = self.guess.scaled(1 / self.guess.counts().sum() / self.survey.n_rows, 1)
        return missed.scaled(1, 1 / self.typical).join(guess)

    def distance(self, completed: _Completed, fitted: Fitted) -> float:
        """Return the squared errors of a fit."""
        measure = _scaled(fitted.solution.measure, self.typical, 1)
        objective = Objective(completed.sketch, fitted.base, 0.0)
        return objective.distance(Atoms.from_measure(measure, self.plan.units))

    def solve(
        self, completed: _Completed, start: Fitted | None, advance: Advance | None = None
    ) -> Fitted:
        """Fit the rows, and choose the claim shape if that is asked."""
        base = start.base if start else self.base
        measure = start and _scaled(start.solution.measure, self.typical, 1)
        solution = self._minimise(completed, base, measure, advance)
        while (
            self.options.base is None
            and isinstance(base, PoissonGamma)
            and base.shape < _MOST_SHAPE
        ):
            regular, loss = PoissonGamma(2 * base.shape), solution.loss_history[-1]
            measure = start and _scaled(solution.measure, 1, 1 / 2)
            trial = self._minimise(completed, regular, measure, advance)
            if loss - trial.loss_history[-1] < _SHAPE_GAIN * max(1, loss):
                break
            base, solution = regular, trial
        solution = solution._replace(
            measure=_scaled(solution.measure, 1 / self.typical, 1),
            converged=solution.converged and self.has_settled,
        )
        sketch = completed.sketch
        tails = sketch.tails and sketch.tails.of_columns(self.plan)
        joint = sketch.joint and sketch.joint._replace(jumps=sketch.joint.jumps * self.plan.units)
        return Fitted(solution, base, tails, completed.missed, self.typical, joint)

    def _minimise(
        self,
        completed: _Completed,
        base: Base,
        start: ThorinMeasure | None,
        advance: Advance | None,
    ) -> Solution:
        options, pilot = self.options, completed.pilot
        objective = Objective(with_layers(completed.sketch, base), base, options.lasso)
        return loop.minimise(
            objective, pilot, self.search, options.n_atoms, options.threshold, start, advance
        )

    def _pilot(self, missed: Sample | None) -> Sample:
        """Return rows of equal weight that stand for the pilot and the missed rows."""
        if missed is None:
            return self.pilot.evened()
        return self.pilot.join(missed.scaled(self.pilot.counts().sum(), 1)).evened()


def _add_part(plan: Plan, limits: Limits, part: Part) -> Sums:
    return add_up(plan, limits.lift(part))


def _scaled(measure: ThorinMeasure, by_shape: float, by_scale: float) -> ThorinMeasure:
    return ThorinMeasure(measure.shapes * by_shape, measure.scales * by_scale)
