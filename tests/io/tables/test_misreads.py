"""Rows and columns that are no losses, in tables whose names give nothing away."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reading import ROUNDINGS, clean_table
from gammaconv.io import read_table

FILES = Path(__file__).parents[2] / "data" / "tables"
FIRE_THEFT = [[10.5, 3], [200, 41.5], [35, 700], [22, 8], [8, 12]]
FIRE = [row[:1] for row in FIRE_THEFT]


def csv(values, names="ABCDEFGH"):
    rows = np.asarray(values).tolist()
    lines = [names[: len(rows[0])], *([f"{x:.15g}".replace("nan", "") for x in r] for r in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def losses(n_rows, n_columns=2, decimals=2):
    return np.random.default_rng(n_rows).lognormal(8, 1.2, (n_rows, n_columns)).round(decimals)


@pytest.mark.parametrize(
    ("file", "names", "values", "note"),
    [
        ("id_upper_case.csv", "Fire", FIRE, 'left out "CLAIMID"'),
        ("claim_number.csv", "Fire", FIRE, 'left out "Claim Number": codes'),
        ("date_ddmmyyyy.csv", "Fire", FIRE, 'left out "Loss date": dates'),
        ("pandas_filtered_index.csv", "Fire|Theft", FIRE_THEFT, "row numbers"),
        ("r_write_table_subset.txt", "Fire|Theft", FIRE_THEFT[:3], "row numbers"),
        ("units_eur_000.csv", "Fire|Theft", FIRE_THEFT[:3], "of units"),
        ("numpy_savetxt.txt", "Fire|Theft", FIRE_THEFT[:3], ""),
        ("rule_under_header.csv", "Fire|Theft", FIRE_THEFT[:2], "skipped line 2"),
        ("one_column_decimal_comma.csv", "Schaden, EUR", [[1250.5], [310], [97.25]], ""),
        ("long_format.csv", "Amount", np.reshape(FIRE_THEFT[:3], (6, 1)), 'index="ClaimID", col'),
        (
            "years_and_total_header.csv",
            "2021|2022|2023",
            np.column_stack([FIRE_THEFT[:4], [1, 7, 2, 90]]),
            'left out "Total"',
        ),
        (
            "id_theft_whole_amounts.csv",
            "Fire|ID theft|Building code upgrade",
            [
                [1050, 300, 0],
                [20000, 4150, 1200],
                [3500, 70000, 0],
                [2200, 800, 560],
                [800, 1200, 90],
            ],
            "",
        ),
    ],
)
def test_files_that_are_certain(file, names, values, note):
    table = read_table(FILES / file)
    assert "|".join(table.names) == names
    np.testing.assert_array_equal(table.values, values)
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    ("file", "message", "options", "values"),
    [
        ("total_row_inside.csv", "--skip-lines 5 ", {"skip_lines": [5]}, FIRE_THEFT),
        ("total_first_row.csv", "--skip-lines 2 ", {"skip_lines": [2]}, FIRE_THEFT[:4]),
        ("subtotals_last_row_labelled.csv", "lines 4,7 ", {"skip_lines": [4, 7]}, FIRE_THEFT[:4]),
        ("second_header_years.csv", "--skip-lines 2 ", {"skip_lines": [2]}, FIRE_THEFT[:3]),
        ("mostly_nil.csv", "line 2.*missing", {"blank": "drop"}, [[200, 41.5], [8, 12]]),
    ],
)
def test_files_that_need_a_flag(file, message, options, values):
    with pytest.raises(ValueError, match=message):
        read_table(FILES / file)
    assert read_table(FILES / file, **options).values.tolist() == values


def test_a_long_table_is_advised_its_groups():
    assert "--by Line fits each apart" in read_table(FILES / "long_format.csv").notes[-1]


def with_subtotals(values, sizes, *, above, grand):
    """Return the rows with a subtotal for each group, and the lines of all the totals."""
    rows, lines = [], []
    for group in np.split(values, np.cumsum(sizes)[:-1]):
        lines.append(len(rows) + 2 + (0 if above else len(group)))
        rows += [group.sum(axis=0), *group] if above else [*group, group.sum(axis=0)]
    return rows + [values.sum(axis=0)] * grand, lines + [len(rows) + 2] * grand


def lines_to_skip(error):
    spans = re.search(r"pass --skip-lines ([\d,-]*\d)", str(error.value))[1].split(",")
    ends = ([int(end) for end in span.split("-")] for span in spans)
    return [line for span in ends for line in range(span[0], span[-1] + 1)]


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("grand", [False, True])
@pytest.mark.parametrize(
    ("sizes", "n_columns", "decimals"),
    [([3, 2], 2, 2), ([12] * 5, 1, 0), ([4, 1, 9, 2, 1, 6], 3, 0), ([7] * 150, 2, 9)],
)
def test_every_subtotal_is_named(read, sizes, n_columns, decimals, above, grand):
    values = losses(sum(sizes), n_columns, decimals)
    rows, lines = with_subtotals(values, sizes, above=above, grand=grand)
    with pytest.raises(ValueError, match="of totals") as error:
        read(csv(rows))
    assert lines_to_skip(error) == lines
    np.testing.assert_array_equal(read(csv(rows), skip_lines=lines).values, values)


@pytest.mark.parametrize("n_rows", [40, 25_000])
@pytest.mark.parametrize("parts", [slice(None), slice(11, 17), slice(17, 30)])
def test_a_lone_total_of_amounts_that_were_rounded_afterwards(read, n_rows, parts):
    values = losses(n_rows, 3, 9)
    content = csv(np.insert(values, 17, values[parts].sum(axis=0), axis=0).round(1))
    with pytest.raises(ValueError, match="line 19 is a row of totals"):
        read(content)


def test_labels_decide_where_round_amounts_could_add_up_by_chance(read):
    rows = "Nord,100\nNord,200\n{0},300\nSüd,400\nSüd,100\n{1},500\n"
    assert len(read("R,A\n" + rows.format("Nord", "Süd")).values) == 6
    for labels in [("Summe Nord", "Summe Süd"), ("Sous-total",) * 2, ("Total",) * 2]:
        with pytest.raises(ValueError, match="lines 4, 7 are rows of totals"):
            read("R,A\n" + rows.format(*labels))


@pytest.mark.parametrize(
    "content", ["A,B\n100,200\n250,300\n400,50\n750,550\n", "A\n1200\n340\n560\n2100\n"]
)
def test_the_last_row_needs_less_evidence(read, content):
    with pytest.raises(ValueError, match="line 5 is a row of totals"):
        read(content)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Vorgang", "10232 13238 17248 21255 26264"),
        ("Police", "00123 04711 00950 01200 09876"),
        ("Sinistre", "1 1 2 2 3"),
        ("Ref", "312 4151 7033 816 1207"),
        ("Claim ID", "1000 1010 1050 1060 1090"),
    ],
)
def test_a_few_numbers_that_may_be_codes(read, name, cells):
    rows = (f"{cell},{fire}\n" for cell, (fire,) in zip(cells.split(), FIRE, strict=True))
    with pytest.raises(ValueError, match=r"--columns Fire$"):
        read(f"{name},Fire\n" + "".join(rows))


def test_skipping_line_0_keeps_a_row_that_looks_like_totals():
    assert len(read_table(FILES / "total_row_inside.csv", skip_lines=[0]).values) == 6


N = 120
RNG = np.random.default_rng(0)
DAYS, MONTHS = RNG.integers(1, 29, N), RNG.integers(1, 13, N)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("X", DAYS * 10**6 + MONTHS * 10**4 + 2023),
        ("X", MONTHS * 10**6 + DAYS * 10**4 + 2023),
        ("LOSSDATE", DAYS * 10**4 + MONTHS * 100 + 23),
        ("X", 2023_000_000 + RNG.integers(0, 10**6, N)),
        ("Schadennummer", RNG.integers(10**7, 10**8, N)),
        ("IDpol", RNG.integers(10**3, 10**7, N)),
        ("Unnamed: 0", np.tile(np.arange(N // 2), 2)),
    ],
)
def test_labels_are_left_out(read, name, cells):
    table = read(csv(np.column_stack([cells, losses(N)]), [name, "A", "B"]))
    assert table.names == ("A", "B")
    assert table.notes[0].startswith(f'left out "{name}"')


OTHER_COLUMNS = {
    "limit": RNG.choice([1e5, 3e5, 5e5, 1e6, np.nan], N),
    "deductible": RNG.choice([0, 250, 500, 1000, 2500], N),
    "two deductibles": RNG.choice([500, 1000], N),
    "one limit": np.full(N, 1e6),
    "sum insured": (losses(N)[:, 0] * RNG.uniform(1, 90, N) + 1000).round(-3),
    "exposure": np.minimum(RNG.uniform(0, 1.5, N), 1).round(3),
    "duration": RNG.uniform(0.1, 6, N).round(3),
    "age": RNG.normal(45, 12, N).clip(18, 90).round(),
    "count": RNG.poisson(1.5, N),
    "flag": RNG.random(N) < 0.1,
    "identifier": RNG.integers(10**7, 10**8, N),
    "spreadsheet date": RNG.integers(43_000, 45_500, N),
    "short date": DAYS * 10**4 + MONTHS * 100 + 23,
}


@pytest.mark.parametrize("decimals", [0, 2])
@pytest.mark.parametrize("what", OTHER_COLUMNS)
def test_a_column_that_may_be_no_loss_stops_with_the_flag_to_paste(read, what, decimals):
    content = csv(np.insert(losses(N, 2, decimals), 1, OTHER_COLUMNS[what], axis=1))
    with pytest.raises(ValueError, match=r'(?s)  "B"\n.*--columns A C$'):
        read(content)
    assert read(content, "A", "C").names == ("A", "C")


@pytest.mark.parametrize("name", ["Limit", "policy_limit", "ClaimantAge", "Sum insured", "Premium"])
def test_in_a_short_table_the_name_raises_the_doubt(read, name):
    with pytest.raises(ValueError, match=r"--columns A$"):
        read(csv(losses(3), ["A", name]))


@pytest.mark.parametrize(
    "name",
    ["Damage", "Loss net of deductible", "AMTPAID", "Casino", "Premium refund", "Coverage A"],
)
def test_names_of_losses_raise_none(read, name):
    assert read(csv(losses(9, 2, 0), ["A", name])).names == ("A", name)


def test_many_columns_are_offered_as_ranges(read):
    values = np.insert(losses(N, 60), 20, OTHER_COLUMNS["flag"], axis=1)
    content = csv(values, [f"site{j}" for j in range(61)])
    with pytest.raises(ValueError, match=r"--columns 1-20 22-61$"):
        read(content)
    np.testing.assert_array_equal(read(content, "1-20", "22-61").values, losses(N, 60))


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_clean_tables_are_read_whole(read, rounding):
    rng = np.random.default_rng(0)
    for n_rows in [3, 5, 10, 30, 100] * 2:
        values = clean_table(rng, n_rows, rounding)
        np.testing.assert_allclose(read(csv(values)).values, values, rtol=1e-14)


@pytest.mark.parametrize(
    ("top", "flag"),
    [
        ("A,B,C\n2022,2023,2024", "--skip-lines 2"),
        ("A,B,C\n1,2,3", "--skip-lines 2"),
        ("A,B,C\n$1000,$1000,$1000", "--skip-lines 2"),
        ("A,B,C\nbrut,brut,brut", "--skip-lines 2"),
        ("2010,2015,2020", "--header 1"),
        ("12,24,36", "--header 1"),
        ("101,205,Alle", "--header 1"),
    ],
)
def test_a_row_that_may_be_headings(read, top, flag):
    with pytest.raises(ValueError, match=flag):
        read(top + csv(losses(9, 3))[5:])


@pytest.mark.parametrize(
    "top", ["# A,B", "A,B\n£000,£'000", "A,B\nTEUR,000 EUR", "A,B\n=====", "A,B\n:--,--:"]
)
def test_comments_units_and_rules(read, top):
    table = read(top + csv(losses(9))[3:])
    assert table.names == ("A", "B")
    np.testing.assert_array_equal(table.values, losses(9))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Fire loss Theft\n10.5 3\n200 41.5\n", "3 words for 2 columns"),
        ("A B\n10.5 3\n41.5\n7 8\n9 2.5\n", "line 3 has 1 cells"),
        ("Schaden, brutto\n1250,50\n97,25\n", "one number or two"),
    ],
)
def test_cells_that_may_belong_to_another_column(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, blank="zero")
