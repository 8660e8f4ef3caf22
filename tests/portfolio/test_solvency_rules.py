"""Each rule of the standard formula, against valuations of a basis whose formulas are changed by hand."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from phaselife.data import CurveOptions, InputError, read_curve, read_model, write_model
from phaselife.data.rules import read_rules
from phaselife.engine.rates import RateModel
from phaselife.engine.rates.stressed import on_curve
from phaselife.portfolio import solvency, value
from support import PAPER_MODEL, ROOT, check_output_tables, shared, write, write_workbook

CASES = ROOT / "tests/reference/solvency"
FLAT = RateModel.flat(0.03)
ON_BOTH_SOLVERS = pytest.mark.parametrize("copies", [1, 200], ids=["general solver", "kernel"])
EXAMPLE = json.loads((CASES / "interest-2027.json").read_text())
WEIGHTS = {float(years): weight for years, weight in EXAMPLE["llfr_weights"].items()}
METHOD = {"extrapolate": "smoothing-point", "ufr": EXAMPLE["ufr"], "llfr_weights": WEIGHTS}


def many(copies, **facts):
    """The same lives in all, on enough rows for the kernel if there are many copies."""
    return pd.concat([pd.DataFrame(facts).assign(count=1 / copies)] * copies, ignore_index=True)


def reserve(book, text):
    return value(book, write("changed.toml", text), FLAT).total_reserve


def case(name, copies, model=FLAT, text=None):
    book = many(copies, **pd.read_csv(CASES / f"{name}.csv").drop(columns="policy_id"))
    found = solvency(book, write("b.toml", text or (CASES / f"{name}.toml").read_text()), model, rules=2016)
    assert bool(found.sharing.policies) == (copies > 1)
    return found


@ON_BOTH_SOLVERS
def test_the_four_cases(here, copies):
    closed = case("8-closed-option", copies)
    assert (closed.stresses.lapse_mass, closed.risk_margin) == pytest.approx((1052.92, 1550.31), abs=0.01)
    options = case("13-two-options", copies)
    assert (options.stresses.lapse_up, options.stresses.lapse_down) == pytest.approx((395.70, 948.82), abs=0.01)
    bonus = case("10-gross", copies, PAPER_MODEL)
    assert (bonus.stresses.longevity, bonus.interest_down) == pytest.approx((40_752, 139_142), abs=1)
    assert (bonus.net.stresses.longevity, bonus.net.interest_down) == pytest.approx((97_710, 81_658), abs=1)
    assert (bonus.loss_absorption, list(bonus.lines), bonus.flags) == (0, ["with profit"], [])

    assert "Say whose death each is" in " ".join(case("9-split-death", copies).warnings)
    text = (CASES / "9-split-death.toml").read_text().replace('intensity = "0.', 'life = "insured", intensity = "0.')
    split = case("9-split-death", copies, text=text)
    assert split.products["collective"].stresses.catastrophe == pytest.approx(
        split.products["single"].stresses.catastrophe
    )
    assert "whose death" not in " ".join(split.warnings)


@ON_BOTH_SOLVERS
def test_a_catastrophe_is_shared_in_proportion_among_one_lifes_deaths(here, copies):
    text = """[products.p]
    states = ["alive", "left", "right", "other"]
    until_time = 3
    transitions = [
      {{ from = "alive", to = "left", risk = "mortality", life = "x", intensity = "t / 3 * (0.01 + {0})" }},
      {{ from = "alive", to = "right", risk = "mortality", life = "x", intensity = "(1 - t / 3) * (0.01 + {0})" }},
      {{ from = "alive", to = "other", risk = "mortality", life = "y", intensity = "0.02 + {0}" }},
    ]
    payments = [{{ on = ["alive", "left"], amount = 900 }}, {{ on = ["alive", ["right", "other"]], amount = 100 }}]"""
    book = many(copies, age=[50])
    change = reserve(book, text.format("(0.0015 if t < 1 else 0)")) - reserve(book, text.format(0))
    assert solvency(book, write("b.toml", text.format(0)), FLAT).stresses.catastrophe == pytest.approx(change, rel=1e-5)


@ON_BOTH_SOLVERS
def test_of_three_options_those_that_raise_the_reserve_alone_are_stressed_together(here, copies):
    def text(factors):
        exits = zip("xyz", factors, strict=True)
        moves = ", ".join(f'{{ from = "a", to = "{to}", risk = "lapse", intensity = {0.05 * by} }}' for to, by in exits)
        sums = ", ".join(f'{{ on = ["a", "{to}"], amount = "{to} * (10 - t)" }}' for to in "xyz")
        return (
            '[products.p]\nstates = ["a", "x", "y", "z"]\nuntil_time = 10\nrequired = ["x", "y", "z"]\n'
            f'transitions = [{moves}]\npayments = [{{ in = "a", rate = 100 }}, {sums}]'
        )

    amounts = pd.DataFrame(itertools.permutations([20, 130, 150]), columns=list("xyz")).assign(age=40)[:3]
    found = solvency(many(copies, **amounts), write("b.toml", text([1] * 3)), FLAT)
    for stress, factor in (("lapse_up", 1.5), ("lapse_down", 0.5)):
        expected = 0
        for policy in (amounts[row : row + 1] for row in range(3)):
            base = reserve(policy, text([1] * 3))
            chosen = [reserve(policy, text(np.where(alone, factor, 1))) > base for alone in np.eye(3)]
            expected += reserve(policy, text(np.where(chosen, factor, 1))) - base
        assert found.stresses[stress] == pytest.approx(expected, rel=1e-6)


@ON_BOTH_SOLVERS
def test_a_fixed_share_of_the_expenses_stays_in_a_mass_lapse(here, copies):
    text = """[products.p]
    states = ["a", "gone"]
    until_time = 10
    transitions = [{ from = "a", to = "gone", risk = "lapse", intensity = 0.05 }]
    payments = [{ kind = "premium", in = "a", rate = 100 }, { kind = "expense", in = "a", rate = 20, fixed = 0.3 }]"""
    book = many(copies, age=[40])
    valued = value(book, write("b.toml", text), FLAT)
    expected = 0.4 * (valued.total_premiums - 0.7 * valued.total_expenses)
    assert solvency(book, "b.toml", FLAT).stresses.lapse_mass == pytest.approx(expected)


COVERS = """[products.both]
states = ["alive", "gone", "dead"]
until_age = 90
parameters = { pension = 0, on_death = 0, on_leaving = 0 }
transitions = [
  { from = "alive", to = "dead", risk = "mortality", intensity = "0.0005 + 10**(0.038*age - 4.12)" },
  { from = "alive", to = "gone", risk = "lapse", intensity = 0.02, until_age = 65 },
]
payments = [
  { in = "alive", rate = "pension", from_age = 65 },
  { on = ["alive", "dead"], amount = "on_death" },
  { on = ["alive", "gone"], amount = "on_leaving" },
]
[products.other]
extends = "both"
"""


@pytest.mark.parametrize("persons", [3, 210], ids=["general solver", "kernel"])
def test_a_persons_rows_are_one_policy_wherever_they_lie(flow_cli, persons):
    random = np.random.default_rng(3)
    whole = pd.DataFrame({"person_id": np.arange(persons), "product": "both", "age": random.uniform(45, 70, persons)})
    whole = whole.assign(
        pension=100.0, on_death=random.uniform(0, 2500, persons), on_leaving=random.uniform(0, 1500, persons)
    )
    rows = pd.concat([whole.assign(pension=0.0, product="other"), whole.assign(on_death=0.0, on_leaving=0.0)])
    rows.to_parquet("rows.parquet", index=False)
    expected = solvency(whole, write("b.toml", COVERS), FLAT)
    command = "solvency", "rows.parquet", "--basis", "b.toml", "--flat-rate", 0.03, "--json"
    for found in (
        solvency(rows, "b.toml", FLAT, batch_size=5 * persons // 3).as_json(),
        flow_cli(*command, "--batch-size", persons),
    ):
        assert found["stresses"] == pytest.approx(expected.stresses, rel=1e-5)
        assert found["risk_margin"] == pytest.approx(expected.risk_margin, rel=1e-5)
    assert solvency(rows.drop(columns="person_id"), "b.toml", FLAT).life > 1.05 * expected.life


INCOME = """
[products.income]
line = "health"
states = ["active", "sick", "dead"]
until_age = 65
transitions = [
  {{ from = "active", to = "sick", risk = "disability", intensity = "0.02 * {inception}" }},
  {{ from = "sick", to = "active", risk = "recovery", intensity = "{recovery}" }},
  {{ from = "active", to = "dead", risk = "mortality", intensity = 0.01 }},
]
payments = [
  {{ in = "sick", rate = 900, revisable = true }},
  {{ on = ["active", "dead"], amount = 500 }},
  {{ kind = "premium", in = "active", rate = 10 }},
]
"""
RECOVERY = "(0.1 * (66 - age))"


@ON_BOTH_SOLVERS
def test_health_has_its_own_module_and_its_share_of_the_risk_margin(here, copies):
    basis = COVERS + INCOME.format(inception=1, recovery=RECOVERY)
    book = many(copies, product=["income", "both"], age=50, pension=100)
    found = solvency(book, write("b.toml", basis), FLAT, earned_premiums=400, earlier_premiums=250)
    health, life = (solvency(book[book["product"] == name], "b.toml", FLAT) for name in ("income", "both"))
    assert (found.stresses, health.life) == (pytest.approx(life.stresses), 0)
    assert found.underwriting == pytest.approx(
        math.hypot(life.life + 0.25 * found.health.module, 0.9375**0.5 * found.health.module)
    )

    recovery = f"0.8 * {RECOVERY} if exp(-{RECOVERY}) > 0.5 else -log(1.2 * exp(-{RECOVERY}))"
    stressed = COVERS + INCOME.format(inception="(1.35 if t < 1 else 1.25)", recovery=recovery)
    assert found.health.stresses.disability == pytest.approx(reserve(book, stressed) - found.best_estimate, rel=1e-5)
    revised = basis.replace("rate = 900", "rate = 936")
    assert found.health.stresses.revision == pytest.approx(reserve(book, revised) - found.best_estimate, rel=1e-5)
    assert "catastrophe" not in found.health.stresses

    margins = [found.lines[line].risk_margin for line in ("health", "other life")]
    assert sum(margins) == pytest.approx(found.risk_margin)
    assert margins[0] / margins[1] == pytest.approx(health.risk_margin_life_only / life.risk_margin_life_only)
    assert found.operational == pytest.approx(min(0.04 * (400 + 100), 0.3 * found.underwriting))
    assert "--earned-premiums" in " ".join(health.assumed)


def cells(path, name):
    headings, *rows = CalamineWorkbook.from_path(path).get_sheet_by_name(name).to_python()[3:]
    return pd.DataFrame(rows, columns=[heading.split()[0] for heading in headings]).set_index("Row")


def test_the_templates_and_the_groups_tie_to_the_json(flow_cli):
    bonus = (CASES / "10-gross.toml").read_text()
    write("b.toml", bonus + COVERS + INCOME.format(inception=1, recovery=RECOVERY))
    write(
        "p.csv",
        "product,age,pension,on_death,fund\nwith_bonus,60,100,,A\nboth,50,100,,A\nboth,55,0,900,B\nincome,50,,,B\n",
    )
    found = flow_cli("solvency", "p.csv", "--basis", "b.toml", "--flat-rate", 0.03, "--by", "fund", "--json")
    check_output_tables(found["outputs"], by=["fund"])
    provisions, flows, life, health = (
        cells(found["outputs"]["templates"], f"S.{code}") for code in ("12.01", "13.01", "26.03", "26.04")
    )
    total = provisions["C0150"] + provisions["C0210"]
    assert total[["R0030", "R0100", "R0250"]].tolist() == pytest.approx(
        [found[key] for key in ("best_estimate", "risk_margin", "discretionary")]
    )
    assert total["R0240"] + total["R0250"] + total["R0260"] - total["R0270"] == pytest.approx(total["R0030"])
    valued = value("p.csv", "b.toml", FLAT).cash_flows
    assert flows[["C0011", "C0015", "C0091", "C0211"]].sum(axis=1)[["R0020", "R0310"]].tolist() == pytest.approx(
        [valued["benefits"][1], valued["benefits"][30:40].sum()]
    )
    assert life.loc["R0900", ["C0080", "C0060"]].tolist() == pytest.approx([found["life"], found["net"]["life"]])
    assert life.loc["R0200", "C0070"] - life.loc["R0200", "C0030"] == pytest.approx(found["stresses"]["longevity"])
    assert life.loc["R0100", "C0030"] == pytest.approx(value("p.csv", "b.toml", FLAT).policies["reserve"][2])
    assert health.loc["R0800", "C0080"] == pytest.approx(found["health"]["module"])
    assert sum(group["interest_down"] for group in found["groups"]) == pytest.approx(found["interest_down"])
    assert found["groups"][0]["stresses"]["longevity"] == pytest.approx(found["stresses"]["longevity"])


def from_quotes(**more):
    write(
        "quotes.csv",
        "maturity,zero rate\n" + "".join(f"{years},{rate}\n" for years, rate in EXAMPLE["zero_rates"].items()),
    )
    return read_curve("quotes.csv", CurveOptions(cra=EXAMPLE["cra"], **METHOD | more)).curve


def stressed_rates(curve, years):
    write_model(FLAT.repricing(curve), "model.json")
    model = read_model("model.json")
    basic = on_curve(model, model.origin.basic) if model.origin.basic else model
    rules = read_rules()[-1]
    return [np.expm1(stress.applied(model, basic).yields(years)) for stress in (rules.up, rules.down)]


def test_eiopas_example_of_2027_in_all_five_columns(here):
    years = np.array(list(EXAMPLE["curves"]), float)
    basic = from_quotes()
    (up, down), (up_va, down_va) = (stressed_rates(each, years) for each in (basic, from_quotes(add_va=EXAMPLE["va"])))
    ours = [basic.prices_at(years) ** (-1 / years) - 1, up, up_va, down, down_va]
    assert np.transpose(ours) == pytest.approx(np.array(list(EXAMPLE["curves"].values())), abs=1e-5)


def test_the_floor_comes_after_the_va(here):
    write("low.csv", "maturity,zero rate\n" + "".join(f"{years},-0.005\n" for years in EXAMPLE["zero_rates"]))
    curve = read_curve("low.csv", CurveOptions(**METHOD, add_va=0.002, unit="fraction")).curve
    assert stressed_rates(curve, [1.0])[1] == pytest.approx(-0.005 * 0.42 - 0.0116 + 0.002 * 0.9863, abs=1e-6)
    curve = read_curve("low.csv", CurveOptions(**METHOD, add_va=0.0005, unit="fraction")).curve
    assert stressed_rates(curve, [1.0])[1] == pytest.approx(-0.0125)


@pytest.mark.parametrize("alpha", [0.11, 0.2])
def test_the_insurers_va_on_a_rounded_published_curve(here, alpha):
    basic = from_quotes(alpha=alpha)
    parameters = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": alpha}
    rows = [
        ["", "Denmark"],
        ["", "DK_31_01_2027_SWP"],
        *parameters.items(),
        *zip(range(1, 151), basic.zero_rates.round(5), strict=True),
    ]
    write_workbook("eiopa.xlsx", Main_Menu=[["2027-01-31"]], RFR_spot_no_VA=rows)
    with pytest.raises(InputError, match="--add-va"):
        read_curve("eiopa.xlsx")
    exact = from_quotes(alpha=alpha, add_va=0.0034)
    slopes = np.diff(np.log(basic.origin.market.prices_at([15, 20, 25, 30, 40, 50])))
    llfr = np.array(list(WEIGHTS.values())) @ -np.append(slopes[0] / 5, np.cumsum(slopes[1:]) / [5, 10, 20, 30])
    own = CurveOptions(extrapolate="smoothing-point", llfr_weights={20: 0.33}, add_va=0.0034)
    for options in (own, replace(own, llfr=round(llfr, 6)), replace(own, llfr_weights=WEIGHTS)):
        reading = read_curve("eiopa.xlsx", options)
        assert (reading.curve.zero_rates, reading.warnings) == (pytest.approx(exact.zero_rates, abs=2e-5), ())
    years = np.arange(1.0, 100)
    assert np.array(stressed_rates(reading.curve, years)) == pytest.approx(
        np.array(stressed_rates(exact, years)), abs=5e-4
    )
    assert "Check --llfr" in read_curve("eiopa.xlsx", replace(own, llfr=llfr + 0.001)).warnings[0]
    with pytest.raises(InputError, match="cannot be read back"):
        read_curve("eiopa.xlsx", replace(own, ufr=0.04))


def test_scenarios_of_the_ufr_the_va_inflation_and_improvement(here):
    text = COVERS.replace('amount = "on_leaving" },', 'amount = 0 }, { kind = "expense", in = "alive", rate = 5 },')
    text = text.replace("until_age = 90", "until_age = 90\nexpense_inflation = 0.02")
    book = pd.DataFrame({"product": ["both"], "age": 30, "pension": 100})
    keys = {"ufr": 0.025, "va": 0.001, "expense_inflation": 0.04, "improvement": 0.01}
    stress = write("s.toml", "".join(f"[scenarios.{key}]\n{key} = {size}\n" for key, size in keys.items()))

    def on(basis=text, **options):
        return value(
            book, write("b.toml", basis), FLAT.repricing(from_quotes(**{"add_va": 0.003} | options)), stress=stress
        )

    improved = text.replace('"0.0005 + 10**(0.038*age - 4.12)"', '"(0.0005 + 10**(0.038*age - 4.12)) * 0.99**t"')
    by_hand = on(ufr=0.025), on(add_va=0.001), on(text.replace("inflation = 0.02", "inflation = 0.04")), on(improved)
    found = [each["reserve"] for each in on().as_json()["scenarios"]]
    assert found == pytest.approx([each.total_reserve for each in by_hand], rel=1e-7)
    with pytest.raises(InputError, match="how the model's curve was made"):
        value(book, "b.toml", FLAT, stress=stress)


def test_a_scenario_without_the_va_gives_eiopas_own_basic_curve(here):
    workbook = shared("files/eiopa/EIOPA_RFR_20231231_Term_Structures.xlsx")
    with_va, without = (FLAT.repricing(read_curve(workbook, CurveOptions(va=va)).curve) for va in (True, False))
    book = pd.DataFrame({"product": ["both"], "age": 30, "pension": 100})
    found = value(book, write("b.toml", COVERS), with_va, stress=write("s.toml", "[scenarios.none]\nva = 0"))
    basic = value(book, "b.toml", without).total_reserve
    assert found.scenarios["change none"][0] == pytest.approx(basic - found.total_reserve, rel=5e-3)
