"""Every kind of vector either serves simulation code rightly, or says that it cannot."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from gammaconv import testing

few = settings(max_examples=6)
pytestmark = pytest.mark.filterwarnings("ignore::gammaconv.AccuracyWarning")


@contextmanager
def unless_refused(words):
    try:
        yield
    except ValueError as error:
        if words not in str(error):
            raise


def assert_mean(draws, mean, deviation):
    assert (abs(draws.mean(axis=0) - mean) <= 6 * deviation / len(draws) ** 0.5 + 1e-9 * mean).all()


@few
@given(testing.vector_laws())
def test_uniform_numbers_give_the_mean(X):
    with unless_refused("no fixed count"):
        u = np.random.default_rng(0).random((1000, X.n_uniforms))
        assert_mean(X.from_uniform(u), X.mean(), X.std())


@few
@given(testing.vector_laws())
def test_draws_given_a_column_have_its_conditional_mean(X):
    conditional = X.given(0, X.marginal(0).ppf(0.8))
    with unless_refused("cannot work out"):
        mean, draws = conditional.mean(), conditional.rvs(1000, rng=0)
        assert_mean(draws, mean, np.maximum(draws.std(axis=0), X.std() / 10))


@few
@given(testing.vector_laws())
def test_the_first_cumulants_are_the_means_and_covariances(X):
    expected = [0, *X.mean(), *X.cov()[np.triu_indices(2)]]
    assert_allclose(X.cumulants(2), expected, rtol=1e-6, atol=1e-9 * X.var().max())
