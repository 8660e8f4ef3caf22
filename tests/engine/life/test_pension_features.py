"""The technical basis, options, bonus, tax and delayed sums, on policies that are unlike the reference ones."""

import math
from dataclasses import replace

import numpy as np
import pytest

from phaselife.data import InputError
from phaselife.engine.distribution import distribution, simulate
from phaselife.engine.life import Contract
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import RateModel
from phaselife.engine.rates.time_dependence import TimeScale
from support import PAPER_MODEL, agrees_with_simulation, one_life, policies_of, product_of, shifted_model

TARIFF = """
[products.tariff]
states = ["active", "sick", "dead"]
until_age = 75
parameters = {{ pension = 100, guarantee = 0.02, retirement = 62.5 }}
transitions = [
  {{ from = "active", to = "dead", intensity = "0.001 * 1.08**floor(age - 30)" }},
  {{ from = "active", to = "sick", intensity = 0.05, until_age = "retirement" }},
  {{ from = "sick", to = "active", intensity = {recovery} }},
  {{ from = "sick", to = "dead", intensity = 0.02 }},
]
payments = [
  {{ name = "premium", kind = "premium", in = "active", rate = "premium", until_age = "retirement" {premiums} }},
  {{ name = "pension", in = ["active", "sick"], rate = "pension", from_age = "retirement", per_year = 4 }},
  {{ name = "sick pay", in = "sick", rate = 30, until_age = "retirement" {wait} }},
  {{ name = "death sum", on = ["active", "dead"], amount = 50 {delay} }},
]

[products.p]
extends = "tariff"
technical = {{ product = "tariff", rate = "guarantee" }}
{more}
"""
OPTIONS = """
states = ["gone"]
paid_up = { from = "active", intensity = "0.1 + r", until_age = "retirement" }
transitions = [{ from = "active", to = "gone", intensity = "0.02 if paid_up else 0.08" }]
payments = [{ on = ["active", "gone"], amount = "technical_reserve" }]
"""
VARIANTS = [
    {},
    {"premiums": ', per_year = 12, from_age = "entry_age"', "delay": ", per_year = 1, from_age = 0"},
    {"recovery": 12, "premiums": ', per_year = 1, timing = "arrears", from_age = 0'},
    {"wait": ", from_duration = 0.5"},
]


def pension(more="", premiums="", wait="", delay="", recovery=0.3):
    return product_of(TARIFF.format(**locals()))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("guarantee", [-0.005, 0.045])
def test_on_the_technical_basis_itself_the_options_cost_nothing(variant, guarantee):
    """Cantelli's theorem."""
    facts = {"guarantee": guarantee, "entry_age": 35.3}
    contract = Contract(pension(OPTIONS, **variant), RateModel.flat(guarantee), age=47.1, parameters=facts)
    within = 1e-7 * contract.benefits
    assert contract.technical_reserve > 0.1 * contract.benefits
    assert [contract.reserve, contract.moments(1)[0]] == pytest.approx([contract.technical_reserve] * 2, abs=within)
    assert contract.option_cost == pytest.approx(0, abs=within)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_premium_fixed_at_entry_is_that_of_a_new_policy_then(variant):
    product = pension(**variant)
    then = Contract(replace(product, technical=None), RateModel.flat(0.02), age=35.3, parameters={"entry_age": 35.3})
    now = Contract(product, PAPER_MODEL, age=50, state="sick", parameters={"entry_age": 35.3})
    assert now.premium == pytest.approx(then.premium, rel=1e-8)


def test_the_unknown_may_be_one_that_the_reserve_is_not_linear_in():
    text = TARIFF.format(more="", premiums="", wait="", delay="", recovery=0.3)
    root = product_of(text.replace('rate = "pension"', 'rate = "pension**2"'))
    facts = {"account": 400, "premium": 30}
    linear, squared = (
        Contract(each, PAPER_MODEL, age=50, parameters=facts, solve="pension") for each in (pension(), root)
    )
    assert squared.parameters["pension"] ** 2 == pytest.approx(linear.parameters["pension"], rel=1e-9)


def test_a_policy_that_is_paid_up_already_is_one_without_premiums():
    given = {"account": 500, "paid_up": 1}
    paid_up = Contract(pension(OPTIONS), PAPER_MODEL, age=50, parameters=given, solve="pension")
    steady = OPTIONS.replace("0.1 + r", "0").replace("0.08", "0.02")
    without = Contract(pension(steady), PAPER_MODEL, age=50, parameters={"account": 500, "premium": 0}, solve="pension")
    assert (paid_up.premiums, paid_up.parameters["pension"]) == (0, pytest.approx(without.parameters["pension"]))
    assert paid_up.moments(3) == pytest.approx(without.moments(3), rel=1e-8)


