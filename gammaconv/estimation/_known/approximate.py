"""A Gamma convolution close to a known law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammaconv._laws import interface
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._numerics.atoms import discretise
from gammaconv._numerics.atoms.discretise import LEVELS, TOLERANCE, ScalarAtoms, Target
from gammaconv._support import sizes
from gammaconv._support.alerts import PoorFitWarning, warn
from gammaconv._support.types import ComplexArray, FloatArray

# How far the rates' ray stays from the imaginary axis, in radians, for a widely spread law.
_DAMPING = 0.5
# Nodes per such angle of log x: the trapezoid rule's error is exp(-2 pi) to this power.
_NODES_PER_ANGLE = 5
# The nodes stop at this density of log x, or after so many e-folds or strides either way.
_NEGLIGIBLE = 1e-15
_REACH = 300.0
_MAX_STRIDES = 100
_STRIDE = 64
# A poor fit is tried again with this many more atoms, to learn whether they would help.
_EXTRA_ATOMS = 20
# The search ends by itself, at about a hundred atoms for the widest laws.
_MAX_ATOMS = 10_000
# Quartiles this close, relative to their size, show in the transform only beyond float64's digits.
# Such a law is fitted from so many times their distance below them, if it has no mass further down:
# any nearer, and the least skewed Gamma sum that starts there would be more skewed than the law.
_NARROW = 1e-5
_ROOM = 1e4
# Its density is the cdf's slope over this share of that distance, which is right to 1e-6.
_SLOPE_STEP = 1e-3
# The relative errors in the mean and in the standard deviation above which there is a warning.
_MOMENTS = (("mean", 0.003), ("standard deviation", 0.01))
# A density keeps its digits down to here.
_SMALLEST_DENSITY = 1e-290
# A moment's last term that is this share of it ends the sum; one that falls by no more, diverges.
_SLIGHT = 1e-9

_OUTSIDE = "the law seems to be outside the class of Gamma convolutions"
_BLURRED = (
    "the law is either skewed to the left or so nearly a constant that rounding blurs its density"
)


class _Target(NamedTuple):
    """The functions of a variable whose support starts at 0."""

    pdf: Callable[[FloatArray], FloatArray]
    cdf: Callable[[FloatArray], FloatArray]
    ppf: Callable[[FloatArray], FloatArray]
    end: float

    def above(self, start: float) -> "_Target":
        """Return the law of the variable less ``start``."""
        return _Target(
            lambda x: self.pdf(start + x),
            lambda x: self.cdf(start + x),
            lambda q: self.ppf(q) - start,
            self.end - start,
        )


def approximate(distribution: Any, n_atoms: int = 20) -> GammaConvolution:
    """Return a Gamma convolution whose cdf is close to that of a known law.

    The atoms are a least-squares fit of the log Laplace transform, the mean and the variance.
    ``loc`` is the lower end of the support, or of the mass if the law is nearly a constant. A
    finite sum has an exponential tail, so a heavier one is followed only so far.

    Parameters
    ----------
    distribution : frozen ``scipy.stats`` distribution, scipy random variable or GammaConvolution
        One continuous law, with a support that is bounded below.
    n_atoms : int
        The most atoms to use, up to 10,000. The result has fewer if more would not help.

    Warns
    -----
    PoorFitWarning
        If the cdf is off by more than 1e-4. The message gives the error, and says whether the law
        needs more atoms, is too narrow for float64 or is no generalised Gamma convolution. Also if
        the mean is off by more than 0.3% or the standard deviation by 1%, or the law has none.

    Examples
    --------
    >>> from scipy import stats
    >>> Y = approximate(stats.lognorm(1.5, scale=1000))
    >>> print(f"{Y.cdf(1000):.4f}  {(Y + Y + Y).sf(50_000):.4f}")
    0.5000  0.0174
    """
    n_atoms = sizes.count(n_atoms, "n_atoms", 1, _MAX_ATOMS)
    with np.errstate(all="ignore"):
        if isinstance(distribution, GammaConvolution):
            reduced = distribution.prune()
            if reduced.n_atoms <= n_atoms:
                return reduced
            loc = reduced.loc
            unit = reduced.scales.max()
            given = ScalarAtoms(reduced.shapes, reduced.scales / unit)
            target = discretise.atomic_target(given)
            target = target._replace(cumulants=given.cumulants())
            cause = "the sum is too narrow or too widely spread for float64"
        else:
            law, loc, unit = _standardise(distribution)
            law, start = _near_its_mass(law)
            loc = loc + unit * start
            target = _target(law)
            cause = _BLURRED if start else _OUTSIDE
        atoms, error = discretise.fit(target, n_atoms)
        if not error <= TOLERANCE:
            advice = _diagnose(target, n_atoms, error, cause)
            warn(f"the approximation's cdf is off by up to {error:.2g}; {advice}", PoorFitWarning)
        else:
            _check_moments(atoms, target)
    return GammaConvolution(atoms.shapes, atoms.scales * unit, loc)


def _check_moments(atoms: ScalarAtoms, target: Target) -> None:
    """Warn if the mean above ``loc``, or the standard deviation, is lost or does not exist."""
    errors = (atoms.cumulants() / target.cumulants) ** [1, 0.5] - 1
    for (name, tolerance), error, wanted in zip(_MOMENTS, errors, target.cumulants, strict=True):
        if wanted == np.inf:
            spoilt = "mean, standard deviation or TVaR" if name == "mean" else name
            message = (
                f"the law has no finite {name}, but every Gamma sum has one: use the "
                f"approximation's probabilities and quantiles, and not its {spoilt}"
            )
        elif not abs(error) <= tolerance:
            message = f"the approximation's {name} is off by {error:+.1%}; raise n_atoms"
        else:
            continue
        return warn(message, PoorFitWarning)


def _diagnose(target: Target, n_atoms: int, error: float, cause: str) -> str:
    more, better = discretise.fit(target, n_atoms + _EXTRA_ATOMS)
    if better < max(error / 2, TOLERANCE) and len(more.shapes) > n_atoms:
        return f"n_atoms={n_atoms} is too few, and n_atoms={len(more.shapes)} reaches {better:.2g}"
    return f"more atoms do not help, so {cause}"


def _near_its_mass(law: _Target) -> tuple[_Target, float]:
    """Return the law less a start, and the start: just below a narrow law's mass, or else 0."""
    lower, upper = law.ppf(np.array([0.25, 0.75]))
    start = float(lower - _ROOM * (upper - lower))
    if not (0 < upper - lower < _NARROW * upper and law.cdf(np.array([start]))[0] < _NEGLIGIBLE):
        return law, 0.0
    step = max(_SLOPE_STEP * (upper - lower), np.spacing(upper))

    # The formula of so narrow a density can lose all its digits where the cdf keeps them.
    def slope(x: FloatArray) -> FloatArray:
        left = x - step
        right = x + step
        return (law.cdf(right) - law.cdf(left)) / (right - left)

    return law._replace(pdf=slope).above(start), start


