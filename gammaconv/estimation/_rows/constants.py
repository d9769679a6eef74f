"""Columns that never vary, such as a segment with no loss. Each is fitted as its one value."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.notes import Note
from gammaconv._support.tables import Names, label
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._rows.survey import Survey
from gammaconv.estimation._solution import Solution

# Constant columns that a note names.
_NAMED = 8


class Constants(NamedTuple):
    """The positions of the other columns, and each constant's value: 0 for those others."""

    varying: IntArray
    values: FloatArray
    #: The exposure of every row, if some constant is above 0.
    exposure: float = 1.0

    @classmethod
    def of(cls, seen: Survey, names: Names) -> "Constants":
        """Find them, and raise if the terms show that a column only seems constant."""
        is_constant = seen.minimum == seen.maximum
        values = np.where(is_constant, seen.maximum, 0.0)
        for column in np.flatnonzero(is_constant & (seen.capped > 0))[:1]:
            raise ValueError(
                f"{label(names, column)} is constant at its limit, so nothing shows what lies "
                "above; check the limits, or leave the column out"
            )
        exposure = seen.terms.exposure
        if exposure is not None and np.ptp(exposure) and values.any():
            raise ValueError(
                f"{label(names, values.argmax())} is constant, {values.max():.10g} whatever the "
                "exposure, so it has no amount for one unit; leave it out"
            )
        return cls(np.flatnonzero(~is_constant), values, seen.typical_exposure)

    @property
    def number(self) -> int:
        return len(self.values) - len(self.varying)

    def restored(self, solution: Solution) -> Solution:
        """Return the solution for all the columns, from that for the varying ones."""
        if not self.number:
            return solution
        loc = self.values / self.exposure
        loc[self.varying] = solution.loc
        has_trajectory = len(self.values) <= 2
        return solution._replace(
            measure=self._widened(solution.measure),
            trajectory=tuple(map(self._widened, solution.trajectory)) if has_trajectory else (),
            loc=loc,
        )

    def _widened(self, measure: ThorinMeasure) -> ThorinMeasure:
        places = sparse.eye_array(len(self.values), format="csr")[self.varying]
        return ThorinMeasure(measure.shapes, measure.scales @ places)

    def alone(self) -> Solution:
        """Return the solution if no column varies: no atoms, and no loss."""
        nothing = ThorinMeasure(np.zeros(0), np.zeros((0, len(self.values))))
        return Solution(nothing, np.zeros(1), True, (), self.values / self.exposure)

    def notes(self, names: Names) -> list[Note]:
        """Return a sentence on what the model assumes of them."""
        if not self.number:
            return []
        columns = np.delete(np.arange(len(self.values)), self.varying)
        each = [f"{label(names, j)} at {self.values[j]:.10g}" for j in columns[:_NAMED]]
        if self.number > _NAMED:
            each.append(f"and {self.number - _NAMED:,} more")
        text = f"What never varies in the rows is constant in the model: {', '.join(each)}."
        return [Note(text, "constant")]
