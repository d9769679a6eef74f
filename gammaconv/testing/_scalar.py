"""What every law of one loss must do."""

from typing import Any

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._support.types import FloatArray
from gammaconv.testing._trial import Trial, assert_close, assert_mean, require

_FUNCTIONS = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"]
_LEVELS = np.array([0.3, 0.6, 0.9, 0.99])
_TAILS = np.array([0.55, 0.1, 1e-6, 1e-40])


def _nudge(trial: Trial, x: FloatArray, share: float) -> FloatArray:
    """Return this share of each distance from ``loc``, and at least its rounding error."""
    loc = interface.columns(trial.law).loc[0]
    return share * np.abs(x - loc) + 1e-13 * (np.abs(x) + abs(loc)) + 1e-300


def _is_resolved(trial: Trial, x: FloatArray) -> Any:
    """Return where the floats around ``x`` are so close that the law has no step between them."""
    with np.errstate(all="ignore"):
        tails = np.minimum(trial.law.sf(x), trial.law.cdf(x))
        return np.isfinite(x) & (trial.law.pdf(x) * _nudge(trial, x, 0) < 1e-10 * tails)


def shapes_types_and_edges_are_as_in_scipy(trial: Trial) -> None:
    Y = trial.law
    median = Y.median()
    for name in _FUNCTIONS:
        function = getattr(Y, name)
        x = 0.5 if name in ("ppf", "isf") else median
        require(type(function(x)) is np.float64, f"{name} of a number is no np.float64")
        require(function([]).shape == (0,), f"{name} of nothing has another shape")
        require(function(np.full((2, 1), x)).shape == (2, 1), f"{name} changes the shape")
        require(np.isnan(function(np.float32("nan"))), f"{name} of nan is a number")
    ends = [-np.inf, np.inf]
    assert_close("at infinity", [Y.cdf(ends), Y.sf(ends), Y.pdf(ends)], [[0, 1], [1, 0], [0, 0]], 0)
    assert_close("support", [Y.ppf([0, 1]), Y.isf([1, 0])], [Y.support()] * 2, 0)
    require(np.isnan(Y.ppf([-0.1, 1.1])).all(), "ppf outside [0, 1] is a number")


def the_functions_agree_with_the_draws_and_each_other(trial: Trial) -> None:
    Y = trial.law
    draws = trial.draws[:, None]
    x = Y.ppf(_LEVELS)
    rtol = max(1e-9, trial.accuracy / 100)
    # Rounding may take a draw to either side of a point mass.
    after = x + _nudge(trial, x, 0)
    assert_mean(
        "cdf",
        draws <= after,
        Y.cdf(np.where(Y.pdf(x) == np.inf, x, after)),
        Y.cdf(after) - Y.cdf(x),
    )
    assert_close("cdf + sf", Y.cdf(x) + Y.sf(x), 1, 1e-12)
    logs = np.array([Y.logcdf(x), Y.logsf(x)])
    assert_close("logcdf and logsf", np.exp(logs), [Y.cdf(x), Y.sf(x)], 1e-9)
    require(np.all(Y.cdf(after) >= _LEVELS - rtol), f"ppf is too small: {x}")
    before = x - _nudge(trial, x, max(1e-6, trial.accuracy))
    require(np.all(Y.cdf(before) < _LEVELS + rtol), f"ppf is too large: {x}")


def the_density_is_the_slope_of_the_sf_far_into_the_tail(trial: Trial) -> None:
    Y = trial.law
    with np.errstate(all="ignore"):
        has_density = interface.evaluator(Y)[0].density_range() is not None
    if trial.accuracy > 1e-6 or not has_density:
        return  # a table's sums have steps
    x = Y.isf(_TAILS)
    is_smooth = _is_resolved(trial, x) & (Y.pdf(x) > 0)
    x = x[is_smooth]
    tails = _TAILS[is_smooth]
    assert_close("sf of isf", Y.sf(x), tails, max(1e-8, trial.accuracy))
    step = 1e-4 * np.minimum(tails / Y.pdf(x), _nudge(trial, x, 1.0))
    fall = Y.logsf(x - step) - Y.logsf(x + step)
    rtol = max(1e-5, 100 * trial.accuracy)
    assert_close("pdf", Y.pdf(x) * 2 * step / tails, fall, rtol, atol=1e-11)
    assert_close("logpdf", np.exp(Y.logpdf(x)), Y.pdf(x), 1e-9)


