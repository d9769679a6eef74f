"""Invert the Laplace transform of any atoms in two or three columns, along complex contours.

After a tilt to the saddle point, and in units of the point, let ``along[i]`` and ``across[i]`` be
an atom's components along and across the ray through the point. The density is then

    (2 pi i)**-dim * integral of exp(z) prod_i (1 + z along[i] + <v, across[i]>)**-shapes[i] dv dz.

``z`` runs on a hyperbola. On any line through ``v = 0``, the branch points fill two opposite
sectors, and ``v`` runs midway between them. The trapezoid rule converges geometrically on both.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.joint.block import ROUNDING
from gammaconv._numerics.joint.estimate import LogEstimate, best_of, in_chunks
from gammaconv._numerics.joint.saddle import tilt
from gammaconv._support.types import ComplexArray, FloatArray


class Rule(NamedTuple):
    """The hyperbola's angle to the vertical, the step, and the decay at which the contours end."""

    angle: float
    step: float
    decay: float


# The rules are tried in turn. Large shapes need a straighter hyperbola, and tiny ones more digits.
_RULES = (
    Rule(0.5, 0.22, 15.0),
    Rule(0.42, 0.14, 18.0),
    Rule(0.39, 0.09, 26.0),
    Rule(0.35, 0.06, 36.0),
    Rule(0.12, 0.025, 36.0),
)
# Above this total mass the integrand is near a Gaussian, for which the first rule bends too far.
_HEAVY = 10.0
# The integrand should peak at the saddle point; a contour on which it grows this much is no use.
_GROWTH = 100.0
# Nodes added to each end of the line at a time (even, for the coarse rule), and the line's reach.
_STRIDE = 6
_REACH = 120.0
# The error of a rule is about the square of the coarse rule's; this power leaves a margin.
_ORDER = 1.5
# Above this total mass the error can fall more slowly at first, so the coarse rule's stands.
_ERRATIC = 100.0
# Numbers in one array of the inner loop: it stays in the processor's cache.
_WORK = 1 << 17
# Points tilted at a time, times atoms.
_TILTS = 1 << 16


