"""Whether two columns stay large together: the chance that one passes a quantile if the other does.

A sample shows that chance only as far as it has rows. Beyond them, it lasts under some copulas and
fades under others, and which it does shows in how the ranks of the upper rows pair up. So the
estimate is a posterior over copulas of both kinds, given a table of those ranks.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.blocks import blocks
from gammaconv._support.types import BoolArray, FloatArray, IntArray

# A table's edges are the quantiles that 1, 1/2, 1/4 ... of the rows exceed, and last infinity.
_HALVINGS = 24
# Only the edges that this many rows exceed count: the body says nothing of the tail.
_FEWEST = 8
_MOST = 1000
# Each family is tried at these values of Kendall's tau.
_TAUS = np.linspace(0.005, 0.9, 37)[:, None, None]
#: The families in `_survival`, by whether their dependence lasts.
_LASTS = np.array([False, False, True, True])
# In how many steps the pairs of one table agree on the odds of the families.
_POOLING = 5


class Chances(NamedTuple):
    """For some pairs of columns, the chance that both pass a quantile, given that one does."""

    chances: FloatArray  # (levels, pairs)
    lasts: FloatArray  # (pairs,): the probability that the dependence lasts


def joint_chances(
    rows: FloatArray,
    n_rows: float,
    pairs: IntArray,
    known: FloatArray,
    shares: FloatArray,
    odds: float,
) -> Chances:
    """Estimate the chances at the quantiles that these ``shares`` of the rows exceed.

    The ``rows`` are worth ``n_rows``. A column's ranks count only between the two shares in
    ``known``, shape (dim, 2). The prior ``odds`` are those on lasting dependence.
    """
    logs = _log_likelihoods(rows, n_rows, pairs, known)
    likelihoods = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    # The pairs of one table tend to be alike, so each takes its prior partly from the others.
    prior = np.where(_LASTS, odds, 1) / (1 + odds) / 2
    evidence = likelihoods.sum(axis=2)
    weights = np.tile(prior, (len(pairs), 1))
    for _ in range(_POOLING):
        families = weights * evidence / np.vecdot(weights, evidence)[:, None]
        weights = prior + (families.sum(axis=0) - families) / np.sqrt(len(pairs))
    posterior = likelihoods * weights[:, :, None]
    posterior /= posterior.sum(axis=(1, 2), keepdims=True)

    flat = posterior.reshape(len(pairs), -1)
    medians = []
    for values in _chances(shares):
        order = values.argsort()
        medians.append(values[order][(flat[:, order].cumsum(axis=1) < 0.5).sum(axis=1)])
    return Chances(np.array(medians), posterior[:, _LASTS].sum(axis=(1, 2)))


def _log_likelihoods(
    rows: FloatArray, n_rows: float, pairs: IntArray, known: FloatArray
) -> FloatArray:
    """Return those of each pair's table of ranks, shape (pairs, families, taus)."""
    halvings = np.arange(1, _HALVINGS + 1)
    halvings = halvings[(n_rows / 2**halvings >= _FEWEST) & (n_rows / 2**halvings <= _MOST)]
    cells, is_edge = _cells(rows, np.exp2(-halvings, dtype=float), known)
    size = len(halvings) + 1
    counts = np.empty((len(pairs), size, size))
    for some in blocks(len(pairs), len(rows)):
        first, second = pairs[some].T
        codes = (np.arange(len(first))[:, None] * size + cells[first]) * size + cells[second]
        counts[some] = np.bincount(codes.ravel(), minlength=counts[some].size).reshape(
            -1, size, size
        )

    logs = np.empty((len(pairs), len(_LASTS), len(_TAUS)))
    kinds = (is_edge @ 2 ** np.arange(size - 1))[pairs] @ [1, 2**size]
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        left, right = ([0, *halvings[is_edge[j]], -1] for j in pairs[alike[0]])
        masses = np.diff(np.diff(_survival()[:, :, left][..., right], axis=2), axis=3)
        found = counts[alike, : len(left) - 1, : len(right) - 1]
        logs[alike] = np.tensordot(found, np.log(masses.clip(1e-14)), ((1, 2), (2, 3)))
    return logs * n_rows / len(rows)


def _cells(rows: FloatArray, shares: FloatArray, known: FloatArray) -> tuple[np.ndarray, BoolArray]:
    """Return how many of its column's edges each value exceeds, and which shares are edges."""
    columns = np.ascontiguousarray(rows.T)
    cuts = np.sort(columns)[:, -1 - np.round(shares * len(rows)).astype(int)]
    cells = np.zeros(columns.shape, np.int8)
    is_edge = np.empty(cuts.shape, bool)
    for k, share in enumerate(shares):
        is_above = columns > cuts[:, k, None]
        is_clear = is_above.mean(axis=1) > 0.85 * share  # else it lies among ties, such as zeros
        is_edge[:, k] = is_clear & (0.75 * known[:, 0] <= share) & (share <= known[:, 1])
        cells += is_above & is_edge[:, k, None]
    return cells, is_edge


def _chances(shares: FloatArray) -> FloatArray:
    """Return every copula's chance at each of the shares, shape (shares, copulas)."""
    halvings = np.arange(_HALVINGS + 1)
    table = _survival()[:, :, halvings, halvings].reshape(-1, len(halvings)) * 2.0**halvings
    places = np.clip(-np.log2(shares), 0, _HALVINGS - 1)
    below = places.astype(int)
    part = places % 1
    return (table[:, below] * (1 - part) + table[:, below + 1] * part).T


@cache
def _survival() -> FloatArray:
    """Return the chance that two ranks exceed their edges, shape (families, taus, edges, edges)."""
    shares = 0.5 ** np.arange(1, _HALVINGS + 1)
    u = shares[:, None]
    v = shares

    # The normal copula, as an integral over one common factor.
    factors, step = np.linspace(-7, 9, 321, retstep=True)
    rho = np.sin(np.pi / 2 * _TAUS)
    given = special.ndtr((np.sqrt(rho) * factors + special.ndtri(u)) / np.sqrt(1 - rho))
    normal = given * np.exp(-(factors**2) / 2) * step / np.sqrt(2 * np.pi) @ given.mT
    # Frank's, whose parameter has about this tau.
    theta = _TAUS * (9 - 5 * _TAUS) / (1 - _TAUS)
    frank = -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-theta)) / theta
    # Gumbel's.
    theta = 1 / (1 - _TAUS)
    gumbel = (
        u + v + np.expm1(-(((-np.log1p(-u)) ** theta + (-np.log1p(-v)) ** theta) ** (1 / theta)))
    )
    # Clayton's, turned over: that of amounts which share one uncertain scale.
    theta = 2 * _TAUS / (1 - _TAUS)
    clayton = (u**-theta + v**-theta - 1) ** (-1 / theta)

    table = np.zeros((len(_LASTS), len(_TAUS), _HALVINGS + 2, _HALVINGS + 2))
    table[:, :, 1:-1, 1:-1] = normal, frank, gumbel, clayton
    table[:, :, 0, :-1] = table[:, :, :-1, 0] = np.append(1, shares)
    return table
