"""Hypothesis strategies for valid laws. Hypothesis is imported when the first is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gammaconv import bases
from gammaconv._laws.compound import Compound, IndependentSum
from gammaconv._laws.discrete import Discrete
from gammaconv._laws.levy import LevyConvolution
from gammaconv._laws.mixture import Mixture
from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._laws.quadratic import GeneralizedChiSquare
from gammaconv._laws.stack import stack
from gammaconv._laws.univariate import GammaConvolution

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def _st() -> Any:
    try:
        from hypothesis import strategies
    except ImportError:
        raise ImportError('strategies need hypothesis: pip install "gammaconv[testing]"') from None
    return strategies


def _powers_of_ten(low: float, high: float) -> Any:
    return _st().floats(low, high).map(lambda exponent: 10.0**exponent)


def _shapes(hard: bool) -> Any:
    return _powers_of_ten(-6, 6) if hard else _powers_of_ten(-0.3, 1)


def _scales(hard: bool) -> Any:
    return _powers_of_ten(-10, 10) if hard else _powers_of_ten(-1, 1)


def _rows(entries: Any, dim: int | None) -> Any:
    """Return one entry, or a row of ``dim`` entries of which all but one may be 0."""
    if dim is None:
        return entries
    st = _st()
    return st.lists(st.just(0.0) | entries, min_size=dim, max_size=dim).filter(any)


def _pairs(first: Any, second: Any, most: int) -> Any:
    """Return two tuples of one length."""
    pairs = _st().lists(_st().tuples(first, second), min_size=1, max_size=most)
    return pairs.map(lambda drawn: tuple(zip(*drawn, strict=True)))


def gamma_convolutions(*, hard: bool = False) -> SearchStrategy[GammaConvolution]:
    """Draw a `GammaConvolution` of up to five atoms."""
    return _pairs(_shapes(hard), _scales(hard), 5).map(lambda atoms: GammaConvolution(*atoms))


def multivariate_gamma_convolutions(
    dim: int = 2, *, hard: bool = False
) -> SearchStrategy[MultivariateGammaConvolution]:
    """Draw a `MultivariateGammaConvolution` of up to five atoms, some of them shared."""
    atoms = _pairs(_shapes(hard), _rows(_scales(hard), dim), 5)
    return atoms.map(lambda drawn: MultivariateGammaConvolution(*drawn))


def levy_convolutions(
    dim: int | None = None, *, hard: bool = False
) -> SearchStrategy[LevyConvolution]:
    """Draw a `LevyConvolution` on a built-in base: of one loss, or of ``dim`` columns.

    Only hard ones may be on the stable base, which has no mean.
    """
    st = _st()
    kinds = st.just(bases.InverseGaussian()) | st.builds(bases.PoissonGamma, _shapes(False))
    if hard:
        kinds |= st.builds(bases.Stable, st.floats(0.2, 0.8))
    shapes, scales = (_powers_of_ten(-3, 3),) * 2 if hard else (_shapes(False), _scales(False))
    atoms = _pairs(shapes, _rows(scales, dim), 3)
    return st.builds(lambda base, drawn: LevyConvolution(base, *drawn), kinds, atoms)


def generalized_chi_squares(*, hard: bool = False) -> SearchStrategy[GeneralizedChiSquare]:
    """Draw a `GeneralizedChiSquare`, with weights of either sign and maybe a normal term."""
    st = _st()
    weights = st.builds(np.multiply, st.sampled_from([1.0, -1.0]), _scales(hard))
    terms = _pairs(weights, st.tuples(_shapes(hard), st.just(0.0) | _shapes(hard)), 4)

    def build(drawn: Any, normal_sd: float) -> GeneralizedChiSquare:
        shapes, nc = np.transpose(drawn[1])
        return GeneralizedChiSquare(drawn[0], 2 * shapes, nc, normal_sd)

    return st.builds(build, terms, st.just(0.0) | _scales(hard))


def discrete_laws(dim: int | None = None, *, hard: bool = False) -> SearchStrategy[Discrete]:
    """Draw a `Discrete` law on amounts >= 0, which are whole numbers unless it is hard."""
    amounts = _powers_of_ten(-3, 3) if hard else _st().integers(1, 20).map(float)
    weights = _powers_of_ten(-6, 0) if hard else _scales(False)
    return _pairs(_rows(amounts, dim), weights, 6).map(lambda table: Discrete(*table))


def _claims(dim: int | None, hard: bool) -> Any:
    """Return laws that are never negative, and not built from others."""
    if dim is None:
        gammas: Any = gamma_convolutions(hard=hard)
    else:
        gammas = multivariate_gamma_convolutions(dim, hard=hard)
    return gammas | levy_convolutions(dim, hard=hard) | discrete_laws(dim, hard=hard)


def _counts(hard: bool) -> Any:
    from scipy import stats

    st = _st()
    means = _powers_of_ten(-2, 2.5) if hard else st.floats(0.5, 8)
    chances = st.floats(0.3, 0.9)
    return st.one_of(
        means,
        st.builds(stats.nbinom, st.floats(0.5, 5), chances),
        st.builds(stats.binom, st.integers(1, 8), chances),
        st.builds(stats.geom, chances),
        st.builds(stats.randint, st.integers(0, 2), st.integers(4, 8)),
    )


def compounds(dim: int | None = None, *, hard: bool = False) -> SearchStrategy[Compound]:
    """Draw a `Compound` with any kind of count. One of a single loss may have terms."""
    st = _st()

    def build(claim: Any, counts: Any, levels: tuple[float, float] | None) -> Compound:
        if levels is None:
            return Compound(claim, counts)
        attachment, top = claim.ppf(levels)
        return Compound(claim, counts, attachment, top - attachment or np.inf)

    levels = st.none()
    if dim is None:
        levels |= st.tuples(st.sampled_from([0.0, 0.3]), st.sampled_from([0.7, 0.99]))
    return st.builds(build, _claims(dim, hard), _counts(hard), levels)


def _parts(dim: int | None, hard: bool) -> Any:
    return _claims(dim, hard) | compounds(dim, hard=hard)


def independent_sums(
    dim: int | None = None, *, hard: bool = False
) -> SearchStrategy[IndependentSum]:
    """Draw an `IndependentSum` of a compound law and another."""
    return _st().tuples(compounds(dim, hard=hard), _claims(dim, hard)).map(IndependentSum)


def mixtures(dim: int | None = None, *, hard: bool = False) -> SearchStrategy[Mixture]:
    """Draw a `Mixture` of up to three laws."""
    return _pairs(_parts(dim, hard), _scales(False), 3).map(lambda drawn: Mixture(*drawn))


def stacks(*, hard: bool = False) -> SearchStrategy[Any]:
    """Draw the `stack` of two laws of one loss that have a mean."""
    parts = _parts(None, hard).filter(lambda law: law.mean() < np.inf)
    return _st().fixed_dictionaries({"first": parts, "second": parts}).map(stack)


def scalar_laws(*, hard: bool = False) -> SearchStrategy[Any]:
    """Draw a law of one loss, of any class."""
    composites = independent_sums(hard=hard) | mixtures(hard=hard)
    return _parts(None, hard) | generalized_chi_squares(hard=hard) | composites


def vector_laws(*, hard: bool = False) -> SearchStrategy[Any]:
    """Draw a law of two columns, of any class."""
    composites = independent_sums(2, hard=hard) | mixtures(2, hard=hard)
    return _parts(2, hard) | composites | stacks(hard=hard)


def laws(*, hard: bool = False) -> SearchStrategy[Any]:
    """Draw a law of any class, of one loss or of a vector."""
    return scalar_laws(hard=hard) | vector_laws(hard=hard)
