"""Each correction to the paper: the corrected formula passes a check that the printed one fails."""

import math

import numpy as np
import pytest
from scipy import special

from gammaconv import GammaConvolution, MultivariateGammaConvolution, ThorinMeasure, moments
from gammaconv.estimation._paper.losses import linearized_loss

SHAPES = np.array([0.7, 1.3, 2.0])
SCALES = np.array([[1.0, 0.5], [0.0, 0.8], [0.3, 0.1]])
X = MultivariateGammaConvolution(SHAPES, SCALES)

pytestmark = pytest.mark.parametrize("corrected", [True, False], ids=["corrected", "printed"])


def close(actual, expected, tolerance=1e-7):
    return np.allclose(actual, expected, rtol=tolerance, atol=tolerance)


def derivatives(function, at):
    steps = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.array([(function(at + h) - function(at - h)) / 2e-6 for h in steps])


def test_the_expansions_are_in_powers_of_t_plus_one(corrected):
    t, k = np.array([-0.9, -1.2]), moments.multi_indices(15, 2)
    terms = ((t + 1 if corrected else t - 1) ** k / special.factorial(k)).prod(axis=1)
    weights = special.factorial(np.maximum(k.sum(axis=1) - 1, 0))
    cgf = -np.log(1 - SCALES @ t) @ SHAPES
    assert close(X.shifted_moments(15) @ terms, np.exp(cgf)) == corrected
    assert close(X.thorin_moments(15) * weights @ terms, cgf) == corrected


def test_the_covariance_has_a_transpose(corrected):
    shapes, scales = SHAPES[:2], SCALES[:2]  # the printed product needs a square matrix
    sample = np.random.default_rng(0).gamma(shapes, size=(200_000, 2)) @ scales
    covariance = scales.T * shapes @ (scales if corrected else scales.T)
    assert close(covariance, np.cov(sample.T), 0.02) == corrected
    assert close(covariance, MultivariateGammaConvolution(shapes, scales).cov()) == corrected


def terms(k, corrected):
    """Yield ``(l, k - l, weight)`` in the paper's recursion for B."""
    p = np.array(k)
    p[np.flatnonzero(p)[0]] -= 1
    for low in np.ndindex(*(p + 1)):
        rest = np.subtract(k, low)
        factor = math.factorial(rest.sum() - 1) if corrected else special.factorial(rest).prod()
        yield low, tuple(rest), special.comb(p, low).prod() * factor


def test_the_factorial_in_the_recursions_for_b_and_its_jacobian(corrected):
    indices, tau = list(map(tuple, moments.multi_indices(4, 2))), X.thorin_moments(4)
    row = {k: at for at, k in enumerate(indices)}
    mu, jacobian = np.zeros(len(tau)), np.zeros((len(tau), len(tau)))
    mu[0] = jacobian[0, 0] = np.exp(tau[0])
    for k in indices[1:]:
        for low, rest, weight in terms(k, corrected):
            jacobian[row[k]] += weight * jacobian[row[low]] * tau[row[rest]]
            jacobian[row[k], row[rest]] += weight * mu[row[low]]
            mu[row[k]] += weight * mu[row[low]] * tau[row[rest]]
    assert close(mu, moments.thorin_to_shifted(tau, indices)) == corrected
    assert close(jacobian, moments.thorin_to_shifted_jacobian(tau, indices)) == corrected


def test_the_multivariate_inverse_is_the_same_recursion_solved_for_tau(corrected):
    indices = list(map(tuple, moments.multi_indices(4, 2)))
    mu = dict(zip(indices, X.shifted_moments(4), strict=True))
    tau = {indices[0]: np.log(mu[indices[0]])}
    for k in indices[1:]:
        (zero, _, leading), *others = terms(k, corrected)
        known = sum(weight * mu[low] * tau[rest] for low, rest, weight in others)
        tau[k] = (mu[k] - known) / (leading * mu[zero])
    assert close(list(tau.values()), X.thorin_moments(4)) == corrected


