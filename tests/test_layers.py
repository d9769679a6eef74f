"""The shape of the project: imports point one way, and the docs follow the code."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

from gammaconv._laws.law import Law

ROOT = Path(__file__).parents[1]
# From the bottom up. A module imports from its own package and from earlier entries.
ORDER = [
    *("_support", "bases", "moments", "_numerics", "_laws"),
    *("chi2_sum", "risk", "insurance", "estimation"),
    *("datasets", "diagnostics", "io", "testing", "cli", "__main__"),
]
# These use no private member of another module. Add a package here once it is clean.
KEEP_TO_THEMSELVES = ["risk.py", "_numerics", "io/_models", "diagnostics"]


def subclasses(kind):
    for child in kind.__subclasses__():
        yield from (child, *subclasses(child))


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


def test_no_imports_go_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "gammaconv").rglob("*.py")
    }
    del paths["gammaconv"]  # it loads each name on first use
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    graphlib.TopologicalSorter(graph).prepare()  # raises with the circle


def test_no_route_names_a_class_of_law():
    package = ROOT / "gammaconv"
    routes = [
        *(package / "_numerics").rglob("*.py"),
        *(package / "_laws" / "envelopes").glob("*.py"),
    ]
    routes += [package / "_laws" / name for name in ("routes.py", "portfolio.py")]
    laws = (value for value in subclasses(Law) if value.__module__.startswith("gammaconv."))
    modules = [f"{law.__module__}." for law in (Law, *laws)]
    modules += [f"gammaconv.{name}." for name in ORDER[ORDER.index("_laws") + 1 :]]
    named = {
        path.name for path in routes for name in imports(path) if name.startswith(tuple(modules))
    }
    assert named == set()


def foreign_private_members(source):
    """Return the private names that the source uses or imports, and does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    own = {"_replace", "_asdict", "_fields", "_make"}  # these are public on a NamedTuple
    used = set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            if not on_self:
                used.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                own.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            folder = ROOT.joinpath(*node.module.split("."))
            if not folder.is_dir():  # a package's private modules are the package's to share
                used.update(alias.name for alias in node.names)
    return {name for name in used - own if name.startswith("_") and not name.endswith("_")}


@pytest.mark.parametrize("part", KEEP_TO_THEMSELVES)
def test_no_module_reaches_into_another(part):
    place = ROOT / "gammaconv" / part
    paths = sorted(place.rglob("*.py")) if place.is_dir() else [place]
    found = {path: foreign_private_members(path.read_text(encoding="utf-8")) for path in paths}
    assert {path.name: names for path, names in found.items() if names} == {}


def test_reaching_into_another_module_is_noticed():
    source = "from gammaconv.bases import _checked\nlaw._loc, self._own, row._replace()"
    assert foreign_private_members(source) == {"_checked", "_loc"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|png))", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
