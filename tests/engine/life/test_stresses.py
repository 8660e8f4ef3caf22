"""The stresses of each year, against revaluing a product whose formulas are changed from that year on.

The first route solves the backward equations on changed numbers, and the second the forward ones on changed formulas.
"""

from dataclasses import replace

import numpy as np
import pytest

from phaselife.data import read_basis
from phaselife.data.rules import read_rules
from phaselife.engine.life.products.formula import combine, named, number
from phaselife.engine.life.solver.discount import prices_after_tax
from phaselife.engine.life.stress.directions import STRESSES
from phaselife.engine.life.stress.run_off import run_offs
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import Curve, TimeScale
from support import BASIS, PAPER_MODEL, ROOT, policies_of, product_of

SIZES = read_rules()[0].sizes
MODEL = PAPER_MODEL.repricing(
    Curve.from_function(lambda years: np.exp(-0.03 * years + 0.02 * np.sin(years)), range(1, 60))
)
BRIEF = 1e-5  # years, in which a share of 1e-3 lapses

EVERYTHING = product_of("""
    [products.p]
    states = ["active", "sick", "frozen", "gone", "dead"]
    until_age = 66
    parameters = { inflation = 0.03 }
    expense_inflation = "inflation"
    tax = { rate = 0.153, on = "annual zero rates" }
    indexation = 0.01
    transitions = [
      { from = "active", to = "sick", risk = "disability", intensity = "0.002 * age" },
      { from = "sick", to = "active", risk = "recovery", intensity = 0.9, until_duration = 1.5 },
      { from = "sick", to = "dead", risk = "mortality", intensity = "0.05 + 0.1 * exp(-duration)" },
      { from = "active", to = "dead", risk = "mortality", intensity = "0.0003 * age", until_age = 63.3 },
      { from = "active", to = "dead", intensity = 0.002 },
      { from = "active", to = "frozen", risk = "lapse", intensity = "0.07 * (68 - age)" },
      { from = "sick", to = "gone", risk = "lapse", intensity = 0.05, from_duration = 0.4 },
      { from = "frozen", to = "dead", risk = "mortality", intensity = 0.02 },
    ]
    payments = [
      { kind = "premium", in = "active", rate = 3, per_year = 2, from_age = 0 },
      { in = "sick", rate = 20, from_duration = 0.25, revisable = true },
      { in = "frozen", rate = 4, from_duration = 1 },
      { on = ["sick", "gone"], amount = "30 + duration" },
      { on = ["active", "dead"], amount = 50, per_year = 4 },
      { kind = "expense", in = ["active", "sick"], rate = 1, per_year = 1 },
      { kind = "expense", on = ["sick", "dead"], amount = 2 },
    ]
""")


def with_risks(product):
    """The reference bases give none."""

    def risk(transition):
        target = product.states[transition.target]
        by_target = {"dead": "mortality", "disabled": "disability", "active": "recovery"}
        return "lapse" if transition.is_option else by_target.get(target.removesuffix(" (paid up)"))

    return replace(product, transitions=tuple(replace(each, risk=risk(each)) for each in product.transitions))


def from_reference(name):
    basis = read_basis(ROOT / "tests" / "reference" / "products" / f"{name}.toml")
    return with_risks(list(basis.products.values())[-1])


def between(start, end):
    return combine("*", combine("<", number(start - 1e-9), named("t")), combine("<", named("t"), number(end)))


def times(*factors):
    return factors[0] if len(factors) == 1 else combine("*", factors[0], times(*factors[1:]))


def with_more(product, risk, extra):
    """`extra` gives what is added to an intensity with this risk."""
    changed = [
        replace(each, intensity=combine("+", each.intensity, extra(each.intensity))) if each.risk == risk else each
        for each in product.transitions
    ]
    return replace(product, transitions=tuple(changed))


def with_payments(product, is_hit, factor):
    changed = [replace(each, amount=times(each.amount, factor)) if is_hit(each) else each for each in product.payments]
    return replace(product, payments=tuple(changed))


def stressed_from(product, stress, year):
    later = between(year, 999)

    def by(share):
        return lambda intensity: times(number(share), intensity, later)

    def raised(factor):
        return combine("if", later, factor, number(1))

    match stress:
        case "mortality" | "longevity":
            return with_more(product, "mortality", by(0.15 if stress == "mortality" else -0.2))
        case "catastrophe":
            return with_more(product, "mortality", lambda _: times(number(0.0015), between(year, year + 1)))
        case "disability":
            share = combine("+", times(number(0.25), later), times(number(0.1), between(year, year + 1)))
            return with_more(with_more(product, "disability", lambda each: times(each, share)), "recovery", by(-0.2))
        case "lapse_up":
            return with_more(product, "lapse", by(0.5))
        case "lapse_down":
            return with_more(product, "lapse", lambda each: times(combine("max", by(-0.5)(each), number(-0.2)), later))
        case "revision":
            return with_payments(product, lambda each: each.is_revisable, raised(number(1.03)))
    base = combine("+", number(1), product.expense_inflation)
    faster = combine("**", combine("/", combine("+", base, number(0.01)), base), combine("-", named("t"), number(year)))
    return with_payments(product, lambda each: each.kind == "expense", raised(times(number(1.1), faster)))


def only_paid_up():
    """At an intensity that passes the limit of the fall in lapses."""
    product = BASIS.product("guaranteed_pension")
    rising = times(number(0.15), named("t"))
    changed = [
        replace(each, intensity=rising) if each.charge else replace(each, risk=None) for each in product.transitions
    ]
    return replace(product, transitions=tuple(changed))


