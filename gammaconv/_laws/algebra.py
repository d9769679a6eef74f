"""What ``+``, ``-``, ``compound`` and the other `operations` return: the one place that knows.

Each operation serves any `Law`, so a new class needs nothing here. An entry for a class only makes
its results simpler or more exact.
"""

import operator
from functools import reduce
from typing import NoReturn

import numpy as np

from gammaconv._laws.composite import Composite
from gammaconv._laws.compound import Compound, IndependentSum
from gammaconv._laws.convolution import Convolution, VectorConvolution
from gammaconv._laws.discrete import Discrete
from gammaconv._laws.law import Law
from gammaconv._laws.levy import LevyConvolution
from gammaconv._laws.mapped import Mapped, mapped
from gammaconv._laws.mixture import Mixture
from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._laws.negative import Negative
from gammaconv._laws.operations import (
    add,
    as_vector,
    compound,
    map_rows,
    negate,
    project_with_signs,
)
from gammaconv._laws.quadratic import GeneralizedChiSquare
from gammaconv._laws.stack import Along
from gammaconv._laws.univariate import GammaConvolution
from gammaconv._support.atoms import signed_sizes
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma

# The numbers in the table of a sum of two tables, at most: 8 MB.
_MOST_PAIRS = 1_000_000

compound.register(Law, Compound)
map_rows.register(Law, mapped)


@add.register
def _sum(first: Law, second: Law) -> Law:
    match first, second:
        case Convolution(), Convolution() if first.base == second.base:
            loc = first._loc + second._loc
            return first._with(first.measure + second.measure, loc, second._names)
        case GeneralizedChiSquare(), GeneralizedChiSquare():
            return _sum_of_chi_squares(first, second)
        case GeneralizedChiSquare(), Convolution() if _has_gamma_atoms(second):
            return _sum_of_chi_squares(first, _as_chi_squares(second, np.ones(1)))
        case Convolution(), GeneralizedChiSquare() if _has_gamma_atoms(first):
            return _sum(second, first)
        case Discrete(), Discrete() if _are_small_tables(first, second):
            return _sum_of_tables(first, second)
        case Discrete(), _ if first._scalar and not first._rows.any():
            return second + first.loc
    return IndependentSum([first, second])


def _has_gamma_atoms(law: Convolution) -> bool:
    return type(law.base) is Gamma


def _as_chi_squares(law: Convolution, weights: FloatArray) -> GeneralizedChiSquare:
    """Return ``<weights, law>``, for Gamma atoms."""
    scales = signed_sizes(law.measure, weights)
    return GeneralizedChiSquare(scales / 2, 2 * law.shapes, loc=float(law._loc @ weights))


def _sum_of_chi_squares(
    first: GeneralizedChiSquare, second: GeneralizedChiSquare
) -> GeneralizedChiSquare:
    return GeneralizedChiSquare(
        np.append(first.weights, second.weights),
        np.append(first.df, second.df),
        np.append(first.nc, second.nc),
        float(np.hypot(first.normal_sd, second.normal_sd)),
        first.loc + second.loc,
    )


def _are_small_tables(first: Discrete, second: Discrete) -> bool:
    are_exact = type(first) is type(second) is Discrete
    return are_exact and first._rows.size * len(second._rows) <= _MOST_PAIRS


def _sum_of_tables(first: Discrete, second: Discrete) -> Discrete:
    pairs = (first._rows[:, None] + second._rows).reshape(-1, first.dim)
    rows, places = np.unique(pairs, axis=0, return_inverse=True)
    chances = np.bincount(places.ravel(), np.outer(first._chances, second._chances).ravel())
    total = Discrete(first._per_component(rows), chances, first._names or second._names)
    return total._moved(first._loc + second._loc)


@negate.register
def _no_negative(law: Law) -> NoReturn:
    raise ValueError(
        f"this {type(law).__name__} cannot be subtracted or take a negative factor; only a scalar "
        "sum of atoms or chi-squares, a table, or a sum or mixture of those can"
    )


@negate.register
def _negative_chi_squares(law: GeneralizedChiSquare) -> GeneralizedChiSquare:
    return GeneralizedChiSquare(0.0 - law.weights, law.df, law.nc, law.normal_sd, 0.0 - law.loc)


@negate.register
def _negative_atoms(law: Convolution) -> Law:
    if not law._scalar:
        _no_negative(law)
    if _has_gamma_atoms(law):
        return -_as_chi_squares(law, np.ones(1))
    return Negative(law) if law._used.n_atoms else law._moved(0.0 - law._loc)


@negate.register
def _double_negative(law: Negative) -> Law:
    return law.law - law.loc


@negate.register
def _negative_parts(law: IndependentSum) -> Law:
    return reduce(operator.add, [-part for part in law.parts]) - law.loc


@negate.register
def _negative_table(law: Discrete) -> Discrete:
    if not law._scalar:
        _no_negative(law)
    return law._project(-np.ones(1))


@negate.register
def _negative_mixture(law: Mixture) -> Mixture:
    return Mixture([-part for part in law.laws], law.weights)


@project_with_signs.register
def _no_signed_total(law: Law, weights: FloatArray) -> NoReturn:
    at = weights.argmin()
    raise ValueError(
        f"weights must be finite and >= 0; found {weights[at]} at index {at}. Only a vector "
        "of atoms, or a table, takes negative weights"
    )


@project_with_signs.register
def _signed_total_of_atoms(law: VectorConvolution, weights: FloatArray) -> Law:
    if _has_gamma_atoms(law):
        return _as_chi_squares(law, weights)
    gains, losses = law._sides(signed_sizes(law._used, weights))
    return gains - losses + law._loc @ weights


@project_with_signs.register
def _signed_total_of_rows(law: Discrete, weights: FloatArray) -> Discrete:
    return law._project(weights)


@as_vector.register
def _column_of_any(law: Law) -> Along:
    return Along(law, [1.0])


@as_vector.register
def _column_of_gammas(law: GammaConvolution) -> MultivariateGammaConvolution:
    return MultivariateGammaConvolution(law.shapes, law.measure.scales, law.loc)


@as_vector.register
def _column_of_atoms(law: LevyConvolution) -> LevyConvolution:
    return law._as_vector(ThorinMeasure(law.shapes, law.measure.scales), law.loc, None)


@as_vector.register
def _column_of_table(law: Discrete) -> Discrete:
    return law._with(law._rows, law._loc, None, scalar=False)


@as_vector.register
def _column_of_draws(law: Mapped) -> Mapped:
    return law._through(_column_of_table)


@as_vector.register
def _column_of_parts(law: Composite) -> Law:
    return law._mapped(as_vector) + law._loc
