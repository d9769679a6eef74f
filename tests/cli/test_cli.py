import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gammaconv
from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    diagnostics,
    estimation,
    load,
    save,
)
from gammaconv.cli import main
from tests.cli.running import run, run_json, write_csv

ROOT = Path(gammaconv.__file__).parents[1]
MODEL = MultivariateGammaConvolution([1, 2, 1.5], [[4, 2], [3, 0], [0, 5]], names=["Fire", "Theft"])
ROWS = MODEL.rvs(400, rng=0)


def instant_result(law, *problems):
    return estimation.FitResult(law, "sketch", True, np.ones(1), (), problems)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(MODEL, "model.json")
    write_csv("claims.csv", "Fire,Theft", ROWS)


def test_the_example_shows_atoms_and_the_model_beside_the_data():
    status, out, _ = run("fit", "--example", "loss-alae", "-o", "fit.json")
    model, data = load("fit.json"), gammaconv.datasets.loss_alae()
    assert (status, model.names) == (0, ("Loss", "ALAE"))
    assert "Atoms" in out
    total = next(line for line in out.splitlines() if line.startswith("total")).split()
    assert total[1:4] == [
        f"{value:,.0f}"
        for value in (model.mean().sum(), data.sum() / len(data), model.sum().ppf(0.99))
    ]


def test_the_same_table_saved_differently_gives_the_same_model():
    lines = [f"2024;{a!r};{b!r};{a + b:.6g}".replace(".", ",") for a, b in ROWS.tolist()]
    Path("other.csv").write_text("\n".join(["Claims", "Year;Fire;Theft;Sum", *lines]), "utf-16")
    clean = run_json("fit", "claims.csv", "--levels", "0.9", "-o", "fit.json")
    status, out, err = run("fit", "other.csv", "--json")
    assert status == 0
    assert clean["model"] == json.loads(out)["model"] == json.loads(Path("fit.json").read_text())
    assert 'note: left out "Sum"' in err
    ordered = np.sort(ROWS.sum(axis=1))
    assert clean["total"]["data"] == {
        "mean": pytest.approx(ordered.mean()),
        "value_at_risk": [ordered[359]],
        "tail_value_at_risk": [pytest.approx(ordered[360:].mean())],
    }


def test_one_column_a_base_and_a_plot():
    words = "fit --base poisson-gamma:2 -o fit.json --plot fit.png --columns Theft claims.csv"
    assert run(*words.split())[0] == 0
    model = load("fit.json")
    assert (model.names, model.base) == (("Theft",), bases.PoissonGamma(2))
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_poor_fit_warns_on_standard_error():
    write_csv("zeros.csv", "A", np.maximum(ROWS[:, 0] - 8, 0))
    status, out, err = run("fit", "zeros.csv", "--json", "--base", "gamma")
    assert status == 0
    assert json.loads(out)["n_rows"] == 400
    assert err.startswith("gammaconv: warning: ")
    assert "try --base auto" in err
    assert run_json("fit", "zeros.csv")["model"]["base"]["name"] == "PoissonGamma"


@pytest.fixture
def _instant_poor_fit(monkeypatch):
    def fit(*arguments, **options):
        warnings.warn("poor", gammaconv.PoorFitWarning, stacklevel=1)
        return instant_result(MODEL + 7, "it misses")

    monkeypatch.setattr(estimation, "fit", fit)


@pytest.mark.usefixtures("_instant_poor_fit")
def test_a_terminal_shows_a_poor_fit_once_and_the_atoms_with_their_loc(monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["fit", "claims.csv"]) == 0
    out, err = capsys.readouterr()
    assert (out.count("poor"), err) == (1, "")
    assert ["loc", "7.000", "7.000"] in map(str.split, out.splitlines())


