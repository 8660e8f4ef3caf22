import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from benchmarks import grid_coverage
from phaselife.data import read_basis
from phaselife.engine.distribution import Series, distribution, simulate
from phaselife.engine.life import Contract
from phaselife.engine.rates import RateModel
from support import BASIS, CASES, PAPER_MODEL, one_life, reference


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


def test_an_atom_among_nearby_deaths_is_exact():
    product = read_basis(CASES / "C1-endowment.toml").product("p")
    law = distribution(Contract(product, RateModel.flat(-0.005), age=30))
    survivor = 1e6 * 0.995**-20 - 40_000 * sum(0.995**-year for year in range(20))
    assert [law.quantile(0.05), law.quantile(0.9)] == pytest.approx([survivor] * 2, rel=1e-12)
    assert survivor == pytest.approx(266_080.74, abs=0.005)
    assert abs(law.quantile(0.001) - 261_520) <= law.error(0.001) + 1 < 0.01 * law.std


@pytest.mark.parametrize("number", [*range(10), 50, 55, 75])
def test_the_grids_errors_cover_closed_forms(number):
    assert max(grid_coverage.misses(number)) <= 1
