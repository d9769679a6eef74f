"""Argument checks whose errors name the argument and what was found."""

import math
import operator
from itertools import combinations
from typing import Any

import numpy as np

from gammaconv._support.frames import with_nulls
from gammaconv._support.types import FloatArray, Seed

#: The numbers in one result: 16 GB.
MAX_OUTPUT = 2_000_000_000


def real_array(values: Any, name: str) -> FloatArray:
    """Return ``values`` as float64, without a copy if they already are. Nulls become nan."""
    try:
        is_plain = type(values) in (np.ndarray, float, int, list, tuple, np.float64)
        array = np.asarray(values if is_plain else with_nulls(values))
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"found {array.dtype if array.ndim else repr(values)}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def numeric(values: Any, name: str) -> np.ndarray:
    """Return ``values`` as real numbers of any type, so that a large array is not copied."""
    is_ready = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    return (
        np.asarray(values) if is_ready and not hasattr(values, "mask") else real_array(values, name)
    )


def non_negative(values: Any, name: str) -> FloatArray:
    """Return ``values`` as float64, all finite and >= 0."""
    array = real_array(values, name)
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        where = np.argwhere(~((array >= 0) & (array < np.inf)))[0]
        place = f" at index {', '.join(map(str, where))}" if array.ndim else ""
        raise ValueError(f"{name} must be finite and >= 0; found {array[tuple(where)]}{place}")
    return array


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return ``value`` as one finite float, >= 0 or, if ``positive``, > 0."""
    array = real_array(value, name)
    if array.ndim or not (0 <= array < np.inf) or (positive and array == 0):
        bound = "> 0" if positive else ">= 0"
        raise ValueError(f"{name} must be one finite number {bound}; found {value!r}")
    return float(array)


def same_order(**arguments: Any) -> None:
    """Raise if pandas arguments, which are read by position, order the same labels differently."""
    indexes = [(name, value.index) for name, value in arguments.items() if hasattr(value, "iloc")]
    for (first, one), (second, other) in combinations(indexes, 2):
        if len(one) == len(other) and not one.equals(other) and set(one) == set(other):
            raise ValueError(
                f"{first} and {second} have the same labels in different orders; reindex one like "
                "the other, or give plain arrays to go by position"
            )


def share(value: Any, name: str) -> float:
    """Return ``value`` as a float in [0, 1)."""
    if (result := number(value, name)) >= 1:
        raise ValueError(f"{name} is a share and must be below 1; found {value!r}")
    return result


def integer(value: Any, name: str, minimum: int = 0, maximum: int | None = None) -> int:
    """Return ``value`` as an int of at least ``minimum``, and at most ``maximum``."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be an integer >= {minimum}; found {value!r}")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} is {value:,}, above the limit of {maximum:,}")
    return operator.index(value)


def eigenvalues(values: Any, name: str) -> FloatArray:
    """Return ``values`` as float64, without negative or imaginary parts that are rounding error."""
    try:
        array = np.asarray(values)
    except ValueError:
        return real_array(values, name)
    if array.dtype.kind not in "fc" or not np.isfinite(array).all():
        return real_array(values, name)
    # An eigenvalue routine's error is a small multiple of the order, eps and the largest value.
    noise = max(array.size, 64) * float(np.finfo(array.dtype).eps) * np.abs(array).max(initial=0)
    real = real_array(array.real if (np.abs(array.imag) <= noise).all() else array, name)
    return np.where((real < 0) & (real >= -noise), 0.0, real)


def output_shape(shape: tuple[int, ...], name: str) -> tuple[int, ...]:
    """Return the shape of a result, unless it is too large to hold."""
    if (count := math.prod(shape)) > MAX_OUTPUT:
        raise ValueError(
            f"{name} asks for {count:,} numbers, above the limit of {MAX_OUTPUT:,}; work in parts"
        )
    return shape


def sample_shape(size: Any) -> tuple[int, ...]:
    """Return the ``size`` of a sample, which is None, a count or several, as a shape."""
    counts = () if size is None else size if np.ndim(size) else [size]
    return tuple(integer(count, "size") for count in counts)


def choice(value: Any, name: str, options: tuple[str, ...]) -> None:
    """Raise unless ``value`` is one of the ``options``."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(f'"{option}"' for option in options)
        raise ValueError(f"{name} must be one of {listed}; found {value!r}")


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that ``rng`` is or seeds."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be None, an integer >= 0 or a numpy Generator; found {rng!r}"
        ) from None
