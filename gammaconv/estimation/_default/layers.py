"""The upper layers and the mean, which a ray keeps even if it cannot have all the rest.

Sampling noise is least in the body. Where the body lies outside the class, as fixed amounts do, its
errors are so many times their noise that a fit would give up the whole tail for a little of it. So
each ray's distance is minimised under a constraint: that the prices of its upper layers, and its
mean, stay near those of the rows. Where that binds, the ray aims at the law that it gives.
"""

import numpy as np

from gammaconv._laws.bases import exponent
from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base
from gammaconv.estimation._default.ladder import Ladder, origin_of
from gammaconv.estimation._default.shapes import best_shapes
from gammaconv.estimation._default.sketch import Sketch

# A layer is missed if its price is off by this many standard errors, and by this share of itself.
_ERRORS, _SHARE = 3.0, 0.1
# A ray that uses more than the first part of that allowance is brought within the second, which
# leaves the fit room to serve other rays too.
_NEAR, _KEPT = 0.8, 0.6
# Where that would multiply the distance by this, it is enough to be barely within the allowance.
_DEAR, _BARELY = 2.0, 0.92
# The share of a mean that a ray tries to stay within, however noisy the mean is.
_MEAN_SHARE = 0.15
# Steps toward the constraint, at most, and the factor by which a price that is off gains weight.
_STEPS, _HEAVIER = 30, 2.0


def allowance(prices: FloatArray, errors: FloatArray) -> FloatArray:
    """Return how far a model may be from a sample's prices, which have these standard errors."""
    return np.maximum(_ERRORS * errors, _SHARE * prices)


def with_layers(sketch: Sketch, base: Base) -> Sketch:
    """Return the sketch, with new targets for the rays whose best law would miss a layer."""
    if base.var() == np.inf:
        return sketch
    plan, allowed = sketch.plan, allowance(*sketch.layers) + 1e-300
    # One far row can be a large part of a mean and of its noise. The mean should stay all the same.
    wanted = allowed.copy()
    wanted[:, -1] = np.minimum(allowed[:, -1], _MEAN_SHARE * sketch.layers.prices[:, -1])
    targets, misfits = sketch.targets.copy(), np.zeros(len(allowed))
    for rays in blocks(len(targets), plan.rates.shape[1] * 128):
        scales = plan.rungs(rays) / base.mean()
        exponents = exponent(base, plan.rates[rays, :, None] * scales[:, None])
        designs = sketch.whitening[rays] @ exponents
        aims = np.matvec(sketch.whitening[rays], targets[rays])
        shapes = np.array([best_shapes(*each) for each in zip(designs, aims, strict=True)])

        used = np.argsort(-shapes)[:, : np.count_nonzero(shapes, axis=1).max()]
        few_shapes, few_scales = (np.take_along_axis(each, used, 1) for each in (shapes, scales))
        origins = origin_of(base, shapes, scales)
        ladder = Ladder(base, few_scales, plan.edges[rays], origins)
        means = base.mean() * np.vecdot(shapes, scales)
        prices = np.column_stack([np.diff(ladder.limited(few_shapes)), means])
        misses = np.abs(prices - sketch.layers.prices[rays]) / wanted[rays]

        for k in np.flatnonzero(misses.max(axis=1) > _NEAR):
            ray = rays.start + k
            kept = _constrained(
                designs[k],
                aims[k],
                shapes[k],
                Ladder(base, scales[k], plan.edges[ray], origins[k]),
                base.mean() * scales[k],
                sketch.layers.prices[ray],
                wanted[ray],
                allowed[ray] / wanted[ray],
            )
            targets[ray] = exponents[k] @ kept
            misfits[ray] = np.square(designs[k] @ kept - aims[k]).sum()
    return sketch._replace(targets=targets, misfits=misfits)


def _constrained(
    design: FloatArray,
    aim: FloatArray,
    shapes: FloatArray,
    ladder: Ladder,
    means: FloatArray,
    prices: FloatArray,
    wanted: FloatArray,
    room: FloatArray,
) -> FloatArray:
    """Minimise ``|design @ shapes - aim|`` with the layers and the mean near their ``prices``.

    These are Gauss-Newton steps on a penalty, whose weights rise until it is met. If no law meets
    it, the answer is the last that was not dear. A price is ``wanted`` within some amount, and
    allowed within ``room`` times that.
    """
    least = np.square(design @ shapes - aim).sum()
    weights, cheap = np.full(len(prices), 1 + least) / 20, shapes
    for _ in range(_STEPS):
        misses = (np.append(np.diff(ladder.limited(shapes)), means @ shapes) - prices) / wanted
        is_dear = np.square(design @ shapes - aim).sum() > _DEAR * (least + len(aim))
        if (np.abs(misses) <= (_BARELY * room if is_dear else _KEPT)).all():
            return shapes
        if not is_dear:
            cheap = shapes
        elif (misses > -room).all():  # a tail lighter than the class allows is not worth the body
            break
        weights[np.abs(misses) > _KEPT] *= _HEAVIER
        slopes = np.vstack([np.diff(ladder.limited_slopes(shapes), axis=0), means])
        slopes /= wanted[:, None]
        rows = np.vstack([design, slopes * np.sqrt(weights)[:, None]])
        shapes = best_shapes(rows, np.append(aim, (slopes @ shapes - misses) * np.sqrt(weights)))
    return cheap
