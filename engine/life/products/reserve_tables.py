"""Technical reserves as functions of time, for the formulas that use them: a quartic on each of a policy's cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array, kernel
from .amounts import Holding
from .formula import Reserve
from .table import EDGE

COEFFICIENTS = 5
SAME_TIME = 3 * EDGE  # as far as merging the edges of a mesh can move one


@dataclass(frozen=True, eq=False)
class ReserveTables:
    """A time on an edge belongs to the cell before it, so the reserve there includes any sum that is then due.

    Attributes:
        rows: For each policy, its row in the arrays.
        ends: Of the cells, [row, cell]. The first cell has no length, and holds today's value.
        quartics: For one unit of each amount in each state, [row, cell, power], in the share of the cell that has
            passed.
        today: The technical reserve in the policy's own state, and its part for the benefits: [row, 2].
    """

    rows: Array
    ends: Array
    quartics: dict[Holding, Array]
    today: Array

    def take(self, rows: Array | slice) -> "ReserveTables":
        """For some of the policies. Where they are few, the other rows are dropped."""
        kept, places = np.unique(self.rows[rows], return_inverse=True)
        if 2 * len(kept) > len(self.ends):
            return replace(self, rows=self.rows[rows])
        quartics = {holding: values[kept] for holding, values in self.quartics.items()}
        return ReserveTables(places, self.ends[kept], quartics, self.today[kept])

    def of(self, reserve: Reserve) -> Array:
        """The quartics of one reserve."""
        parts = [
            each
            for (state, amount), each in self.quartics.items()
            if state == reserve.state and amount in reserve.amounts
        ]
        return sum(parts[1:], parts[0]) if parts else np.zeros((*self.ends.shape, COEFFICIENTS))

    def at(self, reserve: Reserve, times: Any) -> Array:
        """At times whose last axis runs over the policies. After the last cell it is zero."""
        if not len(self.rows):
            return np.zeros(np.shape(times))
        flat = np.require(times, float, ["C", "W"]).reshape(-1, len(self.rows))
        return _evaluate(self.ends, self.of(reserve), np.ascontiguousarray(self.rows), flat).reshape(times.shape)


@kernel
def _evaluate(ends: Array, quartics: Array, rows: Array, times: Array) -> Array:
    values = np.zeros(times.shape)
    cells = ends.shape[1]
    for lane in range(len(rows)):
        edges = ends[rows[lane]]
        cell = 0
        for point in range(len(times)):  # the times mostly increase, so the search is short
            time = times[point, lane]
            while cell < cells and edges[cell] + SAME_TIME < time:
                cell += 1
            while cell > 0 and edges[cell - 1] + SAME_TIME >= time:
                cell -= 1
            if cell < cells:
                x = min((time - edges[cell - 1]) / (edges[cell] - edges[cell - 1]), 1.0) if cell else 1.0
                c = quartics[rows[lane], cell]
                values[point, lane] = (((c[4] * x + c[3]) * x + c[2]) * x + c[1]) * x + c[0]
    return values
