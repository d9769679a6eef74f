"""The figures of a model, for a row or a year, with intervals and the digits that they deserve."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gammaconv import risk
from gammaconv._numerics.counts import ONE, Counts
from gammaconv._support.digits import deserved as deserved
from gammaconv._support.digits import percent as percent
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.recording import dimension, total
from gammaconv.estimation._rows.terms import Terms

#: The chance that an interval is meant to hold the truth.
CONFIDENCE = 0.9
FAMILY_NAMES = {"poisson": "Poisson", "nbinom": "negative binomial", "binom": "binomial"}
# Bands of claim sizes that split a year of claims above a threshold: shares are then within 0.001.
_BANDS = 48


class Estimate(NamedTuple):
    """Values, and the ends of their intervals: nan where there is none."""

    value: FloatArray
    low: FloatArray
    high: FloatArray

    def at(self, *index: Any) -> tuple[float, float, float]:
        """Return one value and its interval, as `deserved` takes them."""
        return float(self.value[index]), float(self.low[index]), float(self.high[index])


class Figures(NamedTuple):
    """Along the last axis of each: the mean, then the VaR and the TVaR at each level."""

    total: Estimate
    parts: Estimate  # each column's part of the total's figure, by Euler's allocation
    shares: Estimate  # the parts over their sum
    layers: Estimate  # for one row, only the mean


class Layer(NamedTuple):
    """A layer of one column of each row, or of the row's total if no column is named."""

    loss: str | None
    limit: float
    attachment: float

    def terms(self) -> str:
        """Return words such as "500,000 xs 250,000"."""
        limit = f"{self.limit:,.12g}" if self.limit < math.inf else "unlimited"
        return f"{limit} xs {self.attachment:,.12g}"


@dataclass(frozen=True)
class Basis:
    """What figures are for: a row or a year of ``counts``, with totals ``above`` a threshold."""

    counts: Counts | None = None
    above: float | None = None
    has_exposure: bool = False
    layers: Sequence[Layer] = ()

    def describe(self) -> str:
        """Return words such as "one row, from the ground up"."""
        one, many = ("unit of exposure", "units") if self.has_exposure else ("row", "claims")
        where = "from the ground up" if self.above is None else f"above {self.above:,.10g}"
        if (counts := self.counts) is None:
            return f"one {one}{',' * (self.above is None)} {where}"
        if not counts.variance:
            return f"a year of exactly {counts.mean:,.12g} {many}, each {where}"
        spread = "Poisson" if counts.family == "poisson" else f"variance {counts.variance:,.6g}"
        return f"a year of {counts.mean:,.12g} {many} on average ({spread}), each {where}"

    def beyond_the_rows(
        self, level: float, n_rows: int | None, options: Mapping[str, Any] | None
    ) -> str | None:
        """Return a caution if the figures at this level turn on a rarer row than a fit saw."""
        rarity = (self.counts or ONE).mean / (1 - level)
        # With these, the number of rows does not say how much was seen.
        if not n_rows or (options or {}).keys() & {"weights", "exposure"}:
            return None
        if rarity <= n_rows * (1 + 1e-9):
            return None
        cause = (
            f"The {percent(level)} level is"
            if self.counts is None
            else f"Under a heavy tail, a year at {percent(level)} is decided by"
        )
        return (
            f"{cause} one row in {rarity:,.0f}, and the fit had {n_rows:,} rows. Such a figure "
            "rests on the tail that is assumed beyond the data."
        )


def common_threshold(terms: Terms) -> float | None:
    """Return the amount above which totals were recorded, if one amount says which rows were."""
    floors = [] if terms.total_above is None else [terms.total_above]
    if terms.recorded_above is not None and terms.recorded_above.any():
        if terms.recorded_above.shape[1] > 1:
            return None
        floors.append(terms.recorded_above[:, 0])
    if not floors or terms.exposure is not None:
        return None
    floor = np.max(floors, axis=0)
    return float(floor[0]) if (floor == floor[0]).all() and floor[0] >= 0 else None


def figures(law: Any, levels: Sequence[float], basis: Basis, bootstrap: Any = None) -> Figures:
    """Return the figures of a law, with intervals if there is a `Bootstrap` of it."""

    def statistic(law: Any) -> FloatArray:
        rows = table(law, levels, basis)
        parts = rows[1 : 1 + dimension(law)]
        with np.errstate(all="ignore"):
            return np.vstack([rows, parts / parts.sum(axis=0)])

    values, dim = statistic(law), dimension(law)
    unknown = np.full_like(values, np.nan)
    ends = (unknown, unknown) if bootstrap is None else bootstrap.interval(statistic, CONFIDENCE)
    whole, parts, layers, shares = np.split(np.array([values, *ends]), [1, 1 + dim, -dim], axis=1)
    return Figures(Estimate(*whole[:, 0]), Estimate(*parts), Estimate(*shares), Estimate(*layers))


