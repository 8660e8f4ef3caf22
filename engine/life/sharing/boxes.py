"""The boxes of a lattice: which one a policy is in, where in it, and the nodes that stand for it.

In two dimensions a box is a trapezoid. Its ages lie between two cuts, and at each age so does y. The coordinates u and
v run across those from -1 to 1.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from .chebyshev import POINTS
from .lattice import Lattice

# Years by which a box stays clear of its cuts: far more than a cut's error. A policy on a cut is in no box.
_MARGIN = 1e-6
_AGE_MARGIN = 4 * _MARGIN  # so that a triangle is still open at its tip

Name: TypeAlias = tuple[int, ...]  # a box's intervals


class Boxes(NamedTuple):
    """Each is given by its `intervals` [cutting, box] in the lattice's cuttings."""

    lattice: Lattice
    intervals: Array

    @classmethod
    def around(cls, lattice: Lattice, ages: Array, values: Array | None) -> tuple["Boxes", Array]:
        """Those that hold these ages and values of the axis, and the box of each."""
        intervals = [lattice.ages.intervals(ages)]
        if lattice.along and values is not None:
            y = lattice.age_slope * ages + lattice.axis_slope * values
            intervals.append(lattice.along.intervals(y))
            if lattice.diagonal:
                intervals.append(lattice.diagonal.intervals(y + ages))
        members, box_of = distinct_rows(intervals)
        return cls(lattice, np.array([column[members] for column in intervals])), box_of

    @property
    def names(self) -> list[Name]:
        """Each box's, which is the same in every batch."""
        return list(map(tuple, self.intervals.T.tolist()))

    def take(self, chosen: Array | slice) -> "Boxes":
        """Some of them."""
        return Boxes(self.lattice, self.intervals[:, chosen])

    def _ages(self) -> tuple[Array, Array]:
        low, high = self.lattice.ages.bounds(self.intervals[0])
        return low + _AGE_MARGIN, high - _AGE_MARGIN

    def _across(self, box_of: Array, ages: Array) -> tuple[Array, Array]:
        """The least and the greatest y of each box at each age."""
        assert self.lattice.along is not None
        low, high = (ends[box_of] for ends in self.lattice.along.bounds(self.intervals[1]))
        if self.lattice.diagonal:
            lower, higher = (ends[box_of] - ages for ends in self.lattice.diagonal.bounds(self.intervals[2]))
            low = np.maximum(low, lower)
            high = np.minimum(high, higher)
        return low + _MARGIN, high - _MARGIN

    def coordinates(self, box_of: Array, ages: Array, values: Array | None) -> tuple[Array, Array]:
        """u and v. One of them is outside -1 to 1 for a policy on a cut."""
        low, high = self._ages()
        u = (ages - ((low + high) / 2)[box_of]) * (2 / (high - low))[box_of]
        if values is None:
            return u, np.zeros(len(ages))
        low, high = self._across(box_of, ages)
        y = self.lattice.age_slope * ages + self.lattice.axis_slope * values
        return u, (2 * y - low - high) / (high - low)

    def nodes(self) -> tuple[Array, Array | None]:
        """The ages and the values of the axis, [box, node], with v changing fastest."""
        low, high = self._ages()
        shares = (POINTS + 1) / 2
        ages = low[:, None] + (high - low)[:, None] * shares
        if self.lattice.along is None:
            return ages, None
        ages = np.repeat(ages, len(POINTS), axis=1)
        low, high = self._across(np.arange(len(ages))[:, None], ages)
        y = low + (high - low) * np.tile(shares, len(POINTS))
        return ages, (y - self.lattice.age_slope * ages) / self.lattice.axis_slope


def _codes(column: Array) -> tuple[Array, int]:
    """Whole numbers from 0 that tell the values apart, and a bound on them."""
    if column.dtype.kind == "i" and np.ptp(column) < len(column):
        return column - column.min(), int(np.ptp(column)) + 1
    distinct = np.unique(column)
    return np.searchsorted(distinct, column), len(distinct)


def distinct_rows(columns: list[Array]) -> tuple[Array, Array]:
    """One row for each combination of values that occurs, and the number of each row's combination."""
    rows = np.arange(len(columns[0]))
    numbers = np.zeros(len(rows), np.int64)
    for column in columns:
        if np.any(column != column[0]):
            codes, size = _codes(column)
            numbers = _codes(numbers * size + codes)[0]
    occurs = np.bincount(numbers) > 0
    numbers = (np.cumsum(occurs) - 1)[numbers]
    members = np.empty(occurs.sum(), np.int64)
    members[numbers] = rows
    return members, numbers
