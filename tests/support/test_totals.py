import numpy as np
import pytest

from gammaconv import datasets
from gammaconv._support.patterns.totals import find_total

RNG = np.random.default_rng(0)
CLAIMS = RNG.lognormal(5, 1.5, (800, 6))
SPARSE = CLAIMS * (RNG.random(CLAIMS.shape) < 0.05)
WIDE = datasets.multiplicative(100, 2000, rng=0)
WRITTEN = {
    "exactly": lambda x: x,
    "cents": lambda x: x.round(2),
    "small cents": lambda x: (x / 100).round(2),
    "units": np.round,
    "float32": lambda x: x.astype(np.float32).astype(float),
    "millions": lambda x: x / 1e6,
}


@pytest.mark.parametrize("written", WRITTEN.values(), ids=WRITTEN)
@pytest.mark.parametrize("rows", [CLAIMS, CLAIMS[:10], SPARSE], ids=["dense", "short", "sparse"])
@pytest.mark.parametrize(
    ("place", "start", "stop"), [(0, 0, 6), (3, 0, 6), (6, 0, 6), (2, 0, 2), (6, 1, 4)]
)
def test_a_total_is_found_with_its_parts(written, rows, place, start, stop):
    found = find_total(written(np.insert(rows, place, rows[:, start:stop].sum(axis=1), axis=1)))
    assert found.column == place
    assert found.parts.tolist() == [j + (j >= place) for j in range(start, stop)]


def test_totals_among_many_columns_and_with_edited_rows():
    for place, run in [(2000, slice(None)), (700, slice(300, 700))]:
        assert find_total(np.insert(WIDE, place, WIDE[:, run].sum(axis=1), 1)).column == place
    table = np.column_stack([CLAIMS[:, :2], CLAIMS[:, :2].sum(axis=1)])
    table[::100, 2] += 50
    assert find_total(table).describe(("a", "b", "c")) == 'column "c" is the sum of "a", "b"'
    assert find_total(table).describe(None) == "column 2 is the sum of columns 0, 1"


def test_a_total_of_scattered_columns_and_one_with_signs():
    found = find_total(np.column_stack([CLAIMS, CLAIMS[:, [0, 2, 5]].sum(axis=1)]).round(2))
    assert (found.column, found.parts.tolist()) == (6, [0, 2, 5])
    paid, reserve, recovery = CLAIMS[:, 0], CLAIMS[:, 1], SPARSE[:, 0] / 2
    table = np.column_stack([paid, reserve, recovery, paid + reserve - recovery]).round(2)
    assert find_total(table).describe(None) == "column 3 is a sum with signs of columns 0, 1, 2"


def test_no_false_alarms():
    first, rare = CLAIMS[:, 0], CLAIMS[:, 1] * (RNG.random(800) < 0.01)
    for table in (
        *(CLAIMS, SPARSE, WIDE, CLAIMS[:, :2], np.zeros((20, 3)), CLAIMS * 1e303),
        np.tile(first[:, None], 5),
        np.column_stack([first, rare, first]),
        np.column_stack([first, CLAIMS[:, 1] * 1e-9, first]),
        RNG.normal([100, 100, 200], 0.1, (800, 3)),
        RNG.poisson([0.01, 0.01, 0.02], (800, 3)).astype(float),
        RNG.poisson([5, 5, 10], (800, 3)).astype(float),
    ):
        assert find_total(table) is None
