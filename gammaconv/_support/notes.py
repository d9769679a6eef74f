"""A remark on a fit: a sentence that knows its kind, so that nobody need search its words."""

from collections.abc import Iterable
from typing import Self

#: The kinds that put the model's figures themselves in doubt. They are shown beside those figures.
CAVEATS = ("missed mean", "missed layer", "no mean")


class Note(str):
    """A sentence, and its ``kind``: one of `CAVEATS`, or any other few words, such as "trend".

    >>> note = Note("the mean is 0.6 times the data's", "missed mean")
    >>> note.upper(), note.kind
    ("THE MEAN IS 0.6 TIMES THE DATA'S", 'missed mean')
    """

    kind: str

    def __new__(cls, text: str, kind: str = "remark") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def kind_of(remark: str) -> str:
    """Return a remark's kind. A plain string has the default one."""
    return remark.kind if isinstance(remark, Note) else "remark"


def caveats(remarks: Iterable[str]) -> list[Note]:
    """Return the remarks that belong beside the model's figures."""
    return [remark for remark in remarks if isinstance(remark, Note) and remark.kind in CAVEATS]
