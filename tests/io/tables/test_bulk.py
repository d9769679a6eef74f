"""The fast path for plain numbers, against Python's float and against the general path."""

import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gammaconv.io._tables import bulk
from gammaconv.io._tables import text as _text
from gammaconv.io._tables.table import read_with_side


@pytest.fixture(scope="module", params=[True, False], ids=["pyarrow", "numpy"])
def arrow(request):
    return request.param


@pytest.fixture(scope="module")
def parse(arrow):
    def parse(text, columns=(0,), delimiter=",", decimal="."):
        block = bulk.parse(text.encode(), delimiter, decimal, list(columns), columns[-1] + 1, arrow)
        return None if block is None else block.values

    return parse


def test_every_short_cell_is_declined_or_read_as_python_reads_it(parse):
    accepted = 0
    for length in range(1, 5):
        for cell in map("".join, itertools.product("7.e-+ ", repeat=length)):
            values = parse(f"1\n{cell}\n2\n")
            if values is not None and cell.strip():
                assert values.ravel().tolist() == [1, float(cell), 2], cell
                accepted += 1
    assert accepted > 30


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(["{!r}", "{:.17g}", "{:.25E}", "{:.3f}", "{:.0f}"]),
)
def test_floats_are_read_exactly(parse, values, form):
    cells = [form.format(value) for value in values]
    assert parse("\n".join(cells) + "\n").ravel().tolist() == list(map(float, cells))


@pytest.mark.parametrize("digits", [16, 17, 19])
def test_numbers_halfway_between_floats_and_next_to_powers_of_two(parse, digits):
    values = (10 ** np.random.default_rng(0).uniform(-5, 18, 3000)).tolist()
    hard = [(Decimal(value) + Decimal(math.nextafter(value, 0))) / 2 for value in values]
    hard += [
        2 ** Decimal(k) * (1 + Decimal(j) / 2**55) for k in range(-9, 60) for j in range(-9, 9)
    ]
    cells = [f"{value:.{digits}g}" for value in hard]
    assert parse("\n".join(cells) + "\n").ravel().tolist() == list(map(float, cells))


@pytest.mark.parametrize("cell", ["9007199254740993", "9" * 17, "9" * 19, "9" * 40, "5e-324"])
def test_hard_roundings(parse, cell):
    assert parse(cell + "\n").item() == float(cell)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2024-01-31,1.5,2\n", {}),
        ('"Île, north","1.5",2\n', {}),
        ("north, 1.5, 2\n", {}),
        ('north,1.5,"2"\r\n', {}),
        ("north,1.500000000000000000e+00,2\r\n", {}),
        ("31.01.2024;1,5;2\n", {"delimiter": ";", "decimal": ","}),
    ],
)
def test_common_forms_take_the_fast_path(parse, text, options):
    assert parse(text * 2, (1, 2), **options).tolist() == [[1.5, 2]] * 2


ODD_LINES = [
    *["", ",,", "x,1", "x,1,2,3", "x,1,2,", "x,,2", "x, ,2", "x,1 2,3", "x,1-2,3", "x,-1,3"],
    *['"x\ny",1,2', '5" pipe,1,2', '"a""b",1,2', 'x,"1,234.5",2', 'x,"1""2",3', 'x,1"2",3'],
    *[
        ' "a,1",2',
        'x,"",2',
        "x,$5,2",
        "x,1e,2",
        "x,0x1,2",
        "x,1e999,2",
        "x,1e+0x,2",
        "x,e+05,2",
        "x,1.2.3e+05,2",
        "x,1e+05.,2",
        "x,1,2\rx,3,4",
        "x,1\0,2",
        '"a"b,1,2',
        *[
            "x,NA,2",
            "x,inf,2",
            "x,-nan,2",
            "x,1_0,2",
            "x,,",
            '"",,',
            "\n\r",
            " ",
            'x,1,"2',
            "#x,1,2",
        ],
    ],
]


@pytest.mark.parametrize("odd", ODD_LINES)
def test_the_fast_path_gives_the_general_paths_answer(tmp_path, monkeypatch, arrow, odd):
    rows = [f"x,{a!r},{b:.0f}" for a, b in np.random.default_rng(0).gamma(1, 90, (300, 2)).tolist()]
    path = tmp_path / "claims.csv"
    path.write_text("\n".join(["T,A,B", *rows[:220], odd, *rows[220:]]))

    def outcome():
        try:
            reading = read_with_side(path, blank="zero")
            return reading.table.values.tolist(), reading.lines.tolist(), reading.table.notes
        except ValueError as error:
            return str(error)

    monkeypatch.setattr(_text, "CHUNK_BYTES", 512)
    monkeypatch.setattr(bulk, "has_arrow", lambda: arrow)
    fast = outcome()
    monkeypatch.setattr(bulk, "parse", lambda *arguments: None)
    assert fast == outcome()


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_lines_are_counted_across_chunks_and_empty_lines(tmp_path, monkeypatch, arrow, end):
    rng = np.random.default_rng(0)
    lines = np.flatnonzero(rng.random(900) < 0.6) + 2
    text = dict(zip(lines, map(repr, rng.gamma(1, 90, len(lines)).tolist()), strict=True))
    path = tmp_path / "claims.csv"
    path.write_bytes(end.join(["A", *(text.get(line, "") for line in range(2, 902))]).encode())
    monkeypatch.setattr(_text, "CHUNK_BYTES", 200)
    monkeypatch.setattr(bulk, "has_arrow", lambda: arrow)
    assert read_with_side(path).lines.tolist() == lines.tolist()


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_point_is_not_taken_for_the_decimal_mark_unless_it_is_known_to_be(parse, decimal):
    assert parse("1.234;5\n", (0, 1), ";", decimal) is None
    assert parse("1,234;5\n", (0, 1), ";", None) is None
