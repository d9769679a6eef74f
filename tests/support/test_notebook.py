from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import sparse

from gammaconv import (
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
)
from gammaconv.estimation import Bootstrap, FitResult

X = MultivariateGammaConvolution([4.0], [[1.0, 3.0]], names=["<script>", "a & \x1b"])
Y = GammaConvolution([4.0], [1000.0])


def shown(value):
    texts = ElementTree.fromstring(value._repr_html_()).itertext()
    return [" ".join(text.split()) for text in texts if text.strip()]


@pytest.mark.parametrize(
    ("law", "cells"),
    [
        (Y, ["4,000", "2,000"]),
        (X, ["<script>", "4", "2", "a & \\x1b", "12", "6"]),
        (X.compound(5), ["60", "30"]),
        (X.compound(5) + X, ["72", "30.59"]),
        (GeneralizedChiSquare([1, -1]), ["0", "2"]),
        (LevyConvolution(bases.Stable(0.5), [1.0], [1.0]), ["inf", "inf"]),
    ],
)
def test_a_law_shows_its_class_means_and_deviations(law, cells):
    texts = shown(law)
    assert (texts[0], texts[-len(cells) :]) == (type(law).__name__, cells)


def test_a_wide_law_is_brief():
    law = MultivariateGammaConvolution(np.ones(2000), sparse.eye(2000))
    assert "and 1,990 more" in shown(law)
    assert len(law._repr_html_()) < 2000


def test_a_bootstrap_shows_its_fit_with_problems_and_notes():
    result = FitResult(X, "sketch", False, np.ones(1), (), ("<b>poor",), ("<i>assumed",), 1500)
    assert {"<b>poor", "<i>assumed", "did not converge", "<script>"} <= set(shown(result))
    text = " ".join(shown(Bootstrap(result, (X, X))))
    assert text.startswith("Bootstrap of 2 resamples")
    assert text.endswith(" ".join(shown(result)))
