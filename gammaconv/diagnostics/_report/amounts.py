"""The report's section of figures: a year or one claim, gross, ceded and net."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gammaconv._support.markup import Html, bullets, sentence, tag
from gammaconv.diagnostics._estimates import CONFIDENCE, Count, Estimates, beyond_the_rows
from gammaconv.diagnostics._report import tables
from gammaconv.diagnostics._report.findings import Answers, Origin
from gammaconv.diagnostics._report.pictures import return_periods


def section(answers: Answers, origin: Origin) -> Iterator[Html]:
    """Yield how to read the figures, and then those of the year and of one claim."""
    first = answers.estimates[0]
    has_parts = len(first.views["gross"].value) > 2
    part = "group" if isinstance(first.year.claim, Mapping) else "column"
    of_what = f"the total of the {part}s" if has_parts else "the amount"
    is_free_of_limits = answers.terms.limits is not None and not first.year.policies
    yield tag(
        "p",
        f"VaR is the level's quantile of {of_what}, and TVaR the mean of the outcomes beyond it. ",
        "Amounts are in the data's units",
        ", before any limits." if is_free_of_limits else ".",
    )
    if first.n_resamples:
        yield tag(
            "p",
            f"The {CONFIDENCE:.0%} intervals come from fitting again to {first.n_resamples:,} "
            "resamples of the rows. They hold the noise of the sample, not the error of a wrong "
            "assumption. Each figure is rounded to suit its interval.",
        )
    else:
        yield tag(
            "p",
            tag("strong", "These figures have no intervals"),
            ", and even their first digit may be uncertain. ",
            origin.respell(answers.why_no_intervals),
        )
    if has_parts:
        yield tag(
            "p",
            f"A {part}'s part of the VaR is its mean when the total is at the VaR, and its part of "
            "the TVaR is its mean beyond (Euler's allocation). Parts add up, but for rounding.",
        )
    for found in answers.estimates:
        yield tag("h3", _heading(found.year, answers.terms.exposure is not None))
        yield from _amounts(found, origin, has_parts)


def _amounts(found: Estimates, origin: Origin, has_parts: bool) -> Iterator[Html]:
    year, is_year = found.year, found.year.counts is not None
    terms = [["Gross: a policy pays", str(layer)] for layer in year.policies]
    terms += [["Ceded: a treaty pays", str(layer)] for layer in year.treaties]
    if terms:
        yield tables.facts(terms)
    yield tables.totals(found)
    if year.treaties:
        yield tag("p", "The means add up. The VaRs and TVaRs need not: each has its own bad years.")
    if is_year:
        yield from _cautions(found, origin)
        yield return_periods(found)
    if has_parts and year.treaties:
        yield tables.allocations(found)
    elif has_parts and found.views["gross"].value[0, 0] < np.inf:
        yield tables.allocation(found)
    if found.layers:
        yield tables.layers(found)


def _cautions(found: Estimates, origin: Origin) -> Iterator[Html]:
    if doubts := _sentences(origin.doubts, origin):
        lead = tag("p", tag("strong", "These figures are in doubt:"))
        yield tag("div", lead, bullets(doubts), class_="warnings")
    if caution := beyond_the_rows(max(found.levels), found.year, origin.n_rows, origin.options):
        yield tag("p", caution)


def _sentences(remarks: Sequence[str], origin: Origin) -> list[str]:
    return [sentence(origin.respell(remark)) for remark in remarks]


def _heading(year: Any, has_exposure: bool) -> str:
    """Return words such as "One row, from the ground up"."""
    one, many = ("unit of exposure", "units") if has_exposure else ("row", "claims")
    where = ["from the ground up"] if year.above is None and not year.policies else []
    if year.above is not None:
        where.append(f"above {year.above:,.10g}")
    if year.policies:
        where.append("as the policies pay it")
    each = ", ".join(where)
    if (count := Count.of(year)) is None:
        return f"One {one}, {each}" if year.above is None else f"One {one} {each}"
    if not count.variance:
        return f"A year of exactly {count.mean:,.6g} {many}, each {each}"
    spread = "Poisson" if count.law == "poisson" else f"variance {count.variance:,.6g}"
    return f"A year of {count.mean:,.8g} {many} on average ({spread}), each {each}"
