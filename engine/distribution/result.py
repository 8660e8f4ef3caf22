"""The distribution of a present value, with its numerical uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError

ROUNDING = 1e-6  # no figure is claimed to be known to a smaller share of itself
_NEIGHBOURS = np.linspace(-0.05, 0.05, 11)  # of the tail beyond a level: two solutions may cross at the level itself
_SAFETY = 1.5  # on the last change; the benchmark `grid-coverage` measures what that gives
_UNRESOLVED = 0.25  # standard deviations: an error this large leaves little of a quantile
FEWEST_BEYOND = 20  # scenarios, for their spread to say anything about the error


def check_levels(levels: Sequence[float]) -> None:
    """Refuse what is not a probability."""
    if not len(levels) or not all(0 < level < 1 for level in levels):
        raise InputError("quantiles: give fractions between 0 and 1, such as 0.95,0.995.")


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution function that is linear between `points`; a repeated point is an atom.

    Attributes:
        mean: Of the present value, exactly.
        std: Its standard deviation, from the moment equations too.
        points: Increasing values.
        cumulative: The probability up to each.
        coarser: The solution before the last refinement, from which errors are estimated.
        draws: How many random scenarios are behind it, if any.
        within_a_bin: The share of a bin's width by which a quantile may be off, however little it moved.
    """

    mean: float
    std: float
    points: Array
    cumulative: Array
    coarser: "Distribution | None" = None
    draws: int = 0
    within_a_bin: float = 0.0

    @classmethod
    def certain(cls, value: float) -> "Distribution":
        """One atom."""
        return cls(value, 0.0, np.array([value, value]), np.array([0.0, 1.0]))

    def _piece(self, level: float) -> int:
        """The first point at or above this level."""
        return min(max(int(np.searchsorted(self.cumulative, level)), 1), len(self.points) - 1)

    def _inverse(self, level: float) -> float:
        above = self._piece(level)
        piece = slice(above - 1, above + 1)
        return float(np.interp(level, self.cumulative[piece], self.points[piece])) + 0.0

    def quantile(self, level: float) -> float:
        """The smallest x with P(present value <= x) >= `level`."""
        check_levels([level])
        return self._inverse(level)

    def _change(self, level: float) -> float:
        """How far the quantiles near this level moved in the last refinement."""
        if self.coarser is None:
            return 0.0
        levels = level + min(level, 1 - level) * _NEIGHBOURS
        return max(abs(self.coarser._inverse(near) - self._inverse(near)) for near in levels)

    def bias(self, level: float) -> float:
        """The part of a quantile's error that more draws would not remove."""
        earlier = self.coarser._change(level) / 4 if self.coarser else 0.0  # a refinement gains at most a factor of 4
        above = self._piece(level)
        unseen = self.within_a_bin * (self.points[above] - self.points[above - 1])
        return _SAFETY * max(self._change(level), earlier) + float(unseen) + ROUNDING * abs(self._inverse(level))

    def bounds(self, level: float, deviations: float = 2.0) -> tuple[float, float]:
        """Where the true quantile lies, allowing this many standard errors of any sampling."""
        check_levels([level])
        spread = deviations * (level * (1 - level) / self.draws) ** 0.5 if self.draws else 0.0
        bias = self.bias(level)
        return self._inverse(level - spread) - bias, self._inverse(level + spread) + bias

    def error(self, level: float) -> float:
        """How far a quantile may be from the true one, from all sources, in at least 19 cases of 20.

        It is half the distance at four standard errors if that is more, as it is beside a gap between two atoms.
        """
        value = self.quantile(level)
        near, far = (max(value - low, high - value) for low, high in (self.bounds(level, 2), self.bounds(level, 4)))
        return max(near, far / 2)

    def is_resolved(self, level: float) -> bool:
        """False if the quantile is too uncertain to use, or if its error is itself a guess."""
        too_few_beyond = 0 < self.draws * min(level, 1 - level) < FEWEST_BEYOND
        return not self.std or not (
            too_few_beyond or self.error(level) > max(_UNRESOLVED * self.std, 10 * ROUNDING * abs(self.mean))
        )

    def expected_shortfall(self, level: float) -> float:
        """The mean of the quantiles above `level`."""
        above = self.cumulative > level
        values = np.append(self.quantile(level), self.points[above])
        levels = np.append(level, self.cumulative[above])
        return float(np.trapezoid(values, levels) / (levels[-1] - level))

    def shortfall_error(self, level: float) -> float:
        """How far the expected shortfall may be from the true one."""
        value = self.expected_shortfall(level)
        change = abs(self.coarser.expected_shortfall(level) - value) if self.coarser else 0.0
        return _SAFETY * change + self.bias((1 + level) / 2) + ROUNDING * abs(value)

    def cdf(self, values: ArrayLike) -> Array:
        """P(present value <= x)."""
        return np.interp(np.asarray(values, float), self.points, self.cumulative, left=0.0, right=1.0)

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the squared variance."""
        middles = (self.points[1:] + self.points[:-1]) / 2 - self.mean
        return float(np.diff(self.cumulative) @ (middles / self.std) ** 4) if self.std else 0.0
