"""What the plots share: figures, axis scales, and column names that stay plain text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.recording import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Blue and vermilion stay apart under the common kinds of colour blindness.
DATA = "#0072B2"
MODEL = "#D55E00"
GUIDE = "0.45"

#: Keywords for any text that holds a column's name.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Ratio of the ends beyond which an axis is logarithmic: it then holds two labelled powers of ten.
_LOG_RATIO = 100
# Axis limits beyond which matplotlib's ticks overflow.
_EXTREMES = (1e-150, 1e150)
# Random numbers spent on a plot's simulation, and bounds on its rows.
_DRAWS = 30_000_000
_FEWEST_ROWS = 2000
_USUAL_ROWS = 50_000


def new_figure(width: float, height: float) -> Figure:
    """Return an empty pyplot figure, with its size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('plots need matplotlib: pip install "gammaconv[plot]"') from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    if ax is None:
        return new_figure(5.5, 4.4).add_subplot()
    if not hasattr(ax, "set_xlim"):
        raise ValueError(f"ax must be one matplotlib Axes; found {type(ax).__name__}")
    return ax


def simulate(recording: Recording, rng: np.random.Generator, most: int = _USUAL_ROWS) -> FloatArray:
    """Return as many of the model's recorded rows as a plot can afford."""
    return recording.draw(int(np.clip(_DRAWS // recording.width, _FEWEST_ROWS, most)), rng)


def span(values: FloatArray, log: bool | None = None) -> tuple[float, float, bool]:
    """Return limits around the values, and whether they call for a logarithmic axis.

    Such an axis has room for the positive values only, so negative ones call for a linear axis.
    """
    positive = np.clip(values[(values > 0) & (values < np.inf)], *_EXTREMES)
    others = values[(values <= 0) & (values > -np.inf)]
    low, high = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    if high / _LOG_RATIO > low and not others.any() if log is None else log:
        margin = max(high**0.05 / low**0.05, 1.1)
        return low / margin, high * margin, True
    low = others.min(initial=low)
    high = others.max() if others.any() and not positive.size else high
    margin = max(0.05 * (high - low), 1e-9 * high) if high > low else abs(high) / 2
    return low - margin, high + margin, False


def is_log(ax: Axes, which: str) -> bool:
    """Return whether the caller made any of the axes in ``which`` logarithmic."""
    return any(getattr(ax, f"get_{name}scale")() == "log" for name in which)


def asked_log(ax: Axes, which: str) -> bool | None:
    """Return the ``log`` for `span`: True on a logarithmic axis, or None to let the data say."""
    return is_log(ax, which) or None


def set_linear(ax: Axes, which: str) -> None:
    """Make the axes in ``which`` linear. Those that already are keep their ticks."""
    for name in which:
        if getattr(ax, f"get_{name}scale")() != "linear":
            ax.set(**{f"{name}scale": "linear"})


def set_height(ax: Axes, heights: FloatArray, top: float) -> None:
    """Fit the y axis to bars: from 0, or from below the lowest one if it is logarithmic."""
    if is_log(ax, "y"):
        ax.set_ylim(heights[heights > 0].min(initial=top) / 3, 3 * top)
    else:
        set_linear(ax, "y")
        ax.set_ylim(0, top)


def set_span(ax: Axes, which: str, limits: tuple[float, float, bool]) -> None:
    """Apply the result of `span` to the axes named in ``which``: "x", "y" or "xy"."""
    low, high, log = limits
    set_linear(ax, which)  # a logarithmic axis would refuse a limit of 0
    for name in which:
        ax.set(**{f"{name}lim": (low, high)})
        ax.set(**{f"{name}scale": "log" if log else "linear"})
        if log:
            getattr(ax, f"{name}axis").get_major_locator().set_params(numticks=6)
        else:
            ax.locator_params(axis=name, nbins=5)  # type: ignore[arg-type]
            ax.ticklabel_format(axis=name, scilimits=(-3, 5))  # type: ignore[arg-type]


def legend(ax: Axes, handles: Sequence[Any], texts: Sequence[str], **options: Any) -> None:
    """Add a legend. Its texts are set afterwards, as matplotlib hides those that start with _."""
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", handlelength=1.2, **options)
    box.set_in_layout(False)
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set(text=text, **PLAIN)


def labels(names: Names, positions: Sequence[int] | np.ndarray, width: int = 20) -> list[str]:
    """Return distinct labels of about ``width`` characters at most, which the font can draw."""
    if names is None:
        return [f"column {j}" for j in positions]
    glyphs = _glyphs()
    texts = [_shortened([_spelled(c, glyphs) for c in names[j]], width) for j in positions]
    counts = Counter(texts)
    return [
        text if counts[text] == 1 and text.strip() else f"{text} [{j}]"
        for text, j in zip(texts, positions, strict=True)
    ]


def _glyphs() -> set[int]:
    """Return the code points that the fonts in ``rcParams["font.family"]`` cover between them."""
    from matplotlib import font_manager, rcParams

    fonts = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    paths = map(font_manager.findfont, fonts)
    return {code for path in paths for code in font_manager.get_font(path).get_charmap()}


def _spelled(character: str, glyphs: set[int]) -> str:
    if character.isprintable() and ord(character) in glyphs:
        return character
    return character.encode("unicode_escape").decode()


def _shortened(pieces: list[str], width: int) -> str:
    """Join the pieces, leaving out the middle: long names often differ only at one end."""
    lengths = np.array([len(piece) for piece in pieces])
    if lengths.sum() <= width:
        return "".join(pieces)
    head = np.searchsorted(lengths.cumsum(), width // 2, side="right")
    tail = np.searchsorted(lengths[::-1].cumsum(), (width - 1) // 2, side="right")
    return "".join([*pieces[:head], "…", *pieces[len(pieces) - tail :]])
