"""Where an axis is cut into intervals: at some fractions of every year, and at some single places."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array

_SAME = 1e-7  # years
_DECIMALS = 8  # so that batches find the same cuts, and share their boxes
_MOST_PHASES = 60  # a little more than weekly; finer boxes never hold enough policies
_MOST_SINGLE = 8  # breaks that are followed one by one; more are taken to recur every year
_REACH = 64.0  # the cuts cover a whole number of such stretches, which is then the same in most batches


def _distinct(values: Array) -> Array:
    in_order = np.sort(values, axis=None)
    return in_order[np.diff(in_order, prepend=-np.inf) > _SAME].round(_DECIMALS)


def _phases(values: Array) -> Array:
    """The distinct fractions of a year."""
    return np.sort(_distinct((values + _SAME) % 1 - _SAME) % 1)


class Places(NamedTuple):
    """Those that recur `yearly`, and some `single` ones."""

    yearly: Array
    single: Array = np.empty(0)

    def __neg__(self) -> "Places":
        return Places(-self.yearly, -self.single)

    def less(self, every: Array, abrupt: Array) -> "Places":
        """The differences from `every` break of a kind. The single places matter only beside the `abrupt` ones."""
        yearly = np.subtract.outer(_phases(self.yearly), _phases(every)).ravel()
        abrupt = _distinct(abrupt)
        if len(abrupt) <= _MOST_SINGLE:
            return Places(_phases(yearly), _distinct(np.subtract.outer(self.single, abrupt)))
        return Places(_phases(np.append(yearly, np.subtract.outer(_phases(self.single), _phases(abrupt)))))


@dataclass(frozen=True)
class Cutting:
    """Interval k lies between the cuts k - 1 and k."""

    key: bytes
    cuts: Array = field(compare=False)

    @classmethod
    def at(cls, places: Places, reached: Array, period: float = 1.0) -> "Cutting | None":
        """Past all the values that are `reached`, with a cut in each `period` at least. None if they are too dense."""
        phases = _phases(places.yearly) if len(places.yearly) else np.zeros(1)
        if len(phases) > _MOST_PHASES:
            return None
        low = _REACH * math.floor((reached.min() - period) / _REACH)
        high = _REACH * math.ceil((reached.max() + 2 * period) / _REACH)
        cuts = _distinct(np.append(np.add.outer(np.arange(low, high + period, period), phases), places.single))
        return cls(cuts.tobytes(), cuts)

    def intervals(self, values: Array) -> Array:
        """That of each value."""
        return np.searchsorted(self.cuts, values)

    def bounds(self, intervals: Array) -> tuple[Array, Array]:
        """Their lower and upper ends."""
        return self.cuts[intervals - 1], self.cuts[intervals]
