import pickle
from dataclasses import dataclass

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gammaconv import AccuracyWarning, GammaConvolution, LevyConvolution, bases, moments, risk

BASES = [bases.Gamma(), bases.Stable(0.6), bases.InverseGaussian(), bases.PoissonGamma(2.5)]
SHAPES, SCALES = [0.6, 1.5, 0.3], [[2.0, 1.0], [0.5, 0.0], [0.0, 3.0]]
P = np.array([1e-12, 1e-4, 0.2, 0.5])

each_base = pytest.mark.parametrize("base", BASES, ids=repr)


@dataclass(frozen=True)
class Minimal(bases.Base):
    """What a user would write: the two required methods of another base, and nothing else."""

    model: bases.Base

    def cgf(self, t):
        return self.model.cgf(t)

    def sample(self, shapes, rng):
        return self.model.sample(shapes, rng)


@each_base
def test_sampling_matches_the_cgf_and_the_cdf(base):
    X = LevyConvolution(base, SHAPES, SCALES, loc=[1, 0])
    draws, t = X.rvs(100_000, rng=0), np.array([[-0.3, 0], [-0.1, -0.5], [-0.01, 0.2j]])
    assert_allclose(np.exp(draws @ t.T).mean(axis=0), X.mgf(t), atol=0.007)
    x = X.sum().ppf([0.3, 0.6, 0.99])
    assert_allclose((draws.sum(axis=1)[:, None] <= x).mean(axis=0), [0.3, 0.6, 0.99], atol=0.005)
    if base.mean() < np.inf:
        assert_allclose(draws.mean(axis=0), X.mean(), rtol=0.03)
        assert_allclose(np.cov(draws.T), X.cov(), rtol=0.06)


@each_base
def test_thorin_moments_are_derivatives_of_the_cgf(base):
    formula = {
        bases.Gamma: lambda t: -mp.log(1 - t),
        bases.Stable: lambda t: -((-t) ** 0.6),
        bases.InverseGaussian: lambda t: 1 - mp.sqrt(1 - 2 * t),
        bases.PoissonGamma: lambda t: (1 - t) ** -2.5 - 1,
    }[type(base)]

    def cgf(t, u):
        return sum(a * formula(s * t + r * u) for a, (s, r) in zip(SHAPES, SCALES, strict=True))

    exact = [
        float(mp.diff(cgf, (-1, -1), k) / mp.factorial(max(sum(k) - 1, 0)))
        for k in moments.multi_indices(4, 2).tolist()
    ]
    for unit in (base, Minimal(base)):
        assert_allclose(LevyConvolution(unit, SHAPES, SCALES).thorin_moments(4), exact, rtol=1e-10)


@each_base
def test_algebra(base):
    X = LevyConvolution(base, SHAPES, SCALES, names=["a", "b"])
    assert X.divide(2) + X.divide(2) == X == pickle.loads(pickle.dumps(X))
    assert X.marginal("b") == X.project([0, 1]) == LevyConvolution(base, [0.6, 0.3], [1, 3])
    assert_allclose((2 * X.sum() + 1).cdf(7.0), X.sum().cdf(3.0))
    assert X.sum().cgf(5.0) == np.inf
    other = LevyConvolution(bases.Stable(0.1), SHAPES, SCALES)
    assert_allclose((X + other).cgf([-1, -2]), X.cgf([-1, -2]) + other.cgf([-1, -2]))
    with pytest.raises(ValueError, match="one-dimensional law"):
        X.ppf(0.5)


@each_base
def test_a_base_with_only_a_cgf_and_a_sampler(base):
    plain, full = (LevyConvolution(unit, SHAPES, SCALES) for unit in (Minimal(base), base))
    assert_allclose(plain.mean(), full.mean(), rtol=1e-12)
    assert_allclose(plain.var(), full.var(), rtol=1e-7)
    assert_allclose(plain.sum().cdf(0), full.sum().cdf(0))
    assert_allclose(plain.sum().ppf([0.2, 0.99]), full.sum().ppf([0.2, 0.99]), rtol=1e-9)
    assert_allclose(risk.allocate(plain, 0.9, "var"), risk.allocate(full, 0.9, "var"), rtol=1e-8)


@pytest.mark.parametrize("size", [1e-3, 1.0, 300.0])
def test_stable_and_inverse_gaussian_against_scipy(size):
    for base, theirs in [
        (bases.Stable(0.5), stats.levy(scale=3 * size**2 / 2)),
        (bases.InverseGaussian(), stats.invgauss(1 / size, scale=3 * size**2)),
    ]:
        ours = LevyConvolution(base, [size / 2] * 2, [3, 3])
        low, high = ours.ppf(P), ours.isf(P)
        assert_allclose(theirs.cdf(low), P, rtol=1e-8)
        assert_allclose(theirs.sf(high), P, rtol=1e-8)
        assert stats.kstest(ours.rvs(20_000, rng=0), theirs.cdf).pvalue > 0.001


