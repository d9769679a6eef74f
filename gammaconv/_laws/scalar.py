"""The distribution functions of a one-dimensional law, with scipy's conventions."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws import batches
from gammaconv._laws.factors import Factors
from gammaconv._laws.law import without_containers
from gammaconv._laws.routes import evaluator_for
from gammaconv._laws.scipy_adapter import random_variable
from gammaconv._numerics import expectation
from gammaconv._numerics.count_table import cumulants_of
from gammaconv._numerics.counts import ONE, Piece
from gammaconv._numerics.evaluator import Evaluator, onto_masses
from gammaconv._numerics.grid.payment import Payment
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.law import elementwise
from gammaconv._numerics.mixed import moved
from gammaconv._support import checks
from gammaconv._support.precision import private_context
from gammaconv._support.types import FloatArray

# The highest orders. A moment's work grows as the square of its order, to about two seconds.
MAX_CUMULANT = 10_000
MAX_MOMENT = 2_000
# Digits of the cumulants: a large loc cancels against the mean.
_DIGITS = 40
# Beyond this, math.exp raises where NumPy gives inf.
_LOG_HUGE = 709.0

#: The cases of a mixture: a law with its ``loc``, shifts of it, and their log probabilities.
Cases = list[tuple[Any, FloatArray, FloatArray]]


class ScalarMethods(Factors):
    """Arguments broadcast, a scalar gives ``np.float64``, and nan propagates.

    A law gives its functions through one or more of `_closed_form`, `_scalar_cgf`, `_cases` and
    `_summands`, and `evaluator_for` chooses. Those describe ``Y - loc``, and only of a scalar law.
    """

    @abstractmethod
    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        """Return the cumulants of ``Y - loc`` from 1 to ``order``, in the mpmath context."""

    def _closed_form(self) -> Evaluator | None:
        """Return the law's own functions, if it has them."""
        return None

    def _scalar_cgf(self) -> Cgf | None:
        """Return the cgf in closed form, if the law is >= 0 and has no mass but at 0."""
        return None

    def _cases(self) -> Cases:
        """Return the law as a mixture of a few simpler ones, if it is one."""
        return []

    def _summands(self) -> list[tuple[Piece, Any]]:
        """Return the law as independent sums, each of a number of claims with some law."""
        return [(ONE, self._moved(0.0))]

    def _is_signed(self) -> bool:
        return self._evaluator.support[0] < 0

    def _mgf_series(self, order: int, ctx: Any) -> list[Any]:
        """Return the series of the mgf of ``Y`` itself, up to ``order`` or its last moment."""
        cumulants = self._cumulants_with_loc(order)
        return moment_series([ctx.mpf(value) for value in cumulants if not ctx.isinf(value)])

    def _one_loss(self) -> Any:
        """Return this law as a scalar one, if it has one column."""
        if len(self._loc) > 1:
            raise ValueError(
                f"this needs a one-dimensional law, and there are {len(self._loc)} columns; "
                "take sum(), project(weights) or marginal(column) first"
            )
        return self if self._scalar else self._project(np.ones(1))

    @cached_property
    def _evaluator(self) -> Evaluator:
        with np.errstate(all="ignore"):
            law = self._one_loss()
            return moved(evaluator_for(law), law._loc[0] - self._loc[0])

    @cached_property
    def _payment(self) -> tuple[Payment, float]:
        """The law of ``Y`` itself given ``Y > 0``, for a grid, and the log probability of that."""
        zero = -float(self._loc[0])
        payment = Payment(self._evaluator, zero, np.inf, zero)
        return payment, payment.log_probability

    def _evaluate(self, function: Callable[[FloatArray], FloatArray], x: ArrayLike) -> Any:
        """Apply a function of ``x - loc``."""
        law = self._evaluator
        loc = self._loc[0]
        x = checks.numeric(without_containers(x), "x")
        return elementwise(lambda x: function(law.less_loc(x, loc)), x)

    def _quantile(self, q: ArrayLike, upper: bool) -> Any:
        law = self._evaluator
        loc = self._loc[0]
        if _is_number(q) and 0 < (level := float(q)) < 1:  # type: ignore[arg-type]
            log_odds = math.log(level / (1 - level))
            if (x := law.one_solution(-log_odds if upper else log_odds)) is not None:
                return loc + x
        levels = checks.numeric(without_containers(q), "q")
        return elementwise(lambda q: loc + law.quantile(q, upper), levels)

    def _one_point(self, function: Callable[[float], float | None], x: Any) -> float | None:
        """Apply a function of one number to ``x - loc``, if ``x`` is one. Loops need this speed."""
        return function(float(x) - self._loc.item()) if _is_number(x) else None

    def _probability(self, x: ArrayLike, upper: bool) -> Any:
        law = self._evaluator
        if (log_odds := self._one_point(law.one_log_odds, x)) is None:
            return self._evaluate(lambda x: law.probability(x, upper), x)
        odds = math.exp(min(-log_odds if upper else log_odds, 40.0))
        return np.float64(odds / (1 + odds))

    def _log_probability(self, x: ArrayLike, upper: bool) -> Any:
        law = self._evaluator
        sign = -1 if upper else 1
        if (log_odds := self._one_point(law.one_log_odds, x)) is None:
            return self._evaluate(lambda x: special.log_expit(sign * law.log_odds(x)), x)
        return np.float64(min(sign * log_odds, 0) - math.log1p(math.exp(-abs(log_odds))))

    def _density_evaluator(self) -> Evaluator:
        """Return the evaluator, or say why a vector has no density here."""
        if len(self._loc) == 1:
            return self._evaluator
        for column, weights in enumerate(np.eye(min(len(self._loc), 20), len(self._loc))):
            if not self._project(weights)._evaluator.is_continuous():
                raise ValueError(
                    f"this vector has no joint density: column {column} has zeros, or other values "
                    "with a probability of their own. For one loss, take sum(), project(weights) "
                    "or marginal(column) first"
                )
        raise ValueError(
            "only a MultivariateGammaConvolution computes its joint density. For one loss, take "
            "sum(), project(weights) or marginal(column) first"
        )

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density; ``inf`` at a value that has a probability of its own."""
        law = self._density_evaluator()
        log = self._one_point(law.one_logpdf, x)
        if log is None or log > _LOG_HUGE:
            return self._evaluate(law.density, x)
        return np.float64(math.exp(log))

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log density, also where the density underflows."""
        law = self._density_evaluator()
        log = self._one_point(law.one_logpdf, x)
        return self._evaluate(law.logpdf, x) if log is None else np.float64(log)

    @batches.checks_tails
    def cdf(self, x: ArrayLike) -> Any:
        """Return ``P(Y <= x)``."""
        return self._probability(x, upper=False)

    @batches.checks_tails
    def sf(self, x: ArrayLike) -> Any:
        """Return ``P(Y > x)``, with relative accuracy in the far tail."""
        return self._probability(x, upper=True)

    @batches.checks_log_tails
    def logcdf(self, x: ArrayLike) -> Any:
        """Return ``log P(Y <= x)``, also where the probability underflows."""
        return self._log_probability(x, upper=False)

    @batches.checks_log_tails
    def logsf(self, x: ArrayLike) -> Any:
        """Return ``log P(Y > x)``, also where the probability underflows."""
        return self._log_probability(x, upper=True)

    @batches.checks_amounts
    def ppf(self, q: ArrayLike) -> Any:
        """Return the least ``x`` with ``cdf(x) >= q``; nan outside [0, 1]."""
        return self._quantile(q, upper=False)

    @batches.checks_amounts
    def isf(self, q: ArrayLike) -> Any:
        """Return the least ``x`` with ``sf(x) <= q``; nan outside [0, 1]."""
        return self._quantile(q, upper=True)

    def ccdf(self, x: ArrayLike) -> Any:
        """Return `sf`, under the name that scipy's newer distributions use."""
        return self.sf(x)

    def logccdf(self, x: ArrayLike) -> Any:
        """Return `logsf`, likewise."""
        return self.logsf(x)

    def icdf(self, p: ArrayLike) -> Any:
        """Return `ppf`, likewise."""
        return self.ppf(p)

    def iccdf(self, p: ArrayLike) -> Any:
        """Return `isf`, likewise."""
        return self.isf(p)

    def median(self) -> Any:
        """Return ``ppf(0.5)``."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Any, Any]:
        """Return the ends of the interval that has equal tails and this probability."""
        confidence = checks.real_array(confidence, "confidence")
        if ((confidence < 0) | (confidence > 1)).any():
            raise ValueError(f"confidence must lie between 0 and 1; found {confidence}")
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[Any, Any]:
        """Return the least and the greatest value, such as ``(loc, inf)``."""
        return self._quantile(0.0, upper=False), self._quantile(1.0, upper=False)

    def _cumulants_with_loc(self, order: int) -> list[Any]:
        """Return the cumulants from 0 to ``order``, as numbers that neither overflow nor cancel."""
        ctx = private_context(_DIGITS)
        with np.errstate(all="ignore"):
            law = self._one_loss()
            first, *higher = law._cumulants(max(order, 1), ctx)
        return [ctx.zero, first + float(law._loc[0]), *higher][: order + 1]

    def cumulant(self, order: int) -> Any:
        """Return the cumulant of an order up to 10,000; ``inf`` if there is none."""
        order = checks.integer(order, "order", maximum=MAX_CUMULANT)
        return _to_float(self._cumulants_with_loc(order)[-1])

    def moment(self, order: int) -> Any:
        """Return the raw moment ``E Y**order``, up to order 2,000; ``inf`` if there is none."""
        order = checks.integer(order, "order", maximum=MAX_MOMENT)
        ctx = private_context(_DIGITS)
        with np.errstate(all="ignore"):
            series = self._one_loss()._mgf_series(order, ctx)
        return _to_float(series[order] * ctx.factorial(order) if order < len(series) else ctx.inf)

    def stats(self, moments: str = "mv") -> Any:
        """Return those of mean, variance, skewness and excess kurtosis named by ``"mvsk"``."""
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f'moments must be made of the letters "mvsk"; found {moments!r}')
        order = 1 + max(map("mvsk".index, moments))
        _, mean, variance, third, fourth = self._cumulants_with_loc(order) + [0] * (4 - order)
        shape = (third / variance**1.5, fourth / variance**2) if variance else (np.nan, np.nan)
        named = zip("mvsk", (mean, variance, *shape), strict=True)
        values = tuple(_to_float(value) for letter, value in named if letter in moments)
        return values if len(values) > 1 else values[0]

    def entropy(self) -> Any:
        """Return the differential entropy ``-E log pdf(Y)``: ``-inf`` with a point mass."""
        return np.float64(expectation.entropy(self._evaluator))

    def expect(
        self,
        func: Callable[..., Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """Return ``E[func(Y); lb <= Y <= ub]``, or the mean given that event if ``conditional``.

        ``func`` defaults to the identity. ``kwds`` are those of ``scipy.integrate.quad``, with
        ``points``, ``weight`` and ``wvar`` on the scale of ``Y``.
        """
        law = self._evaluator
        loc = float(self._loc[0])
        ends = np.array([-np.inf if lb is None else lb, np.inf if ub is None else ub], np.float64)
        low, high = onto_masses(ends, law.point_masses()[0], loc).tolist()
        if not low <= high:
            raise ValueError(f"lb must not exceed ub; found {lb} and {ub}")
        func = func or (lambda y: y)
        return expectation.expect(law, loc, func, (low, high), conditional, **kwds)

    def _central_moment(self, order: int, is_standardized: bool) -> Any:
        order = checks.integer(order, "order", maximum=MAX_MOMENT)
        zero, mean, *higher = self._cumulants_with_loc(max(order, 2))
        if abs(mean) == np.inf:
            return np.float64(np.nan)
        unit = higher[0] ** 0.5 if is_standardized else 1
        scaled = [value / unit**k for k, value in enumerate(higher, 2)]
        return raw_moment([zero, zero, *scaled][: order + 1])

    def to_scipy(self) -> Any:
        """Return the same law as a random variable of scipy's newer interface.

        Examples
        --------
        >>> from scipy import stats
        >>> from gammaconv import GammaConvolution
        >>> Y = GammaConvolution([1.0], [2.0]).to_scipy()
        >>> print(f"{stats.truncate(Y, lb=5.0).mean():.6f}")
        7.000000
        """
        if not self._evaluator.is_continuous():
            raise ValueError(
                "scipy's random variables are continuous, and this law is a constant or has a "
                "point mass"
            )
        return random_variable(self)


def raw_moment(cumulants: list[Any]) -> np.float64:
    """Return the moment of the highest order, from mpmath cumulants of every order from 0."""
    ctx = cumulants[0].context
    order = len(cumulants) - 1
    if ctx.isinf(cumulants[-1]):
        return _to_float(cumulants[-1])
    return _to_float(moment_series(cumulants)[-1] * ctx.factorial(order))


def moment_series(cumulants: list[Any]) -> list[Any]:
    """Return the power series of the mgf, from finite mpmath cumulants of every order from 0."""
    ctx = cumulants[0].context
    order = len(cumulants) - 1
    # M' = K' M, in the coefficients of the two power series.
    slopes = [cumulants[k + 1] / ctx.factorial(k) for k in range(order)]
    series = [ctx.one]
    for n in range(1, order + 1):
        series.append(ctx.fdot(slopes[:n], series[::-1]) / n)
    return series


def moved_series(series: list[Any], shift: float) -> list[Any]:
    """Return the power series of an mgf, once a constant is added to its law."""
    if not shift:
        return series
    ctx = series[0].context
    of_shift = [ctx.mpf(float(shift)) ** k / ctx.factorial(k) for k in range(len(series))]
    return [ctx.fdot(series[: k + 1], of_shift[k::-1]) for k in range(len(series))]


def cumulants_from_series(
    series: Callable[[int, Any], list[Any]], order: int, ctx: Any
) -> list[Any]:
    """Return the cumulants from 1 to ``order``, given a function for the series of the mgf."""
    finite = cumulants_of(series(checks.integer(order, "order", maximum=MAX_MOMENT), ctx))
    return finite + [ctx.inf] * (order - len(finite))


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return value.bit_length() < 1000
    return isinstance(value, float | np.floating | np.integer)


def _to_float(value: Any) -> np.float64:
    return np.float64(float(value))
