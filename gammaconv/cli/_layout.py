"""The commands' results as tables of text."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.digits import deserved
from gammaconv._support.markup import counted
from gammaconv._support.tables import printable
from gammaconv._support.text_table import table
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.cli._claims import Claims
from gammaconv.cli._text import amount, exactly, label, tell, with_flags
from gammaconv.diagnostics._beside import Beside, Sides
from gammaconv.diagnostics._estimates import (
    CONFIDENCE,
    FAMILY_NAMES,
    Count,
    Estimate,
    Estimates,
    beyond_the_rows,
    headings,
    span,
    threshold,
)
from gammaconv.diagnostics._inputs import compare
from gammaconv.io._models.record import FitRecord

# As many atoms or columns as fit a screen; --json has them all.
SHOWN_ROWS = 20

# With more columns than this, an atom is described by its largest ones.
_SHOWN_SCALES = 6

# A figure with a smaller relative error than this is shown in full.
_EXACT = 1e-5


class Shown(NamedTuple):
    """The figures of a year or of a row, with what their words depend on."""

    found: Estimates
    #: The parts of the total: columns, or groups.
    names: Sequence[str]
    #: The options of the fit, and its remarks that put the figures in doubt.
    fitted: Mapping[str, Any]
    caveats: Sequence[str]
    #: What a draw from the model is called, if not a unit of exposure.
    noun: str = "row"

    def unit(self, ending: str) -> str:
        """Return what is counted, in the singular or with the ``ending`` "s"."""
        return f"unit{ending} of exposure" if "exposure" in self.fitted else self.noun + ending

    def title(self) -> str:
        """Return the words that go above the figures."""
        year = self.found.year
        count = Count.of(self.found.year)
        above = threshold(year)
        which = "" if above is None else f" with a total above {exactly(above)}"
        if year.policies:
            which += ", as the policies pay"
        elif self.fitted.keys() & {"limits", "recorded_above", "total_above"}:
            which += ", from the ground up"
        if count is None:
            return f"For one {self.unit('')}{which}"
        many = f"{count.mean:,.6g}" if count.mean < 1e5 else f"{count.mean:,.0f}"
        many += " " + self.unit("" if count.mean == 1 else "s")
        if not count.variance:
            return f"For a year of exactly {many}{which}"
        law = "a count for each group"
        if count.law in FAMILY_NAMES:
            law = f"{FAMILY_NAMES[count.law]} count"
        return f"For a year of {many}{which} ({law}, variance {count.variance:,.6g})"


def largest(sizes: FloatArray) -> IntArray:
    """Return the positions of the entries that are worth a row, in their own order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:SHOWN_ROWS])


def shown_columns(claims: Claims, options: Namespace) -> list[int]:
    """Return the columns that get figures of their own."""
    means = claims.table.values.mean(axis=0)
    return list(range(len(means)) if options.json else largest(means).tolist())


def beside(model: Any, claims: Claims, options: Namespace) -> Beside:
    """Return the model beside the rows, for the columns that are shown."""
    rng = np.random.default_rng(options.seed)
    both = compare(model, claims.table.values, rng, claims.arrays())
    return Beside(both, shown_columns(claims, options), rng)


def atoms_table(model: Any, names: Sequence[str]) -> str:
    """List the atoms, by their share of the total, and the constant added to them if any."""
    scales = sparse.csr_array(model.scales)
    weights = model.shapes * scales.sum(axis=1)
    order = np.argsort(-weights, kind="stable")[:SHOWN_ROWS]
    narrow = len(names) <= _SHOWN_SCALES
    titles = map(label, names) if narrow else ["columns", "sum of scales", "largest in"]

    def cells(row: FloatArray) -> list[str]:
        if narrow:
            return list(map(amount, row))
        return [f"{np.count_nonzero(row):,}", amount(row.sum()), label(names[int(row.argmax())])]

    rows = [["atom", "shape", *titles]]
    for rank, (atom, row) in enumerate(zip(order, scales[order].toarray(), strict=True), 1):
        rows.append([str(rank), amount(model.shapes[atom]), *cells(row)])
    if model.loc.any():
        rows.append(["loc", "", *cells(model.loc)])
    title = "Atoms: the shape, and the scale in each column" if narrow else "Atoms"
    return f"{title}\n{table(rows)}{_omitted(len(order), len(weights), 'atom')}"


def comparison_table(found: Beside, sides: Sides, names: Sequence[str], options: Namespace) -> str:
    """Lay out the model beside the data, for each column and for the total."""
    rows = [(label(names[j]), sides.model[k], sides.data[k]) for k, j in enumerate(found.columns)]
    if len(names) > 1:
        rows.append(("total", sides.model[-1], sides.data[-1]))
    return _comparison(rows, [found], options) + _omitted(len(found.columns), len(names), "column")


def groups_table(
    found: Mapping[str, Beside], sides: Mapping[str, Sides], options: Namespace
) -> str:
    """Lay out the model beside the data, for the total of each group's row."""
    rows = [(label(name), each.model[-1], each.data[-1]) for name, each in sides.items()]
    return _comparison(rows, list(found.values()), options)


