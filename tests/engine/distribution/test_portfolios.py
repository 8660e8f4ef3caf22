from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import coverage
from phaselife.engine.distribution.books.book import Book
from phaselife.engine.distribution.books.conditional import Conditional
from phaselife.engine.distribution.books.sampling import Design
from phaselife.engine.distribution.portfolio import interest
from phaselife.engine.distribution.portfolio.aggregation import Accuracy, portfolio_risk
from phaselife.engine.distribution.simulation.rate_path import draw_paths
from phaselife.engine.life import Contract
from phaselife.engine.life.preparation import process_of
from phaselife.engine.life.solver.moments import moments
from phaselife.engine.life.timeline import dates_covering
from phaselife.engine.rates import RateModel
from phaselife.portfolio import risk
from support import BASIS, CASES, PAPER_MODEL, one_life, policies_of, product_of, reference, shifted_model

LEVELS = [0.05, 0.5, 0.95, 0.99, 0.995]
FLAT = RateModel.flat(0.03)


def total(policies, model, levels=LEVELS, **accuracy):
    return portfolio_risk([Book.of(policies, model)], model, Accuracy(levels, **accuracy)).total


@pytest.mark.parametrize(
    ("book", "basis", "model", "right"),
    [
        ("A1-sickness", "A1-sickness", FLAT, {0.05: (900.0, 0.1), 0.5: (932.1, 0.1), 0.995: (983.5, 0.1)}),
        (
            "B1-dominated",
            "B1-dominated",
            FLAT,
            {0.05: (0, 0), 0.5: (0, 0), 0.99: (2_969_100, 800), 0.995: (3_925_900, 4000)},
        ),
        ("D1-400", "D-endowment", PAPER_MODEL, {0.05: (83_500, 150), 0.95: (123_500, 250), 0.995: (134_250, 100)}),
    ],
)
@pytest.mark.slow
def test_the_hard_cases(book, basis, model, right):
    found = risk(CASES / f"{book}.csv", CASES / f"{basis}.toml", model, quantiles=list(right), paths=2000)
    for level, (value, its_error) in right.items():
        assert abs(found.quantiles[level] - value) <= found.quantile_errors[level] + its_error
        assert found.quantile_errors[level] <= 0.002 * value
    assert (found.cross_check.passed, found.flags) == (True, [])


@pytest.mark.parametrize("number", [3, 4, 10, 12, 35, 37, 56, 220, 241, 244])
@pytest.mark.slow
def test_a_slice_of_the_seeded_books(number):
    found = coverage.outcome(number, effort=0.3)
    assert sum(miss <= 1 for miss in found.misses) >= 4
    assert max(found.misses + found.shortfall_misses) <= 2
    assert found.failed == []


def test_the_variance_of_many_lives_with_duration_is_within_its_error():
    random = np.random.default_rng(0)
    facts = {"premium": 0.01, "duration": random.uniform(0, 3, 150)}
    policies = policies_of("disability_cover", random.uniform(45, 64, 150), state=random.random(150) < 0.1, **facts)
    book = Book.of(policies, FLAT)
    mean, square = moments(process_of(policies, FLAT), 2)[0, :, policies.state, 0, np.arange(150)].T
    error = book.total(book.per_life.variance_error)
    assert 0 < abs(book.insurance_variance - np.sum(square - mean**2)) < error < 0.1 * book.insurance_variance


def test_products_with_different_taxes_have_the_interest_risk_of_their_own_discounting():
    def bond(tax, amount):
        more = f'tax = {{ rate = {tax}, on = "short rate" }}'
        return Book.of(
            policies_of(one_life(0, f'in = "alive", amount = "{amount}", at_time = 10', more=more), [40]), PAPER_MODEL
        )

    def price(kept):
        return replace(PAPER_MODEL, rates=kept * PAPER_MODEL.rates).prices(10)

    found = interest.covariances([bond(0, 1), bond(0.3, 1), bond(0.5, "1 + 0 * r")], PAPER_MODEL, dates_covering(10), 1)
    kept = [1, 0.7, 0.5]
    exact = [[price(one + other) - price(one) * price(other) for other in kept] for one in kept]
    assert found == pytest.approx(np.array(exact), rel=1e-7)


@pytest.mark.slow
def test_a_hundred_lives_share_one_interest_path():
    expected = reference("paper")["100_such_lives_sharing_one_interest_path"]
    found = total(policies_of("pension", [40] * 100), PAPER_MODEL)
    assert found.distribution.std == pytest.approx(expected["standard_deviation"], rel=1e-7)
    assert found.interest_variance == pytest.approx(1e4 * expected["covariance_of_two_lives"], rel=1e-7)
    for level in ("0.95", "0.99", "0.995"):
        assert found.distribution.quantile(float(level)) == pytest.approx(expected["quantiles"][level], rel=0.015)


@pytest.mark.slow
def test_the_interest_risk_of_responsive_lives_is_exact_or_within_its_error(monkeypatch):
    life = Contract(BASIS.product("endowment"), PAPER_MODEL, age=45).moments(2)
    one = Book.of(policies_of("endowment", [45]), PAPER_MODEL)
    common = interest.covariances([one], PAPER_MODEL, dates_covering(20), 1)[0, 0]
    assert common + one.insurance_variance == pytest.approx(life[1] - life[0] ** 2, rel=1e-8)
    random = np.random.default_rng(1)
    sums = random.lognormal(2, 0.5, 150)
    many = policies_of("endowment", random.uniform(25, 55, 150), 30, term=random.uniform(3, 15, 150), maturity_sum=sums)
    books = [Book.of(many, PAPER_MODEL), Book.of(policies_of("pension", [50], 300), PAPER_MODEL)]
    exact = portfolio_risk(books, PAPER_MODEL, Accuracy(LEVELS, effort=0.5)).total
    monkeypatch.setattr(interest, "_MOST_POLICIES", 24)
    estimated = portfolio_risk(books, PAPER_MODEL, Accuracy(LEVELS, effort=0.5)).total
    assert exact.std_error == 0
    assert 0 < abs(estimated.distribution.std - exact.distribution.std) <= estimated.std_error
    assert estimated.std_error < 0.01 * exact.distribution.std


