"""The law of one ray as a function of its shapes, to about five digits and with derivatives.

The exact inversion takes milliseconds. A fit needs only a few amounts, and needs them many times,
so it uses Abate and Whitt's sum over a fixed set of complex rates.
"""

import numpy as np
from scipy import special

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma

# The nodes on a vertical line, and Euler's weights on their alternating sum.
_NODES = 6 + 1j * np.pi * np.arange(24)
_EULER = np.exp(_NODES) / _NODES * np.append([0.5, *[1] * 14], special.bdtrc(np.arange(9), 9, 0.5))
# No law here has mass this many standard deviations below its mean.
_DEVIATIONS = 8


class Ladder:
    """Atoms of fixed ``scales``, shape (..., atoms), seen at ``amounts``, shape (..., amounts).

    The nodes cannot resolve a narrow law far from zero, so they look from an ``origin`` below which
    the atoms' sum has no mass. The law is that sum plus ``loc``.
    """

    def __init__(
        self,
        base: Base,
        scales: FloatArray,
        amounts: FloatArray,
        origin: FloatArray | float = 0.0,
        loc: float = 0.0,
    ) -> None:
        origin = np.asarray(origin)[..., None]
        self.starts = np.minimum(amounts, loc + origin)
        # An amount below the origin is taken as just above it.
        spans = amounts - self.starts
        self.spans = np.where(spans > 0, spans, 1e-9 * amounts.max() + 1e-300)
        rates = _NODES / self.spans[..., None]
        self.drift = rates * origin[..., None]
        #: The log Laplace transform of each atom, shape (..., amounts, nodes, atoms).
        self.logs = _logs(base, rates[..., None], scales[..., None, None, :])

    def sf(self, shapes: FloatArray) -> FloatArray:
        """Return ``P(Y > amount)``."""
        return ((1 - self._transform(shapes)) @ _EULER).real

    def sf_slopes(self, shapes: FloatArray) -> FloatArray:
        """Return the derivatives of `sf` in the shapes, shape (..., amounts, atoms)."""
        return self._slopes(shapes, _EULER)

    def limited(self, shapes: FloatArray) -> FloatArray:
        """Return ``E min(Y, amount)``, whose differences are the prices of layers."""
        return self.starts + self.spans * ((1 - self._transform(shapes)) @ (_EULER / _NODES)).real

    def limited_slopes(self, shapes: FloatArray) -> FloatArray:
        """Return the derivatives of `limited` in the shapes."""
        return self.spans[..., None] * self._slopes(shapes, _EULER / _NODES)

    def _transform(self, shapes: FloatArray) -> np.ndarray:
        logs = self.drift + np.einsum("...ank,...k->...an", self.logs, shapes)
        # From a true origin, no transform exceeds 1.
        return np.where(logs.real < 1, np.exp(np.minimum(logs.real, 1) + 1j * logs.imag), 0)

    def _slopes(self, shapes: FloatArray, weights: np.ndarray) -> FloatArray:
        return -np.einsum("...an,...ank->...ak", self._transform(shapes) * weights, self.logs).real


def _logs(base: Base, rates: np.ndarray, scales: FloatArray) -> np.ndarray:
    if base != Gamma():
        return base.cgf(-rates * scales)
    # Real functions are several times faster than the complex log.
    real, imag = 1 + rates.real * scales, rates.imag * scales
    logs = np.empty(real.shape, complex)
    logs.real, logs.imag = np.log(real * real + imag * imag) / -2, -np.arctan(imag / real)
    return logs


def origin_of(base: Base, shapes: FloatArray, scales: FloatArray) -> FloatArray:
    """Return an amount below which the law has no mass to speak of; 0 for all but narrow laws."""
    if base.var() == np.inf:
        return np.zeros(shapes.shape[:-1])
    unit = scales.max(initial=1e-300)  # in which no square overflows
    deviation = unit * np.sqrt(base.var() * np.vecdot(shapes, (scales / unit) ** 2))
    return np.maximum(base.mean() * np.vecdot(shapes, scales) - _DEVIATIONS * deviation, 0)
