"""The sketch against plain sums, and the fast steps against the plain errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from gammaconv import LevyConvolution, bases, datasets
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.candidates import Candidates
from gammaconv.estimation._default.coordinates import Coordinates
from gammaconv.estimation._default.gradient import Gradient, Reach
from gammaconv.estimation._default.newton import Newton
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._default.plan import make_plan
from gammaconv.estimation._default.shapes import best_shapes
from gammaconv.estimation._default.sketch import add_up, finish
from gammaconv.estimation._rows.sample import Sample
from tests.oracles import differences

DATA = datasets.functional(700, rng=0)[:, :3] + [0, 0, 10]  # the last column is narrow
BASES = [bases.Gamma(), bases.Stable(0.4), bases.InverseGaussian(), bases.PoissonGamma(2)]


def sketch_of(data, base=BASES[0], **options):
    plan = make_plan(data, data.min(0), data.max(0), 8, base, np.random.default_rng(0), **options)
    return finish(plan, add_up(plan, Sample(data)), len(data))


def some_atoms():
    rng = np.random.default_rng(1)
    shapes, shared, own = (rng.uniform(0.1, 1, shape) for shape in (9, (3, 4), 5))
    return Atoms(shapes, shared, own, np.array([0, 2, 1, 0, 2]), np.arange(9))


def plain_value(objective, atoms):
    errors = [part.of(atoms, objective.base) for part in (objective.rays(), objective.pairs())]
    return np.square(np.concatenate(errors)).sum() + objective.penalty(atoms)[0]


def gradient(errors, atoms, base, dtype):
    atoms = Atoms(*(part.astype(dtype) for part in atoms[:3]), *atoms[3:])
    return Gradient(errors, base, dtype).at(atoms, Reach(errors, atoms.owners, dtype))


def test_the_sketch_holds_the_empirical_transform():
    sketch = sketch_of(DATA)
    plan, pairs = sketch.plan, sketch.pairs
    terms = np.exp(-plan.rates[:, :, None] * plan.project(DATA)[:, None])
    assert_allclose(sketch.targets, -np.log(terms.mean(axis=2)), rtol=1e-7)
    probes = np.exp(-plan.pair_rates[:, :, None] * plan.project(DATA)[:3]).reshape(-1, len(DATA))
    probes /= probes.mean(axis=1, keepdims=True)
    covariances = np.log(probes @ probes.T / len(DATA))
    deviations = np.sqrt(covariances.diagonal())
    expected = (covariances / np.outer(deviations, deviations))[pairs.first, pairs.second]
    assert_allclose(pairs.correlation, expected, rtol=1e-6)


def test_sums_merge_and_a_weight_repeats_a_row():
    plan, counts = sketch_of(DATA, tail_rows=700).plan, np.arange(700) % 3
    first = add_up(plan, Sample(DATA[:123], 1.0 * counts[:123]))
    merged = first.merge(add_up(plan, Sample(DATA[123:], 1.0 * counts[123:])))
    repeated = DATA.repeat(counts, axis=0)
    expected = add_up(plan, Sample(repeated))
    for found, wanted in zip(merged, expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-11)


@pytest.mark.parametrize("base", BASES, ids=repr)
def test_the_errors_vanish_on_a_models_own_transform(base):
    sketch, atoms = sketch_of(DATA, base), some_atoms()
    plan, law = sketch.plan, LevyConvolution(base, atoms.shapes, atoms.dense().T)
    rays = -law.cgf(-plan.rates[:, :, None] * plan.directions.toarray()[:, None])
    probes = -(plan.pair_rates[:, :, None] * np.eye(3)).reshape(-1, 3)
    covariances = law.cgf(probes[:, None] + probes) - np.add.outer(*[law.cgf(probes)] * 2)
    deviations = np.sqrt(covariances.diagonal())
    correlations = covariances / np.outer(deviations, deviations)
    pairs = sketch.pairs._replace(correlation=correlations[sketch.pairs[:2]])
    exact = Objective(sketch._replace(targets=rays, deviations=deviations, pairs=pairs), base, 0)
    other = atoms._replace(own=2 * atoms.own)
    for errors in (exact.rays(), exact.pairs()):
        assert (
            np.abs(errors.of(atoms, base)).max()
            < 1e-8
            < 0.01
            < np.abs(errors.of(other, base)).max()
        )


@pytest.mark.parametrize("base", BASES, ids=repr)
def test_the_descents_gradient(base):
    objective, atoms = Objective(sketch_of(DATA, base), base, 0.3), some_atoms()
    objective.lowest, objective.highest = np.full(3, 1e-9), np.full(3, 1e9)
    place = Coordinates(atoms, objective, np.float64)
    assert place.is_narrow.tolist() == [False, False, base.mean() < np.inf]
    atoms = place.atoms()
    parts = [gradient(e, atoms, base, np.float64) for e in (objective.rays(), objective.pairs())]
    value, by_shape, by_shared, by_own = map(sum, zip(*parts, strict=True))
    penalty, costs, by_total = objective.penalty(atoms)
    assert_allclose(value + penalty, plain_value(objective, atoms), rtol=1e-10)
    found = place.pull_back(by_shape + costs, by_shared + by_total[:4], by_own + by_total[4:])
    numeric = differences(lambda: plain_value(objective, place.atoms()), place.vector)
    assert_allclose(found, numeric, rtol=1e-4, atol=1e-6 * np.abs(numeric).max())


def test_float32_follows_float64():
    errors, atoms = Objective(sketch_of(DATA), BASES[0], 0).rays(), some_atoms()
    plain, fast = (gradient(errors, atoms, BASES[0], dtype) for dtype in (np.float64, np.float32))
    for found, expected in zip(fast, plain, strict=True):
        assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("base", BASES, ids=repr)
def test_newtons_steps_lower_the_plain_objective(base):
    objective = Objective(sketch_of(DATA, base), base, 0.01)
    steps = Newton(objective, Candidates(objective, DATA, np.random.default_rng(0)), None)
    path = list(steps.move(steps.solve(steps.propose(None))))
    values = [value for _, value in path]
    assert len(values) > 1
    assert values == sorted(values, reverse=True)
    assert_allclose([plain_value(objective, atoms) for atoms, _ in path], values, rtol=1e-6)


def test_the_shapes_are_the_exact_minimum():
    rng = np.random.default_rng(0)
    design, target, costs = (
        rng.random((30, 12)) * 10.0 ** rng.integers(-2, 2, 12),
        rng.random(30),
        rng.random(12) / 10,
    )
    shapes = best_shapes(design, target, costs)
    slopes = 2 * (design @ shapes - target) @ design + costs
    assert 0 < np.count_nonzero(shapes) < 12
    assert_allclose(slopes[shapes > 0], 0, atol=1e-8)
    assert (slopes[shapes == 0] > 0).all()
    assert_allclose(
        best_shapes(design, target, 0 * costs), optimize.nnls(design, target)[0], atol=1e-7
    )
    assert np.count_nonzero(best_shapes(design, target, costs, most=2)) == 2
