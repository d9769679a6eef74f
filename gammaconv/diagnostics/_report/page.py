"""The report, section by section."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import scipy

from gammaconv import __version__
from gammaconv._numerics.counts import Counts
from gammaconv._support.markup import Content, HtmlTable, column_name, counted, render, sentence
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._estimates import FAMILY_NAMES, Count, beyond_the_rows
from gammaconv.diagnostics._inputs import as_result, own_stream
from gammaconv.diagnostics._report import tables
from gammaconv.diagnostics._report.figures import figures
from gammaconv.diagnostics._report.findings import Answers, Findings, Origin, answer, find, with_fit
from gammaconv.diagnostics._report.fits import fit_of, spelled_pvalue
from gammaconv.estimation._rows.recording import common_threshold, has_atoms
from gammaconv.estimation._rows.terms import Terms
from gammaconv.insurance import Layer

#: The findings of each group of rows, by its name; None names a table that has no groups.
Groups = Mapping[str | None, Findings]

LEVELS = (0.99, 0.995)
# A test that rejects at this level is among the warnings; a gap in probability may yet be slight.
_REJECTED = 0.01
_SLIGHT = 0.05


class Call(NamedTuple):
    """The Python that makes a report again, and the class of its first argument."""

    code: str
    result_class: str


class Data(NamedTuple):
    """The rows and columns that were used, and by its title each list too long for that table."""

    facts: HtmlTable
    long_lists: dict[str, list[str]]


def report(
    result: Any,
    data: Any,
    rng: Seed = 0,
    *,
    levels: Sequence[float] | float = LEVELS,
    counts: Any = None,
    policies: Sequence[Layer] = (),
    treaties: Sequence[Layer] = (),
    interval: bool | None = None,
    limits: Any = None,
    recorded_above: Any = None,
    total_above: Any = None,
    exposure: Any = None,
    weights: Any = None,
) -> str:
    """Return an HTML page on a model, for a reader who has neither the data nor the package.

    It has the warnings, the mean, VaR and TVaR with their intervals and allocation, the
    assumptions, the rows and columns used, tests and plots of the fit, and how to run it again.
    The page loads nothing, prints on A4, and without matplotlib lacks only the plots.

    Parameters
    ----------
    result : FitResult, Bootstrap or distribution
    data : array_like or data frame
        As in `goodness_of_fit`. As many rows as a FitResult had are taken to be those rows.
    rng : int or numpy.random.Generator
        The same seed gives the same page.
    levels : float or sequence of float
        Of the VaR and TVaR; up to 20.
    counts : float, or a frozen scipy.stats law of counts, optional
        The number of claims in a year, as in ``compound``; it adds the year's figures. If all
        rows had one threshold, it counts the claims above it.
    policies, treaties : sequence of insurance.Layer
        As in `insurance.Year`. With treaties, the figures are gross, ceded and net.
    interval : bool, optional
        Whether to give 90% intervals. By default a Bootstrap gives them, and a FitResult gets a
        bootstrap if that is quick: up to 4 columns and 50,000 values, with no thresholds.
    limits, recorded_above, total_above, exposure, weights : optional
        As in `goodness_of_fit`.

    Examples
    --------
    >>> from gammaconv import GammaConvolution
    >>> Y = GammaConvolution([0.5, 2.0], [10.0, 1.0])
    >>> "A year of 200 claims" in report(Y, Y.rvs(200, rng=1), counts=200)
    True
    """
    terms = Terms(limits, recorded_above, total_above, exposure, weights)._asdict()
    return page(result, data, Origin(), rng, levels, counts, interval, policies, treaties, **terms)


@np.errstate(under="ignore")
def page(
    result: Any,
    data: Any,
    origin: Origin,
    rng: Seed = 0,
    levels: Sequence[float] | float = LEVELS,
    counts: Any = None,
    interval: bool | None = None,
    policies: Sequence[Layer] = (),
    treaties: Sequence[Layer] = (),
    **terms: Any,
) -> str:
    """Return the `report`, with what the command knows of its ``origin``."""
    stream = own_stream(rng)
    found = find(result, data, terms, stream, origin.test)
    answers = answer(
        result,
        found,
        stream,
        levels=levels,
        counts=counts,
        policies=policies,
        treaties=treaties,
        interval=interval,
        has_own_terms=any(term is not None for term in terms.values()),
    )
    call = _call(result, answers, rng, interval)
    return laid_out({None: found}, answers, with_fit(origin, as_result(result)), rng, call)


@np.errstate(under="ignore")
def laid_out(
    groups: Groups, answers: Answers, origin: Origin, rng: Seed, call: Call | None = None
) -> str:
    """Return the page. The origin's command, or else the ``call``, makes it again."""
    title = f"Loss model of {PurePath(origin.file).name}" if origin.file else "Loss model"
    stream = own_stream(rng)
    document = render(
        __package__,
        "page.html",
        title=title,
        origin=origin,
        subject=_subject(groups, origin),
        warnings=_warnings(groups, answers, origin),
        figures=figures(answers, origin),
        assumptions=_assumptions(answers, origin),
        data=_data(groups, origin),
        fits=[fit_of(name, found, stream) for name, found in groups.items()],
        call=call,
        provenance=_provenance(groups, origin, rng),
    )
    # In ASCII, the page survives being written in any platform's default encoding.
    return document.encode("ascii", "xmlcharrefreplace").decode()


