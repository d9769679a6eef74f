"""Risk measures of a loss, and their allocation to the columns of a vector, without simulation.

A level ``p`` is a probability such as 0.99. Levels and amounts broadcast. Where one loss is
wanted, pass a scalar law such as ``X.sum()`` or ``X.marginal("fire")``.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws import batches, interface
from gammaconv._laws.law import without_containers
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.inversion.law import elementwise
from gammaconv._support import checks
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray, Seed
from gammaconv._support.underflow import ignores_underflow

__all__ = [
    "allocate",
    "layer_loss",
    "stop_loss",
    "tail_scenarios",
    "tail_value_at_risk",
    "value_at_risk",
]

# Fewer levels than this are allocated before a progress bar would show.
_QUICK_LEVELS = 100


@ignores_underflow
@batches.checks_amounts
def value_at_risk(Y: ScalarMethods, p: ArrayLike, *, above: ArrayLike | None = None) -> Any:
    """Return the ``p``-quantile of the loss ``Y``; with ``above``, given that ``Y > above``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> value_at_risk(GammaConvolution([1.0], [2.0]), [0.9, 0.99])
    array([4.60517019, 9.21034037])
    """
    law, loc = interface.evaluator(Y)
    arguments = _with_floors(_levels(p), above, law, loc)
    return elementwise(lambda p, floor: loc + _quantiles(law, p, floor)[0], *arguments)


@ignores_underflow
@batches.checks_amounts
def tail_value_at_risk(Y: ScalarMethods, p: ArrayLike, *, above: ArrayLike | None = None) -> Any:
    """Return the mean of the quantiles above ``p``: ``VaR + E (Y - VaR)+ / (1 - p)``.

    With ``above``, it is that of the law of ``Y`` given ``Y > above``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> tail_value_at_risk(GammaConvolution([1.0], [2.0]), [0.9, 0.99])
    array([ 6.60517019, 11.21034037])
    """
    law, loc = interface.evaluator(Y)
    arguments = _with_floors(_levels(p), above, law, loc)
    return elementwise(lambda p, floor: loc + _tail_mean(law, p, floor), *arguments)


@ignores_underflow
@batches.checks_layers
def stop_loss(Y: ScalarMethods, retention: ArrayLike) -> Any:
    """Return ``E max(Y - retention, 0)``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> stop_loss(GammaConvolution([1.0], [2.0]), [0.0, 2.0])
    array([2.        , 0.73575888])
    """
    law, loc = interface.evaluator(Y)
    return elementwise(
        lambda x: law.stop_loss(x - loc), checks.numeric(without_containers(retention), "retention")
    )


@ignores_underflow
@batches.checks_layers
def layer_loss(Y: ScalarMethods, attachment: ArrayLike, limit: ArrayLike) -> Any:
    """Return ``E min(max(Y - attachment, 0), limit)``, the mean loss to a layer.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> print(f"{layer_loss(GammaConvolution([1.0], [2.0]), attachment=2.0, limit=4.0):.6f}")
    0.636185
    """
    law, loc = interface.evaluator(Y)
    limit = _numbers(limit, "limit")
    if (limit < 0).any():
        raise ValueError(f"limit is the layer's width and must be >= 0; found {limit.min()}")
    attachment = checks.numeric(without_containers(attachment), "attachment")
    layers = _broadcast(attachment=attachment, limit=limit)
    return elementwise(lambda start, limit: law.layer_loss(start - loc, limit), *layers)


@ignores_underflow
@batches.checks_parts
def allocate(
    X: VectorMethods,
    p: ArrayLike,
    measure: Literal["tvar", "var"] = "tvar",
    weights: ArrayLike | None = None,
    *,
    above: ArrayLike | None = None,
) -> FloatArray:
    """Return Euler's allocation of the risk of ``Y = <weights, X>`` to the columns.

    Column ``j`` gets ``weights[j] * E[X_j | Y > VaR]`` of the TVaR, or the same given ``Y = VaR``
    of the VaR. The shares add up to the total's risk measure.

    Parameters
    ----------
    X : the law of a vector
    p : array_like
        Levels in [0, 1).
    measure : {"tvar", "var"}
    weights : array_like, shape (dim,), optional
        The portfolio; one of each column by default. Gamma atoms take weights of either sign.
    above : array_like, optional
        Allocate the risk of ``Y`` given ``Y > above``. It broadcasts against ``p``.

    Returns
    -------
    ndarray, shape (*p.shape, dim)

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])
    >>> allocate(X, 0.99).round(2)
    array([19.11,  9.56])
    >>> print(f"{tail_value_at_risk(X.sum(), 0.99):.2f}")
    28.67
    """
    checks.choice(measure, "measure", ("tvar", "var"))
    portfolio = interface.portfolio(X, weights)
    levels = _levels(p, below_one=True)
    law = portfolio.total
    if measure == "tvar" and law.mean == np.inf:
        raise ValueError('the total has no mean, so no TVaR to allocate; use measure="var"')
    levels, floors = _with_floors(levels, above, law, portfolio.loc)
    shares = np.full(checks.output_shape((levels.size, X.dim), "p"), np.nan)
    progress = None if levels.size > _QUICK_LEVELS else False
    with np.errstate(all="ignore"), progress_bar("Allocating", progress) as report:
        quantiles, log_tails = _quantiles(law, levels.ravel(), floors.ravel())
        for at in np.flatnonzero(~np.isnan(quantiles)):
            if measure == "var":
                means = portfolio.mean_at(quantiles[at])
            else:
                means = _tail_means(portfolio, quantiles[at], log_tails[at])
            shares[at] = portfolio.weights * means
            report(at / levels.size)
    return shares.reshape(*levels.shape, X.dim)


@ignores_underflow
def tail_scenarios(
    X: VectorMethods, p: float, size: int, rng: Seed = None, *, weights: ArrayLike | None = None
) -> FloatArray:
    """Draw the whole vector given that its total exceeds its VaR at level ``p``.

    The draws are exact, independent and equally weighted, and come from rejection. For atoms on
    the built-in bases, ``p = 1 - 1e-9`` costs only a few times as much as ``p = 0.99``.

    Parameters
    ----------
    X : the law of a vector
    p : float
        A level in [0, 1).
    size : int
    rng : int or numpy.random.Generator, optional
    weights : array_like, shape (dim,), optional
        The total is ``<weights, X>``, as in `allocate`; the columns come back unweighted.

    Returns
    -------
    ndarray, shape (size, dim)

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])
    >>> totals = tail_scenarios(X, 1 - 1e-9, 1000, rng=0).sum(axis=1)
    >>> print(f"{value_at_risk(X.sum(), 1 - 1e-9):.0f} {totals.min():.0f}")
    115 115
    """
    portfolio = interface.portfolio(X, weights)
    level = _levels(checks.number(p, "p"), below_one=True)
    size = checks.integer(size, "size")
    checks.output_shape((size, X.dim), "size")
    law = portfolio.total
    rng = checks.generator(rng)
    if law.support[0] == law.support[1]:
        raise ValueError("the total is constant, so it never exceeds its VaR")
    with np.errstate(all="ignore"):
        threshold = law.quantile(level.reshape(1), upper=False)
        probability = float(1 - level)
        if law.log_mass(threshold)[0] > -np.inf:
            probability = law.probability(threshold, upper=True)[0]
            if probability == 0:
                raise ValueError(f"the VaR at p={p} is the total's greatest value; lower p")
        elif level == 0:  # rejection would take the draws that underflow for ones below the VaR
            return X.rvs(size, rng=rng).reshape(size, X.dim)
        elif threshold[0] == law.support[0]:
            raise ValueError(f"the VaR at p={p} is too small for a float; raise p")
        elif threshold[0] == np.inf:
            raise ValueError(f"the VaR at p={p} is too large for a float; lower p")
        return portfolio.draw_above(threshold[0], probability, size, rng)


def _numbers(values: ArrayLike, name: str) -> FloatArray:
    return checks.real_array(without_containers(values), name)


def _levels(p: ArrayLike, below_one: bool = False) -> FloatArray:
    p = _numbers(p, "p")
    outside = (p < 0) | ((p >= 1) if below_one else (p > 1))
    if outside.any():
        bounds = "[0, 1)" if below_one else "[0, 1]"
        raise ValueError(f"p must be a level in {bounds}, such as 0.99; found {p[outside][0]}")
    return p


def _with_floors(
    p: FloatArray, above: ArrayLike | None, law: Evaluator, loc: float
) -> tuple[FloatArray, ...]:
    """Return ``p`` and ``above - loc`` in one shape; no condition is one that always holds."""
    with np.errstate(all="ignore"):
        floor = -np.inf if above is None else law.less_loc(_numbers(above, "above"), loc)
    return _broadcast(p=p, above=floor)


def _broadcast(**arrays: Any) -> tuple[FloatArray, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(str(np.shape(array)) for array in arrays.values())
        raise ValueError(f"{' and '.join(arrays)} must broadcast; found shapes {shapes}") from None


def _quantiles(law: Evaluator, p: FloatArray, floor: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the ``p``-quantiles given ``Y > floor``, and the log probabilities of their tails."""
    if (floor == -np.inf).all():
        return law.quantile(p, upper=False), np.log1p(-p)
    log_odds = law.log_odds(floor)
    if (log_odds == np.inf).any():
        raise ValueError("above must be a value that the loss can exceed")
    log_below = special.log_expit(log_odds)
    log_above = special.log_expit(-log_odds)
    # In logarithms, and from each side's own probability, neither tail loses digits.
    log_tail = log_above + np.log1p(-p)
    target = np.logaddexp(log_below, log_above + np.log(p)) - log_tail
    quantiles = law.at_log_odds(np.where((p == 0) & (log_odds < np.inf), -np.inf, target))
    return np.maximum(quantiles, floor), log_tail


def _tail_mean(law: Evaluator, p: FloatArray, floor: FloatArray) -> FloatArray:
    quantiles, log_tail = _quantiles(law, p, floor)
    means = quantiles + np.where(p == 1, 0.0, law.stop_loss(quantiles, log_tail))
    return np.where(quantiles == -np.inf, law.mean, means)


def _tail_means(portfolio: Portfolio, quantile: float, log_tail: float) -> FloatArray:
    """Return the columns' means over the total's worst ``exp(log_tail)`` of outcomes."""
    if quantile == -np.inf:
        return portfolio.mean_above(quantile)
    # Those include a part of any mass at the quantile, as when the quantile underflows.
    log_sf = special.log_expit(-portfolio.total.log_odds(np.array([quantile]))[0])
    beyond = np.exp(log_sf - log_tail)
    if abs(1 - beyond) < 100 * portfolio.total.tolerance + 1e-10:
        return portfolio.mean_above(quantile)
    means = (1 - beyond) * portfolio.mean_at(quantile)
    return means + beyond * portfolio.mean_above(quantile) if beyond else means
