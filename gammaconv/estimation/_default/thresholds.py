"""The rows that thresholds hid, from the law whose part above them is nearest to what was seen.

An amount that has thresholds, a column or the total, is a sum of atoms like any other. The recorded
rows show its *depth*, the rise of ``-log sf`` from the lowest threshold, whatever lies below. So
its atoms are fitted to Kaplan and Meier's depths.
"""

from typing import NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base
from gammaconv.estimation._default.ladder import Ladder, origin_of
from gammaconv.estimation._default.shapes import best_shapes
from gammaconv.estimation._rows.exposure import restored
from gammaconv.estimation._rows.sample import Sample
from gammaconv.estimation._rows.seen import Seen
from gammaconv.estimation._rows.survey import Survey
from gammaconv.estimation._rows.terms import Terms

# The laws are compared at these quantiles, less any that leave fewer than these rows between.
_LEVELS = np.append(np.arange(1, 17) / 18, 1 - 0.11 / 2 ** np.arange(1, 11))
_FEWEST = 4
# Depths count from where this share of the rows could be seen, since fewer are too noisy.
_ENTERED = 0.05
# The scales of the atoms, and how far they reach below the finest detail of the recorded amounts.
_RUNGS, _FINER = 28, 8
# What lies below the lowest threshold is a guess, held between two extremes by two prices: on the
# odds of a hidden row, and on the sum of the shapes, which makes an abrupt start dear.
_HIDDEN_PRICE, _SHAPE_PRICE = 0.7, 2.0
# Gauss-Newton steps, at most. They end when one gains less than this.
_STEPS, _SETTLED = 60, 0.01
# Rows that stand for the missed ones, at least, and the highest odds of being missed.
_ROWS, _MOST_ODDS = 4096, 1e3
# Amounts below the thresholds at which the cdf is tabulated, relative to the highest.
_GRID = np.append(np.geomspace(1e-12, 0.04, 24), np.linspace(0.05, 1, 96))
# Two steps whose multiples fill a square evenly: the inverse powers of the plastic number.
_STRIDES = 1.324717957244746 ** np.array([[-1], [-2]])


class Missed(NamedTuple):
    """Rows with weights relative to all the recorded ones, and whether their fit had settled."""

    rows: Sample | None  # None if the thresholds hide nothing
    converged: bool


