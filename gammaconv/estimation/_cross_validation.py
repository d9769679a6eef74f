"""Choose the default method's options by a held-out loss."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gammaconv import bases
from gammaconv._support import checks, sizes
from gammaconv._support.frames import is_dask
from gammaconv._support.progress import progress_bar
from gammaconv._support.text_table import table
from gammaconv._support.types import FloatArray, Seed
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.gaps import with_gaps
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import ORDER, make_plan
from gammaconv.estimation._default.sketch import Sketch, add_up, finish
from gammaconv.estimation._job import Job
from gammaconv.estimation._options import FitOptions, checked_options, generator
from gammaconv.estimation._rows.constants import Constants
from gammaconv.estimation._rows.recording import Recording, with_unseen_limits
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.source import Part, RowsInMemory
from gammaconv.estimation._rows.survey import MIN_ROWS, Survey, survey
from gammaconv.estimation._rows.terms import Terms
from gammaconv.estimation._solution import Solution

# Fits in all: at a second each, more would take days.
_MOST_FITS = 100_000
# Recorded rows drawn from a candidate: this many for each held-out one, within these bounds.
_DRAWS_A_ROW = 20
_FEWEST_DRAWS = 20_000
_MOST_DRAWS = 200_000


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The held-out losses of some candidate options.

    Attributes
    ----------
    candidates : tuple of dict
        Each one's ``order``, ``lasso`` and ``n_atoms``.
    losses : ndarray, shape (candidates, folds)
    """

    candidates: tuple[dict[str, Any], ...]
    losses: FloatArray

    @property
    def best(self) -> dict[str, Any]:
        """The options with the least mean loss, to be passed on as ``fit(data, **best)``."""
        return dict(self.candidates[self.losses.mean(axis=1).argmin()])

    def summary(self) -> str:
        """Return a table of the candidates, best first, with the standard error of their lag."""
        means = self.losses.mean(axis=1)
        lags = self.losses - self.losses[means.argmin()]
        errors = lags.std(axis=1, ddof=1) / np.sqrt(lags.shape[1])
        rows = [["order", "lasso", "n_atoms", "loss", "error"]]
        for k in means.argsort(kind="stable"):
            options = self.candidates[k]
            settings = [str(options["order"]), f"{options['lasso']:g}", str(options["n_atoms"])]
            rows.append([*settings, f"{means[k]:.4g}", f"{errors[k]:.2g}"])
        return table(rows)


