import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gammaconv import GammaConvolution, MultivariateGammaConvolution, moments
from gammaconv.estimation._paper.losses import laguerre_loss, linearized_loss, projected_loss

SHAPES, SCALES = np.array([0.7, 1.3, 2.0]), np.array([[1.0, 0.5], [0.0, 0.8], [0.3, 0.0]])
X = MultivariateGammaConvolution(SHAPES, SCALES, loc=[0.1, 0.0], names=["a", "b"])
DATA = X.rvs(60, rng=0)
LOSSES = [laguerre_loss, linearized_loss, lambda *arguments: projected_loss(*arguments, rng=0)]


def by_definition(law, data, indices):
    """Return L and L-hat through A, B and the Jacobian, in multiprecision."""
    with mpmath.workdps(60):
        mu = moments.empirical_shifted_moments(data, indices, dps=60)
        observed, tau = moments.shifted_to_thorin(mu, indices), law.thorin_moments(indices, dps=60)
        full = mu - moments.thorin_to_shifted(tau, indices)
        linear = moments.thorin_to_shifted_jacobian(observed, indices) @ (observed - tau)
        return [float(sum(moments.shifted_to_laguerre(v, indices) ** 2)) for v in (full, linear)]


@pytest.mark.parametrize(
    ("law", "data", "indices"),
    [
        (X, DATA, moments.multi_indices(6, 2)),
        (X, 3 * DATA, moments.box_indices([2, 4])[::-1]),
        (X.sum(), DATA.sum(axis=1), moments.multi_indices(40, 1)),
        (X.sum(), DATA.sum(axis=1) + 30, moments.multi_indices(10, 1)),
    ],
)
def test_the_losses_follow_their_definitions(law, data, indices):
    actual = [laguerre_loss(law, data, indices), linearized_loss(law, data, indices)]
    assert actual == pytest.approx(by_definition(law, data, indices), rel=1e-9, abs=0)


@settings(max_examples=10)
@given(st.floats(0.3, 3), st.floats(0.3, 3), st.integers(1, 4))
def test_the_two_losses_agree_to_second_order_near_the_data(a, b, order):
    # One row is a constant, which the model meets as its shapes tend to zero.
    def gap(size):
        law = MultivariateGammaConvolution(size * SHAPES, SCALES, loc=[a, b])
        full = laguerre_loss(law, [[a, b]], order)
        return abs(linearized_loss(law, [[a, b]], order) - full) / full

    assert gap(1e-4) < 1e-2
    assert gap(1e-6) < 1e-4


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_the_projected_loss_is_the_mean_over_directions(storage):
    law = MultivariateGammaConvolution(SHAPES, storage(SCALES), loc=[0.1, 0.0])
    directions = np.random.default_rng(3).random((7, 2))
    expected = np.mean([linearized_loss(X.project(c), DATA @ c, 8) for c in directions])
    assert projected_loss(law, DATA, 8, n_directions=7, rng=3) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_true_law_has_a_vanishing_loss(loss):
    data = X.rvs(20_000, rng=1)
    assert loss(X, data, 4) < min(loss(X, data[:100], 4), loss(1.3 * X, data, 4)) / 10


@pytest.mark.parametrize("loss", LOSSES)
def test_named_columns_are_matched_by_name(loss):
    frame = pd.DataFrame(DATA[:, ::-1], columns=["b", "a"])
    assert loss(X, frame, 3) == pytest.approx(loss(X, DATA, 3))


def test_data_beyond_the_reach_of_the_basis():
    assert linearized_loss(GammaConvolution(1, 1), [1e5, 2e5], 10) == 0
    assert laguerre_loss(GammaConvolution(1, 1), [1e5, 2e5], 10) == pytest.approx(0.5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("law", "data", "order", "message"),
    [
        (X, DATA[:, 0], 3, "2 columns; found 1"),
        (X, -DATA, 3, "negative"),
        (X, DATA, -1, "order must"),
        (X, DATA, 10**5, "limit"),
        (X.measure, DATA, 3, "X must be"),
    ],
)
def test_bad_input_is_refused(loss, law, data, order, message):
    with pytest.raises(ValueError, match=message):
        loss(law, data, order)
