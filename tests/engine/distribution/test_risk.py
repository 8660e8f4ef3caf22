from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from phaselife.engine.distribution import Series, distribution, simulate
from phaselife.engine.distribution.portfolio import assessment, interest
from phaselife.engine.distribution.portfolio.aggregation import portfolio_risk
from phaselife.engine.distribution.portfolio.book import Book
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from support import BASIS, PAPER_MODEL, one_life, policies_of, reference, shifted_model

LEVELS = [0.05, 0.5, 0.95, 0.99, 0.995]


@pytest.fixture(scope="module")
def pension():
    return Contract(BASIS.product("pension"), PAPER_MODEL, age=40)


def test_the_grid_and_the_series_give_the_reference_quantiles(pension):
    expected, law = reference("paper")["pension_age_40"], distribution(pension)
    assert {level: law.quantile(float(level)) for level in expected["quantiles"]} == pytest.approx(
        expected["quantiles"], abs=0.01
    )
    assert 0 < law.error(0.995) < 0.01
    series, crossings = (
        Series.jacobi(pension.moments(20), 1, 0.05, -3, 70),
        expected["jacobi_quantiles"]["first_crossing"],
    )
    assert {level: series.quantile(float(level)) for level in crossings} == pytest.approx(crossings, abs=0.01)
    assert "negative" in series.warnings[0]


def test_each_series_integrates_to_its_distribution_function(pension):
    for series in (Series.jacobi(pension.moments(12)), Series.hermite(pension.moments(4))):
        assert quad(series.density, -1, 6)[0] == pytest.approx(series.cdf(6) - series.cdf(-1), abs=1e-8)


def test_the_series_reproduce_their_own_families():
    beta, normal = stats.beta(2, 5, loc=-1, scale=4), stats.norm(1, 2)
    jacobi = Series.jacobi([beta.moment(k) for k in range(1, 7)], 2, 0, -1, 3)
    assert jacobi.quantile(0.99) == pytest.approx(beta.ppf(0.99), abs=1e-6)
    assert Series.hermite([normal.moment(k) for k in range(1, 7)]).quantile(0.99) == pytest.approx(
        normal.ppf(0.99), abs=1e-6
    )


def test_lost_precision_is_reported():
    narrow = stats.uniform(100, 1)
    assert "Precision is lost" in " ".join(
        Series.jacobi([narrow.moment(k) for k in range(1, 13)], 0, 0, 100, 101).warnings
    )


def test_a_term_insurance_has_an_atom_at_zero_and_a_closed_form_above():
    contract = Contract(
        BASIS.product("term_insurance"), RateModel.flat(0.05), age=45, parameters={"premium": 0, "death_sum": 1000}
    )

    def dead_by(t):
        return 1 - np.exp(-quad(lambda s: 0.0005 + 10 ** (0.038 * (45 + s) - 4.12), 0, t)[0])

    law, survival = distribution(contract), 1 - dead_by(20)
    assert law.quantile(0.01) == law.quantile(survival - 1e-6) == 0
    for level in (survival + 0.01, 0.95, 0.995):
        exact = 1000 * 1.05 ** -brentq(lambda t, level=level: dead_by(t) - (1 - level), 0, 20)
        assert law.quantile(level) == pytest.approx(exact, rel=1e-3)
    assert law.expected_shortfall(0.5) == pytest.approx(2 * contract.reserve, rel=1e-3)


@pytest.mark.parametrize("term", [1, 5, 10])
def test_an_atom_beside_a_thin_density_stays_in_place(term):
    """Surviving while the rate never rises is an atom, and late deaths lie just above it."""
    model = RateModel([0.02, 0.03], [[-0.2, 0.2], [0, 0]], [1, 0])
    given = {"term": term, "premium": 0, "base_surrender": 0}
    law = distribution(Contract(BASIS.product("endowment"), model, age=30, parameters=given))
    assert law.quantile(0.95) == pytest.approx(10 * np.exp(-0.02 * term), abs=0.005 * law.std)


def test_a_certain_payment_has_no_spread():
    contract = Contract(one_life(0, 'in = "alive", rate = 1'), RateModel.flat(0.05), age=40)
    assert distribution(contract).quantile(0.995) == pytest.approx(contract.reserve)
    assert simulate(contract, 10) == pytest.approx(contract.reserve)


def test_simulation_is_the_same_on_any_number_of_threads(pension):
    one = simulate(pension, 9000, seed=3, threads=1)
    assert np.array_equal(one, simulate(pension, 9000, seed=3, threads=4))
    assert not np.array_equal(one, simulate(pension, 9000, seed=4))


def test_simulation_finds_a_spike_between_its_sample_points():
    contract = Contract(
        one_life("0.2 + 5 * exp(-2000 * (t - 1.37)**2)", 'in = "alive", amount = 1, at_time = 2'),
        RateModel.flat(0),
        age=40,
    )
    exact = np.exp(-0.4 - 5 * np.sqrt(np.pi / 2000))
    assert contract.reserve == pytest.approx(exact, rel=1e-7)
    assert simulate(contract, 100_000).mean() == pytest.approx(exact, abs=0.006)


@pytest.fixture(scope="module")
def hundred():
    books = [Book.of(policies_of("pension", [40] * 100), PAPER_MODEL)]
    return books, portfolio_risk(books, PAPER_MODEL).total


