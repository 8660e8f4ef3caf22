"""The generated kernels against the general solver."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import danish_book, sweep
from phaselife import portfolio
from phaselife.data import InputError
from phaselife.data.rules import read_rules
from phaselife.engine import parallel
from phaselife.engine.distribution.books import flows, per_life
from phaselife.engine.distribution.books.book import Book
from phaselife.engine.life.kernel import facts, reserves, runs
from phaselife.engine.life.kernel.interest import periods_of
from phaselife.engine.life.kernel.plan import plan_of
from phaselife.engine.life.stress.run_off import run_offs
from phaselife.engine.life.tally import Tally
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import Curve, RateModel, anchoring
from phaselife.engine.vector.calls import Calls
from phaselife.engine.vector.traced import LANES
from support import PAPER_MODEL, one_life, policies_of, product_of, shared, shifted_model

# Its forward rate jumps at each maturity, and not all of those are whole.
MODEL = PAPER_MODEL.repricing(
    Curve.from_function(lambda years: np.exp(-0.03 * years + 0.02 * np.sin(years)), [0.25, *range(1, 31)])
)
NEAR = [0, 1e-10, -1e-10, 2e-8, -2e-8, 1e-7, -1e-7, 5e-6, -5e-6, 1e-4, -1e-4]


def compared(policies, model=MODEL, **options):
    """How many policies the kernel took, once every figure has been found to agree."""
    exact = value_policies(policies, model, exact=True, **options)
    fast = value_policies(policies, model, **options)
    assert fast.problems == exact.problems
    valid = exact.valid
    gross = np.abs(exact.values[:, valid]).sum(axis=0)
    assert np.all(np.abs(fast.values - exact.values)[:, valid].sum(axis=0) <= 1e-7 * gross)
    assert np.array_equal(fast.solved, exact.solved)
    for name, values in exact.valid_policies.parameters.items():
        assert fast.valid_policies.parameters[name] == pytest.approx(values, rel=1e-7, nan_ok=True)
    for figure in ("expected", "present_value", "change"):
        wanted = getattr(exact.yearly, figure)
        assert getattr(fast.yearly, figure) == pytest.approx(wanted, abs=1e-8 * np.abs(wanted).sum())
    last_years = (np.flatnonzero(each.yearly.expected.any(axis=0)).max(initial=0) for each in (fast, exact))
    assert next(last_years) == next(last_years)
    assert fast.yearly.behaviour == pytest.approx(exact.yearly.behaviour, abs=1e-9 * gross @ policies.count[valid])
    return fast.fast_path


def ages_around(*breaks, count=200, seed=0):
    """From 58 to 62, and next to each break less whole years."""
    near = np.add.outer(np.add.outer(np.mod([0, *breaks], 1), [58, 60]), NEAR).ravel()
    return np.concatenate([np.random.default_rng(seed).uniform(58, 62, count), near])


AWKWARD = st.floats(59, 66).map(lambda age: round(age, 3)) | st.sampled_from([60.5, 65.4, 61 + 1 / 3, 62.0001])
INTENSITIES = st.sampled_from(
    [
        "0.0005 + 10**(0.038*age - 4.12)",
        "0.01 if age < {kink} else 0.06",
        "0.01 + 0.02 * abs(age - {kink})",
        "0.002 * (floor(age + {kink}) - 110)",
        "0.02 + max(r - 0.04, 0) * (age > {kink})",
        "min(0.001 * 1.1**(age - 30), 0.001 * 1.1**({kink} - 30))",
        "0.01 + 0.03 * (t > {kink} - 58)",
    ]
)
FORMS = st.sampled_from(
    [
        'in = "a", rate = "sum * 1.02**t", from_age = {start}',
        'in = "a", rate = "sum", from_age = {start}, per_year = 4, timing = "arrears"',
        'in = ["a", "b"], rate = "sum", per_year = 2, until_age = {start}',
        'in = "a", amount = "sum", at_age = {start}',
        'on = ["a", "b"], amount = "sum * (70 - age)", until_age = {start}, per_year = 1',
    ]
)


@settings(max_examples=12)
@given(INTENSITIES, FORMS, AWKWARD, AWKWARD, st.sampled_from(["until_age = 67.3", 'until_time = "term"']))
@pytest.mark.slow
def test_random_products_with_breaks_at_awkward_ages(intensity, form, kink, start, term):
    product = product_of(f"""
        [products.p]
        states = ["a", "b", "c"]
        {term}
        parameters = {{ sum = 1, term = 1 }}
        transitions = [
          {{ from = "a", to = "b", intensity = "{intensity.format(kink=kink)}" }},
          {{ from = "b", to = "c", intensity = 0.1 }},
        ]
        payments = [{{ {form.format(start=start)} }}, {{ kind = "premium", in = "a", rate = "premium" }}]
    """)
    ages = ages_around(kink, start, 67.3)
    random = np.random.default_rng(1)
    policies = policies_of(
        product,
        ages,
        count=random.integers(3, size=len(ages)),
        sum=random.lognormal(8, 2, len(ages)),
        premium=np.where(random.random(len(ages)) < 0.5, np.nan, 50),
        term=random.uniform(4, 5, len(ages)),
    )
    assert (compared(policies).policies > 0.9 * len(ages)) == ("on =" not in form)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("pension", {"retirement_age": [65.4, 60.5], "state": [0, 0, 1]}),
        ("table_pension", {"retirement_age": [67]}),
        ("deferred_annuity", {"retirement_age": [65]}),
        ("disability_cover", {"retirement_age": [63.4]}),
        ("term_insurance", {"term": np.linspace(3, 5, 97)}),
        ("endowment", {"term": np.linspace(3, 5, 97)}),
        ("spouse_pension", {"age_gap": np.linspace(-0.5, 0.5, 97)}),
    ],
)
def test_the_kernel_takes_the_samples(name, columns):
    ages = ages_around(65.4)
    policies = policies_of(name, ages, **{key: np.resize(values, len(ages)) for key, values in columns.items()})
    work = compared(policies, PAPER_MODEL)
    assert work.policies == len(ages) and 0 < work.worst < 1e-7


@pytest.mark.parametrize("condition", ["0.501 < x < 0.503", "60.41 < age - t < 60.43", "floor(x * 500) == 251"])
def test_a_condition_that_falls_between_the_nodes_is_not_missed(condition):
    product = one_life(f"0.06 if {condition} else 0.02", 'in = "alive", rate = 1', more="required = ['x']")
    ages = ages_around(count=1000)
    compared(policies_of(product, ages, x=np.random.default_rng(2).uniform(0.3, 0.7, len(ages))), PAPER_MODEL)


@pytest.mark.parametrize(
    ("intensity", "payment"),
    [
        ("0.01 * floor(t + x)", 'rate = "5 if 65.917 < age + x < 65.919 else 1", per_year = 1'),
        ("0.02", 'amount = 1, at_age = "60 + x", from_time = 3.592, until_time = 3.602'),
        ("0.02", 'rate = "5 if age > 61.9 else 1", per_year = 4, from_age = 66.2, until_time = 0.6'),
        ("0.02", 'amount = 5, at_time = "x * x", from_time = 10.44, until_time = 10.46'),
        ("0.02 + 0.01 * (t < x)", 'amount = 5, at_time = "2 * x", from_time = 6.44, until_time = 6.45'),
        ("0.01 + exp(-((x - 3.31) * 1000)**2)", "rate = 1"),
        ("0.01 + exp((x - 3.31) * (3.31 - x) * 1e6)", "rate = 1"),
        ("0.02", 'rate = 1, from_time = "log(x - 3.05)", per_year = 2'),
    ],
)
def test_a_narrow_event_between_the_nodes_is_not_missed(intensity, payment):
    product = one_life(intensity, f'in = "alive", {payment}', "until_time = 12", "required = ['x']")
    ages = ages_around(count=1000)
    compared(policies_of(product, ages, x=np.random.default_rng(2).uniform(3, 3.6, len(ages))), PAPER_MODEL)


@pytest.mark.parametrize("seed", [1, 4, 8, 13, 18, 19, 29, 33, 34, 39, 41])
@pytest.mark.slow
def test_random_products_from_the_whole_grammar(seed):
    found = sweep.differences(seed)
    assert found.policies and max(found.reserves, found.cash_flows, found.stresses) < 1e-7


@pytest.mark.parametrize("name", ["guaranteed", "monthly", "recovery", "with_profit"])
@pytest.mark.slow
def test_the_danish_book(name):
    shared("files/mortality")
    book = danish_book.book(60, name).query("age > 61")[:16]
    model = shifted_model() if name == "with_profit" else anchoring.typical(shifted_model())
    arguments = book, danish_book.basis(), model, "2023-12-31"
    fast, exact = (portfolio.solvency(*arguments, exact=each) for each in (False, True))
    assert (fast.sharing.policies, exact.sharing.policies) == (16, 0)
    for figure in ("best_estimate", "discretionary", "life", "risk_margin", "interest_down"):
        assert getattr(fast, figure) == pytest.approx(getattr(exact, figure), abs=1e-8 * exact.best_estimate)


def test_a_holding_is_solved_by_rate_only_if_r_reaches_it():
    product = product_of("""
        [products.p]
        states = ["active", "sick", "care", "dead"]
        until_age = 63
        transitions = [
          { from = "active", to = "sick", intensity = 0.3, until_age = 60.5 },
          { from = "active", to = "dead", intensity = 0.1, risk = "lapse" },
          { from = "sick", to = "dead", intensity = 0.2 },
          { from = "active", to = "care", intensity = 0.05 },
          { from = "care", to = "dead", intensity = "0.2 + 5 * max(r - 0.03, 0)" },
        ]
        payments = [
          { in = "sick", rate = "1 + 10 * r", from_duration = 0.5 },
          { in = ["active", "care"], rate = 1, per_year = 4 },
          { in = "active", amount = "20 * r", at_age = 62.5 },
          { on = ["active", "dead"], amount = "30 * r" },
        ]
    """)
    plan = plan_of(product)
    assert [{each.state for each in some} for some in (plan.rows.rated, plan.stay_rows.holdings)] == [{2}, {1}]
    policies = policies_of(product, np.linspace(59.7, 61.6, 20), state=np.resize([0, 0, 0, 1, 2], 20), duration=0.2)
    can_be_sick = (policies.state == 1) | ((policies.state == 0) & (policies.age <= 60.5))
    assert np.array_equal(facts.may_reach(policies, frozenset([1])), can_be_sick)
    assert compared(policies, PAPER_MODEL).policies == 20
    fast, exact = (run_offs(policies, [PAPER_MODEL], read_rules()[0].sizes, each) for each in (False, True))
    assert fast.fast_path.policies == 20 and np.abs(exact.today).max() > 0.1
    assert fast.run_offs[0].net == pytest.approx(exact.run_offs[0].net, abs=1e-8 * exact.run_offs[0].reserves[0])


WITH_BONUS = """
    [products.tariff]
    states = ["alive", "dead"]
    until_age = 72
    transitions = [{{ from = "alive", to = "dead", intensity = 0.02 }}]
    payments = [{{ in = "alive", rate = 1, from_age = 63 }}, {{ in = "alive", amount = 5, at_age = 66.3 }}]
    [products.p]
    extends = "tariff"
    technical = {{ product = "tariff", rate = 0.02 }}
    dividend = "{dividend}"
