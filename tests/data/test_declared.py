"""Layouts that the user declares, select and look-up tables, and the commands that show them."""

import datetime
import re
import tempfile
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from phaselife.data import CurveOptions, InputError, read_basis, read_curve
from phaselife.engine.distribution import simulate
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from phaselife.portfolio import risk, value
from support import BASIS, BASIS_FILE, write

ZERO = RateModel.flat(0)
DATE = datetime.date(2021, 1, 1)


def basis_with(keys, intensity="life(age)", term=1, more=""):
    text = f"""
        tables.life = {{ file = "t.csv", {keys} }}
        [products.p]
        states = ["alive", "dead"]
        until_time = {term}
        parameters = {{ since = 0 }}
        transitions = [{{ from = "alive", to = "dead", intensity = "{intensity} + 0 * since" }}]
        payments = [{{ in = "alive", amount = 1, at_time = {term} }}]
        {more}"""
    return read_basis(write("b.toml", text))


def survival(basis, age, **policy):
    contract = Contract(basis.product("p"), ZERO, age=age, date=DATE, **policy)
    assert simulate(contract, 100_000).mean() == pytest.approx(contract.reserve, abs=0.006)
    return contract.reserve


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "a,b,c\nx,12,2.1\nx,24,2.35\n",
            {"header_row": 1, "maturity_column": "b", "column": "c", "maturity_unit": "months"},
        ),
        ("x,1,2.1\nx,2,2.35\n", {"header_row": 0, "maturity_column": "column B", "column": "column C"}),
        ("kind,maturity,rate\nAAA,1,2.1\nAAA,2,2.35\nall,1,3\nall,2,3\n", {"keep": {"kind": "aaa"}}),
        ("Date,SVENPY01,SVENPY02,SVENY01,SVENY02\n2024-01-31,9,9,2.1,2.35\n", {"compounding": "annual"}),
        ("date,bid_1y,bid_2y,ask_1y,ask_2y\n2024-01-31,2.1,2.35,9,9\n", {"column": "bid"}),
        ("period,1,2\n202311,3,3\n202312,2.1,2.35\n", {}),
        (",maturity,rate\n2023-11-30,1,3\n2023-12-31,1,2.1\n2023-12-31,2,2.35\n", {}),
    ],
)
def test_a_curves_layout_can_be_declared(here, text, options):
    curve = read_curve(write("c.csv", text), CurveOptions(**options)).curve
    assert (curve.maturities.tolist(), curve.zero_rates) == ([1, 2], pytest.approx([0.021, 0.0235]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "kind,maturity,rate\nAAA,1,2.1\nall,1,3\n",
            """'AAA', 'all'.*--keep "kind=all".*header, in line 1, is 'kind'""",
        ),
        (
            "date,alpha,beta\n2024-01-30,0.0251,0.0229\n2024-01-31,0.0227,0.0203\n",
            "no curve.*'date', 'alpha', 'beta'.*--header-row",
        ),
        ("1,2,5\n2.11,2.23,2.31\n2.17,2.29,2.37\n", "no date column"),
        ("date,bid_1y,bid_2y,ask_1y,ask_2y\n2024-01-31,2.1,2.35,9,9\n", "'bid', 'ask'.*--column"),
    ],
)
def test_a_refusal_shows_the_header_and_the_option(here, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(write("c.csv", text))


def random_curve_file(random):
    """Each choice is a text for the file, with what the numbers must then be multiplied by."""
    years = np.array(random.choice([[1, 2, 3, 5, 10, 20], [0.25, 0.5, 1, 2, 5, 10], [1, 2, 3, 4, 5, 6]]))
    rates = random.uniform(0.02, 0.045) + 0.002 * np.log1p(years)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    unit, factor = pick(
        ("", 1), ("", 100), (" (%)", 100), (" in bp", 1e4), (" per mille", 1e3), (" x100", 100), (" ‰", 1e3)
    )
    name, numbers = pick(
        *[(known, rates) for known in ("zero rate", "Spot", "Rente", "zork")],
        ("accumulation", 1 + rates),
        ("log yield", np.log1p(rates)),
    )
    label, per_year, side = pick(
        ("{:g}", 1, "maturity"), ("{:g}M", 12, "tenor"), ("{:g}", 12, "Maturity (months)"), ("r_{:g}m", 12, "maturity")
    )
    tenors = [label.format(per_year * year) for year in years]
    cells = [f"{factor * number:.10g}" for number in numbers]
    rows = pick(
        [[side, name + unit], *zip(tenors, cells, strict=True)],
        [["when", side, name + unit], *(("2024-12-31", *pair) for pair in zip(tenors, cells, strict=True))],
        [[f"{name}{unit} by {side}"], ["date", *tenors], ["2024-12-30", *cells[::-1]], ["2024-12-31", *cells]],
    )
    return rows, years, rates


def random_table_file(random):
    ages = np.arange(30, 70)
    dying = np.array([[0.6], [1]]) * random.uniform(2e-5, 6e-5) * 1.1**ages

    def pick(*choices):
        return choices[random.integers(len(choices))]

    alive = 1e5 * np.cumprod(np.insert(1 - dying[:, :-1], 0, 1, axis=1), axis=1)
    name, numbers = pick(
        *[(known, dying) for known in ("qx", "q(x)", "Death probability", "Dødssandsynlighed", "zork")],
        ("qx (%)", 100 * dying),
        ("1000 qx", 1e3 * dying),
        ("qx per 100,000", 1e5 * dying),
        ("qx in tenths", 10 * dying),
        ("qx pro Myriade", 1e4 * dying),
        ("px", 1 - dying),
        ("probability of living on", 1 - dying),
        ("lx", alive),
        ("Lx", alive * (1 - dying / 2)),
    )
    women, men = pick(("Female", "Male"), ("Kvinder", "Mænd"), ("F", "M"), ("naiset", "miehet"))
    rows = pick(
        [["age", f"{name} {men}", f"{name} {women}"], *zip(ages, numbers[1], numbers[0], strict=True)],
        [["", men, women], ["Age", name, name], *zip(ages, numbers[1], numbers[0], strict=True)],
        [
            ["sex", "x", name],
            *(
                (sex, age, number)
                for sex, row in zip((women, men), numbers, strict=True)
                for age, number in zip(ages, row, strict=True)
            ),
        ],
    )
    return rows, dying[0, 20]


def outcome(rows, read, is_right):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write("t.csv", "".join(";".join(map(str, row)) + "\n" for row in rows))
        try:
            found = read()
        except InputError:
            return "refused"
    assert found.warnings or is_right(found), rows[:3]
    return "flagged" if found.warnings else "read"


@pytest.mark.slow
def test_a_random_curve_is_read_refused_or_flagged():
    outcomes = []
    for seed in range(100):
        rows, years, rates = random_curve_file(np.random.default_rng(seed))

        def is_right(found, years=years, rates=rates):
            return np.allclose(found.curve.maturities, years) and np.allclose(found.curve.zero_rates, rates, atol=1e-9)

        outcomes.append(outcome(rows, lambda: read_curve("t.csv"), is_right))
    assert outcomes.count("read") > 25


def test_a_random_table_is_read_refused_or_flagged():
    outcomes = []
    for seed in range(200):
        rows, dying = random_table_file(np.random.default_rng(seed))

        def is_right(basis, dying=dying):
            return np.isclose(1 - Contract(basis.product("p"), ZERO, age=50, sex="female").reserve, dying)

        outcomes.append(outcome(rows, lambda: basis_with('beyond = "hold"'), is_right))
    assert outcomes.count("read") > 70


@pytest.mark.parametrize(
    ("text", "keys", "age", "since", "expected"),
    [
        (
            "Age,0,1,2\n60,.1,.2,.3\n61,.11,.21,.31\n62,.12,.22,.32\n63,.13,.23,.33\n",
            'ages = "attained"',
            60,
            0,
            0.9 * 0.79 * 0.68 * 0.67,
        ),
        ("Issue age,1,2,ultimate\n60,.1,.21,.32\n61,.11,.22,.33\n", 'beyond = "hold"', 60, 0, 0.9 * 0.79 * 0.68 * 0.67),
        (
            "Issue age,1,2,ultimate\n60,.1,.21,.32\n61,.11,.22,.33\n",
            'beyond = "hold"',
            61.2,
            0.5,
            0.9**0.5 * 0.79 * 0.68 * 0.67**1.5,
        ),
        ("attained age,duration,q\n60,0,.1\n61,0,.11\n60,1,.2\n61,1,.21\n", 'beyond = "hold"', 60, 0, 0.9 * 0.79**3),
    ],
)
def test_select_tables(here, text, keys, age, since, expected):
    write("t.csv", text)
    basis = basis_with(f'holds = "q", by = "duration", {keys}', "life(age, since + t)", term=4)
    assert survival(basis, age, parameters={"since": since}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("age,2020,2021,2022\n60,.5,.1,.5\n61,.5,.5,.2\n62,.5,.5,.3\n", 'by = "year"', 0.9 * 0.8 * 0.7),
        ("age,1960,1961,1962\n60,.5,.1,.5\n61,.5,.2,.5\n62,.5,.3,.5\n", 'by = "cohort"', 0.9 * 0.8 * 0.7),
        ("Year,age,value\n2021,60,.1\n2021,61,.5\n2022,60,.5\n2022,61,.2\n", 'by = "year"', 0.9 * 0.8 * 0.8),
        ("Year,age,value\n2021,60,.1\n2021,61,.5\n2022,60,.5\n2022,61,.2\n", "keep = { Year = 2021 }", 0.9 * 0.5 * 0.5),
        ("n,first,second\n60,100,5\n61,200,5\n", 'age_column = "n", column = "first", per = 1000', 0.9 * 0.8 * 0.8),
    ],
)
def test_tables_by_year_cohort_or_declaration(here, text, keys, expected):
    write("t.csv", text)
    assert survival(basis_with(f'holds = "q", {keys}', term=3), 60) == pytest.approx(expected)


