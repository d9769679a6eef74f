"""One amount a row, as it was seen: from a threshold on, and up to a limit."""

from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.exposure import levelled


class Seen(NamedTuple):
    """Values that could be seen only from their ``entries`` on."""

    values: FloatArray
    entries: FloatArray
    weights: FloatArray
    exact: FloatArray  # the weight, or 0 if the value was cut short by a limit

    def levelled(self, exposure: FloatArray, mean: float) -> "Seen":
        """Return the values and entries as at an exposure of 1."""
        values, entries = levelled(np.array([self.values, self.entries]), exposure, mean)
        return self._replace(values=values, entries=entries)

    def sorted(self) -> "Seen":
        """Return them in ascending order. A capped value is unknown from its limit on."""
        order = np.lexsort([self.exact, self.values])
        return Seen(*(field[order] for field in self))

    def hazards(self) -> FloatArray:
        """Return Kaplan and Meier's steps in ``-log sf`` at each of the sorted values."""
        by_entry = self.entries.argsort()
        waiting = np.append(self.weights[by_entry][::-1].cumsum()[::-1], 0)
        entered = self.entries[by_entry].searchsorted(self.values, "right")
        at_risk = self.weights[::-1].cumsum()[::-1] - waiting[entered]
        return -np.log1p(-self.exact / np.maximum(at_risk, 2 * self.exact + 1e-300))
