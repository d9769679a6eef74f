"""The internal interface, for a law made of atoms: ``sum_i scales[i] * U_i`` on some base."""

from functools import partial
from typing import Any

import numpy as np

from gammaconv._laws.portfolio import Portfolio
from gammaconv._numerics import tail_sampler
from gammaconv._numerics.atoms.condense import condensed
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.line import MOST_RIPPLES, LineInversion
from gammaconv._support.atoms import by_descending_scale
from gammaconv._support.types import ComplexArray, FloatArray
from gammaconv.bases import Base, Gamma

# Draws of the atoms held at once, so that memory follows the output.
_BLOCK = 1 << 22
# Complex numbers that stay in the processor's cache.
_IN_CACHE = 1 << 15


class AtomCgf(Cgf):
    """``K(t) = sum_i shapes[i] * base.cgf(scales[i] * t)``."""

    def __init__(self, base: Base, shapes: FloatArray, scales: FloatArray) -> None:
        self.atoms = by_descending_scale(shapes, scales)
        self.base, self.shapes, self.scales = base, shapes[self.atoms], scales[self.atoms]
        # The atoms that stand for these in the cgf.
        self._shapes, self._scales = self.shapes, self.scales
        if base._smooth_range():
            self._shapes, self._scales = condensed(self.shapes, self.scales, base._smooth_range())
        self.ripples, self.width = base._ripples(), max(1, len(self._shapes))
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
        small, large = np.where(is_small, terms, 0), np.where(is_small, 0, terms)
        return small @ self._shapes, large @ self._shapes

    def log_above_mass(self, z: Any, x: Any) -> Any:
        logs = self.base._log_above_mass(z[..., None] * self._relative(x))
        largest = logs.real.max(axis=-1)
        return largest + np.log(np.exp(logs - largest[..., None]) @ self._shapes)


class LevySum(LineInversion):
    """A sum of atoms on any base, with the members that `GammaSum` has for allocation."""

    def __init__(self, base: Base, shapes: FloatArray, scales: FloatArray) -> None:
        cgf = AtomCgf(base, shapes, scales)
        super().__init__(cgf)
        self.base, self.atoms, self.shapes, self.scales = base, cgf.atoms, cgf.shapes, cgf.scales

    def size_biased(self, x: float, power: int) -> FloatArray:
        """Return ``E[U_i | Y = x] / shapes[i]`` (power 0), or given ``Y > x`` (power 1)."""
        means = np.full(len(self.shapes), self.base.mean())
        return self.factor_means(x, power, partial(atom_slopes, self.base, self.scales), means)


def atom_slopes(base: Base, scales: FloatArray, t: ComplexArray, c: ComplexArray) -> FloatArray:
    """Return the real part of ``sum_k c[k] * base.cgf_derivative(t[k] * scale)`` for each scale."""
    blocks = np.array_split(scales, 1 + len(scales) * len(t) // _IN_CACHE)
    return np.concatenate([(base.cgf_derivative(np.outer(block, t)) @ c).real for block in blocks])


def atom_evaluator(base: Base, shapes: FloatArray, scales: FloatArray) -> GammaSum | LevySum:
    """Return the functions of a sum of atoms, by the method that suits the base."""
    with np.errstate(all="ignore"):
        return GammaSum(shapes, scales) if type(base) is Gamma else LevySum(base, shapes, scales)


class AtomPortfolio(Portfolio):
    """The atoms are the factors: given the total, each column adds up their means or draws.

    The total's evaluator has the positions ``atoms`` of those that it depends on, and
    ``size_biased`` for them.
    """

    total: Any

    def mean_at(self, y: float) -> FloatArray:
        is_least = y <= self.total.support[0]
        return self._mean(0.0 if is_least else self.total.size_biased(y, 0))

    def mean_above(self, y: float) -> FloatArray:
        if y > self.total.support[0]:
            return self._mean(self.total.size_biased(y, 1))
        return self._mean(self.vector.base.mean() / self.total.probability(np.array([y]), True))

    def _mean(self, ratios: FloatArray | float) -> FloatArray:
        """Return the mean of the vector, if the total's atoms have these means per unit shape."""
        X, unit = self.vector, self.vector.base.mean()
        # An atom outside the total keeps its mean. Without one, it has no weighted column either.
        means = X.shapes * (unit if unit < np.inf else 0.0)
        means[self.total.atoms] = X.shapes[self.total.atoms] * ratios
        return X._loc + means @ X.measure.scales

    def draw_above(
        self, y: float, probability: float, size: int, rng: np.random.Generator
    ) -> FloatArray:
        X, base, total = self.vector, self.vector.base, self.total
        if (self.weights < 0).any():  # the envelope is for positive parts
            return super().draw_above(y, probability, size, rng)
        parts = tail_sampler.GammaParts() if type(base) is Gamma else _BaseParts(base)
        sampler = tail_sampler.TailSampler(parts, total.shapes, total.scales, y, probability, size)
        others = np.setdiff1d(np.flatnonzero(X.shapes), total.atoms)
        scenarios, length = np.empty((size, X.dim)), max(1, _BLOCK // X.n_atoms)
        for block in (scenarios[start : start + length] for start in range(0, size, length)):
            draws = np.zeros((len(block), X.n_atoms))
            draws[:, total.atoms] = sampler.draw(len(block), rng)
            draws[:, others] = parts.sample(X.shapes[others], len(block), rng)
            block[:] = X._loc + np.minimum(draws, np.finfo(float).max) @ X.measure.scales
        return scenarios


class _BaseParts(tail_sampler.Parts):
    """Atoms on any base. Their tails come from the inversion, so few can be afforded."""

    def __init__(self, base: Base) -> None:
        self.base, self.edge = base, base.edge if base._can_tilt else 0.0
        self.laws: dict[float, LevySum] = {}

    def _law(self, shape: float) -> LevySum:
        if shape not in self.laws:
            self.laws[shape] = LevySum(self.base, np.array([shape]), np.ones(1))
        return self.laws[shape]

    def cgf(self, t: FloatArray) -> FloatArray:
        return np.real(self.base.cgf(t)) if self.edge else np.zeros(t.shape)

    def tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        return self.base._tilted(shapes, t) if self.edge else (shapes, np.ones(np.shape(t)))

    def sample(self, shapes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        return self.base.sample(np.broadcast_to(shapes, (count, len(shapes))), rng)

    def log_sf(self, shape: float, cuts: FloatArray) -> FloatArray:
        return self._law(shape).rough_log_sf(cuts)

    def log_share_above(self, shape: float, t: FloatArray, cuts: FloatArray) -> FloatArray:
        # E[exp(t U); U > cut] <= P(U > cut) + E exp(t U) - 1
        log_mgf = shape * self.cgf(t)
        untilted = self.log_sf(shape, cuts)[:, None] - log_mgf
        return np.logaddexp(untilted, np.log(-np.expm1(-log_mgf)))

    def sample_above(
        self, shape: float, cut: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        law = self._law(shape)
        tail = law.probability(np.array([cut]), upper=True)[0]
        if tail < 1e-3:  # an inversion costs about a thousand draws
            return np.maximum(law.quantile(tail * (1 - rng.random(count)), upper=True), cut)

        def propose(batch: int) -> FloatArray:
            draws = self.sample(np.array([shape]), batch, rng)
            return draws[draws[:, 0] > cut]

        return tail_sampler.draw_by_rejection(propose, tail, count, 1)[:, 0]
