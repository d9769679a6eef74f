import numpy as np
import pytest
from numpy.testing import assert_allclose

from gammaconv import MultivariateGammaConvolution, datasets
from gammaconv.estimation import projected_loss
from gammaconv.estimation._paper import sgd
from tests.oracles import differences

DATA = datasets.functional(700, rng=0)[:, :3]


@pytest.mark.parametrize("batch", [1, 40])
def test_the_descents_loss_and_conic_gradient(batch):
    roots, columns = np.random.default_rng(0).normal(size=(4, 5)) / 2, (DATA / DATA.std(axis=0)).T
    directions = np.random.default_rng(7).random((batch, 3))
    loss, gradient = sgd.loss_and_gradient(roots, directions, columns, 12, 0.01)
    law = MultivariateGammaConvolution(roots[0] ** 2, roots[1:].T ** 2)
    plain = projected_loss(law, columns.T, 12, n_directions=batch, rng=7)
    assert_allclose(loss, plain + 0.01 * law.measure.mass, rtol=1e-10)

    numeric = differences(
        lambda: sgd.loss_and_gradient(roots, directions, columns, 12, 0.01)[0], roots
    )
    numeric[1:] /= roots[0] ** 2  # the conic metric
    assert_allclose(gradient, numeric, rtol=1e-5)
