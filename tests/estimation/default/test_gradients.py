"""Each fitter's loss against a plain formula, and its gradient against finite differences."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gammaconv import LevyConvolution, MultivariateGammaConvolution, bases, datasets
from gammaconv.estimation import projected_loss
from gammaconv.estimation._default import sketch as _sketch
from gammaconv.estimation._default import sketch_fit
from gammaconv.estimation._default.atoms import Atoms, Coordinates, PinnedCoordinates
from gammaconv.estimation._default.objective import Objective
from gammaconv.estimation._paper import sgd
from gammaconv.estimation._rows.source import RowsInMemory, survey

DATA = datasets.functional(700, rng=0)[:, :3]
BASES = [bases.Gamma(), bases.Stable(0.4), bases.InverseGaussian(), bases.PoissonGamma(2)]


def differences(function, vector, step=1e-6):
    result = np.empty(vector.shape)
    for at in np.ndindex(vector.shape):
        centre, values = vector[at], []
        for sign in (1, -1):
            vector[at] = centre + sign * step
            values.append(function())
        vector[at], result[at] = centre, (values[0] - values[1]) / (2 * step)
    return result


def sketch_of(data, base=BASES[0]):
    rows, rng = RowsInMemory(data, None), np.random.default_rng(0)
    return _sketch.build(rows, _sketch.make_plan(survey(rows, rng), 8, base, rng))


def some_atoms():
    rng = np.random.default_rng(1)
    return Atoms(*(rng.uniform(0.1, 1, shape) for shape in (4, (3, 4), (3, 2), (3, 2))))


def test_the_sketch_holds_the_empirical_transform_and_merges():
    sketch = sketch_of(DATA)
    plan, pairs = sketch.plan, sketch.pairs
    terms = np.exp(-plan.rates[:, :, None] * plan.project(DATA)[:, None])
    assert_allclose(sketch.targets, -np.log(terms.mean(axis=2)), rtol=1e-7)
    probes = np.exp(-plan.pair_rates[:, :, None] * plan.project(DATA)[:3]).reshape(-1, len(DATA))
    first, second = probes[pairs.first], probes[pairs.second]
    ratios = (first * second).mean(axis=1) / first.mean(axis=1) / second.mean(axis=1)
    assert_allclose(pairs.target, np.log(ratios), rtol=1e-7)

    merged = _sketch.add_up(plan, DATA[:123]).merge(_sketch.add_up(plan, DATA[123:]))
    for part, whole in zip(merged, _sketch.add_up(plan, DATA), strict=True):
        assert_allclose(part, whole, rtol=1e-12)


@pytest.mark.parametrize("base", BASES, ids=repr)
def test_the_default_loss_vanishes_on_a_models_own_transform(base):
    sketch, atoms = sketch_of(DATA, base), some_atoms()
    plan, measure = sketch.plan, atoms.to_measure(np.ones(3), is_sparse=True)
    law = LevyConvolution(base, measure.shapes, measure.scales)
    rays = -law.cgf(-plan.rates[:, :, None] * plan.directions.toarray()[:, None])
    probes = -(plan.pair_rates[:, :, None] * np.eye(3)).reshape(-1, 3)
    first, second = probes[sketch.pairs.first], probes[sketch.pairs.second]
    pairs = sketch.pairs._replace(target=law.cgf(first + second) - law.cgf(first) - law.cgf(second))
    exact = Objective(
        sketch._replace(targets=rays, pairs=pairs), base, float, np.random.default_rng(0)
    )
    assert exact(Atoms.from_measure(measure, np.ones(3)))[0] < 1e-20
    assert exact(atoms._replace(shapes=1.1 * atoms.shapes))[0] > 0.01


@pytest.mark.parametrize(
    ("base", "kind"),
    [
        *((base, Coordinates) for base in BASES),
        (BASES[0], partial(PinnedCoordinates, np.array([1.5, np.nan, 0.7]))),
    ],
)
def test_the_default_gradient(base, kind):
    objective = Objective(sketch_of(DATA, base), base, float, np.random.default_rng(0))
    place = kind(some_atoms(), np.full(3, 1e-9), np.full(3, 1e9), base._tail_index(), float)
    atoms = place.atoms()
    gradient = place.pull_back(atoms, objective(atoms)[1], lasso=0.3).copy()
    numeric = differences(
        lambda: objective(place.atoms())[0] + 0.3 * place.shapes.sum(), place.vector
    )
    assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-7 * np.abs(numeric).max())


def test_aimed_pairs_ask_for_the_datas_correlation_whatever_the_variances():
    sketch = sketch_of(DATA[:, [0, 0]])
    objective = Objective(sketch, bases.Gamma(), float, np.random.default_rng(0))
    equal_columns = Atoms(np.array([0.4]), np.ones((2, 1)), np.zeros((2, 1)), np.ones((2, 1)))
    objective.aim(objective.exponents(equal_columns), sketch.whitening)
    before = objective(equal_columns)[0]
    objective.aim_pairs(equal_columns)
    assert objective(equal_columns)[0] < before / 20


def test_float32_follows_float64():
    sketch, atoms = sketch_of(DATA), some_atoms()
    plain, fast = (
        Objective(sketch, bases.Gamma(), dtype, np.random.default_rng(0))(
            Atoms(*(part.astype(dtype) for part in atoms))
        )
        for dtype in (np.float64, np.float32)
    )
    assert_allclose(fast[0], plain[0], rtol=1e-5)
    for found, expected in zip(fast[1], plain[1], strict=True):
        assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_the_rents_gradient(monkeypatch):
    monkeypatch.setattr(sketch_fit, "_FAINT_TAIL", 0)  # the descent holds that part fixed
    atoms = some_atoms()

    def rent():
        shared = np.log1p(atoms.shapes * atoms.scales.sum(axis=0) / sketch_fit._FAINT).sum()
        own = np.log1p(atoms.own_shapes * atoms.own_scales / sketch_fit._FAINT).sum()
        return (sketch_fit._SHARED_RENT * shared + sketch_fit._OWN_RENT * own) / 3

    gradient = Atoms(*map(np.zeros_like, atoms))
    sketch_fit._charge_rent(atoms, gradient)
    for found, part in zip(gradient, atoms, strict=True):
        assert_allclose(found, differences(rent, part), rtol=1e-6)


@pytest.mark.parametrize("batch", [1, 40])
def test_the_descents_loss_and_conic_gradient(batch):
    roots, columns = np.random.default_rng(0).normal(size=(4, 5)) / 2, (DATA / DATA.std(axis=0)).T
    directions = np.random.default_rng(7).random((batch, 3))
    loss, gradient = sgd.loss_and_gradient(roots, directions, columns, 12, 0.01)
    law = MultivariateGammaConvolution(roots[0] ** 2, roots[1:].T ** 2)
    plain = projected_loss(law, columns.T, 12, n_directions=batch, rng=7)
    assert_allclose(loss, plain + 0.01 * law.measure.mass, rtol=1e-10)

    numeric = differences(
        lambda: sgd.loss_and_gradient(roots, directions, columns, 12, 0.01)[0], roots
    )
    numeric[1:] /= roots[0] ** 2  # the conic metric
    assert_allclose(gradient, numeric, rtol=1e-5)
