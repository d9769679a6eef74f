"""Sums of Gammas: accuracy and speed, beside gx2 and a single scipy Gamma."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import gx2
import numpy as np
from scipy import stats

from benchmarks._tools import best_time, print_table
from gammaconv import GammaConvolution

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "gamma_sum_reference.json"


def _gx2(kind: str, shapes: Any, scales: Any, x: Any) -> Any:
    weights, degrees = np.divide(scales, 2), np.multiply(shapes, 2)
    function = (
        gx2.pdf if kind == "pdf" else partial(gx2.cdf, side="upper" if kind == "sf" else "lower")
    )
    with warnings.catch_warnings(action="ignore"):
        return function(x, weights, degrees, np.zeros(len(weights)), 0, 0)


def _accuracy() -> None:
    rows = []
    for kind in ("pdf", "cdf", "sf"):
        ours, theirs, exact = [], [], []
        for case in json.loads(REFERENCE.read_text()):
            x, atoms = [point["x"] for point in case["points"]], (case["shapes"], case["scales"])
            exact += [float(point[f"log{kind}"]) for point in case["points"]]
            ours += list(getattr(GammaConvolution(*atoms), f"log{kind}")(x))
            theirs += list(_gx2(kind, *atoms, np.array(x)))
        with np.errstate(all="ignore"):
            errors, peer = (
                np.abs(logs - np.array(exact)) / np.maximum(1, np.abs(exact))
                for logs in (ours, np.log(theirs))
            )
        rows.append(
            {
                "function": f"log{kind}",
                "largest error": errors.max(),
                "points within 1e-12": (errors < 1e-12).sum(),
                "gx2 within 1e-12": (peer < 1e-12).sum(),
                "gx2 within 1e-6": (peer < 1e-6).sum(),
            }
        )
    print_table("Accuracy on 70 reference points", rows)


def _speed() -> None:
    rng = np.random.default_rng(0)
    shapes, scales = rng.integers(1, 5, 20) / 2, np.geomspace(1, 100, 20)
    new = partial(GammaConvolution, shapes, scales)
    single = stats.gamma(new().mean() ** 2 / new().var(), scale=new().var() / new().mean())
    x, p = new().rvs(1_000_000, rng=rng), rng.random(1_000_000)
    cases = [
        ("pdf, 1e6 points", lambda: new().pdf(x), "scipy", lambda: single.pdf(x), 7),
        ("cdf, 1e6 points", lambda: new().cdf(x), "scipy", lambda: single.cdf(x), 7),
        ("ppf, 1e6 points", lambda: new().ppf(p), "scipy", lambda: single.ppf(p), 3),
        ("sf, one point", lambda: new().sf(1500.0), "scipy", lambda: single.sf(1500.0), 500),
        (
            "cdf, 1,000 points",
            lambda: new().cdf(x[:1000]),
            "gx2",
            partial(_gx2, "cdf", shapes, scales, x[:1000]),
            5,
        ),
        (
            "rvs, 200,000 draws",
            lambda: new().rvs(200_000, rng=rng),
            "numpy",
            lambda: rng.gamma(shapes, size=(200_000, 20)),
            5,
        ),
    ]
    rows = []
    for work, ours, peer, theirs, repeats in cases:
        seconds, other = best_time(ours, repeats), best_time(theirs, repeats)
        rows.append(
            {"work": work, "ms": 1e3 * seconds, "peer": peer, "time / peer's": seconds / other}
        )
    print_table("Speed for 20 atoms, on a new object each time", rows)


def run() -> None:
    """Print the tables."""
    _accuracy()
    _speed()
