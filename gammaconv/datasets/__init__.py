"""Real claims, and generators for the paper's simulated examples."""

from importlib import resources
from typing import Any

import numpy as np

from gammaconv._support import checks, sizes
from gammaconv._support.tables import MAX_COLUMNS
from gammaconv._support.types import FloatArray, Seed

__all__ = ["functional", "loss_alae", "loss_alae_limits", "multiplicative"]

# Values in a simulated table: 4 GB.
_MAX_VALUES = 500_000_000


class _NamedArray(np.ndarray):
    """An array whose ``names`` label its columns. Copies and chosen rows keep them; no more."""

    names: tuple[str, ...] | None = None

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        picks_rows = not isinstance(key, tuple) and np.ndim(part) == self.ndim == 2
        return _named(part, self.names) if picks_rows else part

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (np.asarray(self), self.names)

    def copy(self, order: Any = "C") -> "_NamedArray":
        return _named(np.asarray(self).copy(order), self.names)

    def __copy__(self) -> "_NamedArray":
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> "_NamedArray":
        return self.copy("K")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)


def _named(values: FloatArray, names: tuple[str, ...] | None) -> _NamedArray:
    array = values.view(_NamedArray)
    array.names = names
    return array


def loss_alae() -> FloatArray:
    """Return 1,500 general liability claims and their allocated expenses, in US dollars.

    The data come from Insurance Services Office (Frees and Valdez 1998; Klugman and Parsa 1999),
    as distributed in the R package evd (GPL-3). 34 losses are capped at their policy limit:
    see `loss_alae_limits`.

    Returns
    -------
    ndarray, shape (1500, 2)
        Its ``names``, ``("Loss", "ALAE")``, carry into a model fitted to it.

    Examples
    --------
    >>> claims = loss_alae()
    >>> claims.shape, claims.names
    ((1500, 2), ('Loss', 'ALAE'))
    """
    header, *lines = (resources.files(__name__) / "loss_alae.csv").read_text("ascii").splitlines()
    return _named(np.loadtxt(lines, delimiter=","), tuple(header.replace('"', "").split(",")))


def loss_alae_limits() -> FloatArray:
    """Return the policy limits of the claims in `loss_alae`, ready for ``limits=`` in a fit.

    The source says only which losses reached their limit, and a limit that was not reached tells
    nothing about a loss. So a capped loss is its own limit, and every other entry is inf, for none.

    Returns
    -------
    ndarray, shape (1500, 2)

    Examples
    --------
    >>> (loss_alae() >= loss_alae_limits()).sum(axis=0)
    array([34,  0])
    """
    listing = (resources.files(__name__) / "loss_alae_capped_rows.txt").read_text("ascii")
    capped = np.array(listing.split(), dtype=int) - 1
    claims = loss_alae()
    limits = np.full(claims.shape, np.inf)
    limits[capped, 0] = claims[capped, 0]
    return limits


def functional(n_rows: int = 10_000, rng: Seed = None) -> FloatArray:
    """Draw the paper's four columns with a functional dependence.

    With independent standard lognormal ``Y`` and uniform ``U`` and ``V``, a row is
    ``(Y1, Y2 + U Y1**2, Y3 + V Y1, Y4 + Y1**(1 + V / 3))``. It draws up to 125 million rows.

    Examples
    --------
    >>> functional(100, rng=0).shape
    (100, 4)
    """
    n_rows = sizes.count(n_rows, "n_rows", 0, _MAX_VALUES // 4)
    rng = checks.generator(rng)
    rows = rng.lognormal(size=(n_rows, 4))
    first = rows[:, 0]
    u, v = rng.random((2, n_rows))
    rows[:, 1:] += np.column_stack([u * first**2, v * first, first ** (1 + v / 3)])
    return rows


def multiplicative(
    n_rows: int = 1500, dim: int = 2000, rng: Seed = None, *, powers_rng: Seed = 0
) -> FloatArray:
    """Draw the paper's wide example, whose columns share two multiplicative factors.

    Column ``j`` is ``G * H**power[j] * Z[j]``, with ``G`` exponential, ``H ~ Gamma(2, 1/2)`` and
    independent standard lognormal ``Z``. The powers are uniform on [1, 3] and come from
    ``powers_rng``, so that samples with different ``rng`` follow the same law. It draws up to
    20,000 columns and 500 million values.

    Examples
    --------
    >>> multiplicative(100, dim=30, rng=0).shape
    (100, 30)
    """
    n_rows = checks.integer(n_rows, "n_rows")
    dim = sizes.count(dim, "dim", 1, MAX_COLUMNS)
    sizes.check(n_rows * dim, _MAX_VALUES, "n_rows * dim")
    powers = 1 + 2 * checks.generator(powers_rng).random(dim)
    rng = checks.generator(rng)
    rows = rng.lognormal(size=(n_rows, dim))
    rows *= rng.exponential(size=(n_rows, 1))
    rows *= rng.gamma(2, 0.5, size=(n_rows, 1)) ** powers
    return rows
