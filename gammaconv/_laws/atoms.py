"""The cgf of a law made of atoms: ``sum_i scales[i] * U_i`` on some base."""

from typing import Any

import numpy as np

from gammaconv._numerics.atoms.condense import condensed
from gammaconv._numerics.counts import Counts
from gammaconv._numerics.inversion.cgf import ByCount, Cgf
from gammaconv._numerics.inversion.composite import NARROW, SumCgf
from gammaconv._numerics.inversion.line import MOST_RIPPLES
from gammaconv._support.atoms import by_descending_scale
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma


class AtomCgf(Cgf):
    """``K(t) = sum_i shapes[i] * base.cgf(scales[i] * t)``."""

    def __init__(self, base: Base, shapes: FloatArray, scales: FloatArray) -> None:
        self.atoms = by_descending_scale(shapes, scales)
        self.base = base
        self.shapes = shapes[self.atoms]
        self.scales = scales[self.atoms]
        # The atoms that stand for these in the cgf.
        self._shapes = self.shapes
        self._scales = self.scales
        if base._smooth_range():
            self._shapes, self._scales = condensed(self.shapes, self.scales, base._smooth_range())
        self.ripples = base._ripples()
        self.width = max(1, len(self._shapes))
        mass = float(self.shapes.sum())
        if base._has_fixed_jumps() or min(self.ripples, 2 * mass) > MOST_RIPPLES:
            raise ValueError(
                f"the claims of {base!r} have fixed or nearly fixed sizes, as in a count; "
                "distribution functions and risk measures need a smoother law. Use rvs instead"
            )
        self.domain = (-np.inf, np.inf)
        self.mean = self.scale = self.log_mass_at_zero = 0.0
        if mass:
            self.scale = float(self.scales[0])
            self.domain = (-np.inf, base.edge / self.scale)
            self.mean = float(self.shapes @ self.scales * base.mean())
            self.log_mass_at_zero = mass * base._log_mass_at_zero()

    def _relative(self, x: Any) -> FloatArray:
        return self._scales / np.asarray(x)[..., None]

    def value(self, z: Any, x: Any) -> Any:
        return self.base.cgf(z[..., None] * self._relative(x)) @ self._shapes

    def slope(self, z: Any, x: Any) -> Any:
        relative = self._relative(x)
        return (self.base.cgf_derivative(z[..., None] * relative) * relative) @ self._shapes

    def split(self, z: Any, x: Any, cut: Any) -> tuple[Any, Any]:
        is_small = self._scales < np.asarray(cut)[..., None]
        terms = self.base.cgf(z[..., None] * self._relative(x))
        small = np.where(is_small, terms, 0)
        large = np.where(is_small, 0, terms)
        return small @ self._shapes, large @ self._shapes

    def log_above_mass(self, z: Any, x: Any) -> Any:
        logs = self.base._log_above_mass(z[..., None] * self._relative(x))
        largest = logs.real.max(axis=-1)
        return largest + np.log(np.exp(logs - largest[..., None]) @ self._shapes)

    def gammas(self) -> tuple[FloatArray, FloatArray] | None:
        return (self.shapes, self.scales) if type(self.base) is Gamma or not self.scale else None

    def by_count(self) -> ByCount | None:
        claim_shape = self.base._claim_shape()
        if claim_shape <= NARROW or not self.scale:
            return None
        others = AtomCgf(self.base, self.shapes[1:], self.scales[1:])

        def given(number: float) -> Cgf:
            claims = AtomCgf(Gamma(), np.array([number * claim_shape]), self.scales[:1])
            return SumCgf([claims, others])

        return ByCount(Counts("poisson", (float(self.shapes[0]),)), 0.0, given)
