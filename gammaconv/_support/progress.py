"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Seconds of work after which a bar that nobody asked for appears.
_PATIENCE = 2.0


@contextmanager
def progress_bar(title: str, progress: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done."""
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None; found {progress!r}")
    if progress is not None and not progress:
        yield lambda share: None
        return
    with tqdm(
        desc=title,
        total=100,
        bar_format="{l_bar}{bar}| {elapsed}",
        delay=0 if progress else _PATIENCE,
        disable=False if progress else None,  # None: only on a terminal
        leave=False,
    ) as bar:
        yield lambda share: bar.update(int(100 * share) - bar.n)
