"""A table of claims, with what the flags say of how they were recorded, dated and grouped."""

import unicodedata
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from gammaconv import datasets
from gammaconv._support.digits import percent
from gammaconv._support.markup import counted
from gammaconv._support.tables import printable
from gammaconv._support.types import BoolArray, FloatArray
from gammaconv.cli._arguments import TABLE_OPTIONS, UsageError
from gammaconv.cli._text import FLAGS, tell, with_flags
from gammaconv.cli._values import LossSetting
from gammaconv.estimation._rows.recording import has_unseen_limits
from gammaconv.estimation._rows.terms import RowError, Terms, given
from gammaconv.estimation._time.dates import SERIAL_ZERO, UNSETTLED, Dates, read_dates
from gammaconv.estimation._time.period import period_of, without_strays, years_of_line
from gammaconv.io._tables.cells import listed, quoted
from gammaconv.io._tables.choice import find_columns
from gammaconv.io._tables.table import Reading, Table, read_with_side

# The options that are given for each column of losses, not for the row.
_PER_LOSS = ("limits", "recorded_above")
_NO_GROUP = "(blank)"
#: Each group takes a fit, and a row of every table.
MOST_GROUPS = 100


class Claims(NamedTuple):
    """The losses, and how they were recorded, in two forms."""

    table: Table
    #: As the keywords of ``fit``, with only those that were given, and columns by name.
    keywords: dict[str, Any]
    terms: Terms
    #: The file's columns that are not used.
    unused: list[str]
    #: Each row's time in years, from --date or else from a column that is named as years.
    times: FloatArray | None
    #: Each row's group, under --by.
    groups: np.ndarray | None
    #: The years whose rows give the count of claims, if --date is to give it.
    whole_years: list[int] | None
    #: Those of them in which each group existed.
    years_of_groups: dict[str, list[int]]
    #: Why that count may be no guide to the next year.
    count_problems: Sequence[str] = ()

    def arrays(self) -> dict[str, Any]:
        """Return the keywords with columns by position, for a model whose names may differ."""
        return {option: getattr(self.terms, option) for option in self.keywords}

    def sizes(self) -> FloatArray:
        """Return the claims, or the units of exposure, that each row stands for."""
        factors = [each for each in (self.terms.weights, self.terms.exposure) if each is not None]
        return np.prod([np.ones(len(self.table.values)), *factors], axis=0)

    def take(self, rows: BoolArray) -> "Claims":
        """Return some of the rows."""
        return self._replace(
            table=replace(self.table, values=self.table.values[rows]),
            keywords=_mapped(self.keywords, lambda each: each[rows] if np.ndim(each) else each),
            terms=self.terms.take(rows),
            times=None if self.times is None else self.times[rows],
            groups=None if self.groups is None else self.groups[rows],
        )


