"""Lets cells ignore a model's knots within the year, where nothing uses `r`.

An anchored chain has a shift that changes several times a year, so its prices have a ripple of about 1e-6 around a
smooth curve: P(t) = smooth(t) (1 + g(t)). An edge at each of those knots would double the cells. In their place, a
payment on a date is multiplied by 1 + g there, and those within a cell by the straight line that fits 1 + g best on it.
The rule that checks the result takes only the mean, so a policy to which the ripple matters fails, and gets the knots.
"""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...vector.code import Code
from ...vector.functions import clipped, maximum
from ...vector.traced import Vector, Whole
from ..products.product import MAX_HORIZON, Tax
from ..solver.discount import prices_after_tax

POWERS = 8  # of a price's polynomial on a period: it then errs by under 1e-10
# Of a year in the table, so that months and halvings of a year fall on its points. Half as many are too coarse for a
# curve under Solvency II's upward stress.
PARTS = 1536
YEARS = int(MAX_HORIZON) + 1
_SMOOTH = 4  # powers in the smooth curve. More would follow the ripple, and Gauss's rule would not follow them.
LARGEST_RIPPLE = 5e-5  # a larger ripple is no ripple, and its knots become edges
_EXACT = 1e-8  # how well the table must give a price between its points
SHORTEST_SPREAD = 1.0  # years: payments that are bunched in less do not even out the ripple, and need the knots
_SHORTEST = 0.02  # years: on a shorter cell, the table cannot tell the ripple's slope


def _integral(values: Array) -> Array:
    """From the start of each year to each of its evenly spaced points, by the trapezoidal rule."""
    return (np.cumsum(values, axis=1) - (values + values[:, :1]) / 2) / (values.shape[1] - 1)


def has_many_knots(model: RateModel) -> bool:
    return len(model.knots(YEARS)) > 1.1 * YEARS


@lru_cache(maxsize=32)
def ripple_of(model: RateModel, tax: Tax | None) -> Array | None:
    """g and its first two integrals from the year's start, [3, year, point], if the table can give every price."""
    shares = np.linspace(0, 1, 2 * PARTS + 1)
    times = np.arange(YEARS)[:, None] + shares
    prices = prices_after_tax(model, tax, times.reshape(-1, 1, 1)).reshape(times.shape)
    cubics = np.linalg.qr(np.vander(shares, _SMOOTH))[0]
    ripple = prices / (prices @ cubics @ cubics.T) - 1
    between_points = ripple[:, 1::2] - (ripple[:, :-1:2] + ripple[:, 2::2]) / 2
    if not (np.abs(ripple).max() < LARGEST_RIPPLE and np.abs(between_points).max() < _EXACT):
        return None
    once = _integral(ripple)
    return np.ascontiguousarray(np.array([ripple, once, _integral(once)])[..., ::2])


def ripple_at(code: Code, year: Whole, time: Vector, integrals: int = 0) -> Vector:
    """g, or one of its integrals, at a time in a year, which is also the number of its period."""
    start = code.reads("knots", "periods and 1", holds="numbers")[year]
    position = clipped((time - start) * PARTS, 0.0, PARTS - 1e-9)
    place = position.floor() + (start + float(integrals * YEARS)) * (PARTS + 1.0)
    table = code.reads("ripple", "ripple size", holds="numbers")
    low = table.gathered(place)
    return low + (position - position.floor()) * (table.gathered(place + 1) - low)


def ripple_on(code: Code, year: Whole, begin: Vector, end: Vector) -> tuple[Vector, Vector, Vector]:
    """g at the start of a cell, its mean on the cell, and the rise across the cell of the line that fits it best."""
    h = end - begin
    first, last = (ripple_at(code, year, time, 1) for time in (begin, end))
    moment = h * (first + last) / 2 - ripple_at(code, year, end, 2) + ripple_at(code, year, begin, 2)
    rise = (h > _SHORTEST).either(12 * moment / (h * h), 0.0)
    return ripple_at(code, year, begin), (last - first) / maximum(h, 1e-300), rise
