"""A reported figure beside an interval from another route. All intervals share one rate of false alarms."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ..result import ROUNDING, Distribution

FALSE_ALARM_RATE = 0.001
_SLACK = 1e-3  # of the variance: the simulator's own random quadrature adds less than this
_NINE_IN_TEN = NormalDist().inv_cdf(0.9)


@dataclass(frozen=True)
class Comparison:
    """One figure by two routes. It passes if the `reported` value lies from `low` to `high`."""

    figure: str
    reported: float
    simulated: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        """The verdict on this figure."""
        return bool(self.low <= self.reported <= self.high)


class Claim(NamedTuple):
    """What is reported of some lives, and the kurtosis that their present value may have."""

    law: Distribution
    std_error: float
    kurtosis: float


class Judge(NamedTuple):
    """Makes intervals that each miss with probability `tail` on either side."""

    tail: float

    @classmethod
    def of(cls, comparisons: int) -> "Judge":
        """For this many in all (Bonferroni)."""
        return cls(FALSE_ALARM_RATE / comparisons / 2)

    @property
    def deviations(self) -> float:
        """The standard errors in half an interval."""
        return -float(scipy.special.ndtri(self.tail))

    def detectable(self, comparison: Comparison) -> float:
        """The error in the reported figure that would fail it nine times in ten, in the less favourable direction."""
        reach = max(comparison.high - comparison.simulated, comparison.simulated - comparison.low)
        return reach * (1 + _NINE_IN_TEN / self.deviations)

    def mean(self, figure: str, claim: Claim, values: Array, slack: float = 0.0) -> Comparison:
        """A rare outcome that is missing shows in the exact deviation, and one that came too often in the sample's."""
        law = claim.law
        seen = float(values.mean())
        half = self.deviations * max(law.std, float(values.std())) / len(values) ** 0.5
        half += slack + 10 * ROUNDING * math.hypot(law.mean, law.std)
        return Comparison(figure, law.mean, seen, seen - half, seen + half)

    def variance(self, figure: str, claim: Claim, values: Array, slack: float = 0.0) -> Comparison:
        """Heavy tails make a sample's variance fall short, by at most what the true kurtosis allows (Maurer, 2003).

        `slack` is an error in the standard deviation that is known of already.
        """
        law = claim.law
        squares = (values - values.mean()) ** 2
        seen = float(squares.mean())
        slack += claim.std_error + 10 * ROUNDING * math.hypot(law.mean, law.std)
        slack = slack * (2 * law.std + slack) + (_SLACK + self.deviations**2 / len(values)) * law.std**2
        per_draw = self.deviations / len(values) ** 0.5
        spread = float(squares.std())
        exact_spread = law.std**2 * math.sqrt(max(claim.kurtosis - 1, 0))
        low = seen - per_draw * spread - slack
        return Comparison(figure, law.std**2, seen, low, seen + per_draw * max(spread, exact_spread) + slack)

    def quantile(self, law: Distribution, ordered: Array, level: float) -> Comparison:
        """Between two order statistics, widened by the reported figure's own error."""
        count = len(ordered)
        first, last = scipy.stats.binom.ppf([self.tail, 1 - self.tail], count, level).astype(int)
        low = ordered[first - 1] if first else -math.inf
        high = ordered[last] if last < count else math.inf
        value = law.quantile(level)
        below, above = law.bounds(level, self.deviations * _share_of_error(law.draws, count))
        slack = 10 * ROUNDING * max(abs(value), abs(law.mean))
        seen = float(ordered[math.ceil(level * count) - 1])
        return Comparison(
            f"quantile {level:g}",
            value,
            seen,
            float(low - (above - value) - slack),
            float(high + (value - below) + slack),
        )


def _share_of_error(draws: int, paths: int) -> float:
    """How many of the first sample's standard errors, added to one of the second's, make one of their difference."""
    ratio = math.sqrt(draws / paths)
    return math.hypot(1, ratio) - ratio


def against_simulation(claim: Claim, simulated: Array, levels: list[float], judge: Judge) -> list[Comparison]:
    """The mean, the variance and the quantiles, given independent draws of the same present value."""
    ordered = np.sort(simulated)
    return [
        judge.mean("mean", claim, ordered),
        judge.variance("variance", claim, ordered),
        *(judge.quantile(claim.law, ordered, level) for level in levels),
    ]
