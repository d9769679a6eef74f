"""Reading tables: a million rows against pandas, false stops, and the choice of columns."""

import json
import shlex
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks._tools import best_time, print_table
from gammaconv.io import read_table
from gammaconv.io._tables import bulk

# Rows are formatted once and repeated, since writing them all would take longer than the test.
DISTINCT_ROWS = 10_000

# Name, format of an amount, first cell, delimiter, decimal mark and line end.
FORMS = [
    ("17 digits", "{!r}", "", ",", ".", "\n"),
    ("cents", "{:.2f}", "", ",", ".", "\n"),
    ("whole numbers", "{:.0f}", "", ",", ".", "\n"),
    ("exponents", "{:.18e}", "", ",", ".", "\n"),
    ("cents and a date", "{:.2f}", "2024-01-31", ",", ".", "\n"),
    ("cents and quoted text", "{:.2f}", '"Paris, Île-de-France"', ",", ".", "\n"),
    ("semicolons, decimal commas, CRLF", "{:.2f}", "31.01.2024", ";", ",", "\r\n"),
]


# How the amounts of a clean table are written.
ROUNDINGS = {
    "all digits": lambda x, rng: x,
    "cents": lambda x, rng: x.round(2),
    "whole": lambda x, rng: x.round(),
    "hundreds": lambda x, rng: x.round(-2),
    "in thousands": lambda x, rng: (x / 1000).round(),
    "in millions, one decimal": lambda x, rng: (x / 1e4).round(1),
    "half of them round": lambda x, rng: np.where(
        rng.random(x.shape) < 0.5, x.round(-3), x.round()
    ),
    "round, then indexed": lambda x, rng: (x.round(-2) * rng.uniform(1, 2)).round(2),
    "capped": lambda x, rng: np.minimum(x, 20_000).round(),
}
SIZES = [3, 5, 10, 30, 100, 1000]


def run(folder: Path | None = None, n_rows: int = 1_000_000, n_tables: int = 50) -> None:
    """Print the tables; the last needs a folder with claims listings and their ``key.json``."""
    speed(n_rows)
    false_stops(n_tables)
    for key in folder.rglob("key.json") if folder else ():
        listings(key)


def listings(key: Path) -> None:
    """Score the choice of columns. The key gives each file's ``one_loss_of``, a list of names."""
    rows = []
    for name, truth in json.loads(key.read_text(encoding="utf-8")).items():
        try:
            outcome, flags = "read", ["--columns", *read_table(key.with_name(name)).names]
        except ValueError as error:
            advice = str(error).partition("If that is right, pass ")[2]
            outcome, flags = "stopped", shlex.split(advice) or ["--columns"]
        at = flags.index("--columns")
        losses, others = flags[at + 1 :], [word.split("=")[-1] for word in flags[1:at:2]]
        is_right = len(losses) == 1 and losses[0] in truth["one_loss_of"]
        is_right &= set(others) <= set(truth["exposure_or_limit"])
        verdict = "right" if is_right else "wrong" if losses else "no advice"
        rows.append({"file": name, "outcome": outcome, "flags": " ".join(flags), "is": verdict})
    print_table("Claims listings, read with no flag", rows)


def speed(n_rows: int, forms: list[tuple[str, ...]] = FORMS) -> None:
    import pandas as pd

    amounts = np.random.default_rng(0).lognormal(7, 1.5, (DISTINCT_ROWS, 10)).tolist()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.csv")
        for name, form, first, delimiter, decimal, end in forms:
            lead = [first] if first else []
            header = delimiter.join(["Label"] * len(lead) + list("ABCDEFGHIJ")) + end
            cells = ([form.format(x).replace(".", decimal) for x in row] for row in amounts)
            body = "".join(delimiter.join(lead + row) + end for row in cells)
            path.write_bytes((header + body * (n_rows // DISTINCT_ROWS)).encode())
            own = best_time(partial(read_table, path))
            peer = best_time(partial(pd.read_csv, path, sep=delimiter, decimal=decimal))
            with mock.patch.object(bulk, "has_arrow", return_value=False):
                plain = best_time(partial(read_table, path), repeats=1)
            ratios = {"time / pandas": own / peer, "without pyarrow": plain / peer}
            rows.append({"file": name, "seconds": own, **ratios})
    print_table(f"Reading {n_rows:,} rows of 10 amounts", rows)


def clean_table(rng: np.random.Generator, n_rows: int, rounding: str) -> np.ndarray:
    """Return 1 to 6 columns of dependent losses, light or heavy, with up to 90% of zeros."""
    n_columns, dependence = rng.integers(1, 7), rng.choice([0, 0.5, 0.95])
    common, own = rng.normal(size=(n_rows, 1)), rng.normal(size=(n_rows, n_columns))
    normal = np.sqrt(dependence) * common + np.sqrt(1 - dependence) * own
    medians, spreads = 10 ** rng.uniform(2.5, 4.5, n_columns), rng.uniform(0.3, 2, n_columns)
    occurs = rng.random(normal.shape) >= rng.choice([0, 0, 0.5, 0.9])
    losses = ROUNDINGS[rounding](medians * np.exp(spreads * normal) * occurs, rng)
    return losses[np.argsort(losses[:, 0])] if rng.random() < 0.2 else losses


def false_stops(n_tables: int) -> None:
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.csv")
        for rounding in ROUNDINGS:
            failures = dict.fromkeys(SIZES, 0)
            for n_rows in SIZES * n_tables:
                losses = clean_table(rng, n_rows, rounding)
                header = ",".join("ABCDEF"[: losses.shape[1]])
                np.savetxt(path, losses, "%.17g", ",", header=header, comments="")
                try:
                    failures[n_rows] += not np.array_equal(read_table(path).values, losses)
                except ValueError:
                    failures[n_rows] += 1
            rows.append({"amounts": rounding} | {f"{n} rows": k for n, k in failures.items()})
    print_table(f"Clean tables that stop or lose a column, of {n_tables} in each cell", rows)
