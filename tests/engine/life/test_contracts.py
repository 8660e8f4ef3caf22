import datetime
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from phaselife.data import InputError
from phaselife.engine.life import Contract, JointChain
from phaselife.engine.life.products.policies import ages_on
from phaselife.engine.life.solver import sampling
from phaselife.engine.life.tally import SIGNS
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import RateModel
from support import BASIS, CURVE_2003, PAPER_MODEL, one_life, policies_of, product_of, shifted_model

ZERO, ANNUITY = RateModel.flat(0), 'in = "alive", rate = 1'


def test_a_payment_at_a_quoted_maturity_is_worth_the_quoted_price():
    product = one_life(0, 'in = "alive", amount = 1, at_time = "due"', "until_time = 30", "parameters = { due = 1 }")
    values = value_policies(policies_of(product, [40] * 30, due=CURVE_2003.maturities), shifted_model()).reserves
    assert values == pytest.approx(CURVE_2003.prices, abs=1e-12)


def test_a_reserve_is_its_expected_cash_flows_on_the_quoted_curve():
    product = one_life(0.02, 'in = "alive", rate = 1, per_year = 1', "until_time = 31")
    result, prices = value_policies(policies_of(product, [40.3]), shifted_model()), np.append(1, CURVE_2003.prices)
    assert result.yearly.expected[0, :31] == pytest.approx(np.exp(-0.02 * np.arange(31)), rel=1e-12)
    assert result.reserves[0] == pytest.approx(result.yearly.expected[0, :31] @ prices, rel=1e-12)


@pytest.mark.parametrize("name", BASIS.products)
def test_the_cheap_route_agrees_with_the_joint_one_and_with_a_bumped_model(name):
    model, product = shifted_model(), BASIS.product(name)
    premium = {"premium": 0.1} if "premium" in product.parameters else {}
    contract = Contract(product, model, age=52.37, sex="male", parameters=premium)
    assert contract.reserve == pytest.approx(contract.moments(1)[0], rel=1e-8)
    higher = Contract(product, replace(model, rates=model.rates + 1e-4), age=52.37, sex="male", parameters=premium)
    result = value_policies(policies_of(name, [52.37], **premium), model)
    assert result.yearly.basis_point_change == pytest.approx(higher.reserve - contract.reserve, rel=1e-7)
    assert (result.yearly.behaviour != 0) == (name in ("endowment", "guaranteed_pension"))


def test_a_batch_gives_what_each_policy_gives_alone():
    random = np.random.default_rng(0)
    ages, sums = random.choice(random.uniform(20, 100, 40), 300), random.uniform(1, 1e6, 300)
    policies = policies_of("pension", ages, count=2, life_annuity=sums, premium=100)
    together = value_policies(policies, PAPER_MODEL, exact=True)
    for row in range(0, 300, 37):
        alone = Contract(
            BASIS.product("pension"), PAPER_MODEL, age=ages[row], parameters={"life_annuity": sums[row], "premium": 100}
        )
        assert together.reserves[row] == pytest.approx(alone.reserve, rel=1e-11)
    assert SIGNS @ together.yearly.present_value.sum(axis=1) == pytest.approx(2 * together.reserves.sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "dates"),
    [
        ("per_year = 2, until_time = 1.5", [0, 0.5, 1]),
        ('per_year = 2, timing = "arrears", until_time = 1.5', [0.5, 1, 1.5]),
        ("per_year = 2, from_age = 39.9, until_time = 1.5", [0.4, 0.9, 1.4]),
        ('per_year = 2, timing = "arrears", from_age = 39, until_time = 1.2', [0, 0.5, 1]),
        ("per_year = 2, from_age = 49.2", [9.2, 9.7]),
        ("per_year = 2, until_age = 30", []),
    ],
)
def test_instalment_dates(keys, dates):
    contract = Contract(one_life(0.1, f"{ANNUITY}, {keys}"), ZERO, age=40)
    assert contract.reserve == pytest.approx(np.exp(-0.1 * np.array(dates)).sum() / 2, abs=1e-13)


