"""Shared work against each policy's own solution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phaselife.engine.distribution.portfolio import shared_traits
from phaselife.engine.distribution.portfolio.book import Book
from phaselife.engine.life.sharing import atlas as atlases
from phaselife.engine.life.sharing import lattice
from phaselife.engine.life.sharing.atlas import Atlas
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.rates import Curve, RateModel
from support import PAPER_MODEL, one_life, policies_of, product_of

# Its forward rate jumps at each maturity, and not all of those are whole.
MODEL = PAPER_MODEL.repricing(
    Curve.from_function(lambda years: np.exp(-0.03 * years + 0.02 * np.sin(years)), [0.25, *range(1, 31)])
)
NEAR = [0, 1e-10, -1e-10, 2e-9, -2e-9, 1e-7, -1e-7, 5e-6, -5e-6, 1e-4, -1e-4]


def compared(policies, model=MODEL, **options):
    """How the work was shared, once every figure has been found to agree."""
    exact = value_policies(policies, model, **options)
    shared = value_policies(policies, model, atlas=Atlas(16), **options)
    assert shared.problems == exact.problems
    valid = exact.valid
    gross = np.abs(exact.values[:, valid]).sum(axis=0)
    assert np.all(np.abs(shared.values - exact.values)[:, valid].sum(axis=0) <= 1e-7 * gross)
    assert np.array_equal(shared.solved, exact.solved)
    for name, values in exact.valid_policies.parameters.items():
        assert shared.valid_policies.parameters[name] == pytest.approx(values, rel=1e-7)
    for figure in ("expected", "present_value", "change"):
        wanted = getattr(exact.yearly, figure)
        assert getattr(shared.yearly, figure) == pytest.approx(wanted, abs=1e-8 * np.abs(wanted).sum())
    assert shared.yearly.years == exact.yearly.years
    assert shared.yearly.behaviour == pytest.approx(exact.yearly.behaviour, abs=1e-9 * gross @ policies.count[valid])
    return shared.shared


def ages_around(*breaks, count=1500, seed=0):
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


@settings(max_examples=30)
@given(INTENSITIES, FORMS, AWKWARD, AWKWARD, st.sampled_from(["until_age = 67.3", 'until_time = "term"']))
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
    assert not compared(policies).redone


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("pension", {"retirement_age": [65.4, 60.5], "state": [0, 0, 1]}),
        ("table_pension", {"retirement_age": [67]}),
        ("deferred_annuity", {"retirement_age": [65]}),
        ("disability_cover", {"retirement_age": [63.4]}),
        ("term_insurance", {"term": np.linspace(3, 5, 997)}),
        ("endowment", {"term": np.linspace(3, 5, 997)}),
        ("spouse_pension", {"age_gap": np.linspace(-0.5, 0.5, 997)}),
    ],
)
def test_most_policies_of_the_samples_share_work(name, facts):
    ages = ages_around(65.4, count=1000 if name == "disability_cover" else 2000)
    policies = policies_of(name, ages, **{key: np.resize(values, len(ages)) for key, values in facts.items()})
    work = compared(policies, PAPER_MODEL)
    assert work.policies > 0.85 * len(ages)
    assert work.checked and 0 < work.worst_difference < 1e-8


def test_a_term_and_a_table_make_triangles():
    product = one_life(
        "0.01 * (floor(age) - 50)", 'on = ["alive", "dead"], amount = 1', 'until_time = "term"', "required = ['term']"
    )
    ages = ages_around()
    terms = np.random.default_rng(2).uniform(2, 3, len(ages))
    assert compared(policies_of(product, ages, term=terms), PAPER_MODEL).policies > 0.9 * len(ages)


@pytest.mark.parametrize("name", ["pension", "table_pension", "term_insurance"])
def test_boxes_are_cut_where_a_window_passes_a_jump_of_the_rate(name):
    model = PAPER_MODEL.repricing(Curve([1, 4.3, 4.75, 6], [0.99, 0.9, 0.87, 0.86]))
    ages = ages_around(count=2500)
    facts = {"term": np.random.default_rng(5).uniform(4, 5, len(ages))} if name == "term_insurance" else {}
    assert compared(policies_of(name, ages, **facts), model).policies > 0.9 * len(ages)


def test_a_parameter_that_moves_no_break_can_be_the_axis():
    product = one_life("loading * 1.1**(age - 90)", 'in = "alive", rate = 1', more="required = ['loading']")
    ages = ages_around(count=3000)
    loadings = np.random.default_rng(2).uniform(0.9, 1.1, len(ages))
    assert compared(policies_of(product, ages, loading=loadings), PAPER_MODEL).policies > 0.8 * len(ages)


@pytest.mark.parametrize("condition", ["0.501 < x < 0.503", "60.41 < age - t < 60.43", "floor(x * 500) == 251"])
def test_a_condition_that_falls_between_the_nodes_is_not_missed(condition):
    product = one_life(f"0.06 if {condition} else 0.02", 'in = "alive", rate = 1', more="required = ['x']")
    ages = ages_around(count=3000)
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
    ages = ages_around(count=4000)
    compared(policies_of(product, ages, x=np.random.default_rng(2).uniform(3, 3.6, len(ages))), PAPER_MODEL)


def test_a_box_refuses_a_kink_that_no_cut_has_found(monkeypatch):
    whole_years = lattice.Cutting.at(lattice.Places(np.zeros(1)), np.array([0, 150]))
    monkeypatch.setattr(atlases, "lattice_of", lambda *_: lattice.Lattice(whole_years))
    for retirement_age in (65.4, 65.5, 65.001):
        work = compared(policies_of("pension", ages_around(retirement_age), retirement_age=retirement_age))
        assert (work.policies, work.redone) == (0, 0)


def test_the_sample_catches_wrong_boxes_and_all_are_redone(monkeypatch):
    right = atlases.chebyshev.evaluated
    monkeypatch.setattr(atlases.chebyshev, "evaluated", lambda *arguments: right(*arguments) * (1 + 3e-7))
    work = compared(policies_of("pension", ages_around(), premium=0.1))
    assert work.policies == 0 and work.redone > 1000
    assert work.worst_difference == pytest.approx(3e-7, rel=1e-3)


def test_policies_with_problems_are_rejected_as_when_exact():
    product = one_life("0.01 * (65.5 - age)", 'in = "alive", rate = "log(sum)"', "until_time = 5", "required = ['sum']")
    ages = ages_around()
    work = compared(policies_of(product, ages, sum=np.resize([2, 3, -1, np.nan], len(ages))))
    assert 0 < work.policies < len(ages) / 2


def test_no_digit_depends_on_what_the_atlas_held():
    policies = policies_of("pension", ages_around(), retirement_age=65.4)
    used = Atlas(4)
    value_policies(replace(policies, age=policies.age / 2 + 30.3), MODEL, atlas=used)
    first, second = (value_policies(policies, MODEL, atlas=atlas) for atlas in (Atlas(4), used))
    assert first.shared.policies and np.array_equal(first.values, second.values)
    assert np.array_equal(first.yearly.expected, second.yearly.expected)


def book_of(name, proportional):
    random = np.random.default_rng(4)
    ages = ages_around(65.4, count=1200)
    amounts = random.lognormal(0, 1, (3, len(ages)))
    if proportional:
        amounts = np.outer([0.3, 1, 0.8], amounts[0])
    if name == "term_insurance":
        return policies_of(
            name, ages, term=random.uniform(3, 4, len(ages)), premium=-amounts[0], death_sum=50 * amounts[1]
        )
    premium, life, disability = amounts
    return policies_of(
        name, ages, retirement_age=65.4, premium=premium, life_annuity=life, disability_annuity=disability
    )


@pytest.mark.parametrize(("name", "proportional"), [("pension", True), ("pension", False), ("term_insurance", False)])
def test_what_risk_needs_of_each_policy(name, proportional):
    exact, shared = (Book.of(book_of(name, proportional), PAPER_MODEL, atlas) for atlas in (None, Atlas(16)))
    assert shared.checks.checked and not shared.checks.redone
    assert np.mean(shared.traits.most != exact.traits.most) > 0.8
    assert shared.traits.variance == pytest.approx(exact.traits.variance, rel=1e-7)
    for trait, order in (("third", 3), ("fourth", 4), ("leaving", 0), ("jumps", 0)):
        differences = np.abs(getattr(shared.traits, trait) - getattr(exact.traits, trait))
        assert np.all(differences <= 1e-4 * exact.traits.variance ** (order / 2))
    # The bounds have a tenth to spare, and need not be the same.
    assert np.all(1.01 * shared.traits.most >= exact.traits.most)
    assert np.all(1.01 * shared.traits.least <= exact.traits.least)


def test_wrong_variances_are_caught_and_redone(monkeypatch):
    right = shared_traits.variance_given_path
    monkeypatch.setattr(shared_traits, "variance_given_path", lambda *arguments: 1.0001 * right(*arguments))
    exact, shared = (Book.of(book_of("pension", True), PAPER_MODEL, atlas) for atlas in (None, Atlas(16)))
    assert shared.checks.redone > 1000 and np.array_equal(shared.traits, exact.traits)


MONTHLY = """
    [products.p]
    states = ["in force", "gone"]
    until_time = "issued + 3"
    required = ["issued", "sum"]
    expense_inflation = 0.03
    transitions = [{{ from = "in force", to = "gone", intensity = "{intensity}" }}]
    payments = [{{ {payment} }}, {{ kind = "premium", in = "in force", rate = "premium", per_year = 12 }}]
