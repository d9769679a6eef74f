"""The shape of the project: imports point one way, and the docs follow the code."""

import ast
import re
from pathlib import Path

import pytest

from docs import make_api

ROOT = Path(__file__).parents[1]
# From the bottom up. A module imports from its own package and from earlier entries.
ORDER = [
    *("_support", "measure", "bases", "moments", "_numerics"),
    *("_laws", "univariate", "multivariate", "levy"),
    *("risk", "estimation"),
    *("datasets", "diagnostics", "io", "cli", "__main__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    package, upward = ROOT / "gammaconv", []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("gammaconv.")}
        allowed = {*ORDER[: ORDER.index(own) + 1], "__version__"}
        upward += [(path.name, name) for name in used - allowed]
    assert upward == []


def test_the_api_reference_is_current():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.render(), "run docs/make_api.py"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|png))", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
