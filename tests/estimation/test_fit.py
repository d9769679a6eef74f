"""The default fitter, judged by simulation, and the contract that every method shares."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks._cases import factor_model, score
from gammaconv import (
    ConvergenceWarning,
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    datasets,
    risk,
)
from gammaconv.estimation import cross_validate, fit
from gammaconv.estimation._default import loop

CLAIMS = datasets.loss_alae()
METHODS = [{}, {"method": "sgd", "steps": 400, "batch": 4, "n_atoms": 30}, {"method": "laguerre"}]
# Two factors put the rows on a plane, where some difference of columns is all but constant.
ON_A_PLANE = pytest.mark.filterwarnings("ignore:the fit is poor. the difference between")


def ordinary(rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(2, size=(rows, 3)) + rng.gamma(1, size=(rows, 1))


def assert_score(found, margin, total, rho):
    assert found.ks_margin <= margin
    assert found.ks_total <= total
    assert found.rho_error <= rho


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("tail", ["auto", "exponential"])
def test_loss_alae(seed, tail):
    result = fit(CLAIMS, tail=tail, rng=seed)
    assert_score(score(result.distribution, CLAIMS), 0.032, 0.016, 0.015)
    assert result.distribution.n_atoms <= 20
    assert (result.converged, result.problems) == (True, ())


def test_functional_example_against_the_truth():
    data, truth = datasets.functional(rng=0), datasets.functional(200_000, rng=1)
    assert_score(score(fit(data, rng=0).distribution, truth), 0.015, 0.012, 0.012)


def test_a_known_factor_model_is_recovered():
    truth = factor_model(20, 4)
    data = truth.rvs(5000, rng=0)
    X = fit(data, rng=0).distribution
    assert_score(score(X, truth.rvs(60_000, rng=1), 60_000), 0.022, 0.015, 0.012)
    shared = (X.scales > 0).sum(axis=1) > 1
    found = X.scales[shared][np.argsort(-(X.shapes * X.scales.sum(axis=1))[shared])[:4]]
    found, true = (
        rows / np.linalg.norm(rows, axis=1)[:, None] for rows in (found, truth.scales[:4])
    )
    assert (true @ found.T).max(axis=1).min() > 0.97


def test_an_atom_of_a_few_columns_is_found():
    rng = np.random.default_rng(0)
    shapes = np.append(0.3, rng.uniform(0.05, 0.3, 14))
    scales = np.vstack([np.isin(range(14), [2, 5, 9]), np.diag(rng.uniform(0.1, 0.3, 14))])
    truth = MultivariateGammaConvolution(shapes, scales)
    X = fit(truth.rvs(2000, rng=rng), rng=0).distribution
    assert_allclose(X.corr(), truth.corr(), atol=0.2)


@ON_A_PLANE
def test_narrow_columns_keep_their_dependence():
    factors = factor_model(6, 2)
    truth = MultivariateGammaConvolution(300 * factors.shapes[:2], factors.scales[:2] + 0.01)
    X = fit(truth.rvs(30_000, rng=0), rng=0).distribution
    assert np.abs(X.corr() - truth.corr()).mean() < 0.02


def test_a_wide_model_is_sparse_and_usable(monkeypatch):
    monkeypatch.setattr("gammaconv.estimation._default.plan._ALL_PAIRED", 256)
    data = datasets.multiplicative(dim=260, rng=0)
    truth = datasets.multiplicative(20_000, 260, rng=1)
    X = fit(data, rng=0).distribution
    assert sparse.issparse(X.scales)
    assert_score(score(X, truth, size=20_000), 0.05, 0.045, 0.04)
    assert_allclose(risk.allocate(X, 0.99).sum(), risk.tail_value_at_risk(X.sum(), 0.99))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * [1e-2, 1, 1e8],
        lambda x: x * 1e-200,
        lambda x: x * 1e200,
        lambda x: x + 1e6,
        lambda x: x**3,
        lambda x: x[:, [0, 1, 1]],
        lambda x: np.vstack([x, np.zeros((3, 3))]),
        lambda x: x / np.random.default_rng(1).gamma(2, size=(len(x), 1)),
        lambda x: np.random.default_rng(1).permuted(x, axis=0),
    ],
    ids=["units", "tiny", "huge", "offset", "cubed", "twins", "zeros", "pareto", "independent"],
)
def test_ordinary_data_of_many_kinds(change):
    data = change(ordinary())
    assert_score(score(fit(data, rng=0).distribution, data), 0.03, 0.025, 0.025)


@ON_A_PLANE
def test_more_columns_than_rows():
    data = factor_model(60, 2).rvs(40, rng=0)
    assert_score(score(fit(data, rng=0).distribution, data, size=20_000), 0.2, 0.15, 0.1)


def test_more_rows_give_a_closer_fit():
    truth = factor_model(4, 2)
    X = fit(truth.rvs(400_000, rng=0), rng=0).distribution
    x = truth.sum().ppf(np.linspace(0.01, 0.99, 50))
    assert_allclose(X.sum().cdf(x), truth.sum().cdf(x), atol=0.003)
    assert_allclose(X.corr(), truth.corr(), atol=0.01)


@pytest.mark.parametrize("options", METHODS)
def test_a_seed_gives_one_model_and_the_data_stays_as_it_was(options):
    data = ordinary(500)[:, :2].copy()
    data.flags.writeable = False
    first, second = (fit(data, rng=rng, **options) for rng in (1, np.random.default_rng(1)))
    assert (
        first.distribution == second.distribution == pickle.loads(pickle.dumps(first)).distribution
    )
    assert f"{first.distribution.n_atoms} atoms for 2 columns; converged" in first.summary()
    assert first.loss_history[-1] < first.loss_history[0]
    assert len({snapshot.n_atoms for snapshot in first.trajectory}) <= 1


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
@pytest.mark.parametrize("options", METHODS)
def test_the_lasso_shrinks_the_mass_and_the_threshold_drops_atoms(options):
    data = ordinary(500)[:, :2]
    plain = fit(data, rng=0, threshold=0, **options).distribution
    lasso = 0.02 if options else 3.0
    assert (
        fit(data, rng=0, lasso=lasso, **options).distribution.measure.mass
        < 0.9 * plain.measure.mass
    )
    assert fit(data, rng=0, threshold=0.05, **options).distribution.n_atoms < plain.n_atoms


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
@pytest.mark.parametrize("n_atoms", [1, 2, 4, 7])
def test_n_atoms_is_a_limit(n_atoms):
    assert fit(ordinary(300), n_atoms=n_atoms, rng=0).distribution.n_atoms <= n_atoms


def test_every_kind_of_table_gives_the_same_model():
    values = np.asarray(CLAIMS)
    columns = dict(zip(CLAIMS.names, values.T, strict=True))
    expected = fit(CLAIMS, rng=0).distribution
    assert expected.names == ("Loss", "ALAE")
    for table in (pd.DataFrame(columns).convert_dtypes(), pl.DataFrame(columns), columns):
        assert fit(table, rng=0).distribution == expected
    for table in (values.astype(int).tolist(), np.asfortranarray(values)):
        assert fit(table, names=CLAIMS.names, rng=0).distribution == expected


def test_one_dimensional_data_gives_a_scalar_law():
    values = GammaConvolution([2.5], [3]).rvs(5000, rng=0)
    for data in (values, pd.Series(values), pl.Series(values)):
        Y = fit(data, rng=0).distribution
        assert type(Y) is GammaConvolution
        assert_allclose(Y.stats(), [7.5, 22.5], rtol=0.05)
    assert type(fit(values[:, None], rng=0).distribution) is MultivariateGammaConvolution


def spoiled(value, dtype=float):
    frame = pd.DataFrame(ordinary(50), columns=["a", "b", "c"]).astype({"b": dtype})
    frame.loc[[17, 30], "b"] = value
    return frame


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoiled(-1), r'column "b" has 2 negative values \(first in row 17.*needs data >= 0'),
        (spoiled(np.nan), r'column "b" has 2 missing .*row 17'),
        (spoiled(pd.NA, "Float64"), r'column "b" has 2 missing .*row 17'),
        (spoiled(np.inf).to_numpy(), r"column 1 has 2 infinite .*row 17"),
        (spoiled("n/a", object), r"""column "b" holds text.*'n/a' in row 17"""),
        (spoiled("n/a", object).to_numpy().tolist(), r"column 1 holds text.*row 17"),
        (spoiled(1).assign(b=pd.Timestamp(0)), r'column "b" holds text'),
        (np.ma.masked_less(spoiled(-1).to_numpy(), 0), r"column 1 has 2 missing .*row 17"),
        (spoiled(1).set_axis(["a", "b", "a"], axis=1), r'2 columns are named "a"'),
        (ordinary(5), "5 rows .* at least 10"),
        ([], "0 rows"),
        ([[1, 2], [3]], "row 1 has 1 values"),
        ({"a": [1, 2], "b": [1]}, 'column "b" has shape'),
        (np.ones((20, 2, 2)), "found shape"),
        ("claims.csv", "array or a data frame"),
        (ordinary(20) * 1j, "not numbers"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        fit(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, 'one of "sketch"'),
        ({"steps": 10}, '"sketch" does not take steps'),
        ({"method": "laguerre", "batch": 2}, '"laguerre" does not take batch'),
        ({"method": "sgd", "base": bases.Gamma()}, "does not take base"),
        ({"method": "sgd", "rate": 0}, "rate"),
        ({"method": "sgd", "order": 500}, "at most 100"),
        ({"base": "stable"}, "base must be an instance"),
        ({"n_atoms": 0}, "n_atoms"),
        ({"order": 2}, "order"),
        ({"order": 10**6}, "at most 200"),
        ({"lasso": -1}, "lasso"),
        ({"threshold": 1}, "threshold"),
        ({"rng": "seed"}, "rng"),
        ({"progress": "yes"}, "progress"),
        ({"names": ["a"]}, "names"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(CLAIMS, **options)


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_a_fit_that_stops_short_warns(monkeypatch):
    with pytest.warns(ConvergenceWarning, match="raise steps"):
        assert not fit(CLAIMS, "sgd", steps=5, rng=0).converged
    monkeypatch.setattr(loop, "ROUNDS", 1)
    with pytest.warns(ConvergenceWarning):
        assert "did not converge" in fit(CLAIMS, rng=0).summary()


def test_progress_goes_to_standard_error_when_asked_for(capsys):
    fit(CLAIMS, rng=0)
    assert capsys.readouterr() == ("", "")
    fit(CLAIMS, rng=0, progress=True)
    out, err = capsys.readouterr()
    assert (out, "Fitting" in err) == ("", True)


@pytest.mark.parametrize(
    "base",
    [bases.PoissonGamma(), bases.PoissonGamma(3), bases.InverseGaussian(), bases.Stable(0.5)],
    ids=repr,
)
def test_other_bases(base):
    truth = LevyConvolution(
        base, [0.5, 0.8, 0.3, 1], [[2, 1, 0], [1, 0, 0], [0, 3, 1], [0, 0, 0.5]]
    )
    X = fit(truth.rvs(5000, rng=0), base=base, rng=0).distribution
    assert (type(X), X.base) == (LevyConvolution, base)
    zeros = [[law.marginal(j).cdf(0) for j in range(3)] for law in (X, truth)]
    assert_allclose(*zeros, atol=0.025)
    x = truth.sum().ppf(np.linspace(0.02, 0.98, 25))
    assert_allclose(X.sum().cdf(x), truth.sum().cdf(x), atol=0.025)


def test_the_base_is_chosen_by_the_zeros():
    truth = LevyConvolution(bases.PoissonGamma(8), [0.05, 0.3, 0.1], [[1, 2], [3, 0], [0, 1]])
    data = truth.rvs(8000, rng=0)
    X = fit(data, base="auto", rng=0).distribution
    assert 4 <= X.base.shape <= 16
    assert_score(score(X, data), 0.012, 0.012, 0.02)
    assert_allclose(X.mean(), data.mean(axis=0), rtol=0.02)
    assert fit(CLAIMS, base="auto", rng=0).distribution == fit(CLAIMS, rng=0).distribution


def test_a_fit_leaves_numpys_settings_alone():
    with np.errstate(all="raise"):
        found = fit(CLAIMS, limits=datasets.loss_alae_limits(), exposure=2, rng=0)
    assert found.options["exposure"] == 2
    assert (found.options["limits"], found.n_rows) == ("given", 1500)


def test_cross_validation_rejects_too_few_atoms_and_too_much_lasso():
    data = ordinary(900)
    found = cross_validate(data, order=[6, 12], lasso=[0, 30], n_atoms=[2, 8], folds=2, rng=0)
    assert (found.best["lasso"], found.best["n_atoms"]) == (0, 8)
    assert len(found.summary().splitlines()) == 9
    assert fit(data, **found.best, rng=0).problems == ()
    # A candidate's loss owes nothing to the other candidates.
    alone = cross_validate(data, **found.best, folds=2, rng=0)
    assert_array_equal(alone.losses[0], found.losses[found.candidates.index(found.best)])


@pytest.mark.parametrize("options", [{"folds": 1}, {"folds": 200}, {"order": []}, {"lasso": [-1]}])
def test_cross_validation_checks_its_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cross_validate(CLAIMS, **options)
