"""What every law of a vector must do."""

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv.testing._trial import Trial, assert_close, assert_mean, require

_SCENARIOS = 1500


def linear_maps_act_on_the_transform(trial: Trial) -> None:
    X = trial.law
    rtol = max(1e-7, trial.accuracy)
    weights = trial.frequency * np.linspace(1, 2, X.dim)
    first = trial.frequency[0] * (np.arange(X.dim) == 0)
    for name, found, expected in [
        ("project", X.project(weights).mgf(0.2j), X.mgf(0.2j * weights)),
        ("marginal", X.marginal(0).mgf(0.2j * first[0]), X.mgf(0.2j * first)),
        ("marginal", X.marginal([0]).mgf(0.2j * first[:1]), X.mgf(0.2j * first)),
        (
            "transform",
            X.transform([weights, first]).mgf([0.2j, 0.4j]),
            X.mgf(0.2j * weights + 0.4j * first),
        ),
    ]:
        assert_close(name, found, expected, rtol, atol=1e-10)
    if trial.has_variance:
        assert_close("cov", weights @ X.cov() @ weights, X.project(weights).var(), rtol, 1e-14)
        deviations = np.outer(X.std(), X.std())
        assert_close("corr", np.nan_to_num(X.corr()) * deviations, X.cov(), rtol, rtol * deviations)


def allocations_add_up(trial: Trial) -> None:
    X = trial.law
    levels = [0.01, 0.6, 0.999]
    total = X.sum()
    rtol = max(1e-8, 10 * trial.accuracy)
    measures = {"var": risk.value_at_risk, "tvar": risk.tail_value_at_risk}
    far = total.isf(1e-20) if trial.accuracy <= 1e-6 else total.median()
    for above in (None, far) if total.sf(far) > 1e-200 else (None,):
        for name in measures if total.mean() < np.inf else ["var"]:
            shares = risk.allocate(X, levels, name, above=above)  # type: ignore[arg-type]
            whole = measures[name](total, levels, above=above)
            assert_close(name, shares.sum(axis=1), whole, rtol, rtol * np.abs(shares).sum(axis=1))


def tail_scenarios_follow_the_law_given_the_tail(trial: Trial) -> None:
    X = trial.law
    total = trial.law.sum()
    loc = interface.columns(total).loc[0]
    for p in (0.05, 0.9, 0.999):
        threshold = total.ppf(p)
        beyond = total.sf(threshold)
        is_lost_in_loc = threshold - loc < 1e-6 * abs(loc) + 1e-200 and beyond < 1 - p
        if beyond < 1e-4 or (is_lost_in_loc and interface.evaluator(total)[0].is_continuous()):
            continue
        draws = risk.tail_scenarios(X, p, _SCENARIOS, rng=trial.rng)
        sums = draws.sum(axis=1, keepdims=True)
        rounding = 1e-12 * (abs(threshold) + abs(loc))
        require(sums.min() > threshold - rounding, f"a scenario at p={p} is below the VaR")
        x = risk.value_at_risk(total, [0.1, 0.5, 0.9], above=threshold)
        after = x + 1e-12 * np.abs(x)
        error_bound = (total.sf(x) - total.sf(after)) / beyond
        assert_mean(f"sf at p={p}", sums > after, total.sf(x) / beyond, error_bound)
        if trial.has_settled_moments:
            assert_mean(
                f"shares at p={p}", draws, risk.allocate(X, 0, above=threshold), X.std() / 200
            )


PROPERTIES = [
    linear_maps_act_on_the_transform,
    allocations_add_up,
    tail_scenarios_follow_the_law_given_the_tail,
]
