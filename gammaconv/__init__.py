"""Gamma convolutions: sums of independent Gamma variables, and vectors built from shared ones."""

from gammaconv._warnings import AccuracyWarning, ConvergenceWarning, PoorFitWarning
from gammaconv.measure import ThorinMeasure

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "ConvergenceWarning", "PoorFitWarning", "ThorinMeasure"]
