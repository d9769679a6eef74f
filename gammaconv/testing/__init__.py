"""For those who test laws: the battery that every law passes, and strategies that draw laws.

`check_law` needs nothing more than gammaconv. The strategies need hypothesis, from the extra
``testing``. Each takes ``hard``: by default the laws are well-behaved, and hard ones have shapes
and scales that span many orders of magnitude, so that some of their results may warn.
"""

from gammaconv.testing._battery import check_law
from gammaconv.testing._strategies import (
    compounds,
    discrete_laws,
    gamma_convolutions,
    generalized_chi_squares,
    independent_sums,
    laws,
    levy_convolutions,
    mixtures,
    multivariate_gamma_convolutions,
    scalar_laws,
    stacks,
    vector_laws,
)

__all__ = [
    "check_law",
    "compounds",
    "discrete_laws",
    "gamma_convolutions",
    "generalized_chi_squares",
    "independent_sums",
    "laws",
    "levy_convolutions",
    "mixtures",
    "multivariate_gamma_convolutions",
    "scalar_laws",
    "stacks",
    "vector_laws",
]
