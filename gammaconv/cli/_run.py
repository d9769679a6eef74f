"""Run a command, and turn what goes wrong into one line and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from gammaconv.cli._arguments import UsageError, parse
from gammaconv.cli._commands import COMMANDS
from gammaconv.cli._text import tell, with_flags

# What a shell reports for a program ended by SIGPIPE.
_PIPE_CLOSED = 141


def run(argv: Sequence[str] | None) -> int:
    """Return the exit status."""
    if sys.stdout is None:  # Closed before the start.
        return _PIPE_CLOSED
    if sys.stderr is None:  # Or print would send the notes to standard output.
        sys.stderr = io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    try:
        status = _dispatch(argv)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        if error.filename is None:
            _discard_output()
        place = "" if error.filename is None else f"{error.filename}: "
        tell("error", f"{place}{error.strerror or error}")
    except MemoryError:
        tell("error", "not enough memory; use fewer rows or columns")
    except (UsageError, ValueError, ImportError) as error:
        tell("error", str(error))
        return 2 if isinstance(error, UsageError) else 1
    return 1


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        options = parse(argv)
    except SystemExit:  # After --help or --version.
        return 0
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell("warning", with_flags(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        COMMANDS[options.command](options)
    return 0


def _discard_output() -> None:
    """If standard output is broken, keep Python from reporting that again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
