"""What a fit has to know about a base, beyond its public methods."""

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, _checked

#: Return a base as it is, and refuse anything else.
checked = _checked


def exponent(base: Base, v: FloatArray) -> FloatArray:
    """Return ``-base.cgf(-v)`` for ``v >= 0``."""
    return base._exponent(v)


def exponent_and_slope(base: Base, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return `exponent` and its derivative, which is kept finite at 0."""
    return base._exponent_and_slope(v)


def log_mass_at_zero(base: Base) -> float:
    """Return the log probability that an atom of shape 1 is zero."""
    return base._log_mass_at_zero()


def tail_index(base: Base) -> float:
    """Return the power of the scale by which an atom counts in the tail: 1 with a mean."""
    return base._tail_index()
