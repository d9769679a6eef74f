"""The judgement on a data frame, all of whose columns and rows a fit takes for losses."""

from collections.abc import Mapping, Sequence

import numpy as np

from gammaconv._support.listing.columns import Column, label_kind
from gammaconv._support.listing.headings import Heading
from gammaconv._support.listing.judgement import grouped
from gammaconv._support.listing.total_rows import total_rows
from gammaconv._support.notes import Note
from gammaconv._support.tables import listed
from gammaconv._support.types import FloatArray

# Rows of totals that a message lists.
_SHOWN = 8


@np.errstate(all="ignore")
def problems(names: Sequence[str], sample: FloatArray, whole: FloatArray | None) -> list[Note]:
    """Return a remark on the columns whose values are no losses, and one on rows of totals.

    The caller chose the columns, so their names are no evidence. ``sample`` has some of the rows,
    and ``whole`` all of them if they are in memory. A column that is the sum of others is left to
    `find_total`, which serves plain arrays too.
    """
    values = sample if whole is None else whole
    columns = (Column(Heading(None), column) for column in values.T)
    labels = {
        j: kind
        for j, column in enumerate(columns)
        if len(column.distinct) > 1 and (kind := label_kind(column))
    }
    losses = [j for j in range(len(names)) if j not in labels]
    remarks = [Note(_on_columns(labels, names), "columns")] if labels else []
    if whole is not None and losses:
        amounts = whole[:, losses] if labels else whole
        if rows := total_rows(amounts, {}):
            remarks.append(Note(_on_rows(rows), "total"))
    return remarks


def _on_columns(labels: Mapping[int, str], names: Sequence[str]) -> str:
    groups = grouped(labels)
    seen = ", ".join(f"{listed([names[j] for j in group])} ({what})" for what, group in groups)
    return (
        f"some columns may not belong in the total: {seen}; leave them out, or give names= if "
        "they are losses"
    )


def _on_rows(rows: list[int]) -> str:
    shown = ", ".join(map(str, rows[:_SHOWN])) + (", ..." if len(rows) > _SHOWN else "")
    subject = f"rows {shown} are totals" if len(rows) > 1 else f"row {shown} is a total"
    return f"{subject} of other rows (counting from 0), so losses count twice; leave totals out"
