"""Reading a million rows of ten amounts, against pandas.read_csv."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._tools import best_time, print_table
from gammaconv.io import read_table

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


def run(n_rows: int = 1_000_000) -> None:
    import pandas as pd

    amounts = np.random.default_rng(0).lognormal(7, 1.5, (DISTINCT_ROWS, 10)).tolist()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.csv")
        for name, form, first, delimiter, decimal, end in FORMS:
            lead = [first] if first else []
            header = delimiter.join(["Label"] * len(lead) + list("ABCDEFGHIJ")) + end
            cells = ([form.format(x).replace(".", decimal) for x in row] for row in amounts)
            body = "".join(delimiter.join(lead + row) + end for row in cells)
            path.write_bytes((header + body * (n_rows // DISTINCT_ROWS)).encode())
            own = best_time(partial(read_table, path))
            peer = best_time(partial(pd.read_csv, path, sep=delimiter, decimal=decimal))
            rows.append({"file": name, "seconds": own, "time / pandas": own / peer})
    print_table(f"Reading {n_rows:,} rows of 10 amounts", rows)