@pytest.mark.parametrize(("at", "value"), [("at_age = 40", 1), ("at_age = 39.99", 0), ("at_time = 10", np.exp(-1))])
def test_a_sum_due_today_or_at_the_end_counts(at, value):
    assert Contract(one_life(0.1, f'in = "alive", amount = 1, {at}'), ZERO, age=40).reserve == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "function", "breaks"),
    [
        ("min(1.05**t, 1.1)", lambda t: min(1.05**t, 1.1), [np.log(1.1) / np.log(1.05)]),
        ("floor(age)", lambda t: np.floor(40.97 + t), 0.03 + np.arange(10)),
        ("floor(sqrt(3 * t))", lambda t: np.floor(np.sqrt(3 * t)), np.arange(1, 6) ** 2 / 3),
        ("sqrt(t)", np.sqrt, []),
        (
            "exp(-30 * t) + 1 / (1 + exp(20 * (4.4 - t)))",
            lambda t: np.exp(-30 * t) + 1 / (1 + np.exp(20 * (4.4 - t))),
            [0.2, 4.4],
        ),
    ],
)
def test_kinks_steps_and_sharp_shapes_are_found(text, function, breaks):
    exact = quad(lambda t: function(t) * np.exp(-0.1 * t), 0, 10, points=breaks, epsabs=1e-12, limit=200)[0]
    assert Contract(one_life(0.1, f'in = "alive", rate = "{text}"'), ZERO, age=40.97).reserve == pytest.approx(
        exact, rel=1e-7
    )


def test_stiff_cases():
    assert Contract(one_life(50, ANNUITY), RateModel([0.03], [[0]], [1]), age=40).reserve == pytest.approx(
        1 / 50.03, rel=1e-8
    )
    model, c = shifted_model(20), np.log(1.124)
    old = Contract(one_life("0.00022 + 2.7e-6 * 1.124**age", ANNUITY, "until_age = 140"), model, age=125)

    def worth(t):
        return model.prices(t) * np.exp(-0.00022 * t - 2.7e-6 * 1.124**125 * np.expm1(c * t) / c)

    exact = quad(worth, 0, 6, points=[1, 2, 3, 4, 5], epsabs=1e-13)[0]
    assert [old.reserve, old.moments(1)[0]] == pytest.approx([exact, exact], rel=1e-7)


def test_the_order_of_convergence_is_eight():
    def error(step):
        chain = JointChain(
            lambda t: 0.1 * np.exp(t / 2) * np.array([[-1, 1], [0, 0]]),
            [0, 0],
            [1, 0],
            4,
            payment_rates=[1, 0],
            step=step,
        )
        return abs(chain.moments(1)[0] - quad(lambda t: np.exp(-0.2 * np.expm1(t / 2)), 0, 4, epsabs=1e-14)[0])

    assert np.log2(error(1) / error(0.5)) == pytest.approx(8, abs=0.7)


def test_a_joint_chain_with_a_simultaneous_jump():
    # A shock both kills and raises the rate, and the heirs then get an annuity.
    chain = JointChain(
        [[-0.1, 0.1], [0, 0]],
        [0.02, 0.07],
        [1, 0],
        10,
        payment_rates=[0, 1],
        jump_payments=[[0, 2], [0, 0]],
        due={10: [3, 0]},
    )

    def moment(k):
        shocked = quad(
            lambda s: 0.1 * np.exp(-0.1 * s) * (np.exp(-0.02 * s) * (2 - np.expm1(-0.07 * (10 - s)) / 0.07)) ** k, 0, 10
        )
        return shocked[0] + np.exp(-1) * (3 * np.exp(-0.2)) ** k

    assert chain.moments(3) == pytest.approx([moment(k) for k in (1, 2, 3)], rel=1e-10)


