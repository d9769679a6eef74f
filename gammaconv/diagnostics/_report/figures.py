"""The report's section of figures: a year or one claim, gross, ceded and net."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gammaconv._support.markup import HtmlTable, sentence
from gammaconv.diagnostics._estimates import CONFIDENCE, Count, Estimates, beyond_the_rows
from gammaconv.diagnostics._report import tables
from gammaconv.diagnostics._report.findings import Answers, Origin
from gammaconv.diagnostics._report.pictures import Picture, return_periods
from gammaconv.insurance import Year


class Subsection(NamedTuple):
    """The figures of a year, or of one claim, in the order in which they are shown."""

    heading: str
    terms: HtmlTable
    totals: HtmlTable
    has_treaties: bool
    problems: list[str]
    caution: str | None
    return_periods: Picture | None
    #: The allocation and the layers.
    details: list[HtmlTable]


class FiguresSection(NamedTuple):
    """What ``figures.html`` shows."""

    blocks: list[Subsection]
    has_parts: bool
    part: str
    is_free_of_limits: bool
    n_resamples: int
    why_no_intervals: str
    confidence: str = f"{CONFIDENCE:.0%}"


def figures(answers: Answers, origin: Origin) -> FiguresSection:
    """Return the section."""
    first = answers.estimates[0]
    has_parts = len(first.views["gross"].value) > 2
    has_exposure = answers.terms.exposure is not None
    return FiguresSection(
        blocks=[_block(found, origin, has_parts, has_exposure) for found in answers.estimates],
        has_parts=has_parts,
        part="group" if isinstance(first.year.claim, Mapping) else "column",
        is_free_of_limits=answers.terms.limits is not None and not first.year.policies,
        n_resamples=first.n_resamples,
        why_no_intervals=origin.respell(answers.why_no_intervals),
    )


def _block(found: Estimates, origin: Origin, has_parts: bool, has_exposure: bool) -> Subsection:
    year = found.year
    terms = [["Gross: a policy pays", str(layer)] for layer in year.policies]
    terms += [["Ceded: a treaty pays", str(layer)] for layer in year.treaties]
    details = []
    if has_parts and year.treaties:
        details = tables.allocations(found)
    elif has_parts and found.views["gross"].value[0, 0] < np.inf:
        details = tables.allocation(found)
    if found.layers:
        details += tables.layers(found)

    is_year = year.counts is not None
    caution = beyond_the_rows(max(found.levels), year, origin.n_rows, origin.options)
    return Subsection(
        heading=_heading(year, has_exposure),
        terms=tables.facts(terms),
        totals=tables.totals(found),
        has_treaties=bool(year.treaties),
        problems=[sentence(origin.respell(each)) for each in origin.caveats if is_year],
        caution=caution if is_year else None,
        return_periods=return_periods(found) if is_year else None,
        details=details,
    )


def _heading(year: Year, has_exposure: bool) -> str:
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
