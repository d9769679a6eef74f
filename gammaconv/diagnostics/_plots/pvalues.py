"""Histograms of the p-values of repeated tests."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gammaconv._support import checks, sizes
from gammaconv._support.progress import tracked
from gammaconv._support.types import Seed
from gammaconv.diagnostics._goodness.resampling import TESTS, Method, chosen_method, pvalues
from gammaconv.diagnostics._inputs import (
    DEFAULT_SIZE,
    MAX_RESAMPLES,
    check_drawn,
    check_work,
    compare,
    own_stream,
    subset,
)
from gammaconv.diagnostics._plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default a test sees this share of the rows, so that two tests have few rows in common.
_SHARE = 0.1
# All the tests share one set of resamples, whose own noise must not shape the histogram.
_RESAMPLES = 499
_BARS = 10


@np.errstate(under="ignore")
def plot_pvalues(
    X: Any,
    data: Any,
    *,
    method: Method = "auto",
    n_tests: int = 200,
    size: int | None = None,
    ax: Axes | None = None,
    rng: Seed = 0,
    **terms: Any,
) -> Axes:
    """Plot histograms of the p-values of many tests: about flat if the model is true.

    Parameters
    ----------
    X, data, method, **terms
        As in `goodness_of_fit`; the terms are its keywords from ``limits`` to ``weights``.
    n_tests : int
        Each is on a random subset of the rows, or on new rows if ``data`` is a model. At most
        100,000.
    size : int, optional
        The rows of one test. By default a tenth of the data, up to 1,000, or 1,000 from a model.
        A subset has less power than the whole, so a flat histogram does not replace the full test.
    ax : matplotlib.axes.Axes, optional
    rng : int or numpy.random.Generator

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> plot_pvalues(Y, 1.2 * Y, n_tests=50, size=100).get_title()
    '50 tests on 100 rows each'
    """
    n_tests = sizes.count(n_tests, "n_tests", 1, MAX_RESAMPLES)
    rng = own_stream(rng)
    both = compare(X, data, rng, terms)
    if size is None:
        share = int(np.clip(_SHARE * both.worth, 2, DEFAULT_SIZE))
        size = DEFAULT_SIZE if both.source else share
    size = checks.integer(size, "size", minimum=2)
    if not both.source and size > both.n_rows:
        raise ValueError(f"size must not exceed the {both.n_rows} rows of data; found {size}")
    check_work(n_tests + _RESAMPLES, f"(n_tests + {_RESAMPLES})", size, both.dim)
    check_drawn(size, both.dim)
    test_type = TESTS[chosen_method(method, both.dim)]
    ax = canvas.axes_or_new(ax)

    recording = replace(both.recording, picks=None)  # a subset has a random mix of the rows' terms
    test = test_type(recording, size, rng)
    null = test.resample(recording.draw(size, rng), _RESAMPLES)
    samples = (
        both.source.draw(size, rng) if both.source else subset(both.rows, size, rng)
        for _ in tracked(range(n_tests), "Testing")
    )
    values = np.array([pvalues(test.statistics(sample), null) for sample in samples])

    canvas.set_linear(ax, "x")
    # A p-value on an edge belongs to the bar on its left, as in "p <= 0.1".
    heights, _, bars = ax.hist(
        values - 0.5 / (_RESAMPLES + 1),
        _BARS,
        range=(0, 1),
        density=True,
        color=["0.25", "#009E73"],
    )
    ax.axhline(1, color="black", ls="--", lw=0.8)
    texts = ["Kolmogorov-Smirnov", "Cramér-von Mises"]
    canvas.legend(ax, list(bars), texts, loc="upper right")  # type: ignore[arg-type]
    canvas.set_height(ax, np.asarray(heights), 1.4 * np.max(heights))
    ax.set(xlim=(0, 1), xlabel="p-value", ylabel="density")
    ax.set_title(f"{n_tests:,} tests on {size:,} rows each")
    return ax
