"""Claims as they are recorded: limits, thresholds, zeros, exposure and weights."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks._cases import factor_model, score
from benchmarks._tools import print_table
from gammaconv import datasets, risk
from gammaconv.estimation import fit

_SEEDS = range(10)


def _worst(case: str, scores: list[Any], **more: Any) -> dict[str, Any]:
    distances = {
        name: f"{value:.3f}"
        for name, value in zip(scores[0]._fields[:3], np.max(scores, axis=0), strict=False)
    }
    return {"case": case} | distances | more


def _limits() -> None:
    claims, limits, amounts = (
        datasets.loss_alae(),
        datasets.loss_alae_limits(),
        [1e5, 3e5, 5e5, 1e6],
    )
    laws = [fit(claims, limits=limits, rng=seed).distribution.marginal(0) for seed in _SEEDS]
    censored = stats.CensoredData.right_censored(claims[:, 0], claims[:, 0] >= limits[:, 0])
    band = stats.ecdf(censored).sf.confidence_interval(0.9)
    found = np.array([[*Y.sf(amounts), risk.layer_loss(Y, 5e5, 5e5)] for Y in laws])
    titles = [*(f"sf at {amount:,.0f}" for amount in amounts), "500,000 above 500,000"]
    ranges = {
        "model": (found.min(axis=0), found.max(axis=0)),
        "Kaplan-Meier, 90%": (band.low.evaluate(amounts), band.high.evaluate(amounts)),
    }
    rows = [
        {"": name}
        | {
            title: f"{low:.4g} to {high:.4g}"
            for title, low, high in zip(titles, *ends, strict=False)
        }
        for name, ends in ranges.items()
    ]
    print_table("The loss of Loss-ALAE, given its limits", rows)


def _known(seed: int) -> dict[str, Any]:
    """Score fits to one known law's rows, recorded in several ways."""
    law, rng = factor_model(3, 2, seed), np.random.default_rng(seed)
    rows, truth = law.rvs(7000, rng=rng), law.rvs(200_000, rng=rng)
    exposure, counts = rng.choice([0.25, 0.5, 1, 2, 4], 5000), rng.integers(1, 5, 2000)
    fits = {
        "exposures from 0.25 to 4": fit(
            rng.gamma(np.outer(exposure, law.shapes)) @ law.scales, exposure=exposure, rng=rng
        ),
        "weights from 1 to 4": fit(rows[:2000], weights=counts, rng=rng),
        "those rows repeated": fit(rows[:2000].repeat(counts, axis=0), rng=rng),
    }
    for lowest in (0, 0.1):
        deductibles = rng.choice(law.marginal(0).ppf([lowest, 0.3, 0.6]), len(rows))
        seen = rows[:, 0] > deductibles
        fits[f"deductibles at the {lowest:.0%}, 30% and 60% quantiles"] = fit(
            rows[seen], recorded_above={0: deductibles[seen]}, rng=rng
        )
    return {case: score(result.distribution, truth) for case, result in fits.items()}


def _exposure() -> None:
    truth, rows = stats.gamma(2, scale=10), []
    cases: dict[str, Any] = {
        "lognormal, sigma 1.5": (stats.lognorm(1.5).rvs, 5000, None),
        "100 to 10,000": (stats.uniform(100, 9900).rvs, 5000, None),
        "0.01 to 0.1": (stats.uniform(0.01, 0.09).rvs, 5000, None),
        "lognormal, sigma 1.5; limit 100": (stats.lognorm(1.5).rvs, 5000, 100),
        "0.5 or 3; limit 50": (
            lambda size, random_state: random_state.choice([0.5, 3], size),
            100_000,
            50,
        ),
    }
    for case, (draw, size, limit) in cases.items():
        ratios = []
        for seed in _SEEDS:
            rng = np.random.default_rng(seed)
            exposure = draw(size, random_state=rng)
            values = np.minimum(10 * rng.gamma(2 * exposure), limit or np.inf)
            Y = fit(values, exposure=exposure, limits=limit, rng=rng).distribution
            ratios.append([Y.std() / truth.std(), Y.ppf(0.995) / truth.ppf(0.995)])
        cells = [f"{np.median(x):.2f} ({min(x):.2f} to {max(x):.2f})" for x in np.transpose(ratios)]
        rows.append({"exposure": case, "rows": size, "deviation": cells[0], "VaR 99.5%": cells[1]})
    print_table("One unit of exposure over the truth: the median, and the range", rows)


