"""What workbooks and Parquet files hold beside their values, and files that are no tables."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gammaconv.io import read_table

FILES = Path(__file__).parents[2] / "data" / "tables"
VALUES = np.random.default_rng(0).gamma(0.8, 4000, (200, 2)).round(2)
FRAME = pd.DataFrame(VALUES, columns=["A", "B"])


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ((FILES / "arrays.jsonl").read_bytes(), "JSON"),
        ((FILES / "records.jsonl").read_bytes(), "JSON"),
        (FRAME.to_json(orient="values", indent=2).encode("utf-16"), "JSON"),
        ((FILES / "zipped_csv.zip").read_bytes(), 'a zip archive that holds "c.csv"'),
        (gzip.compress(b"A,B\n1,2\n", mtime=0), "compressed with gzip"),
        (FRAME.head().to_html(), "HTML"),
    ],
    ids=["arrays", "records", "indented", "zip", "gzip", "html"],
)
def test_another_format_is_named(read, content, what):
    with pytest.raises(ValueError, match=f"the file is {what}"):
        read(content)


def test_names_in_brackets_are_no_json(read):
    assert read("[A],[B]\n1.5,2\n").names == ("[A]", "[B]")


def test_too_many_columns(read):
    with pytest.raises(ValueError, match="100,000 columns, and the limit is 20,000"):
        read(("1.5," * 99_999 + "2\n") * 3)


def workbook(path, **cells):
    book = openpyxl.Workbook()
    for row, values in enumerate([["A", "B"], *VALUES[:9].tolist()], 3):
        for column, value in enumerate(values, 2):
            book.active.cell(row, column, value)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
@pytest.mark.parametrize("row", [4, 8, 12])
def test_a_row_of_errors_does_not_vanish(tmp_path, row, cell):
    path = workbook(tmp_path / "claims.xlsx", **{f"B{row}": cell, f"C{row}": cell})
    with pytest.raises(ValueError, match=f'row {row}, column "A": the value is missing \\("#'):
        read_table(path)
    expected = np.delete(VALUES[:9], row - 4, axis=0)
    np.testing.assert_array_equal(read_table(path, blank="drop").values, expected)
    np.testing.assert_array_equal(read_table(path, skip_lines=[row]).values, expected)


def test_currencies_in_cell_formats():
    with pytest.raises(ValueError, match=r'row 3, column "Fire".*one currency'):
        read_table(FILES / "two_currencies.xlsx")
    assert len(read_table(FILES / "two_currencies.xlsx", ["Theft"]).values) == 20


def test_a_stray_cell_far_from_the_table(tmp_path):
    path = workbook(tmp_path / "claims.xlsx", Z20000=" ")
    np.testing.assert_array_equal(read_table(path).values, VALUES[:9])
    with pytest.raises(ValueError, match="row 1,048,576 and column 16,384"):
        read_table(workbook(path, XFD1048576=" "))


def test_what_pandas_adds_to_parquet(tmp_path):
    frame = FRAME.assign(P=pd.period_range("1971-01", periods=200, freq="M")[::-1])
    frame.index = pd.Index(VALUES[:, 0].round() + 7, name="K")
    frame.to_parquet(path := tmp_path / "claims.parquet")
    table = read_table(path, skip_lines=[2, 190])
    assert table.names == ("A", "B")
    assert table.notes[1] == 'left out "P": dates'
    np.testing.assert_array_equal(table.values, np.delete(VALUES, [1, 189], axis=0))


def test_a_folder_of_parquet_files(tmp_path):
    with pytest.raises(IsADirectoryError, match="only Parquet files"):
        read_table(tmp_path)
    (tmp_path / "_SUCCESS").touch()
    FRAME[:90].to_parquet(tmp_path / "part.2.parquet")
    FRAME[90:][["B", "A"]].to_parquet(tmp_path / "part.10.parquet")
    np.testing.assert_array_equal(read_table(tmp_path).values, VALUES)
    FRAME[["A"]].to_parquet(tmp_path / "part.11.parquet")
    with pytest.raises(ValueError, match='differ in the columns "B"'):
        read_table(tmp_path)
