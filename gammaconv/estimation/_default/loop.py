"""The default method: propose atoms, solve for their shapes, move them, and repeat.

`objective` says what is minimised. It is quadratic in the shapes, so they are solved for exactly,
which also drops the needless atoms; the iterations go into where the atoms are.
"""

from collections.abc import Callable

import numpy as np

from gammaconv._laws.bases import exponent
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.candidates import Candidates
from gammaconv.estimation._default.descent import Descent
from gammaconv.estimation._default.newton import Newton
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._solution import Solution

#: The default share of a column below which a scale is dropped.
THRESHOLD = 1e-4
#: Rounds of a fit, at most. Nearly all settle within six.
ROUNDS = 20
#: Up to this many columns, Gauss-Newton steps are quicker than gradient steps.
FEW = 20
# A round that lowers the objective by less than this has found the minimum.
_SETTLED = 0.02
# With very many rows the objective sees the faintest gains. Those that this many rows could not
# show move a cdf by less than 1e-3, and are not worth a round.
_TELLING_ROWS = 20_000
# Models with more columns keep sparse scales.
_SPARSE = 100


def minimise(
    objective: Objective,
    pilot: FloatArray,
    rng: np.random.Generator,
    n_atoms: int | None = None,
    threshold: float = THRESHOLD,
    start: ThorinMeasure | None = None,
    advance: Callable[[float], None] | None = None,
) -> Solution:
    """Fit at most ``n_atoms`` atoms. From the measure of a fit to similar rows, one round does."""
    units = objective.plan.units
    kind = Newton if objective.dim <= FEW else Descent
    steps: Newton | Descent = kind(objective, Candidates(objective, pilot, rng), n_atoms)
    atoms = None if start is None else Atoms.from_measure(start, units)
    settled = _SETTLED * max(1, objective.sketch.n_rows / _TELLING_ROWS)
    history, path, before = [], [], np.inf

    for done in range(ROUNDS if start is None else 1):
        atoms = steps.solve(steps.propose(atoms)).labelled(done)
        for atoms, value in steps.move(atoms):  # noqa: B020
            history.append(value)
            path += [atoms] * (objective.dim <= 2 and start is None)
        if advance:
            advance(1 - 0.7 ** (done + 1))
        converged, before = abs(before - value) < max(settled, steps.worth * value), value
        if converged:
            break

    assert atoms is not None
    measure = _thinned(atoms, objective, threshold).to_measure(units, objective.dim > _SPARSE)
    trajectory = _trajectory(path, units)
    return Solution(
        measure._merged(threshold), np.array(history), converged, trajectory, objective.plan.shifts
    )


def _thinned(atoms: Atoms, objective: Objective, threshold: float) -> Atoms:
    """Zero each scale that nowhere on its column's ray makes ``threshold`` of the exponent."""
    plan, k, dim = objective.plan, atoms.n_shared, objective.dim
    scales = np.append(atoms.shared, atoms.own).astype(np.float64)
    shapes = np.append(np.tile(atoms.shapes[:k], dim), atoms.shapes[k:])
    columns = np.append(np.arange(dim).repeat(k), atoms.owners)
    ends = [0, plan.rates.shape[1] // 2, -1]
    rates = plan.rates[:, ends]
    exponents = objective.sketch.targets[:, ends]
    if plan.exposure is None:
        exponents = exponents - rates * plan.floors[:, None]
    parts = exponent(objective.base, rates[columns] * scales[:, None])
    shares = shapes * (parts / exponents[columns]).max(axis=1)
    largest = np.zeros(dim)  # a column always keeps its largest part
    np.maximum.at(largest, columns, shares)
    unseen = plan.has_zeros[columns] & (scales < objective.lowest[columns] / 3)
    scales[(shares < np.minimum(threshold, largest[columns])) | unseen] = 0
    return atoms._replace(shared=scales[: dim * k].reshape(dim, k), own=scales[dim * k :])


def _trajectory(path: list[Atoms], units: FloatArray) -> tuple[ThorinMeasure, ...]:
    """Return a measure for each step, in which an atom keeps its row from birth to death."""
    labels = np.unique(np.concatenate([atoms.labels for atoms in path])) if path else np.empty(0)
    scales, measures = np.zeros((len(labels), len(units))), []
    for atoms in path:
        rows, shapes = labels.searchsorted(atoms.labels), np.zeros(len(labels))
        shapes[rows], scales[rows] = atoms.shapes, atoms.dense().T * units
        measures.append(ThorinMeasure(shapes, scales))
    return tuple(measures)
