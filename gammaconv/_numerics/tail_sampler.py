"""Exact draws of a vector given that its total exceeds a threshold, by rejection.

An *envelope* is a sum of terms that is at least 1 wherever the total exceeds the threshold. Each
term weights the law into one that can be drawn from, and a draw is kept with one over the sum.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.blocks import LARGE
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray

# Random numbers in one batch, and in all: the latter is about a quarter of an hour.
_BATCH = LARGE // 2
_MAX_WORK = 3e10


class EnvelopeTerm(NamedTuple):
    """One term of an envelope."""

    #: The logarithm of its mean.
    log_mass: float
    #: It makes so many draws under its weights, and returns the rows that are kept.
    draw: Callable[[int, np.random.Generator], FloatArray]


def draw_above(
    envelope: Sequence[EnvelopeTerm],
    probability: float,
    size: int,
    width: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return ``size`` rows given the event, of this probability. A draw takes ``width`` numbers."""
    log_masses = np.array([term.log_mass for term in envelope])

    def propose(batch: int) -> FloatArray:
        counts = rng.multinomial(batch, special.softmax(log_masses))
        rows = [
            term.draw(count, rng) for term, count in zip(envelope, counts, strict=True) if count
        ]
        return rng.permutation(np.vstack(rows))

    acceptance = min(1.0, np.exp(np.log(probability) - special.logsumexp(log_masses)))
    return draw_by_rejection(propose, acceptance, size, width)


def draw_by_rejection(
    propose: Callable[[int], FloatArray], acceptance: float, size: int, width: int
) -> FloatArray:
    """Collect ``size`` rows from ``propose(count)``, which returns the rows that it accepts.

    A proposal takes ``width`` draws.
    """
    if size * width > _MAX_WORK * acceptance:
        raise ValueError(
            f"only {acceptance:.1e} of the proposals would be accepted, too few for {size} "
            "scenarios; ask for fewer, lower p, or prune the model"
        )
    kept = None
    filled = 0
    is_slow = size * width > 10 * _BATCH * acceptance
    with progress_bar("Drawing scenarios", None if is_slow else False) as report:
        while filled < size or kept is None:
            batch = int(min(1.2 * (size - filled) / acceptance, _BATCH / width)) + 16
            rows = propose(batch)[: size - filled]
            if kept is None:
                kept = np.empty((size, rows.shape[1]))
            kept[filled : filled + len(rows)] = rows
            filled += len(rows)
            report(filled / max(size, 1))
    return kept
