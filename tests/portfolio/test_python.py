import datetime
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from python_calamine import CalamineWorkbook

from phaselife.data import InputError
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from phaselife.portfolio import risk, value
from phaselife.schemas.outputs import OUTPUTS
from support import BASIS, BASIS_FILE, MODEL_FILE, ON_PAPER_MODEL, PAPER_MODEL, write

BOOK = pd.DataFrame(
    {"policy_id": [7, 8], "product": ["pension", "endowment"], "age": [40, 45], "premium": [0.1, None], "count": [1, 2]}
)


@pytest.mark.parametrize(
    "book",
    [
        BOOK,
        BOOK.set_index("policy_id"),
        BOOK.set_index(["policy_id", "product"]),
        BOOK.set_index("policy_id", drop=False),
        BOOK.set_axis([5, 5]),
        BOOK.convert_dtypes(),
        BOOK.convert_dtypes(dtype_backend="pyarrow"),
        BOOK.astype(object),
        BOOK.astype({"product": "category", "age": "category", "premium": "float32", "policy_id": float}),
        BOOK.assign(age=["40", 45], premium=[Decimal("0.1"), pd.NA]),
        BOOK.drop(columns="age").assign(birth_date=[datetime.date(1984, 1, 1), datetime.date(1979, 1, 1)]),
        BOOK.assign(age=[np.nan, 45], birth_date=pd.to_datetime(["1984-01-01", None], utc=True)),
        BOOK.assign(remark=[{"a": 1}, [2]], other=[1j, 2j]),
        pa.Table.from_pandas(BOOK.set_axis([3, 1])),
        pa.concat_tables([pa.Table.from_pandas(BOOK).slice(0, 1), pa.Table.from_pandas(BOOK).slice(1)]),
    ],
)
def test_a_table_in_any_form_gives_the_contracts_reserves(book):
    pension = Contract(BASIS.product("pension"), PAPER_MODEL, age=40, parameters={"premium": 0.1})
    valued = value(book, BASIS, PAPER_MODEL, date="2024-01-01")
    assert valued.policies["policy_id"].tolist() == ["7", "8"]
    assert valued.policies["reserve"].tolist() == pytest.approx([pension.reserve, 2 * 0.49811428939335445], rel=1e-9)


def test_python_and_the_commands_give_the_same_numbers(flow_cli, few_scenarios):
    flow_cli("synthetic", "p.parquet", "--policies", 30, "--date", "2024-01-01", "--products", "term_insurance,pension")
    command = ("p.parquet", *ON_PAPER_MODEL, "--date", "2024-01-01", "--json")
    book = pd.read_parquet("p.parquet")
    valued, printed = value(book, BASIS_FILE, MODEL_FILE, pd.Timestamp("2024-01-01")), flow_cli("value", *command)
    assert valued.total_reserve == printed["total_reserve"]
    for name, frame in {
        "valuations": valued.policies,
        "totals": valued.totals,
        "cash_flows": valued.cash_flows,
    }.items():
        pd.testing.assert_frame_equal(frame, pd.read_parquet(printed["outputs"][name]), check_exact=True)
    assert book.equals(pd.read_parquet("p.parquet"))

    assessed = risk("p.parquet", BASIS, PAPER_MODEL, "2024-01-01", quantiles=[0.995, 0.5], paths=2000)
    printed = flow_cli("risk", *command, "--quantiles", "0.5,0.995", "--paths", 2000)
    assert assessed.as_json() == {key: printed[key] for key in printed.keys() - {"run_id", "outputs"}}
    assert assessed.quantiles[0.995] == assessed.quantiles["0.995"] == printed["quantiles"]["0.995"]


def test_bad_policies_stop_it_or_are_listed():
    book = pd.concat([BOOK, BOOK[:1], BOOK[:1].assign(policy_id=9, product="pensoin")])
    with pytest.raises(InputError, match=r"(?s)3 of 4 policies.*position 2, policy '7'.*duplicate"):
        value(book, BASIS, PAPER_MODEL)
    valued = value(book, BASIS, PAPER_MODEL, skip_invalid=True)
    assert OUTPUTS["rejected"].validate(valued.rejected)["policy_id"].tolist() == ["7", "7", "9"]
    assert "rejected" in valued.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BOOK[:0], BASIS, PAPER_MODEL), "holds no policies"),
        ((BOOK.to_dict(), BASIS, PAPER_MODEL), "portfolio: give a pandas frame"),
        ((BOOK, BASIS, 0.03), "RateModel.flat"),
        ((BOOK, BASIS, PAPER_MODEL, "soon"), "date: 'soon' is not a date"),
        ((BOOK.assign(age=True), BASIS, PAPER_MODEL), "not a number"),
        ((pd.concat([BOOK, BOOK["age"]], axis=1), BASIS, PAPER_MODEL), "both give age"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        value(*arguments)


def test_results_show_themselves_and_keep_text_as_text(here):
    write("b.toml", '[products."<b>"]\nstates = ["=a"]\nuntil_time = 2\npayments = [{ in = "=a", rate = 1 }]')
    arguments = pd.DataFrame({"policy_id": ["a"], "product": "<b>", "age": 1}), "b.toml", RateModel.flat(0)
    for result in (value(*arguments), risk(*arguments, paths=1000)):
        result.write_report("r.html")
        result.write_workbook("r.xlsx")
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_() + Path("r.html").read_text()
        assert "<dd>2.00000</dd>" in Path("r.html").read_text()
        assert CalamineWorkbook.from_path("r.xlsx").get_sheet_by_name("Totals").to_python()[-1][:2] == ["<b>", "=a"]


def test_it_never_imports_prefect_or_writes_a_file(here):
    BOOK.to_csv("p.csv", index=False)
    script = f"""
import sys
from phaselife import flows, portfolio
portfolio.value("p.csv", {str(BASIS_FILE)!r}, {str(MODEL_FILE)!r})
print("prefect" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
    assert [path.name for path in here.iterdir()] == ["p.csv"]
