"""The outcome of a fit."""

from dataclasses import dataclass, field
from typing import Any

from gammaconv._support import notebook
from gammaconv._support.markup import counted
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.terms import Terms


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fitted law, and how the fit went.

    Attributes
    ----------
    distribution : MultivariateGammaConvolution, GammaConvolution or LevyConvolution
    method : str
    converged : bool
        Whether the loss had settled when the fit stopped.
    loss_history : ndarray
        The method's own loss at each step.
    trajectory : tuple of ThorinMeasure
        For up to two columns, snapshots of the atoms during the fit. A row is the same atom in all
        of them, with shape 0 while it is not in use.
    problems : tuple of str
        Where the fit is poor and the likely causes, worst first; empty for a good fit.
    notes : tuple of str
        What the model assumes, such as its tail beyond the data, and its worst contrast of columns.
    n_rows : int
        The number of rows in the data.
    options : dict
        The options of `fit` that were used, as text and numbers; an array reads ``"given"``.
    """

    distribution: Any
    method: str
    converged: bool
    loss_history: FloatArray = field(repr=False)
    trajectory: tuple[ThorinMeasure, ...] = field(repr=False)
    problems: tuple[str, ...]
    notes: tuple[str, ...] = field(default=(), repr=False)
    n_rows: int | None = field(default=None, repr=False)
    options: dict[str, Any] | None = field(default=None, repr=False)
    _terms: Terms | None = field(default=None, repr=False)
    _arguments: dict[str, Any] | None = field(default=None, repr=False)

    def summary(self) -> str:
        """Return a few lines on the model's size, its convergence, problems and assumptions."""
        measure = self.distribution.measure
        steps = len(self.loss_history)
        state = "converged" if self.converged else "did not converge"
        lines = [
            f'Method "{self.method}": {counted(measure.n_atoms, "atom")} for '
            f"{counted(measure.dim, 'column')}; {state} in {counted(steps, 'step')}, with loss "
            f"{self.loss_history[-1]:.3g}."
        ]
        if self.problems:
            lines += ["The fit is poor:", *(f"- {problem}" for problem in self.problems)]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return notebook.fit_html(self)


def recorded_terms(result: Any) -> Terms | None:
    """Return the terms of a sample of a fit's rows, or None if it has none or is no fit."""
    return result._terms if isinstance(result, FitResult) else None


def fit_arguments(result: Any) -> dict[str, Any] | None:
    """Return the options that repeat a fit of rows in memory, arrays included; otherwise None."""
    return result._arguments if isinstance(result, FitResult) else None
