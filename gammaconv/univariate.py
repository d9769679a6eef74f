"""A sum of independent Gamma variables, as a frozen ``scipy.stats`` distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws.convolution import GammaMethods
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._numerics import expectation
from gammaconv._numerics.atoms import thorin_density
from gammaconv._numerics.inversion import precise, series
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support import checks
from gammaconv.bases import Gamma
from gammaconv.measure import ThorinMeasure

Method = Literal["contour", "series"]


class GammaConvolution(GammaMethods, ScalarMethods):
    """The law of ``loc + sum_i scales[i] * G_i``, with independent ``G_i ~ Gamma(shapes[i], 1)``.

    ``logpdf``, ``logcdf`` and ``logsf`` are right to ``1e-12 * max(1, |value|)`` and quantiles to
    1e-10 relative, or come with an `AccuracyWarning`.

    Parameters
    ----------
    shapes, scales : array_like, shape (n_atoms,)
        Finite and >= 0. An atom with a zero shape or scale adds nothing.
    loc : float
        The lower end of the support.

    Examples
    --------
    >>> Y = GammaConvolution(shapes=[0.5, 2.0], scales=[10.0, 1.0])
    >>> print(Y.mean(), Y.var())
    7.0 52.0
    >>> print(f"{Y.sf(500.0):.6e}  {Y.ppf(0.99):.6f}")
    1.885567e-23  35.299706
    >>> (Y + 2 * Y).n_atoms  # an independent sum
    4
    """

    _law: GammaSum

    def __init__(self, shapes: ArrayLike, scales: ArrayLike, loc: float = 0.0) -> None:
        measure = ThorinMeasure(shapes, scales)
        if measure.dim != 1:
            raise ValueError(
                f"scales must hold one number an atom; found {measure.dim} columns, for which "
                "there is MultivariateGammaConvolution"
            )
        if measure.is_sparse:
            measure = ThorinMeasure(shapes, measure._dense_scales())
        self._set(Gamma(), measure, loc, None, scalar=True)

    @classmethod
    def from_chi2(cls, weights: ArrayLike, df: ArrayLike = 1) -> GammaConvolution:
        """Return the law of ``sum_i weights[i] * chi2(df[i])``, for weights >= 0.

        Examples
        --------
        >>> print(f"{GammaConvolution.from_chi2([6, 3, 1]).sf(200.0):.10e}")
        1.2247827607e-08
        """
        weights, df = checks.non_negative(weights, "weights"), checks.non_negative(df, "df")
        if weights.ndim > 1 or df.shape not in ((), weights.shape):
            raise ValueError(
                "weights must be a vector, and df one number or one a weight; found shapes "
                f"{weights.shape} and {df.shape}"
            )
        return cls(np.broadcast_to(df / 2, weights.shape), 2 * weights)

    @classmethod
    def from_thorin_density(
        cls,
        density: Callable[[Any], Any],
        n_atoms: int = 20,
        *,
        support: tuple[float, float] = (0.0, math.inf),
    ) -> GammaConvolution:
        """Approximate the law with ``K(t) = -integral log(1 - t s) density(s) ds``.

        ``density`` takes a scale, or an array of them. It may have infinite mass, and be singular
        at the ends of ``support``. The result has at most ``n_atoms`` atoms, and its cdf is right
        to 1e-4 or comes with an `AccuracyWarning`.

        Examples
        --------
        >>> Y = GammaConvolution.from_thorin_density(lambda s: 3.0, 8, support=(0, 2))
        >>> print(f"{Y.mean():.4f}  {Y.var():.4f}")  # the integrals of 3 s and 3 s**2
        6.0000  8.0000
        """
        return cls(*thorin_density.to_atoms(density, n_atoms, support))

    def pdf(self, x: ArrayLike, *, method: Method = "contour", dps: int | None = None) -> Any:
        """Return the density.

        ``method="series"`` sums Moschopoulos's series until its truncation bound is below 1e-13 of
        the value, and refuses if that takes too many terms. ``dps`` gives mpmath numbers correct
        to that many digits.
        """
        if _uses_series(method, dps):
            return self._evaluate(lambda x: series.pdf(self._law, x), x)
        if dps is not None:
            return precise.invert(self._law, self._loc[0], x, "pdf", dps)
        return self._evaluate(lambda x: np.exp(self._law.logpdf(x)), x)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log density, also where the density underflows."""
        return self._evaluate(self._law.logpdf, x)

    def cdf(self, x: ArrayLike, *, method: Method = "contour", dps: int | None = None) -> Any:
        """Return ``P(Y <= x)``; ``method`` and ``dps`` are as in `pdf`."""
        if _uses_series(method, dps):
            return self._evaluate(lambda x: series.cdf(self._law, x), x)
        if dps is not None:
            return precise.invert(self._law, self._loc[0], x, "cdf", dps)
        return super().cdf(x)

    def sf(self, x: ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``P(Y > x)``, with relative accuracy in the far tail; ``dps`` is as in `pdf`."""
        if dps is not None:
            return precise.invert(self._law, self._loc[0], x, "sf", dps)
        return super().sf(x)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return ``log P(Y <= x)``, also where the probability underflows."""
        return self._evaluate(lambda x: special.log_expit(self._law.log_odds(x)), x)

    def logsf(self, x: ArrayLike) -> Any:
        """Return ``log P(Y > x)``, also where the probability underflows."""
        return self._evaluate(lambda x: special.log_expit(-self._law.log_odds(x)), x)

    def cumulant(self, order: int) -> Any:
        """Return ``(order - 1)! * sum_i shapes[i] * scales[i]**order``, plus ``loc`` at order 1."""
        return _to_float(self._cumulants(order)[-1])

    def moment(self, order: int) -> Any:
        """Return the raw moment ``E Y**order``."""
        cumulants = self._cumulants(order)
        moments = [1]
        for n in range(1, order + 1):
            terms = (math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(n))
            moments.append(sum(terms))
        return _to_float(moments[-1])

    def _cumulants(self, order: int) -> list[Any]:
        return precise.cumulants(self._law, self._loc[0], checks.integer(order, "order"))

    def stats(self, moments: str = "mv") -> Any:
        """Return those of mean, variance, skewness and excess kurtosis named by ``"mvsk"``."""
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f'moments must be made of the letters "mvsk"; found {moments!r}')
        _, mean, variance, third, fourth = self._cumulants(4)
        shape = (third / variance**1.5, fourth / variance**2) if variance else (np.nan, np.nan)
        named = zip("mvsk", (mean, variance, *shape), strict=True)
        values = tuple(_to_float(value) for letter, value in named if letter in moments)
        return values if len(values) > 1 else values[0]

    def entropy(self) -> Any:
        """Return the differential entropy ``-E log pdf(Y)``, by quadrature."""
        return np.float64(expectation.entropy(self._law))

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """Return ``E[func(Y); lb <= Y <= ub]``, or the mean given that event if ``conditional``.

        ``func`` defaults to the identity, and ``kwds`` go to ``scipy.integrate.quad``.
        """
        loc, func = self._loc[0], func or (lambda y: y)
        low = -np.inf if lb is None else lb - loc
        high = np.inf if ub is None else ub - loc
        if not low <= high:
            raise ValueError(f"lb must not exceed ub; found {lb} and {ub}")
        value = expectation.expect(self._law, lambda x: func(loc + x), low, high, conditional, kwds)
        return np.float64(value)

    def to_scipy(self) -> Any:
        """Return the same law as a random variable of scipy's newer interface.

        Examples
        --------
        >>> from scipy import stats
        >>> Y = GammaConvolution([1.0], [2.0]).to_scipy()
        >>> print(f"{stats.truncate(Y, lb=5.0).mean():.6f}")
        7.000000
        """
        from gammaconv._laws.scipy_adapter import random_variable

        if not self._law.mass:
            raise ValueError("every atom is null, and scipy has no continuous law for a constant")
        return random_variable(self)


def _uses_series(method: str, dps: int | None) -> bool:
    checks.choice(method, "method", ("contour", "series"))
    if method == "series" and dps is not None:
        raise ValueError('method="series" works in float64 only; leave out method or dps')
    return method == "series"


def _to_float(value: Any) -> np.float64:
    return np.float64(float(value))
