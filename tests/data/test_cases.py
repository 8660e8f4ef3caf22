"""Small made-up files, each in a form that real files have, and that a reader could get wrong without a word."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from phaselife.data import CurveOptions, InputError, read_basis, read_curve
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from phaselife.portfolio import value
from support import BASIS

CASES = Path(__file__).with_name("cases")
ZERO = RateModel.flat(0)


def case(start, suffix="*"):
    return next(path for path in sorted(CASES.glob(f"{start}-*.{suffix}")))


@pytest.mark.parametrize(
    ("name", "options", "date", "years", "percent"),
    [
        ("01a", {}, "2024-12-31", [1, 5, 10, 30], [2.24, 2.14, 2.27, 2.01]),
        ("01b", {}, "2024-12-31", [1, 2, 5, 10], 100 * np.expm1([0.0417, 0.0423, 0.0436, 0.0462])),
        ("02a", {}, "2024-12-31", [1 / 12, 0.25, 0.5, 1, 2, 5], [4.7, 4.61, 4.48, 4.31, 4.19, 4.21]),
        ("02b", {}, "2024-12-31", [0.25, 0.5, 1, 2, 5, 10], [4.61, 4.48, 4.31, 4.19, 4.21, 4.55]),
        ("02c", {}, "None", [0.25, 0.5, 1, 5, 10], [2.61, 2.48, 2.31, 2.21, 2.55]),
        ("10a", {}, "2025-05-02", [0.5, 1, 1.5, 2], [3.95, 3.77, 3.72, 3.71]),
        ("10b", {}, "2024-12-31", [1, 5, 10], [4.2, 4.4, 4.6]),
        ("10c", {"column": "OBS_VALUE"}, "2024-12-30", [2, 5], [3.88, 3.75]),
        ("11a", {}, "None", [1, 2, 3], [3.46, 3.31, 3.13]),
        ("11b", {"country": "Euro"}, "2024-12-31", [1, 2, 3], [3.8, 3.56, 3.43]),
        ("15", {}, "2024-12-30", [1, 5, 10], 100 * np.expm1([0.0218, 0.0213, 0.0245])),
        ("18", {}, "None", [1, 2, 3], [5.3, 5.4, 5.5]),
        ("18", {"unit": "percent"}, "None", [1, 2, 3], [5.3, 5.4, 5.5]),
    ],
)
def test_curves_that_are_read(name, options, date, years, percent):
    found = read_curve(case(name), CurveOptions(**options))
    assert (str(found.curve.date), found.curve.maturities) == (date, pytest.approx(years))
    assert 100 * found.curve.zero_rates == pytest.approx(percent)
    assert len(found.warnings) == (name == "11b")


def test_curves_that_are_doubted():
    assert "factors 1 + r" in read_curve(case("06a")).warnings[0]
    assert "maturity 0 is left out" in read_curve(case("06c")).warnings[0]
    with pytest.raises(InputError, match="instantaneous"):
        read_curve(case("06b"))
    with pytest.raises(InputError, match="over the limit"):
        read_curve(case("20"))


@pytest.mark.parametrize(
    ("name", "age", "dying"),
    [
        ("03a", 65, 0.012),
        ("04a", 40, 0.0012),
        ("04b", 30, 0.00041),
        ("05a", 65, 0.0078),
        ("09", 99, 0.4),
        ("12a", 65, 0.0077),
        ("12b", 65, 0.0077),
        ("12c", 65, -np.expm1(-0.0064)),
        ("12d", 65, 0.0125),
        ("13a", 108, 0.46154),
        ("13b", 65, 0.0126),
        ("13c", 65, 0.0081),
        ("13d", 65, 0.0048),
        ("13f", 65, 0.0114),
        ("13g", 36, 0.0007),
        ("14a", 65, -np.expm1(np.log(0.992) * 0.985**10 * -0.015 / np.log(0.985))),
        ("14b", 65, 0.02),
    ],
)
def test_tables_that_are_read(name, age, dying):
    basis = read_basis(case(name, "toml"))
    contract = Contract(basis.product("one"), ZERO, age=age, sex="female", date=datetime.date(2022, 1, 1))
    assert contract.reserve == pytest.approx(dying, rel=1e-7)
    assert basis.warnings == ()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("03b", "'Lx' holds person-years"),
        ("05b", "female_column and male_column.*'Valuation table qx2020'"),
        ("07", "given as female, but says male"),
        ("13e", """several tables, for Year '2016', '2017'.*keep = { "Year" = "2017" }"""),
    ],
)
def test_tables_that_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        read_basis(case(name, "toml"))


def test_model_points():
    income = CASES / "income.toml"
    assert "If it means 'state'" in value(case("08"), income, ZERO).warnings[0]
    with pytest.raises(InputError, match=r"no column age or birth_date.*\[portfolio\].*'point_id', 'age_at_entry'"):
        value(case("16a"), income, ZERO)
    without_product = value(case("16b"), income, ZERO)
    assert without_product.total_reserve == pytest.approx(483.74, abs=0.005)
    assert "If it means 'count'" in without_product.warnings[0]
    assert value(case("16c"), income, ZERO).policies[["policy_id", "reserve"]].to_numpy().tolist() == [
        ["A1", pytest.approx(483.74, abs=0.005)]
    ]


@pytest.mark.parametrize("name", ["17a", "17b"])
def test_an_error_cell_rejects_its_policy(name):
    assert value(case(name), BASIS, ZERO, skip_invalid=True).rejected["policy_id"].tolist() == ["b"]


def test_a_hidden_sheet_is_read_only_when_named():
    with pytest.raises(InputError, match=r"'Police', 'Prod\.', 'Alder'"):
        value(case("19"), BASIS, ZERO)
    assert value(case("19"), BASIS, ZERO, portfolio_sheet="Old").policies["policy_id"].tolist() == ["old"]
