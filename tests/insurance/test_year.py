"""The year, against the exact routes, closed forms and a simulation that uses NumPy alone."""

import warnings

import numpy as np
import pytest
from scipy import stats

from benchmarks._years import mean_count, random_year, simulated_figures
from gammaconv import (
    AccuracyWarning,
    Discrete,
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    risk,
    stack,
)
from gammaconv.insurance import Layer, Year

ATOMS = [0.5, 1.0, 0.01, 1e-4, 1e-6], [[1, 0], [0, 2], [30, 10], [900, 0], [2e4, 3e4]]
CLAIM = MultivariateGammaConvolution(*ATOMS, names=["Loss", "Expense"])
COVER = GammaConvolution([0.5, 0.01], [2.0, 60.0])
# It changes no claim that is ever drawn, and leaves no exact route.
OUT_OF_REACH = [Layer(1e30, on=0)]


def measures(law, p=0.995):
    return [law.mean(), risk.value_at_risk(law, p), risk.tail_value_at_risk(law, p)]


def test_without_terms_it_is_the_compound_law():
    year, law = Year(CLAIM, 50), CLAIM.compound(50)
    assert year.gross == year.net == law.sum()
    assert year.ceded.ppf(0.999) == 0
    assert repr(Year(CLAIM, np.float64(3))) == f"Year({CLAIM!r}, counts=np.float64(3.0))"
    assert year.allocate([0.9, 0.99], "var") == pytest.approx(
        risk.allocate(law, [0.9, 0.99], "var")
    )
    figures = year.figures(0.99)
    assert figures.ceded is figures.net is None
    assert figures.gross[:, 2] == pytest.approx(
        [risk.tail_value_at_risk(law.sum(), 0.99), *risk.allocate(law, 0.99)]
    )


def test_quota_shares_are_exact():
    year = Year(CLAIM, 50, [Layer(on="Expense", share=0.5)], [Layer(on="Loss", share=0.3)])
    net = (CLAIM * [0.7, 0.5]).compound(50)
    assert year.allocate(0.995, net=True) == pytest.approx(risk.allocate(net, 0.995), rel=1e-8)
    assert year.ceded.ppf(0.9) == pytest.approx(0.3 * CLAIM.marginal(0).compound(50).ppf(0.9))


def test_layers_of_one_cover_are_exact():
    policy, treaty = Layer(100, 1, share=0.5), Layer(20, 10, share=0.8, annual_deductible=5)
    year = Year(COVER, 30, [policy], [treaty], above=0.5)
    assert measures(year.gross) == pytest.approx(measures(COVER.compound(30, 1, 100, 0.5) * 0.5))
    layer = COVER.compound(30, 21, 40, 0.5) * 0.5
    assert year.ceded.mean() == pytest.approx(0.8 * risk.stop_loss(layer, 5))
    assert year.ceded.cdf(0) == pytest.approx(layer.cdf(5))
    retained = Year(COVER, 30, treaties=[Layer(attachment=10)]).net
    assert measures(retained) == pytest.approx(measures(COVER.compound(30, limit=10)))


def test_a_layer_of_a_column_above_a_threshold_is_exact():
    year = Year(CLAIM, 4, treaties=[Layer(50, 20, on="Loss")], above=10)
    all_claims = 4 / CLAIM.sum().sf(10)
    exact = CLAIM.marginal("Loss").compound(all_claims, 20, 50)
    assert measures(year.ceded, 0.9) == pytest.approx(measures(exact, 0.9), rel=1e-5)


def test_a_table_of_claims_is_exact():
    claim = Discrete([[10, 1], [100, 20]], [0.9, 0.1])
    year = Year(claim, stats.binom(2, 1), treaties=[Layer(50, 50, on=0, pro_rata=1)])
    assert year.net.ppf([0.8, 0.98, 0.995]).tolist() == [22, 71, 120]
    assert year.allocate(0.99, net=True) == pytest.approx([100, 20])


