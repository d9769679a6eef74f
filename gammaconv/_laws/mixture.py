"""One of several laws, chosen at random."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws import given, routes, uniforms
from gammaconv._laws.composite import Composite
from gammaconv._laws.convolution import brief
from gammaconv._laws.discrete import checked_weights
from gammaconv._laws.factors import Factor, factors_with_loc
from gammaconv._laws.law import Law, common_columns
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.scalar import Cases, cumulants_from_series, moved_series
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.composite import MixtureCgf
from gammaconv._numerics.inversion.line import MOST_RIPPLES
from gammaconv._numerics.logs import log_mean_exp, log_sum
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._support.types import ComplexArray, FloatArray

__all__ = ["Mixture"]


class Mixture(Composite):
    """The law of one of several laws, chosen at random. It is as accurate as they are.

    Parameters
    ----------
    laws : sequence of laws
        All of one loss, or all of vectors with the same columns.
    weights : array_like, shape (len(laws),)
        Finite and >= 0; they are divided by their sum.

    Examples
    --------
    Three claims in ten are settled for a fixed amount:

    >>> from gammaconv import Discrete, GammaConvolution
    >>> claim = Mixture([Discrete([1200]), GammaConvolution([0.8], [3000])], [0.3, 0.7])
    >>> print(claim.mean(), claim.median(), f"{claim.compound(50).ppf(0.995):.0f}")
    2040.0 1200.0 165598
    """

    _laws: tuple[Any, ...]  # less the least of their locs
    _chances: FloatArray

    def __init__(self, laws: Iterable[Law], weights: ArrayLike) -> None:
        laws, model = common_columns(laws, "laws", "mix")
        chances = checked_weights(weights, len(laws), "law")
        laws = [law for law, chance in zip(laws, chances, strict=True) if chance]
        loc = np.min([law._loc for law in laws], axis=0)
        self._place(len(loc), loc, model._names, model._scalar)
        parts = tuple(law._moved(law._loc - loc) for law in laws)
        self.__dict__.update(_laws=parts, _chances=chances[chances > 0])
        self._check_extent()

    @property
    def laws(self) -> tuple[Any, ...]:
        """The laws that have a weight."""
        return tuple(law._moved(law._loc + self._loc) for law in self._laws)

    @property
    def weights(self) -> FloatArray:
        """Their probabilities."""
        return self._chances.copy()

    def _children(self) -> tuple[Any, ...]:
        return self._laws

    def _mapped(self, function: Callable[[Any], Any]) -> Self:
        return type(self)([function(law) for law in self._laws], self._chances)

    def _average(self, values: Iterable[Any]) -> Any:
        return sum(chance * value for chance, value in zip(self._chances, values, strict=True))

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        return self.loc + self._average(law.mean() for law in self._laws)

    def _offsets(self) -> FloatArray:
        """Return how far each law's means lie from the whole's; 0 where that has none."""
        means = np.array([law.mean() for law in self._laws])
        whole = self._chances @ means
        return np.subtract(means, whole, out=np.zeros_like(means), where=np.isfinite(whole))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        return self._average(law.var() for law in self._laws) + self._chances @ self._offsets() ** 2

    def _cov(self) -> FloatArray:
        offsets = self._offsets()
        between = offsets.T @ (offsets * self._chances[:, None])
        return self._average(law.cov() for law in self._laws) + between

    def _series(self, order: int, ctx: Any) -> list[Any]:
        each = [law._mgf_series(order, ctx) for law in self._laws]
        chances = self._chances.tolist()
        return [ctx.fdot(chances, terms) / ctx.fsum(chances) for terms in zip(*each, strict=False)]

    def _mgf_series(self, order: int, ctx: Any) -> list[Any]:
        return moved_series(self._series(order, ctx), self._loc[0])

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        return cumulants_from_series(self._series, order, ctx)

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        chosen = rng.choice(len(self._laws), count, p=self._chances)
        draws = np.empty((count, self.dim))
        for at, law in enumerate(self._laws):
            if number := np.count_nonzero(chosen == at):
                draws[chosen == at] = law._sample(number, rng) + law._loc
        return draws

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        numbers = rng.multinomial(copies.astype(np.int64), self._chances / self._chances.sum())
        sums = numbers @ np.array([law._loc for law in self._laws])
        for law, counts in zip(self._laws, numbers.T.astype(np.float64), strict=True):
            sums[counts > 0] += law._sample_sums(counts[counts > 0], rng)
        return sums

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        weighted = zip(self._laws, self._chances, strict=True)
        each = [chance * uniforms.sizes(law, is_summed) for law, chance in weighted]
        choosing = np.full(len(self._laws) - 1 if is_summed else 1, np.abs(self._means()).sum())
        return np.concatenate([choosing, *each])

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        is_summed = copies is not None
        if copies is None:
            numbers = np.eye(len(self._laws))[uniforms.choice(self._chances, u[:, 0])]
            u = u[:, 1:]
        else:
            numbers = uniforms.choices(self._chances, u, copies)
            u = u[:, len(self._laws) - 1 :]
        sums = numbers @ np.array([law._loc for law in self._laws])
        shares = uniforms.shared_out(self._laws, u, is_summed)
        for law, share, counts in zip(self._laws, shares, numbers.T, strict=True):
            some = counts > 0
            sums[some] += uniforms.draws(law, share[some], counts[some] if is_summed else None)
        return sums

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        each = np.array([law.cgf(self._per_component(t)) for law in self._laws])
        return log_mean_exp(np.log(self._chances)[:, None], each)

    def _cases(self) -> Cases:
        weighted = zip(self._laws, np.log(self._chances), strict=True)
        return [(law, np.zeros(1), np.array([log_weight])) for law, log_weight in weighted]

    def _closed_form(self) -> Evaluator:
        return routes.by_cases(self)

    def _scalar_cgf(self) -> Cgf | None:
        parts = [None if law._loc[0] else law._scalar_cgf() for law in self._laws]
        if not all(part and not part.gap for part in parts):
            return None
        cgf = MixtureCgf(parts, np.log(self._chances))  # type: ignore[arg-type]
        return cgf if cgf.ripples < MOST_RIPPLES / 10 else None

    def _portfolios(self, whole: Portfolio, y: float) -> list[given.Case]:
        """Return each law's portfolio, and the value of its own total at which the whole's is y."""
        each = [Portfolio(law, whole.weights) for law in self._laws]
        return [
            (case, case.total.less_loc(np.array([y]), case.loc - whole.offset)[0]) for case in each
        ]

    def _means_given(self, portfolio: Portfolio, y: float, exceeds: bool) -> Any:
        each = self._portfolios(portfolio, y)
        log_weights = np.log(self._chances)
        if exceeds:
            logs = [special.log_expit(-case.total.log_odds(np.array([x])))[0] for case, x in each]
            chances = special.softmax(logs + log_weights)
        else:
            chances = given.chances_at(each, log_weights)
        return sum(
            chance * (case.mean_above(x) if exceeds else case.mean_at(x))
            for chance, (case, x) in zip(chances, each, strict=True)
            if chance > 1e-17
        )

    def _given(self, portfolio: Portfolio, y: float) -> given.Given:
        return given.GivenCases(self._portfolios(portfolio, y), np.log(self._chances))

    def _envelope(self, portfolio: Portfolio, y: float) -> list[EnvelopeTerm]:
        def moved(term: EnvelopeTerm, log_weight: float, loc: FloatArray) -> EnvelopeTerm:
            return EnvelopeTerm(
                term.log_mass + log_weight, lambda count, rng: term.draw(count, rng) + loc
            )

        each = zip(self._portfolios(portfolio, y), np.log(self._chances), strict=True)
        return [
            moved(term, log_weight, case.vector._loc)
            for (case, x), log_weight in each
            if x < case.total.support[1]
            for term in case.envelope(x)
        ]

    def _gradients(self, weights: FloatArray, t: ComplexArray, c: ComplexArray) -> Any:
        logs = np.array([law._project(weights)._scalar_cgf().value(t, 1.0) for law in self._laws])
        logs += np.log(self._chances)[:, None]
        shares = c * np.exp(logs - log_sum(logs))
        return sum(
            law._gradients(weights, t, share) + law._loc * share.sum().real
            for law, share in zip(self._laws, shares, strict=True)
        )

    def _factors(self, weights: FloatArray) -> list[Factor]:
        weighted = zip(self._laws, self._chances, strict=True)
        return [
            factor.beside([], chance)
            for law, chance in weighted
            for factor in factors_with_loc(law, weights)
        ]

    def _parameters(self) -> tuple[Any, ...]:
        return (frozenset(Counter(zip(self._laws, self._chances.tolist(), strict=True)).items()),)

    def _describe(self) -> str:
        return f"{list(self._laws)!r}, {brief(self._chances.tolist())}"
