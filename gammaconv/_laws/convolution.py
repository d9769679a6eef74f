"""Laws made of atoms: ``X = loc + scales.T @ U`` with independent ``U``."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws import uniforms
from gammaconv._laws.atoms import AtomCgf
from gammaconv._laws.dependence import Split
from gammaconv._laws.envelopes import by_atom
from gammaconv._laws.factors import Factor
from gammaconv._laws.given import Given, GivenClaims, GivenGammas, Ray
from gammaconv._laws.law import Law
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.routes import payments
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.evaluator import Case
from gammaconv._numerics.grid.payment import Payment
from gammaconv._numerics.grid.rare import Payments
from gammaconv._numerics.inversion import precise
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.mixed import Mixed
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._numerics.two_sided.jumps import jump_ratios
from gammaconv._support import atoms, checks
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.frames import as_frame, with_nulls
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.precision import check_rounding
from gammaconv._support.progress import progress_bar
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import ComplexArray, FloatArray, IntArray, Matrix
from gammaconv.bases import Base, Gamma, PoissonGamma
from gammaconv.moments import _behaviour, _cumulants, _model
from gammaconv.moments._indices import IndexSet

# With this share of its entries, a dense matrix multiplies faster than a sparse one.
_DENSE_SHARE = 0.02
# Products in mpmath that are done before a progress bar would show.
_QUICK_PRODUCTS = 100_000
# From this total shape on, less than 1e-30 of a law of ordinary scales underflows.
_UNDERFLOWS = 0.1


class Convolution(Law):
    """An immutable law given by a base, a Thorin measure and a location."""

    _base: Base
    _measure: ThorinMeasure

    def _set(
        self, base: Base, measure: ThorinMeasure, loc: ArrayLike, names: Names, scalar: bool
    ) -> Self:
        self.__dict__.update(_base=base, _measure=measure)
        return self._place(measure.dim, loc, names, scalar)

    def _with(self, measure: ThorinMeasure, loc: ArrayLike, names: Names = None) -> Self:
        names = names or self._names
        return object.__new__(type(self))._set(self._base, measure, loc, names, self._scalar)

    @cached_property
    def _used(self) -> ThorinMeasure:
        """The measure without its null atoms."""
        return atoms.active(self._measure)

    @property
    def base(self) -> Base:
        """The law of an atom with shape 1 and scale 1."""
        return self._base

    @property
    def measure(self) -> ThorinMeasure:
        """The shapes and scales, as a `ThorinMeasure`."""
        return self._measure

    @property
    def shapes(self) -> FloatArray:
        """The atoms' shapes, shape ``(n_atoms,)``."""
        return self._measure.shapes

    @property
    def scales(self) -> Matrix:
        """The atoms' scales: ``(n_atoms,)``, or for a vector ``(n_atoms, dim)``, maybe sparse."""
        return self._per_component(self._measure.scales)

    @property
    def loc(self) -> Any:
        """The lower end of the support: a number, or one a column."""
        return self._per_component(self._loc.view())

    @property
    def n_atoms(self) -> int:
        """The number of atoms."""
        return self._measure.n_atoms

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        first = self.shapes @ self._measure.scales
        return self._per_component(self._loc + times(self._base.mean(), first))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        units, variances = self._variances()
        with np.errstate(over="ignore"):
            return self._per_component(variances * units * units)

    def std(self) -> Any:
        """Return the standard deviation, one a column for a vector."""
        units, variances = self._variances()
        return self._per_component(np.sqrt(variances) * units)

    def _variances(self) -> tuple[FloatArray, FloatArray]:
        """Return a unit for each column, in which no square overflows, and the variances in it."""
        measure = self._used
        units = atoms.column_units(measure)
        relative = measure.scales * (1 / units)
        return units, times(self._base.var(), measure.shapes @ (relative * relative))

    def _width(self) -> int:
        return max(self._used.n_atoms, self._used.dim)

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        # One atom after the other: the generator then keeps taking the same branch.
        shapes = np.broadcast_to(self._used.shapes[:, None], (self._used.n_atoms, count))
        return _product(self._base.sample(shapes, rng).T, self._used.scales)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        # Copies add up their shapes, so a million cost no more than one.
        shapes = np.outer(self._used.shapes, copies)
        return _product(self._base.sample(shapes, rng).T, self._used.scales)

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        # Without a mean, the atoms are ranked as if the base had 1.
        unit = self._base.mean() if self._base.mean() < np.inf else 1.0
        return unit * self._used.shapes * self._used.scales.sum(axis=1)

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        draws = np.empty(u.shape[::-1])
        for atom, shape in enumerate(self._used.shapes):
            draws[atom] = uniforms.atom_draws(self._base, shape, u[:, atom], copies)
        return _product(draws.T, self._used.scales)

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        inner = _product(t, self._used.scales.T)
        values = self._base.cgf(inner) @ self._used.shapes
        beyond = ((inner.imag == 0) & (inner.real > self._base.edge)).any(axis=1)
        return np.where(beyond, self._base._beyond_edge(), values) if beyond.any() else values

    def cgf(self, t: ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``log E exp(<t, X>)`` for real or complex ``t``; ``inf`` if a real one diverges.

        ``dps`` gives mpmath numbers correct to that many digits.
        """
        if dps is None:
            return super().cgf(t)
        return precise.cgf(self._precise_base(), self._used, self._loc, self._points(t, "t"), dps)

    def _precise_base(self) -> precise.PreciseBase:
        base = self._base
        return precise.PreciseBase(base._precise_cgf, base.edge, base._log_mass_at_zero())

    @classmethod
    def fit(cls, *arguments: Any, **options: Any) -> NoReturn:
        """Point to `estimation.fit`, which gives a report on the fit beside the law."""
        raise NotImplementedError(
            f"to fit a {cls.__name__} to data, call gammaconv.estimation.fit(data).distribution; "
            "to match a known law, call gammaconv.estimation.approximate(law)"
        )

    def divide(self, k: float) -> Self:
        """Return the law of which ``k`` independent copies add up to this one, for ``k > 0``."""
        given = k
        k = checks.number(k, "k", positive=True)
        check_rounding(given, "k")
        return self._with(ThorinMeasure(self.shapes / k, self._measure.scales), self._loc / k)

    def tilt(self, theta: ArrayLike) -> Self:
        """Return the law with density proportional to ``exp(<theta, x>)`` times this one's."""
        given = self._points(theta, "theta")
        theta = checks.real_array(given, "theta")
        check_rounding(given, "theta")
        if theta.ndim != 1 or not np.isfinite(theta).all():
            raise ValueError(f"theta must be one finite number a column; found {theta}")
        if not self._base._can_tilt:
            raise ValueError(f"the tilt of atoms on {self._base!r} is no law of this class")
        inner = np.where(self.shapes > 0, self._measure.scales @ theta, 0)
        if (inner >= self._base.edge).any():
            raise ValueError(
                "theta is outside the domain of the cgf: its product with each atom's scales must "
                f"be below {self._base.edge:g}, and is {inner.max():g} for atom {inner.argmax()}"
            )
        shapes, growth = self._base._tilted(self.shapes, inner)
        return self._with(ThorinMeasure(shapes, self._measure.scales * growth[:, None]), self._loc)

    def prune(self, threshold: float = 0.0) -> Self:
        """Drop negligible atoms and merge close ones: see `ThorinMeasure.prune`."""
        return self._with(self._measure.prune(threshold), self._loc)

    def thorin_moments(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return the Thorin moments up to total degree ``order``, or at an array of indices.

        They are ordered as `moments.multi_indices`; ``dps`` gives that many digits, in mpmath.
        """
        return _model.thorin_moments(self._measure, self._loc, order, dps, self._base)

    def shifted_moments(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``E X**k exp(-sum(X))``, with the arguments of `thorin_moments`."""
        return _model.shifted_moments(self._measure, self._loc, order, dps, self._base)

    def laguerre_coefficients(self, order: int | ArrayLike, *, dps: int | None = None) -> Any:
        """Return the means of the Laguerre functions, with the arguments of `thorin_moments`."""
        if type(self._base) is Gamma:
            return _model.laguerre_coefficients(self._measure, self._loc, order, dps)
        return _model.laguerre_on_any_base(self._measure, self._loc, order, dps, self._base)

    def _is_signed(self) -> bool:
        return False

    def _scaled(self, factor: FloatArray) -> Self:
        measure = ThorinMeasure(self.shapes, self._measure.scales * factor)
        return self._with(measure, self._loc * factor)

    def _parameters(self) -> tuple[Any, ...]:
        return self._base, self._measure

    def __hash__(self) -> int:
        return hash((self._identity(), self._measure))  # a user's base may have no hash

    def __getstate__(self) -> tuple[Any, ...]:
        return self._base, self._measure, self._loc, self._names, self._scalar

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set(*state)

    def _describe(self) -> str:
        parts = [self._measure._describe(self.scales)]
        if self._loc.any():
            parts.append(f"loc={brief(np.asarray(self.loc).tolist())}")
        if self._names:
            parts.append(f"names={brief(list(self._names))}")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()})"


