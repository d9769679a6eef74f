"""A `Year`'s figures, with the intervals that a bootstrap of its claim gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gammaconv._numerics.counts import Counts
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.digits import deserved, percent
from gammaconv._support.progress import tracked
from gammaconv._support.types import FloatArray
from gammaconv.estimation._bootstrap import middle
from gammaconv.insurance import Layer, Year
from gammaconv.insurance._year import one_claim

#: The chance that an interval is meant to hold the truth.
CONFIDENCE = 0.9
FAMILY_NAMES = {"poisson": "Poisson", "nbinom": "negative binomial", "binom": "binomial"}
VIEWS = ("gross", "ceded", "net")
# The most by which the fit's own error corrects the rough figures of its resamples.
_MOST_CORRECTION = 0.05
# A part of a ceded figure below this share of it is lost in the figure's own error.
_NEGLIGIBLE = 1e-7
# Warnings of doubtful accuracy that are repeated; more would say the same.
_MOST_WARNINGS = 3


class Estimate(NamedTuple):
    """Values, the ends of their intervals (nan where there is none), and their relative errors.

    The last axis has the mean, and then the VaR and the TVaR at each level.
    """

    value: FloatArray
    low: FloatArray
    high: FloatArray
    error: FloatArray

    def part(self, *index: Any) -> Estimate:
        """Return some of the values."""
        return Estimate(*(field[index] for field in self))

    def texts(self, *index: Any) -> tuple[str, str, str]:
        """Return one value and its interval, with the digits that they deserve."""
        return deserved(*map(float, self.part(*index)))


@dataclass(frozen=True)
class Estimates:
    """All that is shown of a year, or of one claim if the year has no count."""

    year: Year
    levels: list[float]
    #: Gross, and under treaties ceded and net: the total's row, then a row for each part of it.
    views: dict[str, Estimate]
    #: The same parts, as shares of their sum.
    shares: dict[str, Estimate]
    #: Layers that are priced one at a time, and columns that stand alone.
    layers: list[tuple[Layer, Estimate]]
    columns: dict[int, Estimate]
    #: The totals' losses at each of the return periods, in years.
    periods: FloatArray
    curves: dict[str, Estimate]
    n_resamples: int
    warnings: list[str]

    def brief(self, n_levels: int, has_intervals: bool) -> Estimates:
        """Return the figures at the first levels only, and maybe without their intervals."""

        def cut(found: Estimate) -> Estimate:
            found = found.part(..., slice(1 + 2 * n_levels))
            unknown = np.full_like(found.value, np.nan)
            return found if has_intervals else found._replace(low=unknown, high=unknown)

        return replace(
            self,
            levels=self.levels[:n_levels],
            views={view: cut(found) for view, found in self.views.items()},
            shares={view: cut(found) for view, found in self.shares.items()},
            layers=[(layer, cut(found)) for layer, found in self.layers],
            columns={column: cut(found) for column, found in self.columns.items()},
            n_resamples=self.n_resamples if has_intervals else 0,
        )


class Estimator:
    """A year's own figures, to which those of its resamples are added one at a time.

    The noise of a sample is far above 1%, so the resamples' figures may be ``rough``.
    """

    def __init__(
        self,
        year: Year,
        levels: Sequence[float],
        *,
        layers: Sequence[Layer] = (),
        columns: Sequence[int] = (),
        periods: Sequence[float] | FloatArray = (),
        rough: bool = True,
    ) -> None:
        self.year = year
        self._levels = list(levels)
        self._periods = np.asarray(periods, float)
        self._layers = layers
        self._columns = columns
        self._rough = rough
        self._resamples: list[dict[Any, FloatArray]] = []

    def add(self, year: Year) -> None:
        """Add a resample's year, or its one claim if that is what these figures are for."""
        self._resamples.append(
            self._like_a_resample(per_row(year) if self.year.counts is None else year)
        )

    def _like_a_resample(self, year: Year) -> dict[Any, FloatArray]:
        levels = [*self._levels, *(1 - 1 / self._periods)]
        with collected(AccuracyWarning):
            return self._tables(year, levels, self._rough)[0]

    def _tables(self, year: Year, levels: list[float], rough: bool) -> tuple[Any, Any]:
        """Return the figures of each view, layer and column, and their relative errors."""
        figures: Any = year.figures(levels, rough=rough)
        errors = dict(figures.errors)
        values = {view: getattr(figures, view) for view in errors}
        if (ceded := values.get("ceded")) is not None and np.isfinite(ceded[0]).all():
            values["ceded"] = np.where(ceded / _NEGLIGIBLE < ceded[0], 0.0, ceded)
        for k, layer in enumerate(self._layers):
            paying = Year(year.claim, year.counts, year.policies, [layer], year.above)
            figures = paying.figures(levels, rough=rough, only="ceded")
            values["layer", k] = figures.ceded[0].copy()
            errors["layer", k] = figures.errors["ceded"][0]
            if year.counts is None:  # of one claim, a layer has only its price
                values["layer", k][1:] = np.nan
        for j in self._columns:
            figures = one_claim(year, j).figures(levels, rough=rough)
            values["column", j] = figures.gross[0]
            errors["column", j] = figures.errors["gross"][0]
        return values, errors

    def result(self) -> Estimates:
        """Return the figures, with intervals if any resamples were added."""
        with collected(AccuracyWarning) as warnings:
            values, errors = self._tables(self.year, self._levels, rough=False)
        messages = list(dict.fromkeys(map(str, warnings)))[:_MOST_WARNINGS]
        for message in messages:
            warn(message, AccuracyWarning)
        like_resamples = values
        width = 1 + 2 * len(self._levels)
        if self._resamples or len(self._periods):
            like_resamples = self._like_a_resample(self.year)

        found = {}
        shares = {}
        curves = {}
        for key, value in values.items():
            drawn = np.array([each[key] for each in self._resamples]).reshape(
                -1, *like_resamples[key].shape
            )
            at_levels = drawn[..., :width] * _correction(value, like_resamples[key][..., :width])
            found[key] = _estimate(value, at_levels, errors[key])
            if key in VIEWS:
                shares[key] = _estimate(_shares(value), _shares(at_levels), errors[key][1:])
                curves[key] = _estimate(
                    like_resamples[key][0, width::2], drawn[:, 0, width::2], np.nan
                )
        return Estimates(
            self.year,
            self._levels,
            {view: found[view] for view in shares},
            shares,
            [(layer, found["layer", k]) for k, layer in enumerate(self._layers)],
            {column: found["column", column] for column in self._columns},
            self._periods,
            curves,
            len(self._resamples),
            messages,
        )


