import io
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import sparse, stats

from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    ThorinMeasure,
    bases,
    diagnostics,
)
from gammaconv.diagnostics._plots.canvas import labels
from gammaconv.estimation import FitResult

SHAPES, SCALES = [1.0, 2.0, 0.5], [[2.0, 1.0], [1.0, 0.0], [0.0, 1.0]]
X = MultivariateGammaConvolution(SHAPES, SCALES, names=["fire", "theft"])
ROWS = X.rvs(400, rng=1)
START = ThorinMeasure([1.0, 0.0, 1.0], np.ones((3, 2)))
RESULT = FitResult(X, "sgd", True, 1 / np.arange(1, 1001), (START, X.measure), ())
Y, EXACT = GammaConvolution([3], [2]), stats.gamma(3, scale=2)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def drawn_texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.findobj(Text)}


def test_summary_keeps_names_as_text_and_leaves_the_style_alone():
    names = [r"$\bad{$", "_hidden", "a\n\x1b", "损", "x" * 200 + "A", "x" * 200 + "B"]
    model = MultivariateGammaConvolution(np.ones(6), np.tri(6), names=names)
    result = FitResult(model, "sketch", True, np.array([2.0, 1.0]), (), ())
    figure, style = Figure(figsize=(14, 10)), dict(mpl.rcParams.copy())
    assert diagnostics.plot_summary(result, model.rvs(100, rng=0), fig=figure) is figure
    assert {r"$\bad{$", "_hidden", r"a\n\x1b", r"\u635f", "Loss of the fit"} <= drawn_texts(figure)
    (legend,) = (ax.get_legend() for ax in figure.axes if "margins" in ax.get_title())
    texts = [text.get_text() for text in legend.get_texts()]
    assert texts[1] == "_hidden"
    assert texts[4:] == ["xxxxxxxx…xxxxxxA", "xxxxxxxx…xxxxxxB"]
    assert dict(mpl.rcParams.copy()) == style
    assert not pyplot.get_fignums()


def test_labels_stay_distinct():
    names = ("a" * 30 + "1" + "a" * 30, "a" * 30 + "2" + "a" * 30, "", "é")
    assert labels(names, range(4), width=5) == ["aa…aa [0]", "aa…aa [1]", " [2]", "é"]


def test_summary_of_one_column_reports_a_wrong_model():
    figure = diagnostics.plot_summary(Y, 2 * Y.rvs(200, rng=0))
    assert "Kolmogorov-Smirnov p ≤ 0.01" in figure.get_suptitle()


@pytest.mark.parametrize(
    "model",
    [
        LevyConvolution(bases.Stable(0.3), SHAPES, SCALES),
        LevyConvolution(bases.PoissonGamma(), [0.05, 0.05], [[1.0, 0.0], [2.0, 0.0]]),
        MultivariateGammaConvolution([0.002, 0.01], sparse.csr_array([[1e9, 0], [1, 1e-9]])),
        MultivariateGammaConvolution([0.0], [[1.0, 1.0]]),
    ],
    ids=["no mean", "mostly zeros", "tiny shapes", "constant"],
)
def test_awkward_models_draw_without_warnings(model):
    figure, rows = Figure(), model.rvs(60, rng=0)
    axes = iter(figure.subplots(2, 3).flat)
    for name in ("marginal_qq", "projected_qq", "total_density", "total_tail", "correlation"):
        getattr(diagnostics, f"plot_{name}")(model, rows, ax=next(axes))
    diagnostics.plot_atoms(model, ax=next(axes))
    assert "Tail of the total" in drawn_texts(figure)
    assert np.isfinite([ax.axis() for ax in figure.axes]).all()


def test_quantiles_of_one_column():
    rows = 3 * EXACT.ppf(np.arange(1, 200) / 200)
    expected, observed = diagnostics.plot_marginal_qq(Y, rows).lines[-1].get_data()
    np.testing.assert_allclose(observed, 3 * expected, rtol=0.05)
    assert (observed[0], observed[-1]) == (rows[0], rows[-1])


def test_the_worst_of_many_margins_is_named():
    model = MultivariateGammaConvolution(np.ones(40), sparse.eye(40))
    rows = model.rvs(300, rng=0)
    rows[:, 17] *= 3
    legend = diagnostics.plot_marginal_qq(model, rows).get_legend()
    assert legend.get_texts()[0].get_text() == "column 17"


def test_projected_quantiles_show_a_common_factor():
    ax = diagnostics.plot_projected_qq(X, 2 * ROWS, n_directions=7)
    ratios = [np.median(y / x) for x, y in map(np.transpose, ax.collections[0].get_segments())]
    np.testing.assert_allclose(ratios, np.full(7, 2), rtol=0.15)


@pytest.mark.parametrize("log", [False, True])
def test_density_of_the_total(log):
    ax = diagnostics.plot_total_density(Y, Y.rvs(300, rng=0), log=log)
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, EXACT.pdf(x) * (x * np.log(10) if log else 1), atol=1e-3)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(np.log10(edges) if log else edges) == pytest.approx(1)


def test_density_states_the_mass_at_zero():
    model = LevyConvolution(bases.PoissonGamma(), [1.0], [1.0])
    legend = diagnostics.plot_total_density(model, [0, 1, 2, 3]).get_legend()
    assert [t.get_text() for t in legend.get_texts()] == ["data, 25.0% at 0", "model, 36.8% at 0"]
    legend = diagnostics.plot_total_density(
        model.divide(0.1), [1, 2, 3], ax=legend.axes
    ).get_legend()
    assert [t.get_text() for t in legend.get_texts()] == ["data", "model"]