def missed_rows(survey: Survey, base: Base) -> Missed:
    """Return the recorded rows, each with one of its amounts moved below its threshold.

    Their exposure is in typical ones.
    """
    values, terms, n_rows = survey.pilot, survey.terms, min(survey.n_rows, len(survey.pilot))
    recorded = Sample(values, terms.weights, terms.exposure).scaled(1, 1 / survey.typical_exposure)
    exposure = recorded.exposure
    weights, capped = recorded.counts() / recorded.counts().sum(), terms.are_capped(values)
    rows = np.arange(len(values)).repeat(-(-_ROWS // len(values)))
    places, picks = _STRIDES * np.arange(1, len(rows) + 1) % 1
    guess, all_odds, converged = values[rows], np.zeros(len(rows)), True

    for columns, thresholds in _gates(terms, values.shape[1]):
        amounts = values[:, columns].sum(axis=1)
        seen = Seen(amounts, thresholds, weights, weights * ~capped[:, columns].any(axis=1))
        mean = recorded.means()[columns].sum() if base.mean() < np.inf else 0.0
        if exposure is not None:
            seen = seen.levelled(exposure, mean)
        law = _fitted(seen.sorted(), n_rows, base)
        if law is None:
            continue
        converged &= law.converged
        below = np.interp(seen.entries[rows], law.amounts, law.cdf) * (thresholds[rows] > 0)
        odds = below / np.maximum(1 - below, 1 / _MOST_ODDS)
        all_odds += odds
        moved = np.flatnonzero(picks * all_odds < odds)
        lowered, origins = (
            np.interp(places[moved] * below[moved], law.cdf, law.amounts),
            rows[moved],
        )
        if exposure is not None:
            lowered = restored(lowered, exposure[origins], mean)
        fixed, slopes = _regression(values, amounts, weights)
        fixed[columns], slopes[columns] = 0, 1
        expected = [fixed + np.outer(each, slopes) for each in (lowered, amounts[origins])]
        guess[moved] = values[origins] * (expected[0] / (expected[1] + 1e-300))
    shares = all_odds * weights[rows] * len(values) / len(rows)
    exposure = None if exposure is None else exposure[rows]
    missed = Sample(guess, shares, exposure).take(np.flatnonzero(shares))
    return Missed(missed if shares.any() else None, converged)


def _regression(
    values: FloatArray, amounts: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return lines, with no negative part, through the columns' means among the lower amounts."""
    thirds = np.array_split(amounts.argsort(kind="stable"), 3)[:2]
    table = np.column_stack([values, amounts])
    low, middle = (weights[rows] @ table[rows] / (weights[rows].sum() + 1e-300) for rows in thirds)
    slopes = (middle - low)[:-1] / (middle[-1] - low[-1] + 1e-300)
    slopes = slopes.clip(0, low[:-1] / (low[-1] + 1e-300))
    return low[:-1] - slopes * low[-1] + 1e-9 * values.max(axis=0), slopes


def _gates(terms: Terms, dim: int) -> list[tuple[list[int], FloatArray]]:
    """Return the columns that each amount with thresholds is made of, and those thresholds."""
    gates = []
    if terms.recorded_above is not None:
        gates += [([j], each.clip(0)) for j, each in enumerate(terms.recorded_above.T)]
    if terms.total_above is not None:
        gates.append((list(range(dim)), terms.total_above.clip(0)))
    if dim == 1:  # the total is the column
        gates = [([0], np.max([thresholds for _, thresholds in gates], axis=0))]
    return [gate for gate in gates if gate[1].any()]


class _Law(NamedTuple):
    """A cdf from zero to the highest threshold."""

    amounts: FloatArray
    cdf: FloatArray
    converged: bool


def _fitted(seen: Seen, n_rows: float, base: Base) -> _Law | None:
    """Return the law that is nearest to some sorted amounts above their thresholds, if any is."""
    knots, depths, variances = _depths(seen, n_rows)
    if not len(depths):
        return None
    positive = seen.values[seen.values > 0]
    lower, unit = np.quantile(positive, [0.25, 0.75])
    knots, width = knots / unit, max(1 - lower / unit, 1e-3)
    # A narrow law is made of parts as small as its variance over its mean.
    scales = np.geomspace(positive[-1] / unit, min(knots[knots > 0][0], width**2) / _FINER, _RUNGS)
    # The start is a Gamma law of about the right middle and width, with a little of every scale.
    shapes = np.full(_RUNGS, 0.1 * width / _RUNGS)
    shapes[np.abs(np.log(scales / width**2)).argmin()] += 1 - width
    shapes, scales = shapes / scales, scales / (base.mean() if base.mean() < np.inf else 1)
    distance = _Distance(base, scales, knots, depths, variances, _SHAPE_PRICE * width**2)
    shapes, converged = distance.minimise(shapes)

    origin, top = float(origin_of(base, shapes, scales)), seen.entries.max() / unit
    amounts = origin + max(top - origin, 1e-9) * _GRID
    cdf = 1 - Ladder(base, scales[shapes > 0], amounts, origin).sf(shapes[shapes > 0])
    cdf = np.minimum.accumulate(np.where(cdf > 1e-4, cdf, 0)[::-1])[::-1]  # less is rounding
    return _Law(np.append(origin, amounts) * unit, np.append(cdf[0], cdf), converged)


def _depths(seen: Seen, n_rows: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return knots from the lowest threshold up, and how far ``-log sf`` has grown at the others.

    The last array has the variances of those depths.
    """
    start = np.quantile(seen.entries, _ENTERED, method="lower")
    kept = seen.values >= min(start, seen.values[-1])
    values, exact, hazards = seen.values[kept], seen.exact[kept] * n_rows, seen.hazards()[kept]
    rows = exact.cumsum()
    places = rows.searchsorted(_LEVELS * rows[-1]).clip(max=len(values) - 1)
    lasts, before = [], 0.0  # of the values below each knot, which lies between two distinct ones
    for last in (values.searchsorted(values[places], "right") - 1).tolist():
        if min(rows[last] - before, rows[-1] - rows[last]) >= _FEWEST:
            lasts.append(last)
            before = rows[last]
    knots = np.append(start, (values[lasts] + values[1:][lasts]) / 2)
    variances = hazards**2 / np.where(exact, exact, 1)
    return knots, hazards.cumsum()[lasts], variances.cumsum()[lasts]


class _Distance:
    """The distance from a ladder's depths to the rows', with the prices on what lies below."""

    def __init__(
        self,
        base: Base,
        scales: FloatArray,
        knots: FloatArray,
        depths: FloatArray,
        variances: FloatArray,
        shape_price: float,
    ) -> None:
        self.base, self.scales, self.knots, self.depths = base, scales, knots, depths
        self.noise, self.price = np.minimum.outer(variances, variances), shape_price
        self.spreads = variances + variances[len(variances) // 3]
        self.ladder = Ladder(base, scales, knots)

    def minimise(self, shapes: FloatArray) -> tuple[FloatArray, bool]:
        """Return the best shapes, by Gauss-Newton steps, and whether they had settled."""
        errors, slopes = self._errors(shapes)
        for _ in range(_STEPS):
            # What the law cannot match counts as noise, so that no one spike decides the fit.
            misfit = np.mean(errors[1:] ** 2 / self.spreads) * self.spreads
            whitening = np.eye(len(errors))
            whitening[1:, 1:] = np.linalg.inv(np.linalg.cholesky(self.noise + np.diag(misfit)))
            design, now = whitening @ slopes, whitening @ errors
            step = best_shapes(design, design @ shapes - now, self.price) - shapes
            for length in 0.5 ** np.arange(10):
                errors, slopes = self._errors(shapes + length * step)
                gain = now @ now - np.square(whitening @ errors).sum()
                if (gain := gain - self.price * length * step.sum()) > 0:
                    break
            shapes = shapes + length * step
            if gain < _SETTLED:
                return shapes, True
        return shapes, False

    def _errors(self, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the root of the price on hidden rows and the depths' errors, with their slopes."""
        ladder, is_positive = self.ladder, self.knots > 0
        if (origin := origin_of(self.base, shapes, self.scales)) > 0:
            ladder = Ladder(self.base, self.scales, self.knots, origin)
        sf = np.where(is_positive, ladder.sf(shapes).clip(1e-9), 1)
        depths, slopes = -np.log(sf), -ladder.sf_slopes(shapes) * (is_positive / sf)[:, None]
        errors = np.append(_HIDDEN_PRICE * np.sinh(depths[0]), depths[1:] - depths[0] - self.depths)
        by_hidden = _HIDDEN_PRICE * np.cosh(depths[0]) * slopes[0]
        return errors, np.vstack([by_hidden, slopes[1:] - slopes[0]])
