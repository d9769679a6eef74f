"""Tests of fit and plots. The plots need the extra ``plot``, and load it only when called."""

from gammaconv.diagnostics._goodness import GoodnessOfFit, goodness_of_fit
from gammaconv.diagnostics._plot_dependence import plot_correlation, plot_pairs
from gammaconv.diagnostics._plot_fit import plot_atoms, plot_loss, plot_trajectories
from gammaconv.diagnostics._plot_pvalues import plot_pvalues
from gammaconv.diagnostics._plot_quantiles import plot_marginal_qq, plot_projected_qq
from gammaconv.diagnostics._plot_total import plot_total_density, plot_total_tail
from gammaconv.diagnostics._summary import plot_summary

__all__ = [
    "GoodnessOfFit",
    "goodness_of_fit",
    "plot_atoms",
    "plot_correlation",
    "plot_loss",
    "plot_marginal_qq",
    "plot_pairs",
    "plot_projected_qq",
    "plot_pvalues",
    "plot_summary",
    "plot_total_density",
    "plot_total_tail",
    "plot_trajectories",
]
