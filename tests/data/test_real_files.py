"""The files of EIOPA, the Danish FSA and the Society of Actuaries, as published."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from phaselife.data import CurveOptions, InputError, read_curve
from phaselife.engine.life import Contract
from phaselife.engine.rates import Curve, RateModel
from phaselife.portfolio import value
from support import ROOT, one_life, shared, write

EIOPA = "eiopa/EIOPA_RFR_{}_Term_Structures.xlsx"


@pytest.mark.parametrize(
    ("file", "date", "options", "percent"),
    [
        ("eiopa/December 2015.zip", "2015-12-31", {}, [0.433, 1.511, 2.573, 3.766]),
        (EIOPA.format(20161231), "2016-12-31", {}, [0.198, 1.071, 2.165, 3.658]),
        (EIOPA.format(20191231), "2019-12-31", {"country": "dk"}, [-0.231, 0.303, 1.355, 3.224]),
        (EIOPA.format(20191231), "2019-12-31", {"va": False}, [-0.431, 0.103, 1.193, 3.181]),
        (EIOPA.format(20230531), "2023-05-31", {}, [3.989, 3.092, 2.959, 3.306]),
        (EIOPA.format(20231231), "2023-12-31", {}, [3.577, 2.613, 2.717, 3.245]),
        ("eiopa/denmark_with_va_monthly.csv", "2023-12-31", {}, [3.577, 2.613, 2.717, 3.245]),
        ("fsa/Rentekurven_020124.xlsx", "2024-01-02", {}, [3.61, 2.662789, 2.741069, 3.140646]),
        ("fsa/rfr_danish_fsa.csv", "2016-01-04", {}, [0.436, 1.459669, 2.540270, 3.757256]),
        ("fsa/zcb_yield_curve_danish_fsa.csv", "2012-06-12", {}, [0.464, 2.206, 2.879, 3.8677]),
    ],
)
def test_curves(file, date, options, percent):
    day = datetime.date.fromisoformat(date)
    curve = read_curve(
        shared(f"files/{file}"), CurveOptions(date=day if file.endswith("csv") else None, **options)
    ).curve
    assert curve.date == day
    assert 100 * curve.zero_rates[np.isin(curve.maturities, [1, 10, 30, 120])] == pytest.approx(
        percent, abs=5e-5 if "zcb" in file else 5e-7
    )


@pytest.mark.parametrize("date", [20161231, 20231231])
def test_countries_by_name_or_code(date):
    path = shared(f"files/{EIOPA.format(date)}")
    for spellings in (("Sweden", "SE"), ("united kingdom", "GB", "UK"), ("Euro", "EUR")):
        assert len({read_curve(path, CurveOptions(country=each)).curve.prices[9] for each in spellings}) == 1
    with pytest.raises(InputError, match="Did you mean 'Sweden'"):
        read_curve(path, CurveOptions(country="Sveden"))


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("eiopa/EIOPA_RFR_20191231_Qb_SW.xlsx", {}, "Term_Structures"),
        ("not-zero-curves/daily-treasury-rates.csv", {}, "par yields"),
        ("fsa/Rentekurven_020124.xlsx", {"va": False}, "--no-va"),
        ("fsa/rfr_danish_fsa.csv", {"country": "Sweden"}, "--country"),
        ("fsa/rfr_danish_fsa.csv", {"date": datetime.date(2016, 1, 9)}, "2016-01-08 or 2016-01-11"),
        ("mortality/Benchmark_doedelighed2012.csv", {}, "no curve|Check that it is a curve"),
    ],
)
def test_refusals(file, options, message):
    with pytest.raises(InputError, match=message):
        read_curve(shared(f"files/{file}"), CurveOptions(**options))


def table_value(payment, age, keys, **policy):
    keys = ", ".join(
        f"{key} = {str(shared(f'files/mortality/{value}')) if '.' in str(value) else value!r}"
        for key, value in keys.items()
    )
    intensity, term = ("table(age)", "until_time = 1") if payment is None else (0, "until_time = 0")
    payment = f'in = "alive", amount = "{payment}", at_time = 0' if payment else 'on = ["alive", "dead"], amount = 1'
    product = one_life(intensity, f"{payment} }}]\n[tables]\ntable = {{ {keys} }}\n#", term)
    return Contract(product, RateModel.flat(0), age=age, **policy).reserve


def test_the_fsas_worked_example():
    keys = {
        "file": "Benchmark_doedelighed2022_010224.xlsx",
        "improvements": "Benchmark_levetidsforbedringer2022_280923.xlsx",
    }
    assert table_value("table(age)", 50, keys, sex="female", date=datetime.date(2042, 1, 1)) == pytest.approx(
        0.0005653, abs=5e-8
    )


@pytest.mark.parametrize("suffix", ["2012.csv", "2019 xls.xls"])
def test_older_benchmarks_improve_from_the_year_in_their_name(suffix):
    plain, year = {"file": f"Benchmark_doedelighed{suffix}"}, suffix[:4]
    both, base = (
        plain | {"improvements": f"Benchmark_levetidsforbedringer{suffix}"},
        table_value("table(70)", 0, plain, sex="male"),
    )
    assert (
        table_value(f"table(70, {year})", 0, both, sex="male")
        == base
        > table_value(f"table(70, {year} + 1)", 0, both, sex="male")
    )


@pytest.mark.parametrize(
    ("keys", "q65"),
    [({"file": "t635.xml"}, 0.02514), ({"file": "t887.xml"}, 0.00994), ({"file": "t1076.xml", "part": 2}, 0.01069)],
)
def test_xtbml(keys, q65):
    assert table_value(None, 65, keys) == pytest.approx(q65, rel=1e-10)


@pytest.mark.parametrize(("file", "form"), [("t1076.xml", "select table"), ("t2975.xml", "abridged")])
def test_unsupported_xtbml_is_refused_by_name(file, form):
    with pytest.raises(InputError, match=form):
        table_value(None, 65, {"file": file})


def test_central_banks_curves():
    fed = read_curve(shared("files/published/FED-SVENY.csv"))
    assert (fed.curve.maturities.tolist(), fed.warnings) == (list(range(1, 31)), ())
    assert 100 * fed.curve.yields[[0, 29]] == pytest.approx([0.6758, 2.8355])
    bank = shared("files/published/GLC Nominal daily data current month.xlsx")
    curve = read_curve(bank, CurveOptions(sheet="4. spot curve")).curve
    assert curve.date == datetime.date(2026, 5, 8)
    assert 100 * curve.yields[np.isin(curve.maturities, [1, 10, 30])] == pytest.approx(
        [4.21636, 4.95453, 5.69082], abs=5e-6
    )
    assert read_curve(bank, CurveOptions(sheet="3. spot, short end")).curve.maturities[-1] == pytest.approx(5)
    with pytest.raises(InputError, match="instantaneous"):
        read_curve(bank, CurveOptions(sheet="2. fwd curve"))
    with pytest.raises(InputError, match="stale"):
        read_curve(shared(f"files/{EIOPA.format(20231231)}"), CurveOptions(sheet="Spot_NO_VA_shock_UP"))


def test_statistics_offices_and_the_soas_tables():
    office = {"file": "../published/nationallifetables3yearuk.xlsx", "sheet": "2017-2019"}
    assert [table_value(None, 65, office, sex=sex) for sex in ("male", "female")] == pytest.approx([0.012025, 0.007988])
    improved = {"file": "../published/t2585.xml", "improvements": "../published/t2583.xml", "base_year": 2012}
    assert table_value("table(65, 2013)", 0, improved) == pytest.approx(-np.log1p(-0.008106) * 0.985)
    assert table_value("table(65, 30)", 0, {"file": "t1076.xml"}) == pytest.approx(-np.log1p(-0.01069))
    assert table_value("table(65, 0)", 0, {"file": "t1076.xml"}) < table_value("table(65, 5)", 0, {"file": "t1076.xml"})


def test_lifelibs_basic_term_gives_its_published_total(here):
    for name in ("mort_table.xlsx", "premium_table.xlsx"):
        Path(name).symlink_to(shared(f"files/lifelib/{name}"))
    basis = write("b.toml", (ROOT / "benchmarks" / "basic_term.toml").read_text())
    rows = CalamineWorkbook.from_path(shared("files/lifelib/disc_rate_ann.xlsx")).get_sheet_by_index(0).to_python()
    months = np.arange(1, 300)
    factors = (1 + np.array([spot for _, spot in rows[1:]])[months // 12]) ** (-months / 12)
    model = RateModel.flat(0).repricing(Curve(months / 12, factors))
    found = value(shared("files/lifelib/model_point_table.xlsx"), basis, model)
    assert (len(found.policies), (found.policies["count"] == 0).sum(), found.warnings) == (10_000, 45, [])
    assert -found.total_reserve == pytest.approx(215_146_132.068481, abs=5e-4)
