"""A known factor model, and the score by which fits are compared."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gammaconv import MultivariateGammaConvolution, risk
from gammaconv._support.types import FloatArray

# Margins and pairs are scored on at most this many columns, chosen at random.
_COLUMNS = 72


class Score(NamedTuple):
    """Distances from a model to a reference sample."""

    ks_margin: float  # the largest Kolmogorov-Smirnov distance of a column
    ks_total: float
    rho_error: float  # the mean absolute error of Spearman's rho over the pairs of columns
    var_ratio: float  # of the total at 99%; they mean something only against the truth
    tvar_ratio: float


def factor_model(dim: int, n_shared: int, seed: int = 0) -> MultivariateGammaConvolution:
    """Return a law whose shared atoms each reach about half the columns, plus one atom a column."""
    rng = np.random.default_rng(seed)
    loadings = rng.lognormal(0, 0.6, (n_shared, dim))
    loadings[rng.random(loadings.shape) >= 0.5] = 0
    shapes = np.concatenate([rng.uniform(0.3, 1.5, n_shared), rng.uniform(0.8, 3, dim)])
    own = np.diag(rng.lognormal(-0.7, 0.4, dim))
    return MultivariateGammaConvolution(shapes, np.vstack([loadings, own]))


def score(model: Any, reference: FloatArray, size: int = 100_000) -> Score:
    """Score a law, or a large sample from one, against a reference sample."""
    reference = np.asarray(reference)
    columns = np.random.default_rng(0).permutation(reference.shape[1])[:_COLUMNS]
    totals = reference.sum(axis=1)
    if isinstance(model, np.ndarray):
        draws, total = model[:, columns], model.sum(axis=1)
        ks_total, tail = _distance(total, totals), _tail(total)
    else:  # the total's law is exact, and simulation would only blur it
        draws, law = model.marginal(columns).rvs(size, rng=1), model.sum()
        ks_total = _exact_distance(law, totals)
        tail = risk.value_at_risk(law, 0.99), risk.tail_value_at_risk(law, 0.99)
    ours, theirs = (
        np.corrcoef(stats.rankdata(rows.T, axis=1)) for rows in (draws, reference[:, columns])
    )
    return Score(
        max(_distance(draws[:, k], reference[:, j]) for k, j in enumerate(columns)),
        ks_total,
        float(np.abs(ours - theirs)[np.triu_indices(len(columns), 1)].mean()),
        *np.divide(tail, _tail(totals)).tolist(),
    )


def layer_errors(law: Any, claims: FloatArray) -> FloatArray:
    """Return the errors of four layers and of the mean, in units of their allowance.

    The layers lie between the sample's 0, 50, 90, 99 and 99.8% quantiles. An allowance is three
    standard errors or a tenth of the sample's figure, and twice that for a mean that is too high.
    """
    edges = np.append(0, np.quantile(claims, [0.5, 0.9, 0.99, 0.998]))
    paid = np.column_stack([np.diff(np.minimum.outer(claims, edges)), claims])
    limited = risk.layer_loss(law, 0, edges[1:])
    ours, theirs = np.append(np.diff(limited, prepend=0), law.mean()), paid.mean(axis=0)
    allowed = np.maximum(3 * paid.std(axis=0) / np.sqrt(len(claims)), theirs / 10)
    if ours[-1] > theirs[-1]:
        allowed[-1] *= 2
    return np.divide(ours - theirs, allowed, out=np.zeros(len(ours)), where=allowed > 0)


def joint_chance(law: Any, level: float, size: int = 40_000) -> float:
    """Return the chance that a model's second column passes its quantile, if the first does.

    Each draw has one atom's shape raised by one, most often a far atom's, and a weight for that.
    """
    pair, rng = law.marginal([0, 1]), np.random.default_rng(0)
    shapes, scales = pair.shapes, pair.scales
    quantiles = np.array([pair.marginal(j).ppf(level) for j in (0, 1)])
    biases = scales[:, 0] * (1 + 30 * np.minimum(scales[:, 0] / quantiles[0], 1))
    raised = rng.choice(len(shapes), size, p=shapes * biases / (shapes @ biases))
    atoms = rng.gamma(shapes + (raised[:, None] == np.arange(len(shapes))))
    weights, passes = 1 / (atoms @ biases), atoms @ scales > quantiles
    return float(weights @ passes.all(axis=1) / (weights @ passes[:, 0]))


def _distance(a: FloatArray, b: FloatArray) -> float:
    return float(stats.ks_2samp(a, b, method="asymp").statistic)


def _exact_distance(law: Any, values: FloatArray) -> float:
    """Return the distance to a law that may have a mass at zero."""
    points, counts = np.unique(values, return_counts=True)
    at_most, model = counts.cumsum() / len(values), law.cdf(points)
    below = at_most - counts / len(values)
    return float(max((at_most - model).max(), (model - np.where(points > 0, below, at_most)).max()))


def _tail(values: FloatArray) -> tuple[float, float]:
    quantile = np.quantile(values, 0.99)
    return quantile, values[values >= quantile].mean()
