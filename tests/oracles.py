"""Slow textbook formulas in mpmath, which share nothing with the contour integrals."""

import mpmath as mp
import numpy as np


def mathai(shapes, scales):
    """Return the terms ``(weight, shape, scale)`` of Mathai's (1982) signed mixture of Erlangs.

    These are the partial fractions of the Laplace transform, for integer shapes and distinct
    scales. Call it, and use its result, at a raised precision.
    """
    scales = [mp.mpf(scale) for scale in scales]
    terms = []
    for i, (shape, scale) in enumerate(zip(shapes, scales, strict=True)):
        # The other atoms' factors, as a power series in w = 1 - scale * t.
        series = [mp.mpf(1)] + [mp.mpf(0)] * (shape - 1)
        for j, (power, other) in enumerate(zip(shapes, scales, strict=True)):
            if j != i:
                constant, slope = 1 - other / scale, other / scale
                factor = [
                    mp.binomial(-power, k) * constant ** (-power - k) * slope**k
                    for k in range(shape)
                ]
                series = [mp.fdot(series[: k + 1], factor[k::-1]) for k in range(shape)]
        terms += [(weight, shape - k, scale) for k, weight in enumerate(series)]
    return terms


def mixture_pdf(terms, x):
    x = mp.mpf(x)
    return mp.fsum(w * x ** (a - 1) * mp.exp(-x / s) / mp.gamma(a) / s**a for w, a, s in terms)


def mixture_sf(terms, x):
    return mp.fsum(w * upper_gamma(a, mp.mpf(x) / s) for w, a, s in terms)


def mixture_stop_loss(terms, x):
    x = mp.mpf(x)
    return mp.fsum(
        w * (a * s * upper_gamma(a + 1, x / s) - x * upper_gamma(a, x / s)) for w, a, s in terms
    )


def upper_gamma(shape, x):
    return mp.gammainc(shape, x, mp.inf, regularized=True)


def two_atom_pdf(shapes, scales, x):
    """Return the density of a sum of two Gammas, by Kummer's function."""
    (a, s), (b, t) = sorted(
        zip(map(mp.mpf, shapes), map(mp.mpf, scales), strict=True), key=lambda atom: -atom[1]
    )
    x = mp.mpf(x)
    kummer = mp.hyp1f1(b, a + b, x / s - x / t, maxterms=10**6)
    return x ** (a + b - 1) * mp.exp(-x / s) * kummer / (mp.gamma(a + b) * s**a * t**b)


def differences(function, vector, step=1e-6):
    """Return the gradient of a function that reads ``vector``, by central differences."""
    result = np.empty(vector.shape)
    for at in np.ndindex(vector.shape):
        centre, values = vector[at], []
        for sign in (1, -1):
            vector[at] = centre + sign * step
            values.append(function())
        vector[at], result[at] = centre, (values[0] - values[1]) / (2 * step)
    return result
