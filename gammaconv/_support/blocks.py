"""Work in blocks, so that temporary arrays stay small however many rows there are."""

from collections.abc import Iterator

#: Numbers in a block that many quick passes go over, so that it has to stay in the fastest cache.
SMALL = 1 << 15
#: Numbers in a block that a few passes go over.
MEDIUM = 1 << 17
#: Numbers in a block whose only purpose is to bound the memory: 32 MB an array.
LARGE = 1 << 22


def blocks(count: int, width: int = 1, size: int = MEDIUM, least: int = 1) -> Iterator[slice]:
    """Yield slices that cover ``count`` rows of ``width`` numbers, about ``size`` numbers each.

    Each slice but the last has at least ``least`` rows.
    """
    length = max(least, size // max(width, 1))
    for start in range(0, count, length):
        yield slice(start, min(start + length, count))
