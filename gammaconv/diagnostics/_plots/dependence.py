"""Plots of the dependence: the data below the diagonal, the model above it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gammaconv._support import checks, sizes
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._inputs import Comparison, compare, own_stream, subset
from gammaconv.diagnostics._plots import canvas
from gammaconv.diagnostics._plots.quantiles import draw_qq, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Columns of a pairs plot: by default, and the most that leave a panel readable.
PAIRS_COLUMNS = 4
_MOST_PAIRS_COLUMNS = 12
# Dots in a panel: more would merge into a blot.
_DOTS = 2000
# Columns of a heatmap by default: a cell keeps a pixel, and Kendall's tau costs a sort a pair.
_HEATMAP_COLUMNS = {"spearman": 150, "pearson": 150, "kendall": 20}
# The most that may be asked for: a heatmap then takes a gigabyte, or Kendall's tau minutes.
_MOST_HEATMAP_COLUMNS = {"spearman": 5000, "pearson": 5000, "kendall": 300}
# The most columns for which a heatmap has room for its figures, and for all the names.
_WITH_FIGURES = 5
_WITH_NAMES = 12


@np.errstate(under="ignore")
def plot_pairs(
    X: Any,
    data: Any,
    *,
    columns: Sequence[int | str] | None = None,
    axes: Any = None,
    rng: Seed = 0,
    **terms: Any,
) -> np.ndarray:
    """Plot pairs of pseudo-observations (ranks): the data below the diagonal, the model above.

    Mirrored panels have the same axes, so a good fit makes them look alike. The diagonal holds each
    column's quantiles against the model's. Zeros are spread over a grey band as wide as their
    share; other ties, as at a limit, share their mean rank.

    Parameters
    ----------
    X, data, **terms
        As in `goodness_of_fit`; the terms are its keywords from ``limits`` to ``weights``.
    columns : names or positions, optional
        At most twelve. By default up to four, evenly spaced.
    axes : array of matplotlib.axes.Axes, shape (n_columns, n_columns), optional
    rng : int or numpy.random.Generator

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([2, 1], [[1, 1], [0, 1]])
    >>> plot_pairs(X, X.rvs(200, rng=1)).shape
    (2, 2)
    """
    rng = own_stream(rng)
    both = _chosen(compare(X, data, rng, terms), columns, PAIRS_COLUMNS)
    axes = _grid(axes, both.dim)
    simulated = canvas.simulate(both.recording, rng)
    expected, observed = quantiles(simulated, both.rows)
    shown = subset(both.rows, min(both.n_rows, _DOTS), rng)
    tables = {"data": shown, "model": simulated[: len(shown)]}
    ranks = {source: _spread_ranks(rows, rng) for source, rows in tables.items()}
    names = canvas.labels(both.names, range(both.dim), width=24 if both.dim < 3 else 13)
    size = float(np.clip(150 / np.sqrt(len(shown)) / both.dim, 1, 4))
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            draw_qq(ax, expected[:, i], observed[:, i])
            ax.set_title(names[i], fontsize="medium", **canvas.PLAIN)
            if both.dim < 3:
                ax.set(xlabel="model quantile", ylabel="data quantile")
            else:
                ax.set(xticks=[], yticks=[])
                ax.minorticks_off()
            continue
        source, colour = ("data", canvas.DATA) if i > j else ("model", canvas.MODEL)
        across, up = sorted((i, j))
        x, y = ranks[source][:, [across, up]].T
        canvas.set_linear(ax, "xy")
        ax.plot(x, y, "o", color=colour, ms=size, mew=0, alpha=0.7, rasterized=True)
        zeros = np.mean(tables[source][:, [across, up]] == 0, axis=0)
        for shade, share in zip((ax.axvspan, ax.axhspan), zeros, strict=True):
            if share:
                shade(0, share, color="black", alpha=0.08, lw=0)
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
        ax.set_title(f"{source} ranks", color=colour, fontsize="medium")
        ax.set_xlabel(names[across], fontsize="small", labelpad=2, **canvas.PLAIN)
        ax.set_ylabel(names[up], fontsize="small", labelpad=2, **canvas.PLAIN)
    return axes


@np.errstate(under="ignore")
def plot_correlation(
    X: Any,
    data: Any,
    *,
    method: Literal["spearman", "pearson", "kendall"] = "spearman",
    columns: Sequence[int | str] | None = None,
    ax: Axes | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Axes:
    """Draw a heatmap of correlations: the data below the diagonal, the model above.

    A good fit is symmetric. Undefined correlations are grey. By default it shows up to 150 evenly
    spaced columns, or 20 for Kendall's tau, and beyond twelve it groups those that move together.
    The model's rank correlations are simulated. Other arguments are as in `plot_marginal_qq`.

    Examples
    --------
    >>> from gammaconv import MultivariateGammaConvolution
    >>> X = MultivariateGammaConvolution([1, 3], [[1, 1], [0, 1]])
    >>> ax = plot_correlation(X, X.rvs(200, rng=1), method="pearson")
    >>> print(ax.images[0].get_array()[0, 1].round(6))
    0.5
    """
    checks.choice(method, "method", tuple(_HEATMAP_COLUMNS))
    rng = own_stream(rng)
    whole = compare(X, data, rng, terms)
    both = _chosen(whole, columns, _HEATMAP_COLUMNS[method])
    sizes.check(both.dim, _MOST_HEATMAP_COLUMNS[method], f"the number of columns for {method}")
    if both.dim < 2:
        raise ValueError("a correlation needs at least two columns; found 1")
    ax = canvas.axes_or_new(ax)
    if method == "pearson" and both.recording.is_plain:
        modelled = both.recording.law.corr()
    else:
        modelled = _correlations(canvas.simulate(both.recording, rng), method)
    is_wide = columns is None and both.dim > _WITH_NAMES
    order = _clustered(modelled) if is_wide else np.arange(both.dim)
    below, above = (m[np.ix_(order, order)] for m in (_correlations(both.rows, method), modelled))
    matrix = np.where(np.tri(both.dim, dtype=bool), below, above)
    np.fill_diagonal(matrix, np.nan)
    _draw_heatmap(ax, matrix, canvas.labels(both.names, order, width=12))
    part = f", {both.dim} of {whole.dim:,}" if both.dim < whole.dim else " correlation"
    ax.set_title(method.title() + part)
    ax.set_xlabel("data below, model above")
    return ax


def _draw_heatmap(ax: Axes, matrix: FloatArray, names: list[str]) -> None:
    dim = len(matrix)
    limit = np.nanmax(np.abs(matrix), initial=0.2) if dim > _WITH_FIGURES else 1.0
    canvas.set_linear(ax, "xy")
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    ax.set_facecolor("0.85")
    ticks = np.arange(dim) if dim <= _WITH_NAMES else _evenly_spaced(dim, 5)
    texts = [names[j] for j in ticks]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, texts, fontsize="small", **canvas.PLAIN, **(slant if dim > 2 else {}))
    ax.set_yticks(ticks, texts, fontsize="small", **canvas.PLAIN)
    if dim > _WITH_FIGURES:
        ax.figure.colorbar(image, ax=ax)
        return
    for i, j in np.argwhere(~np.isnan(matrix)):
        colour = "white" if abs(matrix[i, j]) > 0.6 * limit else "black"
        ax.text(j, i, f"{matrix[i, j]:z.2f}", ha="center", va="center", color=colour, size="small")


def _clustered(correlations: FloatArray) -> np.ndarray:
    """Return an order of the columns in which those that move together are neighbours."""
    from scipy.cluster import hierarchy

    distances = 1 - np.nan_to_num(correlations[np.triu_indices(len(correlations), 1)])
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average"))


def _chosen(both: Comparison, columns: Any, most: int) -> Comparison:
    return both.select(
        _evenly_spaced(both.dim, most) if columns is None else both.positions(columns)
    )


def _evenly_spaced(dim: int, most: int) -> np.ndarray:
    return np.linspace(0, dim - 1, min(dim, most)).round().astype(np.intp)


def _grid(axes: Any, dim: int) -> np.ndarray:
    if dim > _MOST_PAIRS_COLUMNS:
        raise ValueError(f"columns must name at most {_MOST_PAIRS_COLUMNS} columns; found {dim}")
    if axes is None:
        side = max(6.0, 1.7 * dim)
        return canvas.new_figure(side, side).subplots(dim, dim, squeeze=False)
    axes = np.atleast_2d(axes)
    if axes.shape != (dim, dim):
        raise ValueError(f"axes must have shape ({dim}, {dim}); found {axes.shape}")
    return axes


def _ranks(rows: FloatArray) -> FloatArray:
    from scipy import stats

    return stats.rankdata(rows, axis=0) / (len(rows) + 1)


def _spread_ranks(rows: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the `_ranks`, with the zeros in a random order: as one dot they would go unseen."""
    return _ranks(np.where(rows == 0, -1e-300 * rng.random(rows.shape), rows))


def _correlations(rows: FloatArray, method: str) -> FloatArray:
    """Return the matrix of sample correlations, with nan for a constant column."""
    from scipy import stats

    if method == "kendall":
        matrix = np.eye(rows.shape[1])
        for i, j in tracked(list(combinations(range(len(matrix)), 2)), "Correlating"):
            matrix[i, j] = matrix[j, i] = stats.kendalltau(rows[:, i], rows[:, j]).statistic
        return matrix
    values = _ranks(rows) if method == "spearman" else rows
    with np.errstate(all="ignore"):
        return np.atleast_2d(np.corrcoef(values / np.abs(values).max(axis=0), rowvar=False))
