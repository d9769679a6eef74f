"""The 99.9% quantile of a year of claims, beside the FFT of the package ``aggregate``."""

import warnings
from functools import partial
from typing import Any

from scipy import stats

from benchmarks._tools import best_time, print_table
from gammaconv import GammaConvolution, estimation

_LEVEL, _TARGETS = 0.999, (1e-4, 5e-6)
# The claim's law, the mean count, the same in aggregate's language, and the published quantile.
# The first is from Shevchenko, arXiv 1008.1108.
_PUBLISHED = {
    "Poisson 100, lognormal": (stats.lognorm(2), 100, "1 * lognorm 2", 5853.06),
    "Poisson 20, Lomax": (stats.lomax(4, scale=3), 20, "3 * lomax 4", 58.30277),
}


def _theirs(program: str, **grid: Any) -> float:
    from aggregate import build

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(build(f"agg Year {program} poisson", **grid).q(_LEVEL))


def _cheapest_grid(program: str, truth: float, target: float) -> dict[str, Any]:
    """Return the smallest grid on which aggregate meets the target, twice in a row.

    It is told the answer, so that the grid reaches just past it. Meeting the target on one grid
    alone may be the luck of where a point falls.
    """
    grids = [{"log2": k, "bs": 2 * truth / 1.1 / 2**k, "normalize": False} for k in range(10, 23)]
    met_before = False
    for before, grid in zip(grids[:1] + grids, grids, strict=False):
        met = abs(_theirs(program, **grid) / truth - 1) <= target
        if met and met_before:
            return before
        met_before = met
    return grids[-1]


def _row(name: str, ours: Any, program: str, truth: float, target: float) -> dict[str, Any]:
    grid = _cheapest_grid(program, truth, target)
    seconds = best_time(ours)
    return {
        "case": name,
        "error": abs(ours() / truth - 1),
        "seconds": seconds,
        "aggregate's error, default grid": abs(_theirs(program) / truth - 1),
        "speed-up over that": best_time(partial(_theirs, program)) / seconds,
        "target": target,
        "points it needs": 2 ** grid["log2"],
        "speed-up at the target": best_time(partial(_theirs, program, **grid)) / seconds,
    }


def _quantile(claim: Any, mean: float, **terms: float) -> float:
    return float(claim.compound(mean, **terms).ppf(_LEVEL))


def run() -> None:
    rows = []
    for name, (law, mean, severity, truth) in _PUBLISHED.items():
        approximate = partial(estimation.approximate, law, n_atoms=40)
        ours = partial(_quantile, approximate(), mean)
        preparing = best_time(approximate)
        for target in _TARGETS:
            row = _row(name, ours, f"{mean} claims sev {severity}", truth, target)
            share = row["seconds"] / (row["seconds"] + preparing)
            rows.append(row | {"with approximate": share * row["speed-up at the target"]})
    # Beyond its attachment an exponential claim is exponential again, and next to none of them
    # exceeds this limit. So a law without terms gives the truth.
    claim = GammaConvolution([1.0], [10.0])
    truth = _quantile(claim, 200 * claim.sf(20))
    ours = partial(_quantile, claim, 200, attachment=20, limit=400)
    program = "200 claims 400 xs 20 sev 10 * expon !"
    rows.append(_row("Poisson 200, a layer", ours, program, truth, 1e-5))
    print_table("The 99.9% quantile of a year of claims", rows)
