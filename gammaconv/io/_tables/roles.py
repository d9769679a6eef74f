"""Columns of numbers that are not losses: certainly, as labels, or perhaps, as a policy's terms.

Values decide where they can. A name only helps, since it may be in any language.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gammaconv._support.types import FloatArray
from gammaconv.io._tables.layout import YEARS
from gammaconv.io._tables.sums import SAMPLED_ROWS, common_step

# Fewer values than this can match any pattern by chance.
_FEWEST = 4

# So many values show their range.
_SEVERAL = 8

# So many show their shape, and amounts that lie close together would repeat.
_MANY = 30

# A log-likelihood ratio that the wrong law reaches about once in a thousand columns.
_CONVINCING = 7.0

# Amounts vary by more than this share of their size; serial numbers often do not.
_NARROW = 0.02

# No age, count or duration is larger.
_SMALL = 120

# 1954 to 2064 in a spreadsheet's days; 1979 to 2096 in Unix seconds and milliseconds.
_CLOCKS = [(2e4, 6e4), (3e8, 4e9), (3e11, 4e12)]

_YEAR = re.compile(r"\b(year|yr|ay|uy|uwy|ann[ée]e|exercice|\w*jahr|año|ano|anno|jaar|år|rok)\b")
_DATE = re.compile(r"(?<!\bto )\b(\w*date|\w*datum|fecha|day|dt|time|timestamp)\b")
_PERIOD = re.compile(r"(accident |calendar )?(month|quarter|week|day|mois|monat)")
_CODE = re.compile(r"\b(id|code|zip|postcode)\b")
_COUNTER = re.compile(
    r"\b(no|nr|num|\w*number|\w*nummer|n[uú]m[eé]ro|ref|index|row|key|\w{3,}(?<![aeiou])(id|no|nr))\b"
    r"(?! of\b)|n[°º]|#|^$"
)
_INDEX = re.compile(r"|unnamed \d+|index level \d+|level \d+")
_TERM = (
    r"limits?|limite|deductibles?|ded|franchise|selbstbehalt|retention|attachment|exposures?"
    r"|exposition|age|âge|alter|edad|premiums?|prämie|flag|indicator|censored|weight|count|tiv"
    r"|(sum|amount|value) insured|insured (sum|amount|value)|(policy|person|car) years"
)
_NAMES_TERM = re.compile(rf"\b({_TERM})\b")
_ENDS_IN_TERM = re.compile(rf"\b({_TERM}|insurance coverage)$")
_QUALIFIED = re.compile(r"\b(of|after|before|above|over|below|under|within|at|to|xs|net|less)\b")
_MONEY = re.compile(r"\b(loss|losses|paid|incurred|costs?|expenses?|claims?|benefits?|refunds?)\b")
# The command's flag for a column that is named like this, or else that has this doubt.
_FLAGS = {
    "--limit": re.compile(r"\b(limits?|limite|coverage|insured|tiv)\b|^set values"),
    "--recorded-above": re.compile(r"\b(deductibles?|ded|franchise|selbstbehalt|threshold)\b"),
    "--exposure": re.compile(r"\b(exposures?|exposition|years)\b|^small and bounded"),
    "--weights": re.compile(r"\bweights?\b"),
}
_TOTAL = re.compile(r"(grand )?(total|totale|totaal|sum|summe|gesamt)")


@dataclass(frozen=True)
class Column:
    """A column's name, which is None without a header, and its values, with nan for the blanks."""

    name: str | None
    values: FloatArray
    #: Whether some are written with zeros in front, as 00123.
    is_padded: bool = False

    @cached_property
    def words(self) -> str:
        """``ClaimID`` or ``claim_id`` as ``claim id``."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:\s]+", " ", self.name or "").lower().strip()

    @cached_property
    def spaced(self) -> FloatArray:
        """The values of evenly spaced rows."""
        return np.ascontiguousarray(self.values[:: max(len(self.values) // SAMPLED_ROWS, 1)])

    @cached_property
    def sample(self) -> FloatArray:
        return self.spaced[np.isfinite(self.spaced)]

    @cached_property
    def positive(self) -> FloatArray:
        return self.sample[self.sample > 0]

    @cached_property
    def distinct(self) -> FloatArray:
        return np.unique(self.positive)

    @cached_property
    def step(self) -> float:
        return common_step(self.distinct)

    @cached_property
    def is_whole(self) -> bool:
        return not (self.sample % 1).any()

    @cached_property
    def is_round(self) -> bool:
        """Whether most values end in 0, as amounts may and labels do not."""
        return bool(np.mean(self.sample % 10 == 0) > 0.5)

    @cached_property
    def has_one_length(self) -> bool:
        low, high = self.sample.min(), self.sample.max()
        return bool(low >= 100 and len(f"{low:.0f}") == len(f"{high:.0f}"))


@dataclass(frozen=True)
class _Company:
    """What a table's columns are like, to tell the one that differs."""

    #: The mean positive value of a typical column among those that exceed `_SMALL`; else 0.
    size: float
    has_cents: bool
    #: Some of the columns whose values seldom repeat, as those of losses do.
    varied: list[Column]


