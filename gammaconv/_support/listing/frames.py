"""The judgement on a data frame, all of whose columns and rows a fit takes for losses."""

from collections.abc import Sequence

import numpy as np

from gammaconv._support.listing.columns import Column
from gammaconv._support.listing.headings import Heading
from gammaconv._support.listing.judgement import UNNAMED, Judgement, grouped, judge
from gammaconv._support.listing.total_rows import total_rows
from gammaconv._support.notes import Note
from gammaconv._support.tables import listed
from gammaconv._support.types import FloatArray

# Rows of totals that a message lists.
_SHOWN = 8


def problems(names: Sequence[str], sample: FloatArray, whole: FloatArray | None) -> list[Note]:
    """Return a remark on the columns that seem to be no losses, and one on rows of totals.

    ``sample`` has some of the rows, and ``whole`` all of them if they are in memory. A column that
    is the sum of others is left to `find_total`, which serves plain arrays too.
    """
    values = sample if whole is None else whole
    columns = {j: Column(Heading(name), values[:, j]) for j, name in enumerate(names)}
    found, remarks = judge(columns, list(names)), []
    # The caller may have chosen these columns, so the lack of a telling name is no warning.
    if found.labels or set(found.doubts.values()) - {UNNAMED}:
        remarks.append(Note(_on_columns(found, names), "columns"))
    if whole is not None and found.losses:
        amounts = whole if len(found.losses) == len(names) else whole[:, found.losses]
        with np.errstate(all="ignore"):
            if rows := total_rows(amounts, {}):
                remarks.append(Note(_on_rows(rows), "total"))
    return remarks


def _on_columns(found: Judgement, names: Sequence[str]) -> str:
    groups = grouped(found.labels | found.doubts)
    seen = ", ".join(f"{listed([names[j] for j in group])} ({what})" for what, group in groups)
    remedy = "leave them out"
    if found.losses and found.is_sure:
        remedy = f"fit only {listed([names[j] for j in found.losses])}"
    return (
        f"some columns may not belong in the total: {seen}; {remedy}, or give names= if all of "
        "them are losses"
    )


def _on_rows(rows: list[int]) -> str:
    shown = ", ".join(map(str, rows[:_SHOWN])) + (", ..." if len(rows) > _SHOWN else "")
    subject = f"rows {shown} are totals" if len(rows) > 1 else f"row {shown} is a total"
    return f"{subject} of other rows (counting from 0), so losses count twice; leave totals out"