@pytest.mark.usefixtures("_instant_poor_fit")
def test_a_closed_standard_error_leaves_the_json_whole(capsys):
    with contextlib.redirect_stderr(None):
        assert main(["fit", "claims.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["warnings"] == ["the fit is poor: it misses"]


def test_risk_against_the_gamma_law():
    save(MultivariateGammaConvolution([1, 2], [[2, 0], [0, 2]]), "gamma.json")
    figures = run_json("risk", "gamma.json", "--levels", "0.9,99.9%")
    levels = np.array([0.9, 0.999])
    var = stats.gamma(3, scale=2).ppf(levels)
    tvar = 6 * stats.gamma(4, scale=2).sf(var) / (1 - levels)
    assert figures["levels"] == levels.tolist()
    for entry, share in zip([figures["total"], *figures["allocation"]], [3, 1, 2], strict=True):
        assert entry["value_at_risk"] == pytest.approx(var * share / 3)
        assert entry["tail_value_at_risk"] == pytest.approx(tvar * share / 3)


def test_risk_of_a_scalar_law():
    save(GammaConvolution([1], [1000], loc=5), "scalar.json")
    out = run("risk", "scalar.json", "--levels", "0.99")[1]
    assert out.splitlines()[-1].split() == ["total", "1,005", "4,610", "5,610"]


def test_an_infinite_mean_is_null_in_json():
    save(LevyConvolution(bases.Stable(0.5), [1], [[1, 3]]), "stable.json")
    figures = run_json("risk", "stable.json", "--levels", "0.9")
    assert figures["total"]["value_at_risk"] == [pytest.approx(stats.levy(scale=2).ppf(0.9))]
    assert figures["total"]["mean"] is None
    assert figures["allocation"][0]["tail_value_at_risk"] == [None]
    assert "infinite" in run("risk", "stable.json")[2]


def test_wide_output_fits_a_screen(monkeypatch):
    rng = np.random.default_rng(0)
    names = [f"site {j}" for j in range(2000)]
    wide = MultivariateGammaConvolution(np.ones(30), rng.random((30, 2000)), names=names)
    save(wide, "wide.json")
    write_csv("wide.csv", ",".join(names), wide.rvs(12, rng=0))
    result = instant_result(wide)
    monkeypatch.setattr(estimation, "fit", lambda *arguments, **options: result)
    for words, elision in [(["risk", "wide.json"], "1,980 others"), (["fit", "wide.csv"], "2,000")]:
        out = run(*words)[1]
        assert elision in out
        assert len(out.splitlines()) < 60
        assert max(map(len, out.splitlines())) <= 100


def test_samples_are_exact_and_follow_the_seed():
    status, out, _ = run("sample", "model.json", "-n", 400, "--seed", 0)
    assert (status, out.splitlines()[0]) == (0, "Fire,Theft")
    np.testing.assert_array_equal(np.loadtxt(out.splitlines()[1:], delimiter=","), ROWS)
    run("sample", "model.json", "-n", 400, "--seed", 0, "-o", "rows.csv")
    assert Path("rows.csv").read_text() == out
    assert run("sample", "model.json", "-n", 1) != run("sample", "model.json", "-n", 1)


def test_names_stay_text_and_still_match():
    names = ["=1+1", "a,\x1b[2J\n", "@é"]
    save(MultivariateGammaConvolution(np.ones(3), np.eye(3), names=names), "names.json")
    assert "\x1b" not in run("risk", "names.json")[1]
    run("sample", "names.json", "-n", 50, "--seed", 0, "-o", "rows.csv")
    assert Path("rows.csv").read_text("utf-8").startswith("'=1+1,\"a,\\x1b[2J\\n\",'@é\n")
    assert run("check", "names.json", "rows.csv", "--resamples", 9)[0] == 0


def test_check_matches_columns_by_name():
    write_csv("swapped.csv", "Theft,Extra,Fire", ROWS[:, [1, 0, 0]])
    words = ["check", "model.json", "--resamples", 99]
    good = run_json(*words, "claims.csv")
    assert good == run_json(*words, "swapped.csv")
    assert good["ks_pvalue"] > 0.05
    assert run_json(*words, "claims.csv", "--columns", "2,1")["cvm_pvalue"] < 0.05
    assert f"  {good['ks_pvalue']:.3g}\nCramer" in run(*words, "claims.csv")[1]
    assert run_json("check", "model.json", "claims.csv", "--resamples", 1, "--refit")["refit"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("fit", 2, "FILE or --example"),
        ("fit claims.csv --example loss-alae", 2, "FILE or --example"),
        ("fit claims.csv --colums Fire", 2, "unknown argument --colums"),
        ("fit absent.csv", 1, "absent.csv: No such file"),
        ("fit model.json", 1, "model.json: "),
        ("fit claims.csv --columns Flood", 1, 'no column "Flood"'),
        ("fit claims.csv --seed -1", 2, "--seed"),
        ("fit claims.csv --base stable", 2, "stable:INDEX"),
        ("fit claims.csv --base stable:2", 2, "index"),
        ("fit claims.csv --base gamma:x", 2, "--base"),
        ("fit claims.csv -o ./claims.csv", 1, "also an input"),
        ("fit claims.csv -o a.png --plot a.png", 1, "another output"),
        ("fit claims.csv -o absent/fit.json", 1, "absent/fit.json: No such file"),
        ("fit claims.csv -o .", 1, "directory"),
        ("fit claims.csv --plot fit.doc", 2, ".png"),
        ("risk claims.csv", 1, "not a gammaconv model"),
        ("risk model.json --levels 99", 2, "0.99 or 99%"),
        ("risk model.json --levels nan", 2, "0.99 or 99%"),
        ("sample model.json", 2, "-n"),
        ("sample model.json -n 1000000001", 2, "limit is 1,000,000,000"),
        ("check model.json claims.csv --resamples 100001", 2, "limit is 100,000"),
        ("fit claims.csv --skip-lines 7-3", 2, "4,7,10-12"),
        ("fit claims.csv --skip-lines 2-99999999999", 2, "--last-line"),
        ("fit claims.csv --blank mean", 2, "--blank"),
        ("fit claims.csv --tail pareto", 2, "--tail"),
        ("fit claims.csv --limit 1e6", 2, "as in --limit Fire=1000000"),
        ("fit claims.csv --recorded-above 1", 2, "use --total-above"),
        ("fit claims.csv --limit Fire=500,000", 2, "without separators"),
        ("fit claims.csv --limit Fire=", 2, "a number, or the name"),
        ("fit claims.csv --limit Flood=1e6", 1, '"Flood" is not among the losses'),
        ("fit claims.csv --limit Fire=Cap", 1, 'no column "Cap"'),
        ("fit claims.csv --limit Fire=1e6 --limit 1-2=1e7", 2, 'twice for "Fire"'),
        ("fit claims.csv --columns Fire Theft --weights Theft", 1, "cannot also be"),
        ("fit claims.csv --resamples 50", 2, "needs --interval"),
        ("fit claims.csv --interval --resamples 18", 2, ">= 19"),
        ("fit claims.csv --report claims.csv", 1, "also an input"),
        ("fit claims.csv --recorded-above Fire=0.01 --claims-per-year 9", 2, "Pass --above"),
        ("risk model.json --claims-per-year 0", 2, "> 0"),
        ("risk model.json --count-variance 3", 2, "needs --claims-per-year"),
        ("risk model.json --layer 5", 2, "LIMITxsATTACHMENT"),
        ("risk model.json --layer Flood=5xs5", 1, '"Flood"'),
        ("risk model.json --layer Fire=5xs5 --above 6", 2, "must attach at 6"),
        ("fit .", 1, "directory"),
        ("sample model.json -n 5 -o model.json", 1, "also an input"),
        ("sample model.json -n 5 -o rows.xlsx", 2, "plain CSV"),
        ("check model.json --example loss-alae", 1, 'no column "Fire"'),
        ("check model.json claims.csv --columns Fire", 1, "the model has 2 columns"),
    ],
)
def test_a_mistake_gets_one_line_before_any_fit(monkeypatch, words, status, message):
    monkeypatch.setattr(estimation, "fit", lambda *arguments, **options: pytest.fail("fitted"))
    found, out, err = run(*words.split())
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert message in err
    assert sorted(os.listdir()) == ["claims.csv", "model.json"]


def test_a_plot_without_matplotlib_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "gammaconv[plot]" in run("fit", "claims.csv", "--plot", "fit.png")[2]


@pytest.mark.parametrize("command", ["", "fit", "risk", "sample", "check"])
def test_help(command):
    status, out, _ = run(*command.split(), "--help")
    assert status == 0
    assert out.startswith(f"usage: gammaconv {command}")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("stop", "status", "message"),
    [
        (lambda process: process.stdout.close(), 141, b""),
        (
            lambda process: process.send_signal(signal.SIGINT),
            130,
            b"gammaconv: error: interrupted\n",
        ),
    ],
    ids=["closed pipe", "Ctrl-C"],
)
def test_stopping_gives_no_traceback(stop, status, message):
    with subprocess.Popen(
        [sys.executable, "-m", "gammaconv", "sample", "model.json", "-n", "1000000"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"Fire,Theft\n"
        stop(process)
        if not process.stdout.closed:
            process.stdout.read()
        assert (process.stderr.read(), process.wait()) == (message, status)


def test_ctrl_c_while_numpy_loads_gives_no_traceback():
    script = """if True:
        import runpy, sys
        def interrupt(event, arguments):
            if event == "import" and arguments[0] == "numpy":
                raise KeyboardInterrupt
        sys.addaudithook(interrupt)
        runpy.run_module("gammaconv", run_name="__main__")
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT)
    assert (done.stderr, done.returncode) == (b"gammaconv: error: interrupted\n", 130)


def test_without_zeros_the_default_base_is_the_gamma():
    run("fit", "claims.csv", "-o", "auto.json")
    run("fit", "claims.csv", "--base", "gamma", "-o", "gamma.json")
    assert type(load("auto.json")) is MultivariateGammaConvolution
    assert load("auto.json") == load("gamma.json")


def test_the_plot_of_check_shows_the_printed_p_values(monkeypatch):
    titles, draw = [], diagnostics.plot_summary

    def drawing(*arguments, **options):
        figure = draw(*arguments, **options)
        titles.append(figure.get_suptitle())
        figure.clear()  # Rendering is slow, and is tested elsewhere.
        return figure

    monkeypatch.setattr(diagnostics, "plot_summary", drawing)
    test = run_json("check", "model.json", "claims.csv", "--resamples", 36, "--plot", "check.svg")
    shown = re.findall(r"p . ([\d.]+)", titles[0])
    assert shown == [f"{test[name]:.3g}" for name in ("ks_pvalue", "cvm_pvalue")]


@pytest.mark.usefixtures("_instant_poor_fit")
def test_the_flags_that_errors_offer_get_past_them():
    rows = [f"{a!r},{b!r},{i % 2}" for i, (a, b) in enumerate(ROWS.tolist())]
    rows[5], rows[9] = "3.5,,0", "-1,2,0"
    rows[20:20] = ["see below,,", "page 2,,"]
    Path("messy.csv").write_text("\n".join(["Fire,Theft (net),Open", *rows]))
    columns = run("fit", "messy.csv")[2].split("If that is right, pass ")[1]
    assert columns == '--columns Fire "Theft (net)"\n'
    flags = ["--blank", "zero", "--negative", "drop", "--skip-lines", "22-23"]
    result = run_json("fit", *flags, "messy.csv", *shlex.split(columns))
    assert result["n_rows"] == 399
    assert [note.split()[0] for note in result["notes"]] == [
        "--skip-lines",
        "--negative",
        "--blank",
    ]


def start(*words, **streams):
    command = [sys.executable, "-m", "gammaconv", *words]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, **streams)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout")
def test_writing_to_an_open_file_by_its_device_name_keeps_what_it_holds():
    Path("log").write_text("before\n")
    with open("log", "a") as log:
        words = ["sample", "model.json", "-n", "1", "-o"]
        assert start(*words, "/dev/stdout", stdout=log).wait() == 0
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        assert run(*words, "link")[0] == 0
    lines = Path("log").read_text().splitlines()
    assert (len(lines), lines[0], lines[1::2]) == (5, "before", ["Fire,Theft"] * 2)
    with open("log") as log:
        assert run(*words, f"/dev/fd/{log.fileno()}")[0] == 1
    assert Path("log").read_text().splitlines() == lines


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_terminated_command_leaves_no_file_behind():
    with start("sample", "model.json", "-n", "100000000", "-o", "rows.csv") as process:
        while process.poll() is None and not any(map(is_being_written, Path().glob(".*.tmp"))):
            time.sleep(0.02)
        process.terminate()
        assert process.wait() == -signal.SIGTERM
    assert sorted(os.listdir()) == ["claims.csv", "model.json"]


def is_being_written(path):
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_size > 0