@pytest.mark.parametrize("index", [0.1, 0.3, 0.8, 0.97])
def test_other_stable_indices_against_their_series(index):
    law = LevyConvolution(bases.Stable(index), [1], [1])
    x, k = law.isf([0.2, 1e-3, 1e-10])[:, None], np.arange(1, 150)
    sizes = np.exp(special.gammaln(index * k) - special.gammaln(k + 1) - index * k * np.log(x))
    sf = (sizes * np.sin(np.pi * index * k) * (-1.0) ** (k + 1)).sum(axis=1) / np.pi
    assert_allclose(sf, [0.2, 1e-3, 1e-10], rtol=1e-8)


@pytest.mark.parametrize(("rate", "shape"), [(1e-4, 1), (0.7, 0.3), (3, 1), (2, 60), (400, 2)])
def test_poisson_gamma_against_its_mixture(rate, shape):
    law = LevyConvolution(bases.PoissonGamma(shape), [rate], [2])
    claims = np.arange(1, 1500)
    weights, shapes = stats.poisson(rate).pmf(claims), claims * shape
    x = law.isf(-np.expm1(-rate) * np.array([0.99, 0.5, 0.01, 1e-20]))[:, None]
    assert_allclose(law.sf(x[:, 0]), special.gammaincc(shapes, x / 2) @ weights, rtol=1e-9)
    excess = 2 * shapes * special.gammaincc(shapes + 1, x / 2) - x * special.gammaincc(
        shapes, x / 2
    )
    assert_allclose(risk.stop_loss(law, x[:, 0]), excess @ weights, rtol=1e-9)
    assert_allclose(law.cdf([-1e-9, 0]), [0, np.exp(-rate)], rtol=1e-13)


def test_levels_inside_the_mass_at_zero():
    X = LevyConvolution(bases.PoissonGamma(), [0.02, 0.03], np.eye(2), loc=[1, 0])
    assert_array_equal(risk.value_at_risk(X.sum(), [0, 0.5, 0.95]), [1, 1, 1])
    assert risk.value_at_risk(X.sum(), 0.952) > 1
    assert_allclose(risk.tail_value_at_risk(X.sum(), 0.9), 1.5)
    assert_allclose(risk.allocate(X, 0.9), [1.2, 0.3])


@each_base
@pytest.mark.parametrize(
    ("name", "measure"), [("var", risk.value_at_risk), ("tvar", risk.tail_value_at_risk)]
)
def test_allocation_is_the_derivative_in_the_weights(base, name, measure):
    X, p = LevyConvolution(base, SHAPES, SCALES), [0.3, 0.999]
    if name == "tvar" and base.mean() == np.inf:
        with pytest.raises(ValueError, match="no mean"):
            risk.allocate(X, p)
        return
    shares = risk.allocate(X, p, name)
    assert_allclose(shares.sum(axis=1), measure(X.sum(), p), rtol=1e-9)
    up, down = (measure(X.project([weight, 1]), p) for weight in (1.0001, 0.9999))
    assert_allclose(shares[:, 0], (up - down) / 2e-4, rtol=1e-6)


def test_moments_that_do_not_exist_are_infinite():
    X = LevyConvolution(bases.Stable(0.7), [1], [[1, 0]], loc=2)
    assert_array_equal([X.mean(), X.var()], [[np.inf, 2], [np.inf, 0]])
    assert risk.tail_value_at_risk(X.sum(), 0.5) == risk.stop_loss(X.sum(), 9) == np.inf
    levy = LevyConvolution(bases.Stable(0.5), [1], [2])
    assert_allclose(
        risk.layer_loss(levy, 1, 9), float(mp.quad(lambda x: mp.erf((2 * x) ** -0.5), [1, 10]))
    )
    assert not np.isnan(LevyConvolution(bases.Stable(0.005), [1], [[1, 0]]).rvs(1000, rng=0)).any()


def test_the_gamma_base_is_the_gamma_convolution():
    x = [0.01, 3, 500]
    ours, same = LevyConvolution(bases.Gamma(), [1, 2], [3, 4]), GammaConvolution([1, 2], [3, 4])
    assert_array_equal(ours.sf(x), same.sf(x))


def test_what_the_inversion_cannot_reach_warns():
    with pytest.warns(AccuracyWarning):  # without its edge, a base has only absolute accuracy
        LevyConvolution(Minimal(bases.Gamma()), [1], [1]).sf(60)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bases.Stable(1),
        lambda: bases.Stable(0),
        lambda: bases.PoissonGamma(-1),
        lambda: LevyConvolution(bases.Gamma, [1], [1]),
    ],
)
def test_invalid_bases(call):
    with pytest.raises(ValueError, match=r"index|shape|base"):
        call()


