import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster

from benchmarks._cases import factor_model
from gammaconv import GammaConvolution
from gammaconv.estimation import cross_validate, fit
from gammaconv.estimation._rows.source import as_rows
from gammaconv.estimation._rows.survey import survey

DATA = factor_model(3, 1).rvs(60_000, rng=0)
FRAME = pd.DataFrame(DATA, columns=["a", "b", "c"])


@pytest.fixture(scope="module")
def expected():
    return fit(FRAME, rng=0).distribution


def test_partitions_make_no_difference(expected):
    assert (
        fit(da.from_array(DATA, (7001, 2)), names=["a", "b", "c"], rng=0).distribution == expected
    )
    frame = dd.from_pandas(FRAME, npartitions=11)
    nothing = frame[frame.a < 0]
    assert fit(dd.concat([nothing, frame]), rng=0).distribution == expected
    assert type(fit(frame.a, rng=0).distribution) is GammaConvolution


def test_partitions_are_read_by_name(tmp_path):
    rows = FRAME[:600]
    rows[:300].to_csv(tmp_path / "1.csv", index=False)
    rows[300:][["c", "a", "b"]].to_csv(tmp_path / "2.csv", index=False)
    for names in (None, ["c", "b", "a"]):
        seen = survey(as_rows(dd.read_csv(tmp_path / "*.csv"), names), np.random.default_rng(0))
        np.testing.assert_allclose(np.sort(seen.pilot, axis=0), np.sort(rows, axis=0), rtol=1e-10)
    parts = [dask.delayed(rows), dask.delayed(rows.rename(columns={"b": "x"}))]
    with pytest.raises(ValueError, match='a partition of data has the columns "a", "x", "c"'):
        fit(dd.from_delayed(parts, meta=rows[:0], verify_meta=False))


def test_the_rows_are_never_gathered():
    sizes = []

    def draw(seed):
        return np.random.default_rng(seed).gamma(2, size=(40_000, 2))

    parts = [da.from_delayed(dask.delayed(draw)(seed), (40_000, 2), float) for seed in range(20)]
    with Callback(posttask=lambda key, result, *_: sizes.append(dask.sizeof.sizeof(result))):
        fit(da.concatenate(parts), rng=0)
    assert 40_000 * 16 <= max(sizes) < 2 * 40_000 * 16


def test_faults_are_counted_over_all_partitions():
    bad = FRAME.copy()
    bad.loc[[31_000, 59_000], "c"] = -1
    with pytest.raises(ValueError, match=r'"c" has 2 negative values \(first in row 31000'):
        fit(dd.from_pandas(bad, npartitions=6))
    with pytest.raises(ValueError, match='"d" holds text'):
        fit(dd.from_pandas(FRAME.assign(d="word"), npartitions=2))
    for call in (lambda data: fit(data, "sgd"), cross_validate):
        with pytest.raises(ValueError, match="in memory"):
            call(da.from_array(DATA))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker(expected, tmp_path):
    calls = tmp_path / "calls"
    calls.mkdir()

    def die_once_while_sketching(block, block_id=None):
        import os

        if block_id[0] == 7:
            count = len(list(calls.iterdir()))
            (calls / str(count)).touch()
            if count == 1:  # the second pass over the rows
                os._exit(1)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        assert fit(dd.from_pandas(FRAME, npartitions=6), rng=0).distribution == expected
        array = da.from_array(DATA, (5000, 3)).map_blocks(die_once_while_sketching, meta=DATA[:0])
        assert fit(array, names=expected.names, rng=0).distribution == expected
    assert len(list(calls.iterdir())) >= 3
