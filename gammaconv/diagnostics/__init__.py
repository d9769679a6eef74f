"""Tests of fit, plots and the report. Plots need the extra ``plot``, and load it when called."""

from gammaconv.diagnostics._goodness.resampling import GoodnessOfFit, goodness_of_fit
from gammaconv.diagnostics._plots.dependence import plot_correlation, plot_pairs
from gammaconv.diagnostics._plots.fit import plot_atoms, plot_loss, plot_trajectories
from gammaconv.diagnostics._plots.pvalues import plot_pvalues
from gammaconv.diagnostics._plots.quantiles import plot_marginal_qq, plot_projected_qq
from gammaconv.diagnostics._plots.summary import plot_summary
from gammaconv.diagnostics._plots.total import plot_total_density, plot_total_tail
from gammaconv.diagnostics._report.page import report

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
    "report",
]
