"""The construction of a Gamma convolution, on any positive and infinitely divisible base."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from gammaconv._laws.convolution import (
    ScalarConvolution,
    VectorConvolution,
    is_scalar,
    named_measure,
)
from gammaconv._support.types import FloatArray, Matrix
from gammaconv.bases import Base, _checked
from gammaconv.moments import _model


class LevyConvolution(VectorConvolution, ScalarConvolution):
    """The law with cgf ``<t, loc> + sum_i shapes[i] * base.cgf(<scales[i], t>)``.

    One-dimensional scales give a scalar law, as do `sum`, `project` and `marginal`. Its density,
    tails and quantiles are right to 1e-9 relative, or come with an `AccuracyWarning`.

    Parameters
    ----------
    base : bases.Base
        The law of an atom with shape 1 and scale 1.
    shapes : array_like, shape (n_atoms,)
    scales : array_like or scipy.sparse array, shape (n_atoms,) or (n_atoms, dim)
    loc : float or array_like, shape (dim,)
    names : sequence of str, optional
        As in `MultivariateGammaConvolution`.

    Examples
    --------
    >>> from gammaconv import bases
    >>> X = LevyConvolution(bases.PoissonGamma(), [0.5, 1.0], [[4.0, 2.0], [0.0, 1.0]])
    >>> print(f"{X.marginal(0).cdf(0.0):.6f}")  # exp(-0.5): no claim at all
    0.606531
    >>> print(f"{X.sum().ppf(0.99):.4f}")
    28.7388
    """

    def __init__(
        self,
        base: Base,
        shapes: ArrayLike,
        scales: ArrayLike | Matrix,
        loc: ArrayLike = 0.0,
        names: Iterable[str] | None = None,
    ) -> None:
        measure, names = named_measure(shapes, scales, names)
        self._set(_checked(base), measure, loc, names, is_scalar(scales))

    def thorin_moments(self, order: int | ArrayLike) -> FloatArray:
        """Return the Thorin moments up to total degree ``order``, or at an array of indices."""
        return _model.base_thorin_moments(self._used, self._loc, order, self._base.thorin_moments)

    def _describe(self) -> str:
        return f"{self._base!r}, {super()._describe()}"
