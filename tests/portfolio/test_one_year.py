"""Random longevity, assets, key rates and the loss over one year."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from phaselife.data import CurveOptions, InputError, read_basis, read_curve, read_model, samples
from phaselife.engine.distribution.books import longevity
from phaselife.engine.distribution.one_year import lives, outcomes
from phaselife.engine.distribution.portfolio import longevity_variance
from phaselife.engine.rates import Curve, RateModel, anchoring
from phaselife.portfolio import one_year, risk, solvency, value

pytestmark = pytest.mark.slow
PAPER = read_model(samples.FOLDER / "paper-model.json")
FLAT = RateModel.flat(math.expm1(0.03))
PLAIN = {"twist": 0, "rate_stress": 1}
WALK = '[longevity]\nstep = 0.03\nloading = "(110 - age) / 45"\n'
MORTALITY = "0.7 * (0.0005 + 10**(0.038*age - 4.12)) * exp(-0.01*t)"
PRODUCTS = f"""
[products.annuity]
states = ["alive", "dead"]
until_time = 45
transitions = [{{ from = "alive", to = "dead", risk = "mortality", intensity = "{MORTALITY}" }}]
payments = [{{ in = "alive", rate = 1, per_year = 1 }}]

[products.taxed]
states = ["held"]
until_time = 30.4
tax = {{ rate = 0.153, on = "short rate" }}
payments = [{{ in = "held", rate = 1, from_time = 7.7 }}, {{ in = "held", amount = 5, at_time = 17.2 }}]

[products.term]
states = ["alive", "dead"]
until_time = 1
transitions = [{{ from = "alive", to = "dead", risk = "mortality", intensity = 0.02 }}]
payments = [{{ on = ["alive", "dead"], amount = 100 }}]

[products.certain]
states = ["held"]
until_time = 12
payments = [{{ in = "held", amount = 1000, at_time = 12 }}]