def read_claims(options: Namespace, default_columns: Sequence[str] | None) -> Claims:
    """Read the table, and raise with the file's line if a row contradicts how it was recorded."""
    asked = {option: value for option in FLAGS if (value := getattr(options, option)) is not None}
    sources = [term.source for option in _PER_LOSS for term in asked.get(option, ())]
    labels = [name for name in (options.by, options.date) if name is not None]
    side = [source for source in [*sources, *asked.values()] if isinstance(source, str)]
    columns = default_columns if options.columns is None else options.columns
    settings = {name: getattr(options, name) for name in TABLE_OPTIONS}
    with _file(options, with_limits=bool(side)) as path:
        reading = read_with_side(path, columns, side, labels=labels, **settings)
    table = reading.table
    for note in table.notes:
        tell("note", note)

    keywords = {
        option: _by_loss(value, FLAGS[option], reading)
        if option in _PER_LOSS
        else _per_row(value, reading)
        for option, value in asked.items()
    }
    terms = _terms(keywords, table)
    file = printable(options.file or options.example)

    with _by_line(reading, file):
        terms.check(table.values, table.names)
        notes = _special_values(keywords, table, has_unseen_limits(terms, table.values))
        groups = _groups(reading, options.by, notes)
        times = reading.years
        whole_years = None
        years_of_groups = {}
        if options.date is not None:
            zero = reading.serial_zero or SERIAL_ZERO
            dates = read_dates(reading.labels[options.date], options.date_order, zero)
            times = dates.times
            if options.claims_per_year is None:
                whole_years, of_period = period_of(dates)
                notes += map(with_flags, of_period)
                years_of_groups = _years_of_groups(dates, whole_years, groups)
            if options.inflation is not None:
                without_strays(dates)  # a stray date would set the level of all the amounts
                last = dates.years.max()
                factors = (1 + options.inflation) ** (last - dates.years)
                table, keywords = _inflated(table, keywords, factors)
                terms = _terms(keywords, table)
                rate = percent(options.inflation)
                notes.append(f"brought the amounts to {last}, at {rate} a year")
    notes += [
        f"counted group {quoted(name)} from {years[0]} to {years[-1]}, the whole years it was there"
        for name, years in years_of_groups.items()
        if years != whole_years
    ]
    for note in notes:
        tell("note", note)
    positions = (find_columns([name], reading.headings)[0] for name in [*side, *labels])
    used = {*table.names, *(reading.headings[j] for j in positions)}
    unused = [name for name in reading.headings if name not in used]
    table = replace(table, values=terms.at_limits(table.values), notes=(*table.notes, *notes))
    return Claims(table, keywords, terms, unused, times, groups, whole_years, years_of_groups)


@contextmanager
def _by_line(reading: Reading, file: str) -> Iterator[None]:
    """Say a row's fault with the file's own line."""
    try:
        yield
    except RowError as error:
        fault, row, remedy = error.args
        fault = fault.removesuffix(",").replace(" has nan", " has a blank")
        line = reading.lines[row]
        if remedy.startswith(UNSETTLED):
            remedy = remedy.replace(UNSETTLED, "pass --date-order")
        else:
            remedy += f" (--skip-lines {line} leaves the row out)"
        raise ValueError(f"{file}: {reading.unit} {line}: {fault}; {with_flags(remedy)}") from None


def _groups(reading: Reading, column: str | None, notes: list[str]) -> np.ndarray | None:
    if column is None:
        return None
    if blanks := reading.labels[column].count(""):
        notes.append(f"the group is blank in {counted(blanks, 'row')}, named {_NO_GROUP}")
    # "Fire" and "FIRE" are one group, under its most common spelling.
    usual: dict[str, str] = {}
    spellings = {
        name: usual.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        for name, _ in Counter(reading.labels[column]).most_common()
    }
    for name, common in spellings.items():
        if name != common:
            notes.append(f"read the group {quoted(name)} as {quoted(common)}")
    return np.array([spellings[name] or _NO_GROUP for name in reading.labels[column]])


def _years_of_groups(
    dates: Dates, years: list[int], groups: np.ndarray | None
) -> dict[str, list[int]]:
    """Return the whole years of each group. With too many groups, --by stops later."""
    names = [] if groups is None else np.unique(groups).tolist()
    found = {}
    for name in names[:MOST_GROUPS]:
        rows = np.asarray(groups == name)
        try:
            found[name] = years_of_line(dates, years, rows)
        except RowError as error:
            fault, row, remedy = error.args
            row = int(np.flatnonzero(rows)[row])
            raise RowError(f"in group {quoted(name)}, {fault}", row, remedy) from None
        if not found[name]:
            raise ValueError(
                f"group {quoted(name)} was there for no whole year, so its dates give no count; "
                "pass --claims-per-year, or merge it with another group"
            )
    return found


def _terms(keywords: dict[str, Any], table: Table) -> Terms:
    shape: Any = table.values.shape
    return Terms.of(given(keywords, table.values, shape, table.names), *shape)


