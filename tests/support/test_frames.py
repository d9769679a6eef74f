from types import MappingProxyType

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gammaconv import MultivariateGammaConvolution, datasets, estimation
from gammaconv._support.tables import MAX_COLUMNS, as_table, matched_table, unchecked_table
from gammaconv.diagnostics import goodness_of_fit

X = MultivariateGammaConvolution([1, 2], [[3, 0.1], [0, 0.2]], names=["a", "b"])
ROWS = X.rvs(40, rng=0)
A, B = ROWS.T
CONTAINERS = {
    "dict": dict,
    "mapping": MappingProxyType,
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "table": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), npartitions=3),
    "records": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_is_matched_by_name(container):
    data = container({"b": B, "note": np.full(len(B), "text"), "a": A})
    for judge in (
        lambda data: goodness_of_fit(X, data, n_resamples=3, rng=0),
        lambda data: estimation.laguerre_loss(X, data, 3),
    ):
        assert judge(data) == judge(ROWS)
        with pytest.raises(ValueError, match=r'lacks|"b" is at position 1'):
            judge(container({"b": B, "c": A}))
    assert as_table(container({"b": B, "a": A}))[1] == ("b", "a")


def test_columns_go_by_position_only_without_telling_names():
    for strict in (True, False):
        assert_array_equal(matched_table(pd.DataFrame(ROWS), X.names, 2, strict=strict)[0], ROWS)
        for series in (pd.Series(A, name="other"), pl.Series("other", A)):
            assert_array_equal(matched_table(series, ("a",), 1, strict=strict)[0][:, 0], A)
    assert_array_equal(matched_table({"x": A, "y": B}, X.names, 2, strict=False)[0], ROWS)
    claims = datasets.loss_alae()
    assert_array_equal(matched_table(claims, ("ALAE", "Loss"), 2, strict=True)[0], claims[:, ::-1])


def test_a_dask_frame_whose_parts_differ_in_order():
    frame = pd.DataFrame({"a": A, "b": B})
    parts = dd.from_map(lambda k: [frame[:20], frame[20:][["b", "a"]]][k], [0, 1], meta=frame[:0])
    assert_array_equal(matched_table(parts, X.names, 2, strict=True)[0], ROWS)


GAPPY = pa.array([5, None, 7, 5])
ENCODED = {
    "plain": GAPPY,
    "null index": GAPPY.dictionary_encode(),
    "null entry": GAPPY.dictionary_encode(null_encoding="encode"),
    "floats": GAPPY.cast(pa.float32()).dictionary_encode(),
    "runs": pc.run_end_encode(GAPPY),
    "decimals": GAPPY.cast(pa.decimal128(22, 2)),
}


@pytest.mark.parametrize("column", ENCODED.values(), ids=ENCODED)
def test_arrow_nulls_stay_missing(column):
    chunked = pa.chunked_array([column[:2], column[2:]])
    backed = pd.Series(pd.arrays.ArrowExtensionArray(chunked))
    frames = pa.table({"a": chunked}), pa.record_batch({"a": column}), backed.to_frame()
    for data in (column, chunked, backed, {"a": chunked}, *frames):
        assert_array_equal(unchecked_table(data)[0][:, 0], [5, np.nan, 7, 5])


def test_other_nulls_stay_missing():
    values = [5, None, 7]
    masked = np.ma.array([5, 6, 7], mask=[0, 1, 0])
    for data in (
        *(pd.Series(values, dtype=dtype) for dtype in ("Int64", "category", "Sparse[float]")),
        pl.Series(values),
        masked,
    ):
        for table in (data, {"a": data}, data.to_frame() if hasattr(data, "to_frame") else data):
            assert_array_equal(unchecked_table(table)[0][:, 0], [5, np.nan, 7])
    records = np.ma.array([(5,), (6,)], dtype=[("a", int)], mask=[(0,), (1,)])
    assert_array_equal(unchecked_table(records)[0], [[5], [np.nan]])


def test_too_many_columns_are_refused_before_they_are_read():
    wide = np.ones((10, MAX_COLUMNS + 1))
    for data in (wide, wide.tolist(), pd.DataFrame(wide), sparse.coo_array((10**6, 10**6))):
        with pytest.raises(ValueError, match="above the limit of 20,000"):
            estimation.fit(data)
    assert as_table(wide[:, 1:])[0].shape == (10, MAX_COLUMNS)
