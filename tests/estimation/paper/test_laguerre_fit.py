from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gammaconv
from gammaconv import ThorinMeasure, moments
from gammaconv.estimation._paper import laguerre
from gammaconv.moments._indices import IndexSet
from gammaconv.moments._model import laguerre_coefficients


def sample(measure, size, seed=0):
    draws = np.random.default_rng(seed).gamma(measure.shapes, size=(size, measure.n_atoms))
    return draws @ measure.scales


def minimise(data, *, n_atoms=None, order=None, lasso=0.0, seed=0, advance=lambda done: None):
    data = data.view()
    data.flags.writeable = False
    rng = np.random.default_rng(seed)
    return laguerre.minimise(
        data, n_atoms=n_atoms, order=order, lasso=lasso, rng=rng, advance=advance
    )


def largest_ks(measure, data):
    """Return the largest Kolmogorov distance over the columns and their standardised total."""
    directions = np.vstack([np.eye(measure.dim), 1 / data.std(axis=0)]).T
    draws = sample(measure, 30_000, seed=1) @ directions
    return stats.ks_2samp(draws, data @ directions, method="asymp").statistic.max()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_objective_is_the_loss_and_its_jacobian_is_exact(dim):
    rng = np.random.default_rng(dim)
    target = moments.empirical_laguerre_coefficients(rng.gamma(2, size=(50, dim)), 6)
    problem = laguerre._LeastSquares(target, IndexSet(6, dim), 0.3, np.full(4 * (dim + 1), 2.0))
    parameters = rng.normal(size=4 * (dim + 1))
    measure = ThorinMeasure(*problem.atoms(parameters))
    loss = np.sum((laguerre_coefficients(measure, np.zeros(dim), 6) - target) ** 2)
    assert problem.loss(parameters) == pytest.approx(loss + 0.3 * measure.mass)
    differences = [
        problem.residuals(parameters + step) - problem.residuals(parameters - step)
        for step in 1e-6 * np.eye(len(parameters))
    ]
    assert_allclose(problem.jacobian(parameters), np.transpose(differences) / 2e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("shapes", "scales"),
    [
        ([2, 0.5], [1, 6]),
        ([0.2], [1e-9]),
        ([1e4], [1]),
        ([1, 2, 1.5], [[1, 2e6], [1, 0], [0, 3e6]]),
        ([1, 2, 1.5, 0.7, 1], [[1, 2, 1], [1, 0, 0], [0, 3, 0], [0, 0, 2], [2, 0, 1]]),
    ],
)
def test_known_models_are_recovered(shapes, scales):
    truth, progress = ThorinMeasure(shapes, scales), []
    solution = minimise(sample(truth, 5000), advance=progress.append)
    assert solution.converged
    assert largest_ks(solution.measure, sample(truth, 30_000, seed=2)) < 0.03
    assert np.all(np.diff(solution.loss_history) <= 0)
    assert progress == sorted(progress)
    assert progress[-1] == 1


def test_loss_alae():
    path = Path(gammaconv.__file__).parent / "datasets" / "loss_alae.csv"
    data = np.loadtxt(path, delimiter=",", skiprows=1)
    measure = minimise(data).measure
    assert largest_ks(measure, data) < 0.05
    fitted, observed = (stats.spearmanr(x).statistic for x in (sample(measure, 30_000), data))
    assert fitted == pytest.approx(observed, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_data_outside_the_class_does_not_push_the_law_out_of_sight(seed):
    measure = minimise(np.random.default_rng(0).random((2000, 2)), seed=seed).measure
    assert_allclose(measure.shapes @ measure.scales, 0.5, rtol=0.3)


def test_the_lasso_lowers_the_mass_and_a_seed_repeats():
    data = sample(ThorinMeasure([5], [1]), 1000)
    assert minimise(data, lasso=0.01).measure.mass < 0.8 * minimise(data).measure.mass
    assert minimise(data, n_atoms=2).measure == minimise(data, n_atoms=2).measure


def test_a_column_of_zeros_stays_zero():
    data = sample(ThorinMeasure([2], [[1, 0]]), 500)
    measure = minimise(data, n_atoms=3, order=8).measure
    assert_allclose(measure.shapes @ measure.scales, [2, 0], rtol=0.1)


def test_a_fit_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(laguerre, "_MAX_EVALUATIONS", 3)
    assert not minimise(sample(ThorinMeasure([2, 0.5], [1, 6]), 500)).converged


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (4, {}, "up to 3 columns; found 4"),
        (3, {"order": 100}, "limit"),
        (2, {"n_atoms": 10**5}, "n_atoms=100000"),
        (1, {"order": 0}, "order must"),
        (1, {"n_atoms": 0}, "n_atoms must"),
    ],
)
def test_bad_requests_are_refused(dim, options, message):
    with pytest.raises(ValueError, match=message):
        minimise(np.ones((5, dim)), **options)
