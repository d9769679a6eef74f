"""A table as a terminal shows it."""

from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align the first column to the left and the others to the right."""
    from tabulate import tabulate

    alignments = ["left", *["right"] * (len(rows[0]) - 1)]
    return tabulate(
        rows, tablefmt="plain", colalign=alignments, disable_numparse=True, preserve_whitespace=True
    )
