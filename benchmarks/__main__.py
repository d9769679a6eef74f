"""Run benchmarks: ``python -m benchmarks [TOPIC ...] [--data FOLDER]``."""

import argparse
import importlib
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
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also fit the CSV files in it")
    arguments = parser.parse_args()
    for topic in set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {topic!r}; choose from {', '.join(TOPICS)}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data needs a folder; found {arguments.data}")
    for topic in arguments.topics or TOPICS:
        module = importlib.import_module(f"benchmarks.{topic}")
        module.run(arguments.data) if topic in ("fitting", "claims") else module.run()