"""


@pytest.mark.parametrize(("dividend", "is_averaged"), [("max(r - 0.02, 0)", True), ("0.2 * (r > 0.03)", False)])
def test_a_dividend_is_averaged_over_the_shifts_steps_unless_it_jumps_in_r(dividend, is_averaged):
    policies = policies_of(product_of(WITH_BONUS.format(dividend=dividend)), ages_around(count=8)[:24])
    model = sweep.chains()[2]
    periods = periods_of(plan_of(policies.product), (model,), is_first_try=True)
    assert np.sum(periods.knots < 12) < len(model.knots(12)) / 2
    first, *later = reserves.reserves(policies.completed(), model, Tally.NONE, ())
    assert (first.accepted.all(), first.accepted.any(), not later) == (is_averaged,) * 3
    assert compared(policies, model).policies == 24


@pytest.mark.parametrize(("rate", "is_merged"), [("1", True), ("1 + 50 * exp(-((duration - 9) / 0.8)**2)", False)])
@pytest.mark.slow
def test_old_stays_are_merged_unless_that_would_move_their_payments_in_time(rate, is_merged):
    product = product_of(f"""
        [products.p]
        states = ["active", "sick"]
        until_time = 22
        transitions = [
          {{ from = "active", to = "sick", intensity = 0.01, until_time = 8.6 }},
          {{ from = "sick", to = "active", intensity = "0.2 * exp(-0.3 * duration)", risk = "recovery" }},
        ]
        payments = [{{ in = "sick", rate = "{rate}" }}]
    """)
    policies = policies_of(product, np.linspace(40, 41, 16))
    first, *_ = reserves.reserves(policies.completed(), MODEL, Tally.NONE, ())
    assert first.accepted.all() == is_merged
    assert compared(policies).policies == 16


def test_a_shock_that_ends_early_goes_on_from_the_unstressed_reserves():
    product = product_of("""
        [products.p]
        states = ["active", "sick", "gone"]
        until_age = 67
        transitions = [
          { from = "active", to = "sick", intensity = 0.1, risk = "disability", until_age = 62.5 },
          { from = "active", to = "gone", intensity = 0.2, risk = "lapse", until_age = 64 },
          { from = "sick", to = "gone", intensity = 0.1, risk = "mortality" },
        ]
        payments = [{ in = "sick", rate = 1, from_duration = 1.5 }, { in = "active", rate = 0.1 }]
    """)
    policies = policies_of(product, np.linspace(59, 65, 20))
    models = [RateModel.flat(0.05), MODEL]
    fast, exact = (run_offs(policies, models, read_rules()[0].sizes, each).run_offs for each in (False, True))
    assert exact[0].net[:, 0].any() and not exact[0].net[:, 1:].any() and exact[1].net[:, 5].any()
    for found, wanted in zip(fast, exact, strict=True):
        assert found.net == pytest.approx(wanted.net, abs=1e-8 * wanted.reserves[0])


def test_a_short_contract_on_an_anchored_chain_is_not_left_to_the_ripple():
    product = one_life("3 * t", 'on = ["alive", "dead"], amount = 1', 'until_time = "term"', "required = ['term']")
    policies = policies_of(product, np.full(300, 40), term=np.linspace(0.01, 2, 300))
    assert compared(policies, anchoring.typical(shifted_model())).policies == 300


def test_the_error_estimate_catches_cells_that_are_too_long(monkeypatch):
    product = one_life("mu", 'in = "alive", rate = "t**4"', "until_time = 3", "required = ['mu']")
    policies = policies_of(product, np.full(300, 40), mu=np.geomspace(0.01, 3000, 300))
    path = compared(policies)
    assert 100 < path.policies < 300
    assert path.reasons == {f"of 'p' {runs.INACCURATE}": 300 - path.policies}
    monkeypatch.setattr(runs, "TOLERANCE", np.inf)
    with pytest.raises(AssertionError):
        compared(policies)


@pytest.mark.parametrize(
    ("intensity", "payment", "reason"),
    [
        ("0.01", 'on = ["alive", "dead"], amount = 1, per_year = 1', "at the end of the period"),
        ("0.01 * floor(1.2**t)", 'in = "alive", rate = 1', "curved in time"),
        ("0.01 * floor(duration)", 'in = "alive", rate = 1', "windows in duration are faster"),
        ("max(r - 0.01 * t, 0)", 'in = "alive", rate = 1', "more than one of time, duration and r"),
    ],
)
def test_what_the_kernel_cannot_take_goes_to_the_solver_with_its_reason(intensity, payment, reason):
    path = compared(policies_of(one_life(intensity, payment), ages_around()))
    assert path.policies == 0 and reason in next(iter(path.reasons))


def test_policies_with_problems_are_rejected_as_when_exact():
    product = one_life("0.01 * (65.5 - age)", 'in = "alive", rate = "log(sum)"', "until_time = 5", "required = ['sum']")
    ages = ages_around(count=600)
    work = compared(policies_of(product, ages, sum=np.resize([2, 3, -1, np.nan], len(ages))))
    assert 0 < work.policies < len(ages) / 2


def test_no_digit_depends_on_the_threads(monkeypatch):
    policies = policies_of("pension", ages_around(), retirement_age=65.4)
    monkeypatch.setattr(runs, "_MOST_AT_ONCE", 4 * LANES)
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PHASELIFE_THREADS", threads)
        found.append(value_policies(policies, MODEL))
    assert parallel.thread_count() == 3
    assert np.array_equal(found[0].values, found[1].values)
    assert np.array_equal(found[0].yearly.expected, found[1].yearly.expected)
    monkeypatch.setenv("PHASELIFE_THREADS", "many")
    with pytest.raises(InputError, match="PHASELIFE_THREADS"):
        value_policies(policies, MODEL)


def test_the_timeline():
    policies = policies_of("annuity", ages_around())
    fast, exact = (value_policies(policies, MODEL, tally=Tally.TIMELINE, exact=each) for each in (False, True))
    assert fast.fast_path.policies and fast.timeline == pytest.approx(exact.timeline, abs=1e-8 * exact.timeline.sum())
    by_kernel, by_solver = (flows.timelines_of(policies, MODEL, exact=each) for each in (False, True))
    assert 0 < np.abs(by_kernel - by_solver).max() < 1e-8 * by_solver.sum(axis=1).min()


def test_the_variance_from_the_kernels_guide_lies_within_its_stated_error(monkeypatch):
    random = np.random.default_rng(4)
    columns = {"entry_age": 30, "life_annuity": random.lognormal(9, 0.5, 150)}
    policies = policies_of("guaranteed_pension", random.uniform(50, 75, 150), **columns)
    exact = Book.of(policies, PAPER_MODEL)
    monkeypatch.setattr(per_life, "_MOST_MEASURED", 0)
    rough = Book.of(policies, PAPER_MODEL)
    error = rough.total(rough.per_life.variance_error)
    assert (
        exact.total(exact.per_life.variance_error)
        == 0
        < abs(rough.insurance_variance - exact.insurance_variance)
        < error
    )
    assert error < 0.1 * exact.insurance_variance


def test_instalments_that_are_not_discounted_have_no_ripple():
    product = one_life("0.02", 'in = "alive", rate = 1, per_year = 4', "until_time = 3")
    policies = policies_of(product, ages_around())
    fast, exact = (value_policies(policies, sweep.chains()[2], exact=each).yearly for each in (False, True))
    assert fast.expected == pytest.approx(exact.expected, rel=1e-10)


def test_a_run_frees_its_arrays_without_the_collector():
    product = one_life("0.02", 'in = "alive", rate = 1', "until_time = 12")
    gc.collect()
    gc.disable()
    try:
        assert value_policies(policies_of(product, ages_around()), MODEL).fast_path.policies
        assert not any(isinstance(each, Calls) for each in gc.get_objects())
    finally:
        gc.enable()
