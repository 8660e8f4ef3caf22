"""Compares the analytic distribution with a simulation of the same lives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from ...arrays import Array
from ...life.products.policies import Policies
from ..result import Distribution
from .book import VARIANCE, Book

FALSE_ALARM_RATE = 0.001
MOST_LIVES = 500
MIN_PATHS = 1000


@dataclass(frozen=True)
class Comparison:
    """One figure by both routes. It passes if the analytic value lies from `low` to `high`."""

    figure: str
    analytic: float
    simulated: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        """The verdict on this figure."""
        return bool(self.low <= self.analytic <= self.high)


def default_paths(lives: int) -> int:
    """As many paths as take some seconds."""
    return int(np.clip(round(5e6 / min(lives, MOST_LIVES), -4), 20_000, 200_000))


def sample_of(books: Sequence[Book], seed: int) -> list[Policies]:
    """`MOST_LIVES` lives: one of each of the 20 policies with most insurance risk, and the rest at random."""
    counts = np.concatenate([book.policies.count for book in books]).astype(np.int64)
    taken = np.zeros(len(counts), np.int64)
    taken[np.argsort(-np.concatenate([book.risks[VARIANCE] for book in books]), kind="stable")[:20]] = 1
    ends = np.cumsum(counts - taken)
    lives = np.random.default_rng(seed).choice(ends[-1], MOST_LIVES - taken.sum(), replace=False)
    taken += np.bincount(np.searchsorted(ends, lives, side="right"), minlength=len(counts))
    parts = np.split(taken, np.cumsum([len(book.policies) for book in books])[:-1])
    return [
        replace(book.policies, count=part.astype(float)).take(np.flatnonzero(part))
        for book, part in zip(books, parts, strict=True)
        if part.any()
    ]


def compare(analytic: Distribution, simulated: Array, levels: Sequence[float]) -> list[Comparison]:
    """Mean, variance and quantiles, with intervals that share `FALSE_ALARM_RATE` equally (Bonferroni).

    The intervals of the first two are normal, widened for the skewness that heavy tails give a sample mean. Those of
    the quantiles come from order statistics, widened by the analytic quantile's own numerical error.
    """
    values = np.sort(simulated)
    count = len(simulated)
    tail = FALSE_ALARM_RATE / (len(levels) + 2) / 2
    z = -float(special.ndtri(tail))
    mean = float(values.mean())
    variance = float(values.var(ddof=1))
    floor = 1e-5 * math.hypot(analytic.mean, analytic.std)  # for a present value that is certain
    squares = (values - mean) ** 2

    def around(figure: str, exact: float, seen: float, terms: Array, spread: float, slack: float) -> Comparison:
        spread = max(spread, float(terms.std()))
        skew = abs(float(np.mean((terms - terms.mean()) ** 3))) / spread**3 if spread else 0.0
        half = spread / count**0.5 * (z + skew * (2 * z**2 + 1) / (6 * count**0.5)) + slack
        return Comparison(figure, exact, seen, seen - half, seen + half)

    exact = analytic.std**2
    found = [
        around("mean", analytic.mean, mean, values, analytic.std, floor),
        around(
            "variance", exact, variance, squares, exact * max(analytic.kurtosis - 1, 0) ** 0.5, floor**2 + 1e-3 * exact
        ),
    ]
    for level in levels:
        first, last = stats.binom.ppf([tail, 1 - tail], count, level).astype(int)
        low = values[first - 1] if first else -math.inf
        high = values[last] if last < count else math.inf
        value = analytic.quantile(level)
        (below, above) = analytic.bounds(level, z / 2)
        slack = floor + 0.005 * analytic.std
        seen = float(values[math.ceil(level * count) - 1])
        found.append(
            Comparison(
                f"quantile {level:g}",
                value,
                seen,
                float(low - (above - value) - slack),
                float(high + (value - below) + slack),
            )
        )
    return found
