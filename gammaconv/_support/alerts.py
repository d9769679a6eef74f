"""The package's warnings, attributed to the caller's own line."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AccuracyWarning(UserWarning):
    """A result may be less accurate than the documentation states."""


class ConvergenceWarning(UserWarning):
    """A fit stopped while its loss was still falling."""


class PoorFitWarning(UserWarning):
    """The fitted law is further from its target than chance explains."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first frame outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
