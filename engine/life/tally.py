"""Sums the flows of many policies by year, and on a monthly grid."""

import numpy as np

from ..arrays import Array, kernel
from .product import MAX_HORIZON
from .projection import BASIS_POINT
from .table import EDGE

YEARS = int(MAX_HORIZON) + 1
MONTHS = 12 * YEARS + 1


@kernel
def by_year(times: Array, expected: Array, discounted: Array, weights: Array, totals: Array) -> None:
    """Add to `totals` [year, 3]: payments, their present value, and its change when yields rise a basis point."""
    cells, nodes, lanes = times.shape
    sums = np.empty((3, lanes))
    plain, present, change = sums[0], sums[1], sums[2]
    for cell in range(cells):
        sums[:] = 0
        for node in range(nodes):
            at, paid, worth = times[cell, node], expected[cell, node], discounted[cell, node]
            for lane in range(lanes):
                x = -BASIS_POINT * at[lane]
                plain[lane] += paid[lane]
                present[lane] += worth[lane]
                change[lane] += worth[lane] * x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
        year, first, second, third = 0, 0.0, 0.0, 0.0
        for lane in range(lanes + 1):
            now = int(times[cell, nodes // 2, lane] + EDGE) if lane < lanes else -1
            if now != year:
                totals[year, 0] += first
                totals[year, 1] += second
                totals[year, 2] += third
                year, first, second, third = now, 0.0, 0.0, 0.0
            if lane < lanes:
                first += weights[lane] * plain[lane]
                second += weights[lane] * present[lane]
                third += weights[lane] * change[lane]


@kernel
def by_month(times: Array, discounted: Array, weights: Array, totals: Array) -> None:
    """Share each present value among the four month ends of its quarter, so that cubics integrate exactly."""
    for cell in range(times.shape[0]):
        for node in range(times.shape[1]):
            for lane in range(times.shape[2]):
                value, first = weights[lane] * discounted[cell, node, lane], 3 * int(4 * times[cell, node, lane])
                x = 12 * times[cell, node, lane] - first
                totals[first] -= value * (x - 1) * (x - 2) * (x - 3) / 6
                totals[first + 1] += value * x * (x - 2) * (x - 3) / 2
                totals[first + 2] -= value * x * (x - 1) * (x - 3) / 2
                totals[first + 3] += value * x * (x - 1) * (x - 2) / 6
