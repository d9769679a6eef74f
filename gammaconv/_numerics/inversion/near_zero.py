"""A signed sum next to 0, where it is singular unless it has a normal term.

Far out, the moment generating function is a power, ``z**-mass`` for the total shape ``mass``, so an
integral at ``x = 0`` ends late or never. But that same power gives the functions in closed form
between 0 and a tiny radius, from their integrals at the radius.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.contour import WideArray
from gammaconv._numerics.inversion.signed_contour import SignedAtoms
from gammaconv._support.types import FloatArray

# Within this share of the smallest scale, the leading power of x is exact to rounding.
_RADIUS = 1e-30
#: There, a power of x above this changes nothing.
FLAT = 0.9
# An exponent below this is 0, but for the rounding of the shapes' sum.
_ROUNDING = 1e-15

#: It takes points and a power, and returns the rows of a `Logs`: of the density for the power 0,
#: the odds for 1, and the smaller stop-loss for 2.
Integrator = Callable[[WideArray, int], FloatArray]


class NearZero:
    """The functions for ``|x| < radius``."""

    def __init__(self, terms: SignedAtoms) -> None:
        self.terms = terms
        self.mass = float(terms.shapes.sum())
        self.radius = np.longdouble(0)
        if not terms.sd:
            smallest = np.longdouble(np.abs(terms.scales).min())
            self.radius = _RADIUS * smallest / (1 + self.mass + terms.counts.sum())
        self.anchors: dict[tuple[int, int], FloatArray] = {}

    def evaluate(self, x: FloatArray, power: int, integrate: Integrator) -> FloatArray:
        """Return the same rows as ``integrate``, for points in the support."""
        sides = np.unique(np.sign(self.terms.scales)).astype(int).tolist()
        for sign in sides:
            if (sign, power) not in self.anchors:
                self.anchors[sign, power] = integrate(np.array([sign * self.radius]), power)[:, 0]
        log_ratios = np.log(np.abs(x)) - float(np.log(self.radius))
        rows = np.zeros((3, len(x)))
        for sign in sides:
            on_side = np.flatnonzero(((x >= 0) == (sign > 0)) | (len(sides) == 1))
            value, _, rows[2, on_side] = self.anchors[sign, power]
            if len(sides) == 1:
                rows[0, on_side], rows[1, on_side] = self._at_the_end(
                    sign, power, value, log_ratios[on_side]
                )
            elif self.mass - 1 + power > FLAT:
                rows[0, on_side] = value
            elif power:
                rows[0, on_side], rows[1, on_side] = self._log_odds(sign, log_ratios[on_side])
                rows[2, on_side] += self.anchors[-sign, power][2]
            else:
                rows[0, on_side] = self._log_density(sign, value, log_ratios[on_side])
        return rows

    def log_mass_within(self, sign: int, log_x: Any) -> Any:
        """Return the log probability between 0 and ``sign * x``, for a total shape below 1."""
        constant = special.gammaln(1 - self.mass) - np.log(self.mass)
        return self._log_strength(sign)[0] + constant + self.mass * log_x

    def _log_strength(self, sign: int) -> tuple[float, float]:
        """Return the log size and the sign of ``c``, for the density on this side of 0.

        Its singular part there is ``c * Gamma(1 - mass) * |x|**(mass - 1)``.
        """
        shapes, scales, counts, _ = self.terms
        shape = shapes[sign * scales > 0].sum()
        sine = np.sin(np.pi * (shape - round(shape))) * (-1) ** round(shape) / np.pi
        log_size = -shapes @ np.log(np.abs(scales)) - counts.sum()
        return log_size + np.log(abs(sine)), np.sign(sine)

    def _at_the_end(self, sign: int, power: int, value: float, log_ratios: FloatArray) -> Any:
        """Return the values and slopes if the support ends at 0: all of them are powers."""
        exponent = self.mass - 1 + power
        change = exponent * log_ratios if power or abs(exponent) > _ROUNDING else 0.0
        if power != 1:
            return value + change, exponent
        log_tail = special.log_expit(sign * value) + change
        rest = -np.expm1(log_tail)
        return sign * (log_tail - np.log(rest)), sign * exponent / rest

    def _log_odds(self, sign: int, log_ratios: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the log-odds and their slopes, with each tail as a sum of positive parts."""
        log_radius = float(np.log(self.radius))
        within, opposite = (self.log_mass_within(side, log_radius) for side in (sign, -sign))
        outer, far_side = (special.log_expit(-s * self.anchors[s, 1][0]) for s in (sign, -sign))
        passed = within + self.mass * log_ratios
        ahead = within + np.log(-np.expm1(self.mass * log_ratios))
        before = np.logaddexp(np.logaddexp(far_side, opposite), passed)
        beyond = np.logaddexp(outer, ahead)
        return sign * (before - beyond), sign * self.mass * np.exp(passed - before - beyond)

    def _log_density(self, sign: int, value: float, log_ratios: FloatArray) -> FloatArray:
        """Return the log density: that at the radius, and the change in its singular part."""
        exponent = self.mass - 1
        log_size, direction = self._log_strength(sign)
        log_size += special.gammaln(1 - exponent) + exponent * float(np.log(self.radius))
        # (1 - ratio**exponent) / exponent, which is -log(ratio) in the limit
        if abs(exponent) < _ROUNDING:
            log_change = np.log(-log_ratios)
        else:
            log_change = np.log(-np.expm1(abs(exponent) * log_ratios) / abs(exponent))
            log_change += exponent * log_ratios if exponent < 0 else 0
        if direction < 0:
            return value + np.log1p(-np.exp(log_size + log_change - value))
        return np.logaddexp(value, log_size + log_change)
