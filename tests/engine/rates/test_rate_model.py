from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

from phaselife.data import InputError
from phaselife.engine.exponential import carried, exponential
from phaselife.engine.rates import Curve, RateModel, TimeScale, g2pp, vasicek
from support import CURVE_2003, PAPER_MODEL, curve_of, reference, shifted_model


def test_prices_and_swap_rate_match_the_reference():
    expected = reference("paper")
    prices = expected["bond_prices"]
    assert PAPER_MODEL.prices(list(map(float, prices))) == pytest.approx(list(prices.values()), rel=1e-12)
    assert PAPER_MODEL.swap_rate(10) == pytest.approx(expected["swap_rate_10y_continuous"], rel=1e-11)


def test_an_annual_swap_on_flat_interest_pays_that_rate():
    assert RateModel.flat(0.04).swap_rate(7, per_year=1) == pytest.approx(0.04, rel=1e-13)


@pytest.mark.parametrize("scale", [None, TimeScale("gompertz", 0.02), TimeScale("weibull", 1.3)])
def test_the_discount_matrix_solves_its_differential_equation(scale):
    model = replace(PAPER_MODEL, time_scale=scale, rho=0.01).repricing(curve_of([0.03], [20]))

    def slope(time, flat):
        speed = scale.speed(np.array(time)) if scale else 1
        return (flat.reshape(4, 4) @ (speed * model.generator - np.diag(model.state_rates(time)))).ravel()

    exact = solve_ivp(slope, (2, 9), np.eye(4).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1].reshape(4, 4)
    assert model.discount_matrix(2, 9) == pytest.approx(exact, abs=1e-11)
    assert model.prices(9, start=2, state=1) == pytest.approx(exact[1].sum())
    assert quad(lambda time: model.forwards(time, 2, 1), 2, 9)[0] == pytest.approx(7 * model.yields(9, 2, 1))
    assert quad(model.density, 0, 9)[0] == pytest.approx(1 - model.survival(9))


@pytest.mark.parametrize("kind", ["ph", "gompertz", "weibull"])
def test_density_and_survival_match_matrixdist(kind):
    case = reference("matrixdist")["cases"]["general4"]
    matrix, expected = np.array(case["start"]["S"]), case[f"{kind}_at_start"]
    exits, scale = -matrix.sum(axis=1), None if kind == "ph" else TimeScale(kind, expected["beta"])
    model = RateModel(exits, matrix + np.diag(exits), case["start"]["alpha"], time_scale=scale)
    assert model.density(expected["x"]) == pytest.approx(expected["density"], rel=1e-9)
    assert model.survival(expected["x"]) == pytest.approx(expected["survival"], abs=1e-12)


def test_the_exponential_is_right_where_two_diagonal_entries_nearly_agree():
    rate, close = 0.0366, np.nextafter(0.0366, 1)
    result = exponential(np.array([[-5, 5, 0], [0, -rate, rate], [0, 0, -close]]), np.array(100.0))
    assert result[1, 2] == pytest.approx(100 * rate * np.exp(-100 * rate), rel=1e-12)


@pytest.mark.parametrize("speed", [0, 1e-3, 1, 300])
def test_carried_rows_keep_the_digits_of_the_whole_exponential(speed):
    random = np.random.default_rng(0)
    moves = speed * random.random((7, 7)) * (random.random((7, 7)) < 0.4)
    matrix = moves - np.diag(moves.sum(axis=1) + random.uniform(-0.02, 0.3, 7))
    times = np.append([0, 2, 64], random.uniform(0, 120, 20))
    rows = random.random((len(times), 7))
    expected = [row @ exponential(matrix, np.array(time)) for row, time in zip(rows, times, strict=True)]
    assert carried(rows, matrix, times) == pytest.approx(np.array(expected), rel=1e-10, abs=0)


@given(st.lists(st.floats(-0.02, 0.2), min_size=1, max_size=40))
def test_weights_are_a_distribution_and_rho_is_the_least_that_allows_it(forwards):
    curve = Curve(np.arange(1.0, len(forwards) + 1), np.exp(-np.cumsum(forwards)))
    scaled = np.append(1, curve.prices * np.exp(-curve.rho * curve.maturities))
    assert curve.weights().min() >= 0
    assert curve.weights().sum() == pytest.approx(1)
    assert curve.weights()[:-1] == pytest.approx(-np.diff(scaled), abs=1e-14)
    assert curve.rho == pytest.approx(max(0, -min(forwards)), abs=1e-14)


def test_the_papers_values_of_rho():
    prices_2019 = [1.00231736, 1.00403337, 1.00445679, 1.00382807, 1.00197787]
    assert Curve(np.arange(1, 6), prices_2019).rho == pytest.approx(0.002314677, abs=5e-9)  # eight printed decimals
    price = g2pp(r0=-0.01, theta=0.01297, k1=0.401, k2=0.178, sigma1=0.0378, sigma2=0.0372, correlation=-0.996)
    assert Curve.from_function(price, range(1, 121)).rho == pytest.approx(0.005955398, abs=5e-10)
    expected = reference("paper")["g2pp_with_the_papers_parameters"]["prices"]
    assert [price(float(years)) for years in expected] == pytest.approx(list(expected.values()), rel=1e-12)


def test_vasicek_matches_its_textbook_formula():
    r0, theta, k, sigma, years = 0.02, 0.05, 0.3, 0.015, 12
    b = (1 - np.exp(-k * years)) / k
    a = (theta - sigma**2 / (2 * k**2)) * (b - years) - sigma**2 * b**2 / (4 * k)
    assert vasicek(r0, theta, k, sigma)(years) == pytest.approx(np.exp(a - b * r0), rel=1e-13)


def test_the_shift_reprices_and_ends_with_the_curve():
    model = shifted_model()
    assert model.prices(CURVE_2003.maturities) == pytest.approx(CURVE_2003.prices, abs=1e-13)
    assert model.shift.at(30.5) == 0 != model.shift.at(29.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generator": [[-0.2, 0.1], [0, 0]]}, "row 1: it sums to"),
        ({"generator": [[0.1, -0.1], [0, 0]]}, "off the diagonal"),
        ({"generator": [[0], [0, 0]]}, "2 rows of 2"),
        ({"initial": [0.5, 0.4]}, "sum to 1"),
        ({"rates": [2.5, 5]}, "fraction"),
    ],
)
def test_an_invalid_model_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        RateModel(**{"rates": [0.01, 0.02], "generator": np.zeros((2, 2)), "initial": [1, 0]} | change)
