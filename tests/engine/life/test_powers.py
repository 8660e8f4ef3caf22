"""The exponential that formulas use, against NumPy's."""

import numpy as np
import pytest

from phaselife.engine.life.products.powers import exp, power


@pytest.mark.parametrize("reach", [1e-9, 1, 40, 760])
def test_exponentials_are_within_two_units_in_the_last_place(reach):
    values = np.random.default_rng(0).uniform(-reach, reach, 100_003)
    with np.errstate(over="ignore"):
        np.testing.assert_array_max_ulp(exp(values), np.exp(values), maxulp=2)


def test_undefined_and_extreme_values_leave_their_neighbours_alone():
    values = np.array([0, np.nan, 1.5, np.inf, -np.inf, 1e300, -1e300, -3] * 5)
    found = exp(values).reshape(5, -1)
    expected = [1, np.nan, exp(np.array([1.5]))[0], np.inf, 0, np.inf, 0, exp(np.array([-3.0]))[0]]
    np.testing.assert_array_equal(found, np.tile(expected, (5, 1)))


def test_any_layout_and_type_of_array():
    grid = np.arange(24.0).reshape(2, 3, 4) / 7
    for values in (grid.T, grid[:, ::2], np.broadcast_to(grid[0, 0], (3, 4)), np.arange(5), grid > 1, grid[:0]):
        np.testing.assert_allclose(exp(values), np.exp(values.astype(float)), rtol=1e-15, strict=True)


@pytest.mark.parametrize("base", [10.0, 1.0, 0.0, -2.0, np.array([[0.5], [3.0]]), np.array([[-1.0], [3.0]])])
def test_powers(base):
    exponents = np.array([-2, 0, 0.5, 3])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(power(base, exponents), np.power(base, exponents), rtol=1e-14)
    assert power(10.0, 2.0) == 100
