"""Large fits: 2,000 columns, millions of rows, and a Parquet data set on a small Dask cluster."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks._cases import factor_model, score
from benchmarks._tools import print_table, timed
from gammaconv import datasets, risk
from gammaconv.estimation import fit

_WORKER_BYTES, _PARTS, _PART_ROWS = 500_000_000, 200, 200_000


def _megabytes(function: Callable[[], Any]) -> int:
    """Return the most memory that a call allocates. Tracing is slow, so time it apart."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(peak / 1e6)


def _measure(data: np.ndarray, truth: np.ndarray, size: int) -> tuple[Any, dict[str, Any]]:
    result, seconds = timed(partial(fit, data, rng=0))
    row = {"rows": len(data), "columns": data.shape[1], "fitter": "default", "seconds": seconds}
    found = score(result.distribution, truth, size)._asdict()
    return result.distribution, row | {"MB": _megabytes(partial(fit, data, rng=0))} | found


def _wide() -> None:
    rows = []
    for dim in (200, 2000):
        data, truth = (
            datasets.multiplicative(dim=dim, rng=0),
            datasets.multiplicative(40_000, dim, rng=1),
        )
        X, row = _measure(data, truth, 50_000)
        rows.append(row)
    sgd = partial(fit, data, "sgd", n_atoms=500, rng=0)
    paper, baseline = timed(partial(sgd, batch=1, steps=2000))
    found = score(paper.distribution, truth, 50_000)._asdict()
    rows.append({"rows": len(data), "columns": dim, "fitter": "sgd", "seconds": baseline} | found)
    found = score(data, truth)._asdict()
    rows.append({"rows": len(data), "columns": dim, "fitter": "(the rows)"} | found)
    print_table("The multiplicative example, against the truth", rows)

    speed = 256 * 400 / timed(partial(sgd, batch=256, steps=400))[1]
    row = {"directions a second": round(speed), "times those of batch=1": speed * baseline / 2000}
    print_table('"sgd" at 2,000 columns and 500 atoms, with batches of 256', [row])
    uses = {
        "VaR of the total": lambda: risk.value_at_risk(X.sum(), 0.99),
        "VaR of a column": lambda: risk.value_at_risk(X.marginal(7), 0.99),
        "allocation": lambda: risk.allocate(X, 0.99),
        "10,000 draws": lambda: X.rvs(10_000, rng=0),
    }
    row = {name: timed(use)[1] for name, use in uses.items()}
    print_table(f"Seconds to use the wide model, of {X.n_atoms} atoms", [row])


def _tall() -> None:
    law = factor_model(10, 3)
    truth = law.rvs(2_000_000, rng=1)
    rows = [_measure(law.rvs(count, rng=0), truth, 2_000_000)[1] for count in (200_000, 2_000_000)]
    print_table("A known model, against the truth", rows)


def _cluster() -> None:
    law = factor_model(10, 3)
    with tempfile.TemporaryDirectory() as folder:
        for part in range(_PARTS):
            frame = pd.DataFrame(law.rvs(_PART_ROWS, rng=100 + part), columns=list("abcdefghij"))
            frame.to_parquet(Path(folder) / f"{part}.parquet", use_dictionary=False)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": _WORKER_BYTES}
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
            result, seconds = timed(partial(fit, dd.read_parquet(folder), rng=0))
    found = score(result.distribution, law.rvs(2_000_000, rng=1), size=2_000_000)._asdict()
    row = {"rows": _PARTS * _PART_ROWS, "GB": size / 1e9, "GB a worker": _WORKER_BYTES / 1e9}
    print_table("Parquet files on two Dask workers", [row | {"seconds": seconds} | found])


def run() -> None:
    """Print the tables."""
    with warnings.catch_warnings(action="ignore"):
        _wide()
    _tall()
    _cluster()
