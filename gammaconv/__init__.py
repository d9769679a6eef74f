"""Gamma convolutions: sums of independent Gamma variables, and vectors built from shared ones."""

import importlib
from typing import TYPE_CHECKING, Any

from gammaconv._support import forks, rules

if TYPE_CHECKING:
    from gammaconv import (
        bases,
        chi2_sum,
        datasets,
        diagnostics,
        estimation,
        insurance,
        moments,
        risk,
        testing,
    )
    from gammaconv._stack import stack
    from gammaconv._support.alerts import AccuracyWarning, ConvergenceWarning, PoorFitWarning
    from gammaconv.compound import Compound, IndependentSum
    from gammaconv.discrete import Discrete
    from gammaconv.io import load, save
    from gammaconv.levy import LevyConvolution
    from gammaconv.measure import ThorinMeasure
    from gammaconv.mixture import Mixture
    from gammaconv.multivariate import MultivariateGammaConvolution
    from gammaconv.quadratic import GeneralizedChiSquare
    from gammaconv.univariate import GammaConvolution

__version__ = "0.4.0"

__all__ = [
    "AccuracyWarning",
    "Compound",
    "ConvergenceWarning",
    "Discrete",
    "GammaConvolution",
    "GeneralizedChiSquare",
    "IndependentSum",
    "LevyConvolution",
    "Mixture",
    "MultivariateGammaConvolution",
    "PoorFitWarning",
    "ThorinMeasure",
    "bases",
    "chi2_sum",
    "datasets",
    "diagnostics",
    "estimation",
    "insurance",
    "load",
    "moments",
    "risk",
    "save",
    "stack",
    "testing",
]

# The module that holds each name; the others are modules themselves.
_HOMES = {
    **dict.fromkeys(["AccuracyWarning", "ConvergenceWarning", "PoorFitWarning"], "_support.alerts"),
    **dict.fromkeys(["Compound", "IndependentSum"], "compound"),
    **dict.fromkeys(["load", "save"], "io"),
    "Discrete": "discrete",
    "GammaConvolution": "univariate",
    "GeneralizedChiSquare": "quadratic",
    "LevyConvolution": "levy",
    "Mixture": "mixture",
    "MultivariateGammaConvolution": "multivariate",
    "ThorinMeasure": "measure",
    "stack": "_stack",
}

forks.wait_before_forks()
rules.defined_in("gammaconv._algebra")
del forks, rules


def __getattr__(name: str) -> Any:
    """Load each name on first use, so that a script pays only for what it needs."""
    if name not in (*__all__, *_HOMES.values()):
        raise AttributeError(f"module 'gammaconv' has no attribute {name!r}")
    module = importlib.import_module(f"gammaconv.{_HOMES.get(name, name)}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
