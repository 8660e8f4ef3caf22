"""The distribution of a present value, with its numerical uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError


def check_levels(levels: Sequence[float]) -> None:
    """Refuse what is not a probability."""
    if not len(levels) or not all(0 < level < 1 for level in levels):
        raise InputError("quantiles: give fractions between 0 and 1, such as 0.95,0.995.")


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution function that is linear between `points`; a repeated point is an atom.

    `mean` and `std` are exact. The error of a quantile comes from the `coarser` solution before the last refinement,
    or from the number of `draws` behind it.
    """

    mean: float
    std: float
    points: Array
    cumulative: Array
    coarser: "Distribution | None" = None
    draws: int = 0

    def _inverse(self, level: float) -> float:
        above = min(max(int(np.searchsorted(self.cumulative, level)), 1), len(self.points) - 1)
        piece = slice(above - 1, above + 1)
        return float(np.interp(level, self.cumulative[piece], self.points[piece])) + 0.0

    def quantile(self, level: float) -> float:
        """The smallest x with P(present value <= x) >= `level`."""
        check_levels([level])
        return self._inverse(level)

    def bounds(self, level: float, deviations: float = 2.0) -> tuple[float, float]:
        """Where the true quantile lies, allowing this many standard errors of any sampling."""
        value = self.quantile(level)
        spread = 0.0
        if self.draws:
            spread = deviations * (level * (1 - level) / self.draws) ** 0.5
        error = abs(self.coarser.quantile(level) - value) if self.coarser else 0.0
        return self._inverse(level - spread) - error, self._inverse(level + spread) + error

    def error(self, level: float) -> float:
        """An estimate of the numerical error in a quantile."""
        low, high = self.bounds(level)
        return (high - low) / 2

    def expected_shortfall(self, level: float) -> float:
        """The mean of the quantiles above `level`."""
        above = self.cumulative > level
        values = np.append(self.quantile(level), self.points[above])
        levels = np.append(level, self.cumulative[above])
        return float(np.trapezoid(values, levels) / (levels[-1] - level))

    def cdf(self, values: ArrayLike) -> Array:
        """P(present value <= x)."""
        return np.interp(np.asarray(values, float), self.points, self.cumulative, left=0.0, right=1.0)

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the squared variance."""
        middles = (self.points[1:] + self.points[:-1]) / 2 - self.mean
        return float(np.diff(self.cumulative) @ (middles / self.std) ** 4) if self.std else 0.0
