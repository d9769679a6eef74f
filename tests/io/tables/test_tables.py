import datetime
import decimal
import sys

import numpy as np
import pytest

from gammaconv.io import read_table

NAMES = ("Dégâts", "Frais")
VALUES = np.round(np.random.default_rng(0).gamma(0.8, 4000, (200, 2)), 2)


def written(cell="{:.2f}".format, delimiter=",", names=NAMES, values=VALUES):
    rows = [names, *([cell(value) for value in row] for row in values)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def european(group):
    return lambda value: f"{value:,.2f}".translate(str.maketrans({",": group, ".": ","}))


CLEAN = written()
BODY = CLEAN.split("\n", 1)[1]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-32", "cp1252"]},
    **{name: CLEAN.encode(name) for name in ["utf-16-le", "utf-16-be"]},
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("0\n", "0\n\n , \n") + ",\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": "Dégâts,Frais\n" + BODY.replace("\n", ",\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "tabs": written(delimiter="\t"),
    "bars": written(delimiter="|"),
    "spaces": written("{:10.2f}".format, " "),
    "padded": written(delimiter=" , "),
    "declared delimiter": "sep=;\n" + written(delimiter=";"),
    "quoted": written('"{:.2f}"'.format),
    "exponents": written("{:.17E}".format),
    "decimal commas": written(european(""), ";"),
    "quoted decimal commas": written(lambda value: f'"{european("")(value)}"'),
    "thousands commas": written('"{:,.2f}"'.format),
    "thousands points": written(european("."), ";"),
    "thousands spaces": written(european("\u202f"), ";"),
    "swiss": written(lambda value: f"CHF {value:,.2f}".replace(",", "\u2019"), ";"),
    "dollars": written('" ${:,.2f} "'.format),
    "euros": written(lambda value: european("\xa0")(value) + " €", ";").encode("cp1252"),
    "title": "Claims; all lines, 2024\n\n" + CLEAN,
    "padded title": "Claims,\n,\n" + CLEAN,
    "title without a gap": "Claims\n" + CLEAN,
    "details": "Source:,ISO\nRows:,200\n\n" + CLEAN,
    "details with a number": "Report\nRows,200\n\n" + CLEAN,
    "comments": "# exported 2024-01-31\n# by hand\n" + CLEAN,
    "groups": "Amounts,\n" + CLEAN,
    "units": "Dégâts,Frais\n(EUR),k€\n" + BODY,
    "gap below the header": "Dégâts,Frais\n\n" + BODY,
    "fence": f"```csv\n{CLEAN}```\n",
    "r row names": "Dégâts,Frais\n"
    + "".join(f'"{i}",{line}\n' for i, line in enumerate(BODY.split(), 1)),
    "text with line breaks": "Dégâts,Frais,Note\n" + BODY.replace("\n", ',"a, ""b""\nc"\n'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    table = read(SAVED[form])
    assert table.names == NAMES
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    "content", [BODY, "Claims\n\n" + BODY, written(european(""), ";").split("\n", 1)[1]]
)
def test_without_a_header_no_row_is_lost(read, content):
    table = read(content)
    assert table.names == ("column 1", "column 2")
    assert "no header" in table.notes[0]
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Loss\n12.5\n3\n7\n", [[12.5], [3], [7]]),
        ("Loss\n12,5\n3\n7,25\n", [[12.5], [3], [7.25]]),
        ("Loss\n12,50\n3,05\n7,25\n", [[12.5], [3.05], [7.25]]),
        ("Loss\n1 200\n3\n7 000\n", [[1200], [3], [7000]]),
        ('Loss\n"1,200.50"\n3\n', [[1200.5], [3]]),
        ("Loss\n1,200.50\n3.25\n2,000.00\n", [[1200.5], [3.25], [2000]]),
        ("Claims\n\nLoss\n12.5\n3\n", [[12.5], [3]]),
        ("A,B\n12,500\n3,250\n", [[12, 500], [3, 250]]),
        ("A,B\n0,1\n500,7\n", [[0, 1], [500, 7]]),
        ("12,500\n3,250\n", [[12, 500], [3, 250]]),
        ("A B\n12 50\n3 250\n", [[12, 50], [3, 250]]),
        ("A,B\n1.234,2.500\n", [[1.234, 2.5]]),
        ("A;B\n1,234;0,500\n", [[1.234, 0.5]]),
        ("A;B\n1,234;1,234,567\n", [[1234, 1234567]]),
        ("A;B\n₹12,34,567.5;$ -\n", [[1234567.5, 0]]),
        ("A;B\n\uff11\uff12;+.5\n", [[12, 0.5]]),
    ],
)
def test_small_files(read, content, expected):
    assert read(content).values.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ('A,B\n5,7\n"1,234",8\n', 'line 3, column "A".*--decimal', {"decimal": "point"}, 1234),
        ("A;B\n5;7\n1,234;8\n", "--decimal comma to read 1.234", {"decimal": "comma"}, 1.234),
        ("A\tB\n5\t7\n1.234\t8\n", "ambiguous", {"decimal": "comma"}, 1234),
        ("A;B\n" + "5;7\n" * 400 + "1.234;8\n", "line 402", {"decimal": "point"}, 1.234),
        ("Loss\n12,50\n13,75\n", "--delimiter tab", {"delimiter": "tab"}, 13.75),
        ("2019,2020\n500,7\n30,8\n", "--header 1", {"header": 1}, 30),
        ("Rows,3\nKind,A\nx,5\ny,6\nz,7\n", "--header 2", {"header": 2}, 7),
        ("Loss,2020\n500,7\n30,8\n9,9\n", "--header 1", {"header": 1}, 9),
        (CLEAN + "Source: ISO\n", "line 202.*--last-line 201", {"last_line": 201}, VALUES[-1, 0]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, message, options, first):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options).values[-1, 0] == first


