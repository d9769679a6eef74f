"""Rank correlations and tail dependence of any vector, from draws with a fixed seed.

Plain draws serve a few columns. In many, most of the work would go on the atoms that each column
has to itself, so a law that can set those apart has them replaced by a pool of their quantiles.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._laws import uniforms
from gammaconv._laws.portfolio import Portfolio
from gammaconv._numerics import ranks
from gammaconv._numerics.draws.weighted import weighted_draws
from gammaconv._numerics.ranks import POOL, SIGMAS, TAIL_ERROR
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.progress import tracked
from gammaconv._support.types import BoolArray, FloatArray, Matrix
from gammaconv.bases import Base

# Up to this many columns, plain draws take a few seconds.
_FEW_COLUMNS = 16
# A share of a column's draws that underflow to 0 changes a rank correlation by about its square.
_MOST_UNDERFLOWS = 0.03
# Weighted draws of shared atoms: those of one round, and the most atoms that they take on.
_ROUND = 1 << 14
_MOST_ATOMS = 2000
# The plain draws among them in which each column exceeds its quantile, at least.
_LEAST_SEEN = 10
# Larger atoms are cut off, so that a loading of 0 still gives 0.
_LARGEST = 1e200


class Split(NamedTuple):
    """A vector as shared atoms times ``loadings``, plus a vector ``own`` of independent columns."""

    base: Base
    shapes: FloatArray
    loadings: Matrix
    own: Any


def rank_correlations(X: Any, method: str) -> FloatArray:
    """Return Spearman's or Kendall's matrix."""
    checks.output_shape((X.dim, X.dim), "a matrix of all pairs of columns")
    X = X._moved(0.0)
    rng = np.random.default_rng(0)
    if (split := X._split() if X.dim > _FEW_COLUMNS else None) is not None:
        stream = _pooled_stream(split, rng)
    else:

        def stream(count: int) -> FloatArray:
            return np.ascontiguousarray(X.rvs(count, rng=rng).reshape(count, X.dim).T)

    zeros = (stream(ranks.block_length(X.dim)) == 0).mean(axis=1)
    _check_underflow(X, zeros > _MOST_UNDERFLOWS)
    return ranks.rank_correlations(stream, X.dim, method)


def _check_underflow(X: Any, has_zeros: BoolArray) -> None:
    """Warn if a column whose zeros matter has none in truth."""
    for column in np.flatnonzero(has_zeros).tolist():
        if X.marginal(column)._evaluator.is_continuous():
            warn(
                f"the dependence of column {column} may be far off: its shapes are so small that "
                "many of its values are below the least float, and tie",
                AccuracyWarning,
            )
            return


def _pools(own: Any, rng: np.random.Generator) -> FloatArray:
    """Return the ascending pool of each of some independent columns."""
    pools = np.empty((own.dim, POOL))
    with collected(AccuracyWarning):  # the pools need three digits
        for column in tracked(range(own.dim), "Columns"):
            law = own.marginal(column)
            pools[column] = ranks.pool(law._evaluator, law.rvs(POOL, rng=rng))
    return pools


def _pooled_stream(split: Split, rng: np.random.Generator) -> ranks.Stream:
    pools = rng.permuted(_pools(split.own, rng), axis=1)

    def stream(count: int) -> FloatArray:
        atoms = split.base.sample(np.repeat(split.shapes[:, None], count, axis=1), rng)
        draws = split.loadings.T @ np.minimum(atoms, _LARGEST)
        # Each column goes round its pool from a start, and by an odd stride, of its own.
        steps = np.arange(count)
        ways = rng.integers(POOL, size=(len(pools), 2)).tolist()
        for column, pool, (start, stride) in zip(draws, pools, ways, strict=True):
            column += pool.take((start + (stride | 1) * steps) & (POOL - 1))
        return draws

    return stream


def tail_dependence(X: Any, level: float) -> FloatArray:
    """Return the chance that column j exceeds its quantile, given that column i does."""
    checks.output_shape((X.dim, X.dim), "a matrix of all pairs of columns")
    X = X._moved(0.0)
    rng = np.random.default_rng(0)
    quantiles, tails = np.empty((2, X.dim))
    for column in tracked(range(X.dim), "Quantiles"):
        law = X.marginal(column)
        quantiles[column] = law.ppf(level)
        tails[column] = law.sf(quantiles[column])
    _check_underflow(X, quantiles == 0)
    split = X._split() if X.dim > _FEW_COLUMNS else None
    if split is None or len(split.shapes) > _MOST_ATOMS:
        both = _by_scenarios(X, quantiles, tails, rng)
    elif len(split.shapes):
        both = _by_shared_atoms(split, quantiles, tails, rng)
    else:
        both = np.outer(tails, tails)
    np.fill_diagonal(both, tails)
    both /= np.where(tails > 0, tails, np.nan)[:, None]
    return np.minimum(both, 1, out=both)


def _by_scenarios(
    X: Any, quantiles: FloatArray, tails: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return the chance that both columns of each pair exceed, from draws given that one does."""
    count = int((SIGMAS * 0.5 / TAIL_ERROR) ** 2)
    shares = np.zeros((X.dim, X.dim))
    for column in tracked(np.flatnonzero(tails).tolist(), "Drawing tails"):
        portfolio = Portfolio(X, 1.0 * (np.arange(X.dim) == column))
        for block in blocks(count, X.dim, LARGE):
            y = quantiles[column] - portfolio.loc
            size = block.stop - block.start
            rows = portfolio.draw_above(y, tails[column], size, rng)
            shares[column] += (rows > quantiles).sum(axis=0) / count
    # Each pair has been seen from both sides, and the rarer column's view is the more precise.
    return (shares + shares.T) / np.add.outer(1 / tails, 1 / tails)


def _by_shared_atoms(
    split: Split, quantiles: FloatArray, tails: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return the same from weighted draws of the shared atoms, given which the rest is known."""
    chances = ranks.Exceedances(_pools(split.own, rng), quantiles)
    tables = [uniforms.atom_quantiles(split.base, shape) for shape in split.shapes.tolist()]
    # An atom alone takes some column over its quantile once its value times its reach is 1.
    loads = split.loadings * np.divide(1, quantiles, out=np.zeros(len(tails)), where=quantiles > 0)
    reaches = sparse.csr_array(loads).max(axis=1).toarray()

    def atoms_at(log_odds: FloatArray) -> FloatArray:
        atoms = [table(odds) for table, odds in zip(tables, log_odds.T, strict=True)]
        return np.minimum(atoms, _LARGEST).T

    def sizes(rows: FloatArray) -> FloatArray:
        return np.minimum((rows * reaches).max(axis=1, keepdims=True), 1.0)

    def one_round(seed: int) -> FloatArray:
        rows, weights, _ = weighted_draws(atoms_at, len(tables), _ROUND, sizes, seed)
        both = np.zeros((len(tails), len(tails)))
        for block in blocks(len(rows), len(tails), LARGE):
            roots = chances(split.loadings.T @ rows[block].T)
            roots *= np.sqrt(weights[block]).astype(np.float32)
            both += roots @ roots.T
        return both

    # A tail that many atoms make together shows only in the plain draws, which are half of them.
    rarest = tails[tails > 0].min(initial=1)
    return ranks.mean_of_rounds(one_round, tails, least=2 * _LEAST_SEEN / (_ROUND * rarest))
