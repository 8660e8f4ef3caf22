import datetime
import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from phaselife.data import InputError, read_curve, read_model, read_swaptions, write_model
from phaselife.engine.distribution import distribution, simulate
from phaselife.engine.distribution.books.book import Book
from phaselife.engine.distribution.check.cross_check import cross_check
from phaselife.engine.distribution.portfolio.aggregation import Accuracy, portfolio_risk
from phaselife.engine.distribution.simulation import rate_path
from phaselife.engine.life import Contract
from phaselife.engine.rates import Curve, FitSettings, History, Periods, Shift, Swaptions, anchoring, calibrate
from phaselife.engine.rates.swaptions import implied
from support import BASIS, CURVE_2003, PAPER_MODEL, policies_of, reference, shared, shifted_model, write

WITH_PERIODS = replace(PAPER_MODEL, periods=Periods([1.5, 4], [3, 0.4, 1.2], [0.5, 1.7, 1])).repricing(CURVE_2003)
FOUR_STATES = FitSettings((4,))


@pytest.mark.parametrize("case", reference("swaptions")["cases"])
def test_swaptions_match_the_references(case):
    model = replace(PAPER_MODEL, shift=Shift(**case["shift"])) if case["shift"] else PAPER_MODEL
    terms = case["expiry"], case["tenor"], case["strike"]
    for side in ("payer", "receiver"):
        assert model.swaption(*terms, side == "payer", case["fixed_per_year"]) == pytest.approx(case[side], abs=1e-9)
    if "normal_vol_bp" in case:
        assert model.swaption(*terms[:2]) == pytest.approx(case["payer"], abs=1e-11)
        assert 1e4 * model.normal_volatility(*terms[:2]) == pytest.approx(case["normal_vol_bp"], rel=1e-9)


@pytest.mark.parametrize("model", [PAPER_MODEL, WITH_PERIODS])
def test_a_swaption_matches_the_simulator(model):
    """A swap's value at expiry is the mean of its discounted payments over the paths that are then in that state."""
    paths = rate_path.draw_paths(model, 8, 0, 200_000, 1)
    discounts = rate_path.discounts_along(model, paths, np.arange(3.0, 9))
    started = paths.pieces[: paths.starts[-1], rate_path.START] <= 3
    states = paths.pieces[
        paths.starts[:-1] + np.add.reduceat(started.astype(int), paths.starts[:-1]) - 1, rate_path.STATE
    ]
    gains = discounts[:, 0] - discounts[:, -1] - 0.055 * discounts[:, 1:].sum(axis=1)
    payoffs = gains * (np.bincount(states.astype(int), gains) > 0)[states.astype(int)]
    assert model.swaption(3, 5, 0.055) == pytest.approx(payoffs.mean(), abs=4 * payoffs.std() / len(payoffs) ** 0.5)


def test_periods_are_a_product_of_exponentials():
    model = replace(WITH_PERIODS, shift=Shift([], []))
    centre = model.rates.mean()
    exact = np.eye(4)
    for years, speed, factor in ((0.5, 3, 0.5), (2.5, 0.4, 1.7), (2, 1.2, 1)):
        exact = exact @ linalg.expm(
            years * (speed * model.generator - np.diag(centre + factor * (model.rates - centre)))
        )
    assert model.discount_matrix(1, 6) == pytest.approx(exact, abs=1e-13)


def test_the_equations_the_grid_and_the_simulator_agree_with_periods():
    contract = Contract(BASIS.product("endowment"), WITH_PERIODS, age=50, parameters={"term": 8})
    values = simulate(contract, 200_000)
    law = distribution(contract)
    assert values.mean() == pytest.approx(contract.reserve, abs=4 * law.std / 200_000**0.5)
    assert values.std() == pytest.approx(law.std, rel=0.01)
    for level in (0.05, 0.5, 0.9):
        low, high = np.quantile(values, [level - 0.003, level + 0.003])
        assert low - law.error(level) <= law.quantile(level) <= high + law.error(level)


def hull_white(model, sigma, a, expiry, tenor):
    """Jamshidian's decomposition, as a normal volatility."""
    years = np.arange(1, tenor + 1)
    start, prices = model.prices([expiry])[0], model.prices(expiry + years)
    coupons = (start - prices[-1]) / prices.sum() + (years == tenor)
    spread = sigma * np.sqrt(-np.expm1(-2 * a * expiry) / (2 * a)) * -np.expm1(-a * years) / a
    root = optimize.brentq(lambda z: coupons @ (prices * np.exp(-spread * z - spread**2 / 2)) - start, -9, 9)
    price = start * stats.norm.cdf(-root) - coupons @ (prices * stats.norm.cdf(-root - spread))
    return price / prices.sum() * np.sqrt(2 * np.pi / expiry)


@pytest.mark.parametrize(("sigma", "a"), [(0.006, 0.05), (0.012, 0.05), (0.008, 0.1), (0.01, 0.2)])
def test_a_given_volatility_has_hull_whites_swaptions(sigma, a):
    fitted = calibrate(CURVE_2003, replace(FOUR_STATES, volatility=sigma, mean_reversion=a))
    for expiry in (1, 3, 10, 20):
        for tenor in (1, 7, 20):
            exact = hull_white(fitted.model, sigma, a, expiry, tenor)
            assert fitted.model.normal_volatility(expiry, tenor) == pytest.approx(exact, rel=0.03)
    assert fitted.model.prices(CURVE_2003.maturities) == pytest.approx(CURVE_2003.prices, abs=1e-12)
    assert fitted.warnings == ()