def estimate(
    estimators: Sequence[Estimator],
    resamples: Sequence[Any] = (),
    counts: Sequence[Any] | None = None,
) -> list[Estimates]:
    """Return each one's figures, with intervals from the laws of the claim in ``resamples``.

    The first is for a year, if any is, and the others for one of its claims. If the year's count
    is an estimate, ``counts`` has one for each resample.
    """
    for at, claim in enumerate(tracked(resamples if estimators else (), "Intervals")):
        first = estimators[0].year
        count = first.counts if counts is None else counts[at]
        # This year's draws serve them all.
        year = Year(claim, count, first.policies, first.treaties, first.above)
        for estimator in estimators:
            estimator.add(year)
    return [estimator.result() for estimator in estimators]


@np.errstate(all="ignore")
def _correction(exact: FloatArray, rough: FloatArray) -> FloatArray:
    """Return the factors that remove the error which the fit shares with its resamples."""
    ratios = exact / rough
    return np.where(np.abs(ratios - 1) < _MOST_CORRECTION, ratios, 1.0)


@np.errstate(all="ignore")
def _shares(tables: FloatArray) -> FloatArray:
    parts = tables[..., 1:, :]
    return parts / parts.sum(axis=-2, keepdims=True)


def _estimate(value: FloatArray, drawn: FloatArray, error: Any) -> Estimate:
    unknown = np.full_like(value, np.nan)
    low, high = middle(drawn, CONFIDENCE) if len(drawn) else (unknown, unknown)
    low, high = (np.where(np.isnan(value), np.nan, end) for end in (low, high))
    return Estimate(value, low, high, np.broadcast_to(error, value.shape))


def with_claim(year: Year, claim: Any) -> Year:
    """Return the same year of another law of claims."""
    return Year(claim, year.counts, year.policies, year.treaties, year.above)


def threshold(year: Year) -> float | None:
    """Return the amount that a counted claim's total exceeds, which is the same in every line."""
    assert not isinstance(year.above, Mapping)
    return year.above


def per_row(year: Year) -> Year:
    """Return one claim of the year. If the year has a count, its terms are shown there only."""
    return year if year.counts is None else one_claim(year)


class Count(NamedTuple):
    """The number of claims in a year, in all the lines of a book together."""

    law: str  # a key of `FAMILY_NAMES`, or "other"
    mean: float
    variance: float

    @classmethod
    def of(cls, year: Year) -> Count | None:
        """Return the year's count, or None if its figures are for one claim."""
        if year.counts is None:
            return None
        given = year.counts.values() if isinstance(year.counts, Mapping) else [year.counts]
        counts = [Counts.of(each) for each in given]
        families = {each.family if isinstance(each, Counts) else "other" for each in counts}
        law = families.pop() if len(counts) == 1 or families == {"poisson"} else "other"
        return cls(law, sum(each.mean for each in counts), sum(each.variance for each in counts))


def beyond_the_rows(
    level: float, year: Year | None, n_rows: int | None, options: Mapping[str, Any] | None
) -> str | None:
    """Return a caution if the figures at this level turn on a rarer row than a fit saw."""
    count = year and Count.of(year)
    rarity = (count.mean if count else 1) / (1 - level)
    # With these, the number of rows does not say how much was seen.
    if not n_rows or (options or {}).keys() & {"weights", "exposure"}:
        return None
    if rarity <= n_rows * (1 + 1e-9):
        return None
    cause = f"The {percent(level)} level is"
    if count:
        cause = f"Under a heavy tail, a year at {percent(level)} is decided by"
    where = ", where no limit caps it" if year and year.policies else ""
    return (
        f"{cause} one row in {rarity:,.0f}, and the fit had {n_rows:,} rows. Such a figure "
        f"rests on the tail that is assumed beyond the data{where}."
    )


def headings(levels: Sequence[float]) -> list[str]:
    """Return the names of the entries along the last axis of an `Estimate`."""
    return ["Mean", *(f"{name} {percent(p)}" for p in levels for name in ("VaR", "TVaR"))]


def span(layer: Layer) -> str:
    """Return words such as "500,000 xs 250,000"."""
    limit = f"{layer.limit:,.12g}" if layer.limit < np.inf else "unlimited"
    return f"{limit} xs {layer.attachment:,.12g}"
