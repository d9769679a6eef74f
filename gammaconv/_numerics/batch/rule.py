"""The quadrature that both kernels use: that of `signed_contour`, cut down for ordinary laws.

A kernel takes ``x`` and ``sd`` with one entry a law, and ``weights``, ``df`` and ``nc`` with one
row a law. It returns ``log(cdf / sf)``, or nan where it cannot vouch for eleven digits.

It mirrors a law so that the smaller tail is the upper one, and makes the `ATTEMPTS` in turn. The
plain path takes one complex logarithm for each term and node. Here the factors are multiplied
instead, and the product's turns around zero are counted, so that a node needs one logarithm.
"""

import numpy as np

# On every other node, the trapezoid rule's error is about exp(-2 pi (pi/8) / (2 _STEP)) = 5e-15.
_ANGLE = 3 * np.pi / 8
_STEP = 0.0375
#: The paths tried: towards the sign of ``x`` or away from it, on every other node or on all.
ATTEMPTS = ((1.0, 2), (-1.0, 2), (1.0, 1), (-1.0, 1))
#: Nodes are added this many at a time. They suffice at x = 0 for one degree of freedom in all.
NODES_AT_ONCE = 16
N_NODES = 2176
#: A term this far below the sum of the sizes so far ends the path.
NEGLIGIBLE = 1e-15
#: The path bends the wrong way if the exponent climbs this far above its lowest value so far.
REBOUND = 2.0
#: The half-width of the strip around the path in which the integrand is analytic, in steps. Where
#: the phase turns by ``p`` between nodes, the rule misses ``exp(-STRIP * (2 pi - p))`` of a term.
STRIP = (np.pi / 2 - _ANGLE) / _STEP
#: The error of every other node alone, to this power, bounds that of all. It would be 2 if the
#: integrand were bounded in the strip, but a path that bends the wrong way may still decay.
CONVERGENCE = 1.5
#: The estimated relative error that is accepted, in either tail.
TOLERANCE = 4e-12
#: A term is multiplied in up to this many times; beyond that, its logarithm is cheaper.
MOST_REPEATS = 16
#: No factor is smaller than sin(3 pi / 8), so a product of this many terms cannot underflow.
TERMS_AT_ONCE = 128
#: The saddle point is near enough within this many standard deviations, or never found.
SADDLE_TOLERANCE = 0.2
SADDLE_STEPS = 40

EPS = float(np.finfo(np.float64).eps)

_u = _STEP * np.arange(N_NODES)
#: The hyperbola that bends to the right, and the rule's weights on it.
NODES = np.cos(_ANGLE) * 2 * np.sinh(_u / 2) ** 2 + 1j * np.sin(_ANGLE) * np.sinh(_u)
WEIGHTS = (np.cos(_ANGLE) * np.sinh(_u) + 1j * np.sin(_ANGLE) * np.cosh(_u)) * _STEP / np.pi
WEIGHTS[0] /= 2  # the lower half of the path is the mirror image of the upper
