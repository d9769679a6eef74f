"""The time of a fit, beside that of an earlier release in the same run.

``python -m benchmarks.fit_time --earlier CHECKOUT [--data FOLDER] [CASE ...]``
"""

import argparse
import os
import pickle
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._cases import factor_model
from benchmarks._heavy import LAWS, OTHERS
from benchmarks._tools import print_table
from gammaconv import datasets

# Each case is repeated with new seeds for about this many seconds, within these bounds.
_SECONDS, _FEWEST, _MOST = 1.5, 1, 15
# What runs in a checkout: it answers each request with the processor time of that fit.
_WORKER = """
import pickle, sys, time, warnings
from gammaconv import estimation
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    data, options = pickle.load(sys.stdin.buffer)
    work = estimation.bootstrap if "n_resamples" in options else estimation.fit
    start = time.process_time()
    work(data, **options)
    print(time.process_time() - start, flush=True)
"""
_TABLES = "danish_fire french_multiline_claims danube_discharge swiss_rain_maxima us_airport_delays"

Case = tuple[Any, dict[str, Any]]


def _cases(folder: Path | None) -> dict[str, Case]:
    rng, claims = np.random.default_rng(0), np.asarray(datasets.loss_alae())
    known, exposure = factor_model(3, 2), rng.choice([0.25, 0.5, 1, 2, 4], 5000)
    rows = known.rvs(7000, rng=rng)
    deductibles = rng.choice(known.marginal(0).ppf([0.1, 0.3, 0.6]), len(rows))
    is_seen = rows[:, 0] > deductibles
    cases: dict[str, Case] = {
        "loss_alae": (claims, {}),
        "loss_alae, exponential": (claims, {"tail": "exponential"}),
        "loss_alae, limits": (claims, {"limits": np.asarray(datasets.loss_alae_limits())}),
        "loss_alae, 20 resamples": (claims, {"n_resamples": 20}),
        "functional": (np.asarray(datasets.functional(rng=0)), {}),
        "known, 20 columns": (factor_model(20, 4).rvs(5000, rng=0), {}),
        "known, 200,000 rows": (factor_model(10, 3).rvs(200_000, rng=0), {}),
        "exposure": (
            rng.gamma(np.outer(exposure, known.shapes)) @ known.scales,
            {"exposure": exposure},
        ),
        "deductibles": (rows[is_seen], {"recorded_above": {0: deductibles[is_seen]}}),
        "Pareto above a threshold": (1 + rng.pareto(1.5, 75_000), {"recorded_above": 1}),
    }
    cases |= {name: (draw(1500, rng), {}) for name, draw in (LAWS | OTHERS).items()}
    for dim in (200, 2000):
        cases[f"{dim} columns"] = np.asarray(datasets.multiplicative(dim=dim, rng=0)), {}
    for path in sorted(folder.rglob("*.csv") if folder else []):
        if path.stem in _TABLES.split():
            table = pd.read_csv(path).select_dtypes("number").drop(columns="Total", errors="ignore")
            cases[path.stem] = table.to_numpy(float), {}
        if path.stem == "danish_fire":
            cases["danish_fire, threshold"] = table.to_numpy(), {"base": "auto", "total_above": 1}
        if path.stem == "health_benefits":
            table = pd.read_csv(path)
            options = {"base": "auto", "exposure": table["policy_years"].to_numpy()}
            cases[path.stem] = table.filter(regex="^amt_").to_numpy(float), options
        if path.parent.name == "severities" and path.stem in ("freMTPL2sev", "usautoBI"):
            cases[path.stem] = pd.read_csv(path).to_numpy(float), {}
    return cases


def _seconds(worker: Any, case: Case, seed: int) -> float:
    data, options = case
    pickle.dump((data, options | {"rng": seed}), worker.stdin)
    worker.stdin.flush()
    return float(worker.stdout.readline())


def run(folder: Path | None = None, earlier: Path | None = None, only: Any = ()) -> None:
    """Print the table, for the cases whose names have one of the words in ``only``, or all."""
    checkouts = [Path(__file__).parents[1], *([earlier.resolve()] if earlier else [])]
    cases, rows = _cases(folder), []
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _WORKER],
                    cwd=checkout,
                    env=os.environ | {"PYTHONPATH": str(checkout)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
            )
            for checkout in checkouts
        ]
        for worker in workers:  # a first fit also pays for imports
            _seconds(worker, cases["loss_alae"], 0)
        for name, case in cases.items():
            if only and not any(word in name for word in only):
                continue
            times: list[list[float]] = []
            while len(times) < _FEWEST or (np.sum(times) < _SECONDS and len(times) < _MOST):
                times.append([_seconds(worker, case, len(times)) for worker in workers])
            now, *before = np.mean(times, axis=0)
            rows.append({"data": name, "seconds": now})
            if before:
                rows[-1] |= {"the earlier release": before[0], "ratio": now / before[0]}
    print_table("Processor time of a fit, as a mean over seeds", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fit_time", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="CASE", help="a word of the cases' names")
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT", help="the release to compare")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also the public files in it")
    arguments = parser.parse_args()
    run(arguments.data, arguments.earlier, arguments.only)
