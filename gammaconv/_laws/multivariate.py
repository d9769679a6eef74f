"""A random vector whose columns are sums of shared, independent Gamma variables."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from gammaconv._laws.convolution import (
    Convolution,
    GammaMethods,
    VectorConvolution,
    is_scalar,
    named_measure,
)
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._numerics.joint.routes import evaluate
from gammaconv._support.types import FloatArray, Matrix
from gammaconv.bases import Gamma


class MultivariateGammaConvolution(GammaMethods, VectorConvolution):
    """The law of ``loc + scales.T @ G``, with independent ``G_i ~ Gamma(shapes[i], 1)``.

    Parameters
    ----------
    shapes : array_like, shape (n_atoms,)
        Finite and >= 0.
    scales : array_like, data frame or scipy.sparse array, shape (n_atoms, dim)
        Finite and >= 0, one row an atom. Sparse scales stay sparse.
    loc : float or array_like, shape (dim,)
        The lower end of each column.
    names : sequence of str, optional
        Distinct names for the columns. By default, those of a data frame of scales.

    Examples
    --------
    One shared atom, and one atom of its own for each column:

    >>> X = MultivariateGammaConvolution(
    ...     shapes=[0.5, 2.0, 1.0], scales=[[4, 2], [1, 0], [0, 1]], names=["fire", "theft"]
    ... )
    >>> X.cov()
    array([[10.,  4.],
           [ 4.,  3.]])
    >>> X.sum()
    GammaConvolution(shapes=[0.5, 2.0, 1.0], scales=[6.0, 1.0, 1.0])
    >>> X.marginal("theft")
    GammaConvolution(shapes=[0.5, 1.0], scales=[2.0, 1.0])
    """

    def __init__(
        self,
        shapes: ArrayLike,
        scales: ArrayLike | Matrix,
        loc: ArrayLike = 0.0,
        names: Iterable[str] | None = None,
    ) -> None:
        measure, names = named_measure(shapes, scales, names)
        if is_scalar(scales):
            raise ValueError(
                "scales must have shape (n_atoms, dim), one row an atom; for one scale an atom "
                "there is GammaConvolution"
            )
        self._set(Gamma(), measure, loc, names, scalar=False)

    def _scalar_class(self) -> type[Convolution]:
        return GammaConvolution

    def pdf(
        self,
        x: ArrayLike,
        *,
        method: str = "auto",
        order: int | None = None,
        rtol: float | None = None,
    ) -> FloatArray:
        """Return the joint density.

        Parameters
        ----------
        x : array_like, shape (..., dim)
            Points, with the components on the last axis.
        method : {"auto", "laguerre"}
            ``"auto"`` picks a route from the atoms. ``"laguerre"`` is the Laguerre series.
        order : int, optional
            The total degree of the Laguerre series: by default 100, and less from three columns.
        rtol : float, optional
            The relative error to reach: by default 1e-4 up to three columns, and 1e-3 beyond.

        Raises
        ------
        ValueError
            If the law has no density, because its atoms do not span the space.

        Warns
        -----
        AccuracyWarning
            If the estimated error at some point exceeds ``rtol``.

        Examples
        --------
        >>> X = MultivariateGammaConvolution([1, 1, 1], [[1, 1], [1, 0], [0, 1]])
        >>> X.pdf([[1.0, 2.0], [-1.0, 2.0]]).round(4)
        array([0.0855, 0.    ])
        """
        return evaluate(self._measure, self._loc, self._points(x, "x"), "pdf", method, order, rtol)

    def logpdf(
        self,
        x: ArrayLike,
        *,
        method: str = "auto",
        order: int | None = None,
        rtol: float | None = None,
    ) -> FloatArray:
        """Return the log of the joint density, also where `pdf` underflows; see its arguments."""
        points = self._points(x, "x")
        return evaluate(self._measure, self._loc, points, "logpdf", method, order, rtol)

    def cdf(
        self,
        x: ArrayLike,
        *,
        method: str = "auto",
        order: int | None = None,
        rtol: float | None = None,
    ) -> FloatArray:
        """Return the probability that every column is <= ``x``, with the arguments of `pdf`."""
        return evaluate(self._measure, self._loc, self._points(x, "x"), "cdf", method, order, rtol)

    def sf(
        self,
        x: ArrayLike,
        *,
        method: str = "auto",
        order: int | None = None,
        rtol: float | None = None,
    ) -> FloatArray:
        """Return the probability that every column is > ``x``, with the arguments of `pdf`."""
        return evaluate(self._measure, self._loc, self._points(x, "x"), "sf", method, order, rtol)
