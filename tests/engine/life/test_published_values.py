"""Contracts against published tables and the reference values, all through basis files."""

import numpy as np
import pytest

from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from support import BASIS, PAPER_MODEL, one_life, product_of, reference

FIVE_PERCENT, MAKEHAM = RateModel.flat(0.05), "0.00022 + 2.7e-6 * 1.124**age"
DEATH = 'on = ["alive", "dead"], amount = 1'
AT_YEAR_END = 'on = ["alive", "dead"], amount = "1.05**(t - floor(t) - 1)"'


def test_the_papers_premiums():
    pension = BASIS.product("pension")
    assert Contract(pension, PAPER_MODEL, age=40).premium == pytest.approx(0.1742116, abs=5e-8)
    assert Contract(pension, RateModel([0.01], [[0]], [1]), age=40).premium == pytest.approx(0.4642074, abs=5e-8)


def test_the_papers_moments_reserves_and_the_endowment():
    expected, pension = reference("paper"), Contract(BASIS.product("pension"), PAPER_MODEL, age=40)
    figures = expected["pension_age_40"]
    assert pension.moments(20) == pytest.approx(figures["raw_moments_1_to_20"], rel=1e-9, abs=1e-9)
    assert pension.state_reserves()[0] == pytest.approx(
        np.array(figures["reserve_by_insured_state_and_rate_state"]), abs=1e-8
    )
    endowment = Contract(BASIS.product("endowment"), PAPER_MODEL, age=45)
    assert endowment.moments(3) == pytest.approx(expected["endowment_age_45_defaults"]["raw_moments_1_to_3"], rel=1e-9)
    assert endowment.reserve == pytest.approx(endowment.moments(1)[0], rel=1e-10)


def sult(age, payment, years=None, order=1, model=FIVE_PERCENT):
    product = one_life(MAKEHAM, payment, f"until_time = {years}" if years else "until_age = 130")
    contract = Contract(product, model, age=age)
    return contract.reserve if order == 1 else contract.moments(order)[-1]


def test_the_standard_ultimate_life_table():
    due = 'in = "alive", rate = 1, per_year = 1'
    for row in reference("textbook")["standard_ultimate_life_table"]["published"]["rows"]:
        x, ours = row["x"], {}
        for n in (5, 10, 20):
            survival = f'in = "alive", amount = 1, at_time = {n}'
            ours |= {
                f"Ex{n}": sult(x, survival, n),
                f"ax{n}": sult(x, due, n),
                f"Ax{n}": sult(x, f"{AT_YEAR_END} }}, {{ {survival}", n),
            }
        ours |= {"ax": sult(x, due), "Ax": sult(x, AT_YEAR_END), "A2x": sult(x, AT_YEAR_END, order=2)}
        ours["qx"] = sult(x, DEATH, 1, model=RateModel.flat(0))
        ours["lx"] = sult(20, f'in = "alive", amount = 1e5, at_age = {x}', model=RateModel.flat(0))
        for name in row.keys() - {"x"}:
            decimals = {"lx": 1, "qx": 6}.get(name, 4 if name.startswith("a") else 5)
            assert ours[name] == pytest.approx(row[name], abs=0.5 * 10**-decimals), (x, name)


def test_its_continuous_values():
    annuity, endowment = 'in = "alive", rate = 1', f'{DEATH} }}, {{ in = "alive", amount = 1, at_time = 20'
    for row in reference("textbook")["standard_ultimate_life_table"]["continuous"]["rows"]:
        x, ours = row["x"], {"x": row["x"]}
        for name, payment, years in (("Abar", DEATH, None), ("term_20", DEATH, 20), ("endow_20", endowment, 20)):
            ours |= {name: sult(x, payment, years), f"{name}_2nd": sult(x, payment, years, 2)}
        assert ours | {"abar": sult(x, annuity), "abar_20": sult(x, annuity, 20)} == pytest.approx(row, rel=1e-7)


def test_the_standard_sickness_death_model():
    death = "5e-4 + 7.58e-5 * exp(0.087*age)"
    moves = {
        "01": "4e-4 + 3.47e-6 * exp(0.138*age)",
        "02": death,
        "10": "3.47e-6 * exp(0.138*(110 - age))",
        "12": f"1.4 * ({death})",
    }
    transitions = ", ".join(
        f'{{ from = "{i}", to = "{j}", intensity = "{formula}" }}' for (i, j), formula in moves.items()
    )
    for row in reference("textbook")["standard_sickness_death_model"]["rows"]:
        for name in row.keys() - {"x"}:
            kind, start, end = name[:-2], name[-2], name[-1]
            entries = [f'{{ on = ["{i}", "{j}"], amount = 1 }}' for i, j in moves if j == end]
            payments = ", ".join(entries) if kind == "A" else f'{{ in = "{end}", rate = 1 }}'
            text = (
                '[products.p]\nstates = ["0", "1", '
                f'"2"]\nuntil_age = 120\ntransitions = [{transitions}]\npayments = [{payments}]'
            )
            contract = Contract(product_of(text), FIVE_PERCENT, age=row["x"], state=start)
            ours = contract.transition_matrix(0, 10)[int(start), int(end)] if kind == "tenp" else contract.reserve
            assert ours == pytest.approx(row[name], abs={"a": 2.5e-3, "A": 1e-3, "tenp": 2e-4}[kind]), (row["x"], name)
