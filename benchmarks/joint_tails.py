"""Whether two columns stay large together: the fit, beside the copula that AIC prefers."""

import warnings
from typing import Any

import numpy as np
import pyvinecopulib as pv
from scipy import stats

from benchmarks._cases import joint_chance
from benchmarks._heavy import Sampler, gumbel_copula, normal_copula, shared_lomax
from benchmarks._tools import print_table
from gammaconv import datasets
from gammaconv._support.types import FloatArray
from gammaconv.estimation import bootstrap, fit

_ROWS, _LEVEL, _CAPPED, _SAMPLES = 1500, 0.999, 0.02, 30


def _common_shock(size: int, rng: np.random.Generator) -> FloatArray:
    return rng.pareto(2.2, (size, 1)) + rng.pareto(2.2, (size, 2))


def _student(size: int, rng: np.random.Generator) -> FloatArray:
    scores = stats.multivariate_t([0, 0], [[1, 0.5], [0.5, 1]], df=4).rvs(size, random_state=rng)
    return stats.lomax(2.2).isf(stats.t(4).sf(scores))


_LOMAX = stats.lomax(2.2)
_LAWS: dict[str, Sampler] = {
    "Gumbel 1.45": gumbel_copula(1.45, stats.lomax(1.8, scale=4), _LOMAX),
    "shared scale": shared_lomax(2.2, 1, 1),
    "normal 0.4": normal_copula(0.4, stats.lognorm(1.5), stats.lomax(2.5)),
    "independent": normal_copula(0, stats.lomax(2), stats.lomax(2.5)),
    "Student 4": _student,
    "common shock": _common_shock,
    "Gumbel 1.45, 5 columns": gumbel_copula(1.45, *[_LOMAX] * 5),
    "normal 0.4, 5 columns": normal_copula(0.4, *[_LOMAX] * 5),
    "shared scale, 30 columns": shared_lomax(2.2, *[1] * 30),
    "normal 0.4, 30 columns": normal_copula(0.4, *[_LOMAX] * 30),
}


def _truth(draw: Sampler) -> float:
    rng = np.random.default_rng(10**9)
    rows = np.vstack([draw(100_000, rng)[:, :2] for _ in range(20)])
    return np.mean((rows > np.quantile(rows, _LEVEL, axis=0)).all(axis=1)) / (1 - _LEVEL)


def _by_copula(rows: FloatArray) -> float:
    controls = pv.FitControlsBicop(family_set=pv.families.parametric)
    copula = pv.Bicop.from_data(pv.to_pseudo_obs(rows[:, :2]), controls=controls)
    return (1 - 2 * _LEVEL + copula.cdf(np.full((1, 2), _LEVEL))[0]) / (1 - _LEVEL)


def _estimates(draw: Sampler, seed: int) -> list[float]:
    rows = draw(_ROWS, np.random.default_rng(seed))
    capped, limit = rows.copy(), np.quantile(rows[:, 0], 1 - _CAPPED)
    capped[:, 0] = np.minimum(rows[:, 0], limit)
    fits = fit(rows, rng=seed), fit(capped, limits={0: limit}, rng=seed)
    return [*(joint_chance(each.distribution, _LEVEL) for each in fits), _by_copula(rows)]


def _row(name: str) -> dict[str, Any]:
    draw = _LAWS[name]
    count, truth = _SAMPLES // 3 if "columns" in name else _SAMPLES, _truth(draw)
    errors = np.abs(np.array([_estimates(draw, seed) for seed in range(count)]) - truth).mean(
        axis=0
    )
    titles = "error", "with the top 2% capped", "the copula's error"
    cells = {title: f"{error:.3f}" for title, error in zip(titles, errors, strict=True)}
    return {"law": name, "samples": count, "truth": f"{truth:.3f}"} | cells


def run() -> None:
    """Print the tables."""
    with warnings.catch_warnings(action="ignore"):
        title = "The chance that one column passes its 99.9% quantile if another does"
        print_table(title, [_row(name) for name in _LAWS])
        boot = bootstrap(datasets.loss_alae(), 39, rng=0, limits=datasets.loss_alae_limits())
    low, high = boot.interval(lambda X: joint_chance(X, _LEVEL))
    chance = joint_chance(boot.result.distribution, _LEVEL)
    row = {"chance": f"{chance:.2f}", "90% interval": f"{low:.2f} to {high:.2f}"}
    print_table("The same for Loss-ALAE, with its limits", [row])
