"""The bootstrap's coverage, width and time. The coverage takes ten minutes."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks._heavy import LAWS, peaks_over_threshold, sample_risk, truth
from benchmarks._tools import PAPER, best_time, print_table
from gammaconv import datasets, risk
from gammaconv.estimation import bootstrap, fit

_SAMPLES, _RESAMPLES, _LEVEL = 100, 59, 0.995


def _figures(X: Any) -> tuple[float, float]:
    total = X.sum()
    return risk.value_at_risk(total, _LEVEL), risk.tail_value_at_risk(total, _LEVEL)


def intervals(name: str, seed: int) -> np.ndarray:
    """Return 90% intervals from one sample: (ours, the peer's) by (low, high) by (VaR, TVaR)."""
    rng = np.random.default_rng(seed)
    data = LAWS[name](1500, rng)
    ours = bootstrap(data, _RESAMPLES, rng).interval(_figures)
    resamples = rng.choice(data.sum(axis=1), (_RESAMPLES, len(data)))
    theirs = [peaks_over_threshold(totals, _LEVEL) for totals in resamples]
    return np.array([ours, np.quantile(theirs, [0.05, 0.95], axis=0)])


def coverage(name: str, samples: int = _SAMPLES) -> dict[str, Any]:
    """Return a law's row of the table."""
    low, high = np.moveaxis([intervals(name, seed) for seed in range(samples)], 2, 0)
    exact = sample_risk(truth(name)[1], _LEVEL)
    held, widths = (
        np.mean((low < exact) & (exact < high), axis=0),
        np.median(np.log(high / low), axis=0),
    )
    cells = {
        "covers": held[0],
        "the peer covers": held[1],
        "width / the peer's": widths[0] / widths[1],
    }
    return {"law": name} | {title: "{:.2f}, {:.2f}".format(*pair) for title, pair in cells.items()}


def run() -> None:
    """Print the tables."""
    claims = datasets.loss_alae()
    with warnings.catch_warnings(action="ignore"):
        seconds = best_time(lambda: bootstrap(claims, rng=0).interval(_figures))
        baseline = best_time(partial(fit, claims, rng=0, **PAPER))
        print_table(
            "100 resamples of Loss-ALAE, with intervals",
            [{"seconds": seconds, "over the baseline's": seconds / baseline}],
        )
        title = (
            f"90% intervals of the total's VaR and TVaR at 99.5%; {_SAMPLES} samples of 1,500 rows"
        )
        print_table(title, [coverage(name) for name in LAWS])
