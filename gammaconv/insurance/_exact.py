"""The views that need no draws: those in which a claim pays a layer of one linear total."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gammaconv import risk
from gammaconv._laws import interface
from gammaconv._laws.discrete import Discrete
from gammaconv._laws.paid import Paid
from gammaconv._numerics.counts import ONE
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.insurance._terms import Cover, Line, Programme, View


class Slice(NamedTuple):
    """The payment ``min(max(<weights, claim> - attachment, 0), limit)``."""

    weights: FloatArray
    attachment: float = 0.0
    limit: float = np.inf

    @property
    def is_linear(self) -> bool:
        return not self.attachment and self.limit == np.inf

    def layer(self, attachment: float, limit: float, share: float = 1.0) -> "Slice":
        """Return a share of a layer of this payment."""
        limit = min(limit, self.limit - attachment)
        if limit <= 0 or share <= 0:
            return Slice(0 * self.weights)
        return Slice(share * self.weights, share * (self.attachment + attachment), share * limit)


def _slice(terms: Programme, view: View) -> Slice | None:
    """Return what a claim pays in a view before annual terms, if that is a `Slice`."""
    gross = _gross(terms, np.ones(terms.dim, bool))
    treaties = terms.treaties
    if view == "gross" or (view == "net" and not treaties):
        return gross
    if all(cover.is_proportional for cover in treaties):
        ceded = _shares(treaties, terms.dim)
        return _in_proportion(terms, ceded if view == "ceded" else (1 - ceded).round(15))
    if len(treaties) > 1 or (treaties[0].basis != treaties[0].columns).any():
        return None
    layer = treaties[0].layer
    subject = _gross(terms, treaties[0].basis)
    if view == "ceded":
        return subject and subject.layer(layer.attachment, layer.limit, layer.share)
    if gross is None or layer.share < 1 or not treaties[0].basis.all():
        return None
    if layer.limit == np.inf:
        return gross.layer(0.0, layer.attachment)
    return None if layer.attachment else gross.layer(layer.limit, np.inf)


def has_partial_annual_terms(terms: Programme, view: View) -> bool:
    """Return whether the view is more than what one set of annual terms pays of one sum."""
    if not (annuals := terms.annuals(view)):
        return False
    if view == "ceded":
        return len(terms.treaties) > 1
    return len(terms.policies) != 1 or terms.is_free.any() or annuals[-1].is_left


def _shares(covers: Sequence[Cover], dim: int) -> FloatArray:
    return sum((np.where(c.columns, c.layer.share, 0.0) for c in covers), np.zeros(dim))


def _gross(terms: Programme, columns: BoolArray) -> Slice | None:
    """Return the gross payment for some columns."""
    covers = [cover for cover in terms.policies if (cover.columns & columns).any()]
    if all(cover.is_proportional for cover in covers):
        return Slice((terms.is_free + _shares(covers, terms.dim)) * columns)
    if len(covers) > 1 or (covers[0].basis != columns).any():
        return None
    layer = covers[0].layer
    return Slice(columns.astype(np.float64)).layer(layer.attachment, layer.limit, layer.share)


def _in_proportion(terms: Programme, shares: FloatArray) -> Slice | None:
    """Return a share of each column's gross payment."""
    gross = _gross(terms, shares > 0)
    if gross is None or gross.is_linear:
        return gross and Slice(gross.weights * shares)
    return None if np.ptp(shares[shares > 0]) else gross.layer(0.0, np.inf, shares.max())


class Exact(NamedTuple):
    """A line's payments, for ``counts`` claims whose ``<weights, claim>`` exceeds ``above``."""

    claim: Any
    counts: Any
    paid: Slice
    above: float | None

    def law(self) -> Any:
        """Return the law of the line's total."""
        weights, attachment, limit = self.paid
        loss = _total(self.claim, weights)
        if self.counts is not None:
            return loss.compound(self.counts, attachment, limit, self.above)
        if self.above is None and self.paid.is_linear:
            return loss
        return Paid(loss, attachment, limit, self.above)

    def measures(self, levels: FloatArray) -> FloatArray | None:
        """Return the figures of a single claim above a threshold, which need no `law`."""
        if self.counts is not None or self.above is None or not self.paid.is_linear:
            return None
        return measures(_total(self.claim, self.paid.weights), levels, self.above)

    @property
    def can_allocate(self) -> bool:
        return self.paid.is_linear and (self.counts is None or self.above is None)

    def parts(self, levels: FloatArray, measure: Any) -> FloatArray:
        """Return the columns' parts of a measure at each level, if it `can_allocate`."""
        law = self.claim if self.counts is None else self.claim.compound(self.counts)
        if measure != "mean":
            return risk.allocate(law, levels, measure, self.paid.weights, above=self.above)
        if self.above is not None:
            return risk.allocate(law, 0, "tvar", self.paid.weights, above=self.above)
        return np.where(self.paid.weights > 0, law.mean(), 0.0) * self.paid.weights


def exact_line(line: Line, view: View) -> Exact | None:
    """Return a line's payments in a view, before any annual terms, if they need no draws."""
    claim, counts, above, terms = line
    if has_partial_annual_terms(terms, view):
        return None
    paid = _slice(terms, view)
    if type(claim) is Discrete and (paid is None or above is not None or not paid.is_linear):
        rows = claim.values.reshape(-1, terms.dim)
        is_counted = rows.sum(axis=1) > (-np.inf if above is None else above)
        amounts = terms.amounts(rows[is_counted], view).sum(axis=1)
        table = Discrete(amounts, claim.weights[is_counted])
        return Exact(table, counts, Slice(np.ones(terms.dim)), None)
    if paid is None or above is None or not paid.weights.any():
        return paid and Exact(claim, counts, paid, None)
    if not np.ptp(paid.weights):
        return Exact(claim, counts, paid, above * paid.weights[0])
    if paid.attachment < above * paid.weights.max() or len((counts or ONE).pieces) > 1:
        return None
    # Every claim that reaches the layer is counted, so those claims are a share of the count.
    log_reaching = _total(claim, paid.weights).logsf(paid.attachment)
    if log_reaching == -np.inf:
        return Exact(claim, counts, Slice(0 * paid.weights), None)
    log_share = min(log_reaching - total_of(claim).logsf(above), 0.0)
    return Exact(claim, (counts or ONE).thinned(log_share), paid, paid.attachment)


def total_of(claim: Any) -> Any:
    """Return the law of the sum of a claim's columns."""
    return claim if interface.columns(claim).is_scalar else claim.sum()


def _total(claim: Any, weights: FloatArray) -> Any:
    if not interface.columns(claim).is_scalar:
        return claim.project(weights)
    return claim if weights[0] == 1 else claim * weights[0]


def measures(loss: Any, levels: FloatArray, above: float | None = None) -> FloatArray:
    """Return the mean of one loss, then its VaR and TVaR at each level in turn."""
    mean = loss.mean() if above is None else risk.tail_value_at_risk(loss, 0, above=above)
    var = risk.value_at_risk(loss, levels, above=above)
    tvar = risk.tail_value_at_risk(loss, levels, above=above)
    return np.append(mean, np.column_stack([var, tvar]))
