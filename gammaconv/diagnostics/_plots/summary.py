"""One page that shows how well a model fits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gammaconv._support.types import Seed
from gammaconv.diagnostics._goodness.resampling import GoodnessOfFit, goodness_of_fit
from gammaconv.diagnostics._inputs import Comparison, as_result, compare, own_stream
from gammaconv.diagnostics._plots import canvas
from gammaconv.diagnostics._plots.dependence import PAIRS_COLUMNS, plot_correlation, plot_pairs
from gammaconv.diagnostics._plots.fit import plot_atoms, plot_loss
from gammaconv.diagnostics._plots.pvalues import plot_pvalues
from gammaconv.diagnostics._plots.quantiles import plot_marginal_qq, plot_projected_qq
from gammaconv.diagnostics._plots.total import plot_total_density, plot_total_tail
from gammaconv.estimation._rows.recording import has_atoms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches, in the proportions of an A4 page on its side.
_PAGE = (14.0, 9.9)
# The most rows and the resamples of the headline test, and the tests in the histogram: with
# these, testing costs about as much as drawing.
_TESTED_ROWS = 10_000
_RESAMPLES = 99
_TESTS = 100


@np.errstate(under="ignore")
def plot_summary(
    X: Any,
    data: Any,
    *,
    test: GoodnessOfFit | None = None,
    fig: Figure | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Figure:
    """Draw one page on the fit: its margins, dependence, total, tests and atoms.

    Parameters
    ----------
    X : distribution or FitResult
        A FitResult adds the loss curve.
    data, **terms
        As in `goodness_of_fit`; the terms are its keywords from ``limits`` to ``weights``.
    test : GoodnessOfFit, optional
        A test of ``X`` on ``data``, whose p-values head the page. By default a quick one is run.
    fig : matplotlib.figure.Figure, optional
        An empty figure, best 14 by 10 inches with ``layout="constrained"``.
    rng : int or numpy.random.Generator

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> len(plot_summary(Y, Y.rvs(200, rng=1)).axes)
    5
    """
    if not isinstance(test, GoodnessOfFit | None):
        raise ValueError(f"test must be what goodness_of_fit returns; found {type(test).__name__}")
    rng = own_stream(rng)
    both = compare(X, data, rng, terms)
    if fig is None:
        fig = canvas.new_figure(*_PAGE)
    elif not hasattr(fig, "subfigures"):
        raise ValueError(f"fig must be a matplotlib Figure; found {type(fig).__name__}")

    plots: list[Callable[..., Any]] = [plot_total_density, plot_total_tail, plot_marginal_qq]
    if both.dim > 1:
        plots += [plot_projected_qq, plot_correlation]
    plots.append(partial(plot_pvalues, n_tests=_TESTS))
    panels = [partial(plot, X, both, rng=rng) for plot in plots]
    if has_atoms(law := both.recording.law):
        named = law.transform(np.eye(2), both.names) if both.dim == 2 else law
        panels.append(partial(plot_atoms, named))
    if hasattr(as_result(X), "loss_history"):
        panels.append(partial(plot_loss, X))

    if both.dim == 1:
        grid = fig.add_gridspec(2, 3)
        places = [fig.add_subplot(grid[k]) for k in range(len(panels))]
    else:
        upper, lower = fig.subfigures(2, 1, height_ratios=[2, 1], squeeze=False).flat
        left, right = upper.subfigures(1, 2)
        side = min(both.dim, PAIRS_COLUMNS)
        plot_pairs(X, both, axes=left.subplots(side, side), rng=rng)
        places = [*right.subplots(2, 2).flat, *lower.subplots(1, len(panels) - 4)]
    for panel, ax in zip(panels, places, strict=True):
        panel(ax=ax)
    fig.suptitle(_headline(both, test or quick_test(both, rng)))
    return fig


def quick_test(both: Comparison, rng: np.random.Generator) -> GoodnessOfFit:
    """Return a test that costs about as much as the plots."""
    tested = both.fewer(_TESTED_ROWS, rng)
    return goodness_of_fit(both.recording.law, tested, n_resamples=_RESAMPLES, rng=rng)


def _headline(both: Comparison, test: GoodnessOfFit) -> str:
    ks, cvm = (
        f"p {'=' if p > 1 / (test.n_resamples + 1) else '≤'} {p:.3g}"
        for p in (test.ks_pvalue, test.cvm_pvalue)
    )
    part = f" on {test.n_rows:,} of the rows" if test.n_rows < both.n_rows else ""
    is_exact = both.source or test.refit
    recorded = "" if both.recording.is_plain else ", as it would have been recorded,"
    columns = f"{both.dim:,} column{'s' * (both.dim > 1)}"
    caveat = "" if is_exact else " (conservative if the model was fitted to these rows)"
    return (
        f"Model{recorded} against {both.n_rows:,} rows of {columns}\n"
        f"Kolmogorov-Smirnov {ks}, Cramér-von Mises {cvm}{part}{caveat}"
    )
