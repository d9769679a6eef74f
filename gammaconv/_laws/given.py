"""The mean and the draws of a vector less its ``loc``, given that its total equals ``y``.

A law's `_given` chooses among these classes by what it is made of.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gammaconv._laws import operations
from gammaconv._laws.portfolio import Portfolio
from gammaconv._numerics.evaluator import UNDERFLOW
from gammaconv._numerics.given_claims import ClaimsGivenSum
from gammaconv._numerics.given_largest import PartsGivenSum, Summand
from gammaconv._numerics.given_sum import GammasGivenSum
from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._support.blocks import LARGE
from gammaconv._support.types import FloatArray

# The rays of a total that are drawn, at most: the work grows faster than their square.
_MOST_RAYS = 100
# Where a smaller share of stretched draws would be kept, the rays are quicker.
_LEAST_KEPT = 1e-4
# The numbers of claims that are tried at a time, and the most that are kept.
_COUNTS_SEEN = 48
_MOST_COUNTS = 20_000
# A case with a smaller chance is left out.
_NO_CHANCE = 1e-16

#: A vector seen from its total, and the value of that total.
Case = tuple[Portfolio, float]


class Ray(NamedTuple):
    """A part of a vector that is one loss times a direction >= 0."""

    law: Any
    direction: FloatArray

    def rows(self, values: Any) -> FloatArray:
        """Return the part at these values of the loss, which may be infinite."""
        return np.where(self.direction > 0, values * self.direction, 0.0)


def cannot(reason: str) -> ValueError:
    """Return the error of a law that lacks the draws, or the mean, that were asked for."""
    return ValueError(
        f"cannot work out this law given a value, since {reason}. Given a total of all its columns "
        "there is still mean(), and risk.tail_scenarios draws it given that a value is exceeded"
    )


class Given:
    """Serves a vector that is a sum of independent rays. For any other, it has at most the mean."""

    def __init__(self, portfolio: Portfolio, y: float) -> None:
        self.portfolio = portfolio
        self.y = y
        self.vector = portfolio.vector
        self.weights = portfolio.weights

    def mean(self) -> FloatArray:
        """Return the mean of each column."""
        # The allocation of a VaR needs no column outside the total. Only its cgf route has them.
        outside = self.vector._means()[self.weights == 0]
        has_cgf = not self.portfolio.offset and self.portfolio.projection._scalar_cgf() is not None
        covers_outside = has_cgf and self.y > 0 and (outside < np.inf).all()
        if not outside.any() or self.portfolio.has_hedges or covers_outside:
            return self._allocation()
        return self._mean_of_parts()

    def _allocation(self) -> FloatArray:
        return self.portfolio.mean_at(self.y) - self.vector._loc

    def _mean_of_parts(self) -> FloatArray:
        bound, free = self._rays
        sizes = np.full(len(bound), self.y)
        if len(bound) > 1:
            vectors = (operations.as_vector(ray.law) for ray in bound)
            each = zip(vectors, np.eye(len(bound))[..., None], strict=True)
            stacked = reduce(add, (vector._transform(column, None) for vector, column in each))
            portfolio = Portfolio(stacked, np.ones(len(bound)))
            sizes = portfolio.mean_at(self.y - portfolio.loc)
        parts = [ray.rows(size) for ray, size in zip(bound, sizes, strict=True)]
        return np.sum([0 * self.weights, *parts, *(ray.rows(ray.law.mean()) for ray in free)], 0)

    @cached_property
    def _rays(self) -> tuple[list[Ray], list[Ray]]:
        """The rays of the total, each as its part of that, and the other rays."""
        bound = []
        free = []
        for law, direction in self.vector._rays():
            if load := direction @ self.weights:
                bound.append(Ray(law * load, direction / load))
            else:
                free.append(Ray(law, direction))
        return bound, free

    @cached_property
    def _sizes(self) -> PartsGivenSum:
        laws = [ray.law for ray in self._rays[0]]
        if len(laws) > _MOST_RAYS:
            raise cannot(f"its total has {len(laws)} parts that are not all Gammas")
        if any(law._loc[0] or law._evaluator.point_masses()[0].any() for law in laws):
            raise cannot("a part of its total has fixed amounts, as a limit or a table makes")
        log_density = self.portfolio.total.logpdf(np.array([self.y]))[0]
        return PartsGivenSum(
            [Summand(law._evaluator, law._sample) for law in laws], self.y, log_density
        )

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return draws, shape ``(count, dim)``, for weights >= 0."""
        bound, free = self._rays
        if len(bound) > 1 and self.y > 0:
            sizes = self._sizes.draw(count, rng)
        else:
            sizes = np.full((count, len(bound)), self.y)
        rows = sizes @ np.reshape([ray.direction for ray in bound], (len(bound), len(self.weights)))
        for ray in free:
            rows += ray.rows(ray.law._sample(count, rng) + ray.law._loc)
        return rows


