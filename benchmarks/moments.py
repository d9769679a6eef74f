"""Laguerre coefficients in float64, against the paper's route through B and A in multiprecision."""

from functools import partial

import numpy as np

from benchmarks._tools import best_time, print_table, timed
from gammaconv import MultivariateGammaConvolution, moments

# The matrix A loses up to half a digit for each degree; these digits remain.
_SPARE_DIGITS = 20


def _papers_route(law: MultivariateGammaConvolution, order: int) -> np.ndarray:
    indices = moments.multi_indices(order, law.dim)
    tau = law.thorin_moments(indices, dps=order // 2 + _SPARE_DIGITS)
    return moments.shifted_to_laguerre(moments.thorin_to_shifted(tau, indices), indices)


def run() -> None:
    rng, rows = np.random.default_rng(0), []
    for dim, order in [(1, 100), (1, 1000), (2, 40), (2, 100), (3, 20)]:
        law = MultivariateGammaConvolution(rng.uniform(0.2, 1, 20), rng.lognormal(size=(20, dim)))
        fast = partial(law.laguerre_coefficients, order)
        seconds = best_time(fast)
        exact, baseline = timed(partial(_papers_route, law, order))
        rows.append(
            {
                "columns": dim,
                "order": order,
                "seconds": seconds,
                "speed-up over A B in mpmath": baseline / seconds,
                "largest error": float(np.abs(fast() - exact.astype(float)).max()),
            }
        )
    print_table("Laguerre coefficients of 20 atoms", rows)