def test_uniform_deaths_leave_no_one_after_a_last_q_of_one(here):
    write("t.csv", "age,qx\n98,0.4\n99,1\n")
    assert survival(basis_with('between = "uniform"', term=1.5), 98) == pytest.approx(0.3)
    assert survival(basis_with('between = "uniform"', term=2), 98) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "text", ["sex,year,rate\nF,0,0.1\n,1,0.2\nM,1,0.3\n,0,0.4\n", "sex,0,1\nF,0.1,0.2\nM,0.4,0.3\n"]
)
def test_look_up_tables(here, text):
    write("t.csv", text)
    basis = basis_with('keys = ["sex", "year"]', "life(sex, floor(t))", term=1.5)
    assert survival(basis, 40, sex="male") == pytest.approx(np.exp(-0.55))
    with pytest.raises(InputError, match="undefined at age 42"):
        survival(basis_with('keys = ["sex", "year"]', "life(sex, floor(t))", term=3), 40, sex="male")


def mapped(section, text):
    tables = re.sub(r'"(\w+\.csv)"', lambda name: repr(str(BASIS_FILE.with_name(name[1]))), BASIS_FILE.read_text())
    return write("p.csv", text), write("b.toml", f"{tables}\n[portfolio]\n{section}")


SECTION = """
    product = "PLAN"
    age = "age_at_entry + Months_in_force / 12"
    life_annuity = "Yearly amount"
    count = "n"
    premium = 0
    state = "ST"
    keep = { live = "yes" }
    codes = { sex = { 1 = "M", 2 = "F" }, product = { TP = "table_pension" }, state = { A = "active", D = "disabled" } }
"""
THEIRS = "PLAN;age_at_entry;Months in force;sex;ST;Yearly amount;n;live\n"


