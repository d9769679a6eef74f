"""A progress bar on standard error, which leaves the rest of the process as it was."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from tqdm.std import TqdmDefaultWriteLock, tqdm

# Seconds of work after which a bar that nobody asked for appears.
_DELAY = 2.0
# What a stream raises if it is None, closed, or a pipe that nobody reads.
_STREAM_ERRORS = (AttributeError, ValueError, OSError)

Item = TypeVar("Item")


class _Bar(tqdm):
    # tqdm's monitor thread outlives the bar, and makes a later fork unsafe.
    monitor_interval = 0


# Only the threads' half of tqdm's lock: to create the other fixes multiprocessing's start method.
_Bar.set_lock(TqdmDefaultWriteLock.th_lock)


class _StandardError:
    """``sys.stderr``, except that output which cannot be written is dropped."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def isatty(self) -> bool:
        with suppress(*_STREAM_ERRORS):
            return sys.stderr.isatty()
        return False

    def write(self, text: str) -> None:
        with suppress(*_STREAM_ERRORS):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(*_STREAM_ERRORS):
            sys.stderr.flush()


@contextmanager
def progress_bar(title: str, progress: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done.

    If ``progress`` is None, the bar shows only on a terminal, and only once the work proves long.
    """
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None; found {progress!r}")
    stream = _StandardError()
    if not (stream.isatty() if progress is None else progress):
        yield lambda share: None
        return
    with _Bar(
        desc=title,
        total=100,
        file=stream,
        bar_format="{l_bar}{bar}| {elapsed}",
        delay=0 if progress else _DELAY,
        dynamic_ncols=stream.isatty(),
        miniters=0,  # the clock runs on while the share stands still
        leave=False,
    ) as bar:
        yield lambda share: bar.update(int(100 * share) - bar.n)


def tracked(items: Sequence[Item], title: str) -> Iterator[Item]:
    """Yield the items, under a `progress_bar` that counts them."""
    with progress_bar(title) as advance:
        for done, item in enumerate(items, start=1):
            yield item
            advance(done / len(items))
