"""From data, or from a known law, to a Gamma convolution."""

from gammaconv.estimation._approximate import approximate
from gammaconv.estimation._projection import project_density

__all__ = ["approximate", "project_density"]
