"""Settings shared by the tests and by the examples in docstrings and docs."""

import os
import sys

import pytest
from hypothesis import settings

from tests.pages import Page

os.environ["MPLBACKEND"] = "Agg"
# The tests' arrays are small, so more threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile(
    "explore", settings.get_profile("quick"), derandomize=False, max_examples=500
)
settings.load_profile("quick")


def pytest_collect_file(file_path, parent):
    return Page.from_parent(parent, path=file_path) if file_path.suffix == ".md" else None


@pytest.fixture(autouse=True)
def _examples_leave_nothing_behind(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