@pytest.mark.parametrize("header", ["0,1", "2019,2020"])
def test_numbers_that_count_up_are_names(read, header):
    table = read(f"{header}\n{BODY}")
    assert table.names == tuple(header.split(","))
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("line", [2, 3, 40, 180, 201])
@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ("", "missing"),
        ("n/a", "missing"),
        ("#DIV/0!", "missing"),
        ("NaN", "missing"),
        ("inf", "not a number"),
        ("1e999", "not finite"),
        ("about 12", "not a number"),
        ("12.5.1", "not a number"),
        ("12%", "not a number"),
        ('"12,5"', "decimal point"),
        ("-12.5", "negative"),
        ("($12.50)", "negative"),
        ("12.5-", "negative"),
    ],
)
def test_a_bad_cell_is_reported_by_line_and_column(read, line, cell, fault):
    lines = CLEAN.splitlines()
    lines[line - 1] = f"7.5,{cell}"
    with pytest.raises(ValueError, match=f'claims.csv: line {line}, column "Frais": .*{fault}'):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("A,B\n", "no rows"),
        ("A,B\nx,y\nz,w\n", "no column of numbers"),
        (bytes(range(256)) * 4, "not a table"),
        ("Dégâts,Frais\nn/a,n/a\n" + BODY, "line 2.*missing"),
        ("Dégâts,Frais\nlost,lost\n" + BODY, "line 2.*not a number"),
        ("Dégâts,Frais\n5,7\nlost,lost\n" + BODY, "line 3.*not a number"),
        ("Dégâts,Frais\nlost,7\n\ngone,gone\n" + BODY, "line 2.*not a number"),
        ("Dégâts,Frais\n5,7\n\nDégâts,Frais\n" + BODY, "line 4.*not a number"),
        ("lost,7\n" + BODY, "line 1.*not a number"),
        ("n/a,n/a\n" + BODY, "line 1.*missing"),
        ("Loss\nlost\n5\n6\n7\n", "line 2.*not a number"),
        ("Loss\n#DIV/0!\n5\n6\n7\n", 'line 2, column "Loss".*missing'),
        (CLEAN + CLEAN, "line 202.*not a number"),
        (CLEAN + "1,234.5,7\n" + BODY, "line 202 has 3 cells"),
        (CLEAN + "7\n" + BODY, 'line 202, column "Frais".*missing'),
        ('A,B,C\n1.5,2,"x\ny"\n\n3,,z\n', 'line 5, column "B"'),
        ('A,B,C\n1.5,2,"x\n3,4,y\n5,6,z\n', "line 2 opens a quotation mark"),
        (
            "A,B,C\n" + BODY.replace("\n", ",\n") + "1,2,3\n4,5,\n",
            'line 2, column "C".*--columns A B ',
        ),
        ("A;B\n$5;1\n€7;2\n", "line 3.*one currency"),
        ("A,B\n1.5,2\n3,\x1b[31m\n", r"\\x1b\[31m"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "last", ["Total,{:.2f},{:.2f}", ",{:.2f},{:.2f}", "all,{:.0f},{:.0f}", ",{:.2f},", "TOTAL:,5,7"]
)
def test_a_row_of_totals_is_refused(read, last):
    rows = "".join(f"north,{line}\n" for line in BODY.split())
    content = f"Region,A,B\n{rows}\n{last.format(*VALUES.sum(axis=0))}\n"
    with pytest.raises(ValueError, match=r"line 203 is a row of totals.*--last-line 202"):
        read(content)
    np.testing.assert_array_equal(read(content, last_line=202).values, VALUES)


