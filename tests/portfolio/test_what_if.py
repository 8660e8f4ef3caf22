"""Scenarios, and what rests on the curve's extrapolation, against valuing the changed inputs themselves."""

import numpy as np
import pandas as pd
import pytest

from phaselife.data import InputError
from phaselife.engine.rates import Curve, RateModel
from phaselife.portfolio import value
from support import BASIS, BASIS_FILE, PAPER_MODEL, ROOT, curve_of, shifted_model, write

BOOK = pd.DataFrame(
    {
        "product": ["pension", "endowment", "deferred_annuity", "guaranteed_pension"],
        "age": [40.3, 50, 44.5, 55],
        "premium": [0.2, 0.3, 0.5, 400],
        "administration": 60,
    }
)
YEARS = np.arange(1.0, 152)
MODEL = PAPER_MODEL.repricing(Curve(YEARS, np.exp(-0.03 * YEARS + 0.02 * np.sin(YEARS)), shifted_model().date))
RATES = np.expm1(MODEL.yields(YEARS))


def in_scenario(keys, book=BOOK):
    table = value(book, BASIS, MODEL, stress=write("s.toml", f"[scenarios.x]\n{keys}")).scenarios.set_index("product")
    return table["reserve"] + table["change x"]


def by_product(book=BOOK, basis=BASIS, model=MODEL):
    found = value(book, basis, model)
    return {**found.totals.groupby("product")["reserve"].sum(), "All products": found.total_reserve}


def test_a_shift_a_twist_and_another_curve(here):
    twisted = MODEL.repricing(curve_of(RATES + 0.01 + np.interp(YEARS, [2, 30], [-0.005, 0.004])))
    wanted = by_product(model=twisted)
    assert dict(in_scenario("shift = 0.01\ntwist = { 30 = 0.004, 2 = -0.005 }")) == pytest.approx(wanted, rel=1e-9)

    write(
        "other/c.csv",
        "maturity,price\n" + "\n".join(f"{t},{p}" for t, p in zip(YEARS, twisted.prices(YEARS), strict=True)),
    )
    assert dict(in_scenario('curve = "other/c.csv"')) == pytest.approx(wanted, rel=1e-9)


def test_factors_leave_the_premium_and_the_technical_basis_alone(here):
    folder = ROOT / "data" / "samples"
    text = (
        BASIS_FILE.read_text()
        .replace('"mortality.csv', f'"{folder}/mortality.csv')
        .replace('"improvements.csv', f'"{folder}/improvements.csv')
    )
    text = text.replace('"0.01 + max(r - guarantee - 0.02, 0) / 2"', '"0.02 + max(r - guarantee - 0.02, 0)"')
    text = text.replace("intensity = 0.04", "intensity = 0.08").replace("administration = 600", "administration = 660")
    book = BOOK[3:].drop(columns=["premium", "administration"]).assign(life_annuity=1e4, entry_age=30)
    priced = book.assign(premium=value(book, BASIS, MODEL).policies["premium"].to_numpy())
    wanted = by_product(priced, write("b.toml", text))
    assert dict(in_scenario("lapse = 2\nexpenses = 1.1", book)) == pytest.approx(wanted, rel=1e-9)


def test_a_changed_parameter_applies_to_each_product_that_has_it(here):
    wanted = by_product(BOOK.assign(retirement_age=67, term=10))
    found = in_scenario('parameters = { retirement_age = "retirement_age + 2", term = 10 }')
    assert dict(found) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "it changes nothing"),
        ("shift = 1", "as a fraction"),
        ("twist = { 10 = 0.01 }", "two maturities"),
        ("mortalty = 0.8", "Did you mean 'mortality'"),
        ("parameters = { retirment_age = 67 }", "Did you mean 'retirement_age'"),
        ("parameters = { term = -1 }", "product 'endowment': in scenario 'x', the contract has already ended"),
        ('curve = "absent.csv"', "scenario 'x'.*absent.csv"),
    ],
)
def test_a_bad_scenario_is_refused(here, keys, message):
    with pytest.raises(InputError, match=message):
        in_scenario(keys)


def test_a_factor_that_could_change_nothing_is_refused(here):
    basis = ROOT / "tests" / "reference" / "risk" / "C1-endowment.toml"
    with pytest.raises(InputError, match='no transition of the basis has risk = "mortality"'):
        value(BOOK, basis, MODEL, stress=write("s.toml", "[scenarios.x]\nmortality = 0.8"))


@pytest.mark.parametrize("row", range(len(BOOK)))
def test_what_rests_on_the_extrapolation(row):
    book = BOOK[row : row + 1].assign(term=30)
    short = Curve(YEARS[:15], 1.01 ** -YEARS[:15], MODEL.date)
    found = value(book, BASIS, PAPER_MODEL.repricing(short))
    flat = value(book, BASIS, PAPER_MODEL.repricing(Curve(YEARS, 1.01**-YEARS, MODEL.date)))
    assert found.past_curve.flat_forward_change == pytest.approx(flat.total_reserve - found.total_reserve, rel=3e-4)
    assert found.past_curve.reserve == pytest.approx(found.cash_flows["present_value"][15:].sum())
    assert "depends on how the curve is extrapolated" in found.flags[0]
    assert flat.past_curve is None and not any("extrapolated" in flag for flag in flat.flags)


def test_a_small_dependence_is_shown_and_not_flagged():
    found = value(BOOK[:1], BASIS, RateModel.flat(0.0301).repricing(Curve(YEARS[:30], 1.03 ** -YEARS[:30])))
    assert 0 < found.past_curve.flat_forward_change < 0.005 * found.totals["benefits"].sum()
    assert found.flags == [] and "With a flat forward rate" in found.warnings[0]