def test_tail_of_the_total():
    steps, curve = diagnostics.plot_total_tail(Y, [1, 5, 5, 9]).lines
    np.testing.assert_allclose(curve.get_ydata(), EXACT.sf(curve.get_xdata()))
    np.testing.assert_array_equal(steps.get_xydata()[1:], [[5, 0.75], [9, 0.25]])


@pytest.mark.parametrize(
    ("method", "reference"),
    [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)],
)
def test_correlations_have_the_data_below_and_the_model_above(method, reference):
    shuffled = np.random.default_rng(0).permuted(ROWS, axis=0)
    matrix = diagnostics.plot_correlation(X, shuffled, method=method).images[0].get_array()
    assert matrix[1, 0] == pytest.approx(reference(*shuffled.T).statistic)
    assert matrix[0, 1] == pytest.approx(reference(*X.rvs(20_000, rng=1).T).statistic, abs=0.02)


def test_a_wide_heatmap_groups_dependent_columns():
    model = MultivariateGammaConvolution([1, 1], np.tile(np.eye(2), 10))
    ax = diagnostics.plot_correlation(model, model.rvs(500, rng=0), method="pearson")
    matrix = ax.images[0].get_array().filled(1)
    np.testing.assert_allclose(matrix, np.kron(np.eye(2), np.ones((10, 10))), atol=0.15)


def test_pairs_hold_the_ranks():
    axes = diagnostics.plot_pairs(X, ROWS, columns=["theft", 0])
    ranks = (ROWS.argsort(axis=0).argsort(axis=0) + 1) / 401
    np.testing.assert_allclose(axes[1, 0].lines[0].get_xydata(), ranks[:, ::-1])
    assert axes[0, 0].get_title() == "theft"


def test_pvalues_are_flat_for_the_true_model_and_piled_up_for_a_wrong_one():
    def heights(data):
        ax = diagnostics.plot_pvalues(X, data, n_tests=100, size=100)
        return np.array([bar.get_height() for bar in ax.containers[1]])

    assert stats.chisquare(10 * heights(X)).pvalue > 1e-3
    assert heights(2 * ROWS)[0] == pytest.approx(10)


def test_atoms_trajectories_and_loss():
    ax = diagnostics.plot_trajectories(RESULT)
    paths, dots = ax.collections
    shared = (1 / 1.5) / (2 / 4 + 1 / 1.5)
    np.testing.assert_allclose(dots.get_offsets(), [[shared, 3], [0, 1], [1, 1]])
    assert [len(path) for path in paths.get_segments()] == [2, 1, 2]
    np.testing.assert_allclose(diagnostics.plot_atoms(Y).collections[0].get_offsets(), [[3, 2]])
    losses = diagnostics.plot_loss(RESULT).lines[0].get_ydata()
    np.testing.assert_array_equal(losses, RESULT.loss_history)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.plot_loss(X), "what estimation.fit returns"),
        (lambda: diagnostics.plot_atoms(X, ax=Figure()), "one matplotlib Axes"),
        (lambda: diagnostics.plot_correlation(Y, Y), "at least two columns"),
        (lambda: diagnostics.plot_pairs(X, ROWS, columns=["flood"]), "found 'flood'"),
        (lambda: diagnostics.plot_pairs(X, ROWS, axes=[1, 2]), r"shape \(2, 2\)"),
        (lambda: diagnostics.plot_pvalues(X, ROWS, size=401), "the 400 rows"),
        (lambda: diagnostics.plot_summary(X, -ROWS), "negative"),
    ],
)
def test_bad_arguments_leave_no_figure_open(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_tests_work_and_plots_name_the_extra():
    script = """
import sys
sys.modules["matplotlib"] = None
from gammaconv import GammaConvolution, diagnostics
Y = GammaConvolution([1], [1])
diagnostics.goodness_of_fit(Y, Y, n_resamples=1)
diagnostics.plot_summary(Y, Y)
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert error.endswith('ImportError: plots need matplotlib: pip install "gammaconv[plot]"\n')


@pytest.mark.parametrize("scale", ["log", "symlog"])
@pytest.mark.parametrize(
    ("name", "arguments", "kept"),
    [
        ("plot_total_density", (X, ROWS), "xy"),
        ("plot_total_tail", (X, ROWS), "xy"),
        ("plot_marginal_qq", (X, ROWS), "xy"),
        ("plot_pvalues", (X, ROWS[:40]), "y"),
        ("plot_correlation", (X, ROWS), ""),
        ("plot_trajectories", (RESULT,), "y"),
        ("plot_loss", (RESULT,), "xy"),
    ],
)
def test_axes_that_are_not_linear(scale, name, arguments, kept):
    ax = Figure().add_subplot(xscale=scale, yscale=scale)
    getattr(diagnostics, name)(*arguments, ax=ax)
    scales = {"x": ax.get_xscale(), "y": ax.get_yscale()}
    if scale == "log":
        assert "".join(axis for axis in scales if scales[axis] == "log") == kept
    low, high = sorted(ax.get_ylim())
    assert ax.dataLim.y1 > low and ax.dataLim.y0 < high  # noqa: PT018


def test_summary_shows_the_test_that_it_is_given():
    test = diagnostics.GoodnessOfFit(0.1, 0.125, 0.1, 0.005, "multivariate", 50, 199, True)
    title = diagnostics.plot_summary(Y, Y.rvs(50, rng=0), test=test).get_suptitle()
    assert title.endswith("Kolmogorov-Smirnov p = 0.125, Cramér-von Mises p ≤ 0.005")