@pytest.mark.parametrize(("count", "exact"), [(1, False), (200, False), (200, True)])
def test_a_premium_that_will_hardly_ever_be_paid_is_not_solved_for_on_any_route(count, exact):
    product = product_of("""
        [products.p]
        states = ["disabled", "active"]
        until_time = 10
        parameters = { premium = 0 }
        transitions = [{ from = "disabled", to = "active", intensity = 1e-11 }]
        payments = [{ in = "disabled", rate = 1000 }, { kind = "premium", in = "active", rate = "premium" }]""")
    policies = policies_of(product, np.full(count, 50.0), premium=np.full(count, np.nan))
    found = value_policies(policies, RateModel.flat(0), exact=exact)
    assert not found.solved.any() and found.reserves == pytest.approx(10_000)


def test_any_payment_parameter_can_be_solved_for():
    pension = BASIS.product("pension")
    premium = Contract(pension, PAPER_MODEL, age=40, parameters={"life_annuity": 2.5e9, "retirement_age": 67}).premium
    bought = Contract(
        pension, PAPER_MODEL, age=40, parameters={"premium": premium, "retirement_age": 67}, solve="life_annuity"
    )
    assert (bought.solved, bought.parameters["life_annuity"]) == ("life_annuity", pytest.approx(2.5e9, rel=1e-12))


@pytest.mark.parametrize("fee", ["0.1 * premium**2", "max(premium * t / 5, 0.8)"])
def test_newton_solves_what_is_not_affine(fee):
    product = one_life(
        0.1,
        f'{ANNUITY} }}, {{ in = "alive", kind = "premium", rate = "3 * premium" }}, {{ in = "alive", rate = "{fee}"',
    )
    contract = Contract(product, PAPER_MODEL, age=40)
    assert contract.moments(1)[0] == pytest.approx(0, abs=1e-8)
    assert contract.premium > 1 / 3


def test_no_solution_is_an_error_and_a_pensioner_needs_none():
    product = one_life(0.1, 'in = "alive", rate = "1 + premium**2"')
    with pytest.raises(InputError, match="no value of premium"):
        Contract(product, ZERO, age=40)
    pensioner = Contract(BASIS.product("pension"), PAPER_MODEL, age=70)
    assert (pensioner.solved, pensioner.premium) == (None, 0)
    assert pensioner.reserve > 5


@pytest.mark.parametrize(
    ("intensity", "message"),
    [
        ("0.01 * (45 - age)", r"negative .* at age 45\.0"),
        ("sqrt(45 - age)", r"undefined at age 45\.0"),
        ("exp(age * age)", r"infinite at age 40\.0"),
        ("1e-9 / abs(age - 43.3)**2", r"age 43\.30"),
    ],
)
def test_a_bad_intensity_names_the_product_and_the_age(intensity, message):
    with pytest.raises(InputError, match=f"Product 'p'.*from alive to dead.*{message}"):
        Contract(one_life(intensity, ANNUITY), ZERO, age=40)


def test_bad_policies_do_not_touch_the_others():
    product = one_life("0.01 * (60 - age)", ANNUITY)
    mixed, good = (value_policies(policies_of(product, ages), ZERO) for ages in ([40, 55, np.nan], [40]))
    assert sorted(mixed.problems) == [1, 2]
    for name in ("expected", "present_value", "change"):
        assert getattr(mixed.yearly, name) == pytest.approx(getattr(good.yearly, name))


def test_chunks_cover_every_policy_once():
    policies = policies_of("pension", np.linspace(100, 20, 5000), premium=0)
    assert [row for chunk in sampling.chunks(policies, ZERO) for row in range(5000)[chunk]] == list(range(5000))


@pytest.mark.parametrize(
    ("born", "today", "age"),
    [
        ("1980-03-15", "2020-03-15", 40),
        ("1980-03-15", "2020-03-14", 39 + 365 / 366),
        ("2000-02-29", "2021-02-28", 20 + 365 / 366),
    ],
)
def test_ages_are_exact_to_the_day(born, today, age):
    assert ages_on(datetime.date.fromisoformat(today), np.array([born], "datetime64[D]"))[0] == pytest.approx(
        age, abs=1e-13
    )
