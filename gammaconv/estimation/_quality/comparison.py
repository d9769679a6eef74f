"""The recorded rows beside the model's, as they would have been recorded."""

from typing import Any

import numpy as np

from gammaconv._support.tables import Names, label
from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.ladder import Ladder, origin_of
from gammaconv.estimation._rows.recording import Recording, with_unseen_limits
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.survey import Survey

# Data from the fitted law itself sets off each check less often than this.
_FALSE_ALARMS = 0.002
# Rows drawn from the model: thrice the data's, or fewer if they take more than this many draws of
# an atom, within these bounds.
_ATOM_DRAWS = 500_000
_FEWEST = 2048
_MOST = 8192
# Two samples' cdfs are compared at this many quantiles of the first.
_KNOTS = 200


class PilotComparison:
    """The ``data``'s pilot and the ``model``'s draws, one row a column and last the total."""

    def __init__(
        self, law: Any, survey: Survey, names: Names, chose_base: bool, rng: np.random.Generator
    ) -> None:
        self.law = law
        self.survey = survey
        self.names = names
        self.rng = rng
        pilot = Sample(survey.pilot, survey.terms.weights)
        affordable = _ATOM_DRAWS // max(law.n_atoms, 1)
        size = int(np.clip(min(affordable, 3 * len(survey.pilot)), _FEWEST, _MOST))
        recording = Recording(law, with_unseen_limits(survey.terms, survey.pilot, rng))
        self.data, self.model = (
            np.vstack([rows.T, rows.sum(axis=1)])
            for rows in (pilot.unweighted(), recording.with_missed(size, rng).recorded)
        )
        self.ordered_data = np.sort(self.data)
        self.ordered_model = np.sort(self.model)
        #: The rows of the tables that are worth a look: the total of one column is not.
        self.columns = range(law.dim + 1 if law.dim > 1 else 1)
        weights = pilot.counts() / pilot.counts().max()
        #: The number of equal rows that would be as noisy as the pilot.
        self.n_rows = float(weights.sum() ** 2 / np.square(weights).sum())
        self.is_complete = pilot.counts().sum() > (1 - 1e-9) * survey.weight
        #: Whether a recorded row is simply a draw from the law.
        self.is_plain = recording.is_plain
        self.chose_base = chose_base
        self.means = np.append(means := law.mean(), means.sum())

    def ladder(self, column: int, amounts: FloatArray) -> tuple[Ladder, FloatArray]:
        """Return the model's law of a row of the tables at some amounts, and the shapes for it."""
        law = self.law
        weights = np.ones(self.law.dim)
        if column < law.dim:
            weights = 1.0 * (np.arange(law.dim) == column)
        scales = law.measure.scales @ weights
        shapes = law.shapes[scales > 0]
        scales = scales[scales > 0]
        origin = origin_of(law.base, shapes, scales)
        return Ladder(law.base, scales, amounts, origin, law.loc @ weights), shapes

    def label(self, column: int) -> str:
        """Return the words for a row of the two tables."""
        return "the total" if column == self.law.dim else label(self.names, column)

    def chance(self, comparisons: int) -> float:
        """Return the most that chance parts any of several pairs of means of variance 1."""
        variance = 1 / self.n_rows + 1 / self.model.shape[1]
        return float(np.sqrt(2 * np.log(2 * comparisons / _FALSE_ALARMS) * variance))


def quantiles(ordered: FloatArray, count: int = _KNOTS) -> FloatArray:
    """Return evenly spaced ones among some sorted values, from the least to the largest."""
    return ordered[np.linspace(0, len(ordered) - 1, count).astype(int)]


def cdf(ordered: FloatArray, x: Any) -> Any:
    """Return a sorted sample's cdf. Ties, which come of rounding, count half; zeros in full."""
    below = ordered.searchsorted(x)
    at_most = ordered.searchsorted(x, "right")
    return np.where(x == 0, at_most, (below + at_most) / 2) / len(ordered)


def largest_gap(data: FloatArray, model: FloatArray) -> float:
    """Return the largest distance between the cdfs of two sorted samples."""
    knots = np.append(quantiles(data), quantiles(model))
    knots = data.take(data.searchsorted(knots), mode="clip")
    return float(np.abs(cdf(model, knots) - cdf(data, knots)).max())
