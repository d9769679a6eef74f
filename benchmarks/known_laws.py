"""Least squares on the Laplace transform, against the projection of Miles, Furman and Kuznetsov."""

from functools import partial

import mpmath
import numpy as np
from scipy import stats

from benchmarks._tools import best_time, print_table
from gammaconv import estimation

_LEVELS = np.linspace(1e-5, 1 - 1e-5, 2001)
_LAWS = {
    "lognormal, sigma 1.5": (stats.lognorm(1.5), lambda x: mpmath.npdf(mpmath.log(x), 0, 1.5) / x),
    "Lomax, shape 2.5": (stats.lomax(2.5), lambda x: 2.5 / (1 + x) ** 3.5),
    "Weibull, shape 0.6": (stats.weibull_min(0.6), lambda x: 0.6 * x**0.6 / x / mpmath.exp(x**0.6)),
}


def run() -> None:
    rows = []
    for name, (law, density) in _LAWS.items():
        fit = partial(estimation.approximate, law, 20)
        project = partial(estimation.project_density, density, 20)
        x, seconds = law.ppf(_LEVELS), best_time(fit)
        rows.append(
            {
                "law": name,
                "seconds": seconds,
                "speed-up over project_density": best_time(project) / seconds,
                "cdf error": float(np.abs(fit().cdf(x) - _LEVELS).max()),
                "cdf error of project_density": float(np.abs(project().cdf(x) - _LEVELS).max()),
            }
        )
    print_table("approximate with 20 atoms", rows)
