"""Fit score and time of the default method, beside the paper's descent and a vine copula."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvinecopulib as pv

from benchmarks._cases import Score, factor_model, score
from benchmarks._tools import PAPER, best_time, print_table, timed
from gammaconv import datasets
from gammaconv._support.types import FloatArray
from gammaconv.estimation import fit
from gammaconv.io import read_table

_SEEDS = 10


def _vine(data: FloatArray) -> Any:
    """Fit a vine copula; beyond 10 columns, by Kendall's tau and with 5 trees, to save time."""
    options = {"family_set": pv.itau, "parametric_method": "itau", "trunc_lvl": 5}
    controls = pv.FitControlsVinecop(num_threads=2, **(options if data.shape[1] > 10 else {}))
    return pv.Vinecop.from_data(np.asfortranarray(pv.to_pseudo_obs(data)), controls)


def _draw_vine(vine: Any, data: FloatArray) -> FloatArray:
    uniforms = vine.sample(50_000, seeds=[0], num_threads=2)
    return np.column_stack([np.quantile(x, u) for x, u in zip(data.T, uniforms.T, strict=True)])


def _row(case: str, fitter: str, seconds: float, baseline: float, found: Score) -> dict[str, Any]:
    scores = {
        name: f"{value:.3f}" for name, value in found._asdict().items() if "ratio" not in name
    }
    return {
        "data": case,
        "fitter": fitter,
        "seconds": seconds,
        "speed-up": baseline / seconds,
    } | scores


def _worst(scores: list[Score]) -> Score:
    return Score(*np.max(scores, axis=0))


def _compare(case: str, data: FloatArray, truth: FloatArray | None) -> list[dict[str, Any]]:
    judge = partial(score, reference=data if truth is None else truth)
    paper, baseline = timed(partial(fit, data, rng=0, **PAPER))
    vine, vine_seconds = timed(partial(_vine, data))
    rows = []
    for tail in ("auto", "exponential"):
        fits = [timed(partial(fit, data, tail=tail, rng=seed)) for seed in range(_SEEDS)]
        typical = float(np.median([seconds for _, seconds in fits]))
        worst = _worst([judge(result.distribution) for result, _ in fits])
        rows.append(_row("" if rows else case, f"tail {tail}", typical, baseline, worst))
    return [
        *rows,
        _row("", "sgd", baseline, baseline, judge(paper.distribution)),
        _row("", "vine", vine_seconds, baseline, judge(_draw_vine(vine, data))),
    ]


def _held_out(case: str, data: FloatArray) -> dict[str, Any]:
    training, unseen = np.array_split(np.random.default_rng(0).permutation(data), 2)
    scores = score(fit(training, rng=0).distribution, unseen), score(training, unseen)
    cells = {
        name: " / ".join(f"{found[k]:.3f}" for found in scores)
        for k, name in enumerate(Score._fields[:3])
    }
    return {"data": case} | cells


def run(folder: Path | None = None) -> None:
    """Print the tables, for the built-in cases and each CSV file in ``folder``."""
    real = {"loss_alae": np.asarray(datasets.loss_alae())}
    real |= {
        path.stem: read_table(path).values
        for path in sorted(folder.glob("*.csv") if folder else [])
    }
    known = factor_model(20, 4)
    cases = [(name, data, None) for name, data in real.items()] + [
        ("functional", datasets.functional(rng=0), datasets.functional(400_000, rng=1)),
        ("known, 20 columns", known.rvs(5000, rng=0), known.rvs(200_000, rng=1)),
    ]
    with warnings.catch_warnings(action="ignore"):
        rows = [row for case in cases for row in _compare(*case)]
        print_table(
            f"Fits; for the default, the median time and worst score of {_SEEDS} seeds", rows
        )
        rows = [_held_out(name, data) for name, data in real.items()]
        print_table("Distance to a held-out half: of the model / of the half that it saw", rows)
        single, batched = (
            batch
            * steps
            / best_time(partial(fit, real["loss_alae"], "sgd", batch=batch, steps=steps, rng=0))
            for batch, steps in ((1, 2000), (32, 500))
        )
    row = {"directions a second": round(batched), "times those of batch=1": batched / single}
    print_table('"sgd" on Loss-ALAE, with batches of 32', [row])
