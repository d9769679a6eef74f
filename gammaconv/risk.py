"""Risk measures of a loss, and their allocation to the columns of a vector, without simulation.

A level ``p`` is a probability such as 0.99. Levels, retentions and limits broadcast. Where one loss
is wanted, pass a scalar law such as ``X.sum()`` or ``X.marginal("fire")``.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import PositiveLaw, elementwise, on_half_line, probability
from gammaconv._numerics.tail_sampler import draw_above
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray, Seed

__all__ = [
    "allocate",
    "layer_loss",
    "stop_loss",
    "tail_scenarios",
    "tail_value_at_risk",
    "value_at_risk",
]

# A layer that is a smaller share of its stop-loss than this is integrated, not subtracted.
_THIN_LAYER = 1e-2
# Layers integrated at once: each takes about 10 kB.
_LAYERS = 2048


def value_at_risk(Y: ScalarMethods, p: ArrayLike) -> Any:
    """Return the ``p``-quantile of the loss ``Y``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> value_at_risk(GammaConvolution([1.0], [2.0]), [0.9, 0.99])
    array([4.60517019, 9.21034037])
    """
    return _one_loss(Y).ppf(_levels(p))


def tail_value_at_risk(Y: ScalarMethods, p: ArrayLike) -> Any:
    """Return the mean of the quantiles above ``p``: ``VaR + E (Y - VaR)+ / (1 - p)``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> tail_value_at_risk(GammaConvolution([1.0], [2.0]), [0.9, 0.99])
    array([ 6.60517019, 11.21034037])
    """
    law, loc = _one_loss(Y)._law, Y._loc[0]
    return elementwise(lambda p: loc + _tail_mean(law, p, law.quantile(p, False)), _levels(p))


def stop_loss(Y: ScalarMethods, retention: ArrayLike) -> Any:
    """Return ``E max(Y - retention, 0)``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> stop_loss(GammaConvolution([1.0], [2.0]), [0.0, 2.0])
    array([2.        , 0.73575888])
    """
    law, loc = _one_loss(Y)._law, Y._loc[0]
    return elementwise(lambda x: _stop_loss(law, x - loc), checks.numeric(retention, "retention"))


def layer_loss(Y: ScalarMethods, attachment: ArrayLike, limit: ArrayLike) -> Any:
    """Return ``E min(max(Y - attachment, 0), limit)``, the mean loss to a layer.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> print(f"{layer_loss(GammaConvolution([1.0], [2.0]), attachment=2.0, limit=4.0):.6f}")
    0.636185
    """
    law, limit = _one_loss(Y)._law, checks.real_array(limit, "limit")
    if (limit < 0).any():
        raise ValueError(f"limit is the layer's width and must be >= 0; found {limit.min()}")
    loc, layers = Y._loc[0], np.broadcast_arrays(checks.numeric(attachment, "attachment"), limit)
    return elementwise(lambda start, limit: _layer_loss(law, start - loc, limit), *layers)


def allocate(
    X: VectorMethods,
    p: ArrayLike,
    measure: Literal["tvar", "var"] = "tvar",
    weights: ArrayLike | None = None,
) -> FloatArray:
    """Return Euler's allocation of the risk of ``Y = <weights, X>`` to the columns.

    Column ``j`` gets ``weights[j] * E[X_j | Y > VaR]`` of the TVaR, or the same given ``Y = VaR``
    of the VaR. The shares add up to the total's risk measure.

    Parameters
    ----------
    X : MultivariateGammaConvolution or LevyConvolution
    p : array_like
        Levels in [0, 1).
    measure : {"tvar", "var"}
    weights : array_like, shape (dim,), optional
        The portfolio, >= 0; one of each column by default.

    Returns
    -------
    ndarray, shape (*p.shape, dim)

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])
    >>> shares = allocate(X, 0.99)
    >>> bool(np.isclose(shares.sum(), tail_value_at_risk(X.sum(), 0.99)))
    True
    """
    checks.choice(measure, "measure", ("tvar", "var"))
    law, weights = _portfolio(X, weights)
    levels, power = _levels(p, below_one=True), int(measure == "tvar")
    if power and law.mean == np.inf:
        raise ValueError('the total has no mean, so no TVaR to allocate; use measure="var"')
    shares = np.full((*levels.shape, X.dim), np.nan)
    with np.errstate(all="ignore"):
        quantiles = law.quantile(levels.ravel(), upper=False).reshape(levels.shape)
        for at in map(tuple, np.argwhere(~np.isnan(levels))):
            means = np.zeros(X.n_atoms)  # of each atom's variable, given the event
            if quantiles[at] > 0:
                means[law.atoms] = law.shapes * law.size_biased(quantiles[at], power)
            elif power:  # the level falls in the mass at zero
                means[law.atoms] = law.shapes * X.base.mean() / (1 - levels[at])
            shares[at] = weights * (X._loc + means @ X.measure.scales)
    return shares


def tail_scenarios(
    X: VectorMethods, p: float, size: int, rng: Seed = None, *, weights: ArrayLike | None = None
) -> FloatArray:
    """Draw the whole vector given that its total exceeds its VaR at level ``p``.

    The draws are exact, independent and equally weighted, and come from rejection under an
    exponential tilt, so that ``p = 1 - 1e-9`` costs only a few times as much as ``p = 0.99``.

    Parameters
    ----------
    X : MultivariateGammaConvolution
    p : float
        A level in [0, 1).
    size : int
    rng : int or numpy.random.Generator, optional
    weights : array_like, shape (dim,), optional
        The total is ``<weights, X>``; the columns come back unweighted.

    Returns
    -------
    ndarray, shape (size, dim)

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])
    >>> draws = tail_scenarios(X, 1 - 1e-9, 100, rng=0)
    >>> bool((draws.sum(axis=1) > value_at_risk(X.sum(), 1 - 1e-9)).all())
    True
    """
    law, _ = _portfolio(X, weights)
    level, size = _levels(checks.number(p, "p"), below_one=True), checks.integer(size, "size")
    rng = checks.generator(rng)
    if not isinstance(law, GammaSum):
        raise ValueError(f"tail scenarios need the Gamma base; found {X.base!r}")
    if not law.mass:
        raise ValueError("the total is constant, so it never exceeds its VaR")
    if level == 0:  # rejection would take the draws that underflow for ones below the VaR
        return X.rvs(size, rng=rng)
    scenarios = np.empty((size, X.dim))
    others = np.setdiff1d(np.arange(X.n_atoms), law.atoms)  # these do not affect the total
    length = max(1, (1 << 22) // X.n_atoms)  # so that memory follows the output
    with np.errstate(all="ignore"):
        threshold = law.quantile(level.reshape(1), upper=False)[0]
        if threshold == 0:
            raise ValueError(f"the VaR at p={p} is too small for a float; raise p")
        for block in (scenarios[start : start + length] for start in range(0, size, length)):
            draws = np.empty((len(block), X.n_atoms))
            draws[:, law.atoms] = draw_above(law, threshold, float(1 - level), len(block), rng)
            draws[:, others] = rng.standard_gamma(X.shapes[others], (len(block), len(others)))
            block[:] = X._loc + draws @ X.measure.scales
    return scenarios


def _one_loss(Y: Any) -> ScalarMethods:
    if not isinstance(Y, ScalarMethods) or Y.measure.dim > 1:
        raise ValueError(
            f"Y must be the law of one loss; found {type(Y).__name__}. For a vector X, pass "
            "X.sum(), X.project(weights) or X.marginal(column)"
        )
    return Y


def _portfolio(X: Any, weights: ArrayLike | None) -> tuple[PositiveLaw, FloatArray]:
    if not isinstance(X, VectorMethods):
        raise ValueError(f"X must be the law of a vector; found {type(X).__name__}")
    weights = np.ones(X.dim) if weights is None else X._aligned(weights, "weights")
    weights = checks.real_array(weights, "weights")
    return X.project(weights)._law, weights


def _levels(p: ArrayLike, below_one: bool = False) -> FloatArray:
    p = checks.real_array(p, "p")
    outside = (p < 0) | ((p >= 1) if below_one else (p > 1))
    if outside.any():
        bounds = "[0, 1)" if below_one else "[0, 1]"
        raise ValueError(f"p must be a level in {bounds}, such as 0.99; found {p[outside][0]}")
    return p


def _stop_loss(law: PositiveLaw, x: FloatArray) -> FloatArray:
    interior = law.stop_loss if law.mass else np.zeros_like
    return on_half_line(interior, x, (law.mean, law.mean, 0.0)) + np.maximum(-x, 0)


def _tail_mean(law: PositiveLaw, p: FloatArray, quantiles: FloatArray) -> FloatArray:
    return quantiles + np.where(p == 1, 0.0, _stop_loss(law, quantiles) / (1 - p))


def _layer_loss(law: PositiveLaw, start: FloatArray, limit: FloatArray) -> FloatArray:
    certain = np.minimum(np.maximum(-start, 0), limit)  # the part below loc is always paid
    low, width = np.maximum(start, 0), np.where(certain == limit, 0, limit - certain)
    whole = _stop_loss(law, low)
    layer = whole - _stop_loss(law, low + width)
    thin = np.flatnonzero(~(layer >= _THIN_LAYER * whole) & (width < np.inf) & (low < np.inf))
    for block in (thin[first : first + _LAYERS] for first in range(0, len(thin), _LAYERS)):
        layer[block] = _integrate_sf(law, low[block], width[block])
    return certain + layer


def _integrate_sf(law: PositiveLaw, low: FloatArray, width: FloatArray) -> FloatArray:
    """Integrate the sf over each layer, in pieces between quantiles so that no cliff is missed."""
    from scipy import integrate

    cuts = law.solve(np.array([-30.0, -8, -2, 0, 2, 4, 8, 16, 32])) - low[:, None]
    ends = np.column_stack([0 * low, np.clip(cuts, 0, width[:, None]), width])

    def sf(offset: FloatArray, low: FloatArray) -> FloatArray:
        return elementwise(lambda x: probability(-law.log_odds(x)), low + offset)

    pieces = integrate.tanhsinh(
        sf, ends[:, :-1], ends[:, 1:], args=(low[:, None],), minlevel=3, maxlevel=7, rtol=1e-13
    )
    used = np.diff(ends) > 0
    total, error = (np.where(used, part, 0).sum(axis=1) for part in (pieces.integral, pieces.error))
    if not (error <= 100 * law.tolerance * total).all():
        warn("a layer's loss may be less accurate than stated", AccuracyWarning)
    return total