def table(law: Any, levels: Sequence[float], basis: Basis) -> FloatArray:
    """Return rows like `measures`: the total, each column's part, and each layer; nan for none."""
    claim, counts, above = total(law), basis.counts, basis.above
    if above is not None and claim.logcdf(above) == -np.inf:
        above = None  # Every claim passes it, and without it the allocation is exact.
    if counts is None:
        whole = measures(claim, levels, above)
    else:
        whole = measures(claim.compound(counts, above=above), levels)
    parts = whole[None] if dimension(law) == 1 else _parts(law, levels, counts, above, whole)
    layers = [_layer(law, layer, levels, counts, above) for layer in basis.layers]
    return np.vstack([whole, parts, *layers])


def measures(loss: Any, levels: Sequence[float], above: float | None = None) -> FloatArray:
    """Return the mean of one loss, then its VaR and TVaR at each level in turn."""
    mean = loss.mean() if above is None else risk.tail_value_at_risk(loss, 0, above=above)
    var = risk.value_at_risk(loss, levels, above=above)
    tvar = risk.tail_value_at_risk(loss, levels, above=above)
    return np.append(mean, np.column_stack([var, tvar]))


def headings(levels: Sequence[float]) -> list[str]:
    """Return the names of the entries of `Figures.total`."""
    return ["Mean", *(f"{name} {percent(p)}" for p in levels for name in ("VaR", "TVaR"))]


def _parts(
    law: Any, levels: Sequence[float], counts: Counts | None, above: float | None, whole: FloatArray
) -> FloatArray:
    """Return each column's part of the total's `measures`, which are ``whole``."""
    parts, has_mean = np.full((law.dim, len(whole)), np.nan), whole[0] < np.inf
    if counts is not None and above is not None:
        if has_mean:
            parts[:, ::2] = _shares_above(law, counts, above, whole[1::2]) * whole[::2]
        return parts
    law = law if counts is None else law.compound(counts)
    parts[:, 1::2] = risk.allocate(law, levels, "var", above=above).T
    if has_mean:
        parts[:, 2::2] = risk.allocate(law, levels, above=above).T
    if above is None:
        parts[:, 0] = law.mean()
    elif has_mean:
        parts[:, 0] = risk.allocate(law, 0, above=above)
    return parts


def _layer(
    law: Any, layer: Layer, levels: Sequence[float], counts: Counts | None, above: float | None
) -> FloatArray:
    """Return the measures of a year's payments; for one row, only their mean, the layer's price."""
    loss, paying = total(law), counts or ONE
    if layer.loss is not None and dimension(law) > 1:
        claim, loss = loss, law.marginal(layer.loss)
        if above is not None:
            # The layer attaches above the threshold, so every claim that reaches it is counted.
            reaching = np.exp(loss.logsf(layer.attachment) - claim.logsf(above))
            paying, above = paying.with_mean(paying.mean * min(reaching, 1.0)), layer.attachment
    paid = loss.compound(paying, layer.attachment, layer.limit, above)
    if counts is None:
        return np.append(paid.mean(), np.full(2 * len(levels), np.nan))
    return measures(paid, levels)


def _shares_above(law: Any, counts: Counts, above: Any, var: FloatArray) -> FloatArray:
    """Return the columns' shares of the mean, and of the tails beyond ``var``, in a year.

    Only claims whose total ``Y`` exceeds ``above`` count. Column ``j`` has a share in proportion
    to ``E[X_j P(R > var - Y)]``, where ``R`` is the rest of a year that has this claim.
    """
    claim = law.sum()
    # Bands of equal steps in log probability, up to claims that exceed every VaR alone.
    rarest = max(claim.logsf(max(var.max(), above)) - claim.logsf(above), -25.0)
    tails = np.exp(np.linspace(0, min(rarest, -1.0), _BANDS))
    beyond = tails[:, None] * risk.allocate(law, 1 - tails, above=above)
    amounts = -np.diff(beyond, axis=0, append=0)
    sizes = amounts.sum(axis=1) / -np.diff(tails, append=0)
    if counts.family != "poisson":
        n, p = counts.parameters
        counts = Counts(counts.family, (n + 1 if counts.family == "nbinom" else n - 1, p))
    reach = claim.compound(counts, above=above).sf(var - sizes[:, None])
    parts = amounts.T @ np.column_stack([np.ones(_BANDS), reach])
    return parts / parts.sum(axis=0)
