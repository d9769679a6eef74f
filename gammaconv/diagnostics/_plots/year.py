"""A year's loss against its return period."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gammaconv.diagnostics._estimates import Estimates
from gammaconv.diagnostics._plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The return periods that are drawn, in years.
PERIODS = np.geomspace(2, 1000, 25)
_TICKS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
_COLOURS = {"gross": canvas.MODEL, "ceded": "#009E73", "net": canvas.DATA}
# An interval may reach this many times the highest curve before the axis cuts it off.
_HEADROOM = 3


def draw_return_periods(ax: Axes, found: Estimates) -> None:
    """Draw the gross, ceded and net curves, each inside its interval."""
    lines = []
    for view, curve in found.curves.items():
        colour = _COLOURS[view]
        ax.fill_between(found.periods, curve.low, curve.high, color=colour, alpha=0.16, lw=0)
        lines += ax.plot(found.periods, curve.value, color=colour)
    if len(lines) > 1:
        canvas.legend(ax, lines, list(found.curves), loc="upper left")
    bottom, top = ax.get_ylim()
    highest = max(curve.value.max() for curve in found.curves.values())
    if 0 < highest < np.inf:
        lowest = min(curve.value.min() for curve in found.curves.values())
        ax.set_ylim(0 if lowest >= 0 else bottom, min(top, _HEADROOM * highest))
    ax.set(xscale="log", xlim=(found.periods[0], found.periods[-1]))
    ax.set_xticks(_TICKS, [f"{period:,}" for period in _TICKS])
    ax.minorticks_off()
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.grid(color="0.88", lw=0.6)
    ax.set(axisbelow=True, xlabel="return period, in years", ylabel="the year's loss")
