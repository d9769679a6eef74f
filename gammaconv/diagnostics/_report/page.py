"""The report, section by section."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np
import scipy

from gammaconv import __version__
from gammaconv._numerics.counts import Counts
from gammaconv._support.markup import Html, bullets, column_name, counted, joined, tag
from gammaconv._support.types import FloatArray, Seed
from gammaconv.diagnostics._figures import CONFIDENCE, FAMILY_NAMES, Basis, common_threshold
from gammaconv.diagnostics._inputs import own_stream
from gammaconv.diagnostics._plots.canvas import simulate
from gammaconv.diagnostics._report import tables
from gammaconv.diagnostics._report.findings import Findings, Origin, find
from gammaconv.diagnostics._report.pictures import pictures
from gammaconv.estimation._rows.recording import has_atoms
from gammaconv.estimation._rows.terms import Terms

_LEVELS = (0.99, 0.995)
# The browser is to load and run nothing, whatever the page should come to hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A test that rejects at this level is among the warnings; a gap in probability may yet be slight.
_REJECTED, _SLIGHT = 0.01, 0.05
# A note of the fit with these words puts the figures themselves in doubt, so it is a warning.
_NO_MEAN = "may have no mean"


def report(
    result: Any,
    data: Any,
    rng: Seed = 0,
    *,
    levels: Sequence[float] | float = _LEVELS,
    counts: Any = None,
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
    counts : float, or a frozen scipy.stats poisson, nbinom or binom, optional
        The number of claims in a year, as in ``compound``; it adds the year's figures. If all
        rows had one threshold, it counts the claims above it.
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
    return page(result, data, Origin(), rng, levels, counts, interval, **terms)


@np.errstate(under="ignore")
def page(
    result: Any,
    data: Any,
    origin: Origin,
    rng: Seed = 0,
    levels: Sequence[float] | float = _LEVELS,
    counts: Any = None,
    interval: bool | None = None,
    **terms: Any,
) -> str:
    """Return the `report`, with what the command knows of its ``origin``."""
    found = find(result, data, origin, rng, levels, counts, interval, terms)
    title = f"Loss model of {origin.file}" if origin.file else "Loss model"
    sections = {
        "Warnings": _warnings(found),
        "Figures": _figures(found),
        "Assumptions": _assumptions(found),
        "Data": _data(found),
        "How well the model fits": _fit(found, own_stream(rng)),
        "To run it again": _again(found, result, rng, counts, interval),
    }
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(style)),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", _subject(found)),
        *(tag("section", tag("h2", name), *parts, Html("\n")) for name, parts in sections.items()),
    )
    # In ASCII, the page survives being written in any platform's default encoding.
    document = f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
    return document.encode("ascii", "xmlcharrefreplace").decode()


def _subject(found: Findings) -> str:
    law, fitted = found.both.recording.law, found.origin.n_rows
    made = f", fitted to {counted(fitted, 'row')}" if fitted else ""
    beside = "" if fitted == found.n_rows else f", beside {counted(found.n_rows, 'row')} of data"
    subject = f"A model of {counted(found.both.dim, 'column')}{made}{beside}."
    if not has_atoms(law):
        return f"{subject} It is a law of the class {type(law).__name__}."
    factors = counted(law.n_atoms, f"independent {repr(law.base).removesuffix('()')} variable")
    shared = " Those that add to several columns make them move together." * (found.both.dim > 1)
    return f"{subject} A row is a weighted sum of {factors}.{shared}"


def _warnings(found: Findings) -> Iterator[Html]:
    origin, test = found.origin, found.test
    warnings = [_sentence(origin.respell(warning)) for warning in origin.warnings]
    if (pvalue := min(test.ks_pvalue, test.cvm_pvalue)) <= _REJECTED:
        excuse = " With many rows, rounding alone can do that." * (test.ks_statistic < _SLIGHT)
        warnings.append(
            f"A test of fit rejects the model (p-value {_pvalue(pvalue, test.n_resamples)}): its "
            f"probabilities are up to {test.ks_statistic:.1%} off the data's.{excuse}"
        )
    if found.figures[-1][1].total.value[0] == np.inf:
        warnings.append("The total has no mean, so its TVaR is infinite and cannot be allocated.")
    warnings += [note for note in origin.assumptions if _NO_MEAN in note]
    warnings += _caution(found, found.figures[-1][0])
    if warnings:
        yield tag("div", bullets(warnings), class_="warnings")
    elif origin.options is None:
        yield tag("p", "None from these rows. Whether the model's own fit gave any is not known.")
    else:
        yield tag("p", "None.")


def _figures(found: Findings) -> Iterator[Html]:
    of_what = "the total of the columns" if found.both.dim > 1 else "the amount"
    yield tag(
        "p",
        f"VaR is the level's quantile of {of_what}, and TVaR the mean of the outcomes beyond it. ",
        "Amounts are in the data's units",
        ", before any limits." if found.terms.limits is not None else ".",
    )
    if found.n_resamples:
        yield tag(
            "p",
            f"The {CONFIDENCE:.0%} intervals come from fitting again to {found.n_resamples:,} "
            "resamples of the rows. They hold the noise of the sample, not the error of a wrong "
            "assumption. Each figure is rounded to suit its interval.",
        )
    else:
        yield tag(
            "p",
            tag("strong", "These figures have no intervals"),
            ", and even their first digit may be uncertain. ",
            found.origin.respell(found.why_no_intervals),
        )
    if found.both.dim > 1:
        yield tag(
            "p",
            "A column's part of the VaR is its mean when the total is at the VaR, and its part of "
            "the TVaR is its mean beyond (Euler's allocation). Parts add up, but for rounding.",
        )
    for basis, figures in found.figures:
        yield tag("h3", _sentence(basis.describe()).removesuffix("."))
        yield tables.totals(figures, found.levels, bool(found.n_resamples))
        if basis.counts is not None:
            yield from (tag("p", caution) for caution in _caution(found, basis))
        if found.both.dim > 1 and figures.total.value[0] < np.inf:
            yield tables.allocation(figures, found.levels, found.both.names)
            if np.isnan(figures.parts.value[0, 1]):
                yield tag("p", "For a year of claims above an amount, the VaR is not split.")
        if basis.layers:
            yield tables.layers(figures, found.levels, basis)


def _caution(found: Findings, basis: Basis) -> list[str]:
    caution = basis.beyond_the_rows(max(found.levels), found.origin.n_rows, found.origin.options)
    return [caution] if caution else []


def _assumptions(found: Findings) -> Iterator[Html]:
    basis, origin = found.figures[0][0], found.origin
    notes = ["The rows are independent, and the future is like them: there is no trend."]
    notes += (origin.respell(note) for note in origin.assumptions if _NO_MEAN not in note)
    is_as_recorded = basis.above == common_threshold(found.terms)
    if basis.above is not None:
        verb = "were recorded" if is_as_recorded else "are counted"
        notes.append(
            f"Only totals above {basis.above:,.10g} {verb}. The figures are for such "
            "claims, at their whole amounts, and leave out the smaller ones."
        )
    elif found.terms.has_thresholds:
        notes.append(
            "No one threshold on the total says which rows were recorded, so the figures are for "
            "all claims, also those too small to be recorded."
        )
    if basis.counts is not None:
        what = "units of exposure" if basis.has_exposure else "claims"
        if basis.above is not None:
            what = "such claims"
        elif found.terms.has_thresholds and not basis.has_exposure:
            what = "claims, recorded or not,"
        notes.append(
            f"A year's number of {what} {_count(basis.counts)}, whatever their sizes. That "
            "was given, not estimated, so no interval allows for an error in it."
        )
    yield bullets(notes)


def _count(counts: Counts) -> str:
    if not counts.variance:
        return f"is {counts.mean:,.12g}"
    spread = f"mean {counts.mean:,.12g} and variance {counts.variance:,.6g}"
    return f"is {FAMILY_NAMES[counts.family]} with {spread}"


def _data(found: Findings) -> Iterator[Html]:
    terms, names, dim, file = found.terms, found.both.names, found.both.dim, found.origin.file
    idle = np.any([t == 0 for t in (terms.weights, terms.exposure) if t is not None], axis=0).sum()
    rows = [["File", file]] if file else []
    rows.append(["Rows used", f"{found.n_rows - idle:,}"])
    if idle:
        rows.append(["Rows left out", f"{idle:,}, with no weight or no exposure"])
    rows.append(["Columns used", _names(names, range(dim))])
    if found.left_out:
        rows.append(["Columns left out", _names(found.left_out, range(len(found.left_out)))])
    for title, term in [("Limits", terms.limits), ("Recorded above", terms.recorded_above)]:
        if term is not None:
            applies = (term > 0) & (term < np.inf)
            columns = np.flatnonzero(applies.any(axis=0)).tolist()
            rows.append([title, joined(_range(term[applies]), ", on ", _names(names, columns))])
    if terms.total_above is not None:
        rows.append(["Totals recorded above", _range(terms.total_above)])
    for title, term in [("Exposure", terms.exposure), ("Weights", terms.weights)]:
        if term is not None:
            rows.append([title, f"{_range(term)} a row"])
    yield tables.facts(rows)
    yield bullets(map(_sentence, found.origin.notes))
    for title, listed in [("used", names or ()), ("left out", found.left_out)]:
        if len(listed) > tables.SHOWN_COLUMNS:
            summary = tag("summary", f"All {len(listed):,} columns {title}")
            yield tag("details", summary, _names(listed, range(len(listed)), len(listed)))


def _fit(found: Findings, rng: np.random.Generator) -> Iterator[Html]:
    both, test = found.both, found.test
    if not both.recording.is_plain:
        yield tag(
            "p",
            "In this section the model's claims are as they would have been recorded, under the "
            "rows' own limits, thresholds or exposure. The figures above are the model's own.",
            " Only the capped rows show their limits, so the others' are drawn from the "
            "Kaplan-Meier estimate of the limits." * found.has_unseen_limits,
        )
    which = f" and the {tables.SHOWN_COLUMNS} largest columns" * (both.dim > tables.SHOWN_COLUMNS)
    yield tag("p", f"The data, with a simulation of the model{which and ', for the total'}{which}:")
    yield tables.beside(both, simulate(both.recording, rng))
    ks, cvm = (_pvalue(p, test.n_resamples) for p in (test.ks_pvalue, test.cvm_pvalue))
    yield tag(
        "p",
        f"Tests of fit on {counted(test.n_rows, 'row')} give the p-values {ks} "
        f"(Kolmogorov-Smirnov) and {cvm} (Cramér-von Mises). A small one is evidence against the "
        "model. The tests weigh the body of the law, not its far tail",
        "." if test.refit else ", and are lenient on the rows that were fitted.",
    )
    yield pictures(both, rng)


def _again(found: Findings, result: Any, rng: Seed, counts: Any, interval: Any) -> Iterator[Html]:
    origin = found.origin
    options = ", ".join(f"{name}={value!r}" for name, value in (origin.options or {}).items())
    seed = int(rng) if isinstance(rng, int | np.integer) else None
    if origin.command:
        yield tag("pre", origin.command)
    else:
        call = f"diagnostics.report(result, data, rng={seed}, levels={found.levels}"
        if counts is not None:
            law = Counts.of(counts)
            arguments = ", ".join(f"{value:.17g}" for value in law.parameters)
            is_number = law.family == "poisson"
            call += f", counts={arguments if is_number else f'stats.{law.family}({arguments})'}"
        yield tag("pre", call + f", interval={interval}" * (interval is not None) + ")")
        kind = type(result).__name__
        text = f"Here result is the {kind} reported on, and data has the terms listed above."
        yield tag("p", text, " A new fit gives the same model only from the first one's seed.")
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    yield tables.facts(
        [
            ["Options of the fit", options or "not known"],
            ["Seed of the report", "none was recorded" if seed is None else str(seed)],
            [
                "Software",
                f"gammaconv {__version__}, {versions}, Python {platform.python_version()}",
            ],
            ["SHA-256 of the values", found.fingerprint],
        ]
    )


def _names(names: Any, columns: Sequence[int], most: int = tables.SHOWN_COLUMNS) -> Html:
    parts = [part for j in columns[:most] for part in (", ", column_name(names, j, whole=True))][1:]
    rest = len(columns) - most
    return joined(*parts or ["no column"], f" and {rest:,} more" * (rest > 0))


def _range(values: FloatArray) -> str:
    ends = np.unique(values[np.isfinite(values)])
    return " to ".join(f"{end:,.10g}" for end in dict.fromkeys([*ends[:1], *ends[-1:]])) or "none"


def _pvalue(pvalue: float, n_resamples: int) -> str:
    return f"{pvalue:.2g}" + " or less" * (pvalue <= 1 / (n_resamples + 1))


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."