TOTALS = "{:.2f},{:.2f}\n".format(*VALUES.sum(axis=0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + TOTALS + '"",""\n\xa0\n', "line 202 is a row of totals.*--last-line 201"),
        (CLEAN + TOTALS + "3200,3100\n200,200\n", "line 202 is a row of totals.*--last-line 201"),
        ("A,B\n" + TOTALS + BODY, "line 2 is a row of totals.*--skip-lines 2 "),
    ],
    ids=["above empty cells", "above means and counts", "on top"],
)
def test_totals_that_are_not_the_last_line_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_large_last_loss_or_a_category_called_total_is_data(read):
    assert len(read(CLEAN + "5000000,4000000\n").values) == 201
    assert len(read("Kind,A\nTotal,5\nPartial,1\nTotal,9\n").values) == 3


COUNT = np.arange(200)
SHUFFLED = np.random.default_rng(1).permutation(200)


def with_column(name, cells):
    rows = zip(cells, BODY.split(), strict=True)
    return f"{name},Dégâts,Frais\n" + "".join(f"{cell},{line}\n" for cell, line in rows)


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("When", ["31/01/2024"] * 200, "dates"),
        ("When", ["31.01.2024"] * 200, "dates"),
        ("When", ["31 Jan 2024"] * 200, "dates"),
        ("When", 20240101 + COUNT % 28, "dates"),
        ("Loss date", 45000 + COUNT // 3, "dates"),
        ("Month", 1 + COUNT % 12, "dates"),
        ("Policy", [f"ABC{i}" for i in COUNT], "text"),
        ("Spare", [""] * 200, "empty"),
        ("AccidentYear", 1950 + 10 * (COUNT % 5), "years"),
        ("t", 2015 + COUNT % 7, "years"),
        ("", COUNT, "row numbers"),
        ("", 3 * COUNT, "row numbers"),
        ("Claim", 1001 + COUNT, "row numbers"),
        ("Claim", SHUFFLED, "row numbers"),
        ("Claim no.", 500_000 + 7 * SHUFFLED, "row numbers"),
        ("ClaimID", 7919 * SHUFFLED, "codes"),
        ("All", VALUES.sum(axis=1).round(2), 'the sum of "Dégâts", "Frais"'),
        ("All", VALUES.sum(axis=1).round(), "the sum of"),
        ("All", [f"{total:.6g}" for total in VALUES.sum(axis=1)], "the sum of"),
        ("All", VALUES.sum(axis=1) + 50 * (COUNT == 7), "the sum of"),
    ],
)
def test_other_columns_are_left_out_with_a_note(read, name, cells, reason):
    table = read(with_column(name, cells))
    assert table.names == NAMES
    (note,) = table.notes
    assert note.startswith(f'left out "{name or "column 1"}": {reason}')


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Nearly all", VALUES.sum(axis=1) * (1.001 + SHUFFLED / 1e5)),
        ("Sorted", np.sort(VALUES[:, 0]).round()),
        ("Paid to date", 30_000 + 11 * SHUFFLED),
        ("Paid this year", 10 * SHUFFLED),
    ],
)
def test_amounts_are_kept(read, name, cells):
    assert read(with_column(name, cells)).names == (name, *NAMES)


