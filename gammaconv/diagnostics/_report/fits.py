"""The report's section on how well the model fits its rows."""

from typing import NamedTuple

import numpy as np

from gammaconv._support.markup import HtmlTable, Name, column_name
from gammaconv.diagnostics._beside import Beside
from gammaconv.diagnostics._goodness.resampling import GoodnessOfFit
from gammaconv.diagnostics._report import tables
from gammaconv.diagnostics._report.findings import Findings
from gammaconv.diagnostics._report.pictures import Picture, pictures


class Fit(NamedTuple):
    """What ``fits.html`` shows of a table, or of one group of its rows."""

    group: Name | None
    has_terms: bool
    has_unseen_limits: bool
    #: The number of columns that are shown, if those are not all.
    n_largest: int | None
    quantiles: HtmlTable
    tail_dependence: HtmlTable | None
    test: GoodnessOfFit
    ks_pvalue: str
    cvm_pvalue: str
    pictures: list[Picture]


def fit_of(group: str | None, found: Findings, rng: np.random.Generator) -> Fit:
    """Return the model beside the rows of a group, or of the whole table if that is None."""
    both = found.both
    beside = Beside(both, tables.largest(both.rows.mean(axis=0)).tolist(), rng)
    return Fit(
        group=None if group is None else column_name([group], 0, whole=True),
        has_terms=not both.recording.is_plain,
        has_unseen_limits=found.has_unseen_limits,
        n_largest=tables.SHOWN_COLUMNS if both.dim > tables.SHOWN_COLUMNS else None,
        quantiles=tables.quantiles(beside),
        tail_dependence=tables.tail_dependence(beside) if both.dim > 1 else None,
        test=found.test,
        ks_pvalue=spelled_pvalue(found.test.ks_pvalue, found.test.n_resamples),
        cvm_pvalue=spelled_pvalue(found.test.cvm_pvalue, found.test.n_resamples),
        pictures=pictures(both, rng, is_brief=group is not None),
    )


def spelled_pvalue(pvalue: float, n_resamples: int) -> str:
    """Return a p-value, and say if it is the least that so many resamples can give."""
    is_least = pvalue <= 1 / (n_resamples + 1)
    return f"{pvalue:.2g} or less" if is_least else f"{pvalue:.2g}"
