"""How laws and fits look in a notebook: briefly, and from formulas that cost nothing."""

from typing import Any

import numpy as np

from gammaconv._support.markup import Html, bullets, column_name, counted, table, tag

# Columns that get a row, and the longest `repr` that is worth reading.
_SHOWN_COLUMNS, _SHOWN_REPR = 10, 200


def law_html(law: Any) -> Html:
    """Return the kind and size of a law, and the mean and deviation of its first columns."""
    with np.errstate(all="ignore"):
        means, deviations = np.atleast_1d(law.mean(), law.std())
    names, dim = getattr(law, "names", None), len(means)
    size = [counted(dim, "column")] if np.ndim(law.loc) else []
    if hasattr(law, "n_atoms"):
        size.append(f"{counted(law.n_atoms, 'atom')} on the base {law.base!r}")
    rows = [
        [
            column_name(names, j) if np.ndim(law.loc) else "",
            *map(_amount, (means[j], deviations[j])),
        ]
        for j in range(min(dim, _SHOWN_COLUMNS))
    ]
    if dim > len(rows):
        rows.append([f"and {dim - len(rows):,} more", "", ""])
    call = repr(law)
    return tag(
        "div",
        tag("p", tag("strong", type(law).__name__), ": " * bool(size), ", ".join(size)),
        tag("p", tag("code", call)) if len(call) <= _SHOWN_REPR else "",
        table(["", "mean", "standard deviation"], rows),
    )


def fit_html(result: Any) -> Html:
    """Return a fit's problems, its law and its assumptions."""
    rows = f" to {counted(result.n_rows, 'row')}" if result.n_rows else ""
    state = "converged" if result.converged else tag("strong", "did not converge")
    return tag(
        "div",
        tag("p", f'The fit{rows}, by the method "{result.method}", ', state, "."),
        tag("p", tag("strong", "The fit is poor:")) if result.problems else "",
        bullets(result.problems),
        law_html(result.distribution),
        bullets(result.notes),
    )


def bootstrap_html(bootstrap: Any) -> Html:
    """Return the number of resamples, and the fit that they surround."""
    size = f" of {counted(len(bootstrap.distributions), 'resample')}: "
    use = tag("code", "interval(statistic)"), " gives an interval for any figure of the law."
    return tag("div", tag("p", tag("strong", "Bootstrap"), size, *use), fit_html(bootstrap.result))


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"
