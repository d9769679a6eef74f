"""The views that need draws, and how many draws and cells they get."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gammaconv._laws.mapped import Mapped, draws_of, is_endless, moments_of
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.draws.outcomes import Outcomes
from gammaconv._numerics.draws.quantiles import NODES
from gammaconv._numerics.draws.transforms import TooLargeError
from gammaconv._numerics.draws.weighted import Draws, sizes_to_try
from gammaconv._numerics.draws.years import DrawnYear
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.insurance._exact import total_of
from gammaconv.insurance._terms import Line, View


class Effort(NamedTuple):
    """The draws of each claim, and the fineness of the lattice."""

    size: int
    fineness: float


_ROUGH = Effort(1 << 12, 0.25)
_ROUGH_NODES = 48
_MOST_FINENESS = 4.0
# A figure that needs this many times the most draws gets its warning without the wait.
_HOPELESS = 2
# The error of Sobol points falls as this power of their number, at best.
_RATE = 0.75
# A probability that changes no figure but an infinite mean.
_LAST = 1e-15


class DrawnClaims:
    """Weighted draws of each line's claims, from the ground up, which all views share."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines = lines
        self._tables: dict[int, list[Draws]] = {}

    def tables(self, size: int) -> list[Draws]:
        if size not in self._tables:
            self._tables[size] = [_drawn(line, size) for line in self.lines]
        return self._tables[size]


class BorrowedClaims(DrawnClaims):
    """Some columns of the draws that another year has of the same claims."""

    def __init__(self, lines: Sequence[Line], lender: DrawnClaims, columns: slice) -> None:
        super().__init__(lines)
        self._lender = lender
        self._columns = columns

    def tables(self, size: int) -> list[Draws]:
        tables = self._lender.tables(size)
        return [draws._replace(rows=draws.rows[:, self._columns]) for draws in tables]


def _drawn(line: Line, size: int) -> Draws:
    views: list[View] = ["gross", "ceded", "net"] if line.terms.treaties else ["gross"]

    def counted(rows: FloatArray) -> FloatArray:
        if line.above is None:
            return rows
        return np.where(rows.sum(axis=1, keepdims=True) > line.above, rows, np.nan)

    def sizes(rows: FloatArray) -> FloatArray:
        """Return the gross columns, and each view's total before annual terms."""
        paid = [line.terms.amounts(rows, view).sum(axis=1) for view in views]
        return np.column_stack([paid[0], *(amounts.sum(axis=1) for amounts in paid)])

    nodes = _ROUGH_NODES if size == _ROUGH.size else NODES
    chance = 1.0 if line.above is None else float(total_of(line.claim).sf(line.above))
    return draws_of(line.claim, counted, sizes, size, nodes, counted=chance)