def label_kind(column: Column) -> str | None:
    """Say what a column of numbers evidently is, if not amounts."""
    sample, words = column.sample, column.words
    if not len(sample):
        return None
    if _DATE.search(words) and any(_within(sample, *span) for span in _CLOCKS):
        return "dates"
    if not column.is_whole:
        return None
    if column.name is not None and _INDEX.fullmatch(words) and not _is_skewed_or_round(column):
        return "row numbers"
    enough = len(sample) >= _FEWEST
    if _are_years(sample) and (
        _YEAR.search(words) or (enough and _has_few_gaps(sample) and set(sample) != {2000})
    ):
        return "years"
    if (enough or _DATE.search(words)) and _are_dates(column):
        return "dates"
    if _PERIOD.fullmatch(words) and _within(sample, 0, 366):
        return "dates"
    if _CODE.search(words) and _is_serial(column):
        return "codes"
    if enough and _counts_rows(column):
        return "row numbers"
    if column.has_one_length and not column.is_round and sample.min() >= 1000:
        narrow = len(column.distinct) >= _FEWEST and np.ptp(sample) < _NARROW * sample.min()
        if (words and _COUNTER.search(words)) or (narrow and not _MONEY.search(words)):
            return "codes"
    return None


def names_years(name: str) -> bool:
    return bool(_YEAR.search(Column(name, np.empty(0)).words))


def _is_serial(column: Column) -> bool:
    """Return whether whole numbers look as their name says: like codes, and not like amounts."""
    steps = np.diff(column.sample)
    if column.is_round and len(column.sample) > 1:
        return bool(steps.min() == steps.max() > 0)
    if column.has_one_length or column.is_padded or column.sample.max() <= _SMALL:
        return True
    in_order = len(column.distinct) < 2 or steps.min() >= 0
    return (in_order and not _is_skewed_or_round(column)) or _evenness(
        column.distinct
    ) > _CONVINCING


def _is_skewed_or_round(column: Column) -> bool:
    """Return whether whole numbers have the looks of amounts."""
    sample = column.sample
    skewed = len(sample) >= _SEVERAL and sample.std() > sample.mean()
    return bool(skewed or (len(sample) >= _FEWEST and column.is_round))


def _counts_rows(column: Column) -> bool:
    """Return whether the values all differ and lie as close as their name allows a counter to."""
    words, sample, n_rows = column.words, column.sample, len(column.values)
    headed = bool(_COUNTER.search(words))
    # A headed counter may have lost rows to a filter, and may start with the year.
    room = 10 * n_rows + (sample.min() / 100 if words else 0) if headed else n_rows
    if np.ptp(sample) > room or len(np.unique(sample)) < len(sample):
        return False
    values = column.values[np.isfinite(column.values)]
    if np.ptp(values) > room:
        return False
    if (np.diff(values) > 0).all():
        return bool(words and headed) or bool(np.ptp(values) < len(values)) or len(values) > _MANY
    return len(values) > _MANY and len(np.unique(values)) == len(values)


def _has_few_gaps(years: FloatArray) -> bool:
    """Return whether the values repeat or count up as years do, unlike amounts near 2,000."""
    distinct = np.unique(years)
    return bool(len(distinct) >= (distinct[-1] - distinct[0] + 1) / 2)


