"""Sums of independent laws: of a random number of claims, and of books of different kinds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws.composite import Composite, is_signed, is_smooth
from gammaconv._laws.convolution import times
from gammaconv._laws.law import Law, sum_in_groups
from gammaconv._laws.scalar import MAX_MOMENT, moment_series
from gammaconv._numerics.counts import ONE, Counts
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.grid.payment import Payment
from gammaconv._numerics.grid.rare import Payments
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.composite import CompoundCgf, SumCgf
from gammaconv._numerics.inversion.count_series import CountSeries
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._numerics.two_sided.law import TwoSidedSum
from gammaconv._support import checks
from gammaconv._support.types import ComplexArray, FloatArray

__all__ = ["Compound", "IndependentSum"]

# A year that would take more random numbers than this is drawn from its own quantile function.
_MOST_DRAWS = 2000


class _Terms(NamedTuple):
    attachment: float = 0.0
    limit: float = np.inf
    above: float | None = None


class Compound(Composite):
    """The law of ``loc`` plus a random number of independent claims, as from ``claim.compound``.

    Probabilities are right to 1e-9 relative in both tails. With terms for each claim they come
    from a grid, and are right to 1e-6. Otherwise there is an `AccuracyWarning`.

    Parameters
    ----------
    claim : a law, of one loss or of a vector
    counts : float, or a frozen scipy.stats poisson, nbinom or binom
        The number of claims. A number is the mean of a Poisson law.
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
    _counts: Counts
    _terms: _Terms | None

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
        counts, terms = Counts.of(counts), _checked_terms(attachment, limit, above)
        if terms and not claim._scalar:
            raise ValueError(
                "attachment, limit and above apply to one loss; take sum(), project(weights) or "
                "marginal(column) first"
            )
        if not terms and (is_signed(claim) or claim._loc.min() < 0):
            raise ValueError(
                "the claims can be negative, and a compound law needs claims >= 0; shift them, or "
                "pass above=0 to count the positive ones"
            )
        self._place(len(claim._loc), loc, claim._names, claim._scalar)
        if not terms and not counts.variance:  # a fixed count adds the claims' loc for certain
            self._place(self.dim, self._loc + counts.mean * claim._loc, self._names, self._scalar)
            claim = claim._moved(0.0)
        self.__dict__.update(_claim=claim, _counts=counts, _terms=terms)
        if terms and terms.above is not None and self._log_sf(terms.above) == -np.inf:
            raise ValueError(f"above must be a value that a claim can exceed; found {above}")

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
        return (self._terms or _Terms()).attachment

    @property
    def limit(self) -> float:
        """The most that a claim pays."""
        return (self._terms or _Terms()).limit

    @property
    def above(self) -> float | None:
        """The amount that every counted claim exceeds, or None."""
        return (self._terms or _Terms()).above

    def _log_sf(self, amount: float | None) -> float:
        return 0.0 if amount is None else float(self._claim.logsf(amount))

    @cached_property
    def _paid(self) -> tuple[Counts, Payment, float]:
        """The number of claims that pay, the law of such a payment, and their log share."""
        attachment, limit, above = self._terms or _Terms()
        loc = float(self._claim._loc[0])
        threshold = attachment if above is None else max(attachment, above)
        payment = Payment(self._claim._evaluator, attachment - loc, limit, threshold - loc)
        log_share = min(payment.log_probability - self._log_sf(above), 0.0)
        return self._counts.thinned(log_share), payment, log_share

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        counts, claim = self._paid[:2] if self._terms else (self._counts, self._claim)
        return self._per_component(self._loc + _times(counts.mean, claim.mean()))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        if self._terms:
            return self.cumulant(2)
        counts, claim = self._counts, self._claim
        with np.errstate(over="ignore"):
            return _times(counts.mean, claim.var()) + _times(counts.variance, claim.mean() ** 2)

    def _cov(self) -> FloatArray:
        counts, means = self._counts, self._claim.mean()
        products = np.array([times(mean, means) if mean else 0 * self._loc for mean in means])
        return _times(counts.mean, self._claim.cov()) + _times(counts.variance, products)

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        checks.integer(order, "order", maximum=MAX_MOMENT)
        law = self._one_loss()
        counts = law._paid[0] if law._terms else law._counts
        if not counts.mean:
            return [ctx.zero] * order
        # The claim's mgf as a power series, as far as it has moments.
        known = law._claim._cumulants_with_loc(order) if law.limit == np.inf else [0] * (order + 1)
        finite = sum(not ctx.isinf(cumulant) for cumulant in known[1:])
        if law._terms:
            moments = law._paid[1].log_moments(finite)
            series = [ctx.exp(value) / ctx.factorial(k) for k, value in enumerate(moments)]
        else:
            series = moment_series(known[: finite + 1])
        # K' (1 - c m (M - 1)) = m M', in the coefficients of the series of K'.
        mean = ctx.mpf(counts.mean)
        spread = counts.variance / mean - 1 if counts.contagion < 0 else counts.contagion * mean
        slopes: list[Any] = []
        for k in range(1, finite + 1):
            slopes.append(mean * k * series[k] + spread * ctx.fdot(series[1:k], slopes[::-1]))
        cumulants = [slope * ctx.factorial(k) for k, slope in enumerate(slopes)]
        return cumulants + [ctx.inf] * (order - finite)

    def _width(self) -> int:
        return 1 if self._terms else self._claim._width()

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        if self._terms:
            counts, payment, _ = self._paid
            draws = max(counts.mean, 1e-3) * self._claim._width()
            if counts.mean and draws > _MOST_DRAWS * np.exp(payment.log_probability):
                with np.errstate(all="ignore"):
                    return self._evaluator.at_log_odds(rng.logistic(size=count))[:, None]
        return self._sample_sums(np.ones(count), rng)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        if self._terms:
            return sum_in_groups(self._draw_payments, self._paid[0].sample(copies, rng), 1, rng)
        numbers = self._counts.sample(copies, rng)
        sums, some = np.outer(numbers, self._claim._loc), numbers > 0
        sums[some] += self._claim._sample_sums(numbers[some], rng)
        return sums

    def _draw_payments(self, count: int, rng: np.random.Generator) -> FloatArray:
        claim, payment = self._claim, self._paid[1]

        def propose(batch: int) -> FloatArray:
            draws = claim._sample(batch, rng)
            return draws[draws[:, 0] > payment.threshold]

        claims = draw_by_rejection(propose, np.exp(payment.log_probability), count, claim._width())
        return np.minimum(claims - payment.attachment, payment.limit)

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        counts = self._paid[0] if self._terms else self._counts
        if not counts.mean:
            return np.zeros(len(t), t.dtype)
        if self._terms:
            diverges = np.zeros(len(t), bool)
            if self.limit == np.inf:
                diverges = self._claim.cgf(np.maximum(t[:, 0].real, 0)) == np.inf
            inner = np.where(diverges, np.inf, self._paid[1].cgf(np.where(diverges, 0, t[:, 0])))
        else:
            inner = self._claim.cgf(self._per_component(t))
        return np.where(inner == np.inf, np.inf, counts.cgf(inner))

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> FloatArray:
        claim, total = self._claim, self._claim._project(weights)
        inner = total._scalar_cgf().value(t, 1.0) + t * total._loc[0]
        c = c * self._counts.slope(inner)
        return claim._gradients(weights, t, c) + claim._loc * c.sum().real

    def _tilted(self, theta: FloatArray) -> Self | None:
        claim = self._claim._tilted(theta)
        if claim is None:
            return None
        mean = float(self._counts.slope(self._claim.cgf(theta)))
        return type(self)(claim, self._counts.with_mean(mean), loc=self._loc)

    def _sample_biased(self, count: int, rng: np.random.Generator) -> FloatArray:
        others = type(self)(self._claim, self._counts.others())
        rest = others._sample(count, rng) + others._loc
        return rest + self._claim._sample_biased(count, rng) + self._claim._loc

    def _is_smooth(self) -> bool:
        if self._terms or not is_smooth(self._claim):
            return False
        # Claims with a mass at a loc above zero put one at each of its multiples.
        return not self._claim._loc[0] or self._claim._scalar_cgf().log_mass_at_zero == -np.inf

    def _make_evaluator(self) -> Evaluator:
        law = self._one_loss()
        if law._is_smooth() and law._claim._loc[0] and law._counts.mean:
            cgf, claim = law._scalar_cgf(), law._claim._evaluator
            if isinstance(cgf, CompoundCgf) and isinstance(claim, GammaSum):
                return CountSeries(cgf, claim)
        return super()._make_evaluator()

    def _scalar_cgf(self) -> Cgf:
        law = self._one_loss()
        if law._terms:
            return super()._scalar_cgf()
        return CompoundCgf(law._counts, law._claim._scalar_cgf(), float(law._claim._loc[0]))

    def _payments(self) -> Payments:
        counts, payment, log_share = self._paid
        return [(counts, payment, float(np.log(self._counts.mean) + log_share))]

    def _mapped(self, function: Any) -> Self:
        return type(self)(function(self._claim), self._counts)

    def _scaled(self, factor: FloatArray) -> Self:
        if not self._terms or not factor[0]:
            return super()._scaled(factor)
        terms: Any = (None if term is None else term * factor[0] for term in self._terms)
        scaled = type(self)(self._claim._scaled(factor), self._counts, *terms)
        return scaled._moved(self._loc * factor)

    def _parameters(self) -> tuple[Any, ...]:
        return self._claim, self._counts, self._terms

    def _describe(self) -> str:
        terms = zip(_Terms._fields, self._terms or _Terms(), _Terms(), strict=True)
        shown = "".join(f", {name}={value!r}" for name, value, usual in terms if value != usual)
        return f"{self._claim!r}, {self._counts}{shown}"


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
        parts = list(parts)
        if not parts or not all(isinstance(part, Law) for part in parts):
            raise ValueError("parts must be a list of gammaconv laws, with at least one")
        model = next((part for part in parts if part._names), parts[0])
        for part in parts:
            model._check_columns(part)
        self._place(len(model._loc), loc, model._names, model._scalar)
        self._place(self.dim, self._loc + sum(p._loc for p in parts), self._names, self._scalar)
        nested = (part._parts if isinstance(part, IndependentSum) else [part] for part in parts)
        self.__dict__.update(_parts=tuple(part._moved(0.0) for group in nested for part in group))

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
        each = [part._cumulants(order, ctx) for part in self._one_loss()._parts]
        return [ctx.fsum(cumulants) for cumulants in zip(*each, strict=True)]

    def _width(self) -> int:
        return max(part._width() for part in self._parts)

    def _sample(self, count: int, rng: np.random.Generator) -> Any:
        return sum(part._sample(count, rng) for part in self._parts)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> Any:
        return sum(part._sample_sums(copies, rng) for part in self._parts)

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

    def _is_signed(self) -> bool:
        return any(map(is_signed, self._parts))

    def _make_evaluator(self) -> Evaluator:
        if not self._is_signed():
            return super()._make_evaluator()
        # Laws with no lower bound are chi-squares, which add within their class.
        signed = reduce(add, filter(is_signed, self._parts))._evaluator
        others = [part for part in self._parts if not is_signed(part)]
        if not others:
            return signed
        bounded = (others[0] if len(others) == 1 else type(self)(others))._evaluator
        return TwoSidedSum(bounded, signed) if bounded.support[1] else signed

    def _is_smooth(self) -> bool:
        return all(map(is_smooth, self._parts))

    def _scalar_cgf(self) -> Cgf:
        return SumCgf([part._scalar_cgf() for part in self._one_loss()._parts])

    def _payments(self) -> Payments:
        # Any other law is the sum of one claim.
        return [
            (part if isinstance(part, Compound) else Compound(part, ONE))._payments()[0]
            for part in self._parts
        ]

    def _mapped(self, function: Any) -> Self:
        return type(self)([function(part) for part in self._parts])

    def _parameters(self) -> tuple[Any, ...]:
        return (frozenset(Counter(self._parts).items()),)

    def _describe(self) -> str:
        return repr(list(self._parts))


def _checked_terms(attachment: Any, limit: Any, above: Any) -> _Terms | None:
    """Return the terms, or None if they change nothing."""
    width, floor = checks.real_array(limit, "limit"), -np.inf if above is None else above
    if width.ndim or not width > 0:
        raise ValueError(f"limit must be one number > 0, the most a claim pays; found {limit!r}")
    floor = checks.real_array(floor, "above")
    if floor.ndim or not floor < np.inf:
        raise ValueError(f"above must be one finite number, or None; found {above!r}")
    threshold = None if floor == -np.inf else float(floor)
    terms = _Terms(checks.number(attachment, "attachment"), float(width), threshold)
    return None if terms == _Terms() else terms


def _times(count: float, values: Any) -> Any:
    """Return ``count * values``, where no claim means nothing even if a value is infinite."""
    return count * values if count else np.zeros_like(values)[()]
