"""HTML in which any text stays text, for reports and notebooks."""

from collections.abc import Iterable, Sequence
from html import escape

from gammaconv._support.tables import printable

# A longer name loses its middle, where names that are alike differ least.
_NAME_LENGTH = 48


class Html(str):
    """Markup. Every other string is escaped on its way into a page."""


def joined(*parts: str) -> Html:
    """Return the parts in a row, with control characters in text spelled out."""
    return Html("".join(p if isinstance(p, Html) else escape(printable(p)) for p in parts))


def tag(element: str, *children: str, **attributes: str) -> Html:
    """Return an element. An attribute loses a final underscore, as in ``class_``."""
    pairs = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    end = "" if element in ("img", "meta") else f"</{element}>"
    return Html(f"<{element}{pairs}>{joined(*children)}{end}")


def bullets(items: Iterable[str]) -> Html:
    """Return a list, or nothing if it is empty."""
    entries = [tag("li", item) for item in items]
    return tag("ul", *entries) if entries else Html()


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], **attributes: str) -> Html:
    """Return a table in which the first cell of a row is its heading."""
    head = [tag("thead", tag("tr", *(tag("th", text) for text in headings)))] if headings else []
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in cells))
        for first, *cells in rows
    )
    return tag("table", *head, tag("tbody", *body), **attributes)


def column_name(names: Sequence[str] | None, column: int, whole: bool = False) -> Html:
    """Return a column's name, in a form that cannot turn the direction of the text around it."""
    name = names[column] if names and names[column].strip() else f"column {column}"
    half = _NAME_LENGTH // 2
    is_cut = len(name) > _NAME_LENGTH and not whole
    return tag("bdi", f"{name[:half]}…{name[1 - half :]}" if is_cut else name)


def counted(count: int, noun: str) -> str:
    """Return words such as "1,500 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentence(text: str) -> str:
    """Return a remark with a capital and a full stop."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."
