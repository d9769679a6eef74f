"""An envelope for any vector that can be tilted, whose total ``Y`` has to exceed ``y``.

An exponential tilt alone accepts about as often as the largest scale's shape, which a heavy tail
makes tiny. So let ``H`` be the part of ``Y`` from atoms of large scale. If ``Y > y``, then
``Y - H > y - d`` or ``H > d``, and for any tilts ``a, b >= 0``

    1{Y > y} <= exp(a (Y - H - y + d)) + exp(b (Y - y)) H / d.

The first term weights the law by a tilt, and the second by a tilt and by the size of ``H``.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._support.types import FloatArray

# The tilts tried, as shares of the largest possible one.
_TILTS = np.append(0.0, special.expit(np.linspace(-12, 12, 121)))
# The least large scales tried, and the values of d, as shares of y.
_CUTS = 2.0 ** -np.arange(14)
_SHARES = special.expit(np.linspace(-5, 3, 9))


class _Envelope(NamedTuple):
    """Without large atoms, ``d`` is 0 and only the first term is left."""

    cut: float
    d: float
    a: float
    b: float


def envelope(vector: Any, weights: FloatArray, cgf: Cgf, y: float) -> list[EnvelopeTerm] | None:
    """Return the envelope, or None if the vector cannot be tilted. ``cgf`` is the total's."""
    if not (y > 0 and cgf.domain[1] > 0) or vector._tilted(0 * weights) is None:
        return None
    cut, d, a, b = _lightest(cgf, y)
    law = vector._with_large_part(weights, cut)._moved(0.0)  # H is its last column
    total = np.append(weights, 0.0)
    rest = np.append(weights, -1.0)

    def draw(sample: Any, loc: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        draws = sample(count, rng) + loc
        draws = draws[draws @ total > y]
        heights = np.exp(a * (draws @ rest - y + d))
        if d:
            heights += np.exp(b * (draws @ total - y) + np.log(draws[:, -1] / d))
        return draws[rng.random(len(draws)) * heights < 1, :-1]

    first = law._tilted(a * rest)
    terms = [
        EnvelopeTerm(law.cgf(a * rest) - a * (y - d), partial(draw, first._sample, first._loc))
    ]
    if d:
        second = law._tilted(b * total)
        log_mass = law.cgf(b * total) - b * y + np.log(second.mean()[-1] / d)
        terms.append(EnvelopeTerm(log_mass, partial(draw, second._sample_biased, second._loc)))
    return terms


def _lightest(cgf: Cgf, y: float) -> _Envelope:
    """Return the envelope with about the least mass, which accepts the most."""

    def least(logs: FloatArray, tilts: FloatArray) -> tuple[float, float]:
        at = np.nan_to_num(logs, nan=np.inf).argmin()
        return logs[at], tilts[at] / y

    tilts = cgf.domain[1] * y * _TILTS  # in units of 1 / y
    log_bounds = np.real(cgf.value(tilts, y)) - tilts
    log_mass, a = least(log_bounds, tilts)
    options = [(log_mass, _Envelope(np.inf, 0.0, a, 0.0))]
    for cut in y * _CUTS[y * _CUTS < cgf.scale]:
        # An imaginary step gives the slope, which is about the tilted mean of H / y.
        slopes = cgf.split(tilts + 1e-20j, y, cut)[1].imag * 1e20
        log_second, b = least(log_bounds + np.log(slopes), tilts)
        steeper = tilts * cgf.scale / cut
        of_small = np.real(cgf.split(steeper, y, cut)[0])
        for share in _SHARES:
            log_first, a = least(of_small - steeper * (1 - share), steeper)
            log_mass = np.logaddexp(log_first, log_second - np.log(share))
            options.append((np.nan_to_num(log_mass, nan=np.inf), _Envelope(cut, share * y, a, b)))
    return min(options)[1]
