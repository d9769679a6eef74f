"""What one loss pays under a deductible and a limit. Nothing else knows of terms."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np

from gammaconv._laws import batches
from gammaconv._laws.scalar import ScalarMethods, cumulants_from_series, moved_series
from gammaconv._numerics.censored import Censored
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.grid.payment import Payment
from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._support import checks
from gammaconv._support.types import FloatArray

# Claims that pay less often than this are drawn from their quantiles: one costs that many draws.
_RARE = 1e-4


class Paid(ScalarMethods):
    """The law of ``min(max(Y - attachment, 0), limit)``; with ``above``, given ``Y > above``.

    Its probabilities, quantiles and layers are as accurate as those of the loss ``Y``.
    """

    _claim: Any
    _attachment: float
    _limit: float
    _above: float | None

    def __init__(
        self,
        claim: ScalarMethods,
        attachment: float = 0.0,
        limit: float = np.inf,
        above: float | None = None,
    ) -> None:
        attachment, limit, above = checked_terms(attachment, limit, above)
        if not claim._scalar:
            raise ValueError(
                "attachment, limit and above apply to one loss; take sum(), project(weights) or "
                "marginal(column) first, or see insurance.Year"
            )
        self.__dict__.update(_claim=claim, _attachment=attachment, _limit=limit, _above=above)
        self._place(1, 0.0, None, scalar=True)
        if self._log_counted == -np.inf:
            raise ValueError(f"above must be a value that a claim can exceed; found {above}")

    @property
    def claim(self) -> Any:
        """The law of the loss, from the ground up."""
        return self._claim

    @property
    def terms(self) -> tuple[float, float, float | None]:
        """The ``attachment``, the ``limit`` and ``above``."""
        return self._attachment, self._limit, self._above

    @property
    def loc(self) -> Any:
        """The constant that is added."""
        return self._loc[0]

    @cached_property
    def _extent(self) -> tuple[int, int]:  # type: ignore[override]
        return self._claim._extent

    @cached_property
    def _batches(self) -> batches.Batches | None:
        return batches.of_composite(
            [self._claim], lambda each: type(self)(each(self._claim), *self.terms) + self.loc
        )

    def _given_above(self, kind: type[Censored], threshold: float) -> Any:
        loc = float(self._claim._loc[0])
        law = self._claim._evaluator
        threshold = max(threshold, -np.inf if self._above is None else self._above)
        ends = law.less_loc(np.array([self._attachment, threshold]), loc).tolist()
        return kind(law, ends[0], self._limit, ends[1])

    def _closed_form(self) -> Censored:
        return self._given_above(Censored, -np.inf)

    @cached_property
    def _paying(self) -> tuple[Payment, float]:
        """The law of a payment above 0, and the log of its probability."""
        payment = self._given_above(Payment, self._attachment)
        return payment, min(payment.log_probability - self._log_counted, 0.0)

    @cached_property
    def _log_counted(self) -> float:
        """``log P(Y > above)``."""
        return 0.0 if self._above is None else self._given_above(Censored, -np.inf).log_probability

    @cached_property
    def _payment(self) -> tuple[Payment, float]:
        return super()._payment if self._loc[0] else self._paying

    def _nonzero(self) -> tuple[Paid, float]:
        log_share = self._paying[1]
        if self._loc[0] or not -np.inf < log_share < 0:
            return self, 0.0 if self._loc[0] else log_share
        return self._given_that_it_pays, log_share

    @cached_property
    def _given_that_it_pays(self) -> Paid:
        law = self._moved(0.0, anew=True)
        law.__dict__.update(_above=self._attachment, _paying=(self._paying[0], 0.0))
        return law

    def _is_signed(self) -> bool:
        return False

    def mean(self) -> Any:
        """Return the mean; ``inf`` if there is none."""
        payment, log_share = self._paying
        if log_share == -np.inf:
            return self.loc
        with np.errstate(all="ignore"):
            return self.loc + np.exp(log_share + payment.log_excess(0.0))

    def var(self) -> Any:
        """Return the variance; ``inf`` if there is none."""
        return np.maximum(self.cumulant(2), 0.0)

    def _series(self, order: int, ctx: Any) -> list[Any]:
        payment, log_share = self._paying
        if log_share == -np.inf:
            return [ctx.one] + [ctx.zero] * order
        if self._limit == np.inf:
            order = sum(not ctx.isinf(value) for value in self._claim._cumulants(order, ctx))
        logs = payment.log_moments(order)[1:]
        higher = (
            ctx.exp(ctx.mpf(log_share) + log) / ctx.factorial(k) for k, log in enumerate(logs, 1)
        )
        return [ctx.one, *higher]

    def _mgf_series(self, order: int, ctx: Any) -> list[Any]:
        return moved_series(self._series(order, ctx), self._loc[0])

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        return cumulants_from_series(self._series, order, ctx)

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        payment, log_share = self._paying
        if log_share == -np.inf:
            return np.zeros(len(t), t.dtype)
        diverges = np.zeros(len(t), bool)
        if self._limit == np.inf:
            diverges = self._claim.cgf(np.maximum(t[:, 0].real, 0)) == np.inf
        of_payment = payment.cgf(np.where(diverges, 0, t[:, 0]))
        return np.where(diverges, np.inf, ONE.thinned(log_share).cgf(of_payment))

    def _draws_per_claim(self) -> float:
        """Return the random numbers that it takes to find a claim that is counted."""
        with np.errstate(over="ignore"):
            return self._claim._width() * np.exp(-self._log_counted)

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        payment, log_share = self._paying
        pays = rng.random(count) < np.exp(log_share) if log_share else np.ones(count, bool)
        draws = np.zeros((count, 1))
        if pays.any():
            draws[pays] = self._sample_payments(payment, int(pays.sum()), rng)
        return draws

    def _sample_payments(
        self, payment: Payment, count: int, rng: np.random.Generator
    ) -> FloatArray:
        if (chance := np.exp(payment.log_probability)) < _RARE:
            with np.errstate(all="ignore"):
                return payment.quantile(rng.random(count), upper=True)[:, None]

        def propose(batch: int) -> FloatArray:
            draws = self._claim._sample(batch, rng)
            return draws[draws[:, 0] > payment.threshold]

        claims = draw_by_rejection(propose, chance, count, self._claim._width())
        return np.minimum(claims - payment.attachment, payment.limit)

    def _scaled(self, factor: FloatArray) -> Self:
        if not (by := float(factor[0])):
            return type(self)(self._claim._scaled(factor))
        terms: Any = (None if term is None else term * by for term in self.terms)
        return type(self)(self._claim._scaled(factor), *terms)._moved(self._loc * by)

    def _parameters(self) -> tuple[Any, ...]:
        return self._claim, *self.terms

    def __repr__(self) -> str:
        loc = f" + {float(self.loc)!r}" if self.loc else ""
        return f"{type(self).__name__}({self._claim!r}{describe_terms(*self.terms)}){loc}"


def checked_terms(attachment: Any, limit: Any, above: Any) -> tuple[float, float, float | None]:
    """Return the terms as floats; ``above`` is None if it is no condition."""
    width = checks.real_array(limit, "limit")
    if width.ndim or not width > 0:
        raise ValueError(f"limit must be one number > 0, the most a claim pays; found {limit!r}")
    floor = checks.real_array(-np.inf if above is None else above, "above")
    if floor.ndim or not floor < np.inf:
        raise ValueError(f"above must be one finite number, or None; found {above!r}")
    threshold = None if floor == -np.inf else float(floor)
    return checks.number(attachment, "attachment"), float(width), threshold


def describe_terms(attachment: float, limit: float, above: float | None) -> str:
    """Return the terms that change something, as further arguments in a ``repr``."""
    terms = [("attachment", attachment, 0.0), ("limit", limit, np.inf), ("above", above, None)]
    return "".join(f", {name}={value!r}" for name, value, usual in terms if value != usual)
