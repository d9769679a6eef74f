"""What simulation code asks of a law: single calls, conditional and Sobol draws, rank measures."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

from benchmarks._tools import best_time, print_table, timed
from gammaconv import GammaConvolution, MultivariateGammaConvolution, datasets, estimation

_CALLS, _DRAWS, _POINTS, _SCRAMBLES = 3000, 50_000, 65_536, 10


def _loop(make: Any, name: str, arguments: list[float]) -> list[float]:
    function = getattr(make(), name)
    return [function(argument) for argument in arguments]


def _single_calls(fitted: Any) -> None:
    rng, rows = np.random.default_rng(0), []
    laws = {
        "12 atoms": (rng.uniform(0.2, 2, 12), np.geomspace(1, 100, 12)),
        "fitted Loss-ALAE total": (fitted.sum().shapes, fitted.sum().scales),
    }
    for label, atoms in laws.items():
        new = partial(GammaConvolution, *atoms)
        single = stats.gamma(new().mean() ** 2 / new().var(), scale=new().var() / new().mean())
        cases = {"cdf": new().rvs(_CALLS, rng=rng).tolist(), "ppf": rng.random(_CALLS).tolist()}
        for name, arguments in cases.items():
            ours = partial(_loop, new, name, arguments)
            peer = partial(_loop, lambda single=single: single, name, arguments)
            seconds = best_time(ours)
            rows.append(
                {
                    "law": label,
                    "function": name,
                    "µs a call": 1e6 * seconds / _CALLS,
                    "time / a frozen scipy Gamma's": seconds / best_time(peer),
                    "error against an array": np.abs(
                        ours() / getattr(new(), name)(arguments) - 1
                    ).max(),
                }
            )
    print_table(f"{_CALLS:,} scalar calls on a new law", rows)


def _conditional_draws(fitted: Any) -> None:
    plain, rows = best_time(partial(fitted.rvs, _DRAWS, rng=0)), []
    for tail in (0.5, 1e-2, 1e-4, 1e-6, 1e-9):
        value = fitted.sum().isf(tail)
        seconds = best_time(lambda value=value: fitted.given([1, 1], value).rvs(_DRAWS, rng=0))
        given = fitted.given([1, 1], value)
        error = np.abs(given.rvs(_DRAWS, rng=0).mean(axis=0) - given.mean()).max() / value
        rows.append(
            {
                "chance of a larger total": tail,
                "time / plain draws'": seconds / plain,
                "error of the draws' mean, over the total": error,
            }
        )
    print_table(f"{_DRAWS:,} draws of fitted Loss-ALAE, given the total", rows)


def _sobol_means(fitted: Any) -> None:
    rng = np.random.default_rng(0)
    light = MultivariateGammaConvolution(rng.uniform(0.05, 2, 12), rng.exponential(size=(12, 3)))
    rows = []
    for label, law in (("12 atoms, 3 columns", light), ("fitted Loss-ALAE", fitted)):
        points = [qmc.Sobol(law.n_uniforms, rng=seed).random(_POINTS) for seed in range(_SCRAMBLES)]
        sobol = [law.from_uniform(u).mean(axis=0) for u in points]
        plain = [law.rvs(_POINTS, rng=seed).mean(axis=0) for seed in range(_SCRAMBLES)]
        ours, theirs = (np.abs(means / law.mean() - 1).max(axis=1) for means in (sobol, plain))
        seconds = best_time(partial(law.from_uniform, points[0]))
        rows.append(
            {
                "law": label,
                "median error": np.median(ours),
                "largest error": ours.max(),
                "median error of plain draws": np.median(theirs),
                "time / plain draws'": seconds / best_time(partial(law.rvs, _POINTS)),
            }
        )
    print_table(f"The worst column's mean from {_POINTS:,} Sobol points", rows)


def _dependence(fitted: Any) -> None:
    rng, dim = np.random.default_rng(0), 100
    scales = np.vstack([rng.exponential(size=(10, dim)), np.eye(dim)])
    wide = MultivariateGammaConvolution(rng.uniform(0.05, 0.5, len(scales)), scales)
    rows = []
    for law in (fitted, wide):
        pair = law.marginal([0, 1])
        draws = pair.rvs(2_000_000, rng=1).T
        exact = pair.sf([pair.marginal(j).ppf(0.99) for j in range(2)]) / 0.01
        cases = {
            "spearman": (partial(law.corr, "spearman"), stats.spearmanr(*draws).statistic),
            "kendall": (partial(law.corr, "kendall"), stats.kendalltau(*draws).statistic),
            "tail at 99%": (partial(law.tail_dependence, 0.99), exact),
        }
        for name, (ours, reference) in cases.items():
            matrix, seconds = timed(ours)
            error = abs(matrix[0, 1] - reference)
            rows.append({"columns": law.dim, "measure": name, "seconds": seconds, "error": error})
    print_table("Dependence; the error is one pair's, against scipy on draws or the joint sf", rows)


def run() -> None:
    """Print the tables."""
    fitted = estimation.fit(datasets.loss_alae(), rng=0).distribution
    _single_calls(fitted)
    _conditional_draws(fitted)
    _sobol_means(fitted)
    _dependence(fitted)
