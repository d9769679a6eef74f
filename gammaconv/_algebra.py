"""What ``+``, ``-``, ``compound`` and the other operations return: the one place that knows.

The first rule that applies gives the result. The last rule of each operation takes any law, so a
new class needs no rule, and one for it only makes its results simpler or more exact.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from gammaconv._laws.composite import Composite
from gammaconv._laws.convolution import Convolution
from gammaconv._laws.law import Law
from gammaconv._mapped import Mapped, mapped
from gammaconv._negative import Negative
from gammaconv._stack import Along
from gammaconv._support.atoms import signed_sizes
from gammaconv._support.rules import apply, rule
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma
from gammaconv.compound import Compound, IndependentSum
from gammaconv.discrete import Discrete
from gammaconv.levy import LevyConvolution
from gammaconv.measure import ThorinMeasure
from gammaconv.mixture import Mixture
from gammaconv.multivariate import MultivariateGammaConvolution
from gammaconv.quadratic import GeneralizedChiSquare
from gammaconv.univariate import GammaConvolution

# The numbers in the table of a sum of two tables, at most.
_MOST_PAIRS = 1_000_000

_ChiSquares = GeneralizedChiSquare | Convolution


@rule("add", Convolution, Convolution)
def _atoms_on_one_base(first: Convolution, second: Convolution) -> Convolution | None:
    if first.base != second.base:
        return None
    return first._with(first.measure + second.measure, first._loc + second._loc, second._names)


@rule("add", GeneralizedChiSquare, _ChiSquares)
def _chi_squares(first: GeneralizedChiSquare, other: Any) -> GeneralizedChiSquare | None:
    second = other if isinstance(other, GeneralizedChiSquare) else _as_chi_squares(other)
    if second is None:
        return None
    return GeneralizedChiSquare(
        np.append(first.weights, second.weights),
        np.append(first.df, second.df),
        np.append(first.nc, second.nc),
        float(np.hypot(first.normal_sd, second.normal_sd)),
        first.loc + second.loc,
    )


@rule("add", Convolution, GeneralizedChiSquare)
def _atoms_and_chi_squares(first: Convolution, second: GeneralizedChiSquare) -> Any:
    return _chi_squares(second, first)


@rule("add", Discrete, Discrete)
def _tables(first: Discrete, second: Discrete) -> Discrete | None:
    are_exact = type(first) is type(second) is Discrete
    if not are_exact or first._rows.size * len(second._rows) > _MOST_PAIRS:
        return None
    pairs = (first._rows[:, None] + second._rows).reshape(-1, first.dim)
    rows, places = np.unique(pairs, axis=0, return_inverse=True)
    chances = np.bincount(places.ravel(), np.outer(first._chances, second._chances).ravel())
    total = Discrete(first._per_component(rows), chances, first._names or second._names)
    return total._moved(first._loc + second._loc)


@rule("add", Discrete, Law)
def _nothing_and_any(first: Discrete, second: Law) -> Law | None:
    return second + first.loc if first._scalar and not first._rows.any() else None


@rule("add")
def _independent_sum(first: Law, second: Law) -> IndependentSum:
    return IndependentSum([first, second])


@rule("negate", GeneralizedChiSquare)
def _negative_chi_squares(law: GeneralizedChiSquare) -> GeneralizedChiSquare:
    return GeneralizedChiSquare(0.0 - law.weights, law.df, law.nc, law.normal_sd, 0.0 - law.loc)


@rule("negate", Convolution)
def _negative_gammas(law: Convolution) -> GeneralizedChiSquare | None:
    same = _as_chi_squares(law)
    return same and -same


@rule("negate", LevyConvolution)
def _negative_atoms(law: LevyConvolution) -> Law | None:
    if not law._scalar:
        return None
    return Negative(law) if law._used.n_atoms else law._moved(0.0 - law._loc)


@rule("negate", Negative)
def _double_negative(law: Negative) -> Any:
    return law.law - law.loc


@rule("negate", IndependentSum)
def _negative_parts(law: IndependentSum) -> Any:
    return reduce(add, [-part for part in law.parts]) - law.loc


@rule("negate", Discrete)
def _negative_table(law: Discrete) -> Discrete | None:
    return law._project(-np.ones(1)) if law._scalar else None


@rule("negate", Mixture)
def _negative_mixture(law: Mixture) -> Mixture:
    return Mixture([-part for part in law.laws], law.weights)


@rule("negate")
def _no_negative(law: Law) -> None:
    raise ValueError(
        f"this {type(law).__name__} cannot be subtracted or take a negative factor; only a scalar "
        "sum of atoms or chi-squares, a table, or a sum or mixture of those can"
    )


@rule("project with signs", Convolution)
def _as_chi_squares(law: Convolution, weights: FloatArray | None = None) -> Any:
    """Return a scalar law, or ``<weights, law>``, as chi-squares, if its atoms are Gammas."""
    if type(law.base) is not Gamma or (weights is None and not law._scalar):
        return None
    weights = np.ones(1) if weights is None else weights
    scales = signed_sizes(law.measure, weights)
    return GeneralizedChiSquare(scales / 2, 2 * law.shapes, loc=float(law._loc @ weights))


@rule("project with signs", LevyConvolution)
def _difference_of_atoms(law: LevyConvolution, weights: FloatArray) -> Any:
    gains, losses = law._sides(signed_sizes(law._used, weights))
    return gains - losses + law._loc @ weights


@rule("project with signs", Discrete)
def _signed_total_of_rows(law: Discrete, weights: FloatArray) -> Discrete:
    return law._project(weights)


@rule("project with signs")
def _no_signed_projection(law: Law, weights: FloatArray) -> None:
    at = weights.argmin()
    raise ValueError(
        f"weights must be finite and >= 0; found {weights[at]} at index {at}. Only a vector "
        "of atoms, or a table, takes negative weights"
    )


rule("compound")(Compound)
rule("map")(mapped)


@rule("as a vector", GammaConvolution)
def _column_of_gammas(law: GammaConvolution) -> MultivariateGammaConvolution:
    return MultivariateGammaConvolution(law.shapes, law.measure.scales, law.loc)


@rule("as a vector", LevyConvolution)
def _column_of_atoms(law: LevyConvolution) -> LevyConvolution:
    return law._as_vector(ThorinMeasure(law.shapes, law.measure.scales), law.loc, None)


@rule("as a vector", Mapped)
def _column_of_draws(law: Mapped) -> Mapped:
    return law._through(_column_of_table)


@rule("as a vector", Discrete)
def _column_of_table(law: Discrete) -> Discrete:
    return law._with(law._rows, law._loc, None, scalar=False)


@rule("as a vector", Composite)
def _column_of_parts(law: Composite) -> Any:
    return law._mapped(lambda part: apply("as a vector", part)) + law._loc


@rule("as a vector")
def _column_of_any(law: Law) -> Along:
    return Along(law, [1.0])
