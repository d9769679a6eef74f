"""An adapter to the interface of ``scipy.stats.make_distribution``."""

from typing import Any

# What a user may set on a scipy random variable.
_SETTINGS = ("tol", "validation_policy", "cache_policy")


def random_variable(law: Any, settings: dict[str, Any] | None = None) -> Any:
    """Return a scipy random variable that calls the methods of a scalar law."""
    from scipy import stats

    def moment(order: int, kind: str) -> Any:
        if kind == "raw":
            return law.moment(int(order))
        return law._central_moment(int(order), is_standardized=kind == "standardized")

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
