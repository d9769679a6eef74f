"""From rows as they were recorded to a law from the ground up, by the default method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gammaconv._laws.bases import log_mass_at_zero
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma, PoissonGamma
from gammaconv.estimation._default import loop
from gammaconv.estimation._default.gaps import with_gaps
from gammaconv.estimation._default.layers import with_layers
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import ORDER, Plan, make_plan
from gammaconv.estimation._default.sketch import Sketch, Sums, add_up, finish
from gammaconv.estimation._default.tails import Tails
from gammaconv.estimation._rows.limits import Limits
from gammaconv.estimation._rows.pareto import USUAL, Belief
from gammaconv.estimation._rows.recording import Recording
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.source import Part, Rows
from gammaconv.estimation._rows.survey import Survey
from gammaconv.estimation._rows.thresholds import first_guess
from gammaconv.estimation._solution import Solution
from gammaconv.levy import LevyConvolution
from gammaconv.measure import ThorinMeasure

# A column with this share of zeros calls for a base that has them; a stray zero does not.
_ZEROS = 0.005
# The claim shape doubles while that lowers the objective by this share of itself, or of 1. Beyond
# the most, claims are so regular that a few atoms leave ripples in the density.
_SHAPE_GAIN, _MOST_SHAPE = 0.1, 16
# Recorded rows that are simulated to find the missed ones, and the most values in them.
_DRAWS, _DRAWN_VALUES = 16_000, 4_000_000
# If nearly all rows are missed, fewer are simulated, so that all draws are this many times those.
_MOST_MISSED = 5
# Refits for missed rows, at most. They end when a run of them moves their share by less than this,
# or than this over the root of the number of rows, which is within its sampling noise.
_REFITS, _PATIENCE, _STEADY, _STEADY_NOISE = 60, 4, 0.005, 0.3
# Refits should lower the objective. At this many times its least, they follow only their own draws.
_ASTRAY = 3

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


def fit_rows(
    rows: Rows,
    survey: Survey,
    options: Options,
    rng: np.random.Generator,
    advance: Advance = lambda share: None,
    start: Fitted | None = None,
) -> Fitted:
    """Fit the rows, from scratch or from a fit to similar ones, whose base is then kept.

    What thresholds hid is unknown, so the model supplies it and is fitted again, until the two
    agree: the EM algorithm. Without thresholds, that is one fit.
    """
    if start:
        options = options._replace(base=start.base)
    guess = first_guess(survey.pilot, survey.terms) if survey.terms.has_thresholds else None
    belief = USUAL if rows.resample is None else Belief.drawn(rng)
    problem = _Problem(rows, survey, guess, options, belief, rng)
    if guess is None:
        return problem.solve(None, start, advance)

    fitted = start or problem.solve(guess, None)
    shares, size = [fitted.missed], min(_DRAWS, _DRAWN_VALUES // rows.dim)
    history, least = fitted.solution.loss_history, np.inf
    steady = max(_STEADY, _STEADY_NOISE / survey.n_rows**0.5)
    for refit in range(_REFITS):
        measure = fitted.solution.measure
        law = LevyConvolution(fitted.base, measure.shapes, measure.scales, fitted.solution.loc)
        count = int(size * np.clip(_MOST_MISSED * (1 - fitted.missed), 0.02, 1))
        missed = Recording(law, survey.terms).with_missed(count + 1, rng).missed
        # One row's worth of the guess stays, so that the highest rates have something to see.
        missed = missed.join(guess.scaled(1 / guess.counts().sum() / survey.n_rows, 1))
        trial = problem.solve(missed, fitted)
        least = min(least, loss := trial.solution.loss_history[-1])
        if loss > _ASTRAY * max(least, 0.5):
            break
        fitted = trial
        advance(refit / _REFITS)
        shares.append(fitted.missed)
        history = np.append(history, fitted.solution.loss_history)
        # The more rows the model supplies, the less one refit can move it.
        patience = round(_PATIENCE / max(1 - fitted.missed, 1 / _REFITS))
        if len(shares) > patience and abs(shares[-1] - shares[-1 - patience]) < steady:
            break
    return fitted._replace(solution=fitted.solution._replace(loss_history=history, converged=True))


class _Problem:
    """The sums over the recorded rows, with capped ones lifted: the data is read no further."""

    def __init__(
        self,
        rows: Rows,
        survey: Survey,
        guess: Sample | None,
        options: Options,
        belief: Belief,
        rng: np.random.Generator,
    ) -> None:
        self.survey, self.options, self.rng, terms = survey, options, rng, survey.terms
        has_zeros = survey.zeros.max() >= _ZEROS * survey.weight
        self.base = options.base or (PoissonGamma() if has_zeros else Gamma())
        limits = Limits(survey, rows.names, options.extends_tails, belief)
        self.pilot = limits.lift(Part(survey.pilot, terms))
        # The fit is for a typical row's exposure, so that its unit makes no difference.
        self.typical = 1.0 if terms.exposure is None else float(np.mean(terms.exposure))

        # From the ground up, rows reach beyond the recorded ones at both ends.
        pilot = self._pilot(guess)
        if guess and log_mass_at_zero(self.base) > -np.inf:
            pilot[0] = 0
        self.plan = make_plan(
            pilot,
            np.minimum(survey.minimum, pilot.min(axis=0)),
            np.maximum(survey.maximum, pilot.max(axis=0)),
            options.order or ORDER,
            self.base,
            rng,
            tail_rows=survey.n_rows if options.extends_tails else None,
            belief=belief,
            may_shift=terms.exposure is None,
        )
        self.sums = rows.summarise(partial(_add_part, self.plan, limits, self.typical))

    def solve(
        self, missed: Sample | None, start: Fitted | None, advance: Advance | None = None
    ) -> Fitted:
        """Fit the recorded rows and the ``missed`` ones, whose weights are relative to them."""
        sums, pilot, survey = self.sums, self._pilot(missed), self.survey
        if missed:
            sums = sums.merge(add_up(self.plan, missed.scaled(survey.weight, 1 / self.typical)))
        share = 1 - self.sums.weight / sums.weight
        base = start.base if start else self.base
        sketch = with_gaps(finish(self.plan, sums, survey.n_rows / (1 - share)), pilot, base)

        measure = start and _scaled(start.solution.measure, self.typical, 1)
        solution = self._minimise(sketch, pilot, base, measure, advance)
        while (
            self.options.base is None
            and isinstance(base, PoissonGamma)
            and base.shape < _MOST_SHAPE
        ):
            regular, loss = PoissonGamma(2 * base.shape), solution.loss_history[-1]
            measure = start and _scaled(solution.measure, 1, 1 / 2)
            trial = self._minimise(sketch, pilot, regular, measure, advance)
            if loss - trial.loss_history[-1] < _SHAPE_GAIN * max(1, loss):
                break
            base, solution = regular, trial
        solution = solution._replace(measure=_scaled(solution.measure, 1 / self.typical, 1))
        tails = sketch.tails and sketch.tails.of_columns(self.plan)
        return Fitted(solution, base, tails, share, self.typical)

    def _minimise(
        self,
        sketch: Sketch,
        pilot: FloatArray,
        base: Base,
        start: ThorinMeasure | None,
        advance: Advance | None,
    ) -> Solution:
        n_atoms, _, lasso, threshold = self.options[2:]
        objective = Objective(sketch if sketch.per_unit else with_layers(sketch, base), base, lasso)
        return loop.minimise(objective, pilot, self.rng, n_atoms, threshold, start, advance)

    def _pilot(self, missed: Sample | None) -> FloatArray:
        """Return rows of equal weight that stand for the pilot and the missed rows."""
        if missed is None:
            return self.pilot.unweighted()
        return self.pilot.join(missed.scaled(self.pilot.counts().sum(), 1)).unweighted()


def _add_part(plan: Plan, limits: Limits, typical: float, part: Part) -> Sums:
    return add_up(plan, limits.lift(part).scaled(1, 1 / typical))


def _scaled(measure: ThorinMeasure, by_shape: float, by_scale: float) -> ThorinMeasure:
    return ThorinMeasure(measure.shapes * by_shape, measure.scales * by_scale)