def _subject(groups: Groups, origin: Origin) -> str:
    fitted = origin.n_rows
    made = f", fitted to {counted(fitted, 'row')}" if fitted else ""
    if (found := groups.get(None)) is None:
        return f"A model for each group of rows{made} in all. The groups are taken as independent."
    law = found.both.recording.law
    n_rows = len(found.values)
    beside = "" if fitted == n_rows else f", beside {counted(n_rows, 'row')} of data"
    subject = f"A model of {counted(found.both.dim, 'column')}{made}{beside}."
    if not has_atoms(law):
        return f"{subject} It is a law of the class {type(law).__name__}."
    factors = counted(law.n_atoms, f"independent {repr(law.base).removesuffix('()')} variable")
    subject += f" A row is a weighted sum of {factors}."
    if found.both.dim > 1:
        subject += " Those that add to several columns make them move together."
    return subject


def _warnings(groups: Groups, answers: Answers, origin: Origin) -> list[str]:
    inaccurate = [message for found in answers.estimates for message in found.warnings]
    among_notes = [note for note in origin.assumptions if note in origin.caveats]
    remarks = [*origin.warnings, *dict.fromkeys(inaccurate), *among_notes]
    warnings = [sentence(origin.respell(remark)) for remark in remarks]
    for name, found in groups.items():
        test = found.test
        model = "the model" if name is None else f'the model of "{name}"'
        if (pvalue := min(test.ks_pvalue, test.cvm_pvalue)) <= _REJECTED:
            rejection = (
                f"A test of fit rejects {model} (p-value {spelled_pvalue(pvalue, test.n_resamples)}"
                f"): its probabilities are up to {test.ks_statistic:.1%} off the data's."
            )
            if test.ks_statistic < _SLIGHT:
                rejection += " With many rows, rounding alone can do that."
            warnings.append(rejection)
    last = answers.estimates[-1]
    if last.views["gross"].value[0, 0] == np.inf:
        warnings.append("The total has no mean, so its TVaR is infinite and cannot be allocated.")
    if caution := beyond_the_rows(max(last.levels), last.year, origin.n_rows, origin.options):
        warnings.append(caution)
    return warnings


def _assumptions(answers: Answers, origin: Origin) -> list[str]:
    year = answers.estimates[0].year
    terms = answers.terms
    notes = ["The rows are independent, and the future is like them: there is no trend."]
    notes += (origin.respell(note) for note in origin.assumptions if note not in origin.caveats)
    if year.above is not None:
        verb = "were recorded" if year.above == common_threshold(terms) else "are counted"
        notes.append(
            f"Only totals above {year.above:,.10g} {verb}. The figures are for such "
            "claims, at their whole amounts, and leave out the smaller ones."
        )
    elif terms.has_thresholds:
        notes.append(
            "No one threshold on the total says which rows were recorded, so the figures are for "
            "all claims, also those too small to be recorded."
        )
    if count := Count.of(year):
        what = "claims"
        if terms.exposure is not None:
            what = "units of exposure"
        elif year.above is not None:
            what = "such claims"
        elif terms.has_thresholds:
            what = "claims, recorded or not,"
        source = "was given, not estimated, and no interval allows for an error in it"
        if origin.count_source:
            source = f"{origin.count_source}, and the intervals allow for its error"
        notes.append(
            f"A year's number of {what} {_count(count)}, whatever their sizes. That {source}."
        )
    return notes


