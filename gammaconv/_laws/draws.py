"""A law as a function of independent factors, each given by the log-odds of a uniform number."""

from typing import Any

import numpy as np
from scipy import special

from gammaconv._laws.convolution import Convolution
from gammaconv._laws.uniforms import atom_quantiles
from gammaconv._numerics.draws.quantiles import NODES
from gammaconv._numerics.draws.weighted import RowFunction
from gammaconv._numerics.sobol_points import check_coordinates
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import FloatArray

# Larger amounts are cut off, so that they can be added up.
_LARGEST = 1e250
# One loss is tabulated at these log-odds, and at so many values between each two.
_MARKS = np.arange(-16.0, 32.1, 1.0)
_BETWEEN_MARKS = 96


def in_factors(law: Any, nodes: int = NODES) -> tuple[RowFunction, int] | None:
    """Return the law's rows as a function of its factors, and their number, if it has such.

    Fewer ``nodes`` make that function rougher, and quicker to build.
    """
    # One factor is far more evenly covered than many, but takes longer to tabulate than atoms do.
    if law._scalar and not (nodes < NODES and isinstance(law, Convolution)):
        return _of_one_loss(law), 1
    if isinstance(law, Convolution):
        check_coordinates(law._used.n_atoms + 1)  # before a table is made for each
        return _of_atoms(law, nodes)
    try:
        return lambda odds: law.from_uniform(special.expit(odds)), law.n_uniforms
    except ValueError:
        return None


def _of_one_loss(law: Any) -> RowFunction:
    """Interpolate the quantiles. Each point mass is between two nodes, so that it stays one."""
    evaluator = law._evaluator
    with np.errstate(all="ignore"), collected(AccuracyWarning):
        marks = np.unique(np.minimum(evaluator.at_log_odds(_MARKS), _LARGEST))
        steps = np.linspace(0, 1, _BETWEEN_MARKS, endpoint=False)[:, None]
        low = marks[:-1]
        high = marks[1:]
        values = np.where(low > 0, low * (high / low) ** steps, low + (high - low) * steps)
        masses, logs = evaluator.point_masses()
        masses = masses[logs > -_MARKS[-1]]
        values = np.union1d(values[np.isfinite(values)], np.append(masses, marks[-1]))
        odds = evaluator.log_odds(values)
        chances = np.exp(evaluator.log_mass(values))
        below = special.expit(odds) - chances
        above = special.expit(-odds) + chances
        before = np.where(chances > 0, np.log(np.maximum(below, 0)) - np.log(above), odds)
    odds = np.maximum.accumulate(np.clip(np.column_stack([before, odds]).ravel(), -50, 50))
    values = law._loc + values.repeat(2)
    return lambda wanted: np.interp(wanted, odds, values)


def _of_atoms(law: Convolution, nodes: int) -> tuple[RowFunction, int]:
    measure = law._used
    tables = [atom_quantiles(law.base, shape, nodes) for shape in measure.shapes.tolist()]

    def rows_at(odds: FloatArray) -> FloatArray:
        atoms = np.zeros((len(tables), len(odds)))
        for at, table in enumerate(tables):
            atoms[at] = table(odds[:, at])
        return law._loc + np.minimum(atoms.T @ measure.scales, _LARGEST)

    return rows_at, max(len(tables), 1)
