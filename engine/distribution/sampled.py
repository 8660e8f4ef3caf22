"""The distribution of some scenarios, with an error that covers their sampling and their approximations."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .result import ROUNDING, Distribution

_NEAR = 20  # pilot scenarios on each side of a level, over which its error variance is averaged
_UNSEEN = 3  # an event that n scenarios never show has, 19 times in 20, a probability below this over n


@dataclass(frozen=True, eq=False)
class Sampled(Distribution):
    """`points` are the scenarios, in order.

    Attributes:
        claim_size: Of the approximated lives; see `portfolio.drawn`.
        error_variances: The squared errors of the pilot scenarios, in the order of their values.
    """

    claim_size: float = 0.0
    error_variances: Array = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of(cls, values: Array, mean: float, std: float) -> "Sampled":
        """Of exact draws, in any order."""
        return cls(mean, std, np.sort(values), np.arange(1, len(values) + 1) / len(values), draws=len(values))

    def _inverse(self, level: float) -> float:
        return float(self.points[np.clip(math.ceil(level * self.draws - 1e-9) - 1, 0, self.draws - 1)]) + 0.0

    def _approximation_error(self, error_variances: Array) -> float:
        return self.claim_size / 2 + 2 * math.sqrt(error_variances.mean())

    def bias(self, level: float) -> float:
        """From the gamma variable, the representatives and the time steps."""
        middle = int(level * len(self.error_variances))
        near = self.error_variances[max(middle - _NEAR, 0) : middle + _NEAR]
        return self._approximation_error(near) + ROUNDING * abs(self._inverse(level))

    def _excess(self, level: float) -> Array:
        return np.maximum(self.points - self.quantile(level), 0) / (1 - level)

    def expected_shortfall(self, level: float) -> float:
        """The mean of the quantiles above `level`."""
        return self.quantile(level) + float(self._excess(level).mean())

    def shortfall_error(self, level: float) -> float:
        """It includes what outcomes too rare to be drawn may add, if the scenarios fall short of the variance."""
        squares = (self.points - self.mean) ** 2
        missing = max(self.std**2 - squares.mean() - 2 * squares.std() / self.draws**0.5, 0)
        unseen = math.sqrt(missing * _UNSEEN / self.draws) / (1 - level)
        sampling = 2 * float(self._excess(level).std()) / self.draws**0.5
        beyond = self.error_variances[
            min(int(level * len(self.error_variances)), max(len(self.error_variances) - _NEAR, 0)) :
        ]
        return sampling + unseen + self._approximation_error(beyond) + ROUNDING * abs(self.expected_shortfall(level))

    def cdf(self, values: ArrayLike) -> Array:
        """P(present value <= x)."""
        return np.searchsorted(self.points, np.asarray(values), side="right") / self.draws

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the squared variance."""
        return float(np.mean(((self.points - self.mean) / self.std) ** 4))
