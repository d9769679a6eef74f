"""Plots of a model's atoms, and of how the fit reached them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gammaconv._support import atoms
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.diagnostics._inputs import as_model, as_result
from gammaconv.diagnostics._plots import canvas
from gammaconv.estimation._rows.recording import has_atoms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Areas, in square points, of the least and the most important atom.
_AREAS = (8, 220)
# A path ends when its atom has less than this share of the means: a dying shape falls for ever.
_NEGLIGIBLE = 1e-6
# Steps beyond which a loss curve is noise to the eye, and gets a running median.
_LOSS_POINTS = 400


@np.errstate(under="ignore")
def plot_atoms(X: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the atoms of a model or a FitResult: the area of a dot grows with shape times scale.

    The height is the atom's scale in the total, so the highest dots make the tail. Across is its
    shape for one column, its balance between two columns, or for more the effective number of
    columns that it moves. The last two measure each column in units of its mean.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> plot_atoms(GammaConvolution([0.5, 2.0], [10.0, 1.0])).get_title()
    '2 atoms'
    """
    model = as_model(X)
    if not has_atoms(model):
        raise ValueError(f"X must be a law that is made of atoms; found a {type(model).__name__}")
    ax = canvas.axes_or_new(ax)
    _draw_atoms(ax, model, np.empty((0, 0, 2)))
    return ax


@np.errstate(under="ignore")
def plot_trajectories(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the paths that the atoms took during a fit of one or two columns.

    The coordinates and the final dots are those of `plot_atoms`.

    Examples
    --------
    >>> from gammaconv import datasets, estimation
    >>> result = estimation.fit(datasets.loss_alae(), rng=0)
    >>> plot_trajectories(result).get_xlabel()
    'columns moved'
    """
    if not (trajectory := _recorded(result, "trajectory")):
        raise ValueError("result has no trajectory: only fits of one or two columns record one")
    ax = canvas.axes_or_new(ax)
    from matplotlib.collections import LineCollection

    units = _units(as_model(result).measure)
    paths = np.stack([_snapshot(measure, units) for measure in trajectory], axis=1)
    alpha = float(np.clip(4 / np.sqrt(max(len(paths), 1)), 0.05, 0.7))
    lines = LineCollection(list(paths), color=canvas.GUIDE, lw=0.7, alpha=alpha, rasterized=True)
    ax.add_collection(lines, autolim=False)
    _draw_atoms(ax, as_model(result), paths)
    ax.set_title(f"Paths to {ax.get_title()}")
    return ax


@np.errstate(under="ignore")
def plot_loss(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the loss at each step of a fit, with a running median if there are many.

    Examples
    --------
    >>> from gammaconv import datasets, estimation
    >>> result = estimation.fit(datasets.loss_alae(), rng=0)
    >>> plot_loss(result).get_xlabel()
    'step'
    """
    losses = np.asarray(_recorded(result, "loss_history"), dtype=float)
    ax = canvas.axes_or_new(ax)
    steps = np.arange(1, len(losses) + 1)
    is_steep = bool(losses.max() > 10 * losses.min() > 0)
    canvas.set_span(ax, "y", canvas.span(losses, is_steep or canvas.is_log(ax, "y")))
    if len(losses) > _LOSS_POINTS:
        ax.plot(steps, losses, color=canvas.MODEL, alpha=0.25, lw=0.5, rasterized=True)
        parts = np.array_split(np.column_stack([steps, losses]), _LOSS_POINTS // 4)
        steps, losses = np.transpose([np.median(part, axis=0) for part in parts])
    ax.plot(steps, losses, color=canvas.MODEL, marker="." if len(losses) < 30 else "")
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4, integer=True)
    ax.set(title="Loss of the fit", xlabel="step", ylabel="loss")
    return ax


def _recorded(result: Any, field: str) -> Any:
    if not hasattr(result := as_result(result), field):
        raise ValueError(
            f"result must be what estimation.fit returns; found {type(result).__name__}"
        )
    return getattr(result, field)


def _draw_atoms(ax: Axes, model: Any, paths: FloatArray) -> None:
    """Draw the atoms, in a frame that also holds the paths, shape ``(atoms, steps, 2)``."""
    measure = atoms.active(model.measure)
    points = _coordinates(measure, _units(measure))
    across, up = np.vstack([points, paths.reshape(-1, 2)]).T
    canvas.set_span(ax, "y", canvas.span(up, canvas.asked_log(ax, "y")))
    if measure.dim == 2:
        first, second = canvas.labels(model.names, [0, 1], width=12)
        canvas.set_linear(ax, "x")
        ax.set_xticks([0, 0.5, 1], [first, "both", second], **canvas.PLAIN)
        ax.set(xlim=(-0.08, 1.08), xlabel="columns moved")
    elif measure.dim == 1:
        canvas.set_span(ax, "x", canvas.span(across, canvas.asked_log(ax, "x")))
        ax.set_xlabel("shape")
    else:
        canvas.set_span(
            ax, "x", canvas.span(np.array([1.0, measure.dim]), canvas.asked_log(ax, "x"))
        )
        ax.set_xlabel("effective number of columns")
    weights = measure.shapes * points[:, 1]
    areas = np.interp(weights, [0, weights.max(initial=0)], _AREAS)
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=areas,
        color=canvas.MODEL,
        alpha=0.6,
        lw=0,
        zorder=3,
        clip_on=False,
    ).set_in_layout(False)
    ax.set_ylabel("scale" if measure.dim == 1 else "scale in the total")
    ax.set_title(f"{measure.n_atoms:,} atom{'s' * (measure.n_atoms != 1)}")


def _units(measure: ThorinMeasure) -> FloatArray:
    means = measure.shapes @ measure.scales
    return np.where(means > 0, means, 1.0)


def _snapshot(measure: ThorinMeasure, units: FloatArray) -> FloatArray:
    """Return the `_coordinates`, with nan also for the atoms that no longer matter."""
    weights = measure.shapes * (measure.scales @ (1 / units))
    return np.where(weights[:, None] > _NEGLIGIBLE, _coordinates(measure, units), np.nan)


def _coordinates(measure: ThorinMeasure, units: FloatArray) -> FloatArray:
    """Return each atom's place in the plot, shape ``(n_atoms, 2)``; nan for a null atom."""
    heights = measure.scales.sum(axis=1)
    relative = measure.scales * (1 / units)
    with np.errstate(all="ignore"):
        shares = relative * (1 / relative.sum(axis=1))[:, None]
        if measure.dim == 1:
            across = measure.shapes
        elif measure.dim == 2:
            across = shares @ np.array([0.0, 1.0])
        else:
            across = 1 / (shares * shares).sum(axis=1)
    is_active = (measure.shapes > 0) & (heights > 0)
    return np.where(is_active[:, None], np.column_stack([across, heights]), np.nan)
