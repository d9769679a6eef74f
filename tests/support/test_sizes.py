from functools import partial

import numpy as np
import pytest
from scipy import stats

from gammaconv import MultivariateGammaConvolution, datasets, diagnostics, estimation

X = MultivariateGammaConvolution([1, 2], [[1, 1], [0, 1]])
WIDE = MultivariateGammaConvolution([1], np.ones((1, 400)))
ROWS = X.rvs(2000, rng=0)
sgd = partial(estimation.fit, ROWS, "sgd")


@pytest.mark.parametrize(
    ("call", "subject"),
    [
        (lambda: sgd(n_atoms=10**6), "n_atoms"),
        (lambda: sgd(steps=10**400), "steps"),
        (lambda: sgd(batch=10**6), "batch"),
        (lambda: sgd(n_atoms=10**4, batch=10**4), "batch . order"),
        (lambda: sgd(steps=10**7, batch=10**3), "steps . batch"),
        (lambda: estimation.fit(WIDE.rvs(20, rng=0), "sgd", 10**5), "n_atoms . columns"),
        (lambda: estimation.fit(ROWS, "laguerre", 10**6), "n_atoms"),
        (lambda: estimation.fit(ROWS, "laguerre", order=10**6), "order"),
        (lambda: estimation.approximate(stats.expon(), 10**9), "n_atoms"),
        (lambda: estimation.project_density(abs, 201), "n_atoms"),
        (lambda: estimation.projected_loss(X, ROWS, 5, n_directions=10**9), "n_directions"),
        (lambda: estimation.projected_loss(X, ROWS, 1000, n_directions=10**6), "order"),
        (lambda: diagnostics.goodness_of_fit(X, ROWS, n_resamples=10**9), "n_resamples"),
        (lambda: diagnostics.goodness_of_fit(X, X, size=10**9), "size"),
        (lambda: diagnostics.plot_pvalues(X, X, size=10**8), "size"),
        (lambda: diagnostics.plot_pvalues(X, X, size=10**7, n_tests=10**5), "rows"),
        (lambda: diagnostics.plot_pvalues(X, ROWS, n_tests=10**9), "n_tests"),
        (lambda: diagnostics.plot_projected_qq(X, ROWS, n_directions=10**9), "n_directions"),
        (
            lambda: diagnostics.plot_correlation(WIDE, WIDE, method="kendall", columns=range(400)),
            "columns",
        ),
        (lambda: datasets.functional(10**10), "n_rows"),
        (lambda: datasets.multiplicative(10, 10**5), "dim"),
        (lambda: datasets.multiplicative(10**7), "n_rows . dim"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(call, subject):
    with pytest.raises(ValueError, match=f"{subject}.*above the limit of"):
        call()
