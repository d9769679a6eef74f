"""Run a command, and turn what goes wrong into one line and an exit status."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gammaconv.cli._arguments import UsageError, parse
from gammaconv.cli._text import tell, with_flags

# What a shell reports for a program ended by SIGPIPE.
_PIPE_CLOSED = 141

# Signals that ask a program to end. By default they leave it no time to remove a half-written file.
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Ended(BaseException):
    """One of the `_ENDING` signals came; its number is the argument."""


def run(argv: Sequence[str] | None) -> int:
    """Return the exit status."""
    if sys.stdout is None:  # Closed before the start.
        return _PIPE_CLOSED
    if sys.stderr is None:  # Or print would send the notes to standard output.
        sys.stderr = io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    try:
        with _ending_by_exception():
            status = _dispatch(argv)
            sys.stdout.flush()
        return status
    except _Ended as ended:
        # The files are cleaned up, so end as the sender expects.
        signal.raise_signal(ended.args[0])
        return 128 + int(ended.args[0])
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
        tell("error", with_flags(str(error)))
        return 2 if isinstance(error, UsageError) else 1
    return 1


@contextmanager
def _ending_by_exception() -> Iterator[None]:
    """Turn the signals into `_Ended`, unless they are ignored, as under nohup, or handled."""

    def end(number: int, _: Any) -> None:
        raise _Ended(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [n for n in _ENDING if in_main_thread and signal.getsignal(n) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, end)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        options = parse(argv)
    except SystemExit:  # After --help or --version.
        return 0
    from gammaconv.cli._commands import COMMANDS  # --help need not wait for the fitter to load.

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
