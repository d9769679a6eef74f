"""Columns and rows of a data frame whose values prove that they are no losses.

The caller chose the columns, so their names are no evidence.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gammaconv._support.notes import Note
from gammaconv._support.patterns import labels
from gammaconv._support.patterns.total_rows import total_rows
from gammaconv._support.patterns.totals import FEWEST_ROWS, spaced
from gammaconv._support.tables import listed
from gammaconv._support.types import FloatArray

# Rows of totals that a message lists.
_SHOWN = 8


@np.errstate(all="ignore")
def frame_problems(names: Sequence[str], pilot: FloatArray, whole: FloatArray | None) -> list[Note]:
    """Return a remark on the columns that label the rows, and one on rows of totals.

    ``pilot`` has some of the rows, and ``whole`` all of them if they are in memory. A column that
    is the sum of others is left to `find_total`, which serves plain arrays too.
    """
    kinds = [_kind_of_label(column) for column in (pilot if whole is None else whole).T]
    losses = [j for j, kind in enumerate(kinds) if kind is None]
    remarks = [Note(_on_columns(kinds, names), "columns")] if any(kinds) else []
    if whole is not None and losses:
        amounts = whole[:, losses] if any(kinds) else whole
        if rows := total_rows(amounts, {}):
            remarks.append(Note(_on_rows(rows), "total"))
    return remarks


def _kind_of_label(column: FloatArray) -> str | None:
    sample = spaced(column)
    if len(sample) < FEWEST_ROWS or not np.ptp(sample) or (sample % 1).any():
        return None
    if labels.are_years(sample) and labels.has_few_gaps(sample):
        return "years"
    if labels.are_dates(sample, is_named=False):
        return "dates"
    return "row numbers" if labels.counts_rows(column, is_named=False) else None


def _on_columns(kinds: Sequence[str | None], names: Sequence[str]) -> str:
    groups = defaultdict(list)
    for kind, name in zip(kinds, names, strict=True):
        if kind:
            groups[kind].append(name)
    seen = ", ".join(f"{listed(group)} ({kind})" for kind, group in groups.items())
    return (
        f"some columns may not belong in the total: {seen}; leave them out, or give names= if "
        "they are losses"
    )


def _on_rows(rows: list[int]) -> str:
    shown = ", ".join(map(str, rows[:_SHOWN])) + (", ..." if len(rows) > _SHOWN else "")
    subject = f"rows {shown} are totals" if len(rows) > 1 else f"row {shown} is a total"
    return f"{subject} of other rows (counting from 0), so losses count twice; leave totals out"
