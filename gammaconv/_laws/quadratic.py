"""Any quadratic form in normal variables, as a frozen ``scipy.stats`` distribution."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws.atoms import AtomCgf
from gammaconv._laws.convolution import brief
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._numerics import quadratic_form
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._numerics.inversion.composite import SumCgf
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.signed_contour import SignedAtoms
from gammaconv._numerics.inversion.signed_sum import SignedSum
from gammaconv._support import checks, chi2_terms
from gammaconv._support.precision import check_rounding
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma, PoissonGamma

__all__ = ["GeneralizedChiSquare"]

# Products in mpmath that are done before a progress bar would show.
_QUICK_PRODUCTS = 100_000
# Two more degrees of freedom change the variance of such a term by a share of 1e-9 at most.
_VAST_COUNT = 5e8


class GeneralizedChiSquare(ScalarMethods):
    """The law of ``loc + normal_sd * Z + sum_i weights[i] * chi2(df[i], nc[i])``.

    All the terms are independent, and ``Z`` is standard normal. ``logpdf``, ``logcdf`` and
    ``logsf`` are right to ``1e-12 * max(1, |value|)``, or come with an `AccuracyWarning`.
    Differences, negatives and signed projections of Gamma convolutions are of this class.

    Parameters
    ----------
    weights : array_like, shape (n_terms,)
        Finite, and of either sign.
    df : array_like, shape (n_terms,)
        Degrees of freedom >= 0, whole or not; one number stands for every term.
    nc : array_like, shape (n_terms,)
        Non-centralities >= 0, as in ``scipy.stats.ncx2``: the sums of the squared means. A term
        with ``df=0`` is 0 with the probability ``exp(-nc / 2)``; a law of such terms alone is
        right to 1e-9.
    normal_sd : float
    loc : float

    Examples
    --------
    >>> Q = GeneralizedChiSquare([7, 3, -7, -3], df=[6, 2, 1, 1], nc=[6, 2, 6, 2])
    >>> print(Q.mean(), f"{Q.cdf(40):.10f}  {Q.sf(2000):.6e}")
    38.0 0.5221066920  4.862552e-46
    >>> -Q + 1
    GeneralizedChiSquare(weights=[-7.0, -3.0, 7.0, 3.0], df=[6.0, 2.0, 1.0, 1.0],
        nc=[6.0, 2.0, 6.0, 2.0], loc=1.0)
    """

    _weights: FloatArray
    _df: FloatArray
    _nc: FloatArray
    _normal_sd: float

    def __init__(
        self,
        weights: ArrayLike,
        df: ArrayLike = 1,
        nc: ArrayLike = 0,
        normal_sd: float = 0.0,
        loc: float = 0.0,
    ) -> None:
        given = {"weights": weights, "df": df, "nc": nc, "normal_sd": normal_sd}
        weights, df, nc = chi2_terms.one_law(weights, df, nc)
        normal_sd = checks.number(normal_sd, "normal_sd")
        for name, values in given.items():
            check_rounding(values, name)
        self.__dict__.update(_weights=weights, _df=df, _nc=nc, _normal_sd=normal_sd)
        self._place(1, loc, None, scalar=True)

    @classmethod
    def from_quadratic_form(
        cls,
        A: ArrayLike,
        mean: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        linear: ArrayLike | None = None,
    ) -> Self:
        """Return the law of ``x @ A @ x + linear @ x``, for a normal vector ``x``.

        Eigenvalues within rounding error of zero count as zero.

        Parameters
        ----------
        A : array_like, shape (n, n)
            Any square matrix of up to 10,000 rows; only its symmetric part matters.
        mean : array_like, shape (n,), optional
            Zero by default.
        cov : array_like, shape (n, n), optional
            Symmetric and positive semi-definite, so it may be singular; the identity by default.
        linear : array_like, shape (n,), optional

        Examples
        --------
        The product of two standard normal variables with correlation 0.5:

        >>> Q = GeneralizedChiSquare.from_quadratic_form([[0, 1], [0, 0]], cov=[[1, 0.5], [0.5, 1]])
        >>> print(Q.weights.round(12), f"{Q.sf(0):.12f}")
        [ 0.75 -0.25] 0.666666666667
        """
        with np.errstate(all="ignore"):
            weights, nc, normal_sd, loc = quadratic_form.diagonalise(A, mean, cov, linear)
        return cls(weights, 1, nc, normal_sd, loc)

    @property
    def weights(self) -> FloatArray:
        """The terms' weights, shape ``(n_terms,)``."""
        return self._weights.view()

    @property
    def df(self) -> FloatArray:
        """The terms' degrees of freedom, shape ``(n_terms,)``."""
        return self._df.view()

    @property
    def nc(self) -> FloatArray:
        """The terms' non-centralities, shape ``(n_terms,)``."""
        return self._nc.view()

    @property
    def normal_sd(self) -> float:
        """The standard deviation of the normal term."""
        return self._normal_sd

    @property
    def loc(self) -> Any:
        """The constant term."""
        return self._loc[0]

    def mean(self) -> Any:
        """Return the mean, ``loc + sum(weights * (df + nc))``."""
        with np.errstate(over="ignore"):
            return np.float64(self.loc + self._terms().mean())

    def var(self) -> Any:
        """Return the variance, ``normal_sd**2 + 2 * sum(weights**2 * (df + 2 * nc))``."""
        with np.errstate(over="ignore"):
            return np.float64(self._terms().deviation() ** 2)

    def std(self) -> Any:
        """Return the standard deviation."""
        with np.errstate(over="ignore"):
            return np.float64(self._terms().deviation())

    def _terms(self) -> SignedAtoms:
        """Return the terms as Gammas, in the order given, without the null ones."""
        used = (self._weights != 0) & (self._df + self._nc > 0)
        return SignedAtoms(
            self._df[used] / 2, 2 * self._weights[used], self._nc[used] / 2, self.normal_sd
        )

    def _is_signed(self) -> bool:
        terms = self._terms()
        return bool(terms.sd or (terms.scales < 0).any())

    def _scalar_cgf(self) -> Cgf | None:
        if self._is_signed():
            return None
        # A non-centrality adds a Poisson number of exponential variables.
        shapes, scales, counts, _ = self._terms()
        return SumCgf([AtomCgf(Gamma(), shapes, scales), AtomCgf(PoissonGamma(), counts, scales)])

    def _closed_form(self) -> Evaluator | None:
        shapes = self._df / 2
        scales = 2 * self._weights
        counts = self._nc / 2
        terms = self._terms()
        if terms.counts.any() and not (terms.shapes.any() or self._is_signed()):
            return None  # only an inversion of the cgf takes the mass at 0 out of the density
        if self._is_signed() or terms.counts.any():
            return SignedSum(shapes, scales, counts, terms.sd)
        return GammaSum(shapes, scales)

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        *parts, sd = self._terms()
        shapes, scales, counts = ([ctx.mpf(v) for v in part.tolist()] for part in parts)
        powers = [ctx.one] * len(scales)
        result = []
        progress = None if order * len(scales) > _QUICK_PRODUCTS else False
        with progress_bar("Cumulants", progress) as report:
            for k in range(1, order + 1):
                powers = [power * scale for power, scale in zip(powers, scales, strict=True)]
                total = ctx.fdot(shapes, powers) + k * ctx.fdot(counts, powers)
                result.append(ctx.factorial(k - 1) * total + (ctx.mpf(sd) ** 2 if k == 2 else 0))
                report(k / order)
        return result

    def _width(self) -> int:
        return max(1, len(self._weights))

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._draw(count, 1.0, rng)

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self._draw(len(copies), copies, rng)

    def _draw(self, count: int, copies: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        """Return draws that each add up so many copies, whose ``df`` and ``nc`` add up too."""
        terms = self._terms()
        sd = terms.sd * np.sqrt(copies)
        draws = sd * rng.standard_normal(count) if terms.sd else np.zeros(count)
        central = terms.counts == 0
        # One term after the other: the generator then keeps taking the same branch.
        shapes = copies * terms.shapes[:, None]
        counts = copies * terms.counts[~central, None]
        draws += terms.scales[central] @ rng.standard_gamma(shapes[central], (central.sum(), count))
        df = np.maximum(2 * shapes[~central], 1e-300)  # NumPy refuses a df of 0
        # Up to a df of 1, NumPy draws a Poisson count, which goes wrong when it is vast. Two more
        # degrees avoid that, and beside such a count they only add their mean.
        extra = np.where(counts > _VAST_COUNT, 2.0, 0.0)
        shifted = rng.noncentral_chisquare(df + extra, 2 * counts, (len(counts), count)) - extra
        return (draws + terms.scales[~central] / 2 @ shifted)[:, None]

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        terms = self._terms()
        inner = t * terms.scales
        shifted = terms.counts > 0
        ratios = inner[:, shifted] / (1 - inner[:, shifted])
        values = Gamma().cgf(inner[:, terms.shapes > 0]) @ terms.shapes[terms.shapes > 0]
        values += np.where(np.isinf(inner[:, shifted]), -1, ratios) @ terms.counts[shifted]
        if terms.sd:
            values += (terms.sd * t[:, 0]) ** 2 / 2
        diverges = ((inner.imag == 0) & (inner.real >= 1)).any(axis=1)
        return np.where(diverges | (np.isinf(t[:, 0]) & (terms.sd > 0)), np.inf, values)

    def _scaled(self, factor: FloatArray) -> Self:
        by = float(factor[0])
        return type(self)(
            by * self._weights, self._df, self._nc, by * self.normal_sd, by * self.loc
        )

    def _parameters(self) -> tuple[Any, ...]:
        *parts, sd = self._terms()
        return tuple(sorted(zip(*(part.tolist() for part in parts), strict=True))), sd

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._weights, self._df, self._nc, self._normal_sd, self.loc)

    def __repr__(self) -> str:
        parts = [f"weights={brief(self._weights.tolist())}"]
        for name, values, default in (("df", self._df, 1), ("nc", self._nc, 0)):
            if (values != default).any():
                parts.append(f"{name}={brief(values.tolist())}")
        for name, value in (("normal_sd", self._normal_sd), ("loc", float(self.loc))):
            if value:
                parts.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(parts)})"
