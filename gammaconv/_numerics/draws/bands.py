"""The parts of a VaR, from the band of outcomes around it that gives them best.

A wide band has little noise. But where claims have limits, the parts jump at each point mass of the
total, and a band that reaches across one is biased. So narrower bands are tried, and the bias of
each is measured in three ways.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.draws.outcomes import BAND, Outcomes, ratio
from gammaconv._numerics.draws.weighted import noise
from gammaconv._support.types import FloatArray

# Each is half the one before, and the first only shows the bias of the second. The last holds a few
# dozen of the first 65,536 draws.
_BANDS = 2 * BAND / 2.0 ** np.arange(7)
# A narrower band must gain this factor, since one of several noisy errors is often low by luck.
_CLEAR_GAIN = 2.0


class VarParts(NamedTuple):
    """Amounts with shape ``(parts, levels)``."""

    values: FloatArray
    #: A bound on the error that more draws would reduce.
    of_draws: FloatArray
    #: How far the batches' mean lies from the values.
    off_batches: FloatArray


def var_parts(whole: Outcomes, batches: Sequence[Outcomes], levels: FloatArray) -> VarParts:
    """Return the parts of the VaR at each level, given the same outcomes from each batch."""
    centres, steps = _in_bands(whole, levels)
    of_batches = np.array([_in_bands(batch, levels) for batch in batches])
    values = centres[1:]
    batch_values = of_batches[:, 0, 1:]

    # The batches of a narrow band may all lack a rare kind of outcome, and then agree.
    roots = np.sqrt(_BANDS[1:, None, None])
    noises = np.maximum.accumulate(noise(batch_values) * roots) / roots
    # A bend in the parts shows in a band twice as wide, and a jump in the step between its halves.
    jumps = np.abs(steps) - noise(of_batches[:, 1])
    errors = noises + np.maximum(np.abs(values - centres[:-1]), jumps[1:])
    # What a narrower band rules out is error too.
    for band in reversed(range(len(errors) - 1)):
        gaps = np.abs(values[band] - values[band + 1 :]) - noises[band + 1 :]
        errors[band] = np.maximum(errors[band], noises[band] + gaps.max(axis=0))

    worst = ratio(errors, values.max(axis=0)).max(axis=1)
    best = np.argmax(worst <= _CLEAR_GAIN * worst.min(axis=0), axis=0)
    found = values, errors, np.abs(batch_values.mean(axis=0) - values)
    return VarParts(*(np.take_along_axis(each, best[None, None], axis=0)[0] for each in found))


def _in_bands(outcomes: Outcomes, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the parts in each band, and any jump in them: ``(bands, parts, levels)``."""
    centres, upper, lower = (
        outcomes.var_parts(levels, below * _BANDS, above * _BANDS)
        for below, above in [(1, 1), (0, 1), (1, 0)]
    )
    # A slope parts the halves of a band in proportion to its width, and a jump does not.
    gaps = upper - lower
    return centres, 2 * gaps - np.roll(gaps, 1, axis=0)