def test_a_policy_file_is_mapped_by_the_basis(here):
    rows = "TP;40;30;1;A;1.000,5;2,5;yes\nTP;50;0;2;D;10;0;yes\nTP;50;0;2;D;10;1;no\nTP;50;x;2;D;10;1;yes\n"
    found = value(*mapped(SECTION, THEIRS + rows), ZERO, DATE, skip_invalid=True)
    ours = {"product": "table_pension", "age": [42.5], "sex": "M", "life_annuity": 1000.5, "premium": 0}
    assert found.total_reserve == pytest.approx(2.5 * value(pd.DataFrame(ours), BASIS, ZERO, DATE).total_reserve)
    assert found.policies[["policy_id", "state", "count"]].to_numpy().tolist() == [
        ["1", "active", 2.5],
        ["2", "disabled", 0],
    ]
    assert "needs a number or a date in Months_in_force, not 'x'" in found.rejected["reason"][0]
    with pytest.raises(InputError, match="whole lives"):
        risk("p.csv", "b.toml", ZERO, DATE, skip_invalid=True)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('agee = "x"', "portfolio.agee: .*Did you mean 'age'"),
        ('codes = { state = { A = "activ" } }', "Did you mean 'active'"),
        ('age = "age_at_entri + 1"', "Did you mean 'age_at_entry'.*The header is 'PLAN'"),
        ('age = 40\nstate = "STATUS"', "no column 'STATUS'"),
    ],
)
def test_a_mistake_in_the_mapping_gets_its_place(here, section, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        value(*mapped(section + '\nproduct = "PLAN"', THEIRS + "pension;40;30;1;A;1;1;yes\n"), ZERO)


def test_parquet_with_links_and_odd_types(here):
    born = pa.array([pd.Timestamp("1980-12-31 23:00", tz="UTC")])
    for folder, key in (("book/product=annuity", b"a"), ("elsewhere", uuid.UUID(int=255).bytes)):
        Path(folder).mkdir(parents=True)
        unused = {"at": pa.array([1], pa.time64("ns")), "blob": [b"\xff\xfe"], "nested": [[{"a": 1}]]}
        pq.write_table(
            pa.table({"policy_id": pa.array([key], pa.large_binary()), "birth_date": born} | unused),
            f"{folder}/0.parquet",
        )
    Path("book/product=pension").symlink_to(here / "elsewhere")
    found = value("book", BASIS, ZERO, DATE).policies
    assert found[["policy_id", "product", "age"]].to_numpy().tolist() == [
        ["a", "annuity", 40],
        [f"{255:032x}", "pension", 40],
    ]


def test_a_fractional_count_in_one_batch_of_many(flow_cli):
    write("p.csv", "product,age,count\nannuity,70,1\nannuity,70,0\nannuity,70,0.5\n")
    found = flow_cli("value", "p.csv", "--basis", BASIS_FILE, "--flat-rate", 0.01, "--batch-size", 1, "--json")
    assert (found["lives"], pd.read_parquet(found["outputs"]["valuations"])["count"].tolist()) == (1.5, [1, 0, 0.5])


def test_the_commands_show_what_was_read(cli):
    write("t.csv", "Year,age,qx per 1000\n2020,60,9\n2021,60,8\n")
    assert 'keep = { "Year" = "2021" }' in cli("table", "t.csv", status=2).err
    assert cli("table", "t.csv", "--keep", "Year=2021", "--json")["rows"][0]["q"] == pytest.approx(0.008)
    assert "\n- Of t.csv" in "\n" + cli("table", "t.csv", "--keep", "Year=2021").out
    assert cli("table", "t.csv", "--keys", "Year,age", "--json")["rows"][1] == {"Year": 2021, "age": 60, "value": 8}
    file, basis = mapped(SECTION, THEIRS + "TP;40;30;1;A;1000;2;yes\nTP;40;30;3;A;1000;2;yes\n")
    shown = cli("portfolio", file, "--basis", basis).out
    assert "1 policies with 2 lives can be read, and 1 cannot" in shown
    assert re.search(r"table_pension +active +42.5 +M", shown)
    assert "- p.csv, line 3: sex '3' is not a sex" in shown
