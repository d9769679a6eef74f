"""The tests of fit: the statistic against NumPy broadcasting, calibration, and a wide model."""

from functools import partial

import numpy as np
from scipy import sparse

from benchmarks._tools import best_time, print_table, timed
from gammaconv import MultivariateGammaConvolution
from gammaconv.diagnostics import goodness_of_fit
from gammaconv.diagnostics._goodness.ecdf import count_below


def _broadcast(sample: np.ndarray, points: np.ndarray) -> np.ndarray:
    blocks = np.array_split(points, 20)
    return np.concatenate([(sample <= block[:, None]).all(axis=2).sum(axis=1) for block in blocks])


def _model(dim: int, rng: np.random.Generator) -> MultivariateGammaConvolution:
    """Return a model with twenty shared atoms and three of its own for each column."""
    shared = sparse.csr_array(rng.lognormal(size=(20, dim)) * (rng.random((20, dim)) < 0.3))
    own = [sparse.diags_array(rng.lognormal(level, 0.5, dim)) for level in (-1, 0, 1)]
    scales = sparse.vstack([shared, *own])
    return MultivariateGammaConvolution(rng.uniform(0.1, 1, scales.shape[0]), scales)


def _statistic(rng: np.random.Generator) -> None:
    sample, points = _model(4, rng).rvs((2, 10_000), rng=rng)
    expected, baseline = timed(partial(_broadcast, sample, points))
    seconds = best_time(partial(count_below, sample, points))
    row = {
        "seconds": seconds,
        "speed-up over broadcasting": baseline / seconds,
        "equal": np.array_equal(count_below(sample, points), expected),
    }
    print_table("Empirical distribution function of 10,000 rows x 4 columns", [row])


def _calibration(rng: np.random.Generator) -> None:
    rows = []
    for dim, method in [(4, "multivariate"), (20, "projections")]:
        model = _model(dim, rng)
        tests = [goodness_of_fit(model, model, method, 19, rng, size=200) for _ in range(400)]
        for name in ("ks_pvalue", "cvm_pvalue"):
            values = np.array([getattr(test, name) for test in tests])
            shares = {f"p <= {level}": np.mean(values <= level) for level in (0.05, 0.25, 0.5)}
            rows.append({"columns": dim, "method": method, "p-value": name, **shares})
    print_table("Shares of 400 p-values under the true model", rows)


def _recorded(model: MultivariateGammaConvolution, option: str, rng: np.random.Generator) -> tuple:
    """Return 200 rows under one kind of terms that differ widely from row to row, and those."""
    size = 200
    exposure = rng.lognormal(size=size) if option == "exposure" else np.ones(size)
    tries = rng.gamma(np.outer(exposure, model.shapes), size=(50, size, model.n_atoms))
    tries = (tries.reshape(-1, model.n_atoms) @ model.scales).reshape(50, size, -1)
    tested = tries.sum(axis=2) if option == "total_above" else tries[..., 0]
    bounds = np.quantile(tested, rng.uniform(0, 0.8, size))
    is_threshold = option.endswith("above")
    rows = tries[(tested > bounds).argmax(axis=0) * is_threshold, np.arange(size)]
    if option == "limits":
        rows[:, 0] = np.minimum(rows[:, 0], bounds)
    terms = {"total_above": bounds, "exposure": exposure, "weights": rng.geometric(0.3, size)}
    return rows, {option: terms.get(option, {0: bounds})}


def _calibration_under_terms(rng: np.random.Generator) -> None:
    model, rows = _model(3, rng), []
    for option in ("limits", "recorded_above", "total_above", "exposure", "weights"):
        values: dict[str, list[float]] = {"multivariate": [], "projections": []}
        for _ in range(300):
            data, terms = _recorded(model, option, rng)
            for method, found in values.items():
                found.append(goodness_of_fit(model, data, method, 19, rng, **terms).cvm_pvalue)
        for method, found in values.items():
            shares = {f"p <= {p}": np.mean(np.array(found) <= p) for p in (0.05, 0.25, 0.5)}
            rows.append({"terms": option, "method": method, **shares})
    print_table("Shares of 300 Cramér-von Mises p-values under the true model, as recorded", rows)


def _wide(rng: np.random.Generator) -> None:
    model, rows = _model(2000, rng), []
    sample = model.rvs(1500, rng=rng)
    for case, data in [
        ("true model", sample),
        ("columns shuffled apart", rng.permuted(sample, axis=0)),
        ("one margin 30% too large", sample * np.append(1.3, np.ones(1999))),
    ]:
        test, seconds = timed(partial(goodness_of_fit, model, data, rng=rng))
        rows.append(
            {"data": case, "seconds": seconds, "KS p": test.ks_pvalue, "CvM p": test.cvm_pvalue}
        )
    print_table("Projection test of 1,500 rows x 2,000 columns, 6,020 atoms", rows)


def run() -> None:
    for part in (_statistic, _calibration, _calibration_under_terms, _wide):
        part(np.random.default_rng(0))
