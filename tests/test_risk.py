import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

from gammaconv import GammaConvolution, MultivariateGammaConvolution, risk
from gammaconv._laws.envelopes.by_atom import gamma_above
from gammaconv._numerics import evaluator
from tests import oracles

LEVELS = np.array([1e-6, 0.3, 0.9, 0.995, 1 - 1e-12])
X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1.5]], loc=[1, 0])
# Like a fitted model: the largest scales have tiny shapes.
FITTED = MultivariateGammaConvolution(
    [1e-7, 2e-4, 0.01, 0.7, 1.2], [[900, 20], [10, 200], [30, 10], [2, 0], [0, 1]]
)


@pytest.mark.parametrize("shape", [0.05, 1, 7.5, 1e4])
def test_one_gamma_against_closed_forms(shape):
    Y = GammaConvolution([shape], [3], loc=2)
    quantiles = special.gammaincinv(shape, LEVELS)
    assert_allclose(risk.value_at_risk(Y, LEVELS), 2 + 3 * quantiles, rtol=1e-10)
    tail_means = shape * special.gammaincc(shape + 1, quantiles) / (1 - LEVELS)
    assert_allclose(risk.tail_value_at_risk(Y, LEVELS), 2 + 3 * tail_means, rtol=1e-10)


def test_stop_loss_and_layers_against_mathai():
    Y = GammaConvolution([2, 1, 3], [1.5, 40, 0.25])
    starts, widths = np.array([[0], [0.01], [20], [900]]), np.array([1e-9, 0.3, 50, 1e4])
    with mp.workdps(60):
        terms = oracles.mathai([2, 1, 3], [1.5, 40, 0.25])
        exact = np.frompyfunc(lambda a, w: oracles.mixture_stop_loss(terms, mp.mpf(a) + w), 2, 1)
        whole, layers = exact(starts, 0), exact(starts, 0) - exact(starts, widths)
    assert_allclose(risk.stop_loss(Y, starts), whole.astype(float), rtol=1e-12)
    assert_allclose(risk.layer_loss(Y, starts, widths), layers.astype(float), rtol=1e-10)


def test_a_low_layer_of_a_law_whose_mean_is_far_above_it():
    Y = GammaConvolution([1e-6], [1e12])
    with mp.workdps(60):
        terms = [(1, mp.mpf(1e-6), mp.mpf(1e12))]
        stop_losses = [oracles.mixture_stop_loss(terms, x) for x in (0, 5, 1e7, 1e13)]
        assert_allclose(
            risk.layer_loss(Y, 0, 5), float(stop_losses[0] - stop_losses[1]), rtol=1e-10
        )
    assert_allclose(risk.stop_loss(Y, [0, 5, 1e7, 1e13]), np.array(stop_losses, float), rtol=1e-12)


