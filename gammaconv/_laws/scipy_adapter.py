"""An adapter to the interface of ``scipy.stats.make_distribution``."""

from typing import Any

import numpy as np
from scipy import stats


def random_variable(law: Any) -> Any:
    """Return a scipy random variable that calls the methods of a `GammaConvolution`."""

    def moment(order: int, kind: str) -> Any:
        if kind == "raw":
            return law.moment(int(order))
        excess = law - law.loc  # a large loc would round the mean
        unit = excess.std() if kind == "standardized" else 1
        return ((excess - excess.mean()) / unit).moment(int(order))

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
        "support": {"endpoints": (law.loc, np.inf), "inclusive": (False, False)},
    }
    return stats.make_distribution(type("GammaConvolution", (), members)())()
