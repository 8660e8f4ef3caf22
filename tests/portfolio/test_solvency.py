"""The solvency figures against the reference book, and what they need besides the policies."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from phaselife.data import CurveOptions, InputError, read_curve, read_model
from phaselife.data.rules import BUNDLED
from phaselife.engine.rates import Curve, RateModel
from phaselife.engine.rates.curve import Origin
from phaselife.portfolio import solvency, value
from phaselife.portfolio import stresses as stresses_module
from support import BASIS, ROOT, reference, shared, write

FOLDER = ROOT / "tests" / "reference" / "solvency"
BOOK = FOLDER / "portfolio.csv", FOLDER / "basis.toml"
MODEL = read_model(FOLDER / "model.json")
WANTED = reference("solvency/values")
YEARS = np.arange(1.0, 46)
BASIC = Curve(YEARS, MODEL.prices(YEARS))
WITH_VA = RateModel.flat(0).repricing(Curve(YEARS, (1 + BASIC.zero_rates + 0.003) ** -YEARS))


def test_the_reference_book():
    found = solvency(*BOOK, MODEL, rules=2016)
    assert found.stresses == pytest.approx(WANTED["stresses"], rel=1e-6)
    for name in ("best_estimate", "life", "interest_up", "interest_down", "risk_margin", "risk_margin_life_only"):
        assert getattr(found, name) == pytest.approx(WANTED[name], rel=1e-6)
    assert [year.life for year in found.run_off] == pytest.approx(WANTED["life_by_year"], rel=1e-6)
    for name, changes in WANTED["change_by_policy"].items():
        assert found.products[name].best_estimate == pytest.approx(changes["bel"], rel=1e-6)
        assert found.products[name].stresses.longevity == pytest.approx(max(changes["longevity"], 0), rel=1e-6)
    assert (found.flags, found.not_stressed) == ([], [])
    assert found.unconfirmed == []


def test_the_rules_follow_the_date_and_those_of_2027_need_quotes():
    before, after = (solvency(*BOOK, MODEL, datetime.date(2027, 1, day)) for day in (29, 30))
    assert (before.rules, after.rules) == ("2016", "2027")
    assert after.risk_margin_life_only == pytest.approx(WANTED["risk_margin_life_only_2027"], rel=1e-6)
    assert before.risk_margins == after.risk_margins == {"2016": before.risk_margin, "2027": after.risk_margin}
    assert (after.interest_up, after.life) == (None, before.life)
    assert "need the market's quotes" in after.flags[0]

    own = solvency(*BOOK, WITH_VA, rules=2027, curve_up=BASIC, curve_down=BASIC)
    assert own.best_estimate + own.interest_up == pytest.approx(WANTED["best_estimate"], rel=1e-9)
    assert own.flags == []


def test_the_margin_is_on_the_basic_curve_and_todays_stresses_on_the_models():
    with pytest.raises(InputError, match="Give that with --basic-curve"):
        solvency(*BOOK, replace(WITH_VA, origin=Origin(has_va=True)))
    unknown = solvency(*BOOK, WITH_VA)
    assert any("does not say whether it has" in text for text in unknown.warnings)

    given = solvency(*BOOK, WITH_VA, basic_curve=BASIC)
    brought = solvency(*BOOK, replace(WITH_VA, origin=Origin(has_va=True, basic=BASIC)))
    for found in (given, brought):
        assert found.risk_margin == pytest.approx(WANTED["risk_margin"], rel=1e-6)
        assert found.stresses == unknown.stresses
        assert found.interest_up != pytest.approx(unknown.interest_up, rel=1e-3)


def test_transitions_without_a_risk_are_listed_and_a_basis_of_only_those_is_refused(here):
    text = BOOK[1].read_text().replace('risk = "lapse", ', "")
    found = solvency(BOOK[0], write("some.toml", text), MODEL)
    assert found.not_stressed == ["disability_endowment: active to lapsed", "term: active to lapsed"]
    assert found.stresses["lapse"] == 0 and "term: active to lapsed" in " ".join(found.warnings)

    for risk in ("mortality", "disability", "recovery"):
        text = text.replace(f'risk = "{risk}", ', "")
    with pytest.raises(InputError, match="nothing could be stressed"):
        solvency(BOOK[0], write("none.toml", text), MODEL)


CAUSES = """
[products.apart]
states = ["alive", "accident", "illness"]
until_time = 10
transitions = [
  { from = "alive", to = "accident", risk = "mortality", intensity = 0.001 },
  { from = "alive", to = "illness", risk = "mortality", intensity = 0.003 },
]
payments = [
  { name = "accident", on = ["alive", "accident"], amount = 2 },
  { name = "illness", on = ["alive", "illness"], amount = 1 },
]

