"""The projection of Miles, Furman and Kuznetsov: Gauss quadrature on the Thorin moments.

With ``r = s / (1 + s)``, the Thorin moment of order ``k >= 1`` is ``sum_i shapes[i] * r[i]**k``. So
the ``r[i]`` and ``shapes[i] * r[i]`` are the nodes and weights of a Gauss rule on (0, 1).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gammaconv import moments
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._support import checks, sizes
from gammaconv._support.alerts import PoorFitWarning, warn
from gammaconv._support.progress import progress_bar

# The work grows as the cube of the atoms, or faster: this many take minutes.
_MAX_ATOMS = 200
# Digits kept in the Gauss rule: float64's, and as many again for scales far from 1.
_KEPT_DIGITS = 30
# The first run has this many more for each atom, which is what a lognormal loses.
_DIGITS_PER_ATOM = 3
# Each further run has this factor more digits, and there are at most so many runs.
_GROWTH = 1.7
_MAX_RUNS = 6
# The trapezoid rule's first step, and its limit: exp(t - exp(-t)) then holds a shape of 1e-6.
_FIRST_STEP = 0.25
_REACH = 21
# The nodes a digit that a smooth density needs, and so many that it cannot be smooth.
_NODES_PER_DIGIT = 10
_MAX_NODES_PER_DIGIT = 100
# Moments that agree this well differ only by the rounding of a density's float constants.
_ROUNDING = 1e-11
# Errors in the Laplace transform, and in its logarithm at 1, that make a projection useless.
_FAR = 0.05
_FAR_LOG = 0.1

#: Pairs of a point and its weight or shape.
Rule = list[tuple[Any, Any]]


@np.errstate(under="ignore")
def project_density(
    density: Callable[[Any], Any], n_atoms: int, *, loc: float = 0.0, scale: float = 1.0
) -> GammaConvolution:
    """Return the Gamma convolution that shares a density's first ``2 * n_atoms`` Thorin moments.

    This is the projection of Miles, Furman and Kuznetsov. It recovers a law of up to ``n_atoms``
    atoms exactly; for other laws, `approximate` gets closer with as many atoms.

    Parameters
    ----------
    density : callable
        Takes one mpmath number above ``loc``, and computes with mpmath. The precision of
        ``mpmath.mp`` is raised during the call, so no other thread should use it meanwhile.
    n_atoms : int
        The most atoms to use, up to 200.
    loc : float
        The lower end of the support.
    scale : float
        A typical size of ``X - loc``: the moments are those of ``(X - loc) / scale``.

    Raises
    ------
    ValueError
        If the moments show that the law is no generalised Gamma convolution.

    Warns
    -----
    PoorFitWarning
        If the result's Laplace transform is far off, as it is when ``scale`` does not suit the law.

    Examples
    --------
    >>> import mpmath
    >>> Y = project_density(lambda x: mpmath.exp(-x / 3) - mpmath.exp(-x / 2), n_atoms=5)
    >>> Y.shapes, Y.scales
    (array([1., 1.]), array([3., 2.]))
    """
    import mpmath

    if not callable(density):
        raise ValueError(f"density must be a function; found {type(density).__name__}")
    n_atoms = sizes.count(n_atoms, "n_atoms", 1, _MAX_ATOMS)
    scale = checks.number(scale, "scale", positive=True)
    loc = float(GammaConvolution([], [], loc).loc)

    def standard(x: Any) -> Any:
        # Near a shifted law's singularity, x needs all its digits beside those of loc.
        with mpmath.extraprec(min(max(-mpmath.mag(x), 0), 30 * mpmath.mp.prec) if loc else 0):
            return scale * _value(density, loc + scale * x)

    digits = _KEPT_DIGITS + 10 + _DIGITS_PER_ATOM * n_atoms
    resolved = 0
    for _ in range(_MAX_RUNS):
        # Twice the digits, since the density's own formula may cancel.
        with mpmath.workdps(2 * digits), progress_bar("Projecting") as advance:
            mu, nodes = _shifted_moments(standard, 2 * n_atoms, digits, advance)
            tau, recurrence = _reliable_recurrence(mu, digits)
            # If more digits resolve no further atom, the law has no more.
            done = len(recurrence) == n_atoms or 0 < len(recurrence) == resolved
            if done or any(b < 0 for _, b in recurrence):
                law = _law(recurrence, tau)
                break
        digits = int(digits * _GROWTH)
        resolved = len(recurrence)
    else:
        raise ValueError("the atoms did not settle as precision rose; give scale= or lower n_atoms")
    _check_distance(law, nodes)
    return law * scale + loc


def _value(density: Callable[[Any], Any], x: Any) -> Any:
    import mpmath

    value = density(x)
    if not (hasattr(value, "_mpf_") or isinstance(value, int) or value == 0):
        raise ValueError(
            "density must return real mpmath numbers, so use mpmath.exp and the like; found "
            f"{value!r} at {mpmath.nstr(x)}"
        )
    if not mpmath.isfinite(value):
        raise ValueError(f"density must be finite; found {value} at {mpmath.nstr(x)}")
    return mpmath.mpf(value)


def _shifted_moments(
    density: Callable[[Any], Any], order: int, digits: int, advance: Callable[[float], None]
) -> tuple[Any, Rule]:
    """Return ``E X**k exp(-X)`` up to ``order``, and the rule for ``E f(X) exp(-X)`` behind them.

    The trapezoid rule in ``t``, with ``x = exp(t - exp(-t))``, is blind to a singularity at 0, and
    all the moments share its evaluations of the density.
    """
    import mpmath

    def node(t: float) -> tuple[Any, Any]:
        decay = mpmath.exp(-t)
        x = mpmath.exp(t - decay)
        return x, density(x) * mpmath.exp(-x) * x * (1 + decay)

    tolerance = mpmath.mpf(10) ** -digits
    step = _FIRST_STEP
    nodes = _first_nodes(node, order, tolerance)
    low = min(nodes)
    high = max(nodes)
    rule = list(nodes.values())
    mu = _power_sums(rule, order) * step
    while len(rule) < _MAX_NODES_PER_DIGIT * digits:
        advance(len(rule) / (len(rule) + _NODES_PER_DIGIT * digits))
        middles = [node(t) for t in np.arange(low + step / 2, high, step).tolist()]
        rule = rule + middles
        step = step / 2
        coarse = mu
        mu = mu / 2 + _power_sums(middles, order) * step
        x, weight = min(rule, key=lambda pair: pair[1])
        if weight < -_ROUNDING * abs(mu[0]):
            raise ValueError(f"density must be >= 0; it is negative at {mpmath.nstr(x)}")
        if all(abs(mu - coarse) < abs(mu) * tolerance):
            return mu, [(x, weight * step) for x, weight in rule]
    raise ValueError(
        "the moments of density do not converge. A law with a jump or a kink is outside the class "
        "of Gamma convolutions; otherwise give loc= if the support does not start at 0, and scale= "
        "if the law is far from size 1"
    )


def _first_nodes(node: Callable[[float], Any], order: int, tolerance: Any) -> dict[float, Any]:
    """Walk out from ``t = 0`` until the lowest and the highest moment gain nothing more."""
    nodes = {}
    terms = {}
    peak = np.zeros(2, object)
    for step in (_FIRST_STEP, -_FIRST_STEP):
        for t in np.arange(min(step, 0), np.sign(step) * _REACH, step).tolist():
            x, weight = nodes[t] = node(t)
            terms[t] = np.array([abs(weight), abs(weight) * x**order])
            peak = np.maximum(peak, terms[t])
            if all(terms[t] < peak * tolerance):
                break
        else:
            if weight:
                raise ValueError("density must be integrable; its integral does not converge")
    used = [t for t in nodes if any(terms[t] > peak * tolerance)]
    if not used:
        raise ValueError("density is 0 wherever it was tried; give its support's start as loc=")
    return {t: nodes[t] for t in nodes if min(used) - _FIRST_STEP <= t <= max(used) + _FIRST_STEP}


def _power_sums(rule: Rule, order: int) -> Any:
    """Return ``sum(weight * point**k)`` for ``k = 0, ..., order``."""
    import mpmath

    terms = [weight for _, weight in rule]
    sums = []
    for _ in range(order + 1):
        sums.append(mpmath.fsum(terms))
        terms = [term * point for term, (point, _) in zip(terms, rule, strict=True)]
    return np.array(sums)


def _reliable_recurrence(mu: Any, digits: int) -> tuple[Any, Rule]:
    """Return the Thorin moments, and as much of their recurrence as survives noise in ``mu``."""
    import mpmath

    noise = np.random.default_rng(0).uniform(-1, 1, len(mu)).astype(object)
    tau, moved = moments.shifted_to_thorin([mu, mu + mu * noise * mpmath.mpf(10) ** -digits])
    reliable = []
    for pair, other in zip(_recurrence(tau[1:]), _recurrence(moved[1:]), strict=False):
        if any(abs(u - v) * 10**_KEPT_DIGITS > abs(u) for u, v in zip(pair, other, strict=True)):
            break
        reliable.append(pair)
    return tau, reliable


def _recurrence(power_sums: Any) -> Rule:
    """Return the ``(a, b)`` of ``p[k+1] = (r - a) p[k] - b p[k-1]``, by Chebyshev's algorithm.

    The ``p[k]`` are the orthogonal polynomials of the measure with these moments; the first ``b``
    is its mass. Entry ``j`` of ``row`` is the integral of ``p[k] * r**(k + j)``.
    """
    row = power_sums
    previous = np.array([1] + [0] * (len(power_sums) - 1), object)
    pairs = []
    while len(row) and row[0]:
        a = row[1] / row[0] - previous[1] / previous[0]
        b = row[0] / previous[0]
        pairs.append((a, b))
        row, previous = row[2:] - row[1:-1] * a - previous[2 : len(row)] * b, row
    return pairs


def _gauss_rule(recurrence: Rule) -> Rule:
    """Return the nodes and weights, from the eigenvalues of the Jacobi matrix."""
    import mpmath

    matrix = mpmath.diag([a for a, _ in recurrence])
    for k, (_, b) in enumerate(recurrence[1:]):
        matrix[k, k + 1] = matrix[k + 1, k] = mpmath.sqrt(b)
    nodes = mpmath.eigsy(matrix, eigvals_only=True)
    return [(r, 1 / _christoffel(recurrence, r)) for r in nodes]


def _christoffel(recurrence: Rule, r: Any) -> Any:
    """Return the sum of the squared orthonormal polynomials at ``r``."""
    total = 0
    norm = 1
    previous = 0
    value = 1
    for a, b in recurrence:
        norm *= b
        total += value**2 / norm
        previous, value = value, (r - a) * value - b * previous
    return total


def _usable_length(recurrence: Rule) -> int:
    """Return the size of the largest Gauss rule with positive weights and nodes in (0, 1)."""
    # The ratios p[k+1] / p[k] at 0 and at 1 keep their signs while no node lies beyond.
    at_zero = -np.inf
    at_one = np.inf
    for k, (a, b) in enumerate(recurrence):
        at_zero = -a - b / at_zero
        at_one = 1 - a - b / at_one
        if b <= 0 or at_zero >= 0 or at_one <= 0:
            return k
    return len(recurrence)


def _law(recurrence: Rule, tau: Any) -> GammaConvolution:
    """Return the law of the Gauss rule, or raise if the moments are of no Thorin measure."""
    import mpmath

    length = _usable_length(recurrence)
    atoms = [(r, weight / r) for r, weight in _gauss_rule(recurrence[:length])] if length else []
    if length < len(recurrence):
        reached = _power_sums(atoms, len(tau) - 1)
        reached[0] = mpmath.fsum(shape * mpmath.log1p(-r) for r, shape in atoms)
        if any(abs(reached - tau) > abs(tau) * _ROUNDING):
            raise ValueError(
                "density is outside the class of Gamma convolutions: no positive measure has its "
                f"first {2 * length + 2} Thorin moments. estimation.approximate finds a close law"
            )
    atoms.sort(reverse=True)
    return GammaConvolution([float(a) for _, a in atoms], [float(r / (1 - r)) for r, _ in atoms])


def _check_distance(law: GammaConvolution, nodes: Rule) -> None:
    """Warn if the Laplace transforms differ; the cdfs then differ by at least as much."""
    import mpmath

    x, weights = np.array([(float(x), float(weight)) for x, weight in nodes]).T
    rates = np.geomspace(1, 1e15, 50)
    with np.errstate(all="ignore"):
        error = np.abs(np.exp(-np.outer(rates - 1, x)) @ weights - law.mgf(-rates)).max()
        # A law far above size 1 has a transform near 0 at all these rates.
        log_error = abs(float(mpmath.log(mpmath.fsum(w for _, w in nodes))) - law.cgf(-1.0))
    if error > _FAR or log_error > _FAR_LOG:
        warn(
            f"the projection's Laplace transform is off by {max(error, log_error):.2g}; check that "
            "density integrates to 1, give its typical size as scale=, or raise n_atoms",
            PoorFitWarning,
        )
