"""Gamma convolutions: sums of independent Gamma variables, and vectors built from shared ones."""

import importlib
from typing import TYPE_CHECKING, Any

from gammaconv import bases, moments, risk
from gammaconv._warnings import AccuracyWarning, ConvergenceWarning, PoorFitWarning
from gammaconv.levy import LevyConvolution
from gammaconv.measure import ThorinMeasure
from gammaconv.multivariate import MultivariateGammaConvolution
from gammaconv.univariate import GammaConvolution

if TYPE_CHECKING:
    from gammaconv import datasets, diagnostics, estimation
    from gammaconv.io import load, save

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceWarning",
    "GammaConvolution",
    "LevyConvolution",
    "MultivariateGammaConvolution",
    "PoorFitWarning",
    "ThorinMeasure",
    "bases",
    "datasets",
    "diagnostics",
    "estimation",
    "load",
    "moments",
    "risk",
    "save",
]


def __getattr__(name: str) -> Any:
    """Load the upper layers on first use, so that a script that needs one law starts quickly."""
    if name in ("datasets", "diagnostics", "estimation"):
        return importlib.import_module(f"gammaconv.{name}")
    if name in ("load", "save"):
        return getattr(importlib.import_module("gammaconv.io"), name)
    raise AttributeError(f"module 'gammaconv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