def test_a_base_without_an_edge_does_not_guess_the_cgf():
    assert LevyConvolution(Minimal(bases.Stable(0.5)), 1, 1).cgf(0.1) == np.inf
    with pytest.raises(ValueError, match="set edge"):
        LevyConvolution(Minimal(bases.Gamma()), 1, 1).cgf(0.1)


def test_claims_of_nearly_fixed_size_are_resolved_or_refused():
    class Count(Minimal):
        def cgf(self, t):
            return np.expm1(t)

    narrow = bases.PoissonGamma(300)
    ours, full = (LevyConvolution(base, 100, 1) for base in (Minimal(narrow), narrow))
    assert_allclose(ours.cdf(30_075), full.cdf(30_075), rtol=1e-9)
    for base in (Count(narrow), bases.PoissonGamma(1e6)):
        with pytest.raises(ValueError, match="fixed sizes"):
            LevyConvolution(base, 2e5, 1).cdf(2e5)


def test_the_cgf_at_minus_infinity_is_the_log_of_the_mass_at_zero():
    kinds = bases.Gamma(), bases.Stable(0.5), bases.InverseGaussian(), bases.PoissonGamma()
    found = [LevyConvolution(base, [2], [3]).cgf(-np.inf) for base in kinds]
    assert found == [-np.inf, -np.inf, -np.inf, -2]


def test_claims_of_two_nearly_fixed_sizes_are_resolved():
    class TwoSizes(Minimal):
        edge = 100.0

        def cgf(self, t):
            return (self.model.cgf(t / 3000) + self.model.cgf(t / 1500)) / 2

    two_atoms = LevyConvolution(bases.PoissonGamma(3000), [30, 30], [1 / 3000, 1 / 1500])
    one_atom = LevyConvolution(TwoSizes(two_atoms.base), 60, 1)
    assert_allclose(one_atom.cdf(90.25), two_atoms.cdf(90.25), rtol=1e-9)


def test_densities_and_log_tails_against_scipy():
    law, theirs = LevyConvolution(bases.InverseGaussian(), 2, 3), stats.invgauss(0.5, scale=12)
    x = np.array([1e-3, 0.1, 5, 200, 1e4])
    for name in ("logpdf", "logcdf", "logsf"):
        assert_allclose(getattr(law, name)(x), getattr(theirs, name)(x), rtol=1e-9, atol=1e-9)
    assert_allclose(law.stats("mvsk"), theirs.stats("mvsk"))
    assert_allclose(law.entropy(), theirs.entropy(), rtol=1e-8)
    stable, x = LevyConvolution(bases.Stable(0.5), 1, 2), np.array([0, 1e-8, 1e-2, 1, 1e50])
    assert_allclose(stable.pdf(x), stats.levy.pdf(x), rtol=1e-9)
    assert_array_equal([*stable.stats(), stable.moment(3)], np.inf)


@pytest.mark.parametrize(("rate", "shape"), [(1e-4, 1), (0.7, 0.3), (2, 10), (400, 2)])
def test_the_poisson_gamma_density_against_its_mixture(rate, shape):
    law = LevyConvolution(bases.PoissonGamma(shape), [rate], [2])
    x, claims = np.array([1e-200, 1e-30, 1e-3, 1, 30, 3000]), np.arange(1, 1500)[:, None]
    logs = stats.poisson.logpmf(claims, rate) + stats.gamma.logpdf(x, claims * shape, scale=2)
    assert_allclose(law.logpdf(x), special.logsumexp(logs, axis=0), rtol=1e-10, atol=1e-9)
    assert law.pdf(0) == np.inf


def test_higher_cumulants_of_a_base_need_its_edge():
    class WithEdge(Minimal):
        edge = 1.0

    full = LevyConvolution(bases.PoissonGamma(2.5), [1, 2], [3, 4])
    assert_allclose(LevyConvolution(WithEdge(full.base), [1, 2], [3, 4]).moment(8), full.moment(8))
    with pytest.raises(ValueError, match="set edge"):
        LevyConvolution(Minimal(full.base), 1, 1).stats("s")


@pytest.mark.parametrize(
    ("base", "p"), [*((base, 1 - 1e-9) for base in BASES[1:]), (Minimal(BASES[3]), 0.99)], ids=repr
)
def test_far_tail_scenarios_of_a_fitted_model(base, p):
    X = LevyConvolution(base, [2e-4, 0.01, 0.7, 1.2], [[10, 200], [30, 10], [2, 0], [0, 1]])
    totals = risk.tail_scenarios(X, p, 300, rng=0).sum(axis=1)
    assert stats.kstest(X.sum().sf(totals) / (1 - p), "uniform").pvalue > 0.001


def test_an_expectation_counts_claims_too_small_for_a_float():
    assert_allclose(LevyConvolution(bases.PoissonGamma(0.005), 1, 2).expect(lambda y: 1), 1)
