"""Named formulas, conditions, inheritance, and the mistakes that they allow."""

import numpy as np
import pandas as pd
import pytest

from phaselife.data import InputError, read_basis
from phaselife.engine.distribution import simulate
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from phaselife.portfolio import value
from support import BASIS_FILE, one_life, product_of, write

ZERO = RateModel.flat(0)
PRODUCT = """
[products.p]
states = ["alive", "dead"]
until_time = 10
transitions = [{ from = "alive", to = "dead", intensity = 0 }]
payments = [{ name = "pay", in = "alive", rate = "RATE" }]
"""
CHILD = '[products.q]\nextends = "p"\n'
TECHNICAL = CHILD + 'technical = { product = "p", rate = 0.01 }\n'


@pytest.mark.parametrize(
    ("formula", "total"),
    [
        ("3 if age < 42.6 else 1", 3 * 2.35 + 7.65),
        ("1 if 2 <= t < 2.01 else 0", 0.01),
        ("(t > 1 and not t > 4) or t >= 9.5", 3.5),
        ("2 if floor(age) == 45 else 0", 2),
        ("1 if floor(t) != 3 else 0", 9),
        ("sqrt(t - 6) * 0 + 1 if t > 7 else 0", 3),
        ("round(t)", 50),
        ("round(1.005, 2) + round(1234, -2)", 12010.1),
        ("twice(age + 3) - twice", 60),
        ("shifted(age - 1) - twice", 0),
    ],
)
def test_conditions_and_named_formulas_in_the_equations_and_in_the_simulator(formula, total):
    formulas = '[formulas]\ntwice = "two * age"\ntwo = 2\nshifted = "twice(age + 1)"\n'
    contract = Contract(product_of(formulas + PRODUCT.replace("RATE", formula)), ZERO, age=40.25)
    draws = simulate(contract, 4000)
    assert contract.reserve == pytest.approx(total, abs=1e-7)
    assert draws.mean() == pytest.approx(total, abs=1e-9 + 4 * draws.std() / 4000**0.5)


def test_a_condition_on_a_due_date_is_not_left_to_rounding():
    product = one_life(0, 'in = "alive", rate = "12 if age >= 45.1 else 0", per_year = 12, from_age = 0.1')
    contract = Contract(product, ZERO, age=40.3)
    assert [contract.reserve, simulate(contract, 1)[0]] == pytest.approx([63, 63])


DOUBLING = "".join(f'f{number} = "f{number + 1} + f{number + 1}"\n' for number in range(18)) + 'f18 = "age"\n'
DEEP = "".join(f'f{number} = "f{number + 1}"\n' for number in range(50)) + 'f50 = "age"\n'
SQUARING = "".join(f'f{number} = "f{number + 1}(age * age)"\n' for number in range(18)) + 'f18 = "age"\n'


@pytest.mark.parametrize(
    ("formulas", "more", "message"),
    [
        ('f0 = "1 + g"\ng = "f0"', "", "formulas.f0: .*circle: g uses f0 uses g"),
        ('f0 = 1\nunused = "2 * agee"', "", "formulas.unused: .*Did you mean 'age'"),
        (DOUBLING, "", "formulas.f0: Written out, .* 1,000 characters"),
        (SQUARING, "", "formulas.f0: Written out, .* 1,000 characters"),
        (DEEP, "", "formulas.f0: .*nested more than 40"),
        ("f0 = 1\nage = 2", "", "formulas: 'age' is taken"),
        ("f0 = 1", CHILD + "parameters = { f0 = 2 }", "'f0' is taken"),
        ('f0 = "cover"', CHILD + "parameters = { cover = 2 }", r"products.p.payments\[1\].rate: 'cover' is not known"),
        ("f0 = 1", '[products.q]\nextends = "pp"', "products.q.extends: .*Did you mean 'p'"),
        ("f0 = 1", '[products.q]\nextends = "s"\n[products.s]\nextends = "q"', "q extends s extends q"),
        ('f0 = "technical_reserve"', "", "has no technical basis"),
        ("f0 = 1", CHILD + 'paid_up = { from = "alive", intensity = 0.1 }', "paid_up: .*needs a technical basis"),
        ("f0 = 1", CHILD + "dividend = 0.01", "dividend: .*needs a technical basis"),
        ('f0 = "r"', TECHNICAL, "must not use r"),
        ("f0 = 1", CHILD + 'until_age = "duration"', "until_age: It cannot use duration"),
        ("f0 = 1", CHILD + "tax = { rate = 0.153 }", "tax.on"),
        ("f0 = 1", CHILD + 'tax = { rate = 15.3, on = "short rate" }', "tax.rate"),
        (
            "f0 = 1",
            CHILD + "expense_inflation = 2\npayments = [{ kind = 'expense', in = 'alive', rate = 1 }]",
            "fraction",
        ),
    ],
    ids=range(18),
)
def test_a_mistake_gets_its_place(formulas, more, message):
    with pytest.raises(InputError, match=f"(?s)basis.toml.*{message}"):
        product_of(f"[formulas]\n{formulas}\n{PRODUCT.replace('RATE', 'f0')}\n{more}")


def test_a_product_replaces_its_parents_entries_by_name_and_by_states(here):
    more = """
        states = ["gone"]
        until_time = 20
        transitions = [
          { from = "alive", to = "dead", intensity = 0.04 }, { from = "alive", to = "gone", intensity = 0.06 }
        ]
        payments = [{ name = "pay", in = "alive", rate = 2 }, { in = "alive", rate = 3 }]"""
    basis = read_basis(write("b.toml", PRODUCT.replace("RATE", "1").replace("= 0 }", "= 5 }") + CHILD + more))
    assert Contract(basis.product("q"), ZERO, age=40).reserve == pytest.approx(50 * -np.expm1(-2))


@pytest.mark.parametrize("name", ["duration", "account", "paid_up", "entry_age", "round", "technical_reserve"])
def test_a_files_own_parameter_shadows_a_later_name(name):
    product = one_life(0, f'in = "alive", rate = "{name}"', f'until_time = "{name}"', f"parameters = {{ {name} = 7 }}")
    assert Contract(product, ZERO, age=40).reserve == pytest.approx(49)


def test_the_facts_of_a_pension_are_columns_of_a_portfolio():
    book = pd.DataFrame(
        {
            "product": ["guaranteed_pension"] * 5 + ["pension"],
            "age": 50,
            "count": 2,
            "entry_age": [30, None, None, 51, 30, None],
            "account": [None, 4, 4, None, None, None],
            "paid_up": ["no", "", "TRUE", "0", "perhaps", "1"],
            "guarantee": [0.045, -0.005, -0.005, 0, 0, None],
        }
    )
    found = value(book, BASIS_FILE, RateModel.flat(0.03), skip_invalid=True)
    reasons = ["entry_age must lie", "is not true or false", "has no paid_up key"]
    assert [words in reason for words, reason in zip(reasons, found.rejected["reason"], strict=True)] == [True] * 3
    assert found.policies["state"].tolist() == ["active", "active", "active (paid up)"]
    assert found.policies["technical_reserve"][1] == pytest.approx(8)
    assert (found.policies["reserve"] != 0).all()
    assert any("not their account" in text and text.endswith(": 1.") for text in found.warnings)
    by_rate = found.policies.groupby("technical_rate")[["technical_reserve", "reserve", "option_cost"]].sum()
    pd.testing.assert_frame_equal(found.guarantees.set_index("technical_rate")[by_rate.columns], by_rate)
