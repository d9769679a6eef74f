import json
import os
import re
import shutil
import subprocess
import sys
from html import escape, unescape

import numpy as np
import pytest
from scipy import sparse

from gammaconv import (
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    estimation,
)
from gammaconv.diagnostics import report
from gammaconv.diagnostics._report import findings
from gammaconv.diagnostics._report.page import page
from gammaconv.insurance import Layer

Y = GammaConvolution([1.0], [1000.0])
ROWS = Y.rvs(200, rng=0)
NAMES = ["<script>document.title=1</script>", '"><img src=x>', "$\\bad{", "损\u202e", "x" * 300]
X = MultivariateGammaConvolution(np.ones(5), 1e9 * np.tri(5), names=NAMES)


@pytest.fixture
def _no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


quickly = pytest.mark.usefixtures("_no_matplotlib")


def words(html):
    body = html[html.index("<body") :].replace("<bdi>", "").replace("</bdi>", "")
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())


@quickly
def test_a_bare_law_without_matplotlib():
    text = words(html := report(Y, ROWS, levels=0.99))
    assert "One row, from the ground up Estimate Mean 1,000 VaR 99% 4,610 TVaR 99% 5,610" in text
    assert "no intervals" in text
    assert 'pip install "gammaconv[plot]"' in text
    assert html == report(Y, ROWS, levels=0.99)


@quickly
def test_a_year_above_a_threshold_counts_recorded_claims():
    text = words(report(Y, 500 + ROWS, counts=10, recorded_above=500))
    assert "A year of 10 claims on average (Poisson), each above 500 Estimate Mean 15,000" in text
    assert "One row above 500 Estimate Mean 1,500" in text
    assert "rejects" not in text


@quickly
def test_a_fit_gets_its_own_bootstrap(monkeypatch):
    monkeypatch.setattr(findings, "_RESAMPLES", 19)
    capped = np.minimum(ROWS, 2000)
    result = estimation.fit(capped, limits=2000, tail="exponential", rng=0)
    text = words(report(result, capped))
    numbers = re.search(r"Mean ([\d,]+) ([\d,]+) to ([\d,]+)", text).groups()
    mean, low, high = (float(number.replace(",", "")) for number in numbers)
    assert 700 < low < mean < high < 1500
    assert all(note in text for note in result.notes)
    assert "no intervals" in words(report(result, capped[:100]))
    with pytest.raises(ValueError, match="the rows that were fitted"):
        report(result, capped[:100], interval=True)


@quickly
def test_warnings_come_first_and_what_was_left_out_is_named():
    result = estimation.FitResult(X.marginal([0]), "sketch", False, np.ones(1), (), ("two modes",))
    data = {"Year": ROWS, NAMES[0]: ROWS}
    origin = findings.Origin("<a>.csv", ["line 7 is blank"], ["saved"], command="gammaconv <fit>")
    text = words(page(result, data, origin, weights=np.arange(200) % 4 > 0))
    expected = ["<a>.csv", "two modes", "still falling", "Saved.", "rejects the model", "Figures"]
    expected += ["Rows used 150 Rows left out 50", "Columns left out Year", "Line 7 is blank"]
    places = [text.index(part) for part in [*expected, "gammaconv <fit>"]]
    assert places == sorted(places)


@quickly
def test_figures_that_the_rows_cannot_support_are_warned_of():
    rows = np.random.default_rng(0).pareto(0.7, 150)
    text = words(report(estimation.fit(rows, rng=0), rows, interval=False))
    warnings = text[: text.index("Figures")]
    assert "may have no mean" in warnings
    assert "The 99.5% level is one row in 200, and the fit had 150 rows" in warnings


@quickly
@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (LevyConvolution(bases.Stable(0.5), [1, 1], [[1, 1], [0, 1]]), "TVaR 99% infinite"),
        (GeneralizedChiSquare([1, -3]), "Mean -2.00"),
        (X.marginal([0, 1]).compound(2), "Mean 18,000,000,000"),
        (MultivariateGammaConvolution(np.ones(100), sparse.eye(100)), "88 others 88.0"),
    ],
    ids=["no mean", "signed", "compound", "wide"],
)
def test_any_law(law, expected):
    assert expected in words(report(law, law.rvs(50, rng=0)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": 99}, "levels must be"),
        ({"levels": []}, "levels must be"),
        ({"counts": "many"}, "counts must be"),
        ({"interval": 0.9}, "interval must be"),
        ({"interval": True}, "estimation.bootstrap"),
        ({"data": Y}, "found a model"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        report(**{"result": Y, "data": ROWS, **change})


# The report runs no script, so a second page measures it in a frame as wide as the text on A4.
PROBE = """<iframe style="width: 673px" srcdoc="{}" onload="
const page = this.contentDocument, all = name => [...page.querySelectorAll(name)];
document.body.textContent = JSON.stringify({{
    names: all('bdi').map(node => node.textContent),
    images: all('img').map(node => node.naturalWidth),
    active: all('script, link, a, [src]:not([src^=data])').length,
    overflow: all('html, .table').map(node => node.scrollWidth - node.clientWidth),
}})"></iframe>"""


def test_the_page_in_a_browser(tmp_path):
    browser = shutil.which(os.environ.get("GAMMACONV_BROWSER", "chromium"))
    if browser is None:
        pytest.skip("needs chromium on PATH, or a browser of its kind in GAMMACONV_BROWSER")
    result = estimation.FitResult(X, "sketch", True, np.ones(1), (), (NAMES[1],))
    bootstrap = estimation.Bootstrap(result, tuple(X * k for k in np.linspace(0.8, 1.3, 19)))
    html = report(bootstrap, X.rvs(100, rng=0))
    # On screen the type is larger than in print, so the measure is taken with print's rules.
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.format(escape(html.replace("@media print", "@media all"))), "ascii")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert {*NAMES[:3], "损\\u202e", NAMES[4]} <= set(seen["names"])
    assert (len(seen["images"]), seen["active"], max(seen["overflow"])) == (5, 0, 0)
    assert min(seen["images"]) > 500


@quickly
def test_gross_ceded_and_net_stand_side_by_side():
    terms = {"policies": [Layer(2000)], "treaties": [Layer(1000, 1000)]}
    text = words(report(Y, ROWS, counts=100, levels=0.99, **terms))
    means = 1e5 * np.array([1 - np.exp(-2), np.exp(-1) - np.exp(-2), 1 - np.exp(-1)])
    assert "Gross Ceded Net Mean {:,.0f} {:,.0f} {:,.0f}".format(*means.round(-2)) in text
    assert "a treaty pays 1,000 xs 1,000" in text


@quickly
def test_tail_dependence_of_the_data_and_of_the_model():
    independent = MultivariateGammaConvolution([1, 1], np.eye(2), names=["A", "B"])
    twins = np.column_stack([ROWS, 2 * ROWS])
    text = words(report(independent, twins))
    assert "B, given A 1.00 model 0.10 1.00 model 0.05 - model 0.01 model 0.00" in text
