"""Quadratic forms: accuracy and speed, beside gx2 and Davies's C code at an accuracy of 1e-6."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import gx2
import numpy as np
from fastlmmclib.quadform import qf

from benchmarks._tools import best_time, print_table, timed
from gammaconv import GeneralizedChiSquare, chi2_sum
from gammaconv._numerics.batch import compiled, vectorised

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "signed_sum_reference.json"
KEYS = ("weights", "df", "nc", "normal_sd", "loc")
N_LAWS = 20_000
# The slower methods are timed on this many of the laws.
N_DAVIES, N_PLAIN, N_GX2 = 1000, 300, 10


def _davies(kind: str, x: float, weights: Any, df: Any, nc: Any, sd: float, loc: float) -> float:
    if np.any(np.mod(df, 1)):  # it takes whole degrees of freedom only
        return np.nan
    arrays = np.array(weights, float), np.array(df, np.int32), np.array(nc, float)
    sf = qf(x - loc, *arrays, sd, acc=1e-6)[0]
    return sf if kind == "sf" else 1 - sf


def _gx2(kind: str, x: float, *law: Any) -> float:
    side = "upper" if kind == "sf" else "lower"
    with warnings.catch_warnings(action="ignore"):
        value = gx2.pdf(x, *law) if kind == "pdf" else gx2.cdf(x, *law, side=side)
    return float(np.squeeze(value))


def _accuracy() -> None:
    cases = json.loads(REFERENCE.read_text())
    points = [([case[key] for key in KEYS], point) for case in cases for point in case["points"]]
    errors: dict[str, dict[str, Any]] = {"gammaconv": {}, "gx2": {}, "Davies": {}}
    for kind in ("pdf", "cdf", "sf"):
        exact = np.array([point[f"log{kind}"] for _, point in points])
        with warnings.catch_warnings(action="error"):
            ours = [getattr(GeneralizedChiSquare(*law), f"log{kind}")(p["x"]) for law, p in points]
        logs = {"gammaconv": np.array(ours)}
        with np.errstate(all="ignore"):
            for name, peer in (("gx2", _gx2), ("Davies", _davies))[: 1 if kind == "pdf" else 2]:
                logs[name] = np.log([peer(kind, point["x"], *law) for law, point in points])
        for name, found in logs.items():
            errors[name][kind] = np.abs(found - exact) / np.maximum(1, np.abs(exact))
    rows = []
    for name, by_kind in errors.items():
        tails = np.maximum(by_kind["cdf"], by_kind["sf"])
        row = {"method": name, "both tails within 1e-12": (tails < 1e-12).sum()}
        row["within 1e-6"] = (tails < 1e-6).sum()
        if "pdf" in by_kind:
            row["pdf within 1e-12"] = (by_kind["pdf"] < 1e-12).sum()
        if name == "gammaconv":
            row["largest error"] = np.max(list(by_kind.values()))
        rows.append(row)
    print_table(f"Logarithms at {len(points)} reference points", rows)


def _many_laws(k: int, signed: bool) -> dict[str, Any]:
    rng = np.random.default_rng(k)
    weights = rng.exponential(size=(N_LAWS, k)) * (
        rng.choice([-1, 1], (N_LAWS, k)) if signed else 1
    )
    # Most statistics follow their law, and one in twenty lies far out in its tail.
    x = (weights * rng.chisquare(1, weights.shape)).sum(axis=1)
    x *= np.where(rng.random(N_LAWS) < 0.05, 4, 1)
    laws = list(zip(x, weights, strict=True))
    plain = [GeneralizedChiSquare(w).sf(at) for at, w in laws[:N_PLAIN]]
    davies = best_time(lambda: [qf(at, w, acc=1e-6) for at, w in laws[:N_DAVIES]], 2) / N_DAVIES
    _, by_gx2 = timed(
        lambda: [_gx2("sf", at, w, np.ones(k), 0 * w, 0, 0) for at, w in laws[:N_GX2]]
    )
    row = {"weights": f"{k}, signed" if signed else k, "Davies, µs a law": 1e6 * davies}
    errors = []
    for name, kernel in (("fast", compiled), ("base", vectorised)):
        with mock.patch.object(chi2_sum, "_kernel", lambda kernel=kernel: kernel):
            found, seconds = timed(partial(chi2_sum.sf, x, weights))
            seconds = min(seconds, best_time(partial(chi2_sum.sf, x, weights), 1))
        row[f"{name}, times as fast"] = davies * N_LAWS / seconds
        errors.append(np.abs(found[:N_PLAIN] / plain - 1).max())
    return row | {"gx2, times as fast": davies * N_GX2 / by_gx2, "our largest error": max(errors)}


def _many_points() -> None:
    rng = np.random.default_rng(0)
    weights, df = np.geomspace(1, 100, 20), rng.integers(1, 5, 20)
    laws = {"unsigned": weights, "signed": weights * rng.choice([-1, 1], 20)}
    points = {name: GeneralizedChiSquare(w, df).rvs(1_000_000, rng=rng) for name, w in laws.items()}
    levels, rows = rng.random(1_000_000), []
    for kind in ("pdf", "cdf", "ppf"):
        unsigned, signed = (
            best_time(
                partial(
                    getattr(GeneralizedChiSquare(w, df), kind),
                    levels if kind == "ppf" else points[name],
                ),
                5,
            )
            for name, w in laws.items()
        )
        rows.append(
            {"function": kind, "signed, ms": 1e3 * signed, "time / unsigned": signed / unsigned}
        )
    print_table("A million points of one law with 20 weights", rows)


def run() -> None:
    """Print the tables."""
    _accuracy()
    rows = [
        _many_laws(k, signed) for k, signed in ((5, False), (20, False), (100, False), (20, True))
    ]
    print_table(f"The sf of {N_LAWS:,} laws, one point each, on {compiled.N_THREADS} cores", rows)
    _many_points()
