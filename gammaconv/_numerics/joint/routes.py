"""Settle the points that need no integral, choose a route for the others, and report the error."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gammaconv._numerics.joint import (
    conditioning,
    cuts,
    laguerre,
    linear,
    plane,
    segment,
    space,
    vertices,
)
from gammaconv._numerics.joint.any_base import Orthants
from gammaconv._numerics.joint.block import Block, split
from gammaconv._numerics.joint.estimate import LogEstimate, Route, best_of, in_chunks
from gammaconv._support import atoms, checks
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import BoolArray, FloatArray, IntArray

# The default tolerances: quasi-Monte Carlo cannot afford the first beyond three columns.
_FEW_COLUMNS = 3
_RTOL_FEW = 1e-4
_RTOL_MANY = 1e-3
# Coordinates handled at once, which bounds the memory beyond the output.
_CHUNK = 1 << 18
# Below this logarithm a value is 0 in float64, whatever its relative error.
_UNDERFLOW = -746.0
# From this many directions on, a rough density is found sooner along the cuts than by contours.
_MANY_RAYS = 8

Blocks = list[tuple[IntArray, Block]]


def evaluate(
    measure: ThorinMeasure,
    loc: FloatArray,
    x: np.ndarray,
    name: str,
    method: str,
    order: int | None,
    rtol: float | None,
) -> FloatArray:
    """Return the ``"pdf"``, ``"logpdf"``, ``"cdf"`` or ``"sf"`` at ``x``, shape ``(..., dim)``."""
    checks.choice(method, "method", ("auto", "laguerre"))
    if order is not None:
        order = checks.integer(order, "order")
        if method != "laguerre":
            raise ValueError(f'order={order} needs method="laguerre"; the other routes take rtol')
    if rtol is None:
        rtol = _RTOL_FEW if measure.dim <= _FEW_COLUMNS else _RTOL_MANY
    rtol = checks.number(rtol, "rtol", positive=True)
    kind = name.removeprefix("log")
    rows = checks.numeric(x, "x").reshape(-1, measure.dim)

    def solver(part: ThorinMeasure) -> Route:
        if method == "laguerre":
            return partial(laguerre.series, part, kind=kind, order=order)
        return partial(_product, list(split(part)), kind, rtol)

    with np.errstate(all="ignore"):  # overflow to inf and underflow to 0 are the right answers
        measure = atoms.active(measure)
        if kind == "pdf":
            _require_density(measure)
            route = partial(_density, solver(measure))
        else:
            route = partial(_probability, measure, solver, kind == "sf")
        logs, errors = in_chunks(lambda part: route(part - loc), rows, _CHUNK // measure.dim)
        if name != "logpdf":
            errors[logs + errors < _UNDERFLOW] = 0
        _report(name, method, errors, rtol)
        return (logs if name == "logpdf" else np.exp(logs)).reshape(x.shape[:-1])[()]


def on_any_base(
    law: Orthants,
    is_constant: BoolArray,
    has_zeros: bool,
    x: FloatArray,
    name: str,
    rtol: float | None,
) -> FloatArray:
    """Return the ``"cdf"`` or ``"sf"`` at ``x - loc``, where a column may have a mass at 0."""
    rtol = checks.number(_RTOL_MANY if rtol is None else rtol, "rtol", positive=True)
    rows = x.reshape(-1, x.shape[-1])
    is_at_top = (rows == np.inf) | (is_constant & (rows >= 0))
    is_below = (rows < 0) | ((rows == 0) & ~(is_constant | has_zeros))
    is_impossible = is_at_top if name == "sf" else is_below
    logs, errors = LogEstimate.exact(np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf))
    todo = ~is_impossible.any(axis=1) & ~np.isnan(logs)
    with np.errstate(all="ignore"):
        logs[todo], errors[todo] = law.integrate(rows[todo], name == "sf", rtol)
        _report(name, "auto", errors, rtol)
        return np.exp(np.minimum(logs, 0)).reshape(x.shape[:-1])[()]


def _require_density(measure: ThorinMeasure) -> None:
    constant = np.flatnonzero((measure.scales > 0).sum(axis=0) == 0)
    if len(constant):
        reason = f"column {constant[0]} is constant"
    else:
        flat = next((columns for columns, block in split(measure) if not block.has_density()), None)
        if flat is None:
            return
        listed = np.array2string(flat, separator=", ", threshold=8)
        reason = f"its atoms span fewer than {len(flat)} dimensions in the columns {listed}"
    raise ValueError(
        f"this law has no density: {reason}. Its cdf and sf exist, and a marginal of fewer "
        "columns may have a density"
    )


def _density(route: Route, x: FloatArray) -> LogEstimate:
    logs, errors = LogEstimate.exact(np.where(np.isnan(x).any(axis=1), np.nan, -np.inf))
    inside = ((x >= 0) & (x < np.inf)).all(axis=1)
    logs[inside], errors[inside] = route(x[inside])
    return LogEstimate(logs, errors)


def _probability(
    measure: ThorinMeasure, solver: Callable[[ThorinMeasure], Route], upper: bool, x: FloatArray
) -> LogEstimate:
    """Drop the columns whose condition is certain, and solve for each set of remaining ones."""
    constant = (measure.scales > 0).sum(axis=0) == 0
    below = np.where(constant, x < 0, x <= 0)
    above = np.where(constant, x >= 0, x == np.inf)
    certain, impossible = (below, above) if upper else (above, below)
    logs, errors = LogEstimate.exact(np.where(impossible.any(axis=1), -np.inf, 0.0))
    logs[np.isnan(x).any(axis=1)] = np.nan
    todo = np.flatnonzero((logs == 0) & ~certain.all(axis=1))
    patterns, groups = np.unique(certain[todo], axis=0, return_inverse=True)
    for group, pattern in enumerate(patterns):
        rows = todo[groups == group]
        columns = np.flatnonzero(~pattern)
        route = solver(atoms.in_columns(measure, columns))
        logs[rows], errors[rows] = route(x[np.ix_(rows, columns)])
    return LogEstimate(np.minimum(logs, 0), errors)


def _product(blocks: Blocks, kind: str, rtol: float, x: FloatArray) -> LogEstimate:
    """Multiply the results of independent blocks, which share the tolerance."""
    rtol /= max(1, sum(block.dim > 1 for _, block in blocks))
    logs, errors = LogEstimate.exact(np.zeros(len(x)))
    zero = np.zeros(len(x), bool)
    for columns, block in blocks:
        if kind == "pdf":
            found = _block_density(block, x[:, columns], rtol)
        else:
            found = _block_probability(block, x[:, columns], rtol, kind)
        logs = logs + found.logs
        errors = errors + found.errors
        zero |= (found.logs == -np.inf) & (found.errors == 0)
    return LogEstimate(np.where(zero, -np.inf, logs), np.where(zero, 0.0, errors))


def _block_density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    if len(block.rays) == block.dim:
        return linear.density(block, x)
    routes: list[Route] = []
    if len(block.rays) == block.dim + 1:
        routes.append(partial(segment.density, block, rtol=rtol))
    if block.dim == 2:
        routes.append(partial(plane.density, block, rtol=rtol))
    if space.suits(block):
        routes.append(partial(space.density, block, rtol=rtol))
    if len(block.rays) > block.dim + 1 and conditioning.suits_density(block):
        routes.append(partial(conditioning.integrate, block, rtol=rtol, kind="pdf"))
    if len(block.shapes) * block.dim**2 <= vertices.MAX_WORK:
        usual = partial(best_of, routes, rtol=rtol)
        routes = [usual, partial(vertices.density, block, rtol=rtol)]
    good_enough = max(rtol, vertices.BEST_ERROR)
    is_rough = rtol >= cuts.BEST_ERROR and len(block.rays) >= _MANY_RAYS
    is_served = space.suits(block) or conditioning.suits_density(block)
    if len(block.rays) > block.dim + 1 and cuts.suits(block) and (is_rough or not is_served):
        slower = partial(best_of, routes, rtol=good_enough)
        routes = [partial(cuts.density, block, rtol=rtol), slower]
        good_enough = cuts.LEFT_ALONE
    if not routes:
        raise ValueError(
            f"the density of {block.dim} linked columns with {len(block.shapes)} atoms is out of "
            "reach when some columns have little or no mass of their own; take a marginal"
        )
    logs, errors = LogEstimate.exact(np.full(len(x), -np.inf))
    inside = np.asarray((x > 0).all(axis=1))
    if len(block.bare) and 2 < block.dim < len(block.rays) - 1:  # the other routes see the cone
        inside[inside] = [block.contains(point) for point in x[inside]]
    logs[inside], errors[inside] = best_of(routes, x[inside], max(rtol, good_enough))
    return LogEstimate(logs, errors)


def _block_probability(block: Block, x: FloatArray, rtol: float, kind: str) -> LogEstimate:
    if len(block.rays) == 1:  # the columns are multiples of one variable
        sizes = x / block.directions[0]
        law = block.rays[0].law
        odds = -law.log_odds(sizes.max(axis=1)) if kind == "sf" else law.log_odds(sizes.min(axis=1))
        return LogEstimate.exact(-np.logaddexp(0, -odds))
    routes: list[Route] = [partial(conditioning.integrate, block, rtol=rtol, kind=kind)]
    if block.dim == 2:
        routes.insert(0, partial(plane.sf if kind == "sf" else plane.cdf, block, rtol=rtol))
    one_shock = len(block.rays) == len(block.own) + 1
    if one_shock and (kind == "cdf" or block.dim <= segment.MAX_SF_COLUMNS):
        routes.insert(0, partial(segment.sf if kind == "sf" else segment.cdf, block, rtol=rtol))
    logs, errors = best_of(routes, x, rtol)
    # No joint probability exceeds a column's, which settles the points far out in a tail.
    short = np.flatnonzero(errors > rtol)
    for column in range(block.dim if len(short) else 0):
        odds = block.marginal(column).law.log_odds(x[short, column])
        logs[short] = np.minimum(logs[short], -np.logaddexp(0, odds if kind == "sf" else -odds))
        errors[short[(odds if kind == "sf" else -odds) > -_UNDERFLOW]] = 0
    return LogEstimate(logs, errors)


def _report(name: str, method: str, errors: FloatArray, rtol: float) -> None:
    short = np.flatnonzero(~(errors <= rtol))
    if len(short):
        worst = short[errors[short].argmax()]
        size = f"{errors[worst]:.1e}" if errors[worst] < 1 else "1 or more"
        advice = "raise rtol to accept it"
        if method == "laguerre":
            advice = 'raise order or use method="auto"'
        warn(
            f"the joint {name} may miss rtol={rtol:g} at {len(short)} of {len(errors)} points: the "
            f"estimated relative error is {size} at point {worst}; {advice}",
            AccuracyWarning,
        )
