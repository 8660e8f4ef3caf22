"""The 31 values in tests/reference/products, and the simulator on the same policies."""

import json
import math

import numpy as np
import pytest

from phaselife.data import InputError, read_basis
from phaselife.engine.distribution import distribution, simulate
from phaselife.engine.life import Contract
from phaselife.engine.life.contract import policy_of
from phaselife.engine.life.preparation import sampled
from phaselife.engine.life.solver.projection import project
from phaselife.engine.rates import RateModel
from support import PAPER_MODEL, ROOT, agrees_with_simulation, one_life

FOLDER = ROOT / "tests" / "reference" / "products"
VALUES = json.loads((FOLDER / "values.json").read_text())
ON_THE_CHAIN = [case for case in VALUES if case["flat_rate"] is None]


def name_of(case):
    return case["basis"].removesuffix(".toml") + ("" if case["flat_rate"] is None else ", flat")


def contract_of(case):
    facts = dict(case["set"])
    return Contract(
        read_basis(FOLDER / case["basis"]).product("policy"),
        PAPER_MODEL if case["flat_rate"] is None else RateModel.flat(case["flat_rate"]),
        age=facts.pop("age"),
        state=facts.pop("state"),
        parameters=facts,
        solve=case.get("solve", "premium"),
    )


def paid_before(contract, time):
    policy = policy_of(contract)
    flows = project(sampled(policy, contract.model, points=np.array([[time]])))
    return sum(
        flow.stream.payment.sign * policy.fixed(flow.stream.scale) * flow.expected[flow.times < time - 1e-9].sum()
        for flow in flows
    )


@pytest.mark.parametrize("case", VALUES, ids=name_of)
def test_the_reference_values(case):
    contract = contract_of(case)
    within = 1e-7 * max(abs(case["reserve"]), case.get("std", 0))
    mean, square = contract.moments(2)
    assert [contract.reserve, mean] == pytest.approx([case["reserve"]] * 2, abs=within)
    if "std" in case:
        assert math.sqrt(square - mean**2) == pytest.approx(case["std"], abs=within)
    if "solve" in case:
        assert contract.parameters[case["solve"]] == pytest.approx(case["solved_value"], rel=1e-7)
    if "account" in case["set"]:
        assert contract.technical_reserve == pytest.approx(case["set"]["account"], rel=1e-9)
    for key, total in case.get("cumulative_cash_flow", {}).items():
        assert paid_before(contract, float(key.removeprefix("t="))) == pytest.approx(total, abs=within)


@pytest.mark.parametrize("case", [case for case in ON_THE_CHAIN if "std" in case], ids=name_of)
def test_the_simulator_agrees_on_the_mean_and_the_variance(case):
    draws = simulate(contract_of(case), 30_000)
    assert agrees_with_simulation(case["reserve"], case["std"] ** 2, draws)


@pytest.mark.parametrize("case", [case for case in VALUES if "zero-rates" in case["basis"]], ids=name_of)
def test_a_tax_on_zero_rates_has_no_quantiles(case):
    with pytest.raises(InputError, match=r'tax on .* zero rates.*on = "short rate"'):
        distribution(contract_of(case))


def test_the_cost_of_the_options_is_the_difference_from_the_policy_without_them():
    plain, with_options = (
        next(each for each in ON_THE_CHAIN if each["basis"].startswith(name)) for name in ("a2", "c1")
    )
    assert contract_of(plain).option_cost == 0
    assert contract_of(with_options).option_cost == pytest.approx(with_options["reserve"] - plain["reserve"], rel=1e-7)


@pytest.mark.parametrize("since", ["duration", "age - entry_age"])
def test_the_standard_select_survival_model(since):
    """Table D.1 of Dickson, Hardy and Waters, which has 100,000 ultimate lives at 20."""

    def surviving(selection, age, years):
        mortality = f"{selection} * (0.00022 + 2.7e-6 * 1.124**age)"
        product = one_life(mortality, f'in = "alive", amount = 1, at_time = {years}', f"until_time = {years}")
        return Contract(product, RateModel.flat(0), age=age).reserve

    select = f"0.9**max(2 - ({since}), 0)"
    at_62 = 100_000 * surviving(1, 20, 42)
    at_selection = at_62 / surviving(select, 60, 2)
    lives = [at_selection, at_selection * surviving(select, 60, 1), at_62]
    assert np.round(lives, 2).tolist() == [96_568.13, 96_287.48, 95_940.60]
