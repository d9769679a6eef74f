"""How laws and fits look in a notebook: briefly, and from formulas that cost nothing."""

from typing import Any

import numpy as np

from gammaconv._support.markup import HtmlTable, column_name, counted, render

# Columns that get a row, and the longest `repr` that is worth reading.
_SHOWN_COLUMNS = 10
_SHOWN_REPR = 200


def law_html(law: Any) -> str:
    """Return the kind and size of a law, and the mean and deviation of its first columns."""
    return render(__package__, "law.html", **_about(law))


def fit_html(result: Any, n_resamples: int = 0) -> str:
    """Return a fit's problems, its law and its assumptions, and the size of any bootstrap."""
    law = _about(result.distribution)
    return render(__package__, "fit.html", result=result, n_resamples=n_resamples, **law)


def _about(law: Any) -> dict[str, object]:
    with np.errstate(all="ignore"):
        means, deviations = np.atleast_1d(law.mean(), law.std())
    is_vector = bool(np.ndim(law.loc))
    sizes = [counted(len(means), "column")] if is_vector else []
    if hasattr(law, "n_atoms"):
        sizes.append(f"{counted(law.n_atoms, 'atom')} on the base {law.base!r}")
    rows = [
        [column_name(law.names, j) if is_vector else "", _amount(means[j]), _amount(deviations[j])]
        for j in range(min(len(means), _SHOWN_COLUMNS))
    ]
    if len(means) > len(rows):
        rows.append([f"and {len(means) - len(rows):,} more", "", ""])
    call = repr(law)
    return {
        "kind": type(law).__name__,
        "sizes": sizes,
        "call": call if len(call) <= _SHOWN_REPR else None,
        "moments": HtmlTable(["", "mean", "standard deviation"], rows),
    }


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"
