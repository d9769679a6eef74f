"""A change in the claims over time, which a model of like rows leaves out."""

from typing import Any

import numpy as np
from scipy import special

from gammaconv._support import checks
from gammaconv._support.digits import deserved
from gammaconv._support.frames import row_labels, with_nulls
from gammaconv._support.notes import Note
from gammaconv._support.types import FloatArray
from gammaconv.estimation._rows.pairing import check_order
from gammaconv.estimation._rows.source import Part

# A trend counts if chance gives it this rarely, and if it moves the mean by this factor or more.
_CHANCE, _MATERIAL = 0.001, 1.25


def times_of(dates: Any, data: Any, n_rows: int) -> FloatArray | None:
    """Return each row's time in years, from ``dates`` or else from an index of dates."""
    if dates is None:
        dates = row_labels(data)
        if type(dates).__name__ not in ("DatetimeIndex", "PeriodIndex"):
            return None
    check_order(data, dates, "dates")
    times = in_years(dates)
    if times.shape != (n_rows,):
        raise ValueError(
            f"dates must have one date or year for each of the {n_rows} rows; found shape "
            f"{times.shape}"
        )
    return times


def in_years(dates: Any) -> FloatArray:
    """Return dates as years with a fraction, and numbers as they are; nan for a missing one."""
    values = np.asarray(with_nulls(dates))
    if values.dtype.kind in "iuf":
        return checks.real_array(values, "dates")
    if values.dtype.kind != "M":
        # As text, the dates, periods and time zones of every library start alike.
        texts = [str(value)[:10] for value in values.ravel()]
        texts = ["NaT" if text in ("None", "nan", "<NA>") else text for text in texts]
        try:
            values = np.array(texts, "datetime64[D]").reshape(values.shape)
        except ValueError as error:
            raise ValueError(
                f"dates must be years, dates, or text such as 2024-01-31; {error}"
            ) from None
    days, years = values.astype("datetime64[D]"), values.astype("datetime64[Y]")
    length = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - years.astype(
        "datetime64[D]"
    )
    return 1970 + years.astype(float) + (days - years) / length


def trend(times: FloatArray, rows: Part) -> list[Note]:
    """Return a problem if the rows' totals clearly rise or fall with time."""
    terms, totals = rows.terms, rows.values.sum(axis=1)
    # Limits, thresholds or exposure that differ by row may themselves have changed with time.
    if any((term != term[0]).any() for term in terms._replace(weights=None) if term is not None):
        return []
    weights = np.ones(len(totals)) if terms.weights is None else terms.weights
    known = np.isfinite(times) & (weights > 0)
    times, totals, weights = times[known], totals[known], weights[known]
    years = np.unique(np.floor(times))
    if len(years) < 2 or not np.ptp(totals):
        return []
    # Spearman's rho has the variance 1 / (n - 1) if there is no trend.
    rho = np.corrcoef(_ranks(times), _ranks(totals))[0, 1]
    if 2 * special.ndtr(-abs(rho) * np.sqrt(len(times) - 1)) > _CHANCE:
        return []
    middle = years[len(years) // 2]
    halves = (times < middle, times >= middle)
    before, after = (np.average(totals[half], weights=weights[half]) for half in halves)
    larger, smaller = (after, before) if rho > 0 else (before, after)
    if larger < _MATERIAL * smaller:
        return []
    text = (
        f"the amounts {'rise' if rho > 0 else 'fall'} over the years: a row's mean total is "
        f"{deserved(before)[0]} before {middle:.0f} and {deserved(after)[0]} from then on, and the "
        "model takes all years alike; bring the amounts to one year's level, or fit recent years"
    )
    return [Note(text, "trend")]


def _ranks(values: FloatArray) -> FloatArray:
    """Return the ranks, with equal values at the mean of theirs."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[positions]
