"""What to tell a user whose table leaves doubt: what each column seems to be, and what to pass."""

import re

import numpy as np

from gammaconv.io._tables.cells import listed
from gammaconv.io._tables.listing.columns import Column
from gammaconv.io._tables.listing.headings import Kind
from gammaconv.io._tables.listing.judgement import Judgement, grouped

# More names than this are too many to paste, and are given as ranges of positions.
_PASTED_NAMES = 40

# The events of a catastrophe model come less often than this a year; a rate of exchange is higher.
_RARE = 0.5

_RECORDING = {Kind.LIMIT, Kind.DEDUCTIBLE, Kind.EXPOSURE, Kind.WEIGHT}


def which_columns(found: Judgement, columns: dict[int, Column], names: list[str]) -> str:
    """Return a table of the columns of numbers, and the flags that read its losses."""
    losses = dict.fromkeys(found.losses, "losses" if found.is_sure else "amounts")
    sums = dict.fromkeys(found.sums, "a sum of other columns")
    groups = grouped(losses) + grouped(found.unclear | sums | found.labels)
    width = max(len(what) for what, _ in groups)
    lines = [f"  {what:{width}}  {listed(names[j] for j in group)}" for what, group in groups]
    if found.losses and found.is_sure:
        flags = [*_recording_flags(found, columns, names), columns_flag(names, found.losses)]
        remedy = f"If that is right, pass {' '.join(flags)}"
    else:
        remedy = "Name the losses with --columns"
    opening = "some columns may not belong in the total. They seem to be:"
    return "\n".join([opening, *lines, remedy])


def _recording_flags(found: Judgement, columns: dict[int, Column], names: list[str]) -> list[str]:
    """Return the flags for the columns whose names ask for one, and whose values agree."""
    losses = {j: columns[j] for j in found.losses}

    def named(kind: Kind) -> list[int]:
        return [j for j, what in found.unclear.items() if what is kind]

    flags = []
    for flag, kind, sign in [("--limit", Kind.LIMIT, 1), ("--recorded-above", Kind.DEDUCTIBLE, -1)]:
        pairs = {_bounded_loss(columns[j], sign, losses): j for j in named(kind)}
        for loss, j in pairs.items():
            if loss is not None:
                flags.append(f"{flag} {word(names, loss)}={word(names, j)}")
    exposures = named(Kind.EXPOSURE)
    if len(exposures) == 1 and _is_exposure(columns[exposures[0]], list(losses.values())):
        flags.append(f"--exposure {word(names, exposures[0])}")
    # Among features of the risk, "Weight" is that of a car or a patient.
    weights = named(Kind.WEIGHT) if set(found.unclear.values()) <= _RECORDING else []
    if any("event" in name.casefold() for name in names):
        rates = (j for j in named(Kind.RATE) if columns[j].heading.says_frequency)
        weights += [j for j in rates if (columns[j].values < _RARE).all()]
    if len(weights) == 1 and (columns[weights[0]].values >= 0).all():
        flags.append(f"--weights {word(names, weights[0])}")
    return flags


def _bounded_loss(bound: Column, sign: int, losses: dict[int, Column]) -> int | None:
    """Return the one loss that reaches a limit (``sign`` 1) or a threshold, and never passes it."""
    fitting = []
    for j, loss in losses.items():
        is_own = bound.heading.covers <= loss.heading.covers or not loss.heading.covers
        if is_own and not (sign * (bound.values - loss.values) < 0).any():
            # A limit is met exactly. Above a threshold, some losses come close.
            reach = 1 if sign > 0 else 1.1
            is_reached = (bound.values <= loss.values) & (loss.values <= reach * bound.values)
            if (is_reached & (bound.values > 0)).any():
                fitting.append(j)
    return fitting[0] if len(fitting) == 1 else None


def _is_exposure(exposure: Column, losses: list[Column]) -> bool:
    """Return whether the rows are policies or groups of them, each with the claims of its time."""
    totals = np.nansum([loss.values for loss in losses], axis=0)
    is_valid = (exposure.values > 0) | ((exposure.values == 0) & (totals == 0))
    # Where each row has a loss and is at most a year, the rows are claims, and no exposure applies.
    are_claims = (totals != 0).mean() > 0.95 and (exposure.sample <= 1.01).all()
    is_money = exposure.bounds(losses[0])
    is_mean = any("mean" in loss.heading.measures for loss in losses)
    return bool(is_valid.all()) and not (are_claims or is_money or is_mean)


def word(names: list[str], column: int) -> str:
    """Return a column's name, or its position, as any shell and the command take it."""
    name = names[column]
    if re.fullmatch(r"\w[\w.-]*", name):
        return name
    return f'"{name}"' if re.fullmatch(r"\w[\w .,()/&'+:#-]*", name) else str(column + 1)


def columns_flag(names: list[str], columns: list[int]) -> str:
    """Return the flag that picks the columns."""
    if len(columns) <= _PASTED_NAMES:
        return " ".join(["--columns", *(word(names, column) for column in columns)])
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    return " ".join(["--columns", *(f"{run[0]}-{run[-1]}" for run in runs)])
