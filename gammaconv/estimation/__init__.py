"""From data, or from a known law, to a Gamma convolution."""

from gammaconv.estimation._bootstrap import Bootstrap, bootstrap
from gammaconv.estimation._cross_validation import CrossValidation, cross_validate
from gammaconv.estimation._fit import fit
from gammaconv.estimation._known.approximate import approximate
from gammaconv.estimation._known.density import project_density
from gammaconv.estimation._paper.losses import laguerre_loss, linearized_loss, projected_loss
from gammaconv.estimation._result import FitResult
from gammaconv.estimation._time.counts import CountFit, fit_counts

__all__ = [
    "Bootstrap",
    "CountFit",
    "CrossValidation",
    "FitResult",
    "approximate",
    "bootstrap",
    "cross_validate",
    "fit",
    "fit_counts",
    "laguerre_loss",
    "linearized_loss",
    "project_density",
    "projected_loss",
]
