"""The report's plots, as images inside the page."""

import base64
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammaconv.diagnostics._estimates import CONFIDENCE, Estimates
from gammaconv.diagnostics._inputs import Comparison
from gammaconv.diagnostics._plots.dependence import PAIRS_COLUMNS, plot_correlation, plot_pairs
from gammaconv.diagnostics._plots.quantiles import plot_marginal_qq, plot_projected_qq
from gammaconv.diagnostics._plots.total import plot_total_density, plot_total_tail
from gammaconv.diagnostics._plots.year import draw_return_periods

# Inches of a plot and of the grid of pairs, at which their type is about as large as the page's.
_SMALL = (4.2, 3.4)
_LARGE = (6.8, 6.4)
_WIDE = (6.8, 3.8)
_MARGINS = {"left": 0.19, "right": 0.96, "bottom": 0.15, "top": 0.91}
_GRID_MARGINS = {
    "left": 0.11,
    "right": 0.98,
    "bottom": 0.09,
    "top": 0.95,
    "wspace": 0.3,
    "hspace": 0.4,
}
# Dots per inch, enough for print.
_DPI = 170

_CAPTIONS: dict[Callable[..., Any], str] = {
    plot_total_tail: "The chance of exceeding each amount. If the model is right, the data stays "
    "mostly inside the band.",
    plot_total_density: "How the totals are spread. The model should follow the bars.",
    plot_marginal_qq: "Each column's quantiles against the model's. A good fit follows the "
    "diagonal; the last few points are noisy.",
    plot_projected_qq: "The same for random weighted sums of the columns, which also tests "
    "their dependence.",
    plot_correlation: "Rank correlations. A good fit is symmetric about the diagonal.",
}
_PAIRS = (
    "Ranks of pairs of columns: the data below the diagonal, and the model above it. Mirrored "
    "panels should look alike. Any zeros are spread over the grey bands."
)


class Picture(NamedTuple):
    """A PNG file in base 64, with its caption."""

    png: str
    caption: str
    is_wide: bool


def return_periods(found: Estimates) -> Picture | None:
    """Return the picture of a year, or nothing without matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return None

    figure = Figure(_WIDE, layout="constrained")
    draw_return_periods(figure.add_subplot(), found)
    caption = "The loss that is exceeded once in so many years: at 200 years, the VaR at 99.5%."
    if found.n_resamples:
        caption += f" Each band is a {CONFIDENCE:.0%} interval."
    return _embedded(figure, caption, is_wide=True)


def pictures(both: Comparison, rng: np.random.Generator, is_brief: bool) -> list[Picture]:
    """Return the plots, or only two of them; none without matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return []

    plots: list[Any] = [plot_total_tail, plot_total_density, plot_marginal_qq]
    if both.dim > 1:
        plots += [plot_correlation] if both.dim > 2 else [plot_projected_qq]
    found = []
    for plot in [plot_total_tail, plot_marginal_qq] if is_brief else plots:
        # A heatmap's names may need any room. Finding the others' margins would double their time.
        is_heatmap = plot is plot_correlation
        figure = Figure(_SMALL, layout="constrained" if is_heatmap else None)
        if not is_heatmap:
            figure.subplots_adjust(**_MARGINS)
        plot(both.recording.law, both, ax=figure.add_subplot(), rng=rng)
        found.append(_embedded(figure, _CAPTIONS[plot]))
    if both.dim > 1 and not is_brief:
        figure = Figure(_LARGE)
        columns = np.sort(np.argsort(-both.rows.mean(axis=0))[:PAIRS_COLUMNS]).tolist()
        axes = figure.subplots(len(columns), len(columns), gridspec_kw=_GRID_MARGINS)
        plot_pairs(both.recording.law, both, columns=columns, axes=axes, rng=rng)
        caption = _PAIRS
        if len(columns) < both.dim:
            caption += f" These are the {len(columns)} largest columns."
        found.append(_embedded(figure, caption, is_wide=True))
    return found


def _embedded(figure: Any, caption: str, is_wide: bool = False) -> Picture:
    file = io.BytesIO()
    for ax in figure.axes:  # Hundreds of minor ticks take longer to draw than all the rest.
        ax.minorticks_off()
    figure.savefig(file, format="png", dpi=_DPI)
    return Picture(base64.b64encode(file.getvalue()).decode(), caption, is_wide)