class ScalarConvolution(Convolution, ScalarMethods):
    """A sum of atoms in one dimension."""

    def _atoms(self) -> tuple[FloatArray, FloatArray]:
        """Return the shapes, and one scale for each."""
        return self.shapes, atoms.dense_scales(self._measure)[:, 0]

    def _closed_form(self) -> GammaSum | None:
        return GammaSum(*self._atoms()) if type(self._base) is Gamma else None

    def _scalar_cgf(self) -> AtomCgf:
        return AtomCgf(self._base, *self._atoms())

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        shapes, scales = self._atoms()
        used = atoms.by_descending_scale(shapes, scales)
        if not len(used):
            return [ctx.zero] * order
        terms, sizes = ([ctx.mpf(v) for v in part[used].tolist()] for part in (shapes, scales))
        result: list[Any] = []
        progress = None if order * len(used) > _QUICK_PRODUCTS else False
        with progress_bar("Cumulants", progress) as report:
            for k in range(1, order + 1):
                terms = [term * size for term, size in zip(terms, sizes, strict=True)]
                result.append(self._base._cumulant(k, ctx) * ctx.fsum(terms))
                report(k / order)
        return result


class VectorConvolution(Convolution, VectorMethods):
    """A vector of shared atoms. Each linear map keeps the shapes and maps the scales."""

    def _scalar_class(self) -> type[Convolution]:
        return type(self)

    def _as_scalar(self, measure: ThorinMeasure, loc: ArrayLike) -> Any:
        measure = ThorinMeasure(measure.shapes, atoms.dense_scales(measure))
        return object.__new__(self._scalar_class())._set(self._base, measure, loc, None, True)

    def _as_vector(self, measure: ThorinMeasure, loc: ArrayLike, names: Names) -> Self:
        return object.__new__(type(self))._set(self._base, measure, loc, names, False)

    def cov(self) -> FloatArray:
        """Return the covariance matrix: ``scales.T @ diag(shapes) @ scales`` for the Gamma base."""
        return times(self._base.var(), self._gram(1.0))

    def _pearson(self) -> FloatArray:
        gram = self._gram(1 / atoms.column_units(self._used))
        deviations = np.sqrt(np.diag(gram)) if self._base.var() < np.inf else np.nan
        correlations = np.minimum(gram / np.outer(deviations, deviations), 1.0)
        np.fill_diagonal(correlations, np.round(np.diag(correlations)))
        return correlations

    def _joint_cumulants(self, indices: IndexSet) -> FloatArray:
        return _cumulants.of_atoms(self._used, self._base, indices)

    def _split(self) -> Split:
        shapes = self._used.shapes
        scales = self._used.scales
        is_shared = (scales > 0).sum(axis=1) > 1
        loadings = sparse.csr_array(scales[is_shared])
        if loadings.nnz > _DENSE_SHARE * np.prod(loadings.shape):
            loadings = loadings.toarray()
        own = self._with(ThorinMeasure(shapes[~is_shared], scales[~is_shared]), 0.0)
        return Split(self._base, shapes[is_shared], loadings, own)

    def _rays(self) -> list[Ray]:
        each = zip(self._used.shapes, atoms.dense_scales(self._used), strict=True)
        return [Ray(self._as_scalar(ThorinMeasure(a, [1.0]), 0.0), scales) for a, scales in each]

    def _given(self, portfolio: Portfolio, y: float) -> Given:
        kinds: dict[type, type[Given]] = {Gamma: GivenGammas, PoissonGamma: GivenClaims}
        return kinds.get(type(self._base), Given)(portfolio, y)

    def _gram(self, factors: float | FloatArray) -> FloatArray:
        checks.output_shape((self.dim, self.dim), "a matrix of all pairs of columns")
        roots = self._measure.scales * np.sqrt(self.shapes)[:, None] * factors
        gram = roots.T @ roots
        return gram.toarray() if sparse.issparse(gram) else gram

    def _project(self, weights: FloatArray) -> Any:
        return self._as_scalar(self._measure.project(weights), self._loc @ weights)

    def _column(self, position: int) -> Any:
        measure = atoms.active(atoms.in_columns(self._measure, np.array([position])))
        return self._as_scalar(measure, self._loc[position])

    def _select(self, positions: IntArray, names: Names) -> Self:
        measure = atoms.active(atoms.in_columns(self._measure, positions))
        return self._as_vector(measure, self._loc[positions], names)

    def _transform(self, matrix: Matrix, names: Names) -> Self:
        return self._as_vector(self._measure.transform(matrix), matrix @ self._loc, names)

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> FloatArray:
        totals = self._used.scales @ weights
        mean = self._base.mean()
        # An atom outside the total keeps its mean. Without one, it has no weighted column either.
        slopes = np.full(len(totals), mean * c.sum().real if mean < np.inf else 0.0)
        inside = np.flatnonzero(totals > 0)
        for chosen in (inside[block] for block in blocks(len(inside), len(t), SMALL)):
            slopes[chosen] = (self._base.cgf_derivative(np.outer(totals[chosen], t)) @ c).real
        return (self._used.shapes * slopes) @ self._used.scales

    def _tilted(self, theta: FloatArray) -> Self | None:
        if not self._base._can_tilt:
            return None
        shapes, growth = self._base._tilted(self._used.shapes, self._used.scales @ theta)
        return self._with(ThorinMeasure(shapes, self._used.scales * growth[:, None]), self._loc)

    def _with_large_part(self, weights: FloatArray, cut: float) -> Self:
        scales = self._used.scales
        totals = (scales @ weights)[:, None]
        large = np.where(totals >= cut, totals, 0.0)
        stack = sparse.hstack if sparse.issparse(scales) else np.hstack
        measure = ThorinMeasure(self._used.shapes, stack([scales, large]))
        return self._as_vector(measure, np.append(self._loc, 0.0), None)

    def _sample_biased(self, count: int, rng: np.random.Generator) -> FloatArray:
        # Each draw has one more jump.
        shapes = self._used.shapes
        scales = self._used.scales
        means = shapes * (scales @ (1.0 * (np.arange(self.dim) == self.dim - 1)))
        jumpers = rng.choice(len(shapes), count, p=means / means.sum())
        jumps = scales[jumpers] * rng.gamma(*self._base._biased_jump(), (count, 1))
        return self._sample(count, rng) + jumps

    def _factors(self, weights: FloatArray) -> list[Factor]:
        # Weighted by a column, the total has one more jump, from one of that column's atoms.
        shapes = self._used.shapes
        totals = self._used.scales @ weights
        means = self._means()
        of_total = payments(self._project(weights))
        factors = []
        shape, scale = self._base._biased_jump()
        for column in np.flatnonzero(means * weights):
            loads = shapes * (self._used.scales @ (1.0 * (np.arange(self.dim) == column)))
            jumps = [
                Case(
                    GammaSum(np.array([shape]), scale * totals[[i]]),
                    np.zeros(1),
                    np.log(loads[[i]] / loads.sum()),
                )
                for i in np.flatnonzero(loads)
            ]
            jump = Payments(ONE, Payment(Mixed(jumps), 0.0, np.inf, 0.0), 0.0)
            factors.append(Factor(means * (np.arange(self.dim) == column), [*of_total, jump]))
        return factors

    def _means_given(self, portfolio: Portfolio, y: float, exceeds: bool) -> FloatArray | None:
        if type(self._base) is not Gamma:
            return self._hedged_means(portfolio, y, exceeds) if portfolio.has_hedges else None
        total: Any = portfolio.total  # of Gammas, with either sign
        if y > total.support[0]:
            ratios = total.size_biased(y, int(exceeds))
        else:
            ratios = 1 / total.probability(np.array([y]), True) if exceeds else 0.0
        means = self.shapes.copy()  # an atom outside the total keeps its mean
        means[total.atoms] *= ratios
        return means @ self._measure.scales

    def _hedged_means(self, portfolio: Portfolio, y: float, exceeds: bool) -> FloatArray:
        """Return `_means_given` for weights of both signs, with one more jump for each atom."""
        sizes = atoms.signed_sizes(self._used, portfolio.weights)
        means = self._used.shapes * self._base.mean()
        shape, scale = self._base._biased_jump()
        inside = sizes != 0
        means[inside] *= jump_ratios(portfolio.total, shape, scale * sizes[inside], y, exceeds)
        return means @ self._used.scales

    def _sides(self, sizes: FloatArray) -> list[Any]:
        """Return the laws of the atoms with a positive size, and of those with a negative one."""
        sides = (ThorinMeasure(self._used.shapes, np.maximum(side, 0)) for side in (sizes, -sizes))
        return [self._as_scalar(atoms.active(side), 0.0) for side in sides]

    def _envelope(self, portfolio: Portfolio, y: float) -> list[EnvelopeTerm] | None:
        total: Any = portfolio.total
        if type(self._base) is not Gamma:
            if portfolio.has_hedges:
                return None
            total = portfolio.projection._scalar_cgf()
        elif y == 0 and total.scales[-1] < 0 and total.mass < _UNDERFLOWS:
            raise ValueError("the VaR at this p is too near zero for a float; choose another p")
        others = np.setdiff1d(np.flatnonzero(self.shapes), total.atoms)

        def to_rows(of_total: FloatArray, rng: np.random.Generator) -> FloatArray:
            draws = np.zeros((len(of_total), self.n_atoms))
            draws[:, total.atoms] = of_total
            shapes = np.broadcast_to(self.shapes[others], (len(draws), len(others)))
            draws[:, others] = self._base.sample(shapes, rng)
            return np.minimum(draws, np.finfo(float).max) @ self._measure.scales

        return by_atom.envelope(self._base, total.shapes, total.scales, y, to_rows)