def the_moments_agree_with_the_density(trial: Trial) -> None:
    Y = trial.law
    if not (trial.has_variance and Y.var() > 1e-8 * Y.mean() ** 2):
        return
    mean, variance = Y.stats("mv")
    rtol = max(1e-9, trial.accuracy / 100)
    assert_close("mean and var", [mean, variance], [Y.mean(), Y.var()], rtol, rtol * Y.std())
    assert_close("moments", [Y.moment(0), Y.moment(2)], [1, variance + mean**2], 1e-7)
    if trial.has_settled_moments:
        shape = [Y.cumulant(3) / variance**1.5, Y.cumulant(4) / variance**2]
        assert_close("skewness and kurtosis", shape, Y.stats("sk"), 1e-7)
        if trial.accuracy <= 1e-6:
            rtol = max(1e-7, trial.accuracy)
            assert_close("expect", Y.expect(lambda y: y**4), Y.moment(4), rtol)


def layers_and_tail_means_are_integrals_of_the_sf(trial: Trial) -> None:
    Y = trial.law
    rtol = max(1e-7, trial.accuracy)
    low, high = Y.ppf([0.4, 0.95])
    width = high - low
    rounding = _nudge(trial, high, 0)
    assert_close("VaR", risk.value_at_risk(Y, _LEVELS), Y.ppf(_LEVELS), 0)
    assert_close("TVaR at 0", risk.tail_value_at_risk(Y, 0), Y.mean(), rtol, rtol * width)
    layer = risk.layer_loss(Y, low, width)
    assert_mean("layer", np.clip(trial.draws - low, 0, width), layer, rounding)
    if trial.accuracy <= 1e-6 and width:
        paid = Y.expect(lambda y: y - low, lb=low, ub=high) + width * Y.sf(high)
        assert_close("layer", layer, paid, rtol, rounding)
    if _is_resolved(trial, high) and Y.pdf(high) > 0:
        thin = 1e-6 * Y.sf(high) / Y.pdf(high)
        thin = min(thin, 1e-6 * width)
        assert_close("thin layer", risk.layer_loss(Y, high, thin), thin * Y.sf(high), 1e-5 + rtol)
    if trial.has_settled_moments:
        excess = np.maximum(trial.draws - high, 0)
        assert_mean("stop-loss", excess, risk.stop_loss(Y, high), rounding + Y.std() / 1e4)


def a_threshold_moves_the_level(trial: Trial) -> None:
    Y = trial.law
    rtol = max(1e-8, trial.accuracy)
    levels = _LEVELS - 1e-3 * np.pi  # no step of a table is at these
    threshold = Y.ppf(0.7)
    if not (beyond := Y.sf(threshold)) > 1e-6:
        return
    for measure in (risk.value_at_risk, risk.tail_value_at_risk):
        moved = measure(Y, 1 - (1 - levels) * beyond)
        name = measure.__name__
        atol = rtol * _nudge(trial, threshold, 1.0)
        assert_close(name, measure(Y, levels, above=threshold), moved, rtol, atol)
        assert_close(name, measure(Y, levels, above=-np.inf), measure(Y, levels), rtol, atol)


def scipy_takes_it_unless_it_has_a_point_mass(trial: Trial) -> None:
    Y = trial.law
    if not interface.evaluator(Y)[0].is_continuous():
        require(Y.entropy() == -np.inf, "the entropy of a law with a point mass is finite")
        return
    variable = Y.to_scipy()
    x = Y.isf(_LEVELS)
    x = x[x > Y.support()[0]]
    assert_close("ccdf", variable.ccdf(x), Y.sf(x), 1e-7)
    if trial.has_settled_moments:
        assert_close("moments", [variable.variance(), variable.skewness()], Y.stats("vs"), 1e-7)


PROPERTIES = [
    shapes_types_and_edges_are_as_in_scipy,
    the_functions_agree_with_the_draws_and_each_other,
    the_density_is_the_slope_of_the_sf_far_into_the_tail,
    the_moments_agree_with_the_density,
    layers_and_tail_means_are_integrals_of_the_sf,
    a_threshold_moves_the_level,
    scipy_takes_it_unless_it_has_a_point_mass,
]
