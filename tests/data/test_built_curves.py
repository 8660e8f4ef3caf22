"""Curves from swaps, their extrapolation, and the interest stresses, against reference values and EIOPA's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from phaselife.data import CurveOptions, InputError, read_curve
from phaselife.data.rules import read_rules
from phaselife.engine.rates import RateModel
from phaselife.engine.rates.building.instruments import Instruments
from phaselife.engine.rates.building.recipe import Recipe, built
from phaselife.engine.rates.stressed import on_curve
from support import PAPER_MODEL, reference, shared, write

CASES = reference("curves")
FROM_ZEROS, FROM_SWAPS = CASES["smith_wilson"]
SMOOTHING = CASES["smoothing_point"]
OLD_RULES, NEW_RULES = read_rules()
WORKBOOKS = [f"EIOPA_RFR_{day}_Term_Structures.xlsx" for day in ("20161231", "20191231", "20230531", "20231231")]


def quotes_file(case, heading="par swap rate"):
    rows = zip(case["maturities"], case.get("par_rates") or case["zero_rates"], strict=True)
    return write("quotes.csv", "\n".join([f"maturity,{heading}", *(f"{years},{rate}" for years, rate in rows)]))


def gap_bp(curve_or_model, wanted):
    years = np.array(list(wanted), float)
    prices = getattr(curve_or_model, "prices_at", curve_or_model.prices)(years)
    return 1e4 * np.abs(prices ** (-1 / years) - 1 - list(wanted.values())).max()


def by_the_method_of_2027(**more):
    options = {"extrapolate": "smoothing-point", "ufr": 0.033, "llfr_weights": SMOOTHING["llfr_weights"]}
    return read_curve(quotes_file(SMOOTHING), CurveOptions(quote="par", cra=0.001, **options, **more))


@pytest.mark.parametrize(("alpha", "wanted"), [(None, "rates"), (0.1155, "rates_with_eiopa_alpha")])
def test_smith_wilson_from_zero_rates(here, alpha, wanted):
    options = CurveOptions(extrapolate="smith-wilson", ufr=0.0345, alpha=alpha)
    reading = read_curve(quotes_file(FROM_ZEROS, "zero rate"), options)
    assert gap_bp(reading.curve, FROM_ZEROS[wanted]) < 0.02
    assert reading.curve.maturities.tolist() == list(range(1, 151))
    assert f"alpha {alpha or FROM_ZEROS['alpha']}" in " ".join(reading.assumed)


@pytest.mark.parametrize(("more", "wanted"), [((), "rates"), (("--add-va", 0.0017), "rates_with_va")])
def test_smith_wilson_from_swaps_on_the_command_line(cli, more, wanted):
    options = "--quote", "par", "--cra", 0.001, "--extrapolate", "smith-wilson", "--ufr", 0.033, "--convergence", 60
    found = cli("curve", quotes_file(FROM_SWAPS), *options, *more, "--json")
    rates = dict(zip(found["maturities"], found["zero_rates"], strict=True))
    assert max(abs(rates[float(years)] - rate) for years, rate in FROM_SWAPS[wanted].items()) < 0.02e-4
    assert found["warnings"] == []


def test_the_method_of_2027_with_its_adjustment_and_stresses(here):
    wanted = SMOOTHING["rates"]
    basic = by_the_method_of_2027().curve
    adjusted = by_the_method_of_2027(add_va=0.0034)
    assert gap_bp(basic, wanted["basic"]) < 0.02
    assert gap_bp(adjusted.curve, wanted["with_va"]) < 0.02 and adjusted.va

    model = PAPER_MODEL.repricing(basic)
    assert gap_bp(NEW_RULES.up.applied(model, model), wanted["up"]) < 0.02
    assert gap_bp(NEW_RULES.down.applied(model, model), wanted["down"]) < 0.02


def test_the_fall_of_2027_is_floored(here):
    flat = {"maturities": SMOOTHING["maturities"], "par_rates": [-0.009] * len(SMOOTHING["maturities"])}
    options = CurveOptions(quote="par", extrapolate="smoothing-point", ufr=0.033, llfr_weights={20: 1})
    model = RateModel.flat(0).repricing(read_curve(quotes_file(flat), options).curve)
    assert gap_bp(NEW_RULES.down.applied(model, model), {1: -0.0125, 7: -0.009 * 0.63 - 0.0063, 20: -0.00893}) < 1e-6


@given(
    st.lists(st.sampled_from([0.25, 0.5, 1, 1.5, 2, 3, 5, 7.25, 10, 15, 20, 30]), min_size=1, unique=True),
    st.floats(-0.008, 0.06),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([None, "flat", "smith-wilson"]),
)
def test_every_swap_is_worth_par(maturities, level, coupons, method):
    maturities = np.sort(maturities).astype(float)
    rates = level + 0.004 * np.log1p(maturities) / 3
    recipe = Recipe(extrapolate=method, ufr=0.033 if method == "smith-wilson" else None)
    curve = built(recipe, Instruments.swaps(maturities, rates, coupons), None).curve
    prices = dict(zip(curve.maturities.round(6), curve.prices, strict=True))
    for maturity, rate in zip(maturities, rates, strict=True):
        dates = np.arange(maturity, 1e-9, -1 / coupons)[::-1]
        annuity = np.diff(dates, prepend=0) @ [prices[date] for date in dates.round(6)]
        assert rate * annuity + prices[maturity] == pytest.approx(1, abs=1e-9)


def test_a_flat_forward_and_a_credit_adjustment_on_prices(here):
    path = write("c.csv", f"maturity,price\n0,1\n1,{1.02**-1}\n3,{1.03**-3}\n4,0.5\n")
    curve = read_curve(path, CurveOptions(extrapolate="flat", cra=0.001, last_liquid=3, accept_spikes=True)).curve
    yearly = (1.029**3 / 1.019) ** 0.5
    assert curve.prices[[0, 2, 149]] == pytest.approx([1 / 1.019, 1.029**-3, 1.029**-3 * yearly**-147], rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give --quote par"),
        ({"coupons": 2}, "--coupons goes with --quote par"),
        ({"quote": "par", "cra": 10}, "0.001 for 10 bp"),
        ({"quote": "par", "ufr": 0.033}, "--ufr goes with --extrapolate"),
        ({"quote": "par", "add_va": 0.001}, "--add-va goes with --extrapolate"),
        ({"quote": "par", "extrapolate": "smith-wilson"}, "Give --ufr"),
        ({"quote": "par", "extrapolate": "smith-wilson", "ufr": 3.3}, "0.033 for 3.3 %"),
        ({"quote": "par", "extrapolate": "smith-wilson", "ufr": 0.033, "convergence": 40}, "no room to converge"),
        ({"quote": "par", "extrapolate": "smoothing-point", "ufr": 0.033}, "needs --llfr-weights"),
        ({"quote": "par", "extrapolate": "smoothing-point", "ufr": 0.033, "llfr_weights": {20: 33}}, "sum to 33"),
        ({"quote": "par", "extrapolate": "smoothing-point", "ufr": 0.033, "llfr_weights": {21: 1}}, "quote at 21"),
    ],
)
def test_what_is_unclear_is_refused(here, options, message):
    with pytest.raises(InputError, match=message):
        read_curve(quotes_file(SMOOTHING), CurveOptions(**options))


@pytest.mark.parametrize("name", [*WORKBOOKS, "December 2015.zip"])
def test_smith_wilson_gives_eiopas_curves_from_their_liquid_part(name):
    for country in ("Denmark", "Euro"):
        path = shared(f"files/eiopa/{name}")
        published = read_curve(path, CurveOptions(country=country)).curve
        built = read_curve(path, CurveOptions(country=country, extrapolate="smith-wilson")).curve
        assert built.origin.market.maturities[-1] == 20
        for ours, theirs in ((built, published), (built.origin.basic, published.origin.basic)):
            assert 0 < np.abs(ours.zero_rates - theirs.zero_rates).max() < 1e-4


@pytest.mark.parametrize("name", WORKBOOKS[:2])
def test_the_interest_stresses_give_eiopas_shocked_sheets(name):
    path = shared(f"files/eiopa/{name}")
    workbook = CalamineWorkbook.from_path(path)
    for country in ("Denmark", "Euro"):
        with_va = PAPER_MODEL.repricing(read_curve(path, CurveOptions(country=country)).curve)
        basic = on_curve(with_va, with_va.origin.basic)
        for words, model in (("NO", basic), ("WITH", with_va)):
            for direction, stress in (("UP", OLD_RULES.up), ("DOWN", OLD_RULES.down)):
                rows = workbook.get_sheet_by_name(f"Spot_{words}_VA_shock_{direction}").to_python()
                column = next(row.index(country) for row in rows if country in row)
                shocked = {row[0]: row[column] for row in rows if isinstance(row[0], float)}
                assert len(shocked) == 150
                assert gap_bp(stress.applied(model, basic), shocked) < 0.0501


def test_the_adjustment_is_not_added_twice():
    with pytest.raises(InputError, match="has the VA already"):
        read_curve(shared(f"files/eiopa/{WORKBOOKS[1]}"), CurveOptions(extrapolate="smith-wilson", add_va=0.001))
