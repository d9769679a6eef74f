"""Which of a table's columns of numbers are its losses, and what the others seem to be.

A column is a loss on the evidence of its name. Its values will do where no name says more.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from gammaconv._support.patterns.totals import find_totals
from gammaconv._support.tables import listed
from gammaconv.io._tables.listing.columns import SEVERAL, Column, Company, label_kind
from gammaconv.io._tables.listing.headings import Heading, Kind
from gammaconv.io._tables.listing.measures import overlap

#: What is said of a column that only lacks evidence.
UNNAMED = "amounts, but not named as losses"

# Pairs are compared among up to this many losses. A listing has a handful.
_PAIRED = 40

# So many names of one pattern are a series, in which DAY and ID mean nothing.
_SERIES = 8


@dataclass
class Judgement:
    """A table's columns by position. Each is in ``losses`` or in one of the dicts."""

    losses: list[int] = field(default_factory=list)
    #: Those that are certainly no losses, with what they are.
    labels: dict[int, Kind] = field(default_factory=dict)
    #: Those that are sums of the losses, with their parts.
    sums: dict[int, list[int]] = field(default_factory=dict)
    #: Those on which the user should have the last word, with what they seem to be.
    unclear: dict[int, str] = field(default_factory=dict)
    #: Whether ``losses`` is more than a guess.
    is_sure: bool = True


@np.errstate(all="ignore")
def judge(columns: dict[int, Column], names: list[str]) -> Judgement:
    """Judge some of the columns of a table whose columns have these ``names``."""
    columns = _without_series(columns)
    found = Judgement()
    for j, column in columns.items():
        if kind := label_kind(column) or _label_above_total(column):
            found.labels[j] = kind
    columns = {j: column for j, column in columns.items() if j not in found.labels}
    found.unclear = _unlike_losses(columns)
    found.losses = [j for j in columns if j not in found.unclear]
    _set_sums_aside(columns, names, found)
    _set_unnamed_aside(columns, found)
    _keep_one_measure(columns, names, found)
    if found.unclear and len(found.losses) <= _PAIRED:
        pairs = permutations([columns[j] for j in found.losses], 2)
        found.is_sure &= not any(_may_be_insured(*pair) for pair in pairs)
    return found


def grouped(descriptions: Mapping[int, str]) -> list[tuple[str, list[int]]]:
    """Return each description with its columns, in the table's order."""
    groups: dict[str, list[int]] = {}
    for column in sorted(descriptions):
        groups.setdefault(descriptions[column], []).append(column)
    return list(groups.items())


def _without_series(columns: dict[int, Column]) -> dict[int, Column]:
    """Drop the names of a table that is mostly a series, such as site1, site2 or ATL, DAY, IND."""
    stems = {j: _stem(column.heading) for j, column in columns.items()}
    for stem, count in Counter(stems.values()).most_common(1):
        if stem is not None and count >= max(_SERIES, len(columns) / 2):
            series = (j for j in columns if stems[j] == stem)
            return columns | {j: replace(columns[j], heading=Heading(None)) for j in series}
    return columns


def _stem(heading: Heading) -> str | None:
    if re.fullmatch(r"[A-Z]{2,3}", heading.name or ""):
        return ""
    numbered = re.fullmatch(r"(\D+)\d{1,4}", heading.name or "")
    return numbered[1] if numbered and not heading.says_loss else None


def _label_above_total(column: Column) -> Kind | None:
    """Return the kind of a column of labels that a last row of totals has added up."""
    above = column.values[:-1]
    last = column.values[-1]
    is_largest = len(above) > 1 and not (column.sample[:-1] >= last).any()
    if is_largest and np.nansum(above) == last:
        return label_kind(Column(column.heading, above))
    return None


def _unlike_losses(columns: dict[int, Column]) -> dict[int, str]:
    """Say what the columns seem to be whose names or values are not those of losses."""
    company = Company(list(columns.values()))
    named = [c for c in columns.values() if c.heading.says_loss and not c.heading.kind]
    # A loss in millions is not small for standing beside a sum insured or a payroll.
    named_company = Company(named)
    names_money = any(column.heading.says_money for column in named)
    # Beside "Paid", SI is a sum insured. Among other unknown names, it is no more than they are.
    is_listing = any(c.heading.says_money or c.heading.says_claim for c in columns.values())
    unclear: dict[int, str] = {}
    for j, column in columns.items():
        heading = column.heading
        is_telling = is_listing or not heading.is_vague
        if heading.kind and is_telling and not _belies_its_name(column):
            unclear[j] = _described(column, heading.kind)
        elif _counts_claims(column, names_money or (company.has_cents and column.is_small)):
            unclear[j] = _described(column, Kind.COUNT)
        elif heading.is_index and j == 0:
            unclear[j] = Kind.ROWS
        elif unlike := (named_company if heading.says_money else company).unlike(column):
            unclear[j] = unlike
    # What can be said of every column, as of "Zone 1" and "Zone 2", sets none apart.
    n_used = sum(bool(len(column.positive)) for column in columns.values())
    return {} if len(unclear) >= n_used and len(set(unclear.values())) == 1 else unclear


