"""Layers and means that a model misses. Every figure of a year rests on them."""

import numpy as np

from gammaconv._support.notes import Note
from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.layers import allowance
from gammaconv.estimation._default.plan import LAYERS
from gammaconv.estimation._quality.causes import cause
from gammaconv.estimation._quality.comparison import PilotComparison
from gammaconv.risk import tail_value_at_risk

# The edges of the layers that are checked, as quantiles of the positive amounts.
_LEVELS = np.concatenate([[0, 0.5], LAYERS])
# In a wide table, the model's draws choose this many columns for its exact prices.
_EXACT = 32
# The total's mean above this level may miss the data's by this factor, given this many rows.
_TAIL_LEVEL = 0.99
_TAIL_FACTOR = 2.0
_TAIL_ROWS = 200
# A bound from above settles that it is not too low, if it leaves this factor to spare.
_CLEARLY = 1.3


def layer_problems(comparison: PilotComparison) -> list[tuple[float, Note]]:
    """Return a rank and a sentence for each column's worst layer and mean, if they are missed."""
    if comparison.law.base.mean() == np.inf:
        return []
    layers = [_Layers(comparison, column) for column in comparison.columns]
    layers.sort(key=lambda each: -each.misses().max())
    problems = []
    for each in layers[:_EXACT]:
        if comparison.is_plain:
            each.make_exact()
        problems += each.problems()
    return problems


class _Layers:
    """One column's prices of the layers and last its mean: ``theirs`` in the data, and ``ours``."""

    def __init__(self, comparison: PilotComparison, column: int) -> None:
        self.comparison = comparison
        self.column = column
        survey = comparison.survey
        data = comparison.ordered_data[column]
        model = comparison.ordered_model[column]
        self.unit = data[-1] or 1.0  # in which no square overflows
        zeros = min(data.searchsorted(0, "right"), len(data) - 1)
        places = zeros + _LEVELS * (len(data) - zeros - 1)
        self.edges = np.interp(places, np.arange(len(data)), data) * (_LEVELS > 0)
        self.theirs, variances = _prices(data / self.unit, self.edges / self.unit)
        self.ours, draws = _prices(model / self.unit, self.edges / self.unit)
        total = survey.totals[column] if column < len(survey.totals) else survey.totals.sum()
        self.theirs[-1] = total / survey.weight / self.unit
        self.variances = variances / comparison.n_rows
        self.draws = draws / len(model)
        # A layer that hardly one row reaches has no price to compare with.
        reached = (1 - _LEVELS[:-1]) * (1 - zeros / len(data)) * comparison.n_rows
        self.is_shown = np.append(reached >= 1, True) & (self.theirs > 0)

    def make_exact(self) -> None:
        """Take the model's prices from its law instead of its draws."""
        ladder, shapes = self.comparison.ladder(self.column, self.edges[1:])
        prices = np.diff(ladder.limited(shapes), prepend=0)
        self.ours = np.append(prices, self.comparison.means[self.column]) / self.unit
        self.draws = 0 * self.draws

    def misses(self) -> FloatArray:
        """Return the errors, in units of what is allowed."""
        # The worst of many columns is further off than one alone.
        widening = np.sqrt(1 + np.log(self.comparison.law.dim) / 4)
        allowed = allowance(self.theirs, widening * np.sqrt(self.variances + self.draws))
        if self.ours[-1] > self.theirs[-1]:  # a sample's mean is more often low than high
            allowed[-1] *= 2
        return np.where(self.is_shown, np.abs(self.ours - self.theirs) / allowed, 0)

    def problems(self) -> list[tuple[float, Note]]:
        """Return a rank and a sentence for the worst layer and for the mean, if they are missed."""
        misses = self.misses()
        found = []
        if not misses.max() > 1:
            return []
        label = self.comparison.label(self.column)
        why = cause(self.comparison, self.column)
        theirs = self.theirs * self.unit
        ours = self.ours * self.unit
        if misses[-1] > 1:
            text = f"{label} has a mean of {_figures(theirs[-1], ours[-1])}: {why}"
            found.append((misses[-1], Note(text, "missed mean")))
        if misses[k := misses[:-1].argmax()] > 1:
            low, high = self.edges[k : k + 2]
            layer = f"the layer from {_amount(low)} to {_amount(high)} of {label}"
            text = f"{layer} costs {_figures(theirs[k], ours[k])}: {why}"
            found.append((misses[k], Note(text, "missed layer")))
        return found


def _prices(ordered: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the variance of what each layer pays, and last of the whole amount."""
    # A layer pays nothing below its low edge, and all of its width above its high one.
    places = ordered.searchsorted(edges).tolist()
    moments = []
    for k, width in enumerate(np.diff(edges).tolist()):
        inside = ordered[places[k] : places[k + 1]] - edges[k]
        above = len(ordered) - places[k + 1]
        moments.append([inside.sum() + above * width, inside @ inside + above * width**2])
    means, squares = np.transpose([*moments, [ordered.sum(), ordered @ ordered]]) / len(ordered)
    return means, np.maximum(squares - means**2, 0)


def _figures(theirs: float, ours: float) -> str:
    ours = ours if ours > 1e-4 * theirs else 0  # less is within the error of the inversion
    return f"{_amount(theirs)} in the data, and {_amount(ours)} in the model"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


def tail_problem(comparison: PilotComparison, is_extended: bool) -> list[Note]:
    """Return a sentence if the total's tail is far from the data's."""
    data = comparison.ordered_data[-1]
    law = comparison.law
    if not comparison.is_complete or comparison.n_rows < _TAIL_ROWS or law.base.mean() == np.inf:
        return []
    ours, theirs = (
        totals[int(_TAIL_LEVEL * len(totals)) :].mean() - data[0]
        for totals in (comparison.ordered_model[-1], data)
    )
    # A sample's heavy tail often falls far short of the truth's.
    least = theirs / _TAIL_FACTOR
    most = np.inf if is_extended else theirs * _TAIL_FACTOR
    if comparison.is_plain:
        # With the data's VaR in place of the model's, the formula of a TVaR gives a close bound.
        start = data[int(_TAIL_LEVEL * len(data))]
        ladder, shapes = comparison.ladder(law.dim, np.array([start]))
        beyond = comparison.means[-1] - ladder.limited(shapes)[0]
        ours = start + beyond / (1 - _TAIL_LEVEL) - data[0]
        if not _CLEARLY * least <= ours <= most or beyond < least * (1 - _TAIL_LEVEL) / 10:
            ours = float(tail_value_at_risk(law.sum(), _TAIL_LEVEL)) - data[0]
    if least <= ours <= most:
        return []
    text = (
        f"the total's TVaR at {_TAIL_LEVEL:.0%} is {_figures(theirs + data[0], ours + data[0])}: a "
        f"few rows may stand far apart (the largest total is {_amount(data[-1])}), or the method "
        "may fall short"
    )
    return [Note(text, "missed layer")]