@pytest.mark.parametrize(
    ("base", "count"),
    [
        (bases.Gamma(), 200),
        (bases.Gamma(), 1e6),
        (bases.InverseGaussian(), stats.nbinom(20, 0.01)),
        (bases.PoissonGamma(3.0), 3000),
    ],
)
def test_draws_agree_with_the_exact_route_on_any_base(base, count):
    claim = LevyConvolution(base, *ATOMS)
    exact = Year(claim, count).figures().gross
    year = Year(claim, count, OUT_OF_REACH)
    drawn = year.figures()
    assert drawn.gross[0] == pytest.approx(exact[0], rel=0.002)
    assert drawn.gross[1:, ::2] == pytest.approx(exact[1:, ::2], rel=0.004)
    assert (np.abs(drawn.gross / exact - 1) < drawn.errors["gross"] + 1e-4).all()
    assert year.figures(rough=True).gross[0] == pytest.approx(exact[0], rel=0.01)


def test_one_claim_in_a_hundred_years():
    exact = Year(COVER, 0.01, treaties=[Layer(attachment=1)]).net
    with np.errstate(all="raise"):
        drawn = Year(COVER, 0.01, treaties=[Layer(1e30, 1)]).net
    assert measures(drawn) == pytest.approx(measures(exact), rel=0.002)
    assert drawn.cdf(0) == pytest.approx(np.exp(-0.01))


def test_a_stop_loss_on_one_of_two_independent_covers():
    claim, counts = stack({"a": COVER, "b": GammaConvolution([2.0], [1.0])}), stats.binom(40, 1)
    year = Year(claim, counts, treaties=[Layer(on="a", annual_deductible=60)])
    kept = COVER.compound(counts).compound(stats.binom(1, 1), limit=60)
    exact = kept + GammaConvolution([80.0], [1.0])
    figures = year.figures(only="net").net
    assert figures[0] == pytest.approx(measures(exact), rel=0.005)
    parts = risk.allocate(stack({"a": kept, "b": GammaConvolution([80.0], [1.0])}), 0.995)
    assert figures[1:, 2] == pytest.approx(parts, rel=0.005)


def test_two_treaties_with_annual_terms_are_simulated_to_their_stated_error():
    claim, counts = stack({"a": COVER, "b": 2 * COVER}), stats.binom(500, 1)
    treaties = [Layer(on="a", annual_deductible=900), Layer(on="b", annual_deductible=1500)]
    figures = Year(claim, counts, treaties=treaties).figures(only="net")
    first = COVER.compound(counts).compound(stats.binom(1, 1), limit=900)
    second = (2 * COVER).compound(counts).compound(stats.binom(1, 1), limit=1500)
    assert figures.net[0] == pytest.approx(measures(first + second), rel=0.005)
    assert figures.net[1:, 0] == pytest.approx([first.mean(), second.mean()], rel=0.005)


def test_parts_add_up_to_the_laws_and_equal_books_split_equally():
    year = Year(CLAIM, 100, [Layer(50, on="Loss", pro_rata="Expense")])
    assert year.allocate(0.995).sum() == pytest.approx(risk.tail_value_at_risk(year.gross, 0.995))
    book = Year({"a": CLAIM, "b": CLAIM}, 50, year.policies)
    assert book.names == ("a", "b")
    assert book.allocate(0.995) == pytest.approx([year.allocate(0.995).sum() / 2] * 2, rel=0.004)


def test_a_mean_is_infinite_only_where_no_limit_tames_it():
    claim = LevyConvolution(bases.Stable(0.5), [1, 1], [[1, 0], [0, 1]])
    year = Year(claim, 30, [Layer(10, on=0)], [Layer(attachment=5, on=1)])
    figures = year.figures(rough=True)
    assert np.isinf(figures.gross[:, 0]).tolist() == [True, False, True]
    assert figures.ceded[0, 2] == np.inf
    limited = [risk.layer_loss(claim.marginal(0), 0, limit) for limit in (10, 5)]
    assert year.net.mean() == pytest.approx(30 * sum(limited), rel=0.002)


def test_a_figure_that_misses_its_accuracy_warns():
    # The VaR is a small difference, at the very foot of the layer.
    foot = CLAIM.sum().ppf(0.995) - 1e-3
    year = Year(CLAIM, None, OUT_OF_REACH, [Layer(10, foot)])
    with pytest.warns(
        AccuracyWarning, match=r"the ceded VaR at 0.995 comes from weighted draws, and may"
    ):
        year.figures(only="ceded")


