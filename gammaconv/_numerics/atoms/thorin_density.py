"""From a Thorin density to a few atoms: integrate it into many, and fit those."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.atoms.discretise import TOLERANCE, ScalarAtoms, atomic_target, fit
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray

# A Thorin density is integrated out to these e-folds, which no round scale falls on...
_REACH = 200.0137
# ...and to this relative distance from an end, closer than which the distance loses its digits.
_END_GAP = 1e-9
# The first panels' width in e-folds: their nodes see a peak 1% wide.
_PANEL = 0.125
# Panels are halved until their error is this share of the exponent, within these limits.
_PANEL_ERROR = 1e-11
_MAX_HALVINGS = 33
_MAX_PANELS = 2000
# Far more than any density needs: the fit stops at rounding error, with under a hundred.
_MAX_ATOMS = 1_000_000
# Nodes that include a panel's ends, so that no jump hides between two panels.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2


def to_atoms(density: Callable[[Any], Any], n_atoms: int, support: Any) -> ScalarAtoms:
    """Return atoms for the Thorin measure ``density(s) ds``; see ``from_thorin_density``."""
    if not callable(density):
        raise ValueError(f"density must be a function; found {type(density).__name__}")
    n_atoms = checks.integer(n_atoms, "n_atoms", minimum=1, maximum=_MAX_ATOMS)
    ends = checks.real_array(support, "support")
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise ValueError(f"support must be (low, high) with 0 <= low < high; found {support!r}")
    with np.errstate(all="ignore"):
        nodes, error_bound = _ThorinIntegral(density, *ends).solve()
        atoms, error = fit(atomic_target(nodes), n_atoms)
    if error_bound > TOLERANCE:
        warn(
            f"the integral of density is uncertain by about {error_bound:.2g}; it should be smooth "
            "inside support, and like a power towards each end",
            AccuracyWarning,
        )
    elif not error <= TOLERANCE:
        warn(f"the cdf is off by up to {error:.2g}; raise n_atoms={n_atoms}", AccuracyWarning)
    return atoms


class _ThorinIntegral:
    """Adaptive quadrature in a variable ``t`` in which a power at either end is exponential."""

    def __init__(self, density: Callable[[Any], Any], low: float, high: float) -> None:
        self.density = density
        self.low = low
        self.high = high
        self.unit = high - low if high < np.inf else low or 1.0
        gaps = np.minimum(_END_GAP * np.array([low, high]) / self.unit, np.exp(-8))
        first, last = np.maximum(np.log(gaps), -_REACH) * [1, -1]
        self.grid = np.arange(first, last if high < np.inf else _REACH, _PANEL)

    def _at(self, t: FloatArray) -> ScalarAtoms:
        """Return the mass per unit of ``t``, nan where the formula fails, and the scales."""
        if self.high < np.inf:
            scales = self.low + self.unit * special.expit(t)
            slopes = self.unit * special.expit(t) * special.expit(-t)
        else:
            slopes = self.unit * np.exp(t)
            scales = self.low + slopes
        values = _values(self.density, scales.ravel()).reshape(t.shape)
        for value, scale in zip(values[values < 0][:1], scales[values < 0][:1], strict=True):
            raise ValueError(f"density must be >= 0; found {value:g} at the scale {scale:g}")
        return ScalarAtoms(np.where(values < np.inf, values * slopes, np.nan), scales)

    def solve(self) -> tuple[ScalarAtoms, float]:
        """Return many atoms, and the error that they may cause in the transform."""
        masses, scales = self._at(self.grid)
        # Far out, a sound formula may overflow or give inf * 0.
        used = np.flatnonzero(masses > np.finfo(float).tiny)
        if not len(used):
            raise ValueError("density is nowhere positive and finite; say where it is by support=")
        finite = np.flatnonzero(np.isfinite(masses))
        kept = slice(max(finite[0], used[0] - 1), min(finite[-1], used[-1] + 1) + 1)
        grid = self.grid[kept]
        rough = ScalarAtoms(masses[kept], scales[kept])
        _require_finite(rough)
        beyond = [_beyond(rough, side) for side in (1, -1)]
        # Errors count at the rate where the exponent reaches 1, or else at the highest one.
        rates = np.geomspace(np.exp(-_REACH) / rough.scales[-1], 1 / rough.scales[0], 200)
        rate = np.append(rates[rough.exponent(rates) * _PANEL > 1], rates[-1])[0]
        parts, error_bound = self._panels(grid, rate)
        error_bound += sum(abs(near.exponent(rate) - far.exponent(rate)) for near, far in beyond)
        shapes, scales = np.hstack([*parts, *(near for near, _ in beyond)])
        matters = shapes * np.log1p(rate * scales) > _PANEL_ERROR**1.5
        return ScalarAtoms(shapes[matters], scales[matters]), error_bound

    def _panels(self, edges: FloatArray, rate: float) -> tuple[list[ScalarAtoms], float]:
        fine = _weights(_NODES)
        coarse = _weights(_NODES[::2])
        starts = edges[:-1]
        widths = np.diff(edges)
        parts = []
        for halvings in range(_MAX_HALVINGS + 1):
            masses, scales = _require_finite(self._at(starts[:, None] + np.outer(widths, _NODES)))
            terms = masses * np.log1p(rate * scales) * widths[:, None]
            errors = abs(terms @ fine - terms[:, ::2] @ coarse)
            split = errors > _PANEL_ERROR
            split &= halvings < _MAX_HALVINGS and split.sum() < _MAX_PANELS
            shapes = masses * np.outer(widths, fine)
            parts.append(ScalarAtoms(shapes[~split].ravel(), scales[~split].ravel()))
            if not split.any():
                break
            widths = np.tile(widths[split] / 2, 2)
            starts = np.tile(starts[split], 2) + widths * np.repeat([0, 1], split.sum())
        return parts, float(errors.sum())


def _values(density: Callable[[Any], Any], scales: FloatArray) -> FloatArray:
    def one(scale: float) -> Any:
        try:
            return density(scale)
        except ArithmeticError:
            return np.nan

    try:
        values = np.broadcast_to(density(scales), scales.shape)
    except (TypeError, ValueError):  # it takes one number at a time
        values = np.array([one(scale) for scale in scales.tolist()])
    return checks.real_array(values, "the result of density")


def _require_finite(nodes: ScalarAtoms) -> ScalarAtoms:
    for scale in nodes.scales[~np.isfinite(nodes.shapes)][:1]:
        raise ValueError(f"density must be finite inside support; it is not at the scale {scale:g}")
    return nodes


def _weights(nodes: FloatArray) -> FloatArray:
    """Return the weights of the interpolatory rule on (0, 1)."""
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, len(nodes) - 1)
    return np.linalg.inv(legendre)[0]


def _beyond(grid: ScalarAtoms, side: int) -> tuple[ScalarAtoms, ScalarAtoms]:
    """Return an atom for what lies before (1) or after (-1) the grid, from each of two slopes."""
    masses, scales = (values[::side][:: int(1 / _PANEL)][:3] for values in grid)
    if not masses[0] or len(masses) < 3:
        return (ScalarAtoms(masses[:1] * 0, scales[:1]),) * 2
    # Towards the scale 0 it is the mean that must be finite and kept; elsewhere, the mass.
    sizes = masses * scales / scales[0] if side == 1 else masses
    near, far = np.diff(np.log(sizes))
    # Sizes that fall like |t| ** -p give 1 / p; the integral then needs p > 1, or 2 beside log(s).
    inverse_power = abs(1 / near - 1 / far) * (2 if scales[0] > 2 * scales[1] else 1)
    if near > 1e-6 and inverse_power < 0.99:
        return ScalarAtoms(masses[:1] / near, scales[:1]), ScalarAtoms(masses[:1] / far, scales[:1])
    raise ValueError(
        "density is no Thorin measure: the integral of log(1 + s) * density(s) diverges as s "
        f"{'falls' if side == 1 else 'rises'} past {scales[0]:.3g}. If it ends there, give support="
    )
