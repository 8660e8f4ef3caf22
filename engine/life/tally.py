"""Sums the flows of many policies by year."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from ..arrays import Array, kernel
from .products.product import KINDS, MAX_HORIZON, Kind
from .products.table import EDGE
from .solver.discount import BASIS_POINT
from .solver.projection import Flow

YEARS = int(MAX_HORIZON) + 1
EXPECTED, PRESENT_VALUE, CHANGE, FIGURES = range(4)  # the first three are as in `CashFlows`
SIGNS = np.array([1.0, -1.0, 1.0])  # how each of KINDS enters the reserve


class Tally(Enum):
    """Which sums over all policies are wanted."""

    NONE = auto()
    YEARLY = auto()
    TIMELINE = auto()


def _zeros() -> Array:
    return np.zeros((len(KINDS), YEARS))


@dataclass(frozen=True, eq=False)
class CashFlows:
    """By [kind, year]: expected payments, their present value, and its change when zero rates rise a basis point.

    `discretionary` has the same three figures, [figure, year], for the net payments that only future dividends bring.
    `behaviour` is the further change in the reserve through payments and intensities that depend on `r`.
    """

    expected: Array = field(default_factory=_zeros)
    present_value: Array = field(default_factory=_zeros)
    change: Array = field(default_factory=_zeros)
    discretionary: Array = field(default_factory=lambda: np.zeros((FIGURES, YEARS)))
    behaviour: float = 0.0

    @classmethod
    def of_parts(cls, parts: Sequence[tuple[Kind, bool]], totals: Array) -> "CashFlows":
        """From totals [part, figure, year]. Each part has a kind, and may be discretionary."""
        flows = cls()
        for (kind, is_discretionary), figures in zip(parts, totals[:, :, :YEARS], strict=True):
            years = figures.shape[1]
            for total, figure in zip((flows.expected, flows.present_value, flows.change), figures, strict=True):
                total[KINDS.index(kind), :years] += figure
            if is_discretionary:
                flows.discretionary[:, :years] += SIGNS[KINDS.index(kind)] * figures
        return flows

    def __add__(self, other: "CashFlows") -> "CashFlows":
        return CashFlows(
            self.expected + other.expected,
            self.present_value + other.present_value,
            self.change + other.change,
            self.discretionary + other.discretionary,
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


def by_year(flow: Flow, years: int) -> Array:
    """Its figures, [lane, figure, year], for more `years` than it lasts."""
    arrays = flow.times, flow.durations, flow.expected, flow.discounted
    times, durations, expected, discounted = map(np.ascontiguousarray, arrays)
    lanes = times.shape[2]
    totals = np.zeros((years, FIGURES, lanes))
    _add_by_year(times, durations, expected, discounted, np.empty((FIGURES, lanes)), totals)
    return totals.T


@kernel
def _add_by_year(
    times: Array, durations: Array, expected: Array, discounted: Array, sums: Array, totals: Array
) -> None:
    cells, nodes, lanes = times.shape
    plain = sums[EXPECTED]
    present = sums[PRESENT_VALUE]
    change = sums[CHANGE]
    for cell in range(cells):
        for lane in range(lanes):
            plain[lane] = present[lane] = change[lane] = 0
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
        for lane in range(lanes):
            year = min(int(times[cell, nodes // 2, lane] + EDGE), len(totals) - 1)
            totals[year, EXPECTED, lane] += plain[lane]
            totals[year, PRESENT_VALUE, lane] += present[lane]
            totals[year, CHANGE, lane] += change[lane]
