"""The time of the README's commands: ``python -m benchmarks.command [--earlier CHECKOUT]``.

With a checkout of an earlier commit, each time is also given over that of its first command.
"""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._tools import best_time, print_table

_HERE = Path(__file__).parents[1]
_YEAR = "fit --example loss-alae --limit Loss=Limit --claims-per-year 200"
_TERMS = "--pay Loss=1e6 --cede Loss=500000xs500000,pro-rata=ALAE,reinstatements=2"
_COMMANDS = {
    "from the ground up": f"{_YEAR} --interval --report fit.html",
    "gross, ceded and net": f"{_YEAR} {_TERMS} --interval --report fit.html",
}


def _seconds(checkout: Path, words: str, repeats: int) -> float:
    """Return the time of a command in a new process, once its modules are compiled."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with TemporaryDirectory() as folder:

        def command(words: str) -> None:
            arguments = [sys.executable, "-m", "gammaconv", *words.split()]
            subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)

        command(_YEAR)
        return best_time(partial(command, words), repeats)


def run(earlier: Path | None = None, repeats: int = 1) -> None:
    """Print the table."""
    times = {name: _seconds(_HERE, words, repeats) for name, words in _COMMANDS.items()}
    rows = [{"year": name, "seconds": seconds} for name, seconds in times.items()]
    if earlier is not None:
        before = _seconds(earlier, _COMMANDS["from the ground up"], repeats)
        rows.append({"year": "from the ground up, in the earlier checkout", "seconds": before})
        times["earlier"] = before
        for row, seconds in zip(rows, times.values(), strict=True):
            row["over the earlier time"] = seconds / before
    print_table("Loss-ALAE, from the file to a report with 100 resamples", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.command", description=__doc__)
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT")
    parser.add_argument("--repeats", type=int, default=1, metavar="N")
    arguments = parser.parse_args()
    if arguments.earlier and not (arguments.earlier / "gammaconv").is_dir():
        parser.error(f"--earlier needs a checkout of gammaconv; found {arguments.earlier}")
    run(arguments.earlier, arguments.repeats)
