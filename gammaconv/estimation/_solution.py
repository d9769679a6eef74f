"""What every fitting method returns."""

from typing import NamedTuple

from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray


class Solution(NamedTuple):
    """A measure in the data's units, the loss at each step, and whether that loss had settled.

    ``trajectory`` holds snapshots along the way, in which a row is always the same atom.
    """

    measure: ThorinMeasure
    loss_history: FloatArray
    converged: bool
    trajectory: tuple[ThorinMeasure, ...] = ()
    loc: FloatArray | float = 0.0