@np.errstate(under="ignore")
def cross_validate(
    data: Any,
    *,
    order: Iterable[int] | int = (8, 12, 20),
    lasso: Iterable[float] | float = (0.0, 0.003),
    n_atoms: Iterable[int | None] | int | None = None,
    folds: int = 3,
    base: bases.Base | Literal["auto"] | None = "auto",
    rng: Seed = None,
    progress: bool | None = None,
    random_state: Seed = None,
    **options: Any,
) -> CrossValidation:
    """Compare every combination of some options of `fit` on rows that the fit has not seen.

    Each candidate is fitted to all folds but one and scored on that one. The score is the default
    method's loss, without its penalties, on one set of directions, grids and weights that is drawn
    once. It is therefore the same function for every candidate, whatever its order. Under limits,
    thresholds or exposure, the held-out rows are compared with draws from the model that are
    recorded in the same way.

    Parameters
    ----------
    data : array_like or data frame
    order, lasso, n_atoms : one value or several
        The values to try. In a list, ``None`` lets the fit choose the number of atoms. By default
        that is compared with limits of about 1.5 and 3 atoms a column.
    folds : int
        At least 2.
    base, rng, progress, random_state
        As in `fit`.
    **options
        Any other option of `fit`. ``tail`` is ``"exponential"`` unless it is given, since held-out
        rows cannot judge an extrapolation.

    Examples
    --------
    >>> from gammaconv import datasets
    >>> found = cross_validate(datasets.loss_alae(), order=12, lasso=0, n_atoms=[1, 12], rng=0)
    >>> found.best
    {'n_atoms': 12, 'order': 12, 'lasso': 0.0}
    """
    if is_dask(data):
        raise ValueError("cross_validate needs its rows in memory; pass it a sample of them")
    folds = checks.integer(folds, "folds", 2)
    rng = generator(rng, random_state)
    options.setdefault("tail", "exponential")
    job = Job.of(data, FitOptions(base=base, **options))
    rows = job.rows
    seen = survey(job.rows, rng)
    assert isinstance(rows, RowsInMemory)
    if (constants := Constants.of(seen, rows.names)).number:
        if not len(constants.varying):
            raise ValueError("every column of data is constant, so there is nothing to choose")
        # No option changes the fit of a constant.
        values, terms, _ = rows.whole()
        terms = terms.in_columns(constants.varying, float(constants.values.sum()))
        rows = RowsInMemory(values[:, constants.varying], None)
        rows.given = {(name, None): v for name, v in terms._asdict().items() if v is not None}
        job = job._replace(rows=rows)
        seen = survey(rows, rng)
    if rows.count < folds * MIN_ROWS:
        raise ValueError(f"{folds} folds need {folds * MIN_ROWS} rows; found {rows.count}")
    if n_atoms is None:
        n_atoms = (3 * rows.dim // 2 + 1, 3 * rows.dim + 2, None)
    tried = [_listed(option) for option in (n_atoms, order, lasso)]
    sizes.check(folds * math.prod(map(len, tried)), _MOST_FITS, "folds * candidates")
    candidates = tuple(checked_options(job.method, *each) for each in itertools.product(*tried))
    if not candidates:
        raise ValueError("order, lasso and n_atoms each need at least one value")

    values, terms, _ = rows.whole()
    terms = with_unseen_limits(terms, values, rng)
    judge = _Judge(Part(values, terms), seen, job.options.base, rng)
    fold_of = rng.permutation(rows.count) % folds
    losses = np.empty((len(candidates), folds))
    with progress_bar("Cross-validating", progress) as advance:
        for fold, seed in enumerate(rng.integers(2**63, size=folds)):
            is_out = fold_of == fold
            held_out = Part(values[is_out], terms.take(is_out)).counted()
            training = job._replace(rows=rows.take(~is_out))
            sketch = judge.sketch(held_out)
            for k, candidate in enumerate(candidates):
                luck = np.random.default_rng(seed)  # the same for every candidate
                trial = training._replace(options=job.options._replace(**candidate))
                run = trial.run(luck)
                recording = Recording(job.vector(run), held_out.terms)
                if recording.is_plain:
                    losses[k, fold] = _loss(run.solution, sketch, run.fitted.base)
                else:
                    losses[k, fold] = judge.recorded_loss(recording, sketch, luck)
                advance((fold * len(candidates) + k + 1) / losses.size)
    return CrossValidation(candidates, losses)


class _Judge:
    """One set of directions, grids and weights, drawn for all the rows as they were recorded."""

    def __init__(
        self, rows: Part, seen: Survey, base: bases.Base | None, rng: np.random.Generator
    ) -> None:
        base = base or (bases.PoissonGamma() if seen.zeros.any() else bases.Gamma())
        pilot = Sample(seen.pilot, seen.terms.weights).unweighted()
        self.plan = make_plan(pilot, seen.minimum, seen.maximum, ORDER, base, rng)
        whole = self._finished(Sample(rows.values, rows.terms.weights), seen.n_rows)
        self.whole = whole._replace(whitening=with_gaps(whole, pilot, base).whitening)

    def _finished(self, sample: Sample, n_rows: float) -> Sketch:
        return finish(self.plan, add_up(self.plan, sample), n_rows)

    def sketch(self, rows: Part) -> Sketch:
        """Return the targets of some rows, with the weights of all."""
        of_rows = self._finished(Sample(rows.values, rows.terms.weights), len(rows.values))
        return self.whole._replace(targets=of_rows.targets, pairs=of_rows.pairs)

    def recorded_loss(
        self, recording: Recording, held_out: Sketch, rng: np.random.Generator
    ) -> float:
        """Return the mean squared error, in units of noise, of a sketch of the model's draws."""
        size = int(np.clip(_DRAWS_A_ROW * recording.n_rows, _FEWEST_DRAWS, _MOST_DRAWS))
        drawn = self.sketch(Part(recording.draw(size, rng), Terms()))
        rays = np.matvec(held_out.whitening, drawn.targets - held_out.targets)
        pairs = drawn.pairs.correlation - held_out.pairs.correlation
        weights = held_out.pairs.weight
        dependence = held_out.n_rows * (weights @ np.square(pairs)) / (weights.sum() or 1)
        return float(np.mean(np.square(rays)) + dependence)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) else [values]


def _loss(solution: Solution, sketch: Sketch, base: bases.Base) -> float:
    plan = sketch.plan
    drift = plan.directions @ ((solution.loc - plan.shifts) / plan.units)
    sketch = sketch._replace(targets=sketch.targets - plan.rates * drift[:, None])
    return Objective(sketch, base, 0.0).distance(Atoms.from_measure(solution.measure, plan.units))
