"""Quantile-quantile plots of the margins and of random projections."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from gammaconv._support import sizes
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._inputs import compare, own_stream
from gammaconv.diagnostics._plots import canvas
from gammaconv.estimation._rows.recording import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Quantiles on a curve, evenly spaced in log-odds so that both tails show.
_QUANTILES = 120
# Quantiles below this share of the median are left out: a small shape spreads them over hundreds of
# decades, which would squeeze the rest into a corner.
_FLOOR = 1e-4
# Colours of the columns that the legend names; more would hide the plot.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Curves that have long merged into a band, and the numbers in their weights (400 MB).
_MAX_DIRECTIONS = 10_000
_MAX_WEIGHTS = 50_000_000


@np.errstate(under="ignore")
def plot_marginal_qq(
    X: Any,
    data: Any,
    *,
    columns: Sequence[int | str] | int | str | None = None,
    ax: Axes | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Axes:
    """Plot each column's quantiles against the model's; a good fit follows the diagonal.

    Several columns are drawn in units of their medians. Beyond six, the legend names those that
    fit worst and the rest are grey.

    Parameters
    ----------
    X, data, **terms
        As in `goodness_of_fit`; the terms are its keywords from ``limits`` to ``weights``.
    columns : names or positions, optional
        All by default.
    ax : matplotlib.axes.Axes, optional
    rng : int or numpy.random.Generator
        For the simulation that gives the model's quantiles.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> plot_marginal_qq(Y, Y.rvs(200, rng=1)).get_ylabel()
    'data'
    """
    rng = own_stream(rng)
    both = compare(X, data, rng, terms)
    if columns is not None:
        both = both.select(both.positions(columns))
    ax = canvas.axes_or_new(ax)
    simulated = canvas.simulate(both.recording, rng)
    expected, observed = quantiles(simulated, both.rows)
    if both.dim == 1:
        draw_qq(ax, expected[:, 0], observed[:, 0])
        title = canvas.labels(both.names, [0], width=30)[0] if both.names else "Quantiles"
        ax.set(xlabel="model", ylabel="data")
        ax.set_title(title, **canvas.PLAIN)
        return ax

    units = _units(both.rows)
    lines = _draw_curves(ax, expected / units, observed / units, "0.6")
    named = np.arange(both.dim)
    if both.dim > len(_COLOURS):
        named = np.argsort(-_largest_gaps(simulated, both.rows))[:3]
    handles = [
        ax.plot(*lines[j].T, color=colour)[0] for j, colour in zip(named, _COLOURS, strict=False)
    ]
    heading = None if len(named) == both.dim else "worst fits"
    texts = canvas.labels(both.names, named, width=16)
    canvas.legend(ax, handles, texts, loc="upper left", title=heading, title_fontsize="small")
    ax.set_title(f"Quantiles of {both.dim:,} margins")
    return ax


@np.errstate(under="ignore")
def plot_projected_qq(
    X: Any,
    data: Any,
    *,
    n_directions: int = 50,
    ax: Axes | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Axes:
    """Plot the quantiles of random weighted sums of the columns against the model's.

    The sums run over random subsets, from pairs to all the columns, each in units of its median.
    There may be up to 10,000. The other arguments are those of `plot_marginal_qq`.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([2, 1], [[1, 1], [0, 1]])
    >>> plot_projected_qq(X, X.rvs(200, rng=1), n_directions=5).get_title()
    'Quantiles of 5 projections'
    """
    n_directions = sizes.count(n_directions, "n_directions", 1, _MAX_DIRECTIONS)
    rng = own_stream(rng)
    both = compare(X, data, rng, terms)
    sizes.check(n_directions * both.dim, _MAX_WEIGHTS, "n_directions * columns")
    ax = canvas.axes_or_new(ax)
    weights = np.zeros((n_directions, both.dim))
    for row, size in enumerate(np.geomspace(both.dim, min(2, both.dim), n_directions)):
        weights[row, rng.choice(both.dim, round(size), replace=False)] = rng.random(round(size))
    weights /= _units(both.rows)
    weights = weights if both.dim > 1 else np.ones((1, 1))
    if both.dim > 1 and both.recording.is_plain:
        simulated = canvas.simulate(Recording(both.recording.law.transform(weights)), rng)
    else:
        simulated = canvas.simulate(both.recording, rng) @ weights.T
    count = len(weights)
    curves = []
    for some in tracked(list(blocks(count, len(both.rows), LARGE)), "Projecting"):
        rows = both.rows @ weights[some].T
        curves.append(np.divide(quantiles(simulated[:, some], rows), _units(rows)))
    expected, observed = np.concatenate(curves, axis=2)
    _draw_curves(ax, expected, observed, canvas.DATA)
    ax.set_title(f"Quantiles of {count:,} projection{'s' * (count > 1)}")
    return ax


def quantiles(simulated: FloatArray, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the quantiles of both tables at the same levels, one row a level."""
    length = min(len(simulated), len(rows))
    levels = special.expit(np.log(length) * np.linspace(-1, 1, _QUANTILES))
    ranks = np.unique(np.clip(np.round(levels * (length + 1)), 1, length))
    expected, observed = (
        np.sort(table, axis=0)[np.round(ranks / (length + 1) * (len(table) + 1)).astype(int) - 1]
        for table in (simulated, rows)
    )
    return expected, observed


def draw_qq(ax: Axes, expected: FloatArray, observed: FloatArray) -> None:
    """Draw one column's quantiles as dots."""
    ax.plot(*_framed(ax, expected, observed), ".", color=canvas.DATA, markersize=4)


def _draw_curves(ax: Axes, expected: FloatArray, observed: FloatArray, colour: str) -> FloatArray:
    """Draw a curve for each column, and return them, shape ``(curves, levels, 2)``."""
    from matplotlib.collections import LineCollection

    lines = _framed(ax, expected, observed).T
    alpha = float(np.clip(3 / np.sqrt(len(lines)), 0.1, 1))
    curves = LineCollection(list(lines), color=colour, lw=0.6, alpha=alpha, rasterized=True)
    ax.add_collection(curves, autolim=False)
    ax.set(xlabel="model / median", ylabel="data / median")
    return lines


def _framed(ax: Axes, expected: FloatArray, observed: FloatArray) -> FloatArray:
    """Set square limits with a diagonal; return both arrays, with far values moved to the edge."""
    points = np.array([expected, observed])
    is_tiny = np.abs(points) < _FLOOR * _units(points.reshape(2, -1).T).min()
    low, high, log = canvas.span(np.where(is_tiny, 0.0, points), canvas.asked_log(ax, "xy"))
    canvas.set_span(ax, "xy", (low, high, log))
    ax.plot([low, high], [low, high], "--", color="black", lw=0.8, zorder=3)
    return np.where(points.max(axis=0) < low, np.nan, np.clip(points, low, high))


def _units(rows: FloatArray) -> FloatArray:
    """Return the median of each column's positive values, or 1."""
    positive = (column[(column > 0) & (column < np.inf)] for column in rows.T)
    return np.array([np.median(values) if values.size else 1.0 for values in positive])


def _largest_gaps(simulated: FloatArray, rows: FloatArray) -> FloatArray:
    """Return each column's Kolmogorov-Smirnov distance."""
    gaps = []
    for pair in zip(np.sort(simulated.T), np.sort(rows.T), strict=True):
        at = np.concatenate(pair)
        first, second = (values.searchsorted(at, side="right") / len(values) for values in pair)
        gaps.append(np.abs(first - second).max())
    return np.array(gaps)