def test_edges():
    Y = GammaConvolution([2], [3], loc=1)
    assert_array_equal(risk.tail_value_at_risk(Y, [0, 1, np.nan]), [7, np.inf, np.nan])
    assert_array_equal(risk.stop_loss(Y, [-2, 1, np.inf, np.nan]), [9, 6, 0, np.nan])
    layers = risk.layer_loss(Y, [-5, -5, 3, np.inf, np.nan, 3], [2, np.inf, 0, 1, 1, np.nan])
    assert_array_equal(layers, [2, 12, 0, 0, np.nan, np.nan])
    assert type(risk.layer_loss(Y, 1, 2)) is type(risk.tail_value_at_risk(Y, 0.5)) is np.float64
    assert_allclose(risk.allocate(X, 0), X.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.value_at_risk(X.sum(), 99), "such as 0.99; found 99"),
        (lambda: risk.tail_value_at_risk(X, 0.9), r"X.sum\(\)"),
        (lambda: risk.layer_loss(X.sum(), 1, -1), "limit"),
        (lambda: risk.allocate(X.sum(), 0.9), "vector"),
        (lambda: risk.allocate(X, 1), r"\[0, 1\)"),
        (lambda: risk.allocate(X, 0.9, measure="es"), "measure"),
        (lambda: risk.allocate(X, 0.9, weights=[1, np.nan]), "weights"),
        (lambda: risk.tail_scenarios(X, 0.9, -1), "size"),
        (lambda: risk.tail_scenarios(0 * X, 0.9, 1), "constant"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("law", [X, FITTED])
@pytest.mark.parametrize(
    ("name", "measure"), [("var", risk.value_at_risk), ("tvar", risk.tail_value_at_risk)]
)
def test_shares_add_up_and_are_the_derivatives_in_the_weights(law, name, measure):
    weights, step = np.array([0.7, 2.0]), np.array([1e-5, 0])
    shares = risk.allocate(law, LEVELS, name, weights)
    assert_allclose(shares.sum(axis=1), measure(law.project(weights), LEVELS), rtol=1e-11)
    up, down = (measure(law.project(weights + sign * step), LEVELS) for sign in (1, -1))
    assert_allclose(shares[:, 0], weights[0] * (up - down) / 2e-5, rtol=1e-7)


def test_independent_gammas_of_one_scale_share_by_their_shapes():
    law = MultivariateGammaConvolution([1, 3, 5], sparse.eye_array(3) * 2)
    expected = np.outer(
        risk.tail_value_at_risk(GammaConvolution([4], [2]), LEVELS), [0.25, 0.75, 0]
    )
    assert_allclose(risk.allocate(law, LEVELS, weights=[1, 1, 0]), expected, rtol=1e-11)


@pytest.mark.parametrize("law", [X, FITTED, MultivariateGammaConvolution([1e-3, 1e-4], np.eye(2))])
@pytest.mark.parametrize("p", [0.6, 0.999, 1 - 1e-9])
def test_tail_scenarios_follow_the_conditional_law(law, p):
    draws, total = risk.tail_scenarios(law, p, 2000, rng=0), law.sum()
    assert stats.kstest(total.sf(draws.sum(axis=1)) / (1 - p), "uniform").pvalue > 0.001
    errors = np.abs(draws.mean(axis=0) - risk.allocate(law, p))
    assert np.all(errors < 4.5 * np.maximum(draws.std(axis=0), law.std()) / 2000**0.5)


def test_tail_scenarios_against_plain_simulation_with_weights():
    plain = X.rvs(400_000, rng=1)
    plain = plain[plain[:, 1] > risk.value_at_risk(X.marginal(1), 0.99)]
    draws = risk.tail_scenarios(X, 0.99, 4000, rng=0, weights=[0, 1])
    assert stats.ks_2samp(draws, plain).pvalue.min() > 0.001
    assert_array_equal(draws, risk.tail_scenarios(X, 0.99, 4000, rng=0, weights=[0, 1]))


@pytest.mark.parametrize("shape", [1e-9, 0.02, 0.9])
@pytest.mark.parametrize("cut", [1e-40, 0.3, 1, 25])
def test_truncated_gammas_follow_their_law(shape, cut):
    draws = gamma_above(shape, cut, 20_000, np.random.default_rng(0))
    uniforms = special.gammaincc(shape, draws) / special.gammaincc(shape, cut)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3


def test_scenarios_at_level_zero_keep_the_draws_that_underflow():
    law = MultivariateGammaConvolution([1e-4], [[1, 1]])
    assert (risk.tail_scenarios(law, 0, 100, rng=0) == 0).mean() > 0.8


def test_thin_layers_are_integrated_in_blocks(monkeypatch):
    monkeypatch.setattr(evaluator, "_LAYER_WIDTH", 50_000)
    starts = np.array([1.0, 2, 3])
    layers = risk.layer_loss(GammaConvolution(1, 1), starts, 1e-6)
    assert_allclose(layers, -np.exp(-starts) * np.expm1(-1e-6), rtol=1e-10)


@pytest.mark.parametrize("threshold", [0.0, 3.0, 500.0, 1e5])
def test_an_exponential_loss_forgets_its_threshold(threshold):
    Y, levels = GammaConvolution([1], [2]), np.array([0, 1e-9, 0.5, 1 - 1e-12])
    excess = -2 * np.log1p(-levels)
    assert_allclose(risk.value_at_risk(Y, levels, above=threshold), threshold + excess, rtol=1e-11)
    found = risk.tail_value_at_risk(Y, levels, above=threshold)
    assert_allclose(found, threshold + excess + 2, rtol=1e-11)
    pair = MultivariateGammaConvolution([0.25, 0.75], 2 * np.eye(2))
    shares = risk.allocate(pair, levels, above=threshold)
    assert_allclose(shares, np.outer(found, [0.25, 0.75]), rtol=1e-10)


def test_thresholds_broadcast_and_are_checked():
    Y = X.sum()
    found = risk.value_at_risk(Y, [[0], [1]], above=[-5, 3, np.nan])
    assert_array_equal(found, [[1, 3, np.nan], [np.inf, np.inf, np.nan]])
    assert risk.allocate(X, [0.5, 0.9], above=[[1], [2], [3]]).shape == (3, 2, 2)
    for law, threshold in ((Y, np.inf), (0 * Y, 1)):
        with pytest.raises(ValueError, match="can exceed"):
            risk.tail_value_at_risk(law, 0.5, above=threshold)