def _count(count: Count) -> str:
    if not count.variance:
        return f"is {count.mean:,.8g}"
    spread = f"mean {count.mean:,.8g} and variance {count.variance:,.6g}"
    if count.law in FAMILY_NAMES:
        return f"is {FAMILY_NAMES[count.law]} with {spread}"
    return f"has {spread}"


def _data(groups: Groups, origin: Origin) -> Data:
    first, *others = groups.values()
    names = first.both.names
    dim = first.both.dim
    left_out = first.left_out or origin.unused
    terms = reduce(Terms.join, (found.terms for found in others), first.terms)
    idle = np.any([t == 0 for t in (terms.weights, terms.exposure) if t is not None], axis=0).sum()
    rows: list[list[Content]] = [["File", origin.file]] if origin.file else []
    rows.append(["Rows used", f"{sum(len(found.values) for found in groups.values()) - idle:,}"])
    if None not in groups:
        sizes = (f"{name} ({len(found.values):,})" for name, found in groups.items())
        rows.append(["Fitted groups", ", ".join(sizes)])
    if idle:
        rows.append(["Rows left out", f"{idle:,}, with no weight or no exposure"])
    rows.append(["Columns used", _names(names, range(dim))])
    if left_out:
        rows.append(["Columns left out", _names(left_out, range(len(left_out)))])
    for title, term in [("Limits", terms.limits), ("Recorded above", terms.recorded_above)]:
        if term is not None:
            applies = (term > 0) & (term < np.inf)
            columns = np.flatnonzero(applies.any(axis=0)).tolist()
            rows.append([title, [_range(term[applies]), ", on ", *_names(names, columns)]])
    if terms.total_above is not None:
        rows.append(["Totals recorded above", _range(terms.total_above)])
    for title, term in [("Exposure", terms.exposure), ("Weights", terms.weights)]:
        if term is not None:
            rows.append([title, f"{_range(term)} a row"])
    long_lists = {
        f"All {len(listed):,} columns {title}": _names(listed, range(len(listed)), len(listed))
        for title, listed in [("used", names or ()), ("left out", left_out)]
        if len(listed) > tables.SHOWN_COLUMNS
    }
    return Data(tables.facts(rows), long_lists)


def _call(result: Any, answers: Answers, rng: Seed, interval: bool | None) -> Call:
    year = answers.estimates[0].year
    arguments = [f"rng={_seed(rng)}", f"levels={answers.estimates[0].levels}"]
    if year.counts is not None:
        arguments.append(f"counts={_counts_call(Counts.of(year.counts))}")
    for name, layers in [("policies", year.policies), ("treaties", year.treaties)]:
        if layers:
            arguments.append(f"{name}={list(layers)}")
    if interval is not None:
        arguments.append(f"interval={interval}")
    return Call(f"diagnostics.report(result, data, {', '.join(arguments)})", type(result).__name__)


def _counts_call(law: Any) -> str:
    if not isinstance(law, Counts):
        return f"<{law}>"
    values = ", ".join(f"{value:.17g}" for value in law.parameters)
    return values if law.family == "poisson" else f"stats.{law.family}({values})"


def _provenance(groups: Groups, origin: Origin, rng: Seed) -> HtmlTable:
    options = ", ".join(f"{name}={value!r}" for name, value in (origin.options or {}).items())
    seed = _seed(rng)
    digest = hashlib.sha256()
    for found in groups.values():
        digest.update(np.ascontiguousarray(found.values, "<f8").data)
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    return tables.facts(
        [
            ["Options of the fit", options or "not known"],
            ["Seed of the report", "none was recorded" if seed is None else str(seed)],
            [
                "Software",
                f"gammaconv {__version__}, {versions}, Python {platform.python_version()}",
            ],
            ["SHA-256 of the values", digest.hexdigest()],
        ]
    )


def _seed(rng: Seed) -> int | None:
    return int(rng) if isinstance(rng, int | np.integer) else None


def _names(names: Any, columns: Sequence[int], most: int = tables.SHOWN_COLUMNS) -> list[str]:
    parts = [part for j in columns[:most] for part in (", ", column_name(names, j, whole=True))][1:]
    rest = len(columns) - most
    return [*(parts or ["no column"]), f" and {rest:,} more" if rest > 0 else ""]


def _range(values: FloatArray) -> str:
    ends = np.unique(values[np.isfinite(values)])
    return " to ".join(f"{end:,.10g}" for end in dict.fromkeys([*ends[:1], *ends[-1:]])) or "none"
