"""Shifted moments, Thorin moments, Laguerre coefficients and k-statistics.

A moment vector follows the rows of an increasing set of multi-indices, such as `multi_indices` and
`box_indices` return. The moments of a model are methods of its distribution.
"""

from gammaconv.moments._empirical import (
    empirical_laguerre_coefficients,
    empirical_shifted_moments,
    empirical_thorin_moments,
)
from gammaconv.moments._indices import box_indices, multi_indices, n_indices
from gammaconv.moments._kstatistics import k_statistics
from gammaconv.moments._laguerre import laguerre_functions
from gammaconv.moments._maps import (
    laguerre_to_shifted,
    shifted_to_laguerre,
    shifted_to_thorin,
    thorin_to_shifted,
    thorin_to_shifted_jacobian,
)
from gammaconv.moments._projections import moments_from_projections, projection_matrix

__all__ = [
    "box_indices",
    "empirical_laguerre_coefficients",
    "empirical_shifted_moments",
    "empirical_thorin_moments",
    "k_statistics",
    "laguerre_functions",
    "laguerre_to_shifted",
    "moments_from_projections",
    "multi_indices",
    "n_indices",
    "projection_matrix",
    "shifted_to_laguerre",
    "shifted_to_thorin",
    "thorin_to_shifted",
    "thorin_to_shifted_jacobian",
]