@pytest.mark.parametrize("seed", range(101, 112))
def test_random_years_agree_with_a_plain_simulation(seed):
    year, level = random_year(np.random.default_rng(seed)), 0.95
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the stated errors are used below
        figures = year.figures(level, rough=seed % 5 > 0)
    size = int(min(40_000, 200_000 / mean_count(year)))
    for view, (simulated, errors) in simulated_figures(year, level, size).items():
        found = getattr(figures, view)
        allowed = 5 * errors + np.nan_to_num(figures.errors[view], nan=0.01) * simulated + 1e-9
        is_compared = np.isfinite(found)
        is_compared[1:, 1] = False  # a simulation has too few years at the VaR
        assert (np.abs(found - simulated) <= allowed + 0.002 * simulated[0])[is_compared].all()


@pytest.mark.parametrize("above", [1e-6, 1e-3, 0.05])
def test_a_threshold_that_hardly_any_draw_misses_changes_nothing_much(above):
    claim = MultivariateGammaConvolution([0.1, 2, 0.5], [[8, 0], [0, 1], [1, 1]])
    found, exact = (Year(claim, 5, above=floor).allocate(0.995) for floor in (above, None))
    assert found == pytest.approx(exact, rel=0.004)


def test_a_part_keeps_its_mean_beside_one_that_has_none():
    claim = LevyConvolution(bases.Stable(0.5), [1, 1], [[1, 0], [0, 1]])
    means = Year(claim, 2, [Layer(10, on=0)]).figures(0.95, rough=True).gross[:, 0]
    limited = 2 * risk.layer_loss(claim.marginal(0), 0, 10)
    assert means == pytest.approx([np.inf, limited, np.inf], rel=0.01)


class ZeroTruncated(stats.rv_discrete):
    def _pmf(self, k, mu):
        return stats.poisson.pmf(k, mu) / -np.expm1(-mu)


@pytest.mark.parametrize(
    "counts",
    [
        stats.betabinom(50, 2, 10),
        stats.randint(10, 69),
        stats.nhypergeom(60, 40, 5, loc=3),
        stats.rv_discrete(values=([1, 5, 40], [0.5, 0.4, 0.1])),
        stats.logser(0.9),
        stats.geom(0.1),
        ZeroTruncated(a=1, name="poisson")(0.5),
    ],
    ids=["betabinom", "randint", "nhypergeom", "table", "logser", "geom", "own"],
)
def test_any_count_under_two_sets_of_annual_terms(counts):
    claim = GammaConvolution([1.2], [30])
    treaties = [Layer(20, 40, annual_limit=60), Layer(50, 60, annual_deductible=10)]
    # Each treaty alone is exact, and means add up.
    ceded = sum(Year(claim, counts, treaties=[treaty]).ceded.mean() for treaty in treaties)
    net = Year(claim, counts, treaties=treaties).figures(rough=True, only="net").net
    assert net[0, 0] == pytest.approx(36 * counts.mean() - ceded, rel=0.005)


@pytest.mark.parametrize(("counts", "p"), [(0.05, 0.995), (1, 0.8), (2, 0.8), (2, 0.95), (5, 0.9)])
def test_the_parts_of_a_var_among_point_masses_are_within_their_stated_error(counts, p):
    claims = {"a": GammaConvolution([0.5, 0.05], [4, 40]), "b": GammaConvolution([0.8], [6])}
    limits = {"a": 10, "b": 8}
    exact = stack({key: claims[key].compound(counts / 2, limit=limits[key]) for key in claims})
    capped = {key: claims[key].map(lambda x, key=key: np.minimum(x, limits[key])) for key in claims}
    # The annual limit is never reached, and leaves no exact route.
    year = Year(capped, dict.fromkeys(claims, counts / 2), [Layer(1e3, annual_limit=1e9)])
    figures = year.figures(p)
    found, error = figures.gross[1:, 1], figures.errors["gross"][1:, 1]
    expected = risk.allocate(exact, p, "var")
    assert (np.abs(found - expected) <= error * found + 1e-3 * expected.sum()).all()
