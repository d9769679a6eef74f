"""The joint density and cdf, against adaptive quadrature over a common shock."""

import warnings
from functools import partial

import numpy as np
from scipy import integrate, special

from benchmarks._tools import best_time, print_table, timed
from gammaconv import AccuracyWarning, MultivariateGammaConvolution, datasets, estimation


def _density(shape: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(special.xlogy(shape - 1, y) - y - special.gammaln(shape))


def _quadrature(law: MultivariateGammaConvolution, kind: str, points: np.ndarray) -> np.ndarray:
    """Integrate over the first atom, for a law whose other atoms are the unit vectors."""
    own, loads = _density if kind == "pdf" else special.gammainc, law.scales[0]

    def integrand(g: float, x: np.ndarray) -> float:
        return _density(law.shapes[0], g) * own(law.shapes[1:], x - loads * g).prod()

    quad = partial(integrate.quad, integrand, epsabs=0, epsrel=1e-6)
    return np.array([quad(0, (x / loads).min(), args=(x,))[0] for x in points])


def _common_shock(kind: str, dim: int) -> dict[str, object]:
    rng = np.random.default_rng(dim)
    scales = np.vstack([rng.uniform(0.5, 2, dim), np.eye(dim)])
    law = MultivariateGammaConvolution(rng.uniform(0.6, 3, dim + 1), scales)
    points = law.rvs(200, rng=rng)
    ours = partial(getattr(law, kind), points)
    expected, peer_seconds = timed(partial(_quadrature, law, kind, points))
    seconds = best_time(ours)
    return {
        "case": f"common shock {kind}, {dim} columns",
        "points": len(points),
        "seconds": seconds,
        "speed-up over scipy's quad": peer_seconds / seconds,
        "largest relative error": float(np.abs(ours() / expected - 1).max()),
    }


def _loss_alae() -> dict[str, object]:
    data = datasets.loss_alae()
    ours = partial(estimation.fit(data, rng=0).distribution.pdf, data)
    return {
        "case": "fitted Loss-ALAE pdf (error against rtol=1e-8)",
        "points": len(data),
        "seconds": best_time(ours),
        "largest relative error": float(np.abs(ours() / ours(rtol=1e-8) - 1).max()),
    }


def _three_fitted_columns(seed: int) -> dict[str, object]:
    data = datasets.multiplicative(1500, 3, rng=seed)
    law, rows = estimation.fit(data, rng=0).distribution, data[:100]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        logs, seconds = timed(lambda: [law.logpdf(row, rtol=0.01) for row in rows])
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        closer = law.logpdf(rows[:10], rtol=0.003)
    return {
        "case": f"logpdf of 3-column fit {seed}, rtol=0.01 (error against rtol=0.003)",
        "points": len(rows),
        "seconds": seconds,
        "largest relative error": float(np.abs(logs[:10] - closer).max()),
        "rows that warn": len(caught),
    }


def run() -> None:
    cases = [("pdf", 2), ("pdf", 3), ("cdf", 2), ("cdf", 3), ("cdf", 30)]
    rows = [_common_shock(*case) for case in cases]
    rows += [_loss_alae(), *map(_three_fitted_columns, range(4))]
    print_table("Joint density and cdf", rows)
