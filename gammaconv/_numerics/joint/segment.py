"""One direction more than columns, as in a common shock: the law is one integral.

The sizes of the rays that add up to ``x`` form a segment. The integrand has a power singularity at
each end, which the tanh-sinh rule absorbs; it runs on logarithms, so that any shape > 0 works.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special

from gammaconv._numerics.joint.block import ROUNDING, Block, balanced
from gammaconv._numerics.joint.estimate import LogEstimate, in_chunks
from gammaconv._numerics.joint.linear import coordinates
from gammaconv._numerics.joint.ray import TabulatedGammas
from gammaconv._support.types import FloatArray

# The rule stops where the weaker end has decayed by exp(-40), after a stretch of 60 in log-odds
# that covers the ratios of the scales.
_DECAY = 40.0
_STRETCH = 60.0
# Intervals of the first and last rule. The last resolves shapes up to about 1e6.
_FIRST = 64
_LAST = 1 << 16
# Points times nodes in one pass.
_WORK = 1 << 17
#: The sf takes a piece for each column, so its cost is quadratic; sampling is faster beyond this.
MAX_SF_COLUMNS = 40

#: For each ray, a map from the log of its size to the log of its factor in the integrand.
Factors = Sequence[Callable[[FloatArray], FloatArray]]


def density(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the integral over the segment, for a block with ``dim + 1`` rays."""
    directions = block.directions
    n_own = len(block.own)
    null = np.linalg.svd(balanced(directions).T)[2][-1]
    free = n_own + np.abs(null[n_own:]).argmax()
    basis = np.delete(directions, free, axis=0)
    slope = np.insert(-coordinates(basis, directions[[free]])[0], free, 1.0)
    start = np.insert(coordinates(basis, x), free, 0.0, axis=1)

    crossings = -start / slope
    ends = np.array([crossings[:, slope > 0].max(axis=1), crossings[:, slope < 0].min(axis=1)])
    inside = (ends[0] < ends[1]) & (start[:, slope == 0] > 0).all(axis=1)
    sizes = start + ends[..., None] * slope
    sizes[sizes <= ROUNDING * np.abs(start)] = 0
    # Near an end, the integral grows as this power of the distance.
    masses = np.array([ray.mass for ray in block.rays])
    powers = (1 + (sizes == 0) @ (masses - 1)).min(axis=0)
    inside &= sizes.any(axis=0).all(axis=1)

    logs, errors = LogEstimate.exact(np.where(inside, np.inf, -np.inf))
    finite = inside & (powers > ROUNDING)
    reach = np.arcsinh(_STRETCH + _DECAY / powers[finite])
    segments = np.column_stack([reach, *np.log(sizes[:, finite])])
    factors = [ray.log_density for ray in block.rays]
    logs[finite], errors[finite] = _integrate(factors, segments, rtol)
    logs[finite] += np.log((ends[1] - ends[0])[finite]) - np.linalg.slogdet(basis)[1]
    return LogEstimate(logs, errors + finite * block.table_error)


def cdf(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the integral of the own atoms' cdfs, for a block with one shared ray."""
    *own, shared = block.rays
    columns = list(block.own)
    loads = block.directions[-1]
    room = (x / loads).min(axis=1, keepdims=True)
    left = np.maximum(x - room * loads, 0)
    sizes = np.hstack([x[:, columns], np.zeros_like(room), left[:, columns], room])
    reach = np.full(len(x), np.arcsinh(_STRETCH + _DECAY / shared.mass))
    factors: Factors = [*(partial(_log_tail, ray, False) for ray in own), shared.log_density]
    logs, errors = _integrate(factors, np.column_stack([reach, np.log(sizes)]), rtol)
    return LogEstimate(logs + np.log(room[:, 0]), errors + block.table_error)


def sf(block: Block, x: FloatArray, rtol: float) -> LogEstimate:
    """Return the integral of the own atoms' sfs, for a block with one shared ray.

    A column's factor jumps or bends where the shared ray alone reaches ``x``, so pieces end there.
    """
    *own, shared = block.rays
    columns = list(block.own)
    loads = block.directions[-1]
    kinks = x / loads
    ends = np.column_stack([np.zeros(len(x)), np.sort(kinks, axis=1)])
    least = kinks[:, block.bare].max(axis=1, initial=0)
    reach = np.full(len(x), np.arcsinh(_STRETCH + _DECAY / shared.mass))
    factors: Factors = [*(partial(_log_tail, ray, True) for ray in own), shared.log_density]

    def log_sizes(size: FloatArray) -> FloatArray:
        left = np.maximum(kinks - size[:, None], 0) * loads
        return np.log(np.column_stack([left[:, columns], size]))

    logs = shared.log_probability(ends[:, -1], upper=True)
    log_errors = np.full(len(x), -np.inf)
    for low, high in pairwise(ends.T):
        used = (least <= low) & (low < high)
        segments = np.column_stack([reach, log_sizes(low), log_sizes(high)])[used]
        part, errors = _integrate(factors, segments, rtol)
        part += np.log(high - low)[used]
        logs[used] = np.logaddexp(logs[used], part)
        log_errors[used] = np.logaddexp(log_errors[used], part + np.log(np.fmin(errors, 1)))
    return LogEstimate(logs, np.exp(log_errors - logs) + block.table_error)


def _log_tail(ray: TabulatedGammas, upper: bool, log_y: FloatArray) -> FloatArray:
    return ray.log_probability(np.exp(log_y), upper)


def _integrate(factors: Factors, segments: FloatArray, rtol: float) -> LogEstimate:
    """Halve the step until two rules agree. A row is a reach, and the log sizes at both ends."""

    def log_mean(nodes: FloatArray, rows: FloatArray) -> FloatArray:
        return in_chunks(partial(_log_mean, factors, nodes), rows, _WORK // len(nodes)).logs

    count = _FIRST
    todo = np.arange(len(segments))
    logs = log_mean(np.linspace(-1, 1, count, endpoint=False), segments)
    errors, changes = np.ones((2, len(segments)))
    while len(todo) and count < _LAST:
        between = log_mean((2 * np.arange(count) + 1) / count - 1, segments[todo])
        change = np.abs(np.tanh((between - logs[todo]) / 2))
        # The error squares at each halving, so an agreement much closer than that is chance.
        errors[todo] = np.maximum(change, changes[todo] ** 3)
        changes[todo] = change
        logs[todo] = np.logaddexp(logs[todo], between) - np.log(2)
        count = 2 * count
        todo = todo[errors[todo] > rtol / 10]
    return LogEstimate(logs, errors + ROUNDING * np.abs(logs))


def _log_mean(factors: Factors, nodes: FloatArray, segments: FloatArray) -> LogEstimate:
    reach = segments[:, :1]
    first, last = np.split(segments[:, 1:].T[..., None], 2)
    log_odds = np.sinh(reach * nodes)
    near = special.log_expit(-log_odds)
    far = special.log_expit(log_odds)
    terms = near + far + np.log(2 * reach * np.cosh(reach * nodes))
    for factor, one, other in zip(factors, first, last, strict=True):
        terms += factor(np.logaddexp(one + near, other + far))
    return LogEstimate.exact(special.logsumexp(terms, axis=1) - np.log(len(nodes)))
