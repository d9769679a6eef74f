"""Getting past bad rows without editing the file, and columns beside the losses."""

import numpy as np
import pandas as pd
import pytest

from gammaconv.io._tables.table import read_table, read_with_side

MESSY = "A,B\n1.5,\n-2,7\n3,40\nNA,-9\n15,6.5\n"


@pytest.mark.parametrize(
    ("blank", "negative", "values", "notes"),
    [
        (
            "zero",
            "zero",
            [[1.5, 0], [0, 7], [3, 40], [0, 0], [15, 6.5]],
            ["put 0 in 2 cells of 2 rows of 5 (lines 2, 5)", "2 rows of 5 (lines 3, 5)"],
        ),
        (
            "zero",
            "drop",
            [[1.5, 0], [3, 40], [15, 6.5]],
            ["left out 2 rows", "1 row of 5 (line 2)"],
        ),
        ("drop", "zero", [[0, 7], [3, 40], [15, 6.5]], ["left out 2 rows", "1 row of 5 (line 3)"]),
        ("drop", "drop", [[3, 40], [15, 6.5]], ["left out 2 rows", "left out 1 row"]),
    ],
)
def test_blank_and_negative_cells(read, blank, negative, values, notes):
    table = read(MESSY, blank=blank, negative=negative)
    assert table.values.tolist() == values
    assert all(part in note for part, note in zip(notes, table.notes, strict=True))


def test_each_option_mends_only_its_own_fault(read):
    with pytest.raises(ValueError, match=r"line 3.*--negative zero"):
        read(MESSY, blank="zero")
    with pytest.raises(ValueError, match=r"line 2.*--blank zero.*--columns A "):
        read(MESSY, negative="zero")
    with pytest.raises(ValueError, match=r"line 7.*not a number.*--skip-lines 3,7"):
        read(MESSY + "12 or so,1\n", blank="zero", negative="zero", skip_lines=[3])
    with pytest.raises(ValueError, match="no row is left"):
        read("A,B\n1.5,\n,2\n", blank="drop")
    assert read("A\n1.5\n", blank="drop").notes == ("--blank drop touched 0 rows",)


def test_a_repeated_word_is_a_blank_in_any_language(read):
    table = read("A,B\n1.5,néant\n7,Néant\n3,40\n90,néant\n", blank="zero")
    assert table.values[:, 1].tolist() == [0, 0, 40, 0]


def test_a_column_that_starts_blank_is_a_loss_unless_it_is_text(read):
    amounts = np.random.default_rng(0).gamma(1, 900, 400).round(2)
    ends = {300: "812.5,", 350: ",see file", 360: ",call back"}
    rows = (f"{amount},{ends.get(i, ',')}\n" for i, amount in enumerate(amounts))
    table = read("A,B,C\n" + "".join(rows), blank="zero")
    assert (table.names, table.values[:, 1].sum()) == (("A", "B"), 812.5)


def test_skipped_lines_may_be_anywhere_and_are_counted(read):
    values = np.random.default_rng(0).gamma(1, 900, (400, 2)).round(2)
    content = "1;2;3\n" * 200 + "A,B\n" + "".join(f"{a},{b}\n" for a, b in values)
    table = read(content, skip_lines=[*range(1, 201), 202, 500, 601, 9000])
    np.testing.assert_array_equal(table.values, np.delete(values, [0, 298, 399], axis=0))
    assert table.notes[0].startswith("--skip-lines left out 203 rows")


def test_empty_rows_within_the_table_are_noted(read):
    table = read('A,B,C\n1.5,2,"x\ny"\n,,\n30,4,z\n\n')
    assert table.notes[0] == "skipped 1 empty row (line 4)"
    assert read("A\n\n1.5\n30\n").notes == ("skipped 1 empty row (line 2)",)


@pytest.mark.parametrize(
    "options",
    [{"blank": "mean"}, {"negative": True}, *({"skip_lines": x} for x in [3, "3", [-1], [1.5]])],
)
def test_bad_options(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(MESSY, **options)


def test_side_columns_follow_the_kept_rows(tmp_path):
    losses = np.random.default_rng(0).gamma(1, 900, 300).round(2)
    limits = np.resize([5e4, np.nan, 1e6], 300)
    losses[[7, 250]] = -1
    rows = (f"{limit},{loss},2024\n" for limit, loss in zip(limits, losses, strict=True))
    path = tmp_path / "claims.csv"
    path.write_text("Limit,Loss,Year\n\n" + "".join(rows).replace("nan", ""))
    options = {"negative": "drop", "blank": "drop", "skip_lines": [203]}
    reading = read_with_side(path, None, ["limit", "3"], **options)
    kept = np.delete(np.arange(300), [7, 200, 250])
    assert (reading.table.names, reading.unit) == (("Loss",), "line")
    np.testing.assert_array_equal(reading.table.values[:, 0], losses[kept])
    np.testing.assert_array_equal(reading.side["limit"], limits[kept])
    np.testing.assert_array_equal(reading.side["3"], 2024)
    np.testing.assert_array_equal(reading.lines, kept + 3)
    assert not any("Limit" in note or "Year" in note for note in reading.table.notes)

    with pytest.raises(ValueError, match='"Limit" cannot also be'):
        read_with_side(path, ["Loss", "Limit"], ["Limit"])
    path.write_text("Loss,Limit\n1.5,9\n2,5 M\n")
    with pytest.raises(ValueError, match='line 3, column "Limit": "5 M" is not a number'):
        read_with_side(path, None, ["Limit"])


def test_a_column_that_is_named_just_below_the_header_points_to_that_line(tmp_path):
    (path := tmp_path / "two.csv").write_text("Details,Values\nYear,Loss\n1990,12.5\n1991,3\n")
    with pytest.raises(ValueError, match="pass --header 2"):
        read_table(path, ["Loss"])
    assert read_table(path, ["Loss"], header=2).values.tolist() == [[12.5], [3]]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_labels_are_the_text_of_the_kept_rows(tmp_path, form):
    days = pd.date_range("2020-01-01", periods=300)
    losses = np.random.default_rng(0).gamma(1, 900, 300).round(2)
    losses[200] = -1
    covers = np.resize(["Fire", None, "Theft"], 300)
    frame = pd.DataFrame({"Day": days, "Cover": covers, "Zone": days.month, "Loss": losses})
    path = tmp_path / f"claims.{form}"
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[form](
        path, index=False
    )
    reading = read_with_side(path, labels=["day", "Cover", "Zone"], negative="drop")
    kept = frame.drop(200).fillna("")
    assert [day[:10] for day in reading.labels["day"]] == kept["Day"].astype(str).tolist()
    assert reading.labels["Cover"] == kept["Cover"].tolist()
    assert reading.labels["Zone"] == kept["Zone"].astype(str).tolist()
    assert (reading.table.names, len(reading.table.notes)) == (("Loss",), 1)