class GivenGammas(Given):
    """Serves a vector of Gamma atoms, at any value."""

    mean = Given._allocation

    @cached_property
    def _parts(self) -> GammasGivenSum:
        total: Any = self.portfolio.total
        return GammasGivenSum(total.shapes, total.scales, self.y)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        total: Any = self.portfolio.total
        shapes = self.vector.shapes.copy()
        shapes[total.atoms] = 0
        draws = np.zeros((len(shapes), count))
        free = np.flatnonzero(shapes)
        draws[free] = rng.standard_gamma(shapes[free, None], (len(free), count))
        if self.y > 0:
            draws[total.atoms] = (self._parts.draw(count, rng) / total.scales).T
        return draws.T @ self.vector.measure.scales


class GivenClaims(Given):
    """Serves a vector of Poisson-Gamma atoms, however many, unless the value is very rare."""

    @cached_property
    def _sizes_of_atoms(self) -> FloatArray:
        return np.where(self.vector.shapes > 0, self.vector.measure.scales @ self.weights, 0.0)

    @cached_property
    def _claims(self) -> ClaimsGivenSum:
        sizes = self._sizes_of_atoms
        rates = self.vector.shapes
        log_density = self.portfolio.total.logpdf(np.array([self.y]))[0]
        shape = self.vector.base.shape
        return ClaimsGivenSum(rates[sizes > 0], shape, sizes[sizes > 0], self.y, log_density)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        is_bound = self._sizes_of_atoms > 0
        is_few = is_bound.sum() <= _MOST_RAYS
        if self.y <= 0 or (is_few and self._claims.chance < _LEAST_KEPT):
            return super().sample(count, rng)
        rates = np.where(is_bound, 0.0, self.vector.shapes)
        atoms = self.vector.base.sample(np.tile(rates, (count, 1)), rng)
        propose = partial(self._claims.propose, rng=rng)
        atoms[:, is_bound] = draw_by_rejection(propose, self._claims.chance, count, len(rates))
        return atoms @ self.vector.measure.scales


class GivenRows(Given):
    """Serves a table whose rows have these chances, given the value."""

    def __init__(self, rows: FloatArray, chances: FloatArray) -> None:
        self.rows = rows
        self.chances = chances

    def mean(self) -> FloatArray:
        return self.chances @ self.rows

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.rows[rng.choice(len(self.rows), count, p=self.chances)]


class GivenBeside(Given):
    """Serves one vector that is given, plus independent ones that are outside the total."""

    def __init__(self, given: Given, others: Sequence[Any]) -> None:
        self.given = given
        self.others = others

    def mean(self) -> FloatArray:
        return self.given.mean() + sum(law._means() for law in self.others)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.given.sample(count, rng) + sum(law._sample(count, rng) for law in self.others)


