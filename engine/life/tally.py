"""Sums the flows of many policies by year."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, kernel
from ..rates import RateModel
from .products.product import KINDS, MAX_HORIZON, Kind, Tax
from .products.table import EDGE
from .solver.discount import BASIS_POINT, durations, prices_after_tax
from .solver.projection import Flow

YEARS = int(MAX_HORIZON) + 1
EXPECTED, PRESENT_VALUE, CHANGE, FIGURES = range(4)  # a year's payments, their value, and its change for 1 bp
SIGNS = np.array([1.0, -1.0, 1.0])  # how each of KINDS enters the reserve
_Key = TypeVar("_Key")


class Tally(Enum):
    """Which sums over all policies are wanted."""

    NONE = auto()
    YEARLY = auto()
    TIMELINE = auto()


class Part(NamedTuple):
    """Some of the cash flows: those of one group of policies, under one name of the basis."""

    group: int
    payment: str
    kind: Kind
    is_discretionary: bool


def added(entries: Iterable[tuple[_Key, Array]]) -> dict[_Key, Array]:
    """The sum of the arrays under each key."""
    sums = dict[_Key, Array]()
    for key, values in entries:
        sums[key] = sums[key] + values if key in sums else values
    return sums


@dataclass(frozen=True, eq=False)
class CashFlows:
    """`parts` have the figures [figure, year], all written positive. A payment on a year's edge is in the later year.

    `behaviour` is the further change in the reserve, for a basis point, through what depends on `r`.
    """

    parts: Mapping[Part, Array] = field(default_factory=dict)
    behaviour: float = 0.0

    def __add__(self, other: "CashFlows") -> "CashFlows":
        return CashFlows(added([*self.parts.items(), *other.parts.items()]), self.behaviour + other.behaviour)

    def _by_kind(self, figure: int) -> Array:
        totals = np.zeros((len(KINDS), YEARS))
        for part, figures in self.parts.items():
            totals[KINDS.index(part.kind)] += figures[figure]
        return totals

    @property
    def expected(self) -> Array:
        """By [kind, year], as are the next two."""
        return self._by_kind(EXPECTED)

    @property
    def present_value(self) -> Array:
        return self._by_kind(PRESENT_VALUE)

    @property
    def change(self) -> Array:
        return self._by_kind(CHANGE)

    @property
    def basis_point_change(self) -> float:
        """In the reserve, for a parallel rise."""
        return float(SIGNS @ self.change.sum(axis=1) + self.behaviour)

    def changes_on(self, others: Sequence[RateModel], model: RateModel, tax: Tax | None) -> Array:
        """In the reserve, on each other curve, where nothing uses `r`. A year's payments count at their mean time."""
        figures = np.reshape(list(self.parts.values()), (-1, FIGURES, YEARS))
        signs = SIGNS[[KINDS.index(part.kind) for part in self.parts]]
        times = mean_times(figures, model, tax).T[:, None]
        own, *moved = (prices_after_tax(each, tax, times)[:, 0].T for each in (model, *others))
        shares = np.divide(moved - own, own, out=np.zeros((len(moved), *own.shape)), where=own > 0)
        return (shares * figures[:, PRESENT_VALUE]).sum(axis=2) @ signs


def mean_times(figures: Array, model: RateModel, tax: Tax | None) -> Array:
    """Of each year's payments, for figures [..., figure, year]. Their change for a basis point tells it."""
    starts = np.arange(YEARS, dtype=float)
    ends = np.array([starts, starts + 1 - EDGE])
    first, last = durations(model, tax, ends.T[:, None])[:, 0].T
    with np.errstate(all="ignore"):
        own = -np.log1p(figures[..., CHANGE, :] / figures[..., PRESENT_VALUE, :]) / BASIS_POINT
        return starts + np.clip(np.nan_to_num((own - first) / (last - first), nan=0.5), 0, 1 - EDGE)


def by_year(flow: Flow) -> Array:
    """Its figures, [lane, figure, year]."""
    arrays = flow.times, flow.durations, flow.expected, flow.discounted
    times, weighted_times, expected, discounted = map(np.ascontiguousarray, arrays)
    lanes = times.shape[2]
    totals = np.zeros((YEARS, FIGURES, lanes))
    _add_by_year(times, weighted_times, expected, discounted, np.empty((FIGURES, lanes)), totals)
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
