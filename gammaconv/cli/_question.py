"""What the figures are for: a row or a year, which claims count, and which layers."""

import math
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gammaconv._numerics.counts import Counts
from gammaconv.cli._arguments import UsageError
from gammaconv.cli._text import exactly, label, tell
from gammaconv.diagnostics._figures import FAMILY_NAMES, Basis, Layer
from gammaconv.io._tables.cells import listed, quoted


class Question(NamedTuple):
    """Figures of one row if ``counts`` is None, and otherwise of the sum of that many."""

    levels: list[float]
    counts: Counts | None
    #: Only rows whose total exceeds this are counted.
    above: float | None
    layers: list[Layer]
    #: Whether the fit saw limits or thresholds, which the model is free of.
    is_ground_up: bool
    is_per_exposure: bool
    #: What a draw from the model is called, if not a row or a unit of exposure.
    noun: str = "row"

    def for_one_row(self) -> "Question":
        return self._replace(counts=None)

    def basis(self) -> Basis:
        return Basis(self.counts, self.above, self.is_per_exposure, self.layers)

    def _unit(self, ending: str) -> str:
        return f"unit{ending} of exposure" if self.is_per_exposure else self.noun + ending

    def title(self) -> str:
        """Return the words that go above the figures."""
        one = self._unit("")
        many = one if self.counts and self.counts.mean == 1 else self._unit("s")
        above = "" if self.above is None else f" with a total above {exactly(self.above)}"
        ground = ", from the ground up" * self.is_ground_up
        if (counts := self.counts) is None:
            return f"For one {one}{above}{ground}"
        if not counts.variance:
            return f"For a year of exactly {exactly(counts.mean)} {many}{above}{ground}"
        return (
            f"For a year of {exactly(counts.mean)} {many}{above}{ground} "
            f"({FAMILY_NAMES[counts.family]} count, variance {counts.variance:,.6g})"
        )

    def described(self) -> dict[str, Any]:
        """Return the same as `title`, for JSON."""
        count = self.counts and {
            "law": self.counts.family,
            "mean": self.counts.mean,
            "variance": self.counts.variance,
        }
        return {
            "per": "year" if count else "row",
            "title": self.title(),
            "row_is": self._unit(""),
            "above": self.above,
            "count": count,
            "levels": self.levels,
        }


def ask(options: Namespace, fitted: Mapping[str, Any], names: Sequence[str]) -> Question:
    """Return the question in the flags, for a model that was fitted with these options."""
    thresholds, is_per_exposure = _thresholds(fitted, len(names)), "exposure" in fitted
    # A row of another exposure would have passed the same threshold more or less often.
    is_one_amount = all(map(math.isfinite, thresholds)) and not is_per_exposure
    above, mean = options.above, options.claims_per_year
    if thresholds and is_one_amount:
        if above is None:
            above = max(thresholds)
        elif above < max(thresholds):
            tell("note", f"no row shows claims below {exactly(max(thresholds))}: they are a guess")
    elif thresholds and above is None and mean is not None and not is_per_exposure:
        raise UsageError(
            "the rows were recorded under thresholds that are not one amount for the total, so "
            "their number does not say how many claims a year has. Pass --above AMOUNT, and give "
            "--claims-per-year the number whose total exceeds it; --above 0 counts every claim, "
            "recorded or not"
        )
    if is_per_exposure and mean is not None:
        if above is not None:
            raise UsageError(
                "under exposure, --claims-per-year is the year's exposure, which --above cannot "
                "choose from; for what a year's units lose beyond an amount, pass --layer "
                f"unlimitedxs{above:.15g}"
            )
        small = "; the year includes claims too small to be recorded" * bool(thresholds)
        tell("note", f"under exposure, --claims-per-year is the year's exposure, not claims{small}")
    if is_per_exposure and options.layer:
        tell("note", "under exposure, a layer applies to a unit's losses added up, not to a claim")

    variance = options.count_variance
    if variance is None:
        variance = 0.0 if is_per_exposure else mean
    counts = None if mean is None else _counts(mean, variance)
    layers = [_checked(Layer(*layer), names, above) for layer in options.layer]
    is_ground_up = bool(thresholds) or "limits" in fitted
    return Question(options.levels, counts, above, layers, is_ground_up, is_per_exposure)


def _thresholds(fitted: Mapping[str, Any], dim: int) -> list[float]:
    """Return the bound that each threshold puts on a row's total; nan if it is no one amount."""
    by_loss = fitted.get("recorded_above")
    by_loss = by_loss.values() if isinstance(by_loss, dict) else [by_loss]
    bounds = [bound if dim == 1 else math.nan for bound in map(_bound, by_loss) if bound]
    total = _bound(fitted.get("total_above"))
    return bounds if total is None else [*bounds, total]


def _bound(option: Any) -> float | None:
    """Return a threshold as a number, as nan if it varies by row, or as None if there is none."""
    if option is None or (isinstance(option, str) and option in ("nan", "-inf")):
        return None
    return float(option) if isinstance(option, int | float) else math.nan


def _counts(mean: float, variance: float) -> Counts:
    """Return the count with this mean and, as nearly as a whole number of trials can, variance."""
    poisson = Counts.checked("poisson", mean)
    if math.isclose(variance, mean):
        return poisson
    if variance > mean:
        return Counts.checked("nbinom", mean**2 / (variance - mean), mean / variance)
    trials = max(round(mean**2 / (mean - variance)), math.ceil(mean))
    counts = Counts.checked("binom", trials, mean / trials)
    if not math.isclose(counts.variance, variance, rel_tol=1e-6):
        tell(
            "note",
            f"the count is binomial with {trials:,} trials, whose variance of "
            f"{counts.variance:,.6g} is the nearest to {variance:,.6g}",
        )
    return counts


def _checked(layer: Layer, names: Sequence[str], above: float | None) -> Layer:
    if layer.loss is None:
        return layer
    alike = [name for name in names if name.casefold() == layer.loss.casefold()]
    if layer.loss not in names and len(alike) != 1:
        raise ValueError(f"--layer names {quoted(layer.loss)}; the losses are {listed(names)}")
    if len(names) > 1 and layer.attachment < (above or 0):
        raise UsageError(
            f"a layer of {label(layer.loss)} alone must attach at {exactly(above or 0)} or more, "
            "or claims that are not counted would reach it too; raise it, or lower --above"
        )
    return layer._replace(loss=layer.loss if layer.loss in names else alike[0])
