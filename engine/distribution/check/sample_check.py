"""Checks a book that is too large to simulate whole, on the very paths behind its quantiles.

On each path, a weighted sample of the approximated lives is simulated twice. The mean of the two estimates
the lives' mean given the path, and their difference the variance, both without bias. Three things are measured: how
far the scenarios' mean is off, how that grows with the path's own mean, and by what factor their variance is off.
Correcting the scenarios by these three gives the simulated figures, and the spread between blocks their errors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import side_by_side
from ..books.book import Book
from ..books.sampling import Design
from ..portfolio.drawn import microseconds_per_life
from ..portfolio.scenarios import Scenarios
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import Lives, with_sound_bounds
from .comparisons import Claim, Comparison, Judge

DEFAULT_PATHS = 8000
_MICROSECONDS = 600  # a path, for each of the two simulations of the sample
_FEWEST_BLOCKS = 40  # each has a fresh sample, and their spread gives the errors
_BLOCK = 200  # paths at most, so that Ctrl-C is heard soon
_FEWEST_LIVES = 16  # of each product
_BY_SIZE = 0.02  # the weight of a life's size beside its deviation, so that certain payments are sampled too
_NEAR = 0.25  # of the tail beyond a level: the scenarios that stand for those at its quantile


class SampleCheck(NamedTuple):
    """`lives` were simulated on each path."""

    lives: int
    comparisons: list[Comparison]


def _importance(book: Book) -> Array:
    return book.policies.count * (np.sqrt(book.per_life.variance) + _BY_SIZE * book.per_life.size)


def _designs(books: Sequence[Book], scenarios: Scenarios) -> list[Design]:
    sizes = [_importance(book) for book in books]
    cost = sum(size @ microseconds_per_life(book, scenarios.model) for size, book in zip(sizes, books, strict=True))
    designs = []
    for size, book in zip(sizes, books, strict=True):
        lives = max(int(_MICROSECONDS * size.sum() / cost), _FEWEST_LIVES)
        designs.append(Design.of_lives(size, book.policies.count, lives))
    return designs


def _simulate(
    books: Sequence[Book], designs: list[Design], scenarios: Scenarios, paths: int, seed: int, thinning: ThinningBounds
) -> list[Array]:
    """For each block, the scenarios that it used, and its estimates of the mean and the variance on their paths."""
    size = min(_BLOCK, math.ceil(paths / _FEWEST_BLOCKS))

    def block(start: int) -> Array:
        count = min(size, paths - start)
        first = start % (scenarios.count - size)
        rates = scenarios.paths(first, count)
        random = np.random.default_rng([seed, start, 2])
        mean = np.zeros(count)
        variance = np.zeros(count)
        for book, design in zip(books, designs, strict=True):
            sample = design.draw(random)
            lives = Lives(replace(book.policies.take(sample.rows), count=sample.hits), scenarios.model, thinning)
            one = lives.by_policy(rates, random)
            other = lives.by_policy(rates, random)
            # Departures from each life's reserve vary less between policies than its values do. Any numbers would do
            # in place of the reserves, so a fault in them is not carried over.
            departures = (one + other) / 2 - sample.hits * book.per_life.reserve[sample.rows]
            mean += book.total(book.per_life.reserve) + departures @ sample.weights
            variance += (one - other) ** 2 @ sample.weights / 2
        return np.array([first + np.arange(count), mean, variance])

    return side_by_side(block, range(0, paths, size), "Checking by simulation, in blocks")


def _corrections(blocks: list[Array], scenarios: Scenarios) -> Array:
    """By block: the shift, the slope on the centred mean, and the excess of the factor on the variance over 1."""
    values = scenarios.values
    used = np.concatenate([block[0] for block in blocks]).astype(int)
    centre = values.mean[used].mean()
    spread = values.mean[used].var() if np.ptp(values.mean) else math.inf
    level = values.variance[used].mean() or math.inf
    found = []
    for numbers, mean, variance in blocks:
        rows = numbers.astype(int)
        misses = mean - values.mean[rows]
        slope = misses @ (values.mean[rows] - centre) / spread
        shift = misses.sum() + slope * (values.mean.mean() - centre)
        found.append([shift, slope, (variance - values.variance[rows]).sum() / level])
    return np.array(found) * len(blocks) / len(used)


def _corrected(comparison: Comparison, changes: Array, judge: Judge) -> Comparison:
    """Moved by the mean of the blocks' `changes`, and widened by its error, with a term for their skewness."""
    change = float(changes.mean())
    deviations = float(scipy.stats.t.isf(judge.tail, len(changes) - 1))
    spread = float(changes.std(ddof=1))
    skewness = abs(float(np.mean((changes - change) ** 3))) / spread**3 if spread else 0.0
    half = spread / len(changes) ** 0.5 * (deviations + skewness * deviations**2 / (3 * len(changes) ** 0.5))
    seen = comparison.simulated + change
    low = seen - math.hypot(half, comparison.simulated - comparison.low)
    high = seen + math.hypot(half, comparison.high - comparison.simulated)
    return replace(comparison, simulated=seen, low=low, high=high)


def check_on_samples(
    claim: Claim, scenarios: Scenarios, levels: list[float], paths: int, seed: int, judge: Judge
) -> SampleCheck:
    """The mean, the variance and the quantiles."""
    books = [part.rest for part in scenarios.parts if _importance(part.rest).any()]
    designs = _designs(books, scenarios)
    blocks = with_sound_bounds(lambda thinning: _simulate(books, designs, scenarios, paths, seed, thinning))
    shift, slope, excess = _corrections(blocks, scenarios).T
    law = claim.law
    values = scenarios.values
    totals = values.products.sum(axis=0)
    centred = values.mean - values.mean.mean()
    slack = 2 * math.sqrt(sum(part.error_variance.mean() for part in scenarios.parts))
    wider = 2 * slope * np.mean(centred * (totals - totals.mean())) + excess * values.variance.mean()
    found = [
        _corrected(judge.mean("mean", claim, totals, slack), shift, judge),
        _corrected(judge.variance("variance", claim, totals, slack), wider, judge),
    ]
    order = np.argsort(totals)
    for level in levels:
        rank = math.ceil(level * len(order) - 1e-9) - 1
        reach = math.ceil(_NEAR * min(level, 1 - level) * len(order))
        near = order[max(rank - reach, 0) : rank + reach + 1]
        seen = float(totals[order[rank]])
        error = law.error(level)
        plain = Comparison(f"quantile {level:g}", law.quantile(level), seen, seen - error, seen + error)
        found.append(
            _corrected(plain, shift + slope * centred[near].mean() + excess / 2 * values.noise[near].mean(), judge)
        )
    return SampleCheck(round(sum(design.expected.sum() for design in designs)), found)
