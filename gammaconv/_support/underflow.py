"""Underflow to zero is the right answer here, whatever the user has told ``numpy.seterr``."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

_OPERATORS = ("__init__", "__add__", "__radd__", "__mul__", "__rmul__", "__truediv__")
# A law's distribution functions silence NumPy themselves, and their scalar calls must be quick.
_ALREADY_SILENT = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")


def ignores_underflow(function: F) -> F:
    """Decorate a public function."""

    # NumPy's own decorator would add a frame outside the package, which warnings would point at.
    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(under="ignore"):
            return function(*args, **kwargs)

    return cast(F, wrapper)


def methods_ignore_underflow(cls: C) -> C:
    """Decorate the public methods and the arithmetic that a class defines."""
    for name, member in list(vars(cls).items()):
        if name in _ALREADY_SILENT or (name.startswith("_") and name not in _OPERATORS):
            continue
        if isinstance(member, classmethod):
            setattr(cls, name, classmethod(ignores_underflow(member.__func__)))
        elif inspect.isfunction(member):
            setattr(cls, name, ignores_underflow(member))
    return cls
