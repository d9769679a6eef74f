"""Run the examples of a Markdown page as one test: in order, in one empty folder.

- A ``pycon`` block is a doctest.
- A ``console`` block has commands after ``$ ``, each followed by all that it prints, warnings and
  errors too. A command must succeed, unless it is shown to print ``error:``.
- A block below the comment ``<!-- file: claims.csv -->`` is written to that file.
"""

import contextlib
import doctest
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:<!-- file: (?P<file>\S+) -->\s*)?^ *```(?P<language>\S*)\n(?P<text>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
# A command goes on after a backslash, and its output runs to the next prompt.
COMMAND = re.compile(r"^\$ (?P<line>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.MULTILINE)


def run(line, *, fails):
    """Run a command, and print what a terminal would show."""
    words = shlex.split(line.replace("\\\n", ""), comments=True)
    if words[0] == "gammaconv" and not re.search(r"[|<>;&$*]", line):
        from gammaconv.cli import main  # A new process would take a second to start.

        with contextlib.redirect_stderr(sys.stdout):
            status = main(words[1:])
    else:
        script = f'gammaconv() {{ python -m gammaconv "$@"; }}\n{line}'
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", script],
            env={**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        print(done.stdout, end="")
        status = done.returncode
    if bool(status) != fails:
        print(f"[exit status {status}]")


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def examples_of_block(block):
    text = textwrap.dedent(block["text"])
    if block["file"]:
        yield doctest.Example(f"_write({block['file']!r}, {text!r})", "")
    elif block["language"] == "console":
        for command in COMMAND.finditer(text):
            call = f"_run({command['line']!r}, fails={'error:' in command['output']})"
            yield doctest.Example(
                call, command["output"], lineno=text.count("\n", 0, command.start())
            )
    else:
        yield from doctest.DocTestParser().get_examples(text)


def examples_of_page(text):
    for block in BLOCK.finditer(text):
        for example in examples_of_block(block):
            example.lineno += text.count("\n", 0, block.start("text"))
            yield example


def failures(path):
    """Run a page's examples, and return the report on those that fail."""
    examples = list(examples_of_page(path.read_text(encoding="utf-8")))
    names = {"__name__": "__main__", "_run": run, "_write": write}
    test = doctest.DocTest(examples, names, path.name, str(path), 0, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    return "".join(report)


class Page(pytest.File):
    def collect(self):
        if any(examples_of_page(self.path.read_text(encoding="utf-8"))):
            yield Examples.from_parent(self, name="examples")


class Examples(pytest.Item):
    def runtest(self):
        if report := failures(self.path):
            pytest.fail(report, pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"the examples of {self.path.name}"
