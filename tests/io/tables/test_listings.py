"""Claims listings, with the column names of public ones and made-up values."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gammaconv import PoorFitWarning, estimation, load
from gammaconv.io import read_table
from tests.cli.running import run

FILES = Path(__file__).parents[2] / "data" / "tables"
N, RNG = 200, np.random.default_rng(0)


def amounts(median=1000, spread=1.4, decimals=2, zeros=0):
    return (median * RNG.lognormal(0, spread, N) * (RNG.random(N) >= zeros)).round(decimals)


def whole(low, high):
    return RNG.integers(low, high + 1, N)


LOSS, COST, ALAE = amounts(), amounts(8000, decimals=0), amounts(150)
RESERVE, RECOVERY = amounts(zeros=0.6), (0.6 * LOSS * (RNG.random(N) < 0.2)).round(2)
INCURRED = (LOSS + RESERVE - RECOVERY).round(2)
YEARS, COUNTS = whole(1990, 2005), RNG.poisson(0.3, N)
INDEXED, OF_POLICY = (COST * 1.04 ** (2007 - YEARS)).round(), LOSS * COUNTS
EXPOSURE = np.minimum(RNG.uniform(0.01, 1.6, N), 1).round(3)
INSURED = (COST * (1 + amounts(20))).round()
LIMITS = RNG.choice([5e3, 2e4, 1e5], N)

# The flags that each listing is advised, and its columns.
LISTINGS = [
    # Other numbers beside a loss that is named.
    ("--columns FGU", {"FGU": COST, "TIV": INSURED, "DR": COST / INSURED}),
    ("--columns LOSS", {"CL": whole(1, 124), "PR": INSURED, "LOSS": COST}),
    ("--columns LOSS", {"MARITAL": whole(1, 4), "CLMAGE": whole(0, 90), "LOSS": LOSS / 1000}),
    ("--columns Payment", {"Insured": amounts(80), "Claims": COST // 900, "Payment": COST}),
    ("--columns CLM_AMT", {"BLUEBOOK": INSURED, "OLDCLAIM": COST, "CLM_AMT": LOSS}),
    ("--columns claim_value", {"vehicle_cc": amounts(1500, 0.3, 0), "claim_value": COST}),
    ("--columns skadkost", {"agarald": whole(16, 80), "duration": EXPOSURE, "skadkost": COST}),
    ("--columns Coût", {"Prime TTC": amounts(400), "Franchise": LIMITS / 10, "Coût": LOSS}),
    ("--columns claims", {"claims": LOSS, "logclaims": np.log(LOSS)}),
    ("--columns Loss", {"Building": INSURED, "Loss": COST}),
    ("--columns Loss", {"PR": INSURED, "Loss": np.minimum(COST // 4000 + 1, 100)}),
    ("--columns Amount", {"LossDate": YEARS + EXPOSURE, "x": amounts(), "Amount": LOSS}),
    ("--columns Loss", {"Attorney": whole(0, 1), "Vehicle": amounts(), "Loss": LOSS}),
    ("--columns Damage", {"Wind": amounts(90, 0.3), "Pressure": whole(910, 999), "Damage": COST}),
    ("--columns Cost_year", {"Age": whole(18, 80), "Weight": COST // 9, "Cost_year": OF_POLICY}),
    # Measures of one amount.
    ("--columns GU_Loss", {"GU_Loss": LOSS + ALAE, "GR_Loss": LOSS}),
    ("--columns ExpectCharge", {"PaidAmount": RESERVE, "ExpectCharge": LOSS}),
    ("--columns Loss2007", {"Loss": COST, "Loss2007": INDEXED / 6559}),
    ("--columns B", {"A": COST, "B": INDEXED}),
    ("--columns B", {"A": LOSS, "B": LOSS + RESERVE}),
    ("--columns Gross", {"Gross": LOSS, "Net": np.minimum(LOSS, 2000)}),
    ("--columns TotalCost", {"ClaimCost": LOSS, "TotalCost": LOSS + ALAE}),
    ("--columns Schadenaufwand", {"Zahlungen": LOSS, "Schadenaufwand": LOSS + RESERVE}),
    ("--columns Incurred", {"Paid": LOSS, "Case": RESERVE, "Back": RECOVERY, "Incurred": INCURRED}),
    (
        "--columns Normalized.A",
        {"Base.Damage": COST, "Normalized.A": 9 * INDEXED, "Normalized.B": COST * amounts(9, 0.1)},
    ),
    (
        '--columns "Total Incurred"',
        {"Indemnity Paid": LOSS, "Expense Paid": ALAE, "Total Incurred": INCURRED + ALAE},
    ),
    (
        '--columns "Incurred Loss" "Paid ALAE"',
        {"Paid Loss": LOSS, "Incurred Loss": LOSS + RESERVE, "Paid ALAE": ALAE},
    ),
    # Flags, where a name asks for one and the values agree.
    ("--exposure Expo --columns Amount", {"Expo": EXPOSURE, "Nb": COUNTS, "Amount": OF_POLICY}),
    ("--columns Amount", {"Exposure": EXPOSURE, "Amount": LOSS}),
    ("--columns Loss", {"Exposure": INSURED, "Loss": COST}),
    ("--columns Loss", {"Share": EXPOSURE, "Loss": OF_POLICY}),
    (
        "--limit Loss=Limit --columns Loss ALAE",
        {"Loss": np.minimum(COST, LIMITS), "ALAE": ALAE, "Limit": LIMITS},
    ),
    ("--columns Loss", {"Loss": COST, "KmLimit": LIMITS}),
    ("--recorded-above Loss=Ded --columns Loss", {"Loss": LIMITS + LOSS, "Ded": LIMITS}),
    ("--columns Loss", {"Loss": LOSS, "Deductible": LIMITS / 20}),
    ("--weights Weight --columns Loss", {"Loss": LOSS, "Weight": whole(1, 5)}),
    ("--columns Loss", {"Loss": LOSS, "vh_weight": amounts(1200, 0.2, 0)}),
    (
        "--weights Rate --columns Loss",
        {"EventID": whole(1, 10**6), "Rate": amounts(1e-3, 1, 9), "Loss": COST, "SD": COST / 2},
    ),
    # No advice is better than wrong advice.
    (None, {"A": LOSS, "B": RESERVE, "C": RECOVERY, "D": INCURRED}),
    (None, {"Poldur": whole(0, 15), "Indtppd": LOSS, "Bluebook": COST}),
    (None, {"Poldur": whole(0, 15), "Cylinders": amounts(1500, 0.3, 0)}),
    (None, {"Liability": INSURED, "Premium": ALAE, "Indemnity": COST}),
]


def advised(message):
    found = re.search(r"\nIf that is right, pass (.*)$", message)
    return found and found[1]


@pytest.mark.parametrize(("flags", "columns"), LISTINGS, ids=["|".join(c) for _, c in LISTINGS])
def test_a_listing_stops_with_its_columns_and_the_flags_to_paste(read, flags, columns):
    with pytest.raises(ValueError, match="may not belong in the total") as error:
        read(pd.DataFrame(columns).to_csv(index=False))
    assert advised(str(error.value)) == flags
    assert all(f'"{name}"' in str(error.value) for name in columns)


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("loss_run.csv", '--columns "Total Incurred"'),
        ("paid_and_incurred.csv", "--columns Incurred"),
        ("demand_and_settlement.csv", "--columns Settlement"),
        ("part_and_whole.csv", '--columns "total exports"'),
        ("report_lag.csv", "--columns Paid"),
    ],
)
def test_small_files(file, flags):
    with pytest.raises(ValueError, match=f"pass {flags}$"):
        read_table(FILES / file)


def test_a_row_of_units_and_a_lone_column_with_a_blank():
    table = read_table(FILES / "units_row_whole_amounts.csv")
    assert (table.names, table.values[0].tolist()) == (("Loss", "ALAE"), [87, 46534])
    with pytest.raises(ValueError, match=r"--blank drop to leave such rows out$"):
        read_table(FILES / "only_column_blank.csv")


@pytest.mark.parametrize(
    "names",
    [
        "Loss,Legal fees",
        "Paid Loss,Paid ALAE",
        "Wage loss,Medical",
        "Loss 2021,Loss 2022,Loss 2023",
        "Zone 1,Zone 2",
        "Year 1,Year 2,Year 3",
        "Total loss,Partial loss",
        "North,South,Other losses",
        "Feuerschaden,Leitungswasser,Sturm",
        "Ущерб,Расходы",
        "AK,ID,IN,MO,NE,NO,OR,SD,DAY",
    ],
)
@pytest.mark.parametrize("decimals", [0, 2])
def test_covers_that_are_merely_dependent_are_read(read, names, decimals):
    names, rng = names.split(","), np.random.default_rng(0)
    values = rng.lognormal(8, 1.2, (N, 1)) * rng.lognormal(0, 0.3, (N, len(names)))
    if "Partial loss" in names:  # A loss is one or the other.
        values *= np.eye(2)[rng.integers(0, 2, N)]
    frame = pd.DataFrame(values.round(decimals), columns=names)
    assert read(frame.to_csv(index=False)).names == tuple(names)


def test_pasted_advice_gives_the_mean_of_a_unit_of_exposure(tmp_path):
    columns = {"IDpol": whole(1, 10**6), "Expo": EXPOSURE, "Claim amount": OF_POLICY}
    pd.DataFrame(columns).to_csv(path := tmp_path / "policies.csv", index=False)
    flags = shlex.split(advised(run("fit", path)[2].rstrip()))
    assert run("fit", path, *flags, "-o", tmp_path / "model.json")[0] == 0
    with warnings.catch_warnings(action="ignore", category=PoorFitWarning):
        mean = load(tmp_path / "model.json").mean()
    assert mean == pytest.approx(OF_POLICY.sum() / EXPOSURE.sum(), rel=0.15)


def test_a_data_frame_is_judged_by_its_values():
    paid = np.random.default_rng(0).gamma(2, 500, N).round(2)
    columns = {"Row": np.arange(N), "Year": YEARS, "Opened": YEARS * 10**4 + 131}
    frame = pd.DataFrame(columns | {"Paid": paid, "Incurred": paid + RESERVE})
    with pytest.warns(PoorFitWarning) as caught:
        estimation.fit(frame, n_atoms=2, rng=0)
    assert '"Row" (row numbers), "Year" (years), "Opened" (dates);' in str(caught[0].message)
    assert estimation.fit(frame[["Paid"]], rng=0).problems == ()
    with pytest.warns(PoorFitWarning, match=f"row {N} is a total of other rows"):
        estimation.fit({"Paid": np.append(paid, paid.sum())}, rng=0)


ORDINARY_NAMES = [
    ["si", "al", "fe"],
    ["NO2", "CO", "O3"],
    ["Garage_Area", "Lot_Area", "Living"],
    ["MTPL", "MOD", "NPcas"],
    ["Medical expense", "Income protection", "Workers compensation"],
]


@pytest.mark.parametrize("names", [*ORDINARY_NAMES, ["A", "Premium", "Age"]])
def test_the_names_of_a_data_frame_are_no_evidence(names):
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, 500, (N, 3)), columns=names)
    assert estimation.fit(frame, rng=0).problems == ()


@pytest.mark.parametrize("names", ORDINARY_NAMES)
def test_a_few_letters_stop_no_file(names, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, 500, (N, 3)), columns=names)
    frame.to_csv(tmp_path / "lines.csv", index=False)
    assert list(read_table(tmp_path / "lines.csv").names) == names