class GammaMethods(Convolution):
    """What the Gamma base adds, in any dimension."""

    def is_well_behaved(self) -> bool:
        """Return whether the measure meets the paper's condition for consistent Laguerre fits."""
        return _behaviour.is_well_behaved(self._measure)


def named_measure(
    shapes: ArrayLike, scales: ArrayLike | Matrix, names: Iterable[str] | None
) -> tuple[ThorinMeasure, Names]:
    """Return a vector's measure, and its names: those given, or else a data frame's own."""
    checks.same_order(shapes=shapes, scales=scales)
    if (frame := as_frame(scales)) is not None:
        scales = np.column_stack([with_nulls(frame.column(j)) for j in range(len(frame.names))])
        if names is None and list(frame.names) != list(range(len(frame.names))):
            names = frame.names
    measure = ThorinMeasure(shapes, scales)
    return measure, column_names(names, measure.dim)


def is_scalar(scales: Any) -> bool:
    """Return whether scales are one number an atom, and not a table."""
    return np.ndim(scales) < 2 and as_frame(scales) is None


def times(cumulant: float, sums: FloatArray) -> FloatArray:
    """Return ``cumulant * sums``, where no atom means no contribution even if it is infinite."""
    return np.multiply(cumulant, sums, out=np.zeros(sums.shape), where=sums > 0)


def _product(values: np.ndarray, matrix: Matrix) -> np.ndarray:
    """Return ``values @ matrix``, in which an infinite value times a zero entry is zero."""
    with np.errstate(invalid="ignore"):
        product = values @ matrix
    return values @ sparse.csr_array(matrix) if np.isnan(product).any() else product


def brief(value: Any) -> str:
    """Return the repr, with the middle of a long list left out."""
    if isinstance(value, list) and len(value) > 8:
        return f"[{value[0]!r}, {value[1]!r}, ..., {value[-1]!r}]"
    return repr(value)