def test_a_premium_that_the_technical_basis_leaves_open_is_refused():
    recovers = 'transitions = [{ from = "sick", to = "active", intensity = 0.3 }]'
    with pytest.raises(InputError, match="does not fix premium"):
        Contract(pension(recovers, recovery=0), PAPER_MODEL, age=50, state="sick", parameters={"account": 900})
    assert Contract(pension(recovers), PAPER_MODEL, age=70, parameters={"account": 400}).premiums == 0


EXPENSES = """expense_inflation = 0.03
payments = [{ kind = "expense", in = ["active", "sick"], rate = 20 }, """


@pytest.mark.parametrize(
    "model", [shifted_model, lambda: replace(PAPER_MODEL, time_scale=TimeScale("gompertz", -0.02))]
)
@pytest.mark.parametrize(
    "more",
    [
        OPTIONS.replace("payments = [", EXPENSES) + 'tax = { rate = 0.3, on = "short rate" }',
        'dividend = "max(r - guarantee, 0)"\nindexation = "0.03 if age > 60 else -0.01"',
    ],
    ids=["options, expenses and tax", "dividends and indexation"],
)
def test_the_simulator_agrees_when_features_are_combined(model, more):
    product = pension(more, **VARIANTS[1])
    contract = Contract(product, model(), age=55.5, parameters={"entry_age": 50})
    mean, square, cube = contract.moments(3)
    draws = simulate(contract, 30_000)
    assert mean == pytest.approx(contract.reserve, rel=1e-7)
    assert agrees_with_simulation(mean, square - mean**2, draws)
    assert cube == pytest.approx(np.mean(draws**3), abs=4 * np.std(draws**3) / 30_000**0.5)
    law = distribution(contract) if "tax" in more else None
    assert law is None or law.quantile(0.9) == pytest.approx(np.quantile(draws, 0.9), abs=4 * law.error(0.9))


def test_indexation_at_a_fixed_force_is_a_growing_payment():
    premium = '{ in = "alive", kind = "premium", rate = 0.3'
    indexed = one_life(0.05, f'in = "alive", rate = 1, per_year = 2 }}, {premium}', more="indexation = 0.04")
    written_out = one_life(0.05, f'in = "alive", rate = "exp(0.04 * t)", per_year = 2 }}, {premium}')
    found, exact = (Contract(product, PAPER_MODEL, age=40).moments(8) for product in (indexed, written_out))
    assert found == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("intensity", ["0.07", "0.07 + 0 * r"])
@pytest.mark.parametrize(("per_year", "window", "first"), [(1, "", 1), (12, "", 1 / 12), (1, ", from_age = 0", 0.7)])
def test_a_sum_at_the_end_of_the_period_has_a_closed_form(intensity, per_year, window, first):
    product = one_life(
        intensity, f'on = ["alive", "dead"], amount = 1, per_year = {per_year}{window}', "until_time = 5.2"
    )
    dates = np.arange(first, 5.2 + 1 / per_year, 1 / per_year)
    dying = -np.diff(np.exp(-0.07 * np.minimum([0, *dates], 5.2)))
    powers = [(PAPER_MODEL.initial @ PAPER_MODEL.discount_matrix(0, dates, power)).sum(axis=1) for power in (1, 2, 3)]
    contract = Contract(product, PAPER_MODEL, age=40.3)
    assert [contract.reserve, *contract.moments(3)] == pytest.approx(np.array([powers[0], *powers]) @ dying, rel=1e-8)
    by_year = value_policies(policies_of(product, [40.3]), PAPER_MODEL).yearly.expected[0]
    assert by_year[:7] == pytest.approx(np.bincount((dates + 1e-9).astype(int), dying, 7), abs=1e-10)


@pytest.mark.parametrize("on", ["short rate", "annual zero rates", "continuous zero rates"])
@pytest.mark.parametrize("intensity", ["0.02", "0.02 + r"])
def test_a_basis_point_is_taxed_too(on, intensity):
    product = one_life(intensity, 'in = "alive", rate = 1', "until_time = 40", f'tax = {{ rate = 0.153, on = "{on}" }}')
    model = shifted_model()
    before, after = (Contract(product, replace(model, rates=model.rates + step), age=40) for step in (0, 1e-4))
    found = value_policies(policies_of(product, [40]), model).yearly
    assert found.basis_point_change == pytest.approx(after.reserve - before.reserve, rel=1e-7)
    assert before.moments(1)[0] == pytest.approx(before.reserve, rel=1e-8)


def test_expense_inflation_touches_only_expenses():
    payments = 'in = "alive", rate = 1 }, { in = "alive", kind = "expense", rate = 1'
    contract = Contract(one_life(0, payments, more="expense_inflation = 0.02"), RateModel.flat(0.02), age=40)
    assert (contract.expenses, contract.benefits) == pytest.approx((10, (1 - 1.02**-10) / math.log(1.02)))
