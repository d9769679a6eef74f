"""The package's warnings, attributed to the caller's own line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# As a decorator, np.errstate puts a frame of its own between the package and its caller.
_OWN_FILES = (_PACKAGE, np.errstate.__call__.__code__.co_filename)

# The open `collected` blocks of this thread or task, innermost first: categories, and their list.
_Collector = tuple[tuple[type[Warning], ...], list[Warning]]
_COLLECTORS: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


class AccuracyWarning(UserWarning):
    """A result may be less accurate than the documentation states."""


class ConvergenceWarning(UserWarning):
    """A fit stopped while its loss was still falling."""


class PoorFitWarning(UserWarning):
    """The fitted law is further from its target than chance explains."""


def warn(message: str, category: type[Warning], error: float = 1.0) -> None:
    """Issue a warning that points at the first frame outside the package.

    A caller that collects it can weigh the relative ``error`` that it is about.
    """
    for categories, found in _COLLECTORS.get():
        if issubclass(category, categories):
            found.append(category(message))
            vars(found[-1]).update(error=error if error < 1 else 1.0)
            return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_FILES):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def largest_error(found: list[Warning]) -> float:
    """Return the largest relative error that collected warnings are about; 0 without any."""
    return max((vars(warning)["error"] for warning in found), default=0.0)


@contextmanager
def collected(*categories: type[Warning]) -> Iterator[list[Warning]]:
    """Yield a list that receives the package's warnings of these categories, or all, unissued.

    Unlike ``warnings.catch_warnings``, this has no effect on other threads.
    """
    found: list[Warning] = []
    token = _COLLECTORS.set(((categories or (Warning,), found), *_COLLECTORS.get()))
    try:
        yield found
    finally:
        _COLLECTORS.reset(token)
