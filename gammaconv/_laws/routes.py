"""Which numerics serve a law of one loss. The choice rests on what it can give, not on its class.

| the law gives | method | accuracy |
|---|---|---|
| functions of its own | those | as they declare |
| a cgf in closed form | inversion | 1e-9 |
| a few cases that are served in these ways | their mixture | that of the cases |
| summands, of which some have no lower bound | quadrature | that of the summands |
| summands | a grid | 1e-6, or that of the claims |
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.censored import Censored
from gammaconv._numerics.counts import ONE
from gammaconv._numerics.evaluator import Case, Evaluator
from gammaconv._numerics.grid import windows
from gammaconv._numerics.grid.rare import Payments, on_grid
from gammaconv._numerics.inversion.count_series import law_of
from gammaconv._numerics.mixed import Mixed, moved
from gammaconv._numerics.two_sided.law import TwoSidedSum
from gammaconv._numerics.two_sided.mirrored import Mirrored


def evaluator_for(law: Any) -> Evaluator:
    """Return the functions of a scalar law less its ``loc``."""
    if (closed_form := law._closed_form()) is not None:
        return closed_form
    if (cgf := law._scalar_cgf()) is not None:
        return law_of(cgf)
    if law._cases():
        mixture = by_cases(law)
        if mixture.accuracy < windows.ACCURACY or law._is_signed():
            return mixture
    return _two_sided(law) if law._is_signed() else on_grid(payments(law))


def by_cases(law: Any) -> Evaluator:
    """Return the mixture of a law's cases."""
    cases = law._cases()
    return Mixed([Case(case._evaluator, shifts + case._loc, logs) for case, shifts, logs in cases])


def payments(law: Any) -> list[Payments]:
    """Return a scalar law less its ``loc`` as independent sums of payments."""
    return [claims_paid(counts, claim) for counts, claim in law._summands()]


def claims_paid(counts: Any, claim: Any) -> Payments:
    """Return those of a number of claims that are not zero."""
    payment, log_share = claim._payment
    with np.errstate(divide="ignore"):
        return Payments(counts.thinned(log_share), payment, float(np.log(counts.mean) + log_share))


def _two_sided(law: Any) -> Evaluator:
    signed: list[Any] = []
    bounded: list[Any] = []
    for counts, claim in law._summands():
        summand = claim if counts == ONE else claim.compound(counts)
        (signed if summand._is_signed() else bounded).append(summand)
    # Laws of one class may add up within it.
    total = reduce(_plus, [part._evaluator for _, part in reduce(add, signed)._summands()])
    if not bounded:
        return total
    rest = reduce(add, bounded)
    if rest._evaluator.support[1]:
        total = _plus(total, rest._evaluator)
    return moved(total, rest._loc[0])


def _plus(signed: Evaluator, other: Evaluator) -> Evaluator:
    """Return the sum of a law with no lower bound and any other."""
    if not (signed.is_continuous() and (other.support[0] >= 0 or other.is_continuous())):
        raise ValueError(
            "a law that has both a point mass and no lower bound cannot be added to one of another "
            "kind; draw from the sum with rvs instead"
        )
    if other.support[0] >= 0:
        return TwoSidedSum(other, signed)
    # The other is above or below 0, and in the second case the sum's mirror image is of that kind.
    log_odds = other.log_odds(np.zeros(1))
    no_shift = np.zeros(1)
    below = TwoSidedSum(Censored(Mirrored(other), 0.0, np.inf, 0.0), Mirrored(signed))
    cases = [Case(Mirrored(below), no_shift, special.log_expit(log_odds))]
    if log_odds[0] < np.inf:
        above = TwoSidedSum(Censored(other, 0.0, np.inf, 0.0), signed)
        cases.append(Case(above, no_shift, special.log_expit(-log_odds)))
    return Mixed(cases)
