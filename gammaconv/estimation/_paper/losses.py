"""The paper's three losses, evaluated on the data as given."""

from typing import Any

import numpy as np

from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._support import checks, sizes
from gammaconv._support.progress import tracked
from gammaconv._support.tables import Faults, matched_table
from gammaconv._support.types import FloatArray, Seed
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import FLOAT, blocks, checked
from gammaconv.moments._empirical import laguerre_means
from gammaconv.moments._generating import atom_series, constant_series, log_series
from gammaconv.moments._indices import MAX_PRODUCTS, IndexSet, Order
from gammaconv.moments._laguerre import each_function
from gammaconv.moments._model import laguerre_coefficients

_Law = GammaConvolution | MultivariateGammaConvolution

# Empirical coefficients below this give a loss that is zero in float64.
_NEGLIGIBLE = 1e-200
# Directions that leave a sampling error near 0.1%, and products that take about an hour.
_MAX_DIRECTIONS = 1_000_000
_MAX_WORK = 10**12
# Products between two moves of the progress bar: under a second.
_WORK_PER_TICK = 10**8


@np.errstate(under="ignore")
def laguerre_loss(X: _Law, data: Any, order: Order) -> float:
    """Return the loss L: the squared distance from the data's Laguerre coefficients to the model's.

    As the order grows, this tends to the integrated square error between densities.

    Parameters
    ----------
    X : GammaConvolution or MultivariateGammaConvolution
        The model.
    data : array_like or data frame, shape (n,) or (n, dim)
        Used as given. The Laguerre functions see values up to about ``2 * order``, so rescale the
        data and the model to a standard deviation near 1 first. If it has all the model's column
        names, those columns are taken.
    order : int or array_like of shape (D, dim)
        The largest total degree, or an increasing set of indices.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> round(laguerre_loss(GammaConvolution(1, 1), [0.2, 0.7, 2.1], 2), 4)
    0.0031
    """
    rows, loc = _read(X, data)
    indices = IndexSet(order, len(loc), MAX_PRODUCTS)
    observed = _observed(rows, indices)
    model = laguerre_coefficients(X.measure, loc, order)
    return float(np.sum((indices.restore(observed) - model) ** 2))


@np.errstate(under="ignore")
def linearized_loss(X: _Law, data: Any, order: Order) -> float:
    """Return the loss L-hat, ``|J (tau_data - tau_model)|**2``, which is quadratic in the shapes.

    ``J`` is the Jacobian of ``A B`` at the data's Thorin moments. Near the data, this agrees with
    `laguerre_loss`, which describes the arguments, to second order.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> round(linearized_loss(GammaConvolution(1, 1), [0.2, 0.7, 2.1], 2), 4)
    0.0028
    """
    rows, loc = _read(X, data)
    indices = IndexSet(order, len(loc), MAX_PRODUCTS)
    observed = _observed(rows, indices)
    model = log_series(X.measure, loc, indices, FLOAT)
    return float(_linearized(observed[None], model[None], indices)[0])


@np.errstate(under="ignore")
def projected_loss(
    X: _Law, data: Any, order: int, *, n_directions: int = 256, rng: Seed = None
) -> float:
    """Return the loss L-tilde: the mean `linearized_loss` of projections on random directions.

    Its cost is linear in the number of columns.

    Parameters
    ----------
    X, data
        As in `laguerre_loss`.
    order : int
        The degree of the one-dimensional losses.
    n_directions : int
        The number of directions, uniform on the unit cube, that estimate the paper's integral. At
        most a million, and fewer if the work would take hours.
    rng : int or numpy.random.Generator, optional
        Draws the directions. Give two models the same seed to compare them.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([1, 2], [[1, 0], [0.5, 0.5]])
    >>> data = X.rvs(1000, rng=0)
    >>> print(*(f"{projected_loss(model, data, 5, rng=1):.1g}" for model in (X, 2 * X)))
    0.0003 0.4
    """
    rows, loc = _read(X, data)
    indices = IndexSet(checks.integer(order, "order"), 1, MAX_PRODUCTS)
    count = sizes.count(n_directions, "n_directions", 1, _MAX_DIRECTIONS)
    generator = checks.generator(rng)
    measure = X.measure
    total = 0.0
    work = count * (len(rows) + measure.n_atoms + indices.degree) * (indices.degree + len(loc))
    sizes.check(work, _MAX_WORK, "n_directions * (rows + atoms + order) * (order + columns)")
    width = max(*rows.shape, (measure.n_atoms + 1) * indices.size)
    for block in tracked(blocks(count, width), "Projecting"):
        directions = generator.random((len(range(count)[block]), len(loc)))
        functions = each_function(directions @ rows.T, indices.degree)
        observed = np.stack([values.mean(axis=1) for values in functions], axis=1)
        scales = (measure.scales @ directions.T).T
        atoms = atom_series(scales.reshape(-1, 1), indices, FLOAT)[0]
        model = constant_series(directions @ loc[:, None], indices, FLOAT)
        model += (atoms.reshape(indices.size, *scales.shape) @ measure.shapes).T
        total += _linearized(observed, model, indices).sum()
    return float(total / count)


def _observed(rows: FloatArray, indices: IndexSet) -> FloatArray:
    """Return the data's Laguerre coefficients."""
    work = len(rows) * indices.size
    sizes.check(work, _MAX_WORK, "rows * coefficients", "use a lower order")
    parts = np.array_split(rows, work // _WORK_PER_TICK + 1)
    sums = [
        len(part) * laguerre_means(part, indices, FLOAT) for part in tracked(parts, "Averaging")
    ]
    return np.sum(sums, axis=0) / len(rows)


def _linearized(observed: FloatArray, model: FloatArray, indices: IndexSet) -> FloatArray:
    """Return L-hat for each row of the data's coefficients and of the model's `log_series`.

    The logarithm of the coefficients' generating function is affine in the Thorin moments, so the
    Jacobian of ``A B`` acts as the product of a difference of logarithms with the data's series.
    """
    seen = np.abs(observed).max(axis=1) > _NEGLIGIBLE

    def losses(series: FloatArray) -> FloatArray:
        difference = (_series.log(series, indices, FLOAT) - model[seen]) / indices.divisors
        return np.sum(_series.product(series, difference, indices) ** 2, axis=1)

    with np.errstate(all="ignore"):
        values = checked(losses, observed[seen], FLOAT, "use a lower order")
    if not np.isfinite(values).all():
        raise ValueError(
            f"the linearized loss overflows at order {indices.degree}; use a lower order, or "
            "rescale the data and the model to a standard deviation near 1"
        )
    return np.append(values, np.zeros(np.count_nonzero(~seen)))


def _read(X: _Law, data: Any) -> tuple[FloatArray, FloatArray]:
    """Return the data, with its columns in the model's order, and the model's location."""
    if not isinstance(X, _Law):
        raise ValueError(
            "X must be a GammaConvolution or a MultivariateGammaConvolution; "
            f"found {type(X).__name__}"
        )
    rows, names = matched_table(data, X._names, X.measure.dim, strict=False)
    Faults.of(rows).check(names)
    if not len(rows):
        raise ValueError("data must have at least one row; found none")
    return rows, X._loc