def _belies_its_name(column: Column) -> bool:
    """Return whether "Zone A" or "Cost year" heads amounts, which no class or date could be."""
    heading = column.heading
    if heading.kind is Kind.CLASS:
        return not (column.is_whole or heading.says_loss)
    return heading.kind in (Kind.YEARS, Kind.DATES) and heading.says_money and column.is_skewed


def _counts_claims(column: Column, has_other_amounts: bool) -> bool:
    """Return whether "Claims" heads their number, and not their amounts."""
    is_just_claims = column.heading.is_the_loss and not column.heading.says_money
    return is_just_claims and column.is_whole and has_other_amounts


def _described(column: Column, kind: Kind) -> Kind:
    """Tell a claim's number from a number of claims."""
    is_varied = 2 * len(column.distinct) > len(column.sample) and not column.is_skewed
    return Kind.CODES if kind is Kind.COUNT and is_varied else kind


def _set_sums_aside(columns: dict[int, Column], names: list[str], found: Judgement) -> None:
    amounts = found.losses
    if len(amounts) < 3:
        return
    for total in find_totals(np.column_stack([columns[j].spaced for j in amounts])):
        parts = [amounts[part] for part in total.parts]
        if total.is_plain:
            found.sums[amounts[total.column]] = parts
            continue
        # Any of them is a sum with signs of the others. Only a name can tell which is the loss.
        tied = sorted([*parts, amounts[total.column]])
        whole = max(tied, key=lambda j: columns[j].heading.preference)
        if columns[whole].heading.preference > 0:
            tied.remove(whole)
            found.unclear |= dict.fromkeys(tied, f"a part of {listed([names[whole]])}")
        else:
            found.unclear |= dict.fromkeys(tied, "each a sum with signs of the others")
            found.is_sure = False
    found.losses = [j for j in amounts if j not in found.sums and j not in found.unclear]


def _set_unnamed_aside(columns: dict[int, Column], found: Judgement) -> None:
    """Where names mark the losses, doubt the amounts that they do not mark.

    More is asked of a name in a listing, which is a table with numbers of other kinds.
    """
    headings = {j: columns[j].heading for j in found.losses}
    is_listing = bool(found.unclear)
    marked = [j for j, name in headings.items() if name.says_money or name.says_claim]
    if is_listing:
        marked += [j for j, name in headings.items() if name.says_damage]
    unnamed = [j for j, name in headings.items() if not name.says_loss]
    if not (marked and is_listing):
        unnamed = [j for j in unnamed if not headings[j].is_placeholder]
    if main := [columns[j] for j, name in headings.items() if name.is_the_loss]:
        named = (j for j, name in headings.items() if name.says_loss and not name.is_the_loss)
        unnamed += [j for j in named if not _may_stand_beside(columns[j], main[0], is_listing)]
    elif not marked or (len(marked) < len(unnamed) and not is_listing):
        # Among features that no name explains, some may well look like amounts.
        if unnamed and any(_is_unknown(columns[j].heading) for j in found.unclear):
            found.is_sure &= len(headings) == 1 and columns[unnamed[0]].is_skewed
        return
    # What a total adds to the losses is one of them.
    unnamed = [j for j in unnamed if not any(j in parts for parts in found.sums.values())]
    found.unclear |= dict.fromkeys(unnamed, UNNAMED)
    found.losses = [j for j in found.losses if j not in unnamed]


def _may_stand_beside(column: Column, loss: Column, is_listing: bool) -> bool:
    """Return whether a column is a cover or a measure of the loss: "Rent paid" is neither."""
    heading = column.heading
    if heading.says_money or heading.says_claim or heading.says_expense:
        return heading.says_cover or bool(heading.measures - {"paid", "mean"})
    return not (is_listing or _may_be_insured(column, loss))


def _may_be_insured(column: Column, loss: Column) -> bool:
    """Return whether a cover's bare name, such as "Building", may head its sum insured."""
    heading = column.heading
    if not heading.says_cover or heading.says_money or heading.says_claim:
        return False
    # An indemnity may well exceed its expenses in every row.
    return not loss.heading.says_expense and len(loss.positive) >= SEVERAL and column.bounds(loss)


def _is_unknown(heading: Heading) -> bool:
    return not (heading.kind or heading.says_loss or heading.is_placeholder)


def _keep_one_measure(columns: dict[int, Column], names: list[str], found: Judgement) -> None:
    """Of columns that overlap, keep the fullest measure, as its name and then its values show."""
    if len(found.losses) > _PAIRED:
        return

    def merit(j: int) -> tuple[float, ...]:
        heading = columns[j].heading
        values = columns[j].sample
        return heading.preference, heading.says_loss, len(values), heading.has_year, values.sum()

    kept: list[int] = []
    for j in sorted(found.losses, key=merit, reverse=True):
        for other in kept:
            are_parts = any({j, other} <= set(parts) for parts in found.sums.values())
            if not are_parts and (relation := overlap(columns[other], columns[j])):
                found.unclear[j] = f"{relation} of {listed([names[other]])}"
                break
        else:
            kept.append(j)
    found.losses = sorted(kept)
