"""Sums the flows of many policies by year."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, kernel
from .products.product import KINDS, MAX_HORIZON
from .products.table import EDGE
from .solver.discount import BASIS_POINT
from .solver.projection import Flow

YEARS = int(MAX_HORIZON) + 1
SIGNS = np.array([1.0, -1.0, 1.0])  # how each of KINDS enters the reserve


def _zeros() -> Array:
    return np.zeros((len(KINDS), YEARS))


@dataclass(frozen=True, eq=False)
class CashFlows:
    """By [kind, year]: expected payments, their present value, and its change when zero rates rise a basis point.

    `behaviour` is the further change in the reserve through payments and intensities that depend on `r`.
    """

    expected: Array = field(default_factory=_zeros)
    present_value: Array = field(default_factory=_zeros)
    change: Array = field(default_factory=_zeros)
    behaviour: float = 0.0

    def __add__(self, other: "CashFlows") -> "CashFlows":
        return CashFlows(
            self.expected + other.expected,
            self.present_value + other.present_value,
            self.change + other.change,
            self.behaviour + other.behaviour,
        )

    @property
    def basis_point_change(self) -> float:
        """In the reserve, for a parallel rise."""
        return float(SIGNS @ self.change.sum(axis=1) + self.behaviour)

    @property
    def years(self) -> int:
        """Until the last payment."""
        sizes = np.abs(self.expected) + np.abs(self.present_value)
        return int(np.flatnonzero(sizes.sum(axis=0)).max(initial=0)) + 1

    def include(self, flow: Flow, weights: Array) -> None:
        """Add a flow, with a weight for each lane."""
        kind = KINDS.index(flow.payment.kind)
        arrays = flow.times, flow.durations, flow.expected, flow.discounted
        times, durations, expected, discounted = map(np.ascontiguousarray, arrays)
        totals = self.expected[kind], self.present_value[kind], self.change[kind]
        _by_year(times, durations, expected, discounted, weights, totals)


@kernel
def _by_year(
    times: Array, durations: Array, expected: Array, discounted: Array, weights: Array, totals: tuple[Array, ...]
) -> None:
    cells, nodes, lanes = times.shape
    sums = np.empty((3, lanes))
    plain = sums[0]
    present = sums[1]
    change = sums[2]
    for cell in range(cells):
        sums[:] = 0
        for node in range(nodes):
            at = durations[cell, node]
            paid = expected[cell, node]
            worth = discounted[cell, node]
            for lane in range(lanes):
                x = -BASIS_POINT * at[lane]
                plain[lane] += paid[lane]
                present[lane] += worth[lane]
                # expm1(x) by its series, which vectorises; |x| is at most 0.015.
                change[lane] += worth[lane] * x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
        lane = 0
        while lane < lanes:  # neighbouring lanes are mostly in the same year, and are added at once
            year = int(times[cell, nodes // 2, lane] + EDGE)
            run_plain = run_present = run_change = 0.0
            while lane < lanes and int(times[cell, nodes // 2, lane] + EDGE) == year:
                run_plain += weights[lane] * plain[lane]
                run_present += weights[lane] * present[lane]
                run_change += weights[lane] * change[lane]
                lane += 1
            totals[0][year] += run_plain
            totals[1][year] += run_present
            totals[2][year] += run_change
