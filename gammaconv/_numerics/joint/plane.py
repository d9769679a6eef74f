"""Two columns and any atoms: invert the Laplace transform along two contours.

After a tilt to the saddle point, and in units of the point, let ``along[i]`` and ``across[i]`` be
an atom's components along and across the ray through the point. The density is then

    (2 pi i)**-2 * integral of exp(z) * prod_i (1 + z along[i] + v across[i])**-shapes[i] dv dz.

``z`` runs on a hyperbola. For each ``z``, the branch points in ``v`` fill two opposite sectors, and
``v`` runs on the line midway between them. The trapezoid rule converges geometrically on both.
"""

from functools import partial

import numpy as np

from gammaconv._numerics.joint.block import ROUNDING, Block
from gammaconv._numerics.joint.estimate import Estimate, best_of, in_chunks
from gammaconv._numerics.joint.saddle import tilt
from gammaconv._typing import ComplexArray, FloatArray

# The rules, tried in turn: the hyperbola's angle to the vertical, the step, and the decay at which
# the contours end. Large shapes need a straighter hyperbola, and tiny ones more digits.
_RULES = (
    (0.5, 0.22, 15.0),
    (0.42, 0.14, 18.0),
    (0.39, 0.09, 26.0),
    (0.35, 0.06, 36.0),
    (0.12, 0.025, 36.0),
)
# Above this total mass the integrand is close to a Gaussian, which the first rule bends too far for.
_HEAVY = 10.0
# The integrand should peak at the saddle point; a contour on which it grows this much is no use.
_GROWTH = 100.0
# Nodes added to each end of the line at a time (even, for the coarse rule), and the line's reach.
_STRIDE, _REACH = 6, 120.0
# The error of a rule is about the square of the coarse rule's; this power leaves a margin.
_ORDER = 1.5
# Numbers in one array of the inner loop: it stays in the processor's cache.
_WORK = 1 << 17
# Points tilted at a time, times atoms.
_TILTS = 1 << 16


def density(block: Block, x: FloatArray, rtol: float) -> Estimate:
    """Return the density, with the two outermost atoms as the axes."""
    scales = block.scales.toarray()
    slopes = np.log(scales[:, 1]) - np.log(scales[:, 0])
    low, high = edges = scales[[slopes.argmin(), slopes.argmax()]]

    def sheared(rows: FloatArray) -> FloatArray:
        """Return the cross products with the two edges."""
        plus, minus = (
            rows * [high[1], 0] + rows[:, :1] * [0, -low[1]],
            rows[:, 1:] * [-high[0], low[0]],
        )
        return np.where(np.abs(plus + minus) > ROUNDING * np.abs(plus), plus + minus, 0.0)

    x = sheared(x)
    inside = (x > 0).all(axis=1)
    logs, errors = Estimate.exact(np.full(len(x), -np.inf))
    logs[inside], errors[inside] = _invert(
        block.shapes, sheared(scales), np.ones(len(scales)), x[inside], rtol
    )
    return Estimate(logs + np.linalg.slogdet(edges)[1], errors)


def cdf(block: Block, x: FloatArray, rtol: float | FloatArray) -> Estimate:
    """Return the cdf: integrating a column is adding an atom of shape 1 and rate 0 to it."""
    scales = np.vstack([block.scales.toarray(), np.eye(2)])
    rates = np.append(np.ones(len(block.shapes)), [0, 0])
    return _invert(np.append(block.shapes, [1, 1]), scales, rates, x, rtol)


def sf(block: Block, x: FloatArray, rtol: float) -> Estimate:
    """Return the sf by inclusion and exclusion, which serves until the far tail."""
    first, second = (1 / (1 + np.exp(block.marginal(j).law.log_odds(x[:, j]))) for j in range(2))
    # The columns are positively associated, so the product of their sfs is a lower bound.
    logs, errors = cdf(block, x, np.maximum(rtol * first * second / 2, 1e-12))
    value = np.maximum(first + second + np.expm1(logs), 0)
    error = errors * np.exp(logs) + 1e-12 * (first + second) + ROUNDING
    return Estimate(np.log(value), error / value)