class DrawnView:
    """One view of a year. Its parts are the columns, or else the lines, which costs less."""

    def __init__(self, claims: DrawnClaims, view: View, by_column: bool) -> None:
        self.claims = claims
        self.view = view
        self.by_column = by_column
        self.lines = claims.lines
        self.annuals = claims.lines[0].terms.annuals(view)
        self.width = sum(line.terms.dim for line in self.lines)
        self._years: dict[Effort, DrawnYear] = {}

    def _amounts(self, size: int) -> list[Draws]:
        """Return each line's claims, as `Programme.amounts`."""
        tables = []
        for line, draws in zip(self.lines, self.claims.tables(size), strict=True):
            rows = line.terms.amounts(draws.rows, self.view)
            if not self.by_column:
                rows = rows.sum(axis=2, keepdims=True)
            tables.append(draws._replace(rows=rows))
        return tables

    def _year(self, effort: Effort) -> DrawnYear:
        if effort not in self._years:
            counts = [line.counts or ONE for line in self.lines]
            lines = list(zip(counts, self._amounts(effort.size), strict=True))
            self._years[effort] = DrawnYear(lines, self.annuals, *effort)
        return self._years[effort]

    @cached_property
    def _has_no_mean(self) -> BoolArray:
        """Whether each part's mean is infinite."""
        slopes = np.array([1.0, *(annual.regimes()[-1].slope for annual in self.annuals)])
        found = []
        for at, line in enumerate(self.lines):
            if moments_of(line.claim) or not (line.counts or ONE).mean:
                found.append(np.zeros(line.terms.dim if self.by_column else 1, bool))
            else:
                draws = self._year(_ROUGH).draws[at]
                found.append(is_endless(np.tensordot(slopes, draws.rows, (0, 1)), draws.weights))
        return np.concatenate(found)

    def _with_infinities(self, values: FloatArray) -> FloatArray:
        """Put ``inf`` for the means that no table can show to be infinite."""
        if self._has_no_mean.any():
            values[1:, 2::2] = np.nan
            values[0, ::2] = np.inf
            values[1:, 0][self._has_no_mean] = np.inf
        return values

    def rough(self, levels: FloatArray) -> FloatArray:
        """Return `Outcomes.measures` from few draws, unchecked."""
        return self._with_infinities(self._year(_ROUGH).outcomes(levels).measures(levels))

    def measures(
        self, levels: FloatArray, allowed: FloatArray
    ) -> tuple[FloatArray, FloatArray, Effort]:
        """Return `Outcomes.measures`, their relative errors, and the effort that they took.

        The effort grows until the errors are within ``allowed``, or up to its limit.
        """
        effort = more = Effort(sizes_to_try(self.width)[0], 1.0)
        while True:
            try:
                values, errors = self._year(more).measures(levels)
            except TooLargeError:  # only a finer lattice than the first can be
                break
            effort = more
            is_finite = np.isfinite(self._with_infinities(values))
            of_draws, of_lattice = (np.where(is_finite, error, 0.0) for error in errors)
            if (more := self._more(effort, of_draws / allowed, of_lattice / allowed)) == effort:
                break
        return values, of_draws + of_lattice, effort

    def _more(self, effort: Effort, of_draws: FloatArray, of_lattice: FloatArray) -> Effort:
        """Return the next effort, from the errors as multiples of what is allowed."""
        size, fineness = effort
        sizes = sizes_to_try(self.width, is_quick=not self._year(effort).is_simulated)
        is_missed = of_draws + of_lattice > 1
        needed = size * of_draws[is_missed & (of_draws > 0.5)] ** (1 / _RATE)
        needed = needed[needed < _HOPELESS * sizes[-1]]
        if len(needed) and size < sizes[-1]:
            enough = (larger for larger in sizes if larger > max(size, needed.max()))
            return Effort(next(enough, sizes[-1]), fineness)
        if (is_missed & (of_lattice > 0.5)).any() and fineness < _MOST_FINENESS:
            return Effort(size, 2 * fineness)
        return effort

    def line_laws(self, effort: Effort, promised: float) -> list[Any]:
        """Return the law of what each line pays in a year, before annual terms."""
        laws = []
        for line, draws in zip(self.lines, self._year(effort).draws, strict=True):
            totals = draws._replace(rows=draws.rows.sum(axis=(1, 2)))
            claim = Mapped(totals, totals.batches(), moments_of(line.claim), promised=promised)
            laws.append(claim if line.counts is None else claim.compound(line.counts))
        return laws

    def table(self, effort: Effort, promised: float) -> Mapped:
        """Return the law of the year's total, as a table of its outcomes."""
        year = self._year(effort)
        moments = 0 if self._has_no_mean.any() else 2

        def as_draws(outcomes: Outcomes) -> Draws:
            values = np.maximum(outcomes.values, 0.0)
            weights = outcomes.weights
            if moments:
                return Draws(values, weights)
            # The table ends too soon to show that it has no mean. A last row does.
            return Draws(np.append(values, values[-1] / _LAST**2), np.append(weights, _LAST))

        table = as_draws(year.outcomes(None))
        return Mapped(table, map(as_draws, year.batches(None)), moments, promised=promised)
