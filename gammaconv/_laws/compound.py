"""Sums of independent laws: of a random number of claims, and of books of different kinds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from math import prod
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws import given, uniforms
from gammaconv._laws.composite import Composite
from gammaconv._laws.convolution import times
from gammaconv._laws.factors import Factor, factors_with_loc
from gammaconv._laws.law import Law, common_columns
from gammaconv._laws.paid import Paid, checked_terms, describe_terms
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.routes import claims_paid, payments
from gammaconv._laws.scalar import MAX_MOMENT, Cases
from gammaconv._numerics.counts import Counts, Piece, Shifted
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.composite import CompoundCgf, SumCgf
from gammaconv._support import checks
from gammaconv._support.types import ComplexArray, FloatArray
from gammaconv.moments._indices import IndexSet

__all__ = ["Compound", "IndependentSum"]

# A year that would take more random numbers than this is drawn from its own quantile function.
_MOST_DRAWS = 2000
# A sum is split into the cases of its mixtures and tables while those make at most so many laws,
# and so many shifts of them.
_MOST_CASES = 32
_MOST_SHIFTS = 5000


class _ClaimTerms(NamedTuple):
    attachment: float = 0.0
    limit: float = np.inf
    above: float | None = None


class Compound(Composite):
    """The law of ``loc`` plus a random number of independent claims, as from ``claim.compound``.

    Probabilities are right to 1e-9 relative in both tails. With terms or fixed amounts they come
    from a grid, and are right to 1e-6; for a table of amounts that have no common unit, to 1e-4.
    Otherwise there is an `AccuracyWarning`.

    Parameters
    ----------
    claim : a law, of one loss or of a vector
    counts : float, or a frozen law of scipy.stats
        The number of claims. A number is the mean of a Poisson law. The law is a poisson, nbinom,
        binom or geom with any ``loc`` that keeps it >= 0, or any other on whole numbers whose
        probabilities die out within 20,000 of them.
    attachment, limit : float
        Each claim ``Y`` pays ``min(max(Y - attachment, 0), limit)``. For one loss only.
    above : float, optional
        The claims that are counted and summed are those with ``Y > above``. For one loss only.
    loc : float or array_like, shape (dim,)
        A constant to add.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> year = GammaConvolution([2.0], [5.0]).compound(100)
    >>> print(year.mean(), year.var(), f"{year.ppf(0.995):.3f}")
    1000.0 15000.0 1333.937
    """

    _claim: Any
    _counts: Piece | Shifted
    _terms: _ClaimTerms | None

    def __init__(
        self,
        claim: Law,
        counts: Any,
        attachment: float = 0.0,
        limit: float = np.inf,
        above: float | None = None,
        loc: ArrayLike = 0.0,
    ) -> None:
        if not isinstance(claim, Law):
            raise ValueError(f"claim must be a gammaconv law; found {type(claim).__name__}")
        counts = Counts.of(counts)
        terms = _ClaimTerms(*checked_terms(attachment, limit, above))
        self._place(len(claim._loc), loc, claim._names, claim._scalar)
        self.__dict__.update(
            _claim=claim, _counts=counts, _terms=None if terms == _ClaimTerms() else terms
        )
        if self._paid._is_signed() or self._paid._loc.min() < 0:
            raise ValueError(
                "the claims can be negative, and a compound law needs claims >= 0; shift them, or "
                "pass above=0 to count the positive ones"
            )
        if not counts.variance and self._paid._loc.any():  # those are added for certain
            self._place(self.dim, self._loc + counts.mean * claim._loc, self._names, self._scalar)
            self.__dict__.update(_claim=claim._moved(0.0), _paid=claim._moved(0.0))
        self._check_extent()

    @property
    def claim(self) -> Any:
        """The law of one claim, from the ground up."""
        return self._claim

    @property
    def counts(self) -> Any:
        """The law of the number of claims, as a frozen ``scipy.stats`` distribution."""
        return self._counts.frozen()

    @property
    def attachment(self) -> float:
        """The part of each claim that is not paid."""
        return (self._terms or _ClaimTerms()).attachment

    @property
    def limit(self) -> float:
        """The most that a claim pays."""
        return (self._terms or _ClaimTerms()).limit

    @property
    def above(self) -> float | None:
        """The amount that every counted claim exceeds, or None."""
        return (self._terms or _ClaimTerms()).above

    @cached_property
    def _paid(self) -> Any:
        """The law of what one claim adds. All that follows is about a count of these."""
        return Paid(self._claim, *self._terms) if self._terms else self._claim

    def _children(self) -> list[Any]:
        return [self._paid]

    def _mapped(self, function: Callable[[Any], Any]) -> Self:
        return type(self)(function(self._paid), self._counts)

    def _scaled(self, factor: FloatArray) -> Self:
        if not self._terms:
            return super()._scaled(factor)
        paid = self._paid._scaled(factor)
        return type(self)(paid.claim, self._counts, *paid.terms)._moved(self._loc * factor)

    def _is_signed(self) -> bool:
        return False

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        return self._per_component(self._loc + _times(self._counts.mean, self._paid.mean()))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        counts = self._counts
        claim = self._paid
        with np.errstate(over="ignore"):
            return _times(counts.mean, claim.var()) + _times(counts.variance, claim.mean() ** 2)

    def _cov(self) -> FloatArray:
        counts = self._counts
        means = self._paid.mean()
        products = np.array([times(mean, means) if mean else 0 * self._loc for mean in means])
        return _times(counts.mean, self._paid.cov()) + _times(counts.variance, products)

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        checks.integer(order, "order", maximum=MAX_MOMENT)
        if not self._counts.mean:
            return [ctx.zero] * order
        series = self._paid._mgf_series(order, ctx)
        each = [counts.cumulants(series) for counts in self._counts.pieces]
        finite = [ctx.fsum(cumulants) for cumulants in zip(*each, strict=True)]
        return finite + [ctx.inf] * (order - len(finite))

    def _cgf_width(self) -> int:
        return self._paid._cgf_width()

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        if self._terms and self._counts.mean > _MOST_DRAWS / self._paid._draws_per_claim():
            with np.errstate(all="ignore"):
                return self._evaluator.at_log_odds(rng.logistic(size=count))[:, None]
        return self._sample_sums(np.ones(count), rng)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        claim, log_share = self._paid._nonzero()
        with np.errstate(all="ignore"):
            pieces = [counts.thinned(log_share) for counts in self._counts.pieces]
        numbers = sum(counts.sample(copies, rng) for counts in pieces)
        sums = np.outer(numbers, claim._loc)
        some = np.greater(numbers, 0)
        sums[some] += claim._sample_sums(np.compress(some, numbers), rng)
        return sums

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        if is_summed:
            return super()._uniform_sizes(is_summed)
        if self._ray:  # it is one loss, and so its quantile
            return self._means().sum(keepdims=True)
        of_claims = self._counts.mean * uniforms.sizes(self._paid, is_summed=True)
        return np.append(self._means().sum(), of_claims)

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        if self._ray:
            return self._ray.rows(uniforms.draws(self._ray.law, u, None) + self._ray.law._loc)
        numbers = self._counts.quantile(special.logit(u[:, 0]))
        sums = np.outer(numbers, self._paid._loc)
        some = numbers > 0
        sums[some] += uniforms.draws(self._paid, u[some, 1:], numbers[some])
        return sums

    def _given(self, portfolio: Portfolio, y: float) -> given.Given:
        # Given their number, claims that can be divided add up to a law of their own kind.
        if self._ray or not hasattr(self._paid, "divide"):
            return super()._given(portfolio, y)
        return given.GivenCount(portfolio, y, self._paid, self._counts)

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        if not self._counts.mean:
            return np.zeros(len(t), t.dtype)
        inner = self._paid.cgf(self._per_component(t))
        return np.where(inner == np.inf, np.inf, sum(n.cgf(inner) for n in self._counts.pieces))

    def _summands(self) -> list[tuple[Piece, Any]]:
        return [(counts, self._paid) for counts in self._counts.pieces]

    def _scalar_cgf(self) -> Cgf | None:
        claim = self._paid._scalar_cgf()
        shift = float(self._paid._loc[0])
        # Claims with a mass at a loc above zero put one at each of its multiples.
        if claim is None or (shift and claim.log_mass_at_zero > -np.inf):
            return None
        first, *more = (CompoundCgf(counts, claim, shift) for counts in self._counts.pieces)
        return SumCgf([first, *more]) if more else first

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> FloatArray:
        claim = self._paid
        total = self._paid._project(weights)
        inner = total._scalar_cgf().value(t, 1.0) + t * total._loc[0]
        c = c * sum(counts.slope(inner) for counts in self._counts.pieces)
        return claim._gradients(weights, t, c) + claim._loc * c.sum().real

    def _factors(self, weights: FloatArray) -> list[Factor]:
        # Weighted by a claim, the year is that one and the others.
        total = self._paid._project(weights)
        pieces = [n for n in self._counts.pieces if n.mean]
        of_claim = factors_with_loc(self._paid, weights)
        factors = []
        for at, counts in enumerate(pieces):
            others = [*pieces[:at], counts.others(), *pieces[at + 1 :]]
            rest = [claims_paid(other_counts, total) for other_counts in others]
            factors += [factor.beside(rest, counts.mean) for factor in of_claim]
        return factors

    def _tilted(self, theta: FloatArray) -> Self | None:
        if (claim := self._paid._tilted(theta)) is None:
            return None
        first, *fixed = (n.tilted(float(self._paid.cgf(theta))) for n in self._counts.pieces)
        return type(self)(claim, Shifted(first, fixed[0].mean) if fixed else first, loc=self._loc)

    def _sample_biased(self, count: int, rng: np.random.Generator) -> FloatArray:
        claim = self._paid
        pieces = self._counts.pieces
        chosen = rng.choice(len(pieces), count, p=[n.mean / self._counts.mean for n in pieces])
        numbers = np.zeros(count)
        for at, counts in enumerate(pieces):
            numbers[chosen != at] += counts.sample(np.ones(np.count_nonzero(chosen != at)), rng)
            if biased := np.count_nonzero(chosen == at):
                numbers[chosen == at] += counts.others().sample(np.ones(biased), rng)
        draws = claim._sample_biased(count, rng) + np.outer(numbers + 1, claim._loc)
        draws[numbers > 0] += claim._sample_sums(numbers[numbers > 0], rng)
        return draws

    def _parameters(self) -> tuple[Any, ...]:
        return self._claim, self._counts, self._terms

    def _describe(self) -> str:
        return f"{self._claim!r}, {self._counts}{describe_terms(*self._terms or _ClaimTerms())}"


class IndependentSum(Composite):
    """The law of ``loc`` plus independent laws of different kinds, as from ``a + b``.

    It is as accurate as a `Compound`: to 1e-9, or to 1e-6 if a part has terms for each claim.

    Parameters
    ----------
    parts : sequence of laws
        All of one loss, or all of vectors with the same columns.
    loc : float or array_like, shape (dim,)
        A constant to add.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> small, large = GammaConvolution([50.0], [2.0]), GammaConvolution([1.0], [40.0]).compound(2)
    >>> print(f"{(small + large).sf(500.0):.6f}")
    0.004273
    """

    _parts: tuple[Any, ...]

    def __init__(self, parts: Iterable[Law], loc: ArrayLike = 0.0) -> None:
        parts, model = common_columns(parts, "parts", "add")
        self._place(len(model._loc), loc, model._names, model._scalar)
        self._place(self.dim, self._loc + sum(p._loc for p in parts), self._names, self._scalar)
        each = (p._parts if isinstance(p, IndependentSum) else [p._moved(0.0)] for p in parts)
        self.__dict__.update(_parts=tuple(part for group in each for part in group))
        self._check_extent()

    @property
    def parts(self) -> tuple[Any, ...]:
        """The laws that are added. Their own ``loc`` has gone into this law's."""
        return self._parts

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        return self.loc + sum(part.mean() for part in self._parts)

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        return sum(part.var() for part in self._parts)

    def _cov(self) -> Any:
        return sum(part.cov() for part in self._parts)

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        each = [part._cumulants(order, ctx) for part in self._parts]
        return [ctx.fsum(cumulants) for cumulants in zip(*each, strict=True)]

    def _children(self) -> tuple[Any, ...]:
        return self._parts

    def _cgf_width(self) -> int:
        return max(part._cgf_width() for part in self._parts)

    def _sample(self, count: int, rng: np.random.Generator) -> Any:
        return sum(part._sample(count, rng) for part in self._parts)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> Any:
        return sum(part._sample_sums(copies, rng) for part in self._parts)

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        return np.concatenate([uniforms.sizes(part, is_summed) for part in self._parts])

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> Any:
        shares = uniforms.shared_out(self._parts, u, is_summed=copies is not None)
        each = zip(self._parts, shares, strict=True)
        return sum(uniforms.draws(part, share, copies) for part, share in each)

    def _joint_cumulants(self, indices: IndexSet) -> Any:
        return sum(part._joint_cumulants(indices) for part in self._parts)

    def _rays(self) -> list[given.Ray]:
        return [ray for part in self._parts for ray in part._rays()]

    def _given(self, portfolio: Portfolio, y: float) -> given.Given:
        loads = [part._means()[portfolio.weights != 0].sum() for part in self._parts]
        if np.count_nonzero(loads) > 1:
            return super()._given(portfolio, y)
        others = list(self._parts)
        bound = others.pop(np.argmax(np.abs(loads)))
        inner = Portfolio(bound, portfolio.weights)
        value = inner.total.less_loc(np.array([y]), inner.offset - portfolio.offset)[0]
        return given.GivenBeside(bound._given(inner, value), others)

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        values = np.array([part._cgf(t) for part in self._parts])
        return np.where((values == np.inf).any(axis=0), np.inf, values.sum(axis=0))

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> Any:
        return sum(part._gradients(weights, t, c) for part in self._parts)

    def _tilted(self, theta: FloatArray) -> Self | None:
        parts = [part._tilted(theta) for part in self._parts]
        return None if None in parts else type(self)(parts, self._loc)

    def _sample_biased(self, count: int, rng: np.random.Generator) -> FloatArray:
        means = np.array([part.mean()[-1] for part in self._parts])
        chosen = rng.choice(len(means), count, p=means / means.sum())
        draws = np.zeros((count, self.dim))
        for at, part in enumerate(self._parts):
            draws[chosen != at] += part._sample(np.count_nonzero(chosen != at), rng)
            if biased := np.count_nonzero(chosen == at):
                draws[chosen == at] += part._sample_biased(biased, rng)
        return draws

    def _factors(self, weights: FloatArray) -> list[Factor]:
        totals = [part._project(weights) for part in self._parts]
        each = [payments(total) for total in totals]
        factors = []
        shifts = np.array([total._loc[0] for total in totals])
        for at, part in enumerate(self._parts):
            rest = [payment for others in each[:at] + each[at + 1 :] for payment in others]
            shift = np.delete(shifts, at).sum()
            factors += [factor.beside(rest, shift=shift) for factor in part._factors(weights)]
        return factors

    def _scalar_cgf(self) -> Cgf | None:
        parts = [part._scalar_cgf() for part in self._parts]
        return SumCgf(parts) if all(parts) else None

    def _cases(self) -> Cases:
        mixed = [(at, cases) for at, part in enumerate(self._parts) if (cases := part._cases())]
        n_laws = prod(len(cases) for _, cases in mixed)
        n_shifts = prod(sum(len(shifts) for _, shifts, _ in cases) for _, cases in mixed)
        if not mixed or n_laws > _MOST_CASES or n_shifts > _MOST_SHIFTS:
            return []
        at, cases = mixed[0]
        others = self._parts[:at] + self._parts[at + 1 :]
        return [(reduce(add, others, law), shifts, logs) for law, shifts, logs in cases]

    def _summands(self) -> list[tuple[Piece, Any]]:
        return [summand for part in self._parts for summand in part._summands()]

    def _mapped(self, function: Callable[[Any], Any]) -> Self:
        return type(self)([function(part) for part in self._parts])

    def _parameters(self) -> tuple[Any, ...]:
        return (frozenset(Counter(self._parts).items()),)

    def _describe(self) -> str:
        return repr(list(self._parts))


def _times(count: float, values: Any) -> Any:
    """Return ``count * values``, where no claim means nothing even if a value is infinite."""
    return count * values if count else np.zeros_like(values)[()]
