"""Write docs/api.md from the docstrings of the public names: ``python docs/make_api.py``."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "",
    ".risk",
    ".chi2_sum",
    ".estimation",
    ".diagnostics",
    ".bases",
    ".moments",
    ".datasets",
    ".io",
]


def _signature(member: Any) -> str:
    parameters = inspect.signature(member).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _entry(head: str, text: str) -> str:
    names, _, kind = head.partition(" : ")
    return f"- `{names}`" + f" ({kind})" * bool(kind) + f": {text}" * bool(text)


def _text(member: Any) -> str:
    """Turn a numpydoc docstring into Markdown. Its examples stay in ``help()``."""
    lead, *rest = re.split(r"\n+(\w[\w ]*)\n-{3,}\n", inspect.getdoc(member) or "")
    parts = [lead]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
            entries = (entry.partition("\n") for entry in re.split(r"\n+(?=\S)", body))
            lines = (_entry(head, " ".join(text.split())) for head, _, text in entries)
            parts.append(f"*{title}*\n\n" + "\n".join(lines))
        elif title != "Examples":
            parts.append(body)
    return "\n\n".join(parts).replace("``", "`")


def _members(cls: type) -> Iterator[str]:
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = getattr(cls, name)
        is_ours = owner.__module__.startswith("gammaconv") and not name.startswith("_")
        is_inherited_base = owner is not cls and owner.__module__ == cls.__module__
        if is_ours and not is_inherited_base and (callable(member) or isinstance(member, property)):
            call = _signature(member) if callable(member) else ""
            yield f"- **`{name}{call}`** " + textwrap.indent(_text(member), "  ").lstrip()


def render() -> str:
    """Return the whole page."""
    parts = [
        "# API reference",
        "Made from the docstrings by `docs/make_api.py`. `help()` also shows examples.",
        ", ".join(f"[gammaconv{suffix}](#gammaconv{suffix[1:]})" for suffix in MODULES),
    ]
    seen = set()
    for module in (importlib.import_module(f"gammaconv{suffix}") for suffix in MODULES):
        parts += [f"## {module.__name__}", _text(module)]
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.ismodule(member) or member in seen:
                continue
            seen.add(member)
            parts.append(f"### {name}")
            if not (inspect.isclass(member) and issubclass(member, Warning)):
                parts.append(f"`{name}{_signature(member)}`")
            parts.append(_text(member))
            if inspect.isclass(member) and (members := list(_members(member))):
                parts += ["*Methods and properties*", *members]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