def _are_dates(column: Column) -> bool:
    """Return whether all the values are like 202401, 20240131, 31012024 or 01312024."""
    values, is_named = column.sample, _DATE.search(column.words)
    if values.min() < 10_000:
        return False
    high, low = np.divmod(values, 10_000)
    if _are_years(values // 100) and _within(values % 100, 1, 12):
        return True
    if _are_years(high) and _are_days(low):
        return True
    if _are_years(low) and _are_days(high) and (is_named or (low != 2000).any()):
        return True
    return bool(is_named) and _are_short_dates(values)


def _are_short_dates(values: FloatArray) -> bool:
    """Return whether the values are like 240131 or 310124, as one amount in ten is too."""
    return _within(values, 10_000, 999_999) and (
        _are_days(values // 100) or _are_days(values % 1e4)
    )


def _are_days(values: FloatArray) -> bool:
    """Return whether the values are a day and a month, in either order."""
    first, second = np.divmod(values, 100)
    orders = [(first, second), (second, first)]
    return any(_within(day, 1, 31) and _within(month, 1, 12) for day, month in orders)


def _are_years(values: FloatArray) -> bool:
    return _within(values, YEARS[0], YEARS[-1])


def _within(values: FloatArray, low: float, high: float) -> bool:
    return bool(values.min() >= low and values.max() <= high)


def doubts(columns: list[Column]) -> dict[int, str]:
    """Say, by position, why a column may be no loss. Columns that are all alike raise no doubt."""
    used = [column for column in columns if len(column.positive)]
    large = [column.positive.mean() for column in used if column.positive.max() > _SMALL]
    company = _Company(
        size=float(np.median(large)) if large else 0.0,
        has_cents=not all(column.is_whole for column in used),
        varied=[column for column in used if 2 * len(column.distinct) > len(column.positive)][
            :_MANY
        ],
    )
    found = {}
    for position, column in enumerate(columns):
        if len(column.positive) and (doubt := _doubt(column, company, columns)):
            found[position] = doubt
    return {} if len(found) == len(used) and len(set(found.values())) == 1 else found


def term_flag(column: Column, doubt: str) -> str | None:
    """Return the command's flag for the term that a doubtful column seems to hold, if any."""
    clues = [column.words] if _NAMES_TERM.search(column.words) else [column.words, doubt]
    return next((flag for clue in clues for flag in _FLAGS if _FLAGS[flag].search(clue)), None)


def _doubt(column: Column, company: _Company, columns: list[Column]) -> str | None:
    words = column.words
    is_money = bool(_MONEY.search(words))
    if doubt := _doubt_from_values(column, company):
        return doubt
    ends_in_term = _ENDS_IN_TERM.search(words) and not _QUALIFIED.search(words)
    if ends_in_term or (
        _NAMES_TERM.search(words) and not is_money and not _QUALIFIED.search(words)
    ):
        return "named like a term of the policy"
    if _TOTAL.fullmatch(words) and len(columns) > 2 and all(_bounds(column, c) for c in columns):
        return "a total?"
    if column.name is not None and _INDEX.fullmatch(words) and column is columns[0]:
        return "an index?"
    if _may_be_code(column, company, is_money):
        return "codes or dates?"
    return None


def _doubt_from_values(column: Column, company: _Company) -> str | None:
    if len(column.sample) < _FEWEST:
        return None
    # Losses in whole millions may be 0 or 1 too, but then the other columns are small and whole.
    beside_amounts = company.size > 2 * _SMALL or company.has_cents
    if beside_amounts and column.is_whole and _within(column.sample, 0, 1):
        return "only 0 and 1: a flag?"
    if company.varied and len(column.positive) >= _SEVERAL and _is_term(column, company):
        return "set values: a limit, a deductible or a class?"
    if _is_measure(column, company):
        return "small and bounded: an age, a count or an exposure?"
    return None


def _may_be_code(column: Column, company: _Company, is_money: bool) -> bool:
    sample, words = column.sample, column.words
    if not column.is_whole:
        return False
    if column.is_round:  # "Claim ID" is in doubt, and "ID theft" is not.
        return bool(_CODE.fullmatch(words.rpartition(" ")[2]))
    if column.is_padded or _CODE.search(words):
        return True
    steps = np.diff(sample)
    if len(column.distinct) < 3 or (is_money and not _COUNTER.search(words)):
        return False
    if words and _COUNTER.search(words) and not _is_skewed_or_round(column):
        return True
    if len(column.distinct) >= _SEVERAL and _are_short_dates(sample):
        return True
    if sample.min() == 1 and company.varied and _within(steps, 0, 1) and len(sample) > _FEWEST:
        return True  # 1, 1, 2, 2, 3: rows numbered by claim.
    if not column.has_one_length or sample.min() < 1000 or len(column.distinct) < _FEWEST:
        return False
    # Amounts of one length cluster or thin out; numbers given in turn or at random do neither.
    evenness = _evenness(column.distinct)
    long_enough = sample.min() >= 1e5 or len(sample) >= 2 * _SEVERAL
    in_order = steps.min() >= 0 and sample.min() >= 1e4
    ascending = in_order and len(sample) >= (_FEWEST + 1 if company.has_cents else _SEVERAL)
    others = (other.positive.mean() for other in company.varied if other is not column)
    dwarfs = sample.min() > 100 * max(others, default=np.inf)
    stands_out = (long_enough and (company.has_cents or dwarfs)) or ascending
    return evenness > (-_CONVINCING / 2 if stands_out else _CONVINCING)


def _evenness(values: FloatArray) -> float:
    """Return the log-likelihood of a uniform law, less that of a normal or lognormal one."""
    n, logs = len(values), np.log(values)
    if not logs.std():
        return 0.0
    bell = min(np.log(values.std()), np.log(logs.std()) + logs.mean())
    flat = np.log(np.ptp(values) * (n + 1) / (n - 1))
    return float(n * (bell + math.log(2 * math.pi * math.e) / 2 - flat))


def _is_term(column: Column, company: _Company) -> bool:
    """Return whether the values come from a short list, as the terms of policies do."""
    values, counts = np.unique(column.positive, return_counts=True)
    n = len(column.positive)
    if n < _MANY and _MONEY.search(column.words):  # A few settlements may all be round.
        return False
    if len(values) == 1 and n == len(column.sample):
        return True
    if 2 * len(values) > n and not (column.is_whole and column.is_round):
        return False
    # Amounts that are rounded like the other columns repeat for that reason alone.
    finer = [other for other in company.varied if 0 < column.step >= 10 * other.step]
    if not any(len(other.distinct) >= _SEVERAL for other in finer):
        return False
    # Rounded amounts fill their grid; a list of limits leaves the step below each entry empty.
    isolated = np.append(False, np.diff(values) > 1.5 * column.step) & (counts > 2)
    if 4 * len(values) <= n and 2 * counts[isolated].sum() > n - counts[0]:
        return True
    if n == len(column.sample) and len(values) <= _FEWEST and counts.min() > 2:
        return True
    # Sums insured may all differ, but they are round, and no loss exceeds them.
    much_finer = [other for other in finer if column.step >= 100 * max(other.step, 1)]
    enough = n >= 2 * _SEVERAL or 2 * len(values) <= n
    return enough and any(_bounds(column, other) for other in much_finer)


def _bounds(column: Column, other: Column) -> bool:
    """Return whether a column is at least another in nearly every row where both are known."""
    return bool(np.count_nonzero(column.spaced < other.spaced) <= len(other.positive) / 50)


def _is_measure(column: Column, company: _Company) -> bool:
    """Return whether the values are far smaller than the amounts, and shaped unlike them."""
    values = column.positive
    if len(values) < _SEVERAL or values.max() > _SMALL or 10 * values.mean() > company.size:
        return False
    if column.is_whole:
        adults = column.sample.min() >= 16
        return bool(adults or company.has_cents or (100 * values.max() < company.size))
    full_terms = np.count_nonzero(values == values.max())
    is_coarse = len(column.distinct) < _SEVERAL and company.size < 2 * _SMALL
    piled_up = full_terms > max(2, len(values) / 10)
    return not is_coarse and bool(piled_up or _evenness(values) > _CONVINCING)
