"""Dependence that a model misses: negative or missed correlations, and contrasts of columns."""

import itertools
from collections.abc import Sequence

import numpy as np

from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.notes import Note
from gammaconv._support.types import FloatArray
from gammaconv.bases import Gamma
from gammaconv.estimation._default.plan import excess_quantiles
from gammaconv.estimation._quality.comparison import PilotComparison, cdf, largest_gap, quantiles

# However sure, smaller misses do not count: below zero, from a correlation, in a contrast's cdf.
_NEGATIVE = 0.1
_CORRELATION_GAP = 0.2
_CDF_GAP = 0.05
# The closest columns are tried, whose small difference is hard to match. Below this, it is a note.
_POOR_GAP = 0.2
# Among thousands of pairs, the worst is off by this much, apart from chance, even in a good fit.
_SURE_GAP = 0.15
# Contrasts that are tried: of the closest pairs of columns, and of random sets of columns.
_CLOSEST = 12
_RANDOM = 6
# Quantiles at which the worst contrast's exact cdf is taken.
_KNOTS = 33
#: The kind of a contrast that is a problem.
MISSED = "missed contrast"


class Dependence:
    """The pairs worth a look: each column with its most opposed, missed and close partners."""

    def __init__(self, comparison: PilotComparison) -> None:
        self.comparison = comparison
        data = comparison.data[:-1]
        model = comparison.model[:-1]
        least = data.min(axis=1, keepdims=True)
        self.units = excess_quantiles(data, data.max(axis=1), np.array([0.5]))[0]
        #: The correlation of each such pair, in the data and in the model.
        self.pairs: dict[tuple[int, int], tuple[float, float]] = {}
        scores = [_scores((table - least) / self.units[:, None]) for table in (data, model)]
        parts = list(blocks(len(data), size=int(LARGE**0.5)))
        for left, right in itertools.combinations_with_replacement(parts, 2):
            theirs, ours = (table[left] @ table[right].T for table in scores)
            for merit in (-theirs, np.abs(theirs - ours), theirs):
                if left == right:
                    np.fill_diagonal(merit, -2)
                for i, j in enumerate(merit.argmax(axis=1).tolist()):
                    first, second = sorted([left.start + i, right.start + j])
                    if first != second:
                        self.pairs[first, second] = theirs[i, j], ours[i, j]
        # Where few rows are not zero, a correlation rests on them alone.
        self.chance = comparison.chance(len(data) ** 2)
        self.rarities = 1 / np.sqrt(np.mean(data > 0, axis=1) + 1e-9)

    def negative_pairs(self) -> list[tuple[float, Note]]:
        """Return a rank and a sentence for the pairs that move against each other."""
        found = []
        for pair, (theirs, ours) in self.pairs.items():
            # A threshold on the total makes the recorded columns opposed, in the model too.
            if theirs - min(ours, 0) < -max(_NEGATIVE, self.chance):
                text = f"{self._names(pair)} have negative dependence ({theirs:.2f})"
                found.append((-theirs, Note(f"{text}, which the model cannot have", "dependence")))
        return found

    def missed_pairs(self) -> list[tuple[float, Note]]:
        """Return the same for the pairs whose correlation the model misses."""
        why = "there may be too few shared atoms"
        found = []
        for (i, j), (theirs, ours) in self.pairs.items():
            noise = self.chance * (1 + max(self.rarities[i], self.rarities[j])) / 2
            if (gap := abs(theirs - ours)) > max(_CORRELATION_GAP, np.hypot(_SURE_GAP, noise)):
                text = f"have correlation {theirs:.2f}, and {ours:.2f} in the model; {why}"
                found.append((gap, Note(f"{self._names((i, j))} {text}", "dependence")))
        return found

    def worst_contrast(self) -> Note:
        """Return a note on the contrast that is missed most, or a problem of kind `MISSED`."""
        comparison = self.comparison
        dim = len(self.units)
        sets = [list(pair) for pair in sorted(self.pairs, key=self.pairs.__getitem__)[-_CLOSEST:]]
        for size in np.unique(np.geomspace(2, dim, _RANDOM).round().astype(int))[1:]:
            sets.append(comparison.rng.permutation(dim)[:size].tolist())
        gap, columns = max((largest_gap(*self._contrast(each)), each) for each in sets)
        allowed = max(_CDF_GAP, comparison.chance(len(sets)) / 2)
        # The draws' own noise matters only where it could change the verdict.
        if gap > 0.8 * allowed and comparison.is_plain and comparison.law.base == Gamma():
            data = self._contrast(columns)[0]
            exact = comparison.law.marginal(columns).project(self._weights(columns))
            knots = quantiles(data, _KNOTS)
            gap = np.abs(exact.cdf(knots) - cdf(data, knots)).max()

        between = f"two halves of {len(columns)} random columns"
        worst = f", the worst of {len(sets)} checked," if len(sets) > 1 else ""
        subject = f"difference between {self._names(columns) if len(columns) == 2 else between}"
        text = f"{subject}{worst} is off by {gap:.2f} in its cdf"
        if gap > max(allowed, _POOR_GAP):
            advice = "so do not rely on the model for differences of columns"
            return Note(f"the {text}, {advice}", MISSED)
        verdict = "beyond chance, but moderate" if gap > allowed else "slight, or within chance"
        return Note(f"The {text}, which is {verdict}.", "contrast")

    def _weights(self, columns: list[int]) -> FloatArray:
        """Return weights for the mean of half the columns less that of the rest, in their units."""
        counts = np.array([len(columns) // 2, (len(columns) + 1) // 2])
        return np.repeat([1, -1] / counts, counts) / self.units[columns]

    def _contrast(self, columns: list[int]) -> list[FloatArray]:
        """Return the sorted values of a contrast, in the data and in the model."""
        tables = self.comparison.data, self.comparison.model
        return [np.sort(self._weights(columns) @ table[columns]) for table in tables]

    def _names(self, columns: Sequence[int]) -> str:
        return " and ".join(map(self.comparison.label, columns))


def _scores(excess: FloatArray) -> FloatArray:
    """Return ``2**-excess``, standardised. Their products are like correlations of ranks."""
    terms = np.exp2(-excess.clip(-3, 100).astype(np.float32))
    terms -= terms.mean(axis=1, keepdims=True)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True) + 1e-30
    return terms