@pytest.mark.parametrize("recovery", [0.5, 12, 2000])
def test_moments_given_the_path_average_to_those_of_the_equations(recovery):
    text = (CASES / "A1-sickness.toml").read_text().replace("products.sickness", "products.p")
    policies = policies_of(product_of(text.replace("intensity = 4", f"intensity = {recovery}")), [40])
    per_life = Book.of(policies, PAPER_MODEL).per_life
    paths = draw_paths(PAPER_MODEL, 11, 0, 20_000, 1)
    for order, exact in ((1, per_life.reserve), (2, per_life.variance)):
        along = Conditional(policies, PAPER_MODEL, order, step=1 / 8).along(paths)
        assert along.mean() == pytest.approx(exact[0], abs=4 * along.std() / len(along) ** 0.5)


def test_a_million_lives_on_flat_interest_follow_their_cumulants():
    first, second, third = Contract(BASIS.product("term_insurance"), FLAT, age=50, parameters={"premium": 0}).moments(3)
    variance = second - first**2
    skewness = (third - 3 * first * variance - first**3) / variance**1.5 / 1e3
    law = total(policies_of("term_insurance", [50], count=1e6, premium=0), FLAT).distribution
    assert law.std == pytest.approx(1e3 * variance**0.5, rel=1e-9)
    exact = stats.pearson3(skewness, 1e6 * first, law.std).ppf(0.995)
    assert abs(law.quantile(0.995) - exact) <= law.error(0.995) < 0.03 * law.std


@pytest.mark.parametrize(("rows", "count"), [(1, 1e6), (50_000, 20)])
@pytest.mark.slow
def test_rare_claims_among_a_million_lives_are_counted_exactly(rows, count):
    product = one_life(
        "4e-6 * (1 + age / 1e9)",
        'on = ["alive", "dead"], amount = 1 }, { in = "alive", kind = "premium", rate = 2e-6, per_year = 1',
        "until_time = 1",
    )
    law = total(policies_of(product, np.linspace(20, 60, rows), count), RateModel.flat(0)).distribution
    assert [law.quantile(level) for level in LEVELS] == pytest.approx(stats.poisson(4).ppf(LEVELS) - 2, abs=1e-6)
    assert law.error(0.5) < 1e-4


def test_a_level_on_the_edge_of_a_gap_or_too_far_out_is_not_resolved():
    product = one_life(-np.log(0.995) / 10, 'on = ["alive", "dead"], amount = 1', "until_time = 1")
    law = total(policies_of(product, [40], 10), RateModel.flat(0), effort=0.2).distribution
    assert [law.is_resolved(level) for level in (0.9, 0.995, 0.999, 1 - 1e-7)] == [True, False, True, False]
    assert law.error(0.995) >= 0.5


def test_the_shortfalls_error_covers_a_claim_too_rare_to_be_drawn():
    product = one_life(
        "chance", 'on = ["alive", "dead"], amount = "sum"', "until_time = 1", 'required = ["sum", "chance"]'
    )
    policies = policies_of(product, [40, 40], sum=[1, 1e9], chance=[0.1, 1e-9])
    law = total(policies, RateModel.flat(0), effort=0.2).distribution
    assert law.points.max() == 1
    assert law.expected_shortfall(0.99) + law.shortfall_error(0.99) > 1 + 1 / 0.01


def test_precision_buys_a_smaller_error():
    policies = policies_of("term_insurance", [50], count=1e6, premium=0)
    law = total(policies, FLAT, precision=0.008).distribution
    assert max(map(law.error, LEVELS)) <= 0.008 * law.std < total(policies, FLAT).distribution.error(0.995)


def test_samples_are_unbiased_and_know_their_error():
    random = np.random.default_rng(3)
    sizes = random.lognormal(0, 1.5, 500)
    values = sizes * random.normal(1, 1, 500)
    samples = [Design.of_policies(sizes, 40).draw(random) for _ in range(2000)]
    terms = [values[sample.rows] * sample.hits * sample.weights for sample in samples]
    totals = np.array([term.sum() for term in terms])
    assert totals.mean() == pytest.approx(values.sum(), abs=4 * totals.std() / 2000**0.5)
    stated = np.mean([sample.squared_error(term) for sample, term in zip(samples, terms, strict=True)])
    assert 1 <= stated / totals.var() < 2


def test_a_book_does_not_depend_on_its_batches_or_its_order():
    policies = policies_of("pension", [30, 45, 45, 60, 30], count=3, premium=0.1)
    whole = Book.of(policies, PAPER_MODEL)
    joined = Book.joined([Book.of(policies.take(np.array(rows)), PAPER_MODEL) for rows in ([3, 1], [4, 2, 0])])
    assert joined.policies.count.tolist() == whole.policies.count.tolist() == [3, 6, 6]
    assert np.array(joined.per_life) == pytest.approx(np.array(whole.per_life), rel=1e-7, abs=1e-9)


def test_a_book_moves_to_another_model_of_the_same_curve():
    policies = policies_of("pension", [35, 62], count=40, premium=0.1)
    moved = Book.of(policies, shifted_model()).under(shifted_model(), shifted_model(20))
    direct = Book.of(policies, shifted_model(20))
    assert [moved.mean, moved.insurance_variance] == pytest.approx([direct.mean, direct.insurance_variance], rel=1e-10)