[products.floor]
states = ["held"]
until_time = 10
payments = [{{ in = "held", rate = "1000 * max(0.03 - r, 0)" }}]
"""
HEDGE = "kind,side,notional,maturity,rate\nbond,,70000,8,0.04\nswap,receiver,35000,20,0.05\n"
QUOTES = {1: 2.9, 2: 2.7, 3: 2.6, 5: 2.55, 7: 2.6, 10: 2.65, 15: 2.75, 20: 2.7}


def book(product="annuity", age=65.0, count=10_000):
    frame = pd.DataFrame({"product": product, "age": np.atleast_1d(age), "count": count})
    return frame.assign(policy_id=frame.index.astype(str))


@pytest.fixture
def write(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


@pytest.fixture
def basis(write):
    return read_basis(write("basis.toml", WALK + PRODUCTS))


@pytest.fixture
def market(write):
    def anchored(quotes=QUOTES, **options):
        text = "date,maturity,swap rate %\n" + "".join(f"2024-12-31,{years},{rate}\n" for years, rate in quotes.items())
        how = CurveOptions(quote="par", extrapolate="smith-wilson", ufr=0.033, **options)
        curve = read_curve(write("swaps.csv", text), how).curve
        return anchoring.typical(FLAT).repricing(curve)

    return anchored


# From an independent program: a backward recursion on a grid of the walk, and two million simulated years.
@pytest.mark.parametrize(
    ("model", "assets", "best_estimate", "worth", "run_off", "std", "above", "error"),
    [
        (FLAT, None, 141866.565, 0, 2536.357909, 989.7061846, 2536.44, 3.3),
        (PAPER, None, 120579.3474, 0, 12374.0234, 5591.78895, 4448.509, 2.5),
        (PAPER, HEDGE, 120579.3474, 67534.93842, None, 738.4154462, 1838.276, 2.4),
    ],
)
def test_reference_cases(basis, write, model, assets, best_estimate, worth, run_off, std, above, error):
    year = one_year(book(), basis, model, assets=assets and write("assets.csv", assets), **PLAIN)
    assert (year.best_estimate, year.assets, year.std) == pytest.approx((best_estimate, worth, std), rel=1e-6)
    assert abs(year.mean) < 1e-7 * best_estimate
    assert abs(year.quantiles[0.995] - above) < year.quantile_errors[0.995] + 3 * error
    assert year.cross_check.passed
    if run_off:
        whole = risk(book(), basis, model, paths=3000)
        assert whole.std == pytest.approx(run_off, rel=1e-6)
        assert whole.interest_variance + whole.longevity_variance + whole.insurance_variance == pytest.approx(
            whole.std**2
        )
        assert whole.cross_check.passed


def test_a_large_book_s_longevity_agrees_with_its_equations_within_the_stated_error(basis, monkeypatch):
    many = book(age=np.linspace(55, 90, 24), count=500)
    exact = risk(many, basis, PAPER, paths=1000)
    monkeypatch.setattr(longevity_variance, "_MOST_UNKNOWNS", 0)
    monkeypatch.setattr(longevity, "_REPRESENTATIVES", 12)
    sampled = risk(many, basis, PAPER, paths=1000)
    assert not exact.std_error
    assert abs(sampled.std - exact.std) < sampled.std_error < 0.02 * exact.std
    assert sampled.longevity_variance == pytest.approx(exact.longevity_variance, rel=0.1)


def test_a_report_without_the_walk_says_so(write):
    known = risk(book(), write("basis.toml", PRODUCTS), FLAT, paths=1000)
    assert known.longevity_variance == 0
    assert "Mortality is taken as known" in known._repr_html_()


def test_claims_in_the_year_are_binomial(basis):
    year = one_year(book("term", count=150), basis, RateModel.flat(0), **PLAIN)
    chance = -math.expm1(-0.02)
    assert year.std == pytest.approx(100 * math.sqrt(150 * chance * (1 - chance)), rel=1e-6)
    for level, found in year.quantiles.items():
        exact = 100 * (binom.ppf(level, 150, chance) - 150 * chance)
        assert abs(found - exact) <= year.quantile_errors[level]


def test_a_matching_bond_leaves_no_risk_in_any_calculation(basis, write, market):
    assets = write("assets.csv", "kind,notional,maturity,rate\nbond,1000,2036-12-31,0\n")
    arguments = book("certain", count=1), basis, market()
    year = one_year(*arguments, assets=assets, paths=20_000)
    assert year.std < 1e-5 * year.unhedged.std
    assert year.unhedged_unstressed.std == pytest.approx(year.unhedged.std / 1.3, rel=0.03)
    run_off = risk(*arguments, assets=assets, paths=1000)
    assert run_off.std < 1e-5 * run_off.unhedged.std
    stressed = solvency(*arguments, assets=assets)
    assert stressed.assets.capital < 1e-6
    assert one_year(*arguments, paths=2000).standard_formula.interest_down == pytest.approx(stressed.interest_down)
    for each in value(*arguments, assets=assets, key_rates=True).key_rates:
        assert each.change == pytest.approx(each.assets, abs=1e-7)


@pytest.mark.parametrize(
    "row",
    [
        "bond,,500,7.3,0.03,,2,97.5",
        "swap,payer,500,12.6,0.03,,4,",
        "swap,receiver,500,12,0.03,2,1,",
        "swaption,receiver,500,15,0.03,5,1,",
        "swaption,payer,500,10,0.02,1,1,",
        "swaption,payer,500,10.5,0.02,0.5,2,",
    ],
)
def test_on_the_model_s_own_chain_no_asset_gains_on_average(basis, write, market, row):
    assets = write("assets.csv", f"kind,side,notional,maturity,rate,expiry,per_year,price\n{row}\n")
    year = one_year(book("certain", count=1), basis, market(), assets=assets, paths=20_000, **PLAIN)
    assert abs(year.mean) < 1e-5
    assert year.cross_check.passed


def test_assets_have_the_model_s_own_prices(basis, write, market):
    model = market()
    text = "kind,side,notional,maturity,rate,expiry\nswaption,receiver,100,15,0.03,5\nswap,payer,1000,10,0.0265,\n"
    assets = write("assets.csv", text)
    worth = 100 * model.swaption(5, 10, 0.03, payer=False)  # the swap is at par
    assert value(book("certain"), basis, model, assets=assets).assets == pytest.approx(worth, rel=1e-8)
    run_off = risk(book("certain", count=1), basis, model, assets=assets, paths=4000)
    assert run_off.mean == pytest.approx(run_off.unhedged.mean - worth, rel=1e-6)
    assert run_off.cross_check.passed


def test_a_product_in_r_agrees_with_valuing_it_in_each_state(basis):
    year = one_year(book("floor", count=1), basis, PAPER, **PLAIN)
    times = np.linspace(0, 9, 901)
    later = np.trapezoid(PAPER.discount_matrix(0, times) @ (1000 * np.maximum(0.03 - PAPER.rates, 0)), times, axis=0)
    random = np.random.default_rng(1)
    state, discount, paid = np.zeros(40_000, int), np.ones(40_000), 0
    onward = PAPER.discount_matrix(0, 0.005, 0).cumsum(axis=1)
    for _ in range(200):
        paid += discount * 5 * np.maximum(0.03 - PAPER.rates[state], 0)
        discount *= np.exp(-0.005 * PAPER.rates[state])
        state = (random.random((len(state), 1)) > onward[state]).sum(axis=1)
    assert abs(year.std - (paid + discount * later[state]).std()) < year.std_error + 0.015 * year.std
    assert abs(year.mean) < 1e-6


def test_a_fitted_chain_gives_way_to_the_typical_one_and_a_calm_history_to_the_floor(basis, market):
    fitted = PAPER.repricing(Curve.from_function(lambda years: 1.03**-years, range(1, 61)))
    year = one_year(book("certain"), basis, fitted, paths=20_000)
    assert year.volatility == pytest.approx(0.0072, rel=0.02)
    assert any("typical volatility" in text for text in year.warnings)
    calm = replace(market(), anchor=market().anchor._replace(source="history", volatility=0.004))
    chain = outcomes.Outcomes(calm, outcomes.Stress(0, 1))
    assert outcomes.yearly_deviation(chain) == pytest.approx(0.007, rel=0.02)


def test_the_twist_has_its_stated_size_and_spares_ten_years(basis, write):
    ten = write("assets.csv", "kind,notional,maturity,rate\nbond,1000000,11,0\n")
    year = one_year(book("certain", count=1), basis, FLAT, assets=ten, paths=20_000)
    slow, fast = (-np.expm1(-speed * np.array([11, 10])) / (speed * np.array([11, 10])) for speed in (0.02, 0.2))
    size = 0.013 * 11 * (fast[0] - fast[1] * slow[0] / slow[1])
    assert year.std == pytest.approx(1000 * math.exp(-0.36) * 1.3 * abs(size), rel=1e-3)


def test_the_cross_check_sees_a_fault_in_the_lives_equations(basis, monkeypatch):
    right = lives._covariances
    monkeypatch.setattr(lives, "_covariances", lambda *given: 1.1 * right(*given))
    year = one_year(book(), basis, FLAT, paths=20_000)
    assert not year.cross_check.passed
    assert "FAILED" in year.flags[0]


@pytest.mark.parametrize("product", ["annuity", "floor", "taxed"])
def test_key_rates_are_those_of_a_curve_that_is_built_again(basis, market, product):
    model = market(alpha=0.12)
    own = value(book(product), basis, model, key_rates=True)
    largest = max(abs(each.change) for each in own.key_rates)
    for each in own.key_rates[-3:]:
        moved = market(QUOTES | {each.maturity: QUOTES[each.maturity] + 0.01}, alpha=0.12)
        assert abs(value(book(product), basis, moved).total_reserve - own.total_reserve - each.change) < 1e-3 * largest


def test_history_moves_today_s_curve_by_each_past_year_s_change(basis, write, market):
    rows = [
        f"{datetime.date(year, month, 28)},{years},{math.exp(-years * (0.02 + 0.01 * (year - 2022)))}"
        for year in (2022, 2023)
        for month in range(1, 13)
        for years in range(1, 21)
    ]
    history = write("history.csv", "\n".join(["date,maturity,price", *rows, ""]))
    year = one_year(book("certain", count=1), basis, market(), history=history, paths=20_000)
    assert len(year.history.years) == 12
    assert year.history.worst == pytest.approx(year.best_estimate * math.expm1(-0.12), rel=1e-6)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("share,,1,5,0.03,", "must be bond, swap or swaption"),
        ("swap,,1,5,0.03,", "receiver or payer"),
        ("bond,,,5,0.03,", "must be a number"),
        ("bond,,1,2001-01-01,0.03,", "a later date"),
        ("bond,,1,5,3,", "the same unit"),
        ("swaption,payer,1,5,0.03,", "the expiry"),
        ("swaption,payer,1,5,0.03,10", "after the expiry"),
    ],
)
def test_a_bad_asset_is_refused_with_its_place(basis, write, row, problem):
    assets = write("assets.csv", f"kind,side,notional,maturity,rate,expiry\nbond,,1,5,0.03,\n{row}\n")
    with pytest.raises(InputError, match=f"(?s)line 3.*{problem}"):
        value(book(), basis, FLAT, "2024-12-31", assets=assets)


def test_a_danish_spreadsheet_of_assets_is_read(basis, write):
    text = (
        "Beholdning\n\nType;Retning;Hovedstol;Udløb;Kupon "
        "%\nObligation;;70.000,00;31-12-2032;4\nSwap;Receiver;35.000;20 år;5,0\n"
    )
    assert value(book(), basis, PAPER, "2024-12-31", assets=write("a.csv", text)).assets == pytest.approx(67534.93842)


@pytest.mark.parametrize(("rate", "warnings"), [("0.1", 1), ("10%", 0), ("0.05", 0)])
def test_a_coupon_that_may_be_in_percent_is_warned_of(basis, write, rate, warnings):
    assets = write("assets.csv", f"kind,notional,maturity,rate\nbond,100,5,{rate}\n")
    assert sum("in percent" in each for each in value(book(), basis, FLAT, assets=assets).warnings) == warnings
