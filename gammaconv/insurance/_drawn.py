"""The views that need draws, and how many draws and cells they get."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gammaconv._mapped import Mapped, draws_of, is_endless, moments_of
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.draws.outcomes import Outcomes
from gammaconv._numerics.draws.quantiles import NODES
from gammaconv._numerics.draws.transforms import TooLargeError
from gammaconv._numerics.draws.weighted import Draws, sizes_to_try
from gammaconv._numerics.draws.years import DrawnYear
from gammaconv._support.types import FloatArray
from gammaconv.insurance._terms import Line, View


class Effort(NamedTuple):
    """The draws of each claim, and the fineness of the lattice."""

    size: int
    fineness: float


_ROUGH, _ROUGH_NODES = Effort(1 << 12, 0.25), 48
_MOST_FINENESS, _HOPELESS = 4.0, 16
# A probability that changes no figure but an infinite mean.
_LAST = 1e-15


class Drawn:
    """The views of a year from weighted draws. All views of one size share the same draws."""

    def __init__(self, lines: Sequence[Line], is_book: bool) -> None:
        self.lines, self.is_book = lines, is_book
        self.sizes = sizes_to_try(sum(line.terms.dim for line in lines))
        self._claims: dict[int, list[Draws]] = {}
        self._years: dict[tuple[View, Effort], DrawnYear] = {}

    def _draw(self, line: Line, size: int) -> Draws:
        views: list[View] = ["gross", "ceded", "net"] if line.terms.treaties else ["gross"]

        def counted(rows: FloatArray) -> FloatArray:
            if line.above is None:
                return rows
            return np.where(rows.sum(axis=1, keepdims=True) > line.above, rows, np.nan)

        def sizes(rows: FloatArray) -> FloatArray:
            paid = [line.terms.amounts(rows, view).sum(axis=1) for view in views]
            return np.column_stack([paid[0], *(own.sum(axis=1) for own in paid)])

        nodes = _ROUGH_NODES if size == _ROUGH.size else NODES
        return draws_of(line.claim, counted, sizes, size, nodes)

    def amounts(self, view: View, size: int) -> list[Draws]:
        """Return each line's claims, as `Terms.amounts`. A line of a book is one part."""
        if size not in self._claims:
            self._claims[size] = [self._draw(line, size) for line in self.lines]
        tables = []
        for line, draws in zip(self.lines, self._claims[size], strict=True):
            rows = line.terms.amounts(draws.rows, view)
            tables.append(draws._replace(rows=rows.sum(2, keepdims=True) if self.is_book else rows))
        return tables

    def year(self, view: View, effort: Effort) -> DrawnYear:
        if (view, effort) not in self._years:
            counts = [line.counts or ONE for line in self.lines]
            lines = list(zip(counts, self.amounts(view, effort.size), strict=True))
            self._years[view, effort] = DrawnYear(lines, self.lines[0].terms.annuals(view), *effort)
        return self._years[view, effort]

    def rough(self, view: View, levels: FloatArray) -> FloatArray:
        """Return `Outcomes.measures` from few draws, unchecked."""
        values = self.year(view, _ROUGH).outcomes(levels).measures(levels)
        return self._with_infinities(values, view, _ROUGH)

    def measures(
        self, view: View, levels: FloatArray, allowed: FloatArray
    ) -> tuple[FloatArray, FloatArray, Effort]:
        """Return `Outcomes.measures`, their relative errors, and the effort that they took.

        The effort grows until the errors are within ``allowed``, or up to its limit.
        """
        effort = Effort(self.sizes[0], 1.0)
        values, errors = self.year(view, effort).measures(levels)
        while True:
            values = self._with_infinities(values, view, effort)
            of_draws, of_lattice = (np.where(np.isfinite(values), own, 0.0) for own in errors)
            more = self._more(effort, of_draws / allowed, of_lattice / allowed)
            try:
                if more != effort:
                    values, errors = self.year(view, more).measures(levels)
            except TooLargeError:
                more = effort
            if more == effort:
                return values, of_draws + of_lattice, effort
            effort = more

    def _more(self, effort: Effort, of_draws: FloatArray, of_lattice: FloatArray) -> Effort:
        """Return the next effort, from the errors as multiples of what is allowed."""
        size, fineness = effort
        is_missed = of_draws + of_lattice > 1
        # The error falls at least as the root of the size. A figure that would still miss by far
        # gets its warning without the wait.
        needed = size * of_draws[is_missed & (of_draws > 0.5)] ** 2
        needed = needed[needed < _HOPELESS * self.sizes[-1]]
        if len(needed) and size < self.sizes[-1]:
            enough = (own for own in self.sizes if own > max(size, needed.max() / 2))
            return Effort(next(enough, self.sizes[-1]), fineness)
        if (is_missed & (of_lattice > 0.5)).any() and fineness < _MOST_FINENESS:
            return Effort(size, 2 * fineness)
        return effort

    def _with_infinities(self, values: FloatArray, view: View, effort: Effort) -> FloatArray:
        """Return the figures, with ``inf`` for means that no table can show to be infinite."""
        is_infinite = self.has_no_mean(view, effort)
        if is_infinite.any():
            values = values.copy()
            values[1:, 2::2], values[0, ::2] = np.nan, np.inf
            values[1:, 0][is_infinite] = np.inf
        return values

    def has_no_mean(self, view: View, effort: Effort) -> np.ndarray:
        """Return whether each part's mean is infinite."""
        year, found = self.year(view, effort), []
        slopes = np.array([1.0, *(annual.regimes()[-1].slope for annual in year.annuals)])
        for line, draws in zip(self.lines, year.draws, strict=True):
            if moments_of(line.claim) or not (line.counts or ONE).mean:
                found += [False] * draws.rows.shape[2]
            else:
                found += [*is_endless(np.tensordot(slopes, draws.rows, (0, 1)), draws.weights)]
        return np.array(found)

    def claims(self, view: View, effort: Effort, promised: float) -> list[Any]:
        """Return the law of what a claim of each line pays in all, before annual terms."""
        laws = []
        for line, draws in zip(self.lines, self.year(view, effort).draws, strict=True):
            totals = draws._replace(rows=draws.rows.sum(axis=(1, 2)))
            laws.append(Mapped(totals, totals.batches(), moments_of(line.claim), promised=promised))
        return laws

    def table(self, view: View, effort: Effort, promised: float) -> Mapped:
        """Return the law of the year's total, as a table of its outcomes."""

        year, has_mean = self.year(view, effort), not self.has_no_mean(view, effort).any()

        def as_draws(outcomes: Outcomes) -> Draws:
            values, weights = np.maximum(outcomes.values, 0.0), outcomes.weights
            if has_mean:
                return Draws(values, weights)
            # The table ends too soon to show that it has no mean. A last row does.
            return Draws(np.append(values, values[-1] / _LAST**2), np.append(weights, _LAST))

        table = as_draws(year.outcomes(None))
        return Mapped(
            table, map(as_draws, year.batches(None)), 2 if has_mean else 0, promised=promised
        )
