"""The construction of a Gamma convolution, on any positive and infinitely divisible base."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws import uniforms
from gammaconv._laws.convolution import (
    ScalarConvolution,
    VectorConvolution,
    is_scalar,
    named_measure,
)
from gammaconv._numerics.draws.quantiles import Quantiles
from gammaconv._numerics.inversion import precise
from gammaconv._numerics.joint import routes
from gammaconv._numerics.joint.any_base import Orthants
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import FloatArray, Matrix
from gammaconv.bases import Base, _checked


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

    def pdf(self, x: ArrayLike, *, dps: int | None = None) -> Any:
        """Return the density of one loss; ``dps`` gives mpmath numbers of that many digits."""
        return super().pdf(x) if dps is None else self._precisely(x, "pdf", dps)

    def cdf(self, x: ArrayLike, *, rtol: float | None = None, dps: int | None = None) -> Any:
        """Return ``P(Y <= x)`` or, for a vector, the probability that every column is <= ``x``.

        Parameters
        ----------
        x : array_like
            For a vector, with the columns on the last axis.
        rtol : float, optional
            For a vector, the relative error to reach: 1e-3 by default. A miss gives an
            `AccuracyWarning`.
        dps : int, optional
            For one loss, give mpmath numbers that are correct to this many digits.
        """
        if dps is not None:
            return self._precisely(x, "cdf", dps)
        return self._jointly(x, "cdf", rtol) if self.dim > 1 else super().cdf(x)

    def sf(self, x: ArrayLike, *, rtol: float | None = None, dps: int | None = None) -> Any:
        """Return ``P(Y > x)``, or the probability that every column is > ``x``; see `cdf`."""
        if dps is not None:
            return self._precisely(x, "sf", dps)
        return self._jointly(x, "sf", rtol) if self.dim > 1 else super().sf(x)

    def _precisely(self, x: ArrayLike, kind: str, dps: int) -> Any:
        law = self._one_loss()
        return precise.invert_on_base(self._precise_base(), law._used, self._loc[0], x, kind, dps)

    def _jointly(self, x: ArrayLike, kind: str, rtol: float | None) -> FloatArray:
        points = checks.numeric(self._points(x, "x"), "x") - self._loc
        has_zeros = self._base._log_mass_at_zero() > -np.inf
        is_constant = self._means() == 0
        return routes.on_any_base(self._orthants, is_constant, has_zeros, points, kind, rtol)

    @cached_property
    def _orthants(self) -> Orthants:
        base, shapes, loadings, own = self._split()
        shared = [uniforms.atom_quantiles(base, shape) for shape in shapes.tolist()]
        with collected(AccuracyWarning):  # they concern digits that a table does not hold
            tables = [Quantiles(own.marginal(j)._evaluator.log_odds) for j in range(self.dim)]
        return Orthants(shared, sparse.csr_array(loadings).toarray(), tables)

    def _describe(self) -> str:
        return f"{self._base!r}, {super()._describe()}"
