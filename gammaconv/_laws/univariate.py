"""A sum of independent Gamma variables, as a frozen ``scipy.stats`` distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from gammaconv._laws.convolution import GammaMethods, ScalarConvolution
from gammaconv._numerics.atoms import thorin_density
from gammaconv._numerics.inversion import precise, series
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support import checks
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.precision import check_rounding
from gammaconv.bases import Gamma

Method = Literal["contour", "series"]


class GammaConvolution(GammaMethods, ScalarConvolution):
    """The law of ``loc + sum_i scales[i] * G_i``, with independent ``G_i ~ Gamma(shapes[i], 1)``.

    ``logpdf``, ``logcdf`` and ``logsf`` are right to ``1e-12 * max(1, |value|)`` and quantiles to
    1e-10 relative, or come with an `AccuracyWarning`.

    Parameters
    ----------
    shapes, scales : array_like, shape (n_atoms,)
        Finite and >= 0; one number stands for every atom. An atom with a zero shape or scale adds
        nothing.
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

    _evaluator: GammaSum

    def __init__(self, shapes: ArrayLike, scales: ArrayLike, loc: float = 0.0) -> None:
        measure = ThorinMeasure(shapes, scales)
        if measure.dim != 1:
            raise ValueError(
                f"scales must hold one number an atom; found {measure.dim} columns, for which "
                "there is MultivariateGammaConvolution"
            )
        if measure.is_sparse:
            measure = ThorinMeasure(measure.shapes, measure.scales.toarray())
        self._set(Gamma(), measure, loc, None, scalar=True)

    @classmethod
    def from_chi2(cls, weights: ArrayLike, df: ArrayLike = 1) -> GammaConvolution:
        """Return the law of ``sum_i weights[i] * chi2(df[i])``, for weights >= 0.

        Weights may come straight from an eigenvalue routine: a negative or imaginary part within
        rounding error of the largest weight counts as zero. For weights of either sign and
        non-central terms there is `GeneralizedChiSquare`.

        Examples
        --------
        >>> print(f"{GammaConvolution.from_chi2([6, 3, 1]).sf(200.0):.10e}")
        1.2247827607e-08
        """
        given = {"weights": weights, "df": df}
        weights = checks.eigenvalues(weights, "weights")
        try:
            checks.non_negative(weights, "weights")
        except ValueError as error:
            if (weights < 0).any():
                raise ValueError(
                    f"{error}; GeneralizedChiSquare takes weights of either sign"
                ) from None
            raise
        df = checks.non_negative(df, "df")
        if max(weights.ndim, df.ndim) > 1 or (weights.ndim and df.shape not in ((), weights.shape)):
            raise ValueError(
                "weights must be a vector, and df one number or one a weight; found shapes "
                f"{weights.shape} and {df.shape}"
            )
        for name, values in given.items():
            check_rounding(values, name)
        return cls(df / 2, 2 * weights)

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
            return self._evaluate(lambda x: series.pdf(self._evaluator, x), x)
        if dps is not None:
            return precise.invert(self._evaluator, self._loc[0], x, "pdf", dps)
        return super().pdf(x)

    def cdf(self, x: ArrayLike, *, method: Method = "contour", dps: int | None = None) -> Any:
        """Return ``P(Y <= x)``; ``method`` and ``dps`` are as in `pdf`."""
        if _uses_series(method, dps):
            return self._evaluate(lambda x: series.cdf(self._evaluator, x), x)
        if dps is not None:
            return precise.invert(self._evaluator, self._loc[0], x, "cdf", dps)
        return super().cdf(x)

    def sf(self, x: ArrayLike, *, dps: int | None = None) -> Any:
        """Return ``P(Y > x)``, with relative accuracy in the far tail; ``dps`` is as in `pdf`."""
        if dps is not None:
            return precise.invert(self._evaluator, self._loc[0], x, "sf", dps)
        return super().sf(x)


def _uses_series(method: str, dps: int | None) -> bool:
    checks.choice(method, "method", ("contour", "series"))
    if method == "series" and dps is not None:
        raise ValueError('method="series" works in float64 only; leave out method or dps')
    return method == "series"
