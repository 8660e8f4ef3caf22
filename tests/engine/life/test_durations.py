"""Products that use duration, beside closed forms and beside Markov products that must give the same."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import poisson

from phaselife.data import InputError
from phaselife.engine.distribution import simulate
from phaselife.engine.life import Contract
from phaselife.engine.life.kernel import runs
from phaselife.engine.life.tally import SIGNS
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import RateModel
from support import PAPER_MODEL, agrees_with_simulation, policies_of, product_of

FORCE = 0.03
FLAT = RateModel.flat(math.expm1(FORCE))


def sickness(falling, recovery, payment, term=7.3):
    return product_of(f"""
        [products.p]
        states = ["well", "sick"]
        until_time = {term}
        parameters = {{ wait = 0.25, most = 1 }}
        transitions = [
          {{ from = "well", to = "sick", intensity = "{falling}" }},
          {{ from = "sick", to = "well", intensity = "{recovery}" }},
        ]
        payments = [{payment}]""")


def sick_for(years, time, falling, recovery):
    """The probability of having been sick for so long, for a life that is well today."""
    both = falling + recovery
    return (time > years) * falling / both * -math.expm1(-both * max(time - years, 0)) * math.exp(-recovery * years)


WRITTEN = {
    "as a window": '{ in = "sick", rate = 1, from_duration = "wait", until_duration = "most" }',
    "as a condition": '{ in = "sick", rate = "1 if wait <= duration < most else 0" }',
    "with both states clocked": '{ in = "sick", rate = 1, from_duration = "wait", until_duration = "most" }, '
    '{ in = "well", rate = 0, from_duration = "wait" }',
}


@pytest.mark.parametrize("written", WRITTEN)
@pytest.mark.parametrize(
    ("falling", "recovery", "wait", "most"), [(0.02, 0.3, 0.25, 2), (0.4, 2, 0.3, 1.7), (2, 26, 1 / 26, 0.5)]
)
def test_waiting_and_benefit_periods_have_a_closed_form(written, falling, recovery, wait, most):
    def rate(time):
        return sick_for(wait, time, falling, recovery) - sick_for(most, time, falling, recovery)

    def integral(function, low, high):
        return quad(function, low, high, points=np.clip([wait, most], low, high), epsabs=0, epsrel=1e-11)[0]

    product = sickness(falling, recovery, WRITTEN[written], term=4.3)
    exact = integral(lambda time: math.exp(-FORCE * time) * rate(time), 0, 4.3)
    found = value_policies(policies_of(product, [40], wait=wait, most=most), FLAT)
    backward = Contract(product, FLAT, age=40, parameters={"wait": wait, "most": most}).moments(1)[0]
    assert [found.reserves[0], backward] == pytest.approx([exact] * 2, rel=1e-7)
    by_year = [integral(rate, year, min(year + 1, 4.3)) for year in range(5)]
    assert (SIGNS @ found.yearly.expected)[:5] == pytest.approx(by_year, abs=1e-7 * exact)


@pytest.mark.parametrize(
    ("timing", "per_year", "recovery"), [("advance", 4, 1.5), ("arrears", 1, 6), ("advance", 1, 1)]
)
def test_instalments_are_paid_on_their_dates_once_the_wait_is_over(timing, per_year, recovery):
    payment = f'in = "sick", rate = {per_year}, per_year = {per_year}, timing = "{timing}", from_duration = 0.1'
    product = sickness(0.3, recovery, f"{{ {payment} }}")
    exact = sum(
        math.exp(-FORCE * date) * sick_for(0.1, date, 0.3, recovery) for date in np.arange(0, 7.3, 1 / per_year)
    )
    contract = Contract(product, FLAT, age=40)
    mean, square = contract.moments(2)
    assert [contract.reserve, mean] == pytest.approx([exact] * 2, rel=1e-7)
    assert agrees_with_simulation(mean, square - mean**2, simulate(contract, 30_000))


def two_forms(falling, speed, more=""):
    """A sickness that lasts two exponential phases: by its intensity in the duration, and with a state for each."""

    def product(sick, recovery):
        deaths = "".join(f'{{ from = "{state}", to = "dead", intensity = "0.001 * age" }},' for state in sick)
        sums = "".join(f'{{ on = ["{state}", "dead"], amount = 3, per_year = 2 }},' for state in sick)
        return product_of(f"""
            [products.p]
            states = {["well", *sick, "dead"]}
            until_age = 48.4
            {more}
            transitions = [{{ from = "well", to = "sick", intensity = "{falling}" }}, {recovery}, {deaths}]
            payments = [
              {{ in = {sick}, rate = "1 + t / 10" }},
              {{ in = {sick}, amount = 2, at_age = 43.3 }},
              {{ on = ["well", "sick"], amount = 0.5, per_year = 1 }},
              {{ in = "well", kind = "premium", rate = 0.2, per_year = 1, from_age = 0 }},
              {sums}
            ]""")

    hazard = f"{speed}**2 * duration / (1 + {speed} * duration)"
    phases = f'{{ from = "sick", to = "later", intensity = {speed} }}, '
    phases += f'{{ from = "later", to = "well", intensity = {speed} }}'
    return (
        product(["sick"], f'{{ from = "sick", to = "well", intensity = "{hazard}" }}'),
        product(["sick", "later"], phases),
    )


@pytest.mark.parametrize(
    ("falling", "speed", "more"),
    [
        ("0.1", 1, ""),
        ("0.5", 9, 'tax = { rate = 0.2, on = "short rate" }'),
        ("0.1 + 4 * r", 2, 'indexation = "r / 2"'),
    ],
)
def test_an_erlang_stay_is_worth_what_its_phases_are(falling, speed, more):
    clocked, markov = (Contract(product, PAPER_MODEL, age=40.2) for product in two_forms(falling, speed, more))
    assert clocked.reserve == pytest.approx(markov.reserve, abs=1e-7 * markov.benefits)
    assert clocked.moments(2) == pytest.approx(markov.moments(2), rel=2e-7)
    mean, square = clocked.moments(2)
    assert agrees_with_simulation(mean, square - mean**2, simulate(clocked, 30_000))


def test_a_stay_that_is_under_way_is_a_mixture_of_its_phases():
    clocked, markov = two_forms("0.1", 1.5)
    in_first = 1 / (1 + 1.5 * 0.8)
    first, later = (Contract(markov, PAPER_MODEL, age=41, state=state).moments(2) for state in ("sick", "later"))
    found = Contract(clocked, PAPER_MODEL, age=41, state="sick", parameters={"duration": 0.8}).moments(2)
    assert found == pytest.approx(in_first * first + (1 - in_first) * later, rel=1e-7)


@pytest.mark.parametrize(
    ("condition", "paid_for", "kinks"),
    [
        ("age - duration < 43.5", lambda onset: 9 * (onset < 3.3), [3.3]),
        ("duration < (50 - age) / 4", lambda onset: (9.8 - onset) / 5, [6.675]),
        ("duration < (50 - age) / 4 and duration < 1.3", lambda onset: min((9.8 - onset) / 5, 1.3), [3.3, 6.675]),
        ("floor(t + 2 * duration) < 9", lambda onset: (9 - onset) / 3, [6.45]),
        (
            "duration < (50 - age) / 4 and duration < (age - 39) / 3",
            lambda onset: min((9.8 - onset) / 5, (onset + 1.2) / 2),
            [13.6 / 7, 6.675],
        ),
        (
            "floor(t + 2 * duration) < 9 or age - 6 * duration > 35.5",
            lambda onset: max((9 - onset) / 3, (onset + 4.7) / 5),
            [3.8625, 5.3],
        ),
    ],
)
def test_a_benefit_period_that_depends_on_the_age_at_onset(condition, paid_for, kinks):
    def from_onset(onset):
        is_well = 1 - sick_for(0, onset, 0.05, 0.4)
        annuity = -math.expm1(-(0.4 + FORCE) * min(paid_for(onset), 7.3 - onset)) / (0.4 + FORCE)
        return is_well * 0.05 * math.exp(-FORCE * onset) * annuity

    product = sickness(0.05, 0.4, f'{{ in = "sick", rate = "1 if {condition} else 0" }}')
    assert Contract(product, FLAT, age=40.2).reserve == pytest.approx(
        quad(from_onset, 0, 7.3, points=kinks)[0], rel=1e-7
    )


def test_a_batch_gives_what_each_policy_gives_alone():
    random = np.random.default_rng(0)
    product = sickness("0.002 * age", "1 + exp(-duration)", WRITTEN["as a window"], term='"(70 - age) / 4"')
    facts = {"wait": random.choice([0, 0.25, 0.5], 40), "duration": random.uniform(0, 1.2, 40)}
    policies = policies_of(product, random.uniform(30, 69, 40), state=random.integers(2, size=40), **facts)
    together = value_policies(policies, PAPER_MODEL).reserves
    alone = [value_policies(policies.take(slice(row, row + 1)), PAPER_MODEL).reserves[0] for row in range(0, 40, 5)]
    assert together[::5] == pytest.approx(alone, rel=1e-8)


@pytest.mark.parametrize("cells_a_year", [(1, 3, 12), (12,)])
def test_a_recovery_that_fades_is_a_poisson_mixture_of_constant_ones(monkeypatch, cells_a_year):
    """exp(-b u - c (1 - exp(-u))) is the mean of exp(-(b + k) u) for k Poisson. Many cells let a bias add up."""
    monkeypatch.setattr(runs, "_CELLS_A_YEAR", cells_a_year)
    product = product_of("""
        [products.p]
        states = ["well", "sick"]
        until_time = "term"
        parameters = { a = 0, b = 0, c = 0, term = 1 }
        transitions = [
          { from = "well", to = "sick", intensity = "a" },
          { from = "sick", to = "well", intensity = "b + c * exp(-duration)" },
        ]
        payments = [{ in = "sick", rate = 1 }]""")

    def annuity(a, b, c, term):
        k = np.arange(30)
        generator = np.diag([-a - FORCE, *(-b - k - FORCE), 0])
        generator[0, 1:-1] = a * poisson.pmf(k, c)
        generator[1:-1, 0] = b + k
        generator[1:-1, -1] = 1
        return expm(generator * term)[0, -1]

    random = np.random.default_rng(1)
    a, b, c = (10 ** random.uniform(*powers, 200) for powers in [(-3, 0), (-2, 0.5), (-1.5, 0.5)])
    term = random.uniform(1, 70, 200)
    policies = policies_of(product, np.full(200, 20.0), a=a, b=b, c=c, term=term)
    assert value_policies(policies, FLAT).reserves == pytest.approx(list(map(annuity, a, b, c, term)), rel=5e-9)


def test_what_cannot_be_valued_is_refused():
    product = sickness(0.1, "1 - duration / 3", WRITTEN["as a window"])
    with pytest.raises(InputError, match="from sick to well is negative"):
        Contract(product, FLAT, age=40)
    with pytest.raises(InputError, match="duration must lie between 0 and the age"):
        Contract(product, FLAT, age=40, parameters={"duration": -1})
    with pytest.raises(InputError, match="too many dates"):
        Contract(sickness(0.1, "1 / (1 + duration)", '{ in = "sick", rate = 1, per_year = 365 }', 30), FLAT, age=40)
    with pytest.raises(InputError, match="no chain of its states alone"):
        Contract(sickness(0.1, 1, WRITTEN["as a window"]), FLAT, age=40).transition_matrix()