def _thresholds() -> None:
    cases = {
        "Pareto 1.5": (stats.pareto(1.5), 0.0, 75_000),
        "Pareto 2.5": (stats.pareto(2.5), 0.0, 75_000),
        "lognormal 1.5, half hidden": (stats.lognorm(1.5), 0.5, 50_000),
        "lognormal 1.5, 99% hidden": (stats.lognorm(1.5), 0.99, 50_000),
        "Gamma 100, half hidden": (stats.gamma(100), 0.5, 50_000),
        "Weibull 0.5, 99% hidden": (stats.weibull_min(0.5), 0.99, 50_000),
    }
    rows = []
    for case, (law, hidden, size) in cases.items():
        threshold, found = law.ppf(hidden), []
        for seed in _SEEDS:
            values = np.sort(law.isf((1 - hidden) * np.random.default_rng(seed).random(size)))
            Y = fit(values, recorded_above=threshold, rng=seed).distribution
            cdf = 1 - Y.sf(values) / Y.sf(threshold)
            found.append([stats.kstest(cdf, "uniform").statistic, Y.cdf(threshold)])
        distances, shares = np.transpose(found)
        cells = {"largest KS": f"{distances.max():.4f}", "hidden in the model": np.median(shares)}
        rows.append({"law": case, "rows": size} | cells)
    print_table("The law above one threshold, against its rows", rows)


def _fires(path: Path) -> dict[str, Any]:
    data = pd.read_csv(path)[["Building", "Contents", "Profits"]]
    laws = [fit(data, base="auto", total_above=1, rng=seed).distribution for seed in _SEEDS]
    draws = (X.rvs(200_000, rng=1) for X in laws)
    shares = [shares / shares.sum() for shares in (risk.allocate(X, 0.995, above=1) for X in laws)]
    scores = [score(rows[rows.sum(axis=1) > 1], data) for rows in draws]
    return _worst(path.stem, scores, **{"range of a share": np.ptp(shares, axis=0).max()})


def _zeros(path: Path, pattern: str) -> dict[str, Any]:
    data = pd.read_csv(path).filter(regex=pattern)
    laws = [fit(data, base="auto", rng=seed).distribution for seed in _SEEDS]
    errors = [np.abs(X.mean() - data.mean()) / data.sem() for X in laws]
    return _worst(
        path.stem, [score(X, data) for X in laws], **{"a mean's standard errors": np.max(errors)}
    )


def run(folder: Path | None = None) -> None:
    """Print the tables; the last needs the public files in ``folder``."""
    with warnings.catch_warnings(action="ignore"):
        _limits()
        _exposure()
        _thresholds()
        scores = [_known(seed) for seed in _SEEDS]
        rows = [
            _worst(
                case,
                [each[case] for each in scores],
                **{"median ks_margin": np.median([each[case].ks_margin for each in scores])},
            )
            for case in scores[0]
        ]
        print_table(f"Known laws against the truth; the worst of {len(_SEEDS)}", rows)
        if folder:
            rows = [_fires(path) for path in folder.rglob("danish_fire.csv")]
            rows += [_zeros(path, "^amt_") for path in folder.rglob("health_benefits.csv")]
            rows += [_zeros(path, "Paid|Recourse") for path in folder.rglob("french_marine.csv")]
            print_table(f"Real claims against their rows; the worst of {len(_SEEDS)} seeds", rows)
