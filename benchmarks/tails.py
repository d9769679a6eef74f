"""Far tails against the truth over many samples, beside peaks over threshold on the same ones."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

from benchmarks._heavy import LAWS, OTHERS, Sampler, peaks_over_threshold, sample_risk, truth
from benchmarks._tools import print_table
from gammaconv import risk
from gammaconv.estimation import fit

_SAMPLES = 100


def _total(draw: Sampler, rng: np.random.Generator) -> tuple[float, float]:
    data = draw(1500, rng)
    ours = risk.tail_value_at_risk(fit(data, rng=rng).distribution.sum(), 0.999)
    return ours, peaks_over_threshold(data.sum(axis=1), 0.999)[1]


def _capped(draw: Sampler, rng: np.random.Generator) -> tuple[float, float]:
    data = draw(3000, rng)
    policies = np.append(np.quantile(data[:, 0], [0.92, 0.97, 0.995]), np.inf)
    limits = rng.choice(policies, len(data), p=[0.3, 0.3, 0.3, 0.1])
    data[:, 0] = np.minimum(data[:, 0], limits)
    Y = fit(data, limits={0: limits}, rng=rng).distribution.marginal(0)
    return risk.tail_value_at_risk(Y, 0.99), peaks_over_threshold(
        data[:, 0], 0.99, data[:, 0] == limits
    )[1]


def _study(
    title: str,
    laws: dict[str, Sampler],
    estimate: Callable[..., tuple[float, float]],
    exact: Callable[[str], float],
    count: int,
) -> None:
    rows = []
    for name, draw in laws.items():
        found = [estimate(draw, np.random.default_rng(seed)) for seed in range(count)]
        ratios = np.array(found) / exact(name)
        (ours, theirs), errors = (
            np.median(ratios, axis=0),
            np.sqrt(np.mean(np.log(ratios) ** 2, axis=0)),
        )
        rows.append(
            {
                "law": name,
                "median / truth": ours,
                "the peer's": theirs,
                "error": errors[0],
                "error / the peer's": errors[0] / errors[1],
            }
        )
    overall = stats.gmean([row["error / the peer's"] for row in rows])
    print_table(
        f"{title}; {count} samples",
        [*rows, {"law": "geometric mean", "error / the peer's": overall}],
    )


def run() -> None:
    """Print the tables."""
    with warnings.catch_warnings(action="ignore"):
        for laws, count in ((LAWS, _SAMPLES), (OTHERS, _SAMPLES // 2)):
            title = "The total's TVaR at 99.9%, from 1,500 rows"
            _study(title, laws, _total, lambda name: sample_risk(truth(name)[1], 0.999)[1], count)
        title = "The first column's TVaR at 99%, from 3,000 rows with policy limits"
        _study(title, LAWS, _capped, lambda name: sample_risk(truth(name)[0], 0.99)[1], _SAMPLES)