def invert(
    integral: Callable[[FloatArray, Rule, FloatArray], LogEstimate],
    shapes: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    x: FloatArray,
    rtol: float | FloatArray,
) -> LogEstimate:
    """Return the density of atoms ``g**(shape - 1) exp(-rate g) / Gamma(shape)`` inside their cone.

    ``integral(shapes, rule, atoms)`` integrates tilted atoms, ``along`` and then ``across``, given
    with shape ``(n, dim, n_atoms)``.
    """
    rules = [partial(integral, shapes, rule) for rule in _RULES[int(shapes.sum() > _HEAVY) :]]

    def chunk(rows: FloatArray) -> LogEstimate:
        points = rows[:, :-1]
        tolerances = rows[:, -1]
        log_factor, atoms = _tilted(shapes, scales / points[:, None], rates)
        logs, errors = best_of(rules, atoms, tolerances)
        logs += log_factor - np.log(points).sum(axis=1)
        return LogEstimate(logs, errors + ROUNDING * (np.abs(log_factor) + shapes.sum()))

    return in_chunks(chunk, np.column_stack([x, np.full(len(x), rtol)]), _TILTS // len(shapes))


def line_integrals(shapes: FloatArray, rule: Rule, atoms: FloatArray, radial: bool) -> FloatArray:
    """Return the integral over ``z`` and one line in ``v``, and its absolute error: ``(2, n)``.

    ``atoms`` has shape ``(n, 2, n_atoms)``. A ``radial`` line has the weight of polar coordinates.
    """
    length = max(1, _WORK // (len(shapes) * len(_hyperbola(rule)[0]) * _STRIDE))
    parts = np.split(atoms, range(length, len(atoms), length))
    return np.hstack([_trapezoid(shapes, rule, part, radial) for part in parts])


def as_estimate(values: FloatArray, errors: FloatArray) -> LogEstimate:
    """Return values with absolute errors as an estimate; an error near the value says nothing."""
    return LogEstimate(np.log(values), np.where(errors < values / 2, errors / values, np.inf))


def _tilted(
    shapes: FloatArray, scales: FloatArray, rates: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log of the tilt's factor, and ``along`` and ``across``: ``(n, dim, n_atoms)``."""
    # The added mass keeps the saddle point away from the branch points of tiny shapes.
    padded = shapes + 0.5 / len(shapes)
    theta, tilted = tilt(padded, scales, rates)
    atoms = scales.mT / tilted[:, None]
    across = atoms[:, :-1] - atoms[:, -1:]
    across[np.abs(across) <= ROUNDING * atoms[:, -1:]] = 0
    # Make the components as nearly uncorrelated as leaves ``along`` >= 0.
    weighted = np.nan_to_num(across * padded)
    shares = -(np.linalg.pinv(np.nan_to_num(weighted @ across.mT)) @ weighted @ atoms[:, -1:].mT).mT
    shares = np.concatenate([shares, 1 - shares.sum(axis=2, keepdims=True)], axis=2).clip(min=0)
    along = (shares @ atoms)[:, 0] / shares.sum(axis=2)

    # Move to the saddle point in z of the integrand with one more pole at the nearest branch point.
    nearest = 1 / along.max(axis=1, keepdims=True)
    low = np.ones_like(nearest)
    high = np.full_like(nearest, 1 + shapes.sum())
    for _ in range(16):
        distance = np.sqrt(low * high)
        stretch = 1 + (distance - nearest) * along
        short = ((along / stretch) @ shapes)[:, None] + 1 / distance > 1
        low = np.where(short, distance, low)
        high = np.where(short, high, distance)
    log_factor = theta.sum(axis=1) + (distance - nearest)[:, 0] - np.log(tilted * stretch) @ shapes
    return log_factor, np.concatenate([along[:, None], across], axis=1) / stretch[:, None]


def _hyperbola(rule: Rule) -> tuple[ComplexArray, ComplexArray]:
    """Return the nodes of the upper half, and the weights of ``dz / (2 pi i)`` for both halves."""
    angle, step, decay = rule
    end = np.arccosh(1 + decay / (2 * np.sin(angle)))
    phase = angle - 1j * step * np.arange(np.ceil(end / step) + 1)
    weights = 2 * np.cos(phase) * step / np.pi
    weights[0] /= 2
    return 2 * (np.sin(angle) - np.sin(phase)), weights


def _trapezoid(shapes: FloatArray, rule: Rule, atoms: FloatArray, radial: bool) -> FloatArray:
    along = atoms[:, :1]
    across = atoms[:, 1:]
    nodes, weights = _hyperbola(rule)
    width = _width(shapes, along)
    z = width * nodes
    base = 1 + z[..., None] * along
    angles = np.angle(base)
    turn = (angles.min(axis=2) + angles.max(axis=2)) / 2
    base *= np.exp(-1j * turn)[..., None]
    line_width = _width(shapes, np.abs(across / base))
    exponent = z - np.log(base.real) @ shapes - 1j * turn * shapes.sum()
    # Integrating by parts in z brings this sum over the atoms, and a power more of decay in v.
    numerators = shapes * along / base.real
    # On an atom's own ray that power is lost, along with the atom's, and the density may be inf.
    on_ray = across[:, 0] == 0
    power = ~on_ray @ shapes - on_ray.any(axis=1) - radial
    if radial:
        exponent += 1j * turn + np.log(line_width / (2 * np.pi))

    fine, coarse, size, rest = _march(
        shapes,
        np.stack([base.imag / base.real, line_width[..., None] * across / base.real, numerators]),
        exponent + np.log(width * weights * line_width / (2 * np.pi)),
        np.where(power > ROUNDING, power, np.inf),
        rule,
        radial,
    )
    tame = size.max(axis=1) < _GROWTH * size[:, 0]
    value = fine.real.sum(axis=1)
    size = size.sum(axis=1)
    changes = np.abs(fine.real[:, ::2].sum(axis=1) * 2 - value) + np.abs(coarse - fine).sum(axis=1)
    floor = max(3 * np.exp(-2 * np.pi * rule.angle / rule.step), 4 * ROUNDING)
    order = _ORDER if shapes.sum() < _ERRATIC else 1.0
    error = size * ((changes / size) ** order + floor) + np.abs(fine[:, -1]) + rest
    # A rule that is far from converged says nothing of its own error.
    error[~(tame & (changes < size / 50))] = np.inf
    return np.where(power > ROUNDING, [value, error], [[np.inf], [0.0]])


def _width(shapes: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return the distance over which ``prod (1 + t slopes)**-shapes`` is smooth in ``t``."""
    return 1 / np.sqrt(slopes**2 @ shapes + slopes.max(axis=-1) ** 2)


def _march(
    shapes: FloatArray,
    lines: FloatArray,
    log_weights: ComplexArray,
    power: FloatArray,
    rule: Rule,
    radial: bool,
) -> tuple[ComplexArray, ComplexArray, FloatArray, FloatArray]:
    """Sum outwards on both halves of the line until the terms fall as ``|v|**-power``.

    Return the sums for each ``z`` at one and two steps, those of the moduli, and the error in the
    geometric series that stands for the remaining terms.
    """
    _, step, decay = rule
    even, odd, last = np.zeros((3, *log_weights.shape), complex)
    size = np.zeros(log_weights.shape)
    rest = np.zeros(len(power))
    ratio = np.exp(-power * step)
    todo = np.arange(len(power))
    for start in range(0, int(_REACH / step), _STRIDE):
        nodes = step * np.arange(start, start + _STRIDE, dtype=float)
        v, weights = _half_line(nodes, decay, radial)
        one, other = (_terms(shapes, lines[:, todo], log_weights[todo], half) for half in (v, -v))
        terms = (one + other) * (step * weights)
        even[todo] += terms[..., ::2].sum(axis=2)
        odd[todo] += terms[..., 1::2].sum(axis=2)
        size[todo] += np.abs(terms).sum(axis=2)
        last[todo] = terms[..., -1]
        drift = np.abs(terms[..., -2:] - ratio[todo, None, None] * terms[..., -3:-1])
        rest[todo] = drift.sum(axis=(1, 2)) / (step * (1 - ratio[todo]))
        todo = todo[(v[-1] < 1) | (rest[todo] > np.exp(-decay) * size[todo].sum(axis=1))]
        if not len(todo):
            break
    beyond = last * (ratio / (1 - ratio**2))[:, None]
    even = even + beyond
    odd = odd + beyond * ratio[:, None]
    return even + odd, 2 * even, size + np.abs(beyond), rest


def _half_line(s: FloatArray, decay: float, radial: bool) -> tuple[FloatArray, FloatArray]:
    """Map ``s >= 0`` to nodes that grow as ``exp(s)``, and their weights."""
    if not radial:
        return np.sinh(s), np.where(s == 0, 0.5, np.cosh(s))
    # The weight |v| has a kink at 0, so the nodes approach it double-exponentially.
    squeeze = decay / 2 * np.exp(-s)
    v = np.exp(s - np.log(decay / 2) - 2 - squeeze)
    return v, v * v * (1 + squeeze)


def _terms(
    shapes: FloatArray, lines: FloatArray, log_weights: ComplexArray, v: FloatArray
) -> ComplexArray:
    """Return the integrand, shape ``(n, n_z, n_v)``: each atom's factor is ``1 + i * tangent``."""
    offsets, slopes, numerators = lines
    tangents = slopes[:, :, None] * v[:, None]
    tangents += offsets[:, :, None]
    squares = tangents * tangents
    squares += 1
    logs = np.log(squares) @ (shapes / 2) + 1j * (np.arctan(tangents) @ shapes)
    shares = np.divide(numerators[:, :, None], squares, out=squares)
    factor = np.einsum("...i->...", shares) - 1j * np.einsum("...i,...i->...", shares, tangents)
    return np.exp(log_weights[..., None] - logs) * factor