def _invert(
    shapes: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    x: FloatArray,
    rtol: float | FloatArray,
) -> Estimate:
    def chunk(rows: FloatArray) -> Estimate:
        log_factor, atoms = _tilted(shapes, scales / rows[:, None, :2], rates)
        rules = [
            partial(in_chunks, partial(_trapezoid, shapes, rule), length=_length(shapes, rule))
            for rule in _RULES[int(shapes.sum() > _HEAVY) :]
        ]
        logs, errors = best_of(rules, atoms, rows[:, 2])
        logs += log_factor - np.log(rows[:, :2]).sum(axis=1)
        return Estimate(logs, errors + ROUNDING * (np.abs(log_factor) + shapes.sum()))

    return in_chunks(chunk, np.column_stack([x, np.full(len(x), rtol)]), _TILTS // len(shapes))


def _tilted(
    shapes: FloatArray, scales: FloatArray, rates: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log of the tilt's factor, and ``along`` and ``across``: ``(n, 2, n_atoms)``."""
    # The added mass keeps the saddle point away from the branch points of tiny shapes.
    padded = shapes + 0.5 / len(shapes)
    theta, tilted = tilt(padded, scales, rates)
    first, second = np.moveaxis(scales, 2, 0) / tilted
    across = np.where(np.abs(first - second) > ROUNDING * first, first - second, 0.0)
    # Make the two components as nearly uncorrelated as leaves ``along`` >= 0.
    share = np.clip((first * across) @ padded / (across**2 @ padded), 0, 1)[:, None]
    along = (1 - share) * first + share * second

    # Move to the saddle point in z of the integrand with one more pole at the nearest branch point.
    nearest = 1 / along.max(axis=1, keepdims=True)
    low, high = np.ones_like(nearest), np.full_like(nearest, 1 + shapes.sum())
    for _ in range(16):
        distance = np.sqrt(low * high)
        stretch = 1 + (distance - nearest) * along
        short = ((along / stretch) @ shapes)[:, None] + 1 / distance > 1
        low, high = np.where(short, distance, low), np.where(short, high, distance)
    log_factor = theta.sum(axis=1) + (distance - nearest)[:, 0] - np.log(tilted * stretch) @ shapes
    return log_factor, np.stack([along / stretch, across / stretch], axis=1)


def _hyperbola(rule: tuple[float, float, float]) -> tuple[ComplexArray, ComplexArray]:
    """Return the nodes of the upper half, and the weights of ``dz / (2 pi i)`` for both halves."""
    angle, step, decay = rule
    end = np.arccosh(1 + decay / (2 * np.sin(angle)))
    phase = angle - 1j * step * np.arange(np.ceil(end / step) + 1)
    weights = 2 * np.cos(phase) * step / np.pi
    weights[0] /= 2
    return 2 * (np.sin(angle) - np.sin(phase)), weights


def _length(shapes: FloatArray, rule: tuple[float, float, float]) -> int:
    return _WORK // (len(shapes) * len(_hyperbola(rule)[0]) * _STRIDE)


def _trapezoid(shapes: FloatArray, rule: tuple[float, float, float], atoms: FloatArray) -> Estimate:
    along, across = atoms[:, :1], atoms[:, 1:]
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
    power = ~on_ray @ shapes - on_ray.any(axis=1)

    fine, coarse, size, rest = _line_integrals(
        shapes,
        np.stack([base.imag / base.real, line_width[..., None] * across / base.real, numerators]),
        exponent + np.log(width * weights * line_width / (2 * np.pi)),
        np.where(power > ROUNDING, power, np.inf),
        rule,
    )
    tame = size.max(axis=1) < _GROWTH * size[:, 0]
    value, size = fine.real.sum(axis=1), size.sum(axis=1)
    changes = np.abs(fine.real[:, ::2].sum(axis=1) * 2 - value) + np.abs(coarse - fine).sum(axis=1)
    floor = max(3 * np.exp(-2 * np.pi * rule[0] / rule[1]), 4 * ROUNDING)
    error = size * ((changes / size) ** _ORDER + floor) + np.abs(fine[:, -1]) + rest
    infinite = power <= ROUNDING
    # A rule that is far from converged says nothing of its own error.
    trusted = tame & (changes < size / 50) & (error < value / 2)
    relative = np.where(trusted, error / value, np.inf)
    return Estimate(np.where(infinite, np.inf, np.log(value)), np.where(infinite, 0.0, relative))


def _width(shapes: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return the distance over which ``prod (1 + t slopes)**-shapes`` is smooth in ``t``."""
    return 1 / np.sqrt(slopes**2 @ shapes + slopes.max(axis=-1) ** 2)


def _line_integrals(
    shapes: FloatArray,
    lines: FloatArray,
    log_weights: ComplexArray,
    power: FloatArray,
    rule: tuple[float, float, float],
) -> tuple[ComplexArray, ComplexArray, FloatArray, FloatArray]:
    """Sum outwards in ``s = asinh(v)`` until the terms follow ``exp(-power * |s|)``.

    Return the sums for each ``z`` at one and two steps, those of the moduli, and the doubt in the
    geometric series that stands for the remaining terms.
    """
    _, step, decay = rule
    even, odd, last = np.zeros((3, *log_weights.shape), complex)
    size, rest, ratio = np.zeros(log_weights.shape), np.zeros(len(power)), np.exp(-power * step)
    todo = np.arange(len(power))
    for start in range(0, int(_REACH / step), _STRIDE):
        s = step * np.arange(start, start + _STRIDE)
        one, other = (_terms(shapes, lines[:, todo], log_weights[todo], v) for v in (s, -s))
        weights = np.where(s == 0, step / 2, step) * np.cosh(s)
        terms = (one + other) * weights
        even[todo] += terms[..., ::2].sum(axis=2)
        odd[todo] += terms[..., 1::2].sum(axis=2)
        size[todo] += np.abs(terms).sum(axis=2)
        last[todo] = terms[..., -1]
        drift = np.abs(terms[..., -2:] - ratio[todo, None, None] * terms[..., -3:-1]).sum(
            axis=(1, 2)
        )
        rest[todo] = drift / (step * (1 - ratio[todo]))
        todo = todo[rest[todo] > np.exp(-decay) * size[todo].sum(axis=1)]
        if not len(todo):
            break
    beyond = last * (ratio / (1 - ratio**2))[:, None]
    even, odd = even + beyond, odd + beyond * ratio[:, None]
    return even + odd, 2 * even, size + np.abs(beyond), rest


def _terms(
    shapes: FloatArray, lines: FloatArray, log_weights: ComplexArray, s: FloatArray
) -> ComplexArray:
    """Return the integrand, shape ``(n, n_z, n_s)``: each atom's factor is ``1 + i * tangent``."""
    offsets, slopes, numerators = lines
    tangents = slopes[:, :, None] * np.sinh(s)[:, None]
    tangents += offsets[:, :, None]
    squares = tangents * tangents
    squares += 1
    logs = np.log(squares) @ (shapes / 2) + 1j * (np.arctan(tangents) @ shapes)
    shares = np.divide(numerators[:, :, None], squares, out=squares)
    factor = np.einsum("...i->...", shares) - 1j * np.einsum("...i,...i->...", shares, tangents)
    return np.exp(log_weights[..., None] - logs) * factor
