"""Checked values from a model's document, and the way a class of law is written and read."""

import sys
from collections.abc import Callable
from reprlib import repr as brief
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray


class Codec(NamedTuple):
    """How one class of law becomes the keys that follow ``"class"``, and comes back."""

    kind: type
    #: The first format version that can hold it. `write` may give a later one as ``"version"``.
    version: int
    write: Callable[[Any], dict[str, Any]]
    #: It takes the document, and the classes of base that the user passed.
    read: Callable[[dict[str, Any], list[Any]], Any]


def field(entry: Any, key: str, where: str = "the model") -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise ValueError(f'{where} lacks "{key}"')
    return entry[key]


def numbers(values: Any, name: str, length: int | None = None) -> FloatArray:
    if not isinstance(values, list):
        raise ValueError(f"{name} must be a list of numbers; found {brief(values)}")
    if length not in (None, len(values)):
        raise ValueError(f"{name} must have {length} numbers; found {len(values)}")
    for at, value in enumerate(values):
        if not is_number(value):
            raise ValueError(f"{name}[{at}] must be a finite number; found {brief(value)}")
    return np.array(values, dtype=np.float64)


def is_number(value: Any) -> bool:
    # An int is compared, not converted: it may be too large for a float.
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def read_loc(document: dict[str, Any]) -> Any:
    loc = field(document, "loc")
    return loc if is_number(loc) else numbers(loc, "loc")


def read_names(document: dict[str, Any]) -> list[str] | None:
    names = field(document, "names")
    if names is None or (isinstance(names, list) and all(type(name) is str for name in names)):
        return names
    raise ValueError(f"names must be null or a list of strings; found {brief(names)}")
