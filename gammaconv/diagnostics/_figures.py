"""The figures of a model, for a row or a year, with intervals and the digits that they deserve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._numerics.counts import Counts
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.terms import Terms

#: The chance that an interval is meant to hold the truth.
CONFIDENCE = 0.9
# Significant digits of a figure without an interval, and the most of one with an interval.
_PLAIN_DIGITS, _MOST_DIGITS = 3, 7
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
    """The total's figures, and each column's part of them."""

    total: Estimate  # (1 + 2 levels,): the mean, then the VaR and the TVaR at each level
    parts: Estimate  # (dim, 1 + levels): the mean, then the part of the TVaR at each level
    shares: Estimate  # the parts over their sum


@dataclass(frozen=True)
class Basis:
    """What figures are for: a row or a year of ``counts``, with totals ``above`` a threshold."""

    counts: Any = None
    above: float | None = None
    has_exposure: bool = False

    @classmethod
    def of(cls, terms: Terms | None, counts: Any = None) -> Basis:
        """Return the basis that suits rows with these terms."""
        terms = terms or Terms()
        return cls(counts, common_threshold(terms), terms.exposure is not None)

    def describe(self) -> str:
        """Return words such as "one row, from the ground up"."""
        one, many = ("unit of exposure", "units") if self.has_exposure else ("row", "claims")
        where = "from the ground up" if self.above is None else f"above {self.above:,.10g}"
        if self.counts is None:
            return f"one {one}{',' * (self.above is None)} {where}"
        counts = Counts.of(self.counts)
        spread = "Poisson" if counts.family == "poisson" else f"variance {counts.variance:,.6g}"
        return f"a year of {counts.mean:,.6g} {many} on average ({spread}), each {where}"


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
        total, parts = _evaluate(law, np.asarray(levels, dtype=float), basis)
        with np.errstate(all="ignore"):
            return np.concatenate([total, parts.ravel(), (parts / parts.sum(axis=0)).ravel()])

    values = statistic(law)
    unknown = np.full_like(values, np.nan)
    ends = (unknown, unknown) if bootstrap is None else bootstrap.interval(statistic, CONFIDENCE)
    total, columns = np.split(np.array([values, *ends]), [1 + 2 * len(levels)], axis=1)
    parts, shares = columns.reshape(3, 2, -1, 1 + len(levels)).swapaxes(0, 1)
    return Figures(Estimate(*total), Estimate(*parts), Estimate(*shares))


def headings(levels: Sequence[float]) -> list[str]:
    """Return the names of the entries of `Figures.total`."""
    return ["Mean", *(f"{name} {percent(p)}" for p in levels for name in ("VaR", "TVaR"))]


def percent(level: float) -> str:
    """Return 0.995 as 99.5%."""
    return f"{100 * level:.14g}%"


def deserved(value: float, low: float = np.nan, high: float = np.nan) -> tuple[str, str, str]:
    """Return a value and the ends of its interval, down to the second digit of its width.

    Each keeps two significant digits at least, and three if there is no interval.

    >>> deserved(712_345.6, 561_234.5, 934_567.8)
    ('710,000', '560,000', '930,000')
    """
    width = high - low

    def text(number: float) -> str:
        if not math.isfinite(number) or not number:
            return "-" if math.isnan(number) else "infinite" if number else "0"
        digits = _PLAIN_DIGITS
        if 0 < width < math.inf:
            digits = min(max(2, 2 + _exponent(number) - _exponent(width)), _MOST_DIGITS)
        rounded = float(scientific := f"{number:.{digits - 1}e}")
        if not 1e-5 <= abs(rounded) < 1e15:
            return scientific
        return f"{rounded:,.{max(0, digits - 1 - _exponent(rounded))}f}"

    return text(value), text(low), text(high)


def _exponent(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def _evaluate(law: Any, levels: FloatArray, basis: Basis) -> tuple[FloatArray, FloatArray]:
    """Return the values of `Figures.total` and `Figures.parts`."""
    columns, counts, above = interface.columns(law), basis.counts, basis.above
    if counts is not None and above is None:
        law, counts = law.compound(counts), None
    claim = law if columns.is_scalar else law.sum()
    if counts is None:
        total, floor = claim, above
    else:
        total, floor = claim.compound(counts, above=above), None
    mean = total.mean() if floor is None else risk.tail_value_at_risk(total, 0, above=floor)
    var = risk.value_at_risk(total, levels, above=floor)
    tvar = risk.tail_value_at_risk(total, levels, above=floor)

    if len(columns.loc) == 1:
        parts = np.append(mean, tvar)[None]
    elif mean == np.inf:
        parts = np.full((law.dim, 1 + len(levels)), np.nan)
    elif counts is None:
        means = law.mean() if above is None else risk.allocate(law, 0, above=above)
        parts = np.vstack([means, risk.allocate(law, levels, above=above)]).T
    else:
        parts = _shares_above(law, Counts.of(counts), above, var) * np.append(mean, tvar)
    return np.append(mean, np.column_stack([var, tvar])), parts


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
