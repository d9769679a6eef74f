"""From data, or from a known law, to a Gamma convolution."""

from gammaconv.estimation._approximate import approximate
from gammaconv.estimation._cross_validation import CrossValidation, cross_validate
from gammaconv.estimation._fit import fit
from gammaconv.estimation._losses import laguerre_loss, linearized_loss, projected_loss
from gammaconv.estimation._projection import project_density
from gammaconv.estimation._result import FitResult

__all__ = [
    "CrossValidation",
    "FitResult",
    "approximate",
    "cross_validate",
    "fit",
    "laguerre_loss",
    "linearized_loss",
    "project_density",
    "projected_loss",
]
