"""A year from weighted draws of its claims, and the error of its figures."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.counts import ONE, Piece, Shifted
from gammaconv._numerics.draws.bands import var_parts
from gammaconv._numerics.draws.lattice import YearLattice
from gammaconv._numerics.draws.outcomes import Annual, DrawnLine, Outcomes, ratio
from gammaconv._numerics.draws.simulated import simulated_years
from gammaconv._numerics.draws.transforms import TooLargeError
from gammaconv._numerics.draws.weighted import BATCHES, Draws, noise
from gammaconv._support.types import FloatArray

# The error of a part is relative to this share of its total, if the part is less.
_NEGLIGIBLE = 1e-6


class ErrorsByCause(NamedTuple):
    """Bounds on the errors of `Outcomes.measures`, by their cause."""

    #: More draws reduce these.
    of_draws: FloatArray
    #: A finer lattice reduces these.
    of_lattice: FloatArray


class DrawnYear:
    """The year of these counts of claims, whose rows are the amounts of a `DrawnLine`.

    It comes from a `YearLattice` of this ``fineness`` if one can hold it, or else from ``size``
    simulated years.
    """

    def __init__(
        self,
        lines: Sequence[tuple[Piece | Shifted, Draws]],
        annuals: Sequence[Annual],
        size: int,
        fineness: float,
    ) -> None:
        self.annuals = annuals
        self.size = size
        self.fineness = fineness
        self.counts = [counts for counts, _ in lines]
        self.draws = [draws for _, draws in lines]
        self.is_one_claim = self.counts == [ONE]
        self.is_on_lattice = len(annuals) <= 1 and not self.is_one_claim

    @property
    def is_simulated(self) -> bool:
        return not (self.is_on_lattice or self.is_one_claim)

    def _lines(self, tables: Sequence[Draws]) -> list[DrawnLine]:
        pairs = zip(self.counts, tables, strict=True)
        return [DrawnLine(counts, draws.weights, draws.rows) for counts, draws in pairs]

    def _batches(self) -> Iterator[list[DrawnLine]]:
        return map(self._lines, zip(*(draws.batches() for draws in self.draws), strict=True))

    @cached_property
    def _lattice(self) -> YearLattice:
        return YearLattice(self._lines(self.draws), self.annuals, self.fineness)

    @cached_property
    def _coarser(self) -> list[YearLattice]:
        return [YearLattice(lines, self.annuals, self.fineness / 2) for lines in self._batches()]

    @cached_property
    def _tables(self) -> list[Draws]:
        """A table of whole years for each batch."""
        if self.is_one_claim:
            return list(self.draws[0].batches())
        return [
            simulated_years(lines, self.annuals, self.size // BATCHES, seed)
            for seed, lines in enumerate(self._batches())
        ]

    def outcomes(self, levels: FloatArray | None) -> Outcomes:
        """Return a table that is fine enough at these levels, or else at all levels."""
        if self.is_on_lattice:
            try:
                return self._lattice.outcomes(self._lattice.powers(levels))
            except TooLargeError:
                if self.fineness > 1:
                    raise
                self.is_on_lattice = False
        if self.is_one_claim:
            return Outcomes.of(self.draws[0].rows, self.draws[0].weights, self.annuals)
        rows = np.concatenate([table.rows for table in self._tables])
        weights = np.concatenate([table.weights for table in self._tables])
        return Outcomes.of(rows, weights / BATCHES, self.annuals)

    def batches(self, levels: FloatArray | None) -> list[Outcomes]:
        """Return `outcomes` from each batch of the draws, on a coarser lattice. Call that first."""
        if not self.is_on_lattice:
            return [Outcomes.of(table.rows, table.weights, self.annuals) for table in self._tables]
        powers = self._lattice.powers(levels)
        return [lattice.outcomes(powers) for lattice in self._coarser]

    def measures(self, levels: FloatArray) -> tuple[FloatArray, ErrorsByCause]:
        """Return `Outcomes.measures`, and their relative errors."""
        outcomes = self.outcomes(levels)
        values = outcomes.measures(levels)
        batches = self.batches(levels)
        each = np.array([batch.measures(levels) for batch in batches])
        of_draws = noise(each)
        off_batches = np.abs(each.mean(axis=0) - values)
        if outcomes.parts.shape[1] > 1:
            at_var = np.s_[1:, 1::2]
            found = var_parts(outcomes, batches, levels)
            values[at_var], of_draws[at_var], off_batches[at_var] = found
        # The batches of a lattice have half its cells.
        of_lattice = off_batches if self.is_on_lattice else np.zeros_like(values)
        # A figure of 0 is in doubt if some batch's is not, by more than the total's rounding.
        units = np.maximum(values, _NEGLIGIBLE * np.maximum(values[0], each[:, 0].mean(axis=0)))
        return values, ErrorsByCause(ratio(of_draws, units), ratio(of_lattice, units))
