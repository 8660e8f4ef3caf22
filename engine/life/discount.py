"""A model's bond prices at any number of times, from a polynomial between each two of its knots."""

from functools import lru_cache

import numpy as np

from ..arrays import Array, kernel
from ..rates import RateModel
from .product import MAX_HORIZON

_POINTS = -np.cos(np.pi * np.arange(10) / 9)  # with both ends, so that quoted maturities come out exactly


@lru_cache(maxsize=8)
def _polynomials(model: RateModel) -> tuple[Array, Array]:
    knots = model.knots(MAX_HORIZON + 1)
    prices = model.prices(knots[:-1, None] + np.diff(knots)[:, None] * (_POINTS + 1) / 2)
    return knots, np.ascontiguousarray(np.linalg.solve(np.vander(_POINTS), prices.T).T)


@kernel
def _evaluate(knots: Array, polynomials: Array, times: Array) -> Array:
    cells, nodes, lanes = times.shape
    prices, pieces = np.empty(times.shape), np.zeros(lanes, np.int64)
    for cell in range(cells):
        first, last = len(knots), 0
        for lane in range(lanes):
            while pieces[lane] + 2 < len(knots) and knots[pieces[lane] + 1] <= times[cell, nodes // 2, lane]:
                pieces[lane] += 1
            first, last = min(first, pieces[lane]), max(last, pieces[lane])
        for piece in range(first, last + 1):  # neighbouring lanes are seldom more than a piece apart
            centre, scale = (knots[piece] + knots[piece + 1]) / 2, 2 / (knots[piece + 1] - knots[piece])
            a, b, c, d, e, f, g, h, i, j = polynomials[piece]
            for node in range(nodes):
                source, target = times[cell, node], prices[cell, node]
                for lane in range(lanes):
                    x = (source[lane] - centre) * scale
                    value = ((((((((a * x + b) * x + c) * x + d) * x + e) * x + f) * x + g) * x + h) * x + i) * x + j
                    target[lane] = value if pieces[lane] == piece else target[lane]
    return prices


def discount_factors(model: RateModel, times: Array) -> Array:
    """Prices at `times` [cell, node, lane], which increase with the cell. No cell may straddle a knot."""
    return _evaluate(*_polynomials(model), np.ascontiguousarray(times))