def test_without_mean_reversion_the_warning_has_the_figure():
    fitted = calibrate(CURVE_2003, replace(FOUR_STATES, volatility=0.007, mean_reversion=0))
    short = 1 - fitted.model.normal_volatility(20, 20) / hull_white(fitted.model, 0.007, 1e-7, 20, 20)
    stated = re.search(r"20 into 20 years is about (\d+)% below", fitted.warnings[0])
    assert int(stated[1]) == pytest.approx(100 * short, abs=1.5)


@pytest.mark.parametrize("date", ["2025-09-30", "2016-02-05"])
def test_real_markets_are_fitted(date):
    curve = read_curve(shared(f"files/swaptions/eur-{date}-curve.csv")).curve
    quotes = read_swaptions(shared(f"files/swaptions/eur-{date}.csv"))
    model = calibrate(curve, FOUR_STATES, market=quotes).model
    grid = np.isin(quotes.expiries, [1, 2, 3, 5, 7, 10, 15, 20, 25, 30]) & np.isin(
        quotes.tenors, [1, 2, 5, 10, 15, 20, 30]
    )
    errors = (implied(model, quotes) - quotes.volatilities)[grid & quotes.at_the_money]
    assert (len(errors), 1e4 * np.sqrt(np.mean(errors**2)) <= 3.2) == (70, True)


@cache
def fitted_to_quotes(level=0.007):
    expiries, tenors = np.meshgrid([0.25, 1, 2, 5, 10, 20], [1, 5, 10, 20])
    humped = level * (1 + 0.3 * np.exp(-expiries / 4) - 0.2 * np.exp(-expiries)) * np.exp(-0.01 * tenors)
    return calibrate(CURVE_2003, FOUR_STATES, market=Swaptions(expiries.ravel(), tenors.ravel(), humped.ravel()))


@pytest.mark.parametrize("level", [0.002, 0.007, 0.015])
def test_markets_of_other_levels_are_fitted(level):
    fitted = fitted_to_quotes(level)
    assert implied(fitted.model, fitted.swaptions) == pytest.approx(fitted.swaptions.volatilities, rel=0.08)
    assert fitted.model.prices(CURVE_2003.maturities) == pytest.approx(CURVE_2003.prices, abs=1e-12)


def test_a_quote_away_from_the_money_is_compared_and_not_fitted():
    plain = calibrate(CURVE_2003, FOUR_STATES, market=Swaptions([5], [10], [0.007])).model
    quotes = Swaptions([5, 5], [10, 10], [0.007, 0.02], [0, 0.005])
    model = calibrate(CURVE_2003, FOUR_STATES, market=quotes).model
    assert np.array_equal(model.generator, plain.generator)
    assert implied(model, quotes) == pytest.approx(0.007, rel=0.03)


def test_a_fitted_chain_keeps_reserves_and_passes_its_check():
    model = fitted_to_quotes().model
    reserves = [Contract(BASIS.product("annuity"), chain, age=40).reserve for chain in (model, shifted_model())]
    assert reserves[0] == pytest.approx(reserves[1], rel=2e-5)
    books = [Book.of(policies_of("deferred_annuity", [30], 10_000, premium=0), model)]
    found = portfolio_risk(books, model, Accuracy([0.5, 0.995], effort=0.4))
    assert cross_check(books, model, found, [0.5, 0.995], 2000, 0).passed


def test_model_files_keep_their_format_unless_they_need_the_new_one(here):
    for model, version in ((shifted_model(), 1), (fitted_to_quotes().model, 2)):
        write_model(model, "m.json")
        content = json.loads((here / "m.json").read_text())
        assert (content["format_version"], "periods" in content) == (version, version == 2)
        assert read_model("m.json").normal_volatility(2, 5) == model.normal_volatility(2, 5)
        assert read_model("m.json").anchor == model.anchor
    old = {"rates": [0.01], "generator": [[0]], "initial": [1], "provenance": {"selected": {"start": "hull-white"}}}
    assert read_model(write("old.json", json.dumps(old))).anchor.source == "given"


def history_of(months, sigma=0.008, a=0.05, days=30.5):
    years = np.arange(1.0, 41)
    levels = sigma * np.sqrt(days / 365.25) * np.random.default_rng(2).standard_normal(months).cumsum()
    loadings = -np.expm1(-a * years) / (a * years) * np.where(years > 20, 0.3, 1)
    dates = [datetime.date(1950, 1, 15) + datetime.timedelta(round(days * month)) for month in range(months)]
    return [
        Curve(years, np.exp(-years * (0.04 + level * loadings)), date)
        for level, date in zip(levels, dates, strict=True)
    ]


@pytest.mark.parametrize("days", [7, 30.5, 91])
def test_a_history_gives_back_its_volatility_from_liquid_maturities(days):
    curves = history_of(round(25_000 / days), days=days)
    volatility, reversion, _ = anchoring.estimate(History(curves), curves[-1].date)
    assert (volatility, reversion) == (pytest.approx(0.008, rel=0.1), pytest.approx(0.05, rel=1e-4))


def test_a_history_is_used_only_up_to_the_curves_date():
    curves = history_of(60)
    assert anchoring.estimate(History(curves), curves[30].date) == anchoring.estimate(
        History(curves[:31]), curves[30].date
    )
    with pytest.raises(InputError, match=r"curves in 20 months .* needs 25"):
        anchoring.estimate(History(curves), curves[19].date)
