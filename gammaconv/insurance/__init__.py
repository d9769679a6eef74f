"""A year of claims as it is paid: gross under the policies, ceded to the treaties, and net."""

from gammaconv.insurance._layer import Layer
from gammaconv.insurance._year import Figures, Year

__all__ = ["Figures", "Layer", "Year"]
