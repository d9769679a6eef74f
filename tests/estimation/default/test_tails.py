"""Tails are judged against the truth, and over several samples."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gammaconv import PoorFitWarning, bases, risk
from gammaconv.estimation import fit
from gammaconv.estimation._rows.pareto import USUAL, fit_pareto


def lomax_tvar(index, p):
    return (stats.lomax(index).ppf(p) * index + 1) / (index - 1)


def shared_lomax(index, rows, seed):
    """Two Lomax columns with one frailty; their total is beta prime with the shapes 2 and index."""
    rng = np.random.default_rng(seed)
    return rng.exponential(size=(rows, 2)) / rng.gamma(index, size=(rows, 1))


def test_a_heavy_tail_is_extrapolated_in_the_columns_and_their_total():
    total = stats.betaprime(2, 2.2)
    exact = [lomax_tvar(2.2, 0.9995), total.expect(lb=total.ppf(0.9995), conditional=True)]

    def typical(tail):
        laws = [
            fit(shared_lomax(2.2, 1000, seed), tail=tail, rng=0).distribution for seed in range(15)
        ]
        found = [
            [risk.tail_value_at_risk(Y, 0.9995) for Y in (X.marginal(j), X.sum())]
            for X in laws
            for j in (0, 1)
        ]
        return np.median(found, axis=0) / exact

    assert_allclose(typical("auto"), 1, atol=0.2)
    assert (typical("exponential") < 0.75).all()


@pytest.mark.parametrize("is_shared", [True, False])
def test_the_far_tail_is_shared_only_if_the_data_shares_it(is_shared):
    data = shared_lomax(2.2, 20_000, 0)
    data = data if is_shared else np.random.default_rng(0).permuted(data, axis=0)
    X = fit(data, rng=0).distribution
    parts = sum(risk.tail_value_at_risk(X.marginal(j), 0.99995) for j in range(2))
    # For these laws the ratio tends to (index + 1)**(1 / index) / 2, or to 2**(1 / index) / 2.
    expected = (3.2 if is_shared else 2) ** (1 / 2.2) / 2
    assert_allclose(risk.tail_value_at_risk(X.sum(), 0.99995) / parts, expected, atol=0.08)


def test_the_summary_states_the_index_and_the_level_up_to_which_it_holds():
    result = fit(stats.lomax(2.5).rvs(5000, random_state=0), rng=0)
    index, level = map(float, re.search(r"index ([\d.]+), to ([\d.]+)%", result.summary()).groups())
    assert index == pytest.approx(2.5, rel=0.25)
    assert level >= 99.999
    near, far = result.distribution.isf(np.array([30, 1]) * (1 - level / 100))
    assert np.log(30) / np.log((far + 1) / (near + 1)) == pytest.approx(index, rel=0.15)


@pytest.mark.parametrize("law", [stats.gamma(3), stats.gamma(0.1), stats.expon()])
def test_a_light_tail_is_left_alone(law):
    results = [fit(law.rvs(1500, random_state=seed), rng=0) for seed in range(7)]
    assert sum("No heavy tail" in result.summary() for result in results) >= 6
    found = [risk.value_at_risk(result.distribution, 0.9999) for result in results]
    assert np.median(found) == pytest.approx(law.ppf(0.9999), rel=0.15)


def test_a_tail_without_a_mean_is_flagged_and_the_cap_on_atoms_holds():
    values = stats.lomax(0.9).rvs(3000, random_state=1)
    result = fit(values, n_atoms=9, rng=0)
    # The manual promises a warning if the TVaR is less than half the data's.
    assert risk.tail_value_at_risk(result.distribution, 0.99) > np.sort(values)[-30:].mean() / 2
    assert "may have no mean" in result.summary()
    assert result.distribution.n_atoms <= 9


def test_the_summary_claims_no_tail_that_the_law_lacks():
    with pytest.warns(PoorFitWarning, match="stand far apart"):
        result = fit(stats.lomax(0.9).rvs(3000, random_state=1), n_atoms=1, rng=0)
    assert "does not continue it" in result.summary()
    assert "extrapolated" not in result.summary()


def test_claims_with_zeros_get_a_heavy_tail_too():
    samples = stats.lomax(2.5).rvs((7, 30_000), random_state=0) * (np.arange(30_000) % 5 == 0)
    laws = [fit(data, base="auto", rng=0).distribution for data in samples]
    assert isinstance(laws[0].base, bases.PoissonGamma)
    found = np.median([Y.isf(0.2e-5) for Y in laws])
    assert found == pytest.approx(stats.lomax(2.5).isf(1e-5), rel=0.3)


def test_the_pareto_estimate_nears_scipys_likeliest_in_a_large_censored_sample():
    excess = stats.genpareto(0.3, scale=2).rvs(3000, random_state=0)
    exact, seen = excess < 12, np.minimum(excess, 12)
    xi, _, sigma = stats.genpareto.fit(stats.CensoredData.right_censored(seen, ~exact), floc=0)
    found, _ = fit_pareto(seen[None], np.ones((1, 3000)), 1.0 * exact[None], np.array([1.5]), USUAL)
    assert_allclose([found.xi[0], found.sigma[0]], [xi, sigma], rtol=0.02)