CASES = {
    "pension": lambda: policies_of("pension", [58.3, 61], state=[0, 1], premium=0.4),
    "endowment": lambda: policies_of("endowment", [45.5], term=7.3),
    "deferred_annuity": lambda: policies_of("deferred_annuity", [61.7], premium=2),
    "guaranteed_pension": lambda: policies_of(
        "guaranteed_pension", [58.3, 60], entry_age=40, life_annuity=1e4, paid_up=[0, 1], premium=[np.nan, 3000]
    ),
    "paid-up alone": lambda: policies_of(only_paid_up(), [58.3], entry_age=40, life_annuity=1e4),
    "disability_cover": lambda: policies_of(
        "disability_cover", [57.6, 59], state=[0, 1], duration=[0, 0.1], premium=0.1
    ),
    "dividends": lambda: policies_of(from_reference("h2-bonus-buys-benefits"), [58.3], entry_age=40),
    "everything": lambda: policies_of(EVERYTHING, [59.4, 60], count=[2, 1], state=[0, 1], duration=[3, 0.7]),
}


def run_off(policies, model, sizes):
    return run_offs(policies, [model], sizes)[0][0]


def reserve(policies, product):
    valuation = value_policies(replace(policies, product=product), MODEL)
    assert not valuation.problems
    return valuation.reserves @ policies.count


def valued(name):
    valuation = value_policies(CASES[name](), MODEL)
    assert not valuation.problems
    return valuation.policies, np.abs(valuation.values).sum(axis=0) @ valuation.policies.count


def price(product, year):
    return prices_after_tax(MODEL, product.tax, np.full((1, 1, 1), float(year))).item()


@pytest.mark.parametrize("name", CASES)
def test_a_stress_from_a_year_on_changes_the_reserve_as_a_revaluation_does(name):
    policies, gross = valued(name)
    product = policies.product
    found = run_off(policies, MODEL, SIZES)
    base = reserve(policies, product)
    assert found.reserves[0] == pytest.approx(base, abs=1e-7 * gross)
    for stress in set(STRESSES) - {"lapse_mass"}:
        for year in (0, 3):
            change = reserve(policies, stressed_from(product, stress, year)) - base
            ours = found.net[STRESSES.index(stress), year] * price(product, year)
            assert ours == pytest.approx(change, abs=1e-7 * gross), (stress, year)


@pytest.mark.parametrize(
    ("name", "year"),
    [("endowment", 0), ("endowment", 3), ("guaranteed_pension", 0), ("guaranteed_pension", 3), ("paid-up alone", 3)],
)
def test_a_mass_lapse_is_the_worse_of_a_brief_burst_of_each_option(name, year):
    policies, gross = valued(name)
    product = policies.product
    base = reserve(policies, product)
    costs = {}
    for option in (each for each in product.transitions if each.risk == "lapse"):
        burst = replace(option, intensity=number(1e-3 / BRIEF), window=option.window._replace(from_time=number(year)))
        burst = replace(burst, window=burst.window._replace(until_time=number(year + BRIEF)))
        change = reserve(policies, replace(product, transitions=(*product.transitions, burst))) - base
        costs.setdefault(option.source, []).append(change / -np.expm1(-1e-3))
    ours = run_off(policies, MODEL, SIZES).net[STRESSES.index("lapse_mass"), year] * price(product, year)
    assert ours == pytest.approx(0.4 * sum(map(max, costs.values())), abs=2e-6 * gross)
    assert abs(ours) > 1e-4 * gross


def test_a_mass_lapse_from_and_into_states_with_a_duration():
    """The premiums fall due on no whole year, so a burst just after one is as good as on it."""
    payments = tuple(each for each in EVERYTHING.payments if each.form != "instalments" or each.kind == "premium")
    policies = policies_of(replace(EVERYTHING, payments=payments, mass_lapse=0.7), [59.4])
    product = policies.product
    window = {"from_time": number(3), "until_time": number(3 + BRIEF)}
    bursts = [
        replace(each, intensity=number(1e-3 / BRIEF), window=each.window._replace(**window))
        for each in product.transitions
        if each.risk == "lapse"
    ]
    change = reserve(policies, replace(product, transitions=(*product.transitions, *bursts))) - reserve(
        policies, product
    )
    ours = run_off(policies, MODEL, SIZES).net[STRESSES.index("lapse_mass"), 3] * price(product, 3)
    assert ours == pytest.approx(0.7 * change / -np.expm1(-1e-3), rel=1e-4)


def test_only_the_policies_and_states_whose_reserve_rises_count():
    policies = policies_of("endowment", [45, 45], death_sum=[100, 0], term=5)
    apart = [run_off(policies.take(slice(row, row + 1)), MODEL, SIZES).net for row in (0, 1)]
    together = run_off(policies, MODEL, SIZES)
    assert apart[0][0, 2] > 0 > apart[1][0, 2]
    assert together.rises == pytest.approx(np.maximum(apart, 0).sum(axis=0), abs=1e-12)


@pytest.mark.parametrize("clock", [TimeScale("weibull", 0.7), TimeScale("gompertz", 0.05)])
def test_a_chain_with_a_time_scale(clock):
    model = replace(PAPER_MODEL, time_scale=clock)
    policies = policies_of("annuity", [0.0])
    assert run_off(policies, model, SIZES).reserves[0] == pytest.approx(value_policies(policies, model).reserves[0])
