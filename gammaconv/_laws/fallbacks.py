"""Where an operation goes when its result lies outside the class of its operands.

The results are laws of higher layers, so this is the one module that may import upwards, inside
its functions.
"""

from typing import Any

from gammaconv._support.types import FloatArray


def independent_sum(first: Any, second: Any) -> Any:
    """Return ``first + second``, for laws with the same columns."""
    from gammaconv.compound import IndependentSum

    return IndependentSum([first, second])


def compound(claim: Any, counts: Any, attachment: float, limit: float, above: float | None) -> Any:
    """Return ``claim.compound(counts, ...)``."""
    from gammaconv.compound import Compound

    return Compound(claim, counts, attachment, limit, above)


def negative(law: Any) -> Any:
    """Return ``-law``. Differences and negative factors come here too."""
    from gammaconv.quadratic import _from_gammas

    if (same := _from_gammas(law)) is None:
        raise ValueError(
            f"this {type(law).__name__} cannot be subtracted or take a negative factor; only a "
            "scalar sum of Gammas or chi-squares can"
        )
    return -same


def signed_projection(vector: Any, weights: FloatArray) -> Any:
    """Return ``vector.project(weights)``, for finite weights of which some are negative."""
    from gammaconv.quadratic import _from_gammas

    if (projection := _from_gammas(vector, weights)) is None:
        at = weights.argmin()
        raise ValueError(
            f"weights must be finite and >= 0; found {weights[at]} at index {at}. Only a vector "
            "of Gamma atoms takes negative weights"
        )
    return projection