class GivenCases(Given):
    """Serves one of several vectors, each with its ``loc``, that have these log probabilities."""

    def __init__(self, cases: Sequence[Case], log_weights: FloatArray) -> None:
        chances = chances_at(cases, log_weights)
        kept = [cases[at] for at in np.flatnonzero(chances > _NO_CHANCE).tolist()]
        self.chances = chances[chances > _NO_CHANCE]
        self.givens = [portfolio.vector._given(portfolio, y) for portfolio, y in kept]
        self.locs = np.array([portfolio.vector._loc for portfolio, _ in kept])

    def mean(self) -> FloatArray:
        return self.chances @ (self.locs + [given.mean() for given in self.givens])

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        chosen = rng.choice(len(self.givens), count, p=self.chances)
        rows = self.locs[chosen]
        for case in np.unique(chosen):
            rows[chosen == case] += self.givens[case].sample(np.sum(chosen == case), rng)
        return rows


class GivenCount(Given):
    """Serves a random number of claims, any number of which add up to a law from ``divide``."""

    def __init__(self, portfolio: Portfolio, y: float, claim: Any, counts: Any) -> None:
        super().__init__(portfolio, y)
        self.claim = claim
        self.counts, *fixed = counts.pieces
        self.least = sum(piece.mean for piece in fixed)

    def _mean_of_parts(self) -> FloatArray:
        return self._cases.mean()

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._cases.sample(count, rng)

    def _case(self, number: float) -> Case:
        number += self.least
        claims = self.claim.divide(1 / number) if number else self.claim * 0
        portfolio = Portfolio(claims, self.weights)
        shift = portfolio.loc - self.portfolio.offset
        return portfolio, portfolio.total.less_loc(np.array([self.y]), shift)[0]

    @cached_property
    def _cases(self) -> GivenCases:
        counts = self.counts
        case = cache(self._case)
        low, high = counts.likely()
        if high - low > LARGE:
            raise cannot("its number of claims is so widely spread")
        numbers = np.arange(low, high + 1)
        numbers = numbers[counts.log_pmf(numbers) > -np.inf]
        before = np.inf
        # A coarse look at ever fewer numbers finds those that have any chance.
        while len(numbers) < before / 2:
            before = len(numbers)
            seen = np.unique(np.linspace(0, before - 1, _COUNTS_SEEN).round().astype(np.intp))
            chances = chances_at([*map(case, numbers[seen])], counts.log_pmf(numbers[seen]))
            first, last = np.flatnonzero(~(chances < _NO_CHANCE))[[0, -1]]
            numbers = numbers[seen[max(first - 1, 0)] : seen[min(last + 1, len(seen) - 1)] + 1]
        if len(numbers) > _MOST_COUNTS:
            raise cannot(f"it may have any of {len(numbers):,} numbers of claims")
        may_be_fewer = numbers[0] == low > 0 and chances[0] > _NO_CHANCE
        may_be_more = numbers[-1] == high and chances[-1] > _NO_CHANCE
        # A count that ends there has a probability at its end; one that goes on has underflowed.
        if (may_be_fewer or may_be_more) and counts.log_pmf(numbers).min() < UNDERFLOW:
            raise cannot("the value needs a number of claims whose probability underflows")
        return GivenCases([*map(case, numbers)], counts.log_pmf(numbers))


def chances_at(cases: Sequence[Case], log_weights: FloatArray) -> FloatArray:
    """Return the chance of each of several vectors, given that its total has its own value."""
    logs = [portfolio.total.log_mass(np.array([y]))[0] for portfolio, y in cases]
    if max(logs) == -np.inf:
        logs = [portfolio.total.logpdf(np.array([y]))[0] for portfolio, y in cases]
    if max(logs) in (-np.inf, np.inf):  # the lower end, where a density is 0 or infinite
        logs = [0.0 if y == portfolio.total.support[0] else -np.inf for portfolio, y in cases]
    return special.softmax(logs + log_weights)