def _standardise(distribution: Any) -> tuple[_Target, float, float]:
    """Return ``law, loc, unit`` such that the distribution is that of ``loc + unit * law``."""
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous) and not distribution.numargs:
        distribution = distribution()
    family = getattr(distribution, "dist", distribution)
    if {kind.__name__ for kind in type(family).__mro__} & {"rv_discrete", "DiscreteDistribution"}:
        raise ValueError("distribution must be continuous; found a discrete law")
    is_frozen = family is not distribution and isinstance(family, stats.rv_continuous)
    if interface.is_law(distribution) and not interface.evaluator(distribution)[0].is_continuous():
        raise ValueError("distribution must be continuous; found a law with a point mass")
    if isinstance(distribution, type) or not (is_frozen or hasattr(distribution, "icdf")):
        raise ValueError(
            "distribution must be a frozen scipy.stats distribution such as lognorm(1.5), a scipy "
            f"random variable or a GammaConvolution; found {type(distribution).__name__}"
        )
    loc = _lower_end(distribution)
    # The location is taken out of the parameters, as loc + x would round a small x away.
    if is_frozen:
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
        unit = float(given.get("scale", 1))
        standard = family(*(given[name] for name in names[:-2]))
        quantile = standard.ppf
    else:
        can_shift = loc and hasattr(distribution, "__sub__")
        standard = distribution - loc if can_shift else distribution
        unit = 1.0
        quantile = standard.icdf
    law = _Target(standard.pdf, standard.cdf, quantile, float(standard.support()[1]))
    return law.above(_lower_end(standard)), loc, unit


def _lower_end(distribution: Any) -> float:
    low = np.asarray(distribution.support()[0], float)
    if low.ndim:
        raise ValueError(f"distribution must be one law; found parameters of shape {low.shape}")
    if np.isnan(low):
        raise ValueError("distribution has invalid parameters: scipy gives its support as nan")
    if np.isinf(low):
        raise ValueError("distribution must have a support that is bounded below; found -inf")
    return float(low)


