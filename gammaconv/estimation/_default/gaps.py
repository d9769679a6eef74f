"""Weights under which a ray's errors also count as gaps in its cdf.

Sampling noise alone is the best weighting for data from the class. Other data cannot be matched,
and that weighting lets the error of the cdf pile up in one place. To first order, the gap at a
quantile is linear in the ray's errors, by regression, so that a sum of squared gaps is only another
target and weighting for the ray.
"""

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma
from gammaconv.estimation._default.ladder import Ladder
from gammaconv.estimation._default.shapes import best_shapes
from gammaconv.estimation._default.sketch import Sketch

# The quantiles at which gaps count.
_KNOTS = (np.arange(96) + 0.5) / 96
# The weight of the mean squared gap, in units of 1 / rows. Noise alone has a mean of 1 / 6.
_WEIGHT = 200.0
# Finding a column's true gaps takes a millisecond, so only tables up to this wide get them.
_EXACT = 32
# Noise seldom leaves a gap beyond this many times 1 / sqrt(rows), and none below this matters.
_NOISE, _SLIGHT = 1.0, 0.03
# Rounds in which weight moves to the largest gaps.
_ROUNDS = 4


def with_gaps(sketch: Sketch, pilot: FloatArray, base: Base) -> Sketch:
    """Return the sketch with the gaps at the ``pilot``'s quantiles added to each ray's errors."""
    plan, whitening = sketch.plan, sketch.whitening
    if plan.exposure:  # unequal exposures have no one cdf
        return sketch
    ordered = np.sort(plan.project(pilot), axis=1)
    knots = ordered[:, (_KNOTS * len(pilot)).astype(int)]
    terms = np.exp(sketch.targets[:, :, None] - plan.rates[:, :, None] * knots[:, None])
    scores = whitening @ (1 - terms)
    # In units of 1 / sqrt(rows), the gaps are errors @ responses + offsets.
    responses = (scores.cumsum(axis=2) - scores / 2) / (len(_KNOTS) * np.sqrt(sketch.n_rows))
    weights, offsets = np.full(knots.shape, _WEIGHT / len(_KNOTS)), np.zeros(knots.shape)

    # Other bases have ripples that a rough cdf could follow.
    if base == Gamma() and len(plan.units) <= _EXACT:
        for ray in range(len(plan.units)):
            ranks = ordered[ray].searchsorted(knots[ray]) + ordered[ray].searchsorted(
                knots[ray], "right"
            )
            shares, least = (
                ranks / 2 / len(pilot),
                max(_NOISE / min(len(pilot), sketch.n_rows) ** 0.5, _SLIGHT),
            )
            offsets[ray], weights[ray] = _evened(
                sketch, ray, responses[ray], knots[ray], shares, least
            )

    weighted = responses * weights[:, None]
    hessians = weighted @ responses.mT
    # With very few rows the responses can be so large that rounding would swallow the identity.
    hessians += np.eye(plan.rates.shape[1]) * (1 + 1e-12 * hessians.max(axis=(1, 2), keepdims=True))
    moves = np.linalg.solve(hessians @ whitening, weighted @ offsets[:, :, None])[:, :, 0]
    whitening = np.linalg.cholesky(hessians).mT @ whitening
    return sketch._replace(targets=sketch.targets - moves, whitening=whitening)


def _evened(
    sketch: Sketch,
    ray: int,
    responses: FloatArray,
    knots: FloatArray,
    shares: FloatArray,
    least: float,
) -> tuple[FloatArray, FloatArray]:
    """Return the gaps that no error explains, and weights that even out gaps beyond ``least``.

    This is Lawson's way to the least largest gap, for the best sum of Gammas on this ray alone.
    """
    rates, whitening = sketch.plan.rates[ray], sketch.whitening[ray]
    scales = sketch.plan.rungs(ray)
    design, target = whitening @ np.log1p(rates[:, None] * scales), whitening @ sketch.targets[ray]
    weights, offsets = np.full(len(knots), _WEIGHT / len(knots)), np.zeros(len(knots))

    def solve() -> FloatArray:
        rows = np.vstack([np.eye(len(rates)), responses.T * np.sqrt(weights)[:, None]])
        aim = rows @ target - np.append(0 * rates, np.sqrt(weights) * offsets)
        return best_shapes(rows @ design, aim)

    shapes = solve()
    ladder = Ladder(Gamma(), scales[shapes > 0], np.maximum(knots, 1e-100))
    below = 1 - ladder.sf(shapes[shapes > 0])
    gaps = np.where(knots > 0, below - shares, 0)
    if np.abs(gaps).max() > least:
        offsets = gaps * np.sqrt(sketch.n_rows) - (design @ shapes - target) @ responses
        for _ in range(_ROUNDS):
            gaps = np.abs((design @ solve() - target) @ responses + offsets)
            weights += _WEIGHT / len(knots) * 10 * (gaps / gaps.max()) ** 8
    return offsets, weights