def test_the_univariate_inverse_starts_from_k_eta(corrected):
    Y = X.sum()
    mu = Y.shifted_moments(6)
    eta, tau = mu / special.factorial(range(7)) / mu[0], [np.log(mu[0])]
    for k in range(1, 7):
        start = (k if corrected else k - 1) * eta[k]
        tau.append(start - sum(tau[j] * eta[k - j] for j in range(1, k)))
    assert close(tau, Y.thorin_moments(6)) == corrected


def test_the_derivative_of_tau_0_has_c_on_top(corrected):
    c, s = np.array([0.2, 0.9]), SCALES[0]
    numerical = derivatives(lambda s: GammaConvolution(1, c @ s).thorin_moments(0)[0], s)
    assert close(-(c if corrected else s) / (1 + c @ s), numerical) == corrected


@pytest.mark.parametrize("fault", ["lines swapped", "minus sign lost", "overall sign"])
def test_the_gradient_of_the_appendix(corrected, fault):
    fault = None if corrected else fault
    c, k = np.array([0.2, 0.9]), np.arange(1, 5)[:, None]
    data = (2 * X).rvs(100, rng=0) @ c
    p, q = 1.2, np.array([0.8, 0.6])
    size = c @ q**2
    ratio, slope = size / (1 + size), 2 * p**2 * q * c / (1 + size)
    tau_0_by_q, tau_k_by_p = slope if fault == "minus sign lost" else -slope, 2 * p * ratio**k
    if fault == "lines swapped":
        tau_0_by_q, tau_k_by_p = np.full(2, 2 * p), np.full((4, 1), -slope[0])
    by_parameters = np.block(
        [
            [-2 * p * np.log1p(size), tau_0_by_q],
            [tau_k_by_p, k * ratio ** (k - 1) * slope / (1 + size)],
        ]
    )
    target = moments.empirical_thorin_moments(data, 4)
    jacobian = moments.shifted_to_laguerre(moments.thorin_to_shifted_jacobian(target).T).T
    residual = target - GammaConvolution(p**2, size).thorin_moments(4)
    sign = 1 if fault == "overall sign" else -1
    gradient = sign * 2 * residual @ jacobian.T @ jacobian @ by_parameters

    def loss(v):
        return linearized_loss(GammaConvolution(v[0] ** 2, c @ v[1:] ** 2), data, 4)

    assert close(gradient, derivatives(loss, np.append(p, q))) == corrected


def test_the_sign_of_the_frechet_differential(corrected):
    data, Y = X.sum().rvs(100, rng=0), GammaConvolution(1, 2)
    target = moments.empirical_thorin_moments(data, 4)
    jacobian = moments.shifted_to_laguerre(moments.thorin_to_shifted_jacobian(target).T).T
    printed = 2 * (jacobian @ (target - Y.thorin_moments(4))) @ (jacobian @ Y.thorin_moments(4))
    numerical = derivatives(lambda a: linearized_loss(GammaConvolution(a, 2), data, 4), np.ones(1))
    assert close(-printed if corrected else printed, numerical) == corrected


def test_projections_mix_the_moments_of_one_degree_only(corrected):
    k, directions = moments.multi_indices(3, 2), np.random.default_rng(0).random((10, 2))
    raw = SHAPES @ (SCALES[:, None] ** k).prod(axis=2)
    if corrected:
        product = moments.projection_matrix(directions, 3) @ raw[k.sum(axis=1) == 3]
    else:
        binomials = 6 / special.factorial(k).prod(axis=1) / special.factorial(3 - k.sum(axis=1))
        product = binomials * (directions[:, None] ** k).prod(axis=2) @ raw
    assert close(product, (directions @ SCALES.T) ** 3 @ SHAPES) == corrected


def test_heavy_atoms_must_span_the_space_and_need_not_be_independent(corrected):
    # The paper calls every univariate measure of mass above 1 well-behaved.
    measure = ThorinMeasure([1, 1], [1, 2])
    rank = np.linalg.matrix_rank(measure.scales)
    condition = rank == (measure.dim if corrected else measure.n_atoms)
    assert (condition == GammaConvolution([1, 1], [1, 2]).is_well_behaved()) == corrected
