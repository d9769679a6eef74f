"""Build the manual as a site: ``sphinx-build docs build/manual``."""

import importlib
import pkgutil
import shutil
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import gammaconv  # noqa: E402

project = "gammaconv"
release = gammaconv.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxcontrib.katex",
]

html_theme = "furo"
html_title = f"gammaconv {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# Browsers draw MathML themselves, so the site needs neither KaTeX's fonts nor its remote styles.
katex_options = 'output: "mathml"'
katex_css_path = "katex-math.css"


def public_modules():
    """Return the modules whose ``__all__`` adds to the package's own."""
    names = [module.name for module in pkgutil.iter_modules(gammaconv.__path__)]
    modules = [importlib.import_module(f"gammaconv.{name}") for name in names if name[0] != "_"]
    return [m.__name__ for m in modules if set(getattr(m, "__all__", ())) - set(gammaconv.__all__)]


# The reference has a page for each name in an `__all__`. Those of names that are gone must go too.
shutil.rmtree(HERE / "api", ignore_errors=True)
templates_path = ["_templates"]
autosummary_ignore_module_all = False
autosummary_imported_members = True
autosummary_context = {"public_modules": public_modules()}
autodoc_typehints = "none"
autodoc_preserve_defaults = True
default_role = "py:obj"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def keep_stars_in_shapes(app, what, name, member, options, lines):
    """In ``shape (*x.shape, dim)``, the star starts no emphasis."""
    lines[:] = [line if "``" in line else line.replace("shape (*", r"shape (\*") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", keep_stars_in_shapes)