"""


@pytest.mark.parametrize(
    ("intensity", "payment", "is_monthly"),
    [
        ("0.002 * age + 0.05 * floor(t - issued)", 'on = ["in force", "gone"], amount = "sum", per_year = 12', True),
        ("0.002 * age", 'in = "in force", rate = "sum * (t - issued)", per_year = 4, from_time = "issued"', True),
        ("0.002 * age", 'kind = "expense", in = "in force", rate = "sum", per_year = 12, timing = "arrears"', True),
        ("0.002 * age", 'in = "in force", amount = "sum", at_time = "issued + 3"', True),
        ("0.002 * age + 0.1 * t", 'in = "in force", rate = "sum", per_year = 12', False),
        ("0.0001 * year", 'in = "in force", rate = "sum", per_year = 12', False),
        ("0.002 * age", 'in = "in force", rate = "sum", per_year = 4', False),
        ("0.002 * age", 'in = "in force", rate = "sum", per_year = 12, until_time = 1', False),
        ("0.002 * age", 'in = "in force", amount = "sum", at_time = "issued + 2.99"', False),
        ("0.002 * age", 'on = ["in force", "gone"], amount = "sum * 1.1**t", per_year = 12', False),
    ],
)
def test_only_a_monthly_projection_is_valued_along_cohorts(intensity, payment, is_monthly):
    random = np.random.default_rng(3)
    months = random.integers(-2, 37, 400)
    ages = random.choice([40.0, 51.3], 400) + months / 12
    product = product_of(MONTHLY.format(intensity=intensity, payment=payment))
    policies = policies_of(product, ages, issued=-months / 12, sum=random.uniform(1, 9, 400))
    assert (compared(policies).policies > 300) == is_monthly
    assert (compared(policies, RateModel.flat(-0.01)).policies > 300) == is_monthly


def test_cohorts_tell_tiny_parameters_apart():
    random = np.random.default_rng(3)
    months = random.integers(0, 30, 400)
    payment = 'on = ["in force", "gone"], amount = "sum", per_year = 12'
    text = MONTHLY.format(intensity="b * 1.124**age", payment=payment).replace('"sum"]', '"sum", "b"]')
    tiny = np.where(np.arange(400) == 77, 2.70004e-6, 2.7e-6)
    policies = policies_of(product_of(text), 60 + months / 12, issued=-months / 12, sum=1, b=tiny)
    assert compared(policies).policies > 300
