"""A model's bond prices at any number of times, from a polynomial between each two of its knots."""

from functools import lru_cache

import numpy as np

from ...arrays import Array, kernel
from ...rates import RateModel
from ..products.product import MAX_HORIZON

# Chebyshev points. Ten reach rounding on a piece, and with both ends the quoted maturities come out exactly.
_POINTS = -np.cos(np.pi * np.arange(10) / 9)


@lru_cache(maxsize=8)
def _polynomials(model: RateModel) -> tuple[Array, Array]:
    knots = model.knots(MAX_HORIZON + 1)
    prices = model.prices(knots[:-1, None] + np.diff(knots)[:, None] * (_POINTS + 1) / 2)
    return knots, np.ascontiguousarray(np.linalg.solve(np.vander(_POINTS), prices.T).T)


@kernel
def _evaluate(knots: Array, polynomials: Array, times: Array) -> Array:
    cells, nodes, lanes = times.shape
    prices = np.empty(times.shape)
    pieces = np.zeros(lanes, np.int64)
    for cell in range(cells):
        first = len(knots)
        last = 0
        for lane in range(lanes):
            while pieces[lane] + 2 < len(knots) and knots[pieces[lane] + 1] <= times[cell, nodes // 2, lane]:
                pieces[lane] += 1
            first = min(first, pieces[lane])
            last = max(last, pieces[lane])
        for piece in range(first, last + 1):  # neighbouring lanes are seldom more than a piece apart
            centre = (knots[piece] + knots[piece + 1]) / 2
            scale = 2 / (knots[piece + 1] - knots[piece])
            c9, c8, c7, c6, c5, c4, c3, c2, c1, c0 = polynomials[piece]  # unpacked, so that they stay in registers
            for node in range(nodes):
                source = times[cell, node]
                target = prices[cell, node]
                for lane in range(lanes):
                    x = (source[lane] - centre) * scale
                    value = (((c9 * x + c8) * x + c7) * x + c6) * x + c5
                    value = ((((value * x + c4) * x + c3) * x + c2) * x + c1) * x + c0
                    target[lane] = value if pieces[lane] == piece else target[lane]
    return prices


def discount_factors(model: RateModel, times: Array) -> Array:
    """Prices at `times` [cell, node, lane], which increase with the cell. No cell may straddle a knot."""
    return _evaluate(*_polynomials(model), np.ascontiguousarray(times))
