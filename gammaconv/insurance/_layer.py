"""The terms of one policy or treaty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gammaconv._support import checks

Column = int | str


@dataclass(frozen=True)
class Layer:
    """A policy or a treaty, which pays ``min(max(y - attachment, 0), limit)`` of each claim ``y``.

    The annual terms apply to the year's sum of those payments, and ``share`` comes last.

    Parameters
    ----------
    limit : float
        The most that is paid of one claim's ``y``.
    attachment : float
        The deductible or retention of each claim.
    on : str or int, optional
        The column that is ``y``. By default it is the claim's total, and all columns are paid in
        proportion.
    pro_rata : str, int or a sequence of them
        Columns that are paid in addition, in the same proportion as ``on``. Where ``y`` is 0, they
        are paid in full if there is no attachment.
    share : float
        The part of the result that is paid, above 0 and at most 1.
    annual_deductible, annual_limit : float
        The year pays ``min(max(sum - annual_deductible, 0), annual_limit)`` of the sum of its
        payments, which includes the ``pro_rata`` columns.
    reinstatements : int, optional
        Sets ``annual_limit`` to ``reinstatements + 1`` times ``limit``.

    Examples
    --------
    >>> print(Layer(500_000, 500_000, on="Loss", pro_rata="ALAE", reinstatements=2))
    500,000 xs 500,000 of Loss, with ALAE in proportion, 2 reinstatements
    >>> print(Layer(share=0.3))
    30% of the whole claim
    """

    limit: float = math.inf
    attachment: float = 0.0
    on: Column | None = None
    pro_rata: Column | Sequence[Column] = ()
    share: float = 1.0
    annual_deductible: float = 0.0
    annual_limit: float = math.inf
    reinstatements: int | None = None

    def __post_init__(self) -> None:
        limit = _limit(self.limit, "limit")
        share = checks.real_array(self.share, "share")
        if share.ndim or not 0 < share <= 1:
            raise ValueError(
                f"share must be above 0 and at most 1, such as 0.3 for 30%; found {self.share!r}"
            )
        annual_limit = _limit(self.annual_limit, "annual_limit")
        if self.reinstatements is not None:
            annual_limit = _reinstated(limit, self.reinstatements, annual_limit)
        # The class is frozen for its users, and not while it tidies its fields.
        self.__dict__.update(
            limit=limit,
            attachment=checks.number(self.attachment, "attachment"),
            pro_rata=_followers(self.pro_rata, self.on),
            share=float(share),
            annual_deductible=checks.number(self.annual_deductible, "annual_deductible"),
            annual_limit=annual_limit,
        )

    def __str__(self) -> str:
        subject = "the whole claim" if self.on is None else _named(self.on)
        limit = _amount(self.limit) if self.limit < math.inf else "unlimited"
        if self.attachment:
            layer = f"{limit} xs {_amount(self.attachment)}"
            subject = layer if self.on is None else f"{layer} of {subject}"
        elif self.limit < math.inf:
            subject = f"{subject} up to {limit}"
        words = [subject if self.share == 1 else f"{100 * self.share:.10g}% of {subject}"]
        if followers := _followers(self.pro_rata, self.on):
            words.append(f"with {' and '.join(map(_named, followers))} in proportion")
        if self.annual_deductible:
            words.append(f"annual deductible {_amount(self.annual_deductible)}")
        if self.reinstatements is not None:
            ending = "" if self.reinstatements == 1 else "s"
            words.append(f"{self.reinstatements or 'no'} reinstatement{ending}")
        elif self.annual_limit < math.inf:
            words.append(f"annual limit {_amount(self.annual_limit)}")
        return ", ".join(words)


def _limit(value: Any, name: str) -> float:
    limit = checks.real_array(value, name)
    if limit.ndim or not limit > 0:
        raise ValueError(f"{name} must be one number > 0, or inf for none; found {value!r}")
    return float(limit)


def _reinstated(limit: float, reinstatements: Any, annual_limit: float) -> float:
    """Return the annual limit that the reinstatements mean."""
    meant = (checks.integer(reinstatements, "reinstatements") + 1) * limit
    if limit == math.inf:
        raise ValueError(
            f"reinstatements={reinstatements} needs a limit to reinstate, and there is none; give "
            "limit, or use annual_limit"
        )
    if annual_limit < math.inf and not math.isclose(annual_limit, meant):
        raise ValueError(
            f"reinstatements={reinstatements} means an annual_limit of {_amount(meant)}; found "
            f"{_amount(annual_limit)}. Give only one of the two"
        )
    return meant


def _followers(pro_rata: Any, on: Any) -> tuple[Column, ...]:
    """Return the columns of ``pro_rata``, once they and ``on`` are known to be columns."""
    is_several = np.iterable(pro_rata) and not isinstance(pro_rata, str)
    followers = tuple(pro_rata) if is_several else () if pro_rata is None else (pro_rata,)
    if on is not None and not _is_column(on):
        raise ValueError(
            f"on must be the name or position of one column, or None for the total; found {on!r}"
        )
    if not all(map(_is_column, followers)):
        raise ValueError(f"pro_rata must hold names or positions of columns; found {pro_rata!r}")
    if followers and on is None:
        raise ValueError(
            f"pro_rata={pro_rata!r} needs on, the column that it follows; a layer of the total "
            "already pays every column in proportion"
        )
    return followers


def _is_column(value: Any) -> bool:
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def _named(column: Column) -> str:
    return column if isinstance(column, str) else f"column {column}"


def _amount(value: float) -> str:
    return f"{value:,.12g}"
