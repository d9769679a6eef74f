"""What the templates of reports and notebooks are filled with. Any text in them stays text."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from gammaconv._support.tables import printable

if TYPE_CHECKING:
    import jinja2

# A longer name loses its middle, where names that are alike differ least.
_NAME_LENGTH = 48


class Name(str):
    """A user's name, which is set so that it cannot turn the direction of the text around it."""


class Cell(NamedTuple):
    """A figure in a table, with a remark in small type such as its interval."""

    text: str
    remark: str = ""
    is_strong: bool = False


#: A list stands for its texts in a row.
Content: TypeAlias = str | Cell | list[str]


class HtmlTable(NamedTuple):
    """The first cell of each row is its heading, and ``style`` names classes of the style sheet."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Content]]
    style: str = ""


def render(package: str, template: str, **context: object) -> str:
    """Fill a template from the folder ``templates`` of a package."""
    return _environment(package).get_template(template).render(context)


@cache
def _environment(package: str) -> "jinja2.Environment":
    import jinja2
    from markupsafe import Markup

    def spelled_out(value: object) -> object:
        is_text = isinstance(value, str) and not isinstance(value, Markup)
        return printable(str(value)) if is_text else value

    loaders = [jinja2.PackageLoader(name) for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        finalize=spelled_out,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(counted=counted, sentence=sentence)
    environment.tests.update(
        name=lambda value: isinstance(value, Name), cell=lambda value: isinstance(value, Cell)
    )
    return environment


def column_name(names: Sequence[str] | None, column: int, whole: bool = False) -> Name:
    """Return a column's name, or its position if it has none."""
    name = names[column] if names and names[column].strip() else f"column {column}"
    half = _NAME_LENGTH // 2
    is_cut = len(name) > _NAME_LENGTH and not whole
    return Name(f"{name[:half]}…{name[1 - half :]}" if is_cut else name)


def counted(count: int, noun: str) -> str:
    """Return words such as "1 row" or "1,500 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentence(text: str) -> str:
    """Return a remark with a capital and a full stop."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."