def _comparison(
    entries: list[tuple[str, FloatArray, FloatArray]], sources: list[Beside], options: Namespace
) -> str:
    """Return the table, with few digits of a model that is seen to be unsure."""
    drawn = max(source.n_simulated or 0 for source in sources)
    spell = _rough if drawn or getattr(options, "interval", False) else amount
    titles = _headings(options.levels)
    rows = [
        ["", *(cell for title in titles for cell in (title, title))],
        ["", *["model", "data"] * len(titles)],
    ]
    for name, model, data in entries:
        pairs = zip(map(spell, model), map(amount, data), strict=True)
        rows.append([name, *(cell for pair in pairs for cell in pair)])
    title = "The model beside the data, for one row"
    if not sources[0].both.recording.is_plain:
        title += " as it is recorded"
    if drawn:
        title += f" (in part from {drawn:,} simulated rows)"
    return f"{title}\n{table(rows)}"


def tests_table(test: Any) -> str:
    """Lay out the result of ``goodness_of_fit``, and say how to read it."""
    rows = [
        ["", "statistic", "p-value"],
        ["Kolmogorov-Smirnov", amount(test.ks_statistic), f"{test.ks_pvalue:.3g}"],
        ["Cramer-von Mises", amount(test.cvm_statistic), f"{test.cvm_pvalue:.3g}"],
    ]
    lines = [
        f"Tests of fit ({test.method}) on {counted(test.n_rows, 'row')}",
        table(rows),
        f"A small p-value is evidence against the model; the least that "
        f"{counted(test.n_resamples, 'resample')} can give is {1 / (test.n_resamples + 1):.3g}.",
    ]
    if not test.refit:
        lines.append(
            "On the rows that were fitted, p-values are too large: use others, or --refit."
        )
    return "\n".join(lines)


def answer_table(shown: Shown) -> str:
    """Lay out the figures of a year or of a row: gross, ceded and net, each with its parts."""
    found = shown.found
    year = shown.found.year
    lines = [shown.title()]
    lines += [f"A policy pays {printable(str(layer))}" for layer in year.policies]
    lines += [f"A treaty pays {printable(str(layer))}" for layer in year.treaties]
    if isinstance(year.claim, Mapping):
        lines.append("The total, and its Euler allocation to the groups, taken as independent")
    elif len(shown.names) > 1:
        lines.append("The total, and its Euler allocation to the columns")
    if found.n_resamples:
        lines.append(f"In brackets, {CONFIDENCE:.0%} intervals for the error of the sample")

    rows = [["", *_headings(found.levels)]]
    for view, figures in found.views.items():
        name = view if year.policies or year.treaties else "total"
        rows.append([name, *_cells(figures.part(0))])
        if len(shown.names) > 1:
            rows += _parts(figures.part(slice(1, None)), shown.names)
    if len(shown.names) > 1:
        for j, alone in found.columns.items():
            rows.append([f"{label(shown.names[j])} alone", *_cells(alone)])
    for layer, paid in found.layers:
        rows.append([f"{label(str(layer.on or 'layer'))} {span(layer)}", *_cells(paid)])
    return "\n".join([*lines, table(rows)])


def cautions(shown: Shown | None, record: FitRecord, levels: list[float]) -> list[str]:
    """Return the lines that go under the last table: what its figures rest on."""
    lines = []
    if shown and shown.caveats:
        lines += ["These figures are in doubt:"]
        lines += [f"- {printable(with_flags(caveat))}" for caveat in shown.caveats]
    year = shown.found.year if shown else None
    caution = beyond_the_rows(max(levels), year, record.n_rows, record.options)
    return [*lines, caution] if caution else lines


def note_gaps(found: Estimates) -> None:
    """Say why a figure is missing."""
    if found.views["gross"].value[0, 0] == np.inf:
        tell("note", "the total's mean is infinite, so its TVaR is too and cannot be allocated")


def _parts(parts: Estimate, names: Sequence[str]) -> Iterator[list[str]]:
    """Yield a row for each of the largest parts, and one for the sum of the others."""
    means = parts.value[:, 0]
    last_var = parts.value[:, -2]
    shown = largest(np.where(np.isnan(last_var), means, last_var))
    for j in shown:
        yield [f"  {label(names[j])}", *_cells(parts.part(j))]
    if len(others := np.delete(parts.value, shown, axis=0)):
        is_exact = np.isnan(parts.low).all() and not (parts.error > _EXACT).any()
        sums = map(amount if is_exact else _rough, others.sum(axis=0))
        yield [f"  {counted(len(others), 'other')}", *sums]


def _cells(figures: Estimate) -> Iterator[str]:
    is_exact = not (figures.error > _EXACT).any()
    for k, value in enumerate(figures.value):
        text, low, high = figures.texts(k)
        if low != "-":
            yield f"{text} ({low} to {high})"
        else:
            yield amount(value) if is_exact else text


def _headings(levels: list[float]) -> list[str]:
    return ["mean", *headings(levels)[1:]]


def _rough(value: float) -> str:
    return deserved(value)[0]


def _omitted(shown: int, count: int, noun: str) -> str:
    if shown == count:
        return ""
    return f"\n(the {shown} largest of {counted(count, noun)}; --json gives them all)"