def _inflated(
    table: Table, keywords: dict[str, Any], factors: FloatArray
) -> tuple[Table, dict[str, Any]]:
    """Return the table and the keywords, with every amount of money in a row times its factor."""
    amounts = {option: keywords[option] for option in keywords.keys() & {*_PER_LOSS, "total_above"}}
    inflated = _mapped(amounts, lambda each: each * factors)
    return replace(table, values=table.values * factors[:, None]), keywords | inflated


def _mapped(keywords: dict[str, Any], function: Callable[[Any], Any]) -> dict[str, Any]:
    """Apply a function to the values of each keyword, and of each column in it."""
    return {
        name: _mapped(value, function) if isinstance(value, dict) else function(value)
        for name, value in keywords.items()
    }


def _special_values(keywords: dict[str, Any], table: Table, unseen: BoolArray) -> list[str]:
    """Say how a blank term and a limit of 0 were read, since a file may mean otherwise."""
    cases = [(np.isnan(keywords.get("total_above", 0)), "the total's threshold is blank", "none")]
    for name, limits in keywords.get("limits", {}).items():
        subject = f"the limit of {quoted(name)} is"
        unknown = "there the loss is unknown, not zero"
        higher = "higher than the loss, since only capped rows have one"
        blank = higher if unseen[table.names.index(name)] else "no limit"
        cases.append((np.isnan(limits), f"{subject} blank", blank))
        cases.append((limits == 0, f"{subject} 0", f"no cover: {unknown}"))
    for name, least in keywords.get("recorded_above", {}).items():
        cases.append((np.isnan(least), f"the threshold of {quoted(name)} is blank", "none"))
    return [
        f"{fact} in {counted(count, 'row')}, read as {meaning}"
        for rows, fact, meaning in cases
        if (count := int(np.broadcast_to(rows, len(table.values)).sum()))
    ]


@contextmanager
def _file(options: Namespace, with_limits: bool) -> Iterator[str | Path]:
    """Yield the user's file, or the example as one, so that every flag applies to both."""
    if not options.example:
        yield options.file
        return
    claims = datasets.loss_alae().tolist()
    limits = datasets.loss_alae_limits()[:, 0]
    rows = [["Loss", "ALAE", "Limit"]]
    for claim, limit in zip(claims, limits, strict=True):
        rows.append([f"{value:.17g}" if value < np.inf else "" for value in (*claim, limit)])
    with TemporaryDirectory() as folder:
        path = Path(folder, "loss_alae.csv")
        path.write_text("".join(",".join(row[: 2 + with_limits]) + "\n" for row in rows))
        yield path


def _per_row(source: float | str, reading: Reading) -> Any:
    """Return a value for each row, or one number if they are all the same."""
    if not isinstance(source, str):
        return source
    values = reading.side[source]
    if np.isnan(values).all():
        raise ValueError(f"column {quoted(source)} is empty; fill it in, or leave out its flag")
    return float(values[0]) if (values == values[0]).all() else values


def _by_loss(terms: list[LossSetting], flag: str, reading: Reading) -> dict[str, Any]:
    names = reading.table.names
    found = {}
    for loss, source in terms:
        if loss is None and len(names) > 1:
            value = source if isinstance(source, str) else f"{source:.15g}"
            total = "" if flag == "--limit" else "; for the row's total, use --total-above"
            raise UsageError(
                f"{flag} {value} must say which of {listed(names)} it is for, as in "
                f"{flag} {names[0]}={value}{total}"
            )
        for name in names if loss is None else _losses(loss, flag, reading):
            if name in found:
                raise UsageError(f"{flag} is given twice for {quoted(name)}")
            found[name] = _per_row(source, reading)
    return found


def _losses(words: str, flag: str, reading: Reading) -> list[str]:
    """Return the columns of losses that are named as --columns would name them."""
    try:
        named = [reading.headings[j] for j in find_columns([words], reading.headings)]
    except ValueError:
        named = []
    if not named or not set(named) <= set(reading.table.names):
        raise ValueError(
            f"{flag} takes LOSS=VALUE, and {quoted(words)} is not among the losses, which are "
            f"{listed(reading.table.names)}"
        )
    return named
