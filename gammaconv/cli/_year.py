"""From the flags to an `insurance.Year`: which claims count, how many, and under what terms."""

import math
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gammaconv._laws.multivariate import MultivariateGammaConvolution
from gammaconv._numerics.counts import Counts
from gammaconv.cli._arguments import UsageError
from gammaconv.cli._claims import Claims
from gammaconv.cli._text import exactly, label, tell, with_flags
from gammaconv.estimation._rows.recording import total_floors
from gammaconv.estimation._rows.terms import ROUNDING
from gammaconv.estimation._time.counts import CountFit, count_claims, counts_with
from gammaconv.estimation._time.period import Period
from gammaconv.insurance import Layer, Year
from gammaconv.io._tables.cells import listed, quoted


def year_of_claims(options: Namespace, claims: Claims) -> Year:
    """Return the year in the flags before there is a fit: any law stands in for the claim."""
    names = claims.table.names
    if claims.whole_years is None:
        above = _above(options, claims.keywords, len(names))
        counts = _given_counts(options, claims.keywords)
    else:
        weights = claims.terms.weights
        if weights is not None and weights @ weights < weights.sum():
            raise UsageError(
                "the weights are shares, which count no claims; pass --claims-per-year"
            )
        above = _above_all_thresholds(options, claims)
        fitted = dated_counts(claims, above, options.count_variance)
        counts = counts_with(fitted.mean, fitted.variance)
        if not counts.mean:
            raise ValueError("no row of the whole years counts, so pass --claims-per-year")
    scales = np.full((1, len(names)), max(above or 0, 1))
    stand_in = MultivariateGammaConvolution([1], scales, names=names)
    return _year(stand_in, names, counts, above, options, claims.keywords)


def year_of_model(
    options: Namespace, model: Any, names: Sequence[str], fitted: Mapping[str, Any]
) -> Year:
    """Return the year in the flags, for a model that was fitted with these options."""
    above = _above(options, fitted, len(names))
    return _year(model, names, _given_counts(options, fitted), above, options, fitted)


def _year(
    claim: Any,
    names: Sequence[str],
    counts: Counts | None,
    above: float | None,
    options: Namespace,
    fitted: Mapping[str, Any],
) -> Year:
    policies = [_layer(terms, "--pay", names) for terms in options.pay]
    treaties = [_layer(terms, "--cede", names) for terms in options.cede]
    is_annual = [each.annual_deductible or each.annual_limit < math.inf for each in treaties]
    if counts is None and any(is_annual):
        raise UsageError("annual terms and reinstatements need a year; pass --claims-per-year")
    if "exposure" in fitted and (policies or treaties or options.layer):
        tell("note", "under exposure, a layer applies to a unit's losses added up, not to a claim")
    return Year(claim, counts, policies, treaties, above)


def priced_layers(options: Namespace, names: Sequence[str], above: float | None) -> list[Layer]:
    """Return the layers of --layer, which are priced one at a time."""
    layers = [_layer(terms, "--layer", names) for terms in options.layer]
    for layer in layers:
        if layer.on is not None and len(names) > 1 and layer.attachment < (above or 0):
            raise UsageError(
                f"a layer of {label(str(layer.on))} alone must attach at {exactly(above or 0)} or "
                "more, or claims that are not counted would reach it; raise it, or lower --above"
            )
    return layers


def _layer(terms: Mapping[str, Any], flag: str, names: Sequence[str]) -> Layer:
    def column(name: str) -> str:
        alike = [each for each in names if each.casefold() == name.casefold()]
        if name not in names and len(alike) != 1:
            raise ValueError(f"{flag} names {quoted(name)}; the losses are {listed(names)}")
        return name if name in names else alike[0]

    on = None if terms["on"] is None else column(terms["on"])
    pro_rata = tuple(map(column, terms.get("pro_rata", ())))
    try:
        return Layer(**{**terms, "on": on, "pro_rata": pro_rata})
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None


def _above(options: Namespace, fitted: Mapping[str, Any], dim: int) -> float | None:
    """Return the amount that a counted row's total exceeds, where the count is given."""
    thresholds = _thresholds(fitted, dim)
    is_per_exposure = "exposure" in fitted
    # A row of another exposure would have passed the same threshold more or less often.
    is_one_amount = all(map(math.isfinite, thresholds)) and not is_per_exposure
    above = options.above
    is_year = options.claims_per_year is not None
    if thresholds and is_one_amount:
        if above is None:
            above = max(thresholds)
        elif above < max(thresholds):
            tell("note", f"no row shows claims below {exactly(max(thresholds))}: they are a guess")
    elif thresholds and above is None and is_year and not is_per_exposure:
        raise UsageError(
            "the rows were recorded under thresholds that are not one amount for the total, so "
            "their number does not say how many claims a year has. Pass --above AMOUNT, and give "
            "--claims-per-year the number whose total exceeds it; --above 0 counts every claim, "
            "recorded or not"
        )
    if is_per_exposure and is_year:
        _refuse_above(above)
        note = "under exposure, --claims-per-year is the year's exposure, not claims"
        if thresholds:
            note += "; the year includes claims too small to be recorded"
        tell("note", note)
    return above


