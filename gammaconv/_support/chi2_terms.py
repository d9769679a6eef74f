"""Checks of the weights, degrees of freedom and non-centralities of sums of chi-squares."""

from typing import Any

import numpy as np

from gammaconv._support import checks
from gammaconv._support.types import FloatArray

#: A term's scale is twice its weight, and must be a float.
MAX_WEIGHT = 1e307
#: The search for a saddle point squares the sum of the degrees of freedom and non-centralities.
MAX_MASS = 1e150


def real_weights(weights: Any) -> FloatArray:
    """Return weights as float64, without imaginary parts that are an eigenvalue's rounding."""
    if np.ma.is_masked(weights):
        raise ValueError("weights has masked entries; pad with zeros instead: weights.filled(0)")
    try:
        array = np.asarray(weights)
    except ValueError:
        return checks.real_array(weights, "weights")
    if array.dtype.kind == "c":
        rows = np.atleast_1d(array)
        largest = np.abs(rows).max(axis=-1, initial=0, keepdims=True)
        noise = max(rows.shape[-1], 64) * np.finfo(array.dtype).eps * largest
        weights = array.real if (np.abs(rows.imag) <= noise).all() else array
    return checks.real_array(weights, "weights")


def are_plainly_valid(weights: np.ndarray, df: np.ndarray, nc: np.ndarray) -> bool:
    """Return True if a quick look at the extremes rules out any `first_fault`."""
    largest = [float(part.max(initial=0)) for part in (weights, df, nc)]
    least = [float(part.min(initial=1)) for part in (weights, df, nc)]
    are_sound = least[0] >= -MAX_WEIGHT and largest[0] <= MAX_WEIGHT and least[1] > 0
    return are_sound and least[2] >= 0 and max(largest[1:]) <= MAX_MASS


def first_fault(weights: FloatArray, df: FloatArray, nc: FloatArray) -> tuple[int, str] | None:
    """Return the first law that is not valid and why, for arrays with one row a law."""
    with np.errstate(all="ignore"):
        rules = [
            (
                "weights must be finite and below 1e307 in size",
                weights,
                np.abs(weights) <= MAX_WEIGHT,
            ),
            ("df must be >= 0 and below 1e150", df, (df >= 0) & (df <= MAX_MASS)),
            ("nc must be >= 0 and below 1e150", nc, (nc >= 0) & (nc <= MAX_MASS)),
        ]
    faults = []
    for rule, values, holds in rules:
        if not holds.all():
            law, term = np.argwhere(~holds)[0]
            faults.append((int(law), f"{rule}; found {values[law, term]} at index {term}"))
    return min(faults, key=lambda fault: fault[0], default=None)


def one_law(weights: Any, df: Any, nc: Any) -> list[FloatArray]:
    """Return the three as read-only vectors of one length."""
    parts = [real_weights(weights), checks.real_array(df, "df"), checks.real_array(nc, "nc")]
    shapes = {part.shape for part in parts} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise ValueError(
            "weights must be a vector, and df and nc one number or one a weight; found shapes "
            f"{parts[0].shape}, {parts[1].shape} and {parts[2].shape}. For many laws at once "
            "there is chi2_sum"
        )
    shape = shapes.pop() if shapes else (1,)
    parts = [np.full(shape, part) for part in parts]
    if fault := first_fault(*(part[None] for part in parts)):
        raise ValueError(fault[1])
    for part in parts:
        part.flags.writeable = False
    return parts
