"""The layers and the mean of real claim sizes: the model's prices beside the claims' own."""

import warnings
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks._cases import layer_errors
from benchmarks._tools import print_table
from gammaconv.estimation import fit
from gammaconv.io import read_table

_TITLES = ("0 to 50%", "50 to 90%", "90 to 99%", "99 to 99.8%", "mean")


def run(folder: Path | None = None) -> None:
    """Print the table, for each CSV file in the ``folder``'s subfolder ``severities``."""
    rows, distances = [], []
    for path in sorted(folder.glob("severities/*.csv") if folder else []):
        claims = read_table(path).values[:, 0]
        with warnings.catch_warnings(action="ignore"):
            result = fit(claims, rng=0)
        errors = layer_errors(result.distribution, claims)
        distances.append(stats.kstest(claims, result.distribution.cdf).statistic)
        row = {"file": path.stem, "rows": len(claims), "KS": f"{distances[-1]:.3f}"}
        row |= {title: f"{error:.2f}" for title, error in zip(_TITLES, errors, strict=True)}
        rows.append(row | {"warns of": ", ".join(note.kind for note in result.problems)})
    if rows:
        median = {"file": "median", "KS": f"{np.median(distances):.3f}"}
        print_table("Errors of layers, in allowances: within 1 is no miss", [*rows, median])
    else:
        print("\nThe topic layers needs --data, with files of claim sizes in FOLDER/severities.")
