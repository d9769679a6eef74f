"""Claims outside the class keep their upper layers and their mean; any other miss is told."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks._cases import layer_errors
from gammaconv import LevyConvolution, PoorFitWarning, bases, risk
from gammaconv.estimation import fit
from gammaconv.estimation._default.ladder import Ladder, origin_of
from tests.oracles import differences


def motor_claims(seed, share=0.4):
    """Heavy claims, of which a share are settled at one of three fixed amounts."""
    rng = np.random.default_rng(seed)
    claims = rng.lognormal(6.8, 1, 6000) / rng.gamma(2.5, 0.5, 6000)
    return np.where(rng.random(6000) < share, rng.choice([1128, 1172, 1204], 6000), claims)


@pytest.mark.parametrize("seed", range(4))
def test_fixed_amounts_cost_no_upper_layer_and_are_named(seed):
    claims = motor_claims(seed)
    with pytest.warns(PoorFitWarning, match=r"(39|40|41)% of its claims are fixed amounts .*1172"):
        result = fit(claims, rng=0)
    errors = np.abs(layer_errors(result.distribution, claims))
    assert errors[2:].max() <= 1
    assert ("missed layer" in [note.kind for note in result.problems]) == (errors.max() > 1)


def test_a_missed_layer_is_told_with_its_two_prices():
    claims = motor_claims(0, share=0)
    with pytest.warns(PoorFitWarning):
        result = fit(claims, n_atoms=1, rng=0)
    note = next(note for note in result.problems if note.startswith("the layer"))
    figures = re.match(r"the layer from (\S+) to (\S+) .* costs (\S+) in .* and (\S+) in", note)
    low, high, theirs, ours = (float(text.replace(",", "")) for text in figures.groups())
    assert note.kind == "missed layer"
    assert theirs == pytest.approx(np.mean(claims.clip(low, high) - low), rel=0.01)
    exact = risk.layer_loss(result.distribution, low, high - low)
    assert ours == pytest.approx(exact, abs=0.01 * theirs)


def test_the_same_claims_without_fixed_amounts_are_fitted_in_silence():
    claims = motor_claims(0, share=0)
    assert np.abs(layer_errors(fit(claims, rng=0).distribution, claims)).max() <= 1


@pytest.mark.parametrize("base", [bases.Gamma(), bases.PoissonGamma(2)], ids=repr)
@pytest.mark.parametrize("shapes", [[0.7, 0.1, 0.002], [900, 0.1, 0.002]], ids=["wide", "narrow"])
def test_the_quick_inversion_follows_the_exact_one(base, shapes):
    shapes, scales = np.array(shapes), np.array([1.0, 6, 40])
    law = LevyConvolution(base, shapes, scales[:, None]).marginal(0)
    amounts = law.ppf([0.6, 0.9, 0.99, 0.9999])
    ladder = Ladder(base, scales, amounts, origin_of(base, shapes, scales))
    assert_allclose(ladder.sf(shapes), law.sf(amounts), atol=1e-5)
    assert_allclose(ladder.limited(shapes), risk.layer_loss(law, 0, amounts), rtol=1e-4)
    numeric = differences(lambda: ladder.limited(shapes)[2], shapes)
    assert_allclose(ladder.limited_slopes(shapes)[2], numeric, rtol=1e-3)
