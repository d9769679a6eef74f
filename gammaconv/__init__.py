"""Gamma convolutions: sums of independent Gamma variables, and vectors built from shared ones."""

import importlib
from typing import TYPE_CHECKING, Any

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
    from gammaconv._laws.compound import Compound, IndependentSum
    from gammaconv._laws.discrete import Discrete
    from gammaconv._laws.levy import LevyConvolution
    from gammaconv._laws.mixture import Mixture
    from gammaconv._laws.multivariate import MultivariateGammaConvolution
    from gammaconv._laws.quadratic import GeneralizedChiSquare
    from gammaconv._laws.stack import stack
    from gammaconv._laws.univariate import GammaConvolution
    from gammaconv._support.alerts import AccuracyWarning, ConvergenceWarning, PoorFitWarning
    from gammaconv._support.measure import ThorinMeasure
    from gammaconv.io import load, save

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
    "AccuracyWarning": "_support.alerts",
    "Compound": "_laws.compound",
    "ConvergenceWarning": "_support.alerts",
    "Discrete": "_laws.discrete",
    "GammaConvolution": "_laws.univariate",
    "GeneralizedChiSquare": "_laws.quadratic",
    "IndependentSum": "_laws.compound",
    "LevyConvolution": "_laws.levy",
    "Mixture": "_laws.mixture",
    "MultivariateGammaConvolution": "_laws.multivariate",
    "PoorFitWarning": "_support.alerts",
    "ThorinMeasure": "_support.measure",
    "load": "io",
    "save": "io",
    "stack": "_laws.stack",
}


def __getattr__(name: str) -> Any:
    """Load each name on first use, so that a script pays only for what it needs."""
    if name not in (*__all__, "io"):
        raise AttributeError(f"module 'gammaconv' has no attribute {name!r}")
    module = importlib.import_module(f"gammaconv.{_HOMES.get(name, name)}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