[products.together]
states = ["alive", "dead"]
until_time = 10
transitions = [{ from = "alive", to = "dead", risk = "mortality", intensity = 0.004 }]
payments = [
  { name = "accident", on = ["alive", "dead"], amount = 2, probability = 0.25 },
  { name = "illness", on = ["alive", "dead"], amount = 1, probability = 0.75 },
]
"""


def test_two_causes_of_death_get_a_warning_whose_remedy_works_and_two_lives_get_none(here):
    def figures(product, basis):
        found = solvency(pd.DataFrame({"product": [product], "age": 50}), basis, RateModel.flat(0))
        return found, [text for text in found.warnings if "catastrophe" in text]

    def claims(first_year):
        """The chance of dying within the ten years."""
        return 1 - np.exp(-first_year - 9 * 0.004)

    basis = write("causes.toml", CAUSES)
    apart, (warning,) = figures("apart", basis)
    assert "'apart', several transitions from alive" in warning

    together, warnings = figures("together", basis)
    assert together.best_estimate == pytest.approx(apart.best_estimate) and warnings == []
    assert together.stresses["catastrophe"] == pytest.approx(1.25 * (claims(0.0055) - claims(0.004)))
    assert figures("spouse_pension", BASIS)[1] == []


def test_a_solved_premium_stays_fixed_under_stress():
    book = pd.DataFrame({"product": ["term_insurance"], "age": 50, "death_sum": 1000})
    premium = value(book, BASIS, MODEL).policies["premium"]
    solved, given = (solvency(each, BASIS, MODEL) for each in (book, book.assign(premium=premium)))
    assert solved.stresses == pytest.approx(given.stresses) and solved.stresses["mortality"] > 1
    assert solved.interest_down == pytest.approx(given.interest_down)


def test_a_users_parameters_replace_the_bundled_ones(here):
    text = BUNDLED.read_text().replace("lapse_mass = { value = 0.4,", "lapse_mass = { value = 0.8,")
    found = solvency(*BOOK, MODEL, parameters=write("own.toml", text))
    assert found.stresses["lapse"] == pytest.approx(2 * WANTED["stresses"]["lapse_mass"], rel=1e-6)

    for old, new, message in [
        ("value = 0.15", "value = 15", "life.mortality.value"),
        ("value.lapse = { catastrophe = 0.25 }", "", "one value for lapse and catastrophe"),
        ("longevity = -0.25, disability = 0.25", "longevity = -1, disability = 1", "contradict"),
        ("years = [7, 20]", "years = [20, 7]", "increasing years"),
    ]:
        with pytest.raises(InputError, match=message):
            solvency(*BOOK, MODEL, parameters=write("bad.toml", text.replace(old, new)))


def test_stresses_that_miss_the_best_estimate_are_flagged(monkeypatch):
    right = stresses_module.run_offs
    monkeypatch.setattr(stresses_module, "run_offs", lambda some, _, *rest: right(some, [RateModel.flat(0.02)], *rest))
    assert "miss the best estimate" in solvency(*BOOK, MODEL).flags[0]


def as_file(name, curve, heading="zero rate"):
    rows = (
        f"{years},{rate!r}" for years, rate in zip(curve.maturities.tolist(), curve.zero_rates.tolist(), strict=True)
    )
    return write(name, "\n".join([f"maturity,{heading}", *rows]))


@pytest.mark.parametrize(("name", "heading"), [("euro_with_va.csv", "zero rate"), ("c.csv", "zero rate with VA")])
def test_a_file_that_says_it_has_the_va_needs_a_basic_curve_and_cannot_be_one(here, name, heading):
    file = as_file(name, BASIC, heading)
    with pytest.raises(InputError, match="Give that with --basic-curve"):
        solvency(*BOOK, MODEL.repricing(read_curve(file).curve))
    with pytest.raises(InputError, match="says that it has the VA"):
        solvency(*BOOK, MODEL, basic_curve=file)


def test_a_basic_curve_is_read_for_the_models_country(here):
    workbook = shared("files/eiopa/EIOPA_RFR_20231231_Term_Structures.xlsx")
    euro = RateModel.flat(0).repricing(read_curve(workbook, CurveOptions(country="Euro")).curve)
    forgetful = replace(euro, origin=Origin("Euro", has_va=True))
    for model, file in ((euro, None), (forgetful, workbook), (forgetful, as_file("basic.csv", BASIC))):
        found = solvency(*BOOK, model, basic_curve=file)
        assert found.risk_margin == pytest.approx(WANTED["risk_margin"], rel=1e-6)
