"""Keep a fork from copying a lock that another thread holds on the package's behalf.

The package imports its heavier dependencies on first use, and caches properties. Python holds a
lock meanwhile, and a child that is forked then would wait for ever for a thread it does not have.
"""

# These two take locks of their own before a fork. Imported first, they do so after our wait.
import logging  # noqa: F401
import os
import sys
import threading
import time
import traceback
from functools import cached_property
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# Seconds between two looks, and in all: an import that compiles takes about five.
_PAUSE, _PATIENCE = 0.005, 30.0


def wait_before_forks() -> None:
    """Make every later fork wait until no other thread holds such a lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_wait)


def _wait() -> None:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        frames = sys._current_frames()
        del frames[threading.get_ident()]
        if not any(map(_holds_a_lock, frames.values())):
            return
        time.sleep(_PAUSE)


def _holds_a_lock(innermost: FrameType) -> bool:
    """Return whether the package, somewhere in this stack, has begun an import or a property."""
    is_locked = False
    for frame, _ in traceback.walk_stack(innermost):
        code = frame.f_code
        if is_locked and code.co_filename.startswith(_PACKAGE):
            return True
        is_locked |= code.co_filename == "<frozen importlib._bootstrap>"
        is_locked |= code is cached_property.__get__.__code__
    return False