def _above_all_thresholds(options: Namespace, claims: Claims) -> float | None:
    """Return the amount that a counted row's total exceeds, where the rows are to be counted."""
    if not claims.terms.has_thresholds and claims.terms.exposure is None:
        return options.above
    if claims.terms.exposure is not None:
        if claims.terms.has_thresholds:
            raise UsageError(
                "under thresholds, the rows show only part of a year's exposure, so --date cannot "
                "add it up; pass the year's exposure as --claims-per-year"
            )
        _refuse_above(options.above)
        return None
    floors = total_floors(claims.terms)
    highest = math.inf if floors is None else max(float(floors.max()), 0)
    if floors is None or (options.above is not None and options.above < highest):
        raise UsageError(
            "some of the claims that are to count were below a threshold and never recorded, so "
            "--date cannot count them; pass --above AMOUNT, and give --claims-per-year the number "
            "whose total exceeds it"
        )
    if options.above is None and np.ptp(floors):
        tell("note", f"the year has the claims above the highest threshold, {exactly(highest)}")
    return highest if options.above is None else options.above


def _refuse_above(above: float | None) -> None:
    if above is not None:
        raise UsageError(
            "under exposure, --claims-per-year is the year's exposure, which --above cannot "
            "choose from; for what a year's units lose beyond an amount, pass --layer "
            f"unlimitedxs{above:.15g}"
        )


def _thresholds(fitted: Mapping[str, Any], dim: int) -> list[float]:
    """Return the bound that each threshold puts on a row's total; nan if it is no one amount."""
    by_loss = fitted.get("recorded_above")
    by_loss = by_loss.values() if isinstance(by_loss, dict) else [by_loss]
    bounds = [bound if dim == 1 else math.nan for bound in map(_bound, by_loss) if bound]
    total = _bound(fitted.get("total_above"))
    return bounds if total is None else [*bounds, total]


def _bound(option: Any) -> float | None:
    """Return a threshold as a number, as nan if it varies by row, or as None if there is none."""
    if option is None or (isinstance(option, str) and option in ("nan", "-inf")):
        return None
    return float(option) if isinstance(option, int | float) else math.nan


def _given_counts(options: Namespace, fitted: Mapping[str, Any]) -> Counts | None:
    if (mean := options.claims_per_year) is None:
        return None
    variance = options.count_variance
    if variance is None:
        variance = 0.0 if "exposure" in fitted else mean
    counts = counts_with(mean, variance)
    if not math.isclose(counts.variance, variance, rel_tol=1e-6):
        tell(
            "note",
            f"the count is binomial with {counts.parameters[0]:,.0f} trials, whose variance of "
            f"{counts.variance:,.6g} is the nearest to {variance:,.6g}",
        )
    return counts


def dated_counts(claims: Claims, above: float | None, variance: float | None) -> CountFit:
    """Return the count of the rows ``above`` an amount in a whole year, or of their exposure."""
    assert claims.times is not None
    assert claims.whole_years is not None
    sizes = claims.sizes()
    if above is not None:
        totals = claims.table.values.sum(axis=1)
        floors = total_floors(claims.terms)
        # A row at its own threshold was recorded, and stands for a claim just above it.
        is_at_floor = floors is not None and floors >= above * (1 - ROUNDING)
        sizes = sizes * ((totals > above) | is_at_floor)
    if variance is None and claims.terms.exposure is not None:
        variance = 0.0
    return count_claims(np.floor(claims.times), Period(claims.whole_years, []), sizes, variance)


def count_problems(claims: Claims, above: float | None) -> list[str]:
    """Warn if the years that --date counted are no guide to the next, and return why."""
    if claims.whole_years is None:
        return []
    # A line that joins a book makes a step in its total, which the lines' own counts allow for.
    problems = [] if claims.years_of_groups else list(dated_counts(claims, above, None).problems)
    for name, years in claims.years_of_groups.items():
        title = f"group {quoted(name)}"
        of_group = claims.take(np.asarray(claims.groups == name))._replace(whole_years=years)
        problems += [f"in {title}, {each}" for each in dated_counts(of_group, above, None).problems]
        if years[-1] < claims.whole_years[-1]:
            problems.append(
                f"{title} has no whole year after {years[-1]}, and is counted as it was until "
                "then; if that business has ended, leave its rows out"
            )
    for problem in problems:
        tell("warning", with_flags(problem))
    return list(map(with_flags, problems))
