"""The package leaves the rest of the process alone, and works however that is set up."""

import io
import subprocess
import sys
import threading

import mpmath
import numpy as np
import pytest
from scipy import stats

from gammaconv import AccuracyWarning, GammaConvolution, PoorFitWarning, diagnostics, estimation
from gammaconv._support import alerts, progress

Y = GammaConvolution([0.01, 2], [1000, 1])
ROWS = Y.rvs(100, rng=0)


def test_a_bar_leaves_no_thread_and_no_start_method():
    script = """
import multiprocessing, threading
from gammaconv._support.progress import progress_bar
with progress_bar("Working", True) as advance:
    advance(0.5)
multiprocessing.set_start_method("spawn")
print(threading.active_count())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, "Working" in done.stderr) == ("1\n", True)


@pytest.mark.parametrize("name", ["stderr", "stdout"])
@pytest.mark.parametrize("is_none", [True, False])
def test_work_goes_on_without_a_stream(monkeypatch, name, is_none):
    closed = io.TextIOWrapper(io.BytesIO())
    closed.close()
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, None if is_none else closed)
        with progress.progress_bar("Working", True) as advance:
            advance(0.5)
        assert list(progress.tracked("abc", "Working")) == ["a", "b", "c"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_tests_show_a_bar_on_a_terminal(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    diagnostics.goodness_of_fit(Y, ROWS, n_resamples=3)
    assert ("Resampling" in capsys.readouterr().err) == is_terminal


def test_warnings_are_collected_by_kind_and_by_thread():
    other = threading.Thread(target=alerts.warn, args=("elsewhere", PoorFitWarning))
    with alerts.collected() as outer, alerts.collected(PoorFitWarning) as inner:
        alerts.warn("poor", PoorFitWarning)
        alerts.warn("rough", AccuracyWarning)
        with pytest.warns(PoorFitWarning, match="elsewhere"):  # noqa: PT031
            other.start()
            other.join()
    assert [list(map(str, found)) for found in (inner, outer)] == [["poor"], ["rough"]]
    with pytest.warns(PoorFitWarning, match="later"):
        alerts.warn("later", PoorFitWarning)


def test_warnings_point_at_the_caller_through_errstate():
    with pytest.warns(PoorFitWarning) as caught:
        estimation.project_density(lambda x: 2 * mpmath.exp(-x), 1, scale=1e-3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "call",
    [
        lambda: estimation.laguerre_loss(Y, 100 * ROWS, 5),
        lambda: estimation.linearized_loss(Y, 100 * ROWS, 5),
        lambda: estimation.projected_loss(Y, 100 * ROWS, 5, rng=0),
        lambda: estimation.approximate(stats.lognorm(1, scale=1e-300), 8),
        lambda: estimation.project_density(lambda x: mpmath.exp(-x), 2),
        lambda: diagnostics.goodness_of_fit(
            GammaConvolution(1e-3, 1e-5), ROWS, "projections", 9, 0
        ),
        lambda: diagnostics.plot_total_tail(Y, 1e4 * ROWS).get_xlim(),
    ],
)
def test_numpy_may_raise_on_every_error(call):
    expected = call()
    with np.errstate(all="raise"):
        assert call() == expected