@pytest.mark.parametrize("seed", range(5))
def test_small_counts_and_copies_beside_tiny_columns_are_no_sums(read, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson([0.3, 0.3, 0.6], (60, 3))
    assert len(read(written(str, names="ABC", values=counts)).names) == 3
    large = rng.gamma(2, 1e9, 60)
    copies = np.column_stack([large, large, rng.gamma(2, 0.01, 60)])
    with pytest.raises(ValueError, match='another measure of "A"'):
        read(written(str, names="ABC", values=copies))


def test_subtotals_and_a_grand_total_of_rounded_parts(read):
    parts = np.random.default_rng(2).lognormal(3, 2, (120, 5))
    sums = [parts[:, :2].sum(axis=1), parts[:, 2:4].sum(axis=1), parts[:, :4].sum(axis=1)]
    content = written("{:.1f}".format, names="ABCDEFGH", values=np.column_stack([parts, *sums]))
    assert read(content).names == tuple("ABCDE")


def test_a_total_of_more_columns_than_rows(read):
    parts = np.random.default_rng(3).gamma(2, 5, (20, 300))
    names = [f"site{j}" for j in range(300)]
    content = written(names=["All", *names], values=np.column_stack([parts.sum(axis=1), parts]))
    assert read(content).names == tuple(names)


def test_columns_override_and_order(read):
    content = with_column("Year", 2015 + COUNT % 7)
    table = read(content, "frais", "Year", "2")
    assert (table.names, table.notes) == (("Frais", "Year", "Dégâts"), ())
    np.testing.assert_array_equal(table.values[:, [2, 0]], VALUES)
    assert read("A,B\n1.5,oops\n2,3\n4,5\n", "A").values.tolist() == [[1.5], [2], [4]]
    with pytest.raises(ValueError, match=r'no column "Loss".*"Year", "Dégâts", "Frais"'):
        read(content, "Loss")
    with pytest.raises(ValueError, match="twice"):
        read(content, "Year", "1")


def test_names_stay_distinct_and_code_pages_can_be_named(read):
    assert read("A,A\n1.5,3\n").names == ("A", "A (2)")
    content = "Ущерб,Расходы\n1.5,3\n".encode("cp1251")
    assert "--encoding" in read(content).notes[0]
    assert read(content, encoding="cp1251").names == ("Ущерб", "Расходы")


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"delimiter": "ab"},
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"header": -1},
        {"header": 900},
        {"last_line": 0},
        {"sheet": "Claims"},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(CLEAN, **options)


def test_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Claims")
    for row in [[], ["Claims of 2024"], [], [None, "Date", "Dégâts", "Frais"]]:
        sheet.append(row)
    for row in VALUES:
        sheet.append([None, datetime.date(2024, 1, 31), *row])
    sheet["C9"] = f"${VALUES[4, 0]:,.2f}"
    book.save(path := tmp_path / "claims.xlsx")
    table = read_table(path)
    assert table.names == NAMES
    assert 'read sheet "Claims"' in table.notes[0]
    np.testing.assert_array_equal(table.values, VALUES)

    with pytest.raises(ValueError, match=r'no sheet "Other".*"Claims"'):
        read_table(path, sheet="Other")
    sheet["D17"] = "=SUM(C5:C9)"  # Never calculated, so it has no value.
    book.save(path)
    with pytest.raises(ValueError, match=r'row 17, column "Frais".*missing'):
        read_table(path, sheet="Claims")


def test_parquet(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {
        "When": pa.array(COUNT, pa.timestamp("ns")),
        "Open": COUNT % 2 == 0,
        "Dégâts": VALUES[:, 0],
        "Frais": VALUES[:, 1].tolist(),
        "__index_level_0__": 3 * SHUFFLED,
    }
    path = tmp_path / "claims.parquet"
    for frais in [columns["Frais"], [decimal.Decimal(f"{value:.2f}") for value in VALUES[:, 1]]]:
        pq.write_table(pa.table(columns | {"Frais": frais}), path)
        table = read_table(path)
        assert table.names == NAMES
        np.testing.assert_array_equal(table.values, VALUES)

    columns["Frais"][170] = None
    pq.write_table(pa.table(columns), path)
    with pytest.raises(ValueError, match=r'row 171, column "Frais".*missing'):
        read_table(path)


@pytest.mark.parametrize(
    ("start", "module"), [(b"PK\x03\x04", "python_calamine"), (b"PAR1", "pyarrow")]
)
def test_a_damaged_binary_file_or_a_missing_extra(read, monkeypatch, start, module):
    with pytest.raises(ValueError, match="not a readable"):
        read(start + bytes(100))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"gammaconv\[files\]"):
        read(start + bytes(100))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-32"])
def test_a_sign_far_down_a_long_file_settles_its_encoding(read, encoding):
    table = read(("Fire;Theft\n" + "1,5;2,5\n" * 40_000 + "7,5\xa0;1\xa0000,5\n").encode(encoding))
    assert table.values[-1].tolist() == [7.5, 1000.5]


def test_a_stray_byte_among_utf_8_keeps_the_amounts_and_is_noted(read):
    table = read(CLEAN.encode().replace("â".encode(), b"\xe2"))
    np.testing.assert_array_equal(table.values, VALUES)
    assert "--encoding" in table.notes[0]