def test_a_hundred_lives_share_one_interest_path(hundred):
    expected, risk = reference("paper")["100_such_lives_sharing_one_interest_path"], hundred[1]
    assert risk.distribution.std == pytest.approx(expected["standard_deviation"], rel=1e-7)
    assert risk.interest_variance == pytest.approx(1e4 * expected["covariance_of_two_lives"], rel=1e-7)
    for level in ("0.95", "0.99", "0.995"):
        assert risk.distribution.quantile(float(level)) == pytest.approx(expected["quantiles"][level], rel=0.015)


def failures(books, model, law, paths=20_000):
    return [
        each.figure for each in assessment.check(books, model, law, LEVELS, paths, 1).comparisons if not each.passed
    ]


def test_the_cross_check_catches_planted_faults(hundred, monkeypatch):
    books, risk = hundred
    assert failures(books, PAPER_MODEL, risk.distribution) == []
    retired = [Book.of(policies_of("pension", [70] * 30, premium=0), PAPER_MODEL)]
    wrong = [replace(retired[0], monthly=1.02 * retired[0].monthly)]
    assert "mean" in failures(retired, PAPER_MODEL, portfolio_risk(wrong, PAPER_MODEL, 0.05).total.distribution)
    monkeypatch.setattr(interest, "covariances", lambda *_: np.array([[risk.interest_variance / 100]]))
    assert "variance" in failures(books, PAPER_MODEL, portfolio_risk(books, PAPER_MODEL, 0.05).total.distribution)


def test_a_small_book_keeps_its_upper_end_where_the_rate_stays_lowest():
    books = [Book.of(policies_of("endowment", np.linspace(45, 50, 40), term=5), PAPER_MODEL)]
    assert failures(books, PAPER_MODEL, portfolio_risk(books, PAPER_MODEL, 0.3).total.distribution, 60_000) == []


def books_of(case):
    random = np.random.default_rng(7)
    ages = random.uniform(30, 60, 250)
    return {
        "three lives": [policies_of("pension", [30, 50, 70], premium=0.1)],
        "ten term policies": [policies_of("term_insurance", ages[:10], premium=0, death_sum=random.uniform(1, 9, 10))],
        "mixed": [
            policies_of("table_pension", ages[:20]),
            policies_of("endowment", ages[:60], term=random.uniform(3, 12, 60), rate_sensitivity=8),
            policies_of("deferred_annuity", [80, 85], count=2),
            policies_of("spouse_pension", ages[:15], age_gap=-2),
        ],
        "dominant": [policies_of("term_insurance", ages, premium=0.004, death_sum=np.append(400, np.ones(249)))],
    }[case]


@pytest.mark.parametrize("case", ["three lives", "ten term policies", "mixed", "dominant"])
def test_portfolios_agree_with_full_simulation(case):
    model = shifted_model()
    books = [Book.of(each, model) for each in books_of(case)]
    risk = portfolio_risk(books, model, 0.3)
    assert failures(books, model, risk.total.distribution, 30_000) == []
    assert sum(each.distribution.mean for each in risk.products.values()) == pytest.approx(risk.total.distribution.mean)


def test_the_variance_of_responsive_lives_is_exact_and_close_when_sampled():
    life = Contract(BASIS.product("endowment"), PAPER_MODEL, age=45).moments(2)
    one = portfolio_risk([Book.of(policies_of("endowment", [45]), PAPER_MODEL)], PAPER_MODEL).total
    assert one.interest_variance + one.insurance_variance == pytest.approx(life[1] - life[0] ** 2, rel=1e-8)
    random = np.random.default_rng(1)
    many = policies_of(
        "endowment",
        random.uniform(25, 55, 500),
        term=random.uniform(3, 15, 500),
        maturity_sum=random.lognormal(2, 0.5, 500),
    )
    books = [Book.joined([Book.of(many, PAPER_MODEL)])]
    sampled = portfolio_risk(books, PAPER_MODEL)
    assert sampled.total.interest_variance**0.5 == pytest.approx(
        interest.covariances(books, PAPER_MODEL, 10)[0, 0] ** 0.5, rel=0.005
    )
    assert "measured on 200" in sampled.warnings[0]


def test_a_million_lives_on_flat_interest_are_normal_and_are_checked_on_a_sample():
    model = RateModel.flat(0.03)
    books = [Book.of(policies_of("term_insurance", [50], count=1e6, premium=0), model)]
    first, second = Contract(BASIS.product("term_insurance"), model, age=50, parameters={"premium": 0}).moments(2)
    law, std = portfolio_risk(books, model).total.distribution, 1e3 * np.sqrt(second - first**2)
    assert law.std == pytest.approx(std, rel=1e-9)
    assert law.quantile(0.995) == pytest.approx(1e6 * first + stats.norm.ppf(0.995) * std, abs=0.03 * std)
    check = assessment.check(books, model, law, LEVELS, 10_000, 0)
    assert (check.passed, check.sampled, check.lives) == (True, True, 500)


def test_a_few_claims_among_many_lives_are_binomial():
    model = RateModel.flat(0)
    books = [Book.of(policies_of("term_insurance", [30], count=3000, premium=0, term=1), model)]
    law, claims = portfolio_risk(books, model, 0.5).total.distribution, stats.binom(3000, books[0].mean / 3000)
    assert [law.quantile(level) for level in (0.05, 0.5, 0.995)] == pytest.approx(claims.ppf([0.05, 0.5, 0.995]))


def test_a_book_moves_to_another_model_of_the_same_curve():
    policies, first, second = (
        policies_of("pension", [35, 62], count=40, premium=0.1),
        shifted_model(),
        shifted_model(20),
    )
    moved, direct = Book.of(policies, first).under(first, second), Book.of(policies, second)
    assert [moved.mean, moved.insurance_variance] == pytest.approx([direct.mean, direct.insurance_variance], rel=1e-10)
