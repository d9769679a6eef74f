"""The command, run inside the test's own process."""

import contextlib
import io
import json

import numpy as np
import pytest

from gammaconv.cli import main


def run(*words):
    """Return the exit status, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, words)))
    return status, out.getvalue(), err.getvalue()


def run_json(*words):
    status, out, err = run(*words, "--json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def write_csv(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="", encoding="utf-8")