def _target(law: _Target) -> Target:
    """Return the law's exponent, by the trapezoid rule in ``log x``, and its cdf."""
    quartiles = law.ppf(np.array([0.25, 0.75]))
    spread = np.log(quartiles[1] / quartiles[0])
    if not (spread > 0 and 1e-150 < quartiles[1] < 1e150):
        raise ValueError(
            "distribution must have distinct quartiles, the upper one between 1e-150 and 1e150 "
            f"above the lower end of its support; found {quartiles}"
        )
    # A narrow law's transform would die on a steep ray before it showed the law's shape.
    damping = min(_DAMPING, spread / 2)
    step = damping / _NODES_PER_ANGLE
    centre = np.log(quartiles[1])
    if law.end < np.inf:  # a jump costs the rule least midway between two nodes
        centre += (np.log(law.end) - centre) % step - step / 2
    x, masses = _nodes(law, centre, step)

    def transform(z: ComplexArray) -> ComplexArray:
        return np.exp(-np.outer(z, x)) @ masses

    ends = -np.log(x[-1]) - 25, -np.log(x[0]) + (-25 if masses[0] > 1e-9 else 15)
    rates = discretise.telling_rates(transform, *ends, np.pi / 2 - damping)
    points = np.exp(np.interp(LEVELS, masses.cumsum() - masses / 2, np.log(x)))
    # The error may peak where the support ends, or below the first node.
    below = np.geomspace(1e-300, x[0], 20 if masses[0] > LEVELS[0] else 0)
    points = np.hstack([below, points, [law.end] if law.end < np.inf else []])
    cumulants = _cumulants(law, x, masses, step)
    return Target(rates, _exponent(x, masses, rates), points, law.cdf(points), cumulants)


def _cumulants(law: _Target, x: FloatArray, masses: FloatArray, step: float) -> FloatArray:
    """Return the mean and the variance, or ``inf``.

    scipy's own formulas give a finite number for some moments that do not exist. So the nodes go on
    for as long as the density has digits, and from there the tail is taken for a power.
    """
    beyond = x[-1] * np.exp(np.arange(step, _REACH, step)[: _MAX_STRIDES * _STRIDE])
    density = law.pdf(beyond)
    has_digits = np.logical_and.accumulate((density > _SMALLEST_DENSITY) & (density < np.inf))
    x = np.append(x, beyond[has_digits])
    masses = np.append(masses, (density * beyond * step)[has_digits])

    def mean_of(terms: FloatArray) -> float:
        if law.end < np.inf or terms[-1] < _SLIGHT * terms.sum():
            return terms.sum()
        decay = np.log(terms[-2] / terms[-1])
        return terms.sum() + terms[-1] / np.expm1(decay) if decay > _SLIGHT else np.inf

    mean = mean_of(masses * x)
    variance = mean_of(masses * (x - mean) * (x - mean)) if mean < np.inf else np.inf
    return np.array([mean, variance])


def _nodes(law: _Target, centre: float, step: float) -> tuple[FloatArray, FloatArray]:
    """Return points evenly spaced in ``log x`` that cover the law, and their probabilities."""
    blocks = {}
    for direction, first in ((1, 0), (-1, -1)):
        for block in range(first, direction * _MAX_STRIDES, direction):
            offsets = step * (block * _STRIDE + np.arange(_STRIDE))
            x = np.exp(centre + offsets)
            # Far out, a density's formula may give inf * 0.
            density = np.nan_to_num(x * law.pdf(x), posinf=0)
            blocks[block] = x, density * step
            if density[::direction][-1] < _NEGLIGIBLE or abs(offsets).max() > _REACH:
                break
    x, masses = np.hstack([blocks[block] for block in sorted(blocks)])
    # What lies beyond the last nodes is put on them.
    if masses[0] > _NEGLIGIBLE:
        masses[0] = masses[0] / 2 + law.cdf(x[:1])[0]
    if masses[-1] > _NEGLIGIBLE:
        masses[-1] = masses[-1] / 2 + 1 - law.cdf(x[-1:])[0]
    if not masses.sum() > 0:
        raise ValueError("distribution must have a density; its pdf is 0 or nan throughout")
    return x[masses > 0], masses[masses > 0] / masses.sum()


def _exponent(x: FloatArray, masses: FloatArray, rates: ComplexArray) -> ComplexArray:
    """Return ``-log E exp(-z X)`` on the branch that is continuous along the rates."""
    from scipy import integrate, special

    terms = special.expm1(-np.outer(rates, x))
    change = terms @ masses
    exponent = -special.log1p(change)
    slope = (terms + 1) @ (masses * x) / (1 + change)
    # A narrow law's phase turns many times between two rates; its slope says how many.
    phase = integrate.cumulative_trapezoid(slope, rates, initial=0).imag
    return exponent + 1j * (phase + np.unwrap(exponent.imag - phase) - exponent.imag)
