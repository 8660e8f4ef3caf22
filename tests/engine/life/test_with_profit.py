"""Bonus, indexation and options together: against reference values, two laws, a plain solver and the simulator."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import plain
from benchmarks.random_products import toml_of
from phaselife import portfolio
from phaselife.data import InputError, read_basis
from phaselife.data.rules import BUNDLED, read_rules
from phaselife.engine.distribution import simulate
from phaselife.engine.life import Contract, technical
from phaselife.engine.life.contract import policy_of
from phaselife.engine.life.stress.directions import STRESSES
from phaselife.engine.life.stress.run_off import run_offs
from phaselife.engine.rates import RateModel, anchoring
from support import (
    PAPER_MODEL,
    ROOT,
    agrees_with_simulation,
    product_of,
    reference,
    shifted_model,
    write,
)

FOLDER = ROOT / "tests" / "reference" / "with-profit"
CHAIN = [0.0, 0.09], [[-0.4, 0.4], [0.3, -0.3]], [0.5, 0.5]
FEATURES = [
    *("dividend", "buys", "indexation", "surrender", "paid-up", "charge", "waiting", "recovery"),
    *("instalments", "delayed", "tax", "fee", "loading", "behaviour"),
]
MIXES = [set(FEATURES)] + [set(np.random.default_rng(seed).choice(FEATURES, 7, replace=False)) for seed in range(11)]


def random_products(random, features, on_tariff=False):
    """A short pension with these features. `on_tariff`, nothing but its options differs from its technical basis."""

    def number(low, high):
        return round(float(random.uniform(low, high)), 3)

    dated = {"per_year": int(random.choice([1, 2, 4]))} if "instalments" in features else {}
    delayed = {"per_year": 2} if "delayed" in features else {}
    working = {"until_age": 62}
    death = f"{number(0.02, 0.1)} * 1.1**(age - 60)"
    transitions = [
        {"from": "active", "to": "disabled", "intensity": number(0.05, 0.3), **working},
        {"from": "active", "to": "dead", "intensity": death},
        {"from": "disabled", "to": "dead", "intensity": f"2 * {death}"},
    ]
    payments = [
        {"name": "premium", "kind": "premium", "in": "active", "rate": "premium", **working, **dated},
        {"name": "cover", "in": "disabled", "rate": number(20, 60), **working},
        {"name": "death", "on": [["active", "disabled"], "dead"], "amount": number(50, 150), **working, **delayed},
        {"name": "pension", "in": ["active", "disabled"], "rate": number(300, 500), "from_age": 62, **dated},
    ]
    if "loading" in features:
        payments.append({"kind": "expense", "in": "active", "rate": "0.08 * premium", **working})
    tariff = {"states": ["active", "disabled", "dead"], "until_age": 63.5, "parameters": {"premium": number(20, 60)}}
    tariff |= {"transitions": list(transitions), "payments": list(payments)}
    product = tariff | {"states": [*tariff["states"], "gone"], "technical": {"product": "tariff", "rate": 0.02}}
    product |= {"transitions": transitions, "payments": payments}
    response = " + 3 * r" if "behaviour" in features else ""
    if "surrender" in features:
        transitions.append({"from": "active", "to": "gone", "risk": "lapse", "intensity": f"0.1{response}", **working})
        value = "max(technical_reserve, 0)" if on_tariff else "max(0.9 * technical_reserve - 15, 0)"
        payments.append({"name": "surrender", "on": ["active", "gone"], "amount": value})
    if features & {"paid-up", "charge"}:
        product["paid_up"] = {"from": "active", "intensity": f"{number(0.1, 0.5)}{response}", **working}
    if on_tariff:
        return {"tariff": tariff, "p": product}
    if "charge" in features:
        product["paid_up"]["charge"] = number(0.05, 0.3)
    if features & {"dividend", "buys"}:
        share = f"{number(0.5, 2)} * max(r - 0.02, 0) + 0.01"
        product["dividend"] = {"share": share, "buys": ["pension"]} if "buys" in features else share
    if "indexation" in features:
        product["indexation"] = str(random.choice(["0.04", "0.5 * r + 0.01 * t"]))
    if "waiting" in features:
        payments[1] = payments[1] | {"from_duration": 0.25, "until_duration": 1}
    if "recovery" in features:
        transitions.append({"from": "disabled", "to": "active", "intensity": "0.1 + exp(-duration)", **working})
    if "tax" in features:
        product["tax"] = {"rate": 0.153, "on": "short rate"}
    if "fee" in features:
        payments.append({"kind": "expense", "in": ["active", "disabled"], "rate": "2 + 0.03 * technical_reserve"})
        product["expense_inflation"] = 0.03
    return {"tariff": tariff, "p": product}


def compiled(products):
    return product_of(f"products = {toml_of(products)}")


@pytest.mark.parametrize("case", reference("with-profit/values"), ids=lambda case: case["basis"])
def test_the_reference_values(case):
    product = read_basis(FOLDER / case["basis"]).product("policy")
    contract = Contract(product, PAPER_MODEL, age=40, parameters={"account": 600_000}, solve="pension")
    mean, square = contract.moments(2)
    found = contract.reserve, mean, math.sqrt(square - mean**2), contract.guaranteed
    wanted = case["reserve"], case["reserve"], case["std"], case["guaranteed"]
    assert found == pytest.approx(wanted, abs=1e-7 * max(case["reserve"], case["std"]))


def test_the_mixes_hold_every_pair_of_features():
    assert all(any({*pair} <= mix for mix in MIXES) for pair in itertools.combinations(FEATURES, 2))


@pytest.mark.parametrize("seed", range(len(MIXES)))
@pytest.mark.slow
def test_features_combine_as_in_a_plain_solver_and_in_the_simulator(seed):
    products = random_products(np.random.default_rng(seed), MIXES[seed])
    product = compiled(products)
    state = ["active", "active", "disabled"][seed % 3]
    contract = Contract(product, RateModel(*CHAIN), age=60, state=state)
    gross = contract.benefits + contract.premiums + contract.expenses
    mean, square = contract.moments(2)
    wanted = plain.reserve_and_doubt(products, "p", {"age": 60, "state": state}, CHAIN)[0]
    assert [contract.reserve, mean] == pytest.approx([wanted] * 2, abs=1e-7 * gross)
    assert agrees_with_simulation(mean, square - mean**2, simulate(contract, 60_000, seed))
    products["p"].pop("dividend", None)
    without_bonus = Contract(compiled(products), contract.model, age=60, state=state)
    assert contract.guaranteed == pytest.approx(without_bonus.reserve, abs=1e-8 * gross)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_laws(seed):
    """With all surplus paid out, the reserve is the account. On the technical basis, an option costs nothing."""
    random = np.random.default_rng([1, seed])
    products = random_products(random, MIXES[seed] - {"delayed"} | {"paid-up"}, on_tariff=True)
    age = random.uniform(57, 61.5)
    contract = Contract(compiled(products), RateModel.flat(0.02), age=age)
    assert contract.option_cost == pytest.approx(0, abs=1e-7 * contract.benefits)
    surplus = "r - log(1.02)"
    products["p"]["dividend"] = {"share": surplus, "buys": ["pension"]} if seed % 2 else surplus
    contract = Contract(compiled(products), RateModel(*CHAIN), age=age)
    assert contract.reserve == pytest.approx(contract.technical_reserve, abs=1e-7 * contract.benefits)
    assert abs(contract.discretionary) > 1e-3 * contract.benefits


SAVINGS = """
[products.t]
states = ["a"]
until_age = 65
parameters = {{ premium = 25000 }}
payments = [
  {{ kind = "premium", in = "a", rate = "premium" }},
  {{ name = "sum", in = "a", amount = 1e6, at_age = 65 }}{}
]
[products.p]
extends = "t"
technical = {{ product = "t", rate = 0.0 }}
{}
"""
PAID_UP = 'paid_up = { from = "a", intensity = 0.05 }\n'


def test_a_fee_is_charged_on_the_account_that_is_left_after_going_paid_up():
    fee = 'payments = [{ kind = "expense", in = "a", rate = "0.005 * technical_reserve" }]'
    contract = Contract(product_of(SAVINGS.format("", PAID_UP + fee)), RateModel.flat(0), age=25)
    account_years = 25_000 * (40 / 0.05 - (1 - math.exp(-2)) / 0.05**2)
    assert contract.expenses == pytest.approx(0.005 * account_years, rel=1e-8)
    assert contract.option_cost == pytest.approx(-43_233.24, abs=0.01)


def test_a_loading_stops_with_its_premium_and_a_fixed_expense_does_not():
    loading = ', { kind = "expense", in = "a", rate = "0.11 * premium" }'
    contract = Contract(product_of(SAVINGS.format(loading, PAID_UP)), RateModel.flat(0), age=40)
    assert contract.option_cost == pytest.approx(0, abs=1e-3)
    mixed = PAID_UP + 'payments = [{ kind = "expense", in = "a", rate = "100 + 0.11 * premium" }]'
    contract = Contract(product_of(SAVINGS.format("", mixed)), RateModel.flat(0), age=40)
    assert contract.expenses == pytest.approx(100 * 25 + 0.11 * contract.premiums, rel=1e-9)


def test_a_mass_lapse_pays_the_account_with_its_bonus():
    """With a dividend of 3 % and no interest, the account is 1e6 exp(0.03 t), and the reserve 1e6 exp(0.3)."""
    more = """dividend = 0.03\nstates = ["gone"]
    transitions = [{ from = "a", to = "gone", risk = "lapse", intensity = 1e-12 }]
    payments = [{ on = ["a", "gone"], amount = "2 * technical_reserve" }]"""
    contract = Contract(product_of(SAVINGS.format("", more)), RateModel.flat(0), age=55, parameters={"premium": 0})
    sizes = read_rules(BUNDLED)[0].sizes
    found = run_offs(policy_of(contract), [contract.model], sizes)[0][0].net[STRESSES.index("lapse_mass"), :10]
    assert found == pytest.approx(0.4e6 * (2 * np.exp(0.03 * np.arange(10)) - math.exp(0.3)), rel=1e-7)


def test_a_policy_near_a_cap_is_warned_of_and_the_simulator_applies_the_true_cap(here):
    fee = PAID_UP + 'payments = [{ kind = "expense", in = "a", rate = "min(0.05 * technical_reserve, CAP)" }]'
    book = pd.DataFrame({"policy_id": ["a"], "product": "p", "age": 25})
    for cap, binds in ((20_000, True), (60_000, False)):
        basis = write("cap.toml", SAVINGS.format("", fee.replace("CAP", str(cap))))
        assert any("near a cap" in text for text in portfolio.value(book, basis, RateModel.flat(0)).warnings) == binds
        contract = Contract(read_basis(basis).product("p"), RateModel.flat(0), age=25)
        mean, square = contract.moments(2)
        assert agrees_with_simulation(mean, square - mean**2, simulate(contract, 20_000)) != binds


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('dividend = { share = 0.01, buys = ["sums"] }', "has no benefit of that name. Did you mean 'sum'"),
        ('paid_up = { from = "a", intensity = 0.1, charge = 10 }', "charge: It must lie between 0 and 1"),
        (
            'states = ["b", "c"]\ntransitions = [{ from = "a", to = "c", intensity = 1 }]\n'
            'payments = [{ on = [["a", "b"], "c"], amount = 1 }]',
            "no transition from b to c",
        ),
    ],
)
def test_mistakes_in_the_new_keys_are_named(more, message):
    with pytest.raises(InputError, match=message):
        product_of(SAVINGS.format("", more))


def test_the_parts_of_a_book_add_up_and_its_technical_basis_is_solved_once(monkeypatch, here):
    book = pd.DataFrame(
        {"policy_id": ["a", "b"], "product": "policy", "age": [40, 70], "pension": 2e5, "count": [1, 3]}
    )
    solves = []
    graded = technical._graded
    monkeypatch.setattr(technical, "_graded", lambda policies: solves.append(policies) or graded(policies))
    valued = portfolio.value(book, FOLDER / "buys-pension-only.toml", shifted_model(), exact=True)
    assert len(solves) == 1
    for table, whole in ((valued.policies, "reserve"), (valued.totals, "reserve"), (valued.cash_flows, "net")):
        assert (table["guaranteed"] + table["discretionary"]).tolist() == pytest.approx(table[whole].tolist())
    assert valued.total_discretionary == pytest.approx(valued.policies["discretionary"].sum())
    text = (FOLDER / "buys-pension-only.toml").read_text().replace("dividend =", "# dividend =")
    bare = portfolio.value(book, write("bare.toml", text), shifted_model())
    assert valued.total_guaranteed == pytest.approx(bare.total_reserve)
    assert valued.cash_flows["guaranteed"].tolist() == pytest.approx(bare.cash_flows["net"].tolist(), rel=1e-6, abs=0.1)


def test_a_reserve_that_the_chain_decides_is_flagged(here):
    book = pd.DataFrame({"policy_id": ["a"], "product": "policy", "age": 70, "pension": 2e5})
    basis = write("b.toml", (FOLDER / "no-options.toml").read_text().replace("r - 0.03", "r - 0.055"))
    fitted = shifted_model()
    for found in (portfolio.value(book, basis, fitted), portfolio.solvency(book, basis, fitted, rules=2016)):
        on_typical = portfolio.value(book, basis, anchoring.typical(fitted))
        assert found.typical_volatility.reserve == pytest.approx(on_typical.total_reserve)
        assert found.typical_volatility.volatility == 0.008
        assert any("The chain decides the reserve" in flag for flag in found.flags)
    assert on_typical.typical_volatility is None
    without_r = portfolio.value(book.assign(product="tariff"), basis, fitted)
    assert without_r.typical_volatility is None
