"""An adapter to the interface of ``scipy.stats.make_distribution``."""

from typing import Any

import numpy as np
from scipy import stats

from gammaconv._laws import interface
from gammaconv._laws.scalar import MAX_MOMENT, raw_moment
from gammaconv._support import checks

# What a user may set on a scipy random variable.
_SETTINGS = ("tol", "validation_policy", "cache_policy")


def random_variable(law: Any, settings: dict[str, Any] | None = None) -> Any:
    """Return a scipy random variable that calls the methods of a scalar law. Pickles name this."""

    def moment(order: int, kind: str) -> Any:
        if kind == "raw":
            return law.moment(int(order))
        order = checks.integer(int(order), "order", maximum=MAX_MOMENT)
        zero, mean, *higher = interface.cumulants(law, max(order, 2))
        if abs(mean) == np.inf:
            return np.float64(np.nan)
        unit = higher[0] ** 0.5 if kind == "standardized" else 1
        scaled = [value / unit**k for k, value in enumerate(higher, 2)]
        return raw_moment([zero, zero, *scaled][: order + 1])

    def reduce(variable: Any) -> tuple[Any, ...]:
        return random_variable, (law, {name: getattr(variable, name) for name in _SETTINGS})

    methods = {
        "pdf": law.pdf,
        "logpdf": law.logpdf,
        "cdf": law.cdf,
        "logcdf": law.logcdf,
        "ccdf": law.sf,
        "logccdf": law.logsf,
        "icdf": law.ppf,
        "iccdf": law.isf,
        "median": law.median,
        "entropy": law.entropy,
        "moment": moment,
        "sample": law.rvs,
    }
    members = {name: staticmethod(method) for name, method in methods.items()} | {
        "__make_distribution_version__": "1.16.0",
        "parameters": (),
        "support": {"endpoints": law.support(), "inclusive": (False, False)},
    }
    kind = stats.make_distribution(type(type(law).__name__, (), members)())
    kind.__reduce__ = reduce  # scipy makes the class on the spot, where pickle cannot find it
    return kind(**(settings or {}))
