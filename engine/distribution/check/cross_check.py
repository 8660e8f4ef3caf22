"""Checks a portfolio's reported distribution: by simulating all its lives if that can be done, and else on samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...parallel import side_by_side
from ...rates import RateModel
from ..books.book import Book, dates_of, has_walk
from ..portfolio.aggregation import PortfolioRisk
from ..portfolio.drawn import Drawn, microseconds
from ..portfolio.scenarios import BLOCK_MICROSECONDS, discounts_by_tax, path_microseconds
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import with_sound_bounds
from ..simulation.rate_path import draw_paths
from . import consistency, sample_check
from .comparisons import Comparison, Judge, against_simulation

MIN_PATHS = 1000
_MICROSECONDS = 6e6  # for all paths, by default
_FEWEST_PATHS = 12_000  # they find a normal law's spread to be 5 % off
_MOST_PATHS = 200_000
_TOO_SLOW = 1000  # microseconds a path
_MOST_AT_ONCE = 1000  # paths, whose discount factors then take some megabytes


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The comparisons, and what they rest on.

    Attributes:
        comparisons: Those of the mean and the variance come first.
        paths: How many were simulated.
        lives: On each path.
        simulated: The whole portfolio's present values, or None if samples of it were simulated.
        detects_mean: An error in the mean that would fail the check nine times in ten.
        detects_spread: The same for the standard deviation, as a share of it.
    """

    comparisons: list[Comparison]
    paths: int
    lives: int
    simulated: Array | None
    detects_mean: float
    detects_spread: float

    @property
    def passed(self) -> bool:
        """The verdict."""
        return all(comparison.passed for comparison in self.comparisons)


def _microseconds(books: Sequence[Book], model: RateModel, dates: Array) -> float:
    return path_microseconds(model, dates) + sum(microseconds(book, model).sum() for book in books)


def simulate_books(books: Sequence[Book], model: RateModel, paths: int, seed: int) -> Array:
    """The present value of every life together, on paths of its own."""
    dates = dates_of(books)
    size = int(np.clip(BLOCK_MICROSECONDS / _microseconds(books, model, dates), 1, _MOST_AT_ONCE))

    def simulation(thinning: ThinningBounds) -> Array:
        products = [Drawn(book, model, dates, thinning) for book in books]

        def block(start: int) -> Array:
            rates = draw_paths(model, dates[-1], start, min(size, paths - start), seed, has_walk(books))
            discounts = discounts_by_tax(books, model, rates, dates)
            random = np.random.default_rng([seed, start])
            return np.sum(
                [lives.total(rates, each, random) for lives, each in zip(products, discounts, strict=True)], axis=0
            )

        return np.concatenate(side_by_side(block, range(0, paths, size), "Checking by simulation, in blocks"))

    return with_sound_bounds(simulation)


def _of_products(
    books: Sequence[Book], model: RateModel, risk: PortfolioRisk, levels: list[float], judge: Judge
) -> list[Comparison]:
    """Each product's own consistency. Only failures are listed, or they would crowd out the headline's figures."""
    if len(books) < 2:
        return []
    found = []
    for book in books:
        claim = consistency.claim_of(risk.products[book.name], [book], model)
        found += consistency.against_moments(claim, judge, f" of {book.name}")
        found += consistency.against_range(claim, [book], levels, f" of {book.name}")
    return [comparison for comparison in found if not comparison.passed]


def cross_check(
    books: Sequence[Book], model: RateModel, risk: PortfolioRisk, levels: Sequence[float], paths: int | None, seed: int
) -> CrossCheck:
    """Test the figures of `risk.total`. Without a number of `paths`, it takes some seconds."""
    levels = list(levels)
    claim = consistency.claim_of(risk.total, books, model)
    judge = Judge.of(2 + len(levels) + consistency.COMPARISONS * (1 + len(books)))
    cost = _microseconds(books, model, dates_of(books))
    scenarios = risk.scenarios
    simulated = None
    if cost > _TOO_SLOW and scenarios and any(part.rest.per_life.size.any() for part in scenarios.parts):
        paths = paths or sample_check.DEFAULT_PATHS
        lives, found = sample_check.check_on_samples(claim, scenarios, levels, paths, seed, judge)
    else:
        paths = paths or int(np.clip(round(_MICROSECONDS / cost, -3), _FEWEST_PATHS, _MOST_PATHS))
        lives = risk.total.lives
        simulated = simulate_books(books, model, paths, seed)
        found = against_simulation(claim, simulated, levels, judge)
    found += consistency.against_moments(claim, judge, "")
    found += consistency.against_range(claim, books, levels, "")
    found += _of_products(books, model, risk, levels, judge)
    std = claim.law.std
    spread = math.sqrt(1 + judge.detectable(found[1]) / std**2) - 1 if std else 0.0
    return CrossCheck(found, paths, lives, simulated, judge.detectable(found[0]), spread)
