"""Choose the default method's options by a held-out loss."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammaconv import bases
from gammaconv._laws.bases import checked
from gammaconv._support import checks, sizes
from gammaconv._support.frames import is_dask
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray, Seed
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.gaps import with_gaps
from gammaconv.estimation._default.method import Options, fit_rows
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import ORDER, make_plan
from gammaconv.estimation._default.sketch import Sketch, add_up, finish
from gammaconv.estimation._fit import checked_options
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.source import RowsInMemory
from gammaconv.estimation._rows.survey import MIN_ROWS, survey
from gammaconv.estimation._solution import Solution

# Fits in all: at a second each, more would take days.
_MOST_FITS = 100_000
# Pairs of columns in the held-out loss, at most: a fair sample of them.
_PAIRS = 20_000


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
        lines = [f"{'order':>6} {'lasso':>8} {'n_atoms':>8} {'loss':>10} {'error':>8}"]
        for k in means.argsort(kind="stable"):
            options = "{order!s:>6} {lasso:8g} {n_atoms!s:>8}".format(**self.candidates[k])
            lines.append(f"{options} {means[k]:10.4g} {errors[k]:8.2g}")
        return "\n".join(lines)


@np.errstate(under="ignore")
def cross_validate(
    data: Any,
    *,
    order: Iterable[int] | int = (8, 12, 20),
    lasso: Iterable[float] | float = (0.0, 0.003),
    n_atoms: Iterable[int | None] | int | None = None,
    folds: int = 3,
    base: bases.Base | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> CrossValidation:
    """Compare every combination of some options of `fit` on rows that the fit has not seen.

    Each candidate is fitted to all folds but one and scored on that one. The score is the default
    method's loss, without its penalties, on one set of directions, grids and weights that is drawn
    once. It is therefore the same function for every candidate, whatever its order. No tail is
    extrapolated, since held-out rows could not judge it.

    Parameters
    ----------
    data : array_like or data frame
    order, lasso, n_atoms : one value or several
        The values to try. In a list, ``None`` lets the fit choose the number of atoms. By default
        that is compared with limits of about 1.5 and 3 atoms a column.
    folds : int
        At least 2.
    base, rng, progress
        As in `fit`.

    Examples
    --------
    >>> from gammaconv import datasets
    >>> found = cross_validate(datasets.loss_alae(), order=12, lasso=0, n_atoms=[1, 12], rng=0)
    >>> found.best
    {'n_atoms': 12, 'order': 12, 'lasso': 0.0}
    """
    if is_dask(data):
        raise ValueError("cross_validate needs its rows in memory; pass it a sample of them")
    rows, folds = RowsInMemory(data, None), checks.integer(folds, "folds", 2)
    base, rng = bases.Gamma() if base is None else checked(base), checks.generator(rng)
    seen = survey(rows, rng)
    if rows.count < folds * MIN_ROWS:
        raise ValueError(f"{folds} folds need {folds * MIN_ROWS} rows; found {rows.count}")
    if n_atoms is None:
        n_atoms = (3 * rows.dim // 2 + 1, 3 * rows.dim + 2, None)
    values = [_listed(option) for option in (n_atoms, order, lasso)]
    sizes.check(folds * math.prod(map(len, values)), _MOST_FITS, "folds * candidates")
    candidates = tuple(checked_options("sketch", *each) for each in itertools.product(*values))
    if not candidates:
        raise ValueError("order, lasso and n_atoms each need at least one value")

    plan = make_plan(seen.pilot, seen.minimum, seen.maximum, ORDER, base, rng)

    def sketch(values: FloatArray) -> Sketch:
        return finish(plan, add_up(plan, Sample(values)), len(values))

    whole, fold_of = sketch(rows.values), rng.permutation(rows.count) % folds
    whole = whole._replace(whitening=with_gaps(whole, seen.pilot, base).whitening)
    losses = np.empty((len(candidates), folds))
    with progress_bar("Cross-validating", progress) as advance:
        for fold, seed in enumerate(rng.integers(2**63, size=folds)):
            training = RowsInMemory(rows.values[fold_of != fold], rows.names)
            held_out = sketch(rows.values[fold_of == fold])
            yardstick = whole._replace(targets=held_out.targets, pairs=held_out.pairs)
            for k, options in enumerate(candidates):
                luck = np.random.default_rng(seed)  # the same for every candidate
                chosen = Options(base, extends_tails=False, **options)
                fitted = fit_rows(training, survey(training, luck), chosen, luck)
                losses[k, fold] = _loss(fitted.solution, yardstick, base)
                advance((fold * len(candidates) + k + 1) / losses.size)
    return CrossValidation(candidates, losses)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) else [values]


def _loss(solution: Solution, sketch: Sketch, base: bases.Base) -> float:
    plan = sketch.plan
    drift = plan.directions @ ((solution.loc - plan.shifts) / plan.units)
    sketch = sketch._replace(targets=sketch.targets - plan.rates * drift[:, None])
    objective, atoms = (
        Objective(sketch, base, 0.0),
        Atoms.from_measure(solution.measure, plan.units),
    )
    pairs = objective.pairs(slice(None, None, 1 + len(sketch.pairs.first) // _PAIRS))
    return float(
        sum(np.square(errors.of(atoms, base)).sum() for errors in (objective.rays(), pairs))
    )
