"""Expectations under a Gamma sum, by quadrature in ``log x`` between quantiles."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import HUGE, TINY
from gammaconv._support.alerts import AccuracyWarning, warn

# Cuts at these tail probabilities show the quadrature where the law is, however narrow or wide.
_TAILS = np.array([1e-300, 1e-100, 1e-30, 1e-10, 1e-3, 0.2])
# The relative error asked of the quadrature.
_TOLERANCE = 1e-10
# The ratio between the three smallest points, from which the integrand is continued towards 0.
_STEP = 1e5


def expect(
    law: GammaSum,
    func: Callable[[float], float],
    low: float,
    high: float,
    conditional: bool,
    options: dict[str, Any],
) -> float:
    """Return ``E[func(Y); low <= Y <= high]``, or the mean of ``func(Y)`` given that event."""
    if not law.mass:
        return func(0.0) if low <= 0 <= high else np.nan if conditional else 0.0
    with np.errstate(all="ignore"):
        log_mass = _log_mass(law, low, high) if conditional else 0.0
    if log_mass == -np.inf:
        raise ValueError("the law gives no probability to the range from lb to ub")
    value = _integrate(law, lambda x, _: func(x), low, high, log_mass, options)
    if conditional and high < np.inf:  # log_mass is a difference, and rough for a narrow range
        value /= _integrate(law, lambda *_: 1.0, low, high, log_mass, options)
    return value


def entropy(law: GammaSum) -> float:
    """Return ``-E log pdf(Y)``."""
    if not law.mass:
        return -np.inf
    return -_integrate(law, lambda _, log_density: log_density, 0, np.inf, 0.0, {})


def _log_mass(law: GammaSum, low: float, high: float) -> float:
    """Return ``log P(low <= Y <= high)``, from the tail that loses the fewest digits."""
    odds = law.log_odds(np.array([low, high]))
    smaller, larger = special.log_expit(-odds[::-1] if odds[0] > 0 else odds)
    return float(larger + np.log(-np.expm1(smaller - larger))) if smaller < larger else -np.inf


def _integrate(
    law: GammaSum,
    func: Callable[[float, float], float],
    low: float,
    high: float,
    log_unit: float,
    options: dict[str, Any],
) -> float:
    """Integrate ``func(x, log pdf) * pdf / exp(log_unit)`` from ``low`` to ``high``."""
    from scipy import integrate

    def log_density(x: float) -> float:
        with np.errstate(all="ignore"):
            return float(law.logpdf(np.array([x]))[0])

    def integrand(log_x: float) -> float:
        root = np.exp(log_x / 2)  # the law may span more than the floats do on one side of 1
        x = centre * root * root
        weight = np.exp((logpdf := log_density(x)) + np.log(x) - log_unit)
        return func(x, logpdf) * weight if weight else 0.0

    if high <= 0:
        return 0.0
    with np.errstate(all="ignore"):
        start = low if low > 0 else np.clip(law.scales[-1] * 1e-280, TINY * _STEP**2, high)
        # The tails are those of the range, which may itself lie far out in one of the law's.
        ends = law.log_odds(np.array([start, high]))
        logs = np.log(_TAILS)
        odds = np.concatenate([min(ends[1], 0) + logs, max(ends[0], 0) - logs])
        cuts = np.unique(np.clip(law.solve(odds), start, min(high, HUGE)))
        below = np.exp(_log_mass(law, low, start) - log_unit) if low < start else 0.0
    centre = float(np.clip(law.mean, cuts[0], cuts[-1]))
    log_cuts = np.log(cuts.astype(np.longdouble) / centre).astype(np.float64)
    options = {"epsabs": 0.0, "epsrel": _TOLERANCE, "limit": 200} | options
    total = size = 0.0
    # From the middle outwards, so that the tails need be right only beside the whole.
    for a, b in sorted(pairwise(log_cuts), key=lambda ends: min(map(abs, ends))):
        tolerance = {"epsabs": max(options["epsabs"], 1e-12 * size)}
        part = integrate.quad(integrand, a, b, **(options | tolerance))[0]
        total, size = total + part, size + abs(part)
    # What the outermost cuts leave out matters only if func grows as fast as the density falls.
    doubt = sum(abs(integrand(at)) for at in log_cuts[[0, -1]][[cuts[0] > start, cuts[-1] < high]])
    if below:
        # Tiny shapes put real mass below any float. There, log(start / Y) is exponential with the
        # rate law.mass, which settles any function that is linear in log x.
        f0, f1, f2 = (float(func(x, log_density(x))) for x in start / _STEP ** np.arange(3))
        steps = 1 / law.mass / np.log(_STEP)
        part = below * (f0 + (f1 - f0) * steps)
        total, size = total + part, size + abs(part)
        doubt += below * abs(f0 - 2 * f1 + f2) * steps
    if not doubt <= 10 * options["epsrel"] * size:
        warn(
            "the expectation may be inaccurate or infinite: part of it lies where x or the density "
            "is too small for a float",
            AccuracyWarning,
        )
    return total
