"""A law that the package has never seen, with no atoms and on the whole line, gets every method."""

import pickle

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from gammaconv import GammaConvolution, risk
from gammaconv._laws import interface
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.inversion.line import LineInversion


class LogisticFunctions(Evaluator):
    mean, accuracy, tolerance = 0.0, 1e-12, 1e-13

    def log_odds(self, x):
        return x

    def solve(self, log_odds):
        return log_odds

    def logpdf(self, x):
        return special.log_expit(x) + special.log_expit(-x)

    def stop_loss(self, x, log_unit=0.0):
        return np.logaddexp(0, -x) / np.exp(log_unit)


class Logistic(ScalarMethods):
    def __init__(self, loc):
        self._place(1, loc, None, scalar=True)

    def mean(self):
        return self._loc[0]

    def var(self):
        return np.pi**2 / 3

    def _closed_form(self):
        return LogisticFunctions()

    def _cumulants(self, order, ctx):
        return [0 if k % 2 else 2 * ctx.factorial(k - 1) * ctx.zeta(k) for k in range(1, order + 1)]

    def _sample(self, count, rng):
        return rng.logistic(size=(count, 1))

    def _cgf(self, t):
        return -np.log(np.sinc(t[:, 0]))

    def _scaled(self, factor):
        raise NotImplementedError

    def _parameters(self):
        return ()


Y, SAME = Logistic(1) + 2, stats.logistic(3)


def test_scalar_methods_serve_a_signed_law():
    x = np.array([-np.inf, -40, 0, 0.4, 1, 50, np.inf, np.nan])
    for name in ("cdf", "sf", "logcdf", "logsf", "pdf", "ppf", "isf"):
        assert_allclose(getattr(Y, name)(x), getattr(SAME, name)(x), rtol=1e-12)
    assert_allclose([*Y.stats("mvsk"), Y.entropy()], [*SAME.stats("mvsk"), 2], atol=1e-10)
    assert_allclose(Y.expect(lambda y: y**3), SAME.moment(3))
    assert_allclose(
        Y.expect(lb=-4, ub=1, conditional=True), SAME.expect(lb=-4, ub=1, conditional=True)
    )
    assert_allclose(Y.expect(lambda y: 1, weight="cos", wvar=2), Y.mgf(2j).real)
    assert_allclose(Y.to_scipy().cdf(-5.0), SAME.cdf(-5))
    assert pickle.loads(pickle.dumps(Y)) == Y != Logistic(0)


def test_risk_serves_a_signed_law():
    p = np.array([1e-9, 0.3, 0.99])
    tail_means = 3 + (special.entr(p) - special.xlog1py(1 - p, -p)) / (1 - p)
    assert_allclose(risk.tail_value_at_risk(Y, p), tail_means)
    assert_array_equal(risk.tail_value_at_risk(Y, [0, 1]), [3, np.inf])
    assert_allclose(risk.value_at_risk(Y, p, above=-2), SAME.isf((1 - p) * SAME.sf(-2)))
    layers = risk.layer_loss(Y, [-np.inf, -np.inf, -9, 3, np.inf], [2, np.inf, 1e-9, np.inf, 1])
    assert_allclose(layers, [2, np.inf, 1e-9 * SAME.sf(-9), np.log(2), 0])


def test_the_inversion_on_a_line_takes_any_cgf():
    law, x = GammaConvolution([0.5, 2], [10, 1]), np.array([1e-3, 5, 900])
    line = LineInversion(interface.cgf(law))
    with np.errstate(all="ignore"):
        assert_allclose(special.log_expit(-line.log_odds(x)), law.logsf(x), rtol=1e-9)
        assert_allclose(line.logpdf(x), law.logpdf(x), rtol=1e-9)


def test_it_adds_to_itself_and_to_other_laws():
    x, twice = np.array([-30.0, -2.0, 5.0]), Logistic(0) + Logistic(0)
    cdf = np.exp(x) * (np.expm1(x) - x) / np.expm1(x) ** 2
    assert_allclose([twice.cdf(x), twice.sf(-x)], [cdf, cdf], rtol=1e-9)
    assert_allclose(twice.ppf(cdf[1]), x[1], rtol=1e-9)
    excess = integrate.quad(lambda y: np.exp(-y) * (np.expm1(-y) + y) / np.expm1(-y) ** 2, 2, 80)
    assert_allclose(risk.stop_loss(twice, 2), excess[0], rtol=1e-9)
    less = SAME.expect(lambda y: np.exp(y - 40), ub=40) + SAME.sf(40)
    assert_allclose((Y + GammaConvolution(1, 1)).sf(40), less, rtol=1e-7)
    layers = Y.compound(stats.binom(1, 0.5), attachment=2, limit=3)
    assert_allclose(layers.sf(1.5), SAME.sf(3.5) / 2, rtol=1e-6)
