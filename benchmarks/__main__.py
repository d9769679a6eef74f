"""Run benchmarks: ``python -m benchmarks [TOPIC ...] [--data FOLDER] [--earlier FOLDER]``."""

import argparse
import importlib
import inspect
import pkgutil
from pathlib import Path

HERE = Path(__file__).parent
TOPICS = [module.name for module in pkgutil.iter_modules([HERE]) if not module.name.startswith("_")]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Print benchmark tables."
    )
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help=f"of {', '.join(TOPICS)}; default: all"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also use the CSV files in it")
    parser.add_argument(
        "--earlier", type=Path, metavar="FOLDER", help="a checkout of another version, to time too"
    )
    arguments = parser.parse_args()
    for topic in set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {topic!r}; choose from {', '.join(TOPICS)}")
    for flag, folder in (("--data", arguments.data), ("--earlier", arguments.earlier)):
        if folder and not folder.is_dir():
            parser.error(f"{flag} needs a folder; found {folder}")
    folders = {"folder": arguments.data, "earlier": arguments.earlier}
    for topic in arguments.topics or TOPICS:
        run = importlib.import_module(f"benchmarks.{topic}").run
        wanted = inspect.signature(run).parameters
        run(**{name: folder for name, folder in folders.items() if name in wanted})
