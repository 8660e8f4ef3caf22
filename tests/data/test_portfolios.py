import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from phaselife.data import InputError
from phaselife.data.files.source import FileOptions, Notes
from phaselife.data.portfolios.rows import read_batches
from phaselife.data.portfolios.sources import PortfolioFiles, members
from phaselife.data.samples.synthetic import write_synthetic
from phaselife.portfolio.batch import value_batch
from support import BASIS, PAPER_MODEL, write, write_workbook

DATE, BORN = datetime.date(2024, 2, 1), datetime.date(1984, 2, 1)


def rows_of(path, notes=None, **options):
    return pd.concat(
        read_batches(PortfolioFiles(members(path)), BASIS, DATE, FileOptions(**options), 1000, notes or Notes()),
        ignore_index=True,
    )


def check_the_clean_policy(frame):
    row = frame.iloc[0]
    assert (row["policy_id"], row["product"], row["state"], row["age"], row["sex"], row["problem"]) == (
        "007",
        "pension",
        1,
        40,
        0,
        "",
    )
    assert row["parameter life_annuity"] == 120000.5


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("policy_id,product,state,age,sex,life_annuity\n007,pension,disabled,40,F,120000.5\n", "utf-8-sig"),
        (
            "Bestand\n\nPolicenummer;Produkt;Tilstand;Fødselsdato;Køn;Life Annuity\n007; "
            "Pension ;DISABLED;01-02-1984;Kvinde;120.000,50\n;;;;;\n",
            "cp1252",
        ),
        (
            "Policy "
            "ID\tproduct\tstate\tbirth_date\tgender\tlife_annuity\r\n"
            "007\tpension\tdisabled\t01/02/1984\tfemale\t120 000,5\r\n",
            "utf-16",
        ),
        ('policy_id,product,state,birth_date,sex,life_annuity\n007,pension,disabled,30713,k,"120,000.50"', "utf-8"),
    ],
)
def test_text_as_people_save_it(here, text, encoding):
    check_the_clean_policy(rows_of(write("p.csv", text, encoding)))


def test_a_workbook(here):
    rows = [
        ["policy_id", "product", "state", "birth_date", "sex", "life_annuity"],
        ["007", "pension", "disabled", BORN, "F", 120000.5],
        [8, "pension", "", BORN],
    ]
    frame = rows_of(write_workbook("p.xlsx", About=[["Policies"]], Data=rows))
    check_the_clean_policy(frame)
    assert frame["policy_id"][1] == "8"


def test_an_error_in_a_workbook_is_not_taken_for_an_empty_cell(here):
    with xlsxwriter.Workbook("p.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["policy_id", "product", "age", "life_annuity"])
        sheet.write_row(1, 0, ["a", "pension", 40])
        sheet.write_formula(1, 3, "=NA()", None, "#N/A")
    assert "life_annuity '#ERROR' is not a number" in rows_of("p.xlsx")["problem"][0]


@pytest.mark.parametrize(
    "born",
    [pa.array([BORN]), pa.array([pd.Timestamp(BORN, tz="Europe/Copenhagen")]), pa.array(["1984-02-01 00:00:00"])],
)
@pytest.mark.parametrize("amount", [pa.array([Decimal("120000.50")]), pa.array([120000.5], pa.float32())])
def test_parquet_from_other_tools(here, born, amount):
    columns = {
        "policy_id": ["007"],
        "product": ["pension"],
        "state": pa.array(["disabled"]).dictionary_encode(),
        "sex": ["F"],
    }
    table = pa.table(
        columns
        | {"birth_date": born, "life_annuity": amount, "premium": pa.nulls(1), "count": pa.array([None], pa.int32())}
    )
    pq.write_to_dataset(table, "folder", partition_cols=["product"])
    Path("folder/_SUCCESS").touch()
    check_the_clean_policy(rows_of("folder"))


def test_large_whole_ids_keep_every_digit(here):
    pq.write_table(pa.table({"policy_id": [2**60 + 1, None], "product": ["pension"] * 2, "age": [40, 41]}), "p.parquet")
    frame = rows_of("p.parquet")
    assert frame["policy_id"][0] == str(2**60 + 1)
    assert "policy_id is empty" in frame["problem"][1]


def test_a_mark_that_could_be_either_is_asked_about(here):
    write("p.csv", "policy_id;product;age;life_annuity\na;pension;40;120.000\n")
    with pytest.raises(InputError, match="--decimal"):
        rows_of("p.csv")
    assert rows_of("p.csv", decimal="comma")["parameter life_annuity"][0] == 120000


def test_month_first_birth_dates_are_never_half_read(here):
    write("p.csv", "policy_id,product,birth_date\na,pension,02/01/1984\nb,pension,02/21/1984\n")
    with pytest.raises(InputError, match="--births-month-first"):
        rows_of("p.csv")
    assert rows_of("p.csv", month_first=True)["age"][0] == 40


def test_a_column_that_is_nearly_a_parameter_gets_a_warning(here):
    notes = Notes()
    rows_of(write("p.csv", "policy_id,product,age,life_anuity,broker\na,pension,40,5,x\n"), notes)
    assert len(notes.warnings) == 1
    assert "'life_anuity' is not used. If it means 'life_annuity'" in notes.warnings[0]


def test_defaults_and_a_doubtful_code_page_are_noted(here):
    notes = Notes()
    rows_of(write("p.csv", "policy_id,product,age,life_annuity\nЖюль,pension,40,\n", "cp1251"), notes)
    assert "empty life_annuity, whose default is 1" in notes.assumed[-1]
    assert "save it as UTF-8" in notes.warnings[0]


def test_every_bad_row_is_rejected_with_its_reason(here):
    cases = {
        "pensoin,40,,1,,": "Did you mean 'pension'",
        "pension,40,disabeld,1,,": "Did you mean 'disabled'",
        "pension,forty,,1,,": "age 'forty' is not a number",
        "pension,,,1,,": "age is empty",
        "pension,-1,,1,,": "outside 0 to 150",
        "pension,115,,1,,": "already ended",
        "pension,40,,-1,,": "number of lives",
        "pension,40,,1,inf,": "premium 'inf' is not a number",
        "table_pension,40,,1,,": "depends on sex",
        "table_pension,40,,1,,1": "write F or M",
    }
    lines = [
        "policy_id,product,age,state,count,premium,sex",
        *(f"p{k},{row}" for k, row in enumerate(cases)),
        "good,pension,40,,3,,",
    ]
    result = value_batch(rows_of(write("p.csv", "\n".join(lines))), BASIS, PAPER_MODEL, DATE, "premium")
    assert result.rejected["place"].tolist() == [f"p.csv, line {k + 2}" for k in range(len(cases))]
    for reason, expected in zip(result.rejected["reason"], cases.values(), strict=True):
        assert expected in reason
    good = result.valued.iloc[0]
    assert (len(result.valued), good["reserve"], good["solved"], good["premium"]) == (
        1,
        0,
        True,
        pytest.approx(0.1742116),
    )
    assert good["benefits"] == pytest.approx(good["premiums"])


def test_synthetic_portfolios_are_seeded_mixed_and_valid(here):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_synthetic(Path(name), 500, seed, DATE)
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()
    valued = value_batch(rows_of("a"), BASIS, PAPER_MODEL, DATE, "premium").valued
    assert (len(valued), valued["product"].nunique()) == (500, 6)
    assert len(np.unique(valued["age"])) > 480
