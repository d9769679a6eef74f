"""The examples in the manual can fail."""

import pytest

from tests.pages import failures

PAGE = """
<!-- file: a.txt -->
```text
one
```

```pycon
>>> from pathlib import Path
>>> Path("b.txt").write_text(Path("a.txt").read_text() + "two")
7
```

```console
$ cat \\
    b.txt
one
two
$ gammaconv risk none.json
gammaconv: error: none.json: No such file or directory
$ true
```
"""


def test_files_python_and_commands_share_a_folder(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    assert failures(tmp_path / "page.md") == ""


@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [
        ("\n7\n", "\n8\n", 9),
        ("\ntwo\n", "\nsix\n", 14),
        ("No such", "A", 18),
        ("true", "false", 20),
    ],
)
def test_a_wrong_output_or_status_fails_at_its_line(tmp_path, right, wrong, line):
    (tmp_path / "page.md").write_text(PAGE.replace(right, wrong))
    assert f"line {line}," in failures(tmp_path / "page.md")
