"""Plots of the total of the columns, against the model's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._inputs import Comparison, compare, own_stream
from gammaconv.diagnostics._plots import canvas
from gammaconv.estimation._rows.recording import Recording, total

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points on the model's curve, and the most steps on the data's.
_CURVE = 200
_STEPS = 2000
# Bounds on the bars of a histogram, which otherwise number the root of the rows.
_BARS = (5, 50)
# Simulated totals, where the model's recorded ones have no formula: the far tail needs many.
_SIMULATED = 200_000


@np.errstate(under="ignore")
def plot_total_density(
    X: Any,
    data: Any,
    *,
    log: bool | None = None,
    ax: Axes | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Axes:
    """Plot a histogram of the total and the model's density.

    Totals of exactly zero are left out of both, and the legend gives their shares.

    Parameters
    ----------
    X, data, **terms
        As in `goodness_of_fit`; the terms are its keywords from ``limits`` to ``weights``.
    log : bool, optional
        Show the density of ``log10(total)``. By default, if the totals span over two decades
        or the x axis of ``ax`` is logarithmic.
    ax : matplotlib.axes.Axes, optional
    rng : int or numpy.random.Generator
        For the model's claims under limits, thresholds or exposure, which are simulated.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> plot_total_density(Y, Y.rvs(200, rng=1), log=True).get_xscale()
    'log'
    """
    both, law, totals = _totals(X, data, rng, terms)
    ax = canvas.axes_or_new(ax)
    shown = totals[totals != 0]
    low, high, log = canvas.span(shown, canvas.asked_log(ax, "x") if log is None else log)
    low = low if totals[0] < 0 else max(low, 0.0)
    spaced, warp = (np.geomspace, np.log10) if log else (np.linspace, np.asarray)
    edges = spaced(low, high, int(np.clip(np.sqrt(both.worth), *_BARS)) + 1)
    heights = np.histogram(shown, edges)[0] / len(totals) / np.diff(warp(edges))
    # Differences of the cdf serve every base, also those without a density.
    # A simulation gets the data's own bars, so that a pile at a limit is as high in both.
    grid = spaced(low, high, _CURVE) if both.recording.is_plain else edges
    density = np.diff(law.cdf(grid)) / np.diff(warp(grid))

    canvas.set_span(ax, "x", (low, high, log))
    bars = ax.stairs(heights, edges, fill=True, color=canvas.DATA, alpha=0.45)
    curve: Any
    if both.recording.is_plain:
        (curve,) = ax.plot(grid[:-1] + np.diff(grid) / 2, density, color=canvas.MODEL)
    else:
        curve = ax.stairs(density, edges, color=canvas.MODEL, lw=1.5)
    texts = ["data", _model_text(both)]
    zeros = [np.mean(totals == 0), law.cdf(0.0) - law.cdf(-np.finfo(float).tiny)]
    if zeros[0] or zeros[1] >= 0.0005:  # A smaller share would read 0.0%.
        texts = [f"{text}, {share:.1%} at 0" for text, share in zip(texts, zeros, strict=True)]
    canvas.legend(ax, [bars, curve], texts, loc="best")
    top = 1.35 * max(heights.max(), min(density.max(), 2 * heights.max())) or 1
    canvas.set_height(ax, heights, top)
    if not canvas.is_log(ax, "y"):
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    ax.set(title="Density of the total", xlabel="total", ylabel="per decade" if log else "density")
    return ax


@np.errstate(under="ignore")
def plot_total_tail(
    X: Any, data: Any, *, ax: Axes | None = None, rng: Seed = 0, **terms: Any
) -> Axes:
    """Plot the chance that the total exceeds each amount, on a logarithmic scale.

    If the model is true, the data's curve lies in the shaded band with a chance of at least 95% at
    each amount. Under limits, a dashed curve shows the model without them. The arguments are those
    of `plot_total_density`.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> plot_total_tail(Y, Y.rvs(200, rng=1)).get_yscale()
    'log'
    """
    from scipy import stats

    both, law, totals = _totals(X, data, rng, terms)
    ax = canvas.axes_or_new(ax)
    count = len(totals)
    floor = 0.3 / both.worth
    # The lowest quarter is no part of the tail, and can span many decades.
    upper = np.append(totals[count // 4 :], law.isf(1 / both.worth))
    low, high, log = canvas.span(upper[upper != 0], canvas.asked_log(ax, "x"))
    grid = np.geomspace(low, high, _CURVE) if log else np.linspace(low, high, _CURVE)
    survival = law.sf(grid)
    band = stats.binom.interval(0.95, both.worth, np.clip(survival, 1e-6 * floor, 1))
    amounts = np.unique(totals[-np.geomspace(1, count, _STEPS).round().astype(int)])
    reached = 1 - totals.searchsorted(amounts) / count

    canvas.set_span(ax, "x", (low, high, log))
    ax.set(yscale="log")
    ax.set(ylim=(floor, 1.3))
    shade = ax.fill_between(
        grid, *np.maximum(np.divide(band, both.worth), floor), color=canvas.MODEL, alpha=0.18, lw=0
    )
    (steps,) = ax.step(np.clip(amounts, low, high), reached, where="pre", color=canvas.DATA)
    (curve,) = ax.plot(grid, np.maximum(survival, floor / 10), color=canvas.MODEL)
    entries = {"data": steps, _model_text(both): curve, "95% band": shade}
    if both.recording.terms.limits is not None:
        unlimited = replace(both.recording, terms=both.recording.terms._replace(limits=None))
        survival = np.maximum(_total_law(unlimited, own_stream(rng)).sf(grid), floor / 10)
        (entries["model, no limits"],) = ax.plot(grid, survival, "--", color=canvas.MODEL, lw=1)
    canvas.legend(ax, list(entries.values()), list(entries), loc="best")
    ax.set(title="Tail of the total", xlabel="total", ylabel="chance of exceeding")
    return ax


class _Simulated(NamedTuple):
    """The law of some totals in ascending order."""

    totals: FloatArray

    def cdf(self, x: Any) -> Any:
        return self.totals.searchsorted(x, "right") / len(self.totals)

    def sf(self, x: Any) -> Any:
        return 1 - self.cdf(x)

    def isf(self, q: float) -> Any:
        return np.quantile(self.totals, 1 - q, method="inverted_cdf")


def _totals(X: Any, data: Any, rng: Seed, terms: Any) -> tuple[Comparison, Any, FloatArray]:
    """Return the comparison, the law of a recorded total, and the observed totals in order."""
    rng = own_stream(rng)
    both = compare(X, data, rng, terms)
    return both, _total_law(both.recording, rng), np.sort(both.rows.sum(axis=1))


def _total_law(recording: Recording, rng: np.random.Generator) -> Any:
    if recording.is_plain:
        return total(recording.law)
    return _Simulated(np.sort(canvas.simulate(recording, rng, _SIMULATED).sum(axis=1)))


def _model_text(both: Comparison) -> str:
    return "model" if both.recording.is_plain else "model as recorded"
