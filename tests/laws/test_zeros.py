"""A model with zeros does all that a Gamma one does, where the mathematics allows it."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gammaconv import (
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    load,
    moments,
    risk,
    save,
)

SHAPES = [0.6, 1.5, 0.4, 0.05]
SCALES = [[2.0, 1.0, 0.0], [0.5, 0.0, 0.0], [0.0, 1.0, 2.0], [6.0, 3.0, 4.0]]
X = LevyConvolution(bases.PoissonGamma(2), SHAPES, SCALES, [1, 0, 0], ["a", "b", "c"])
DRAWS = X.rvs(1_000_000, rng=0)


def assert_share(found, events):
    assert abs(found - events.mean()) <= 4 * events.std() / np.sqrt(len(events)) + 1e-3 * found


def test_it_has_the_methods_of_a_gamma_vector():
    names = {name for name in dir(MultivariateGammaConvolution) if not name.startswith("_")}
    assert names - set(dir(X)) == {"is_well_behaved"}  # the paper's condition, for Gamma atoms


@pytest.mark.parametrize("x", [[1, 0, 0], [3, 2, 0], [6, 4, 5], [np.inf, 3, 3], [-np.inf, 3, 9]])
def test_the_joint_cdf_and_sf_against_draws(x):
    assert_share(X.cdf(x, rtol=0.003), (x >= DRAWS).all(axis=1))
    assert_share(X.sf(x, rtol=0.003), (x < DRAWS).all(axis=1))


def test_the_chance_of_no_claim_and_of_the_impossible():
    assert_allclose(X.cdf([[1, 0, 0], [0.9, 5, 5]]), [np.exp(-sum(SHAPES)), 0], rtol=1e-4)
    assert np.isnan(X.sf([1, np.nan, 1]))


def test_joint_tails_on_any_base_against_the_gamma_routes():
    x = np.array([[1.0, 1, 1], [5, 4, 6], [60, 30, 40]])
    gamma = MultivariateGammaConvolution(SHAPES, SCALES)
    same = LevyConvolution(bases.Gamma(), SHAPES, SCALES)
    assert_allclose(same.cdf(x), gamma.cdf(x), rtol=1e-3)
    assert_allclose(same.sf(x, rtol=0.003), gamma.sf(x, rtol=1e-3), rtol=0.004)


def test_a_difference_of_rare_exponential_claims_has_a_closed_form():
    Y = LevyConvolution(bases.PoissonGamma(), [0.7], [1.0])
    counts = np.arange(40)
    chances = np.outer(*[stats.poisson.pmf(counts, 0.7)] * 2)
    # Of m gains and n losses, each loss in turn outlasts what is left of a gain half of the time.
    wins = stats.nbinom.cdf(counts[:, None] - 1, np.maximum(counts, 1), 0.5)
    wins[:, 0] = counts > 0
    assert_allclose((Y - Y).sf(0), np.sum(chances * wins), rtol=1e-8)
    assert_allclose((Y - Y).cdf(0) - (Y - Y).sf(0), np.exp(-1.4), rtol=1e-8)
    assert_allclose((3 - Y).cdf(1), Y.sf(2), rtol=1e-9)
    assert -(3 - Y) == Y - 3


def test_a_hedge_has_its_law_and_its_allocation():
    weights = np.array([1, -1, 0.5])
    totals, law = DRAWS @ weights, X.project({"a": 1, "b": -1, "c": 0.5})
    for x in (0.5, 1, 8):
        assert_share(law.cdf(x), totals <= x + 1e-12)
    worst = DRAWS[totals > law.ppf(0.9)] * weights
    parts = risk.allocate(X, 0.9, weights=weights)
    assert (abs(parts - worst.mean(axis=0)) < 4 * stats.sem(worst)).all()
    assert parts.sum() == pytest.approx(risk.tail_value_at_risk(law, 0.9), rel=1e-6)
    near = DRAWS[abs(totals - 4) < 0.05]
    assert (abs(X.given(weights, 4).mean() - near.mean(axis=0)) < 4 * stats.sem(near)).all()


@pytest.mark.parametrize("base", [bases.PoissonGamma(2), bases.InverseGaussian()])
def test_a_tilt_shifts_the_cgf(base):
    law, theta, t = LevyConvolution(base, SHAPES, SCALES), np.array([0.02, -1, 0]), [-1, 0.01, -2]
    assert law.tilt(theta).cgf(t) == pytest.approx(law.cgf(theta + t) - law.cgf(theta))


def test_pruning_keeps_the_mean():
    close = LevyConvolution(X.base, [1, 2], [[1, 2], [1.001, 2]])
    assert close.prune(0.01).n_atoms == 1
    assert_allclose(close.prune(0.01).mean(), close.mean())


def test_moments_against_draws():
    for name in ("thorin_moments", "shifted_moments", "laguerre_coefficients"):
        expected = getattr(moments, f"empirical_{name}")(DRAWS, 2)
        assert_allclose(getattr(X, name)(2), expected, atol=0.006)
        assert_allclose(getattr(X, name)(2, dps=25).astype(float), getattr(X, name)(2), rtol=1e-12)


def test_many_digits_against_the_series_of_claims():
    Y = LevyConvolution(bases.PoissonGamma(2), [1.5], [2.0], loc=1)
    with mpmath.workdps(50):
        chances = [mpmath.exp(-1.5) * mpmath.mpf(1.5) ** n / mpmath.factorial(n) for n in range(90)]
        terms = list(enumerate(chances))[1:]
        sf = sum(chance * mpmath.gammainc(2 * n, 40, regularized=True) for n, chance in terms)
        pdf = sum(c * mpmath.mpf(40) ** (2 * n - 1) / mpmath.gamma(2 * n) for n, c in terms)
        assert abs(Y.sf(81, dps=30) / sf - 1) < 1e-30
        assert abs(Y.pdf(81, dps=30) / (pdf * mpmath.exp(-40) / 2) - 1) < 1e-30
        assert abs(Y.cdf(1, dps=30) / chances[0] - 1) < 1e-30
        assert abs(Y.cgf(-1, dps=30) - (-1 + 1.5 * (mpmath.mpf(1) / 9 - 1))) < 1e-30


def test_version_4_is_read_and_written(tmp_path):
    frozen = Path(__file__).parents[1] / "data" / "model_v4_hedge.json"
    hedge = LevyConvolution(X.base, [0.5, 1], [[4, 1], [0, 3]], [2, 0]).project([1, -1])
    assert load(frozen) == hedge
    save(hedge, tmp_path / "hedge.json")
    assert (tmp_path / "hedge.json").read_text() == frozen.read_text()


@pytest.mark.parametrize("level", [0.01, 0.5, 0.999])
def test_draws_given_the_total_of_hundreds_of_atoms(level):
    rng = np.random.default_rng(0)
    scales = rng.lognormal(size=(300, 3)) * (rng.random((300, 3)) < [0.9, 0.3, 0.1])
    law = LevyConvolution(X.base, rng.lognormal(-4, 1, 300), scales)
    given = law.given([1, 1, 0], y := law.project([1, 1, 0]).ppf(level))
    draws = given.rvs(3000, rng=0)
    assert_allclose(draws[:, :2].sum(axis=1), y)
    assert (abs(draws.mean(axis=0) - given.mean()) < 4 * stats.sem(draws)).all()
