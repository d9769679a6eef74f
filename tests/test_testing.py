"""`check_law` catches planted faults, and the strategies draw laws that pass it."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from gammaconv import (
    AccuracyWarning,
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    testing,
)
from gammaconv._support.alerts import warn


def with_fault(kind, name, change):
    """Return a subclass whose method gives changed results."""

    def method(self, *arguments, **keywords):
        return change(getattr(kind, name)(self, *arguments, **keywords))

    return type("Faulty", (kind,), {name: method})


@pytest.mark.parametrize(
    ("name", "change", "claim"),
    [
        ("rvs", lambda draws: 1.05 * draws, "draws match the transform"),
        ("cdf", lambda p: p * (1 - 1e-5), "as in scipy"),
        ("ppf", lambda x: x * (1 + 1e-4), "functions agree"),
        ("pdf", lambda density: 1.001 * density, "density is the slope"),
        ("mean", lambda mean: 1.001 * mean, "moments agree"),
    ],
)
def test_a_planted_fault_is_named(name, change, claim):
    with pytest.raises(AssertionError, match=claim):
        testing.check_law(with_fault(GammaConvolution, name, change)([0.5, 2], [10, 1]))


def test_a_fault_in_a_vector_is_named():
    kind = with_fault(MultivariateGammaConvolution, "cov", lambda cov: np.diag(np.diag(cov)))
    with pytest.raises(AssertionError, match="linear maps"):
        testing.check_law(kind([0.5, 2], [[4, 2], [1, 0]]))


@dataclass(frozen=True)
class Exponential(bases.Base):
    drawn_scale: float
    edge = 1.0

    def cgf(self, t):
        return bases.Gamma().cgf(t)

    def sample(self, shapes, rng):
        return self.drawn_scale * rng.standard_gamma(shapes)


def test_a_base_of_ones_own_passes_only_if_its_sampler_fits_its_cgf():
    assert testing.check_law(LevyConvolution(Exponential(1.0), [2.0], [3.0])) is None
    with pytest.raises(AssertionError, match="draws match"):
        testing.check_law(LevyConvolution(Exponential(1.05), [2.0], [3.0]))


def test_a_law_that_warns_is_excused():
    def rough(density):
        warn("rough", AccuracyWarning)
        return 1.001 * density

    with pytest.warns(AccuracyWarning, match="rough"):
        testing.check_law(with_fault(GammaConvolution, "pdf", rough)(2, 3))


@settings(max_examples=6, phases=[Phase.generate])
@given(testing.laws())
def test_well_behaved_laws_pass(law):
    testing.check_law(law)


@given(testing.laws(hard=True))
def test_hard_laws_are_valid(law):
    draws = law.rvs(5, rng=0)
    assert draws.shape == (5, *np.shape(law.mean()))
    assert not np.isnan(draws).any()


def test_only_the_strategies_need_hypothesis():
    script = """
import sys
sys.modules["hypothesis"] = None
from gammaconv import testing
try:
    testing.check_law(3)
except ValueError as error:
    print(error)
testing.laws()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "must be a gammaconv law" in done.stdout
    assert "gammaconv[testing]" in done.stderr
