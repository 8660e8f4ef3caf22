"""How often the stated errors of `risk` hold, on books that are unlike the samples."""

import math
from typing import NamedTuple

import numpy as np

from phaselife.engine.distribution.books.book import Book
from phaselife.engine.distribution.check.cross_check import cross_check
from phaselife.engine.distribution.portfolio.aggregation import Accuracy, portfolio_risk
from phaselife.engine.distribution.portfolio.drawn import microseconds_per_life
from phaselife.portfolio.settings import DEFAULT_QUANTILES

from .books import BOOKS, Case, case, exact_draws
from .common import report

_REFERENCE_MICROSECONDS = 6e6
_QUICK_PATHS = 4000  # of the check, when less than the usual effort is spent
_PER_CENSUS = 0.5  # microseconds for one row in one year


class Outcome(NamedTuple):
    """For one book. A miss is the distance from the reference over the two errors added."""

    misses: list[float]
    shortfall_misses: list[float]
    error_at_top: float
    flagged: int
    failed: list[str]


def _reference_paths(book: Case, books: list[Book]) -> int:
    cost = 5.0
    for part in books:
        per_life = microseconds_per_life(part, book.model) * np.minimum(part.per_life.leaving, 1)
        is_census = part.name == "census"
        cost += _PER_CENSUS * part.policies.horizon.sum() if is_census else part.total(per_life) + 0.1 * len(per_life)
    return int(np.clip(_REFERENCE_MICROSECONDS / cost, 10_000, 400_000))


def _miss(value: float, reference: float, errors: float) -> float:
    return abs(value - reference) / errors if value != reference else 0.0


def outcome(number: int, effort: float = 1.0) -> Outcome:
    """The default calculation and its check, beside exact draws. Their error is two standard errors."""
    book = case(number)
    books = [Book.of(batch, book.model) for batch in book.batches]
    risk = portfolio_risk(books, book.model, Accuracy(DEFAULT_QUANTILES, effort=effort))
    check = cross_check(books, book.model, risk, DEFAULT_QUANTILES, None if effort == 1 else _QUICK_PATHS, seed=number)
    law = risk.total.distribution
    draws = np.sort(exact_draws(book, int(effort * _reference_paths(book, books)), seed=1000 + number))
    misses = []
    shortfall_misses = []
    for level in DEFAULT_QUANTILES:
        spread = 2 * math.sqrt(level * (1 - level) / len(draws))
        low, middle, high = np.quantile(draws, [level - spread, level, level + spread], method="inverted_cdf")
        value = law.quantile(level)
        misses.append(_miss(value, middle, law.error(level) + (high - middle if value > middle else middle - low)))
        excess = np.maximum(draws - middle, 0) / (1 - level)
        errors = law.shortfall_error(level) + 2 * excess.std() / len(draws) ** 0.5
        shortfall_misses.append(_miss(law.expected_shortfall(level), middle + excess.mean(), errors))
    return Outcome(
        misses,
        shortfall_misses,
        error_at_top=law.error(0.995) / law.std if law.std else 0.0,
        flagged=sum(not law.is_resolved(level) for level in DEFAULT_QUANTILES),
        failed=[comparison.figure for comparison in check.comparisons if not comparison.passed],
    )


def of_books() -> None:
    """Measure the errors' coverage on all the seeded books."""
    outcomes = [outcome(number) for number in range(BOOKS)]
    quantiles = np.array([found.misses for found in outcomes])
    shortfalls = np.array([found.shortfall_misses for found in outcomes])
    errors = [found.error_at_top for found in outcomes]
    report(f"{BOOKS} books: {np.mean(quantiles <= 1):.1%} of quantiles within the errors (target 93%)")
    worst = case(int(quantiles.max(axis=1).argmax()))
    report(f"the worst is off by {quantiles.max():.2f} times them (target 3), in {worst.name}")
    report(f"expected shortfalls: {np.mean(shortfalls <= 1):.1%} within, the worst at {shortfalls.max():.2f} times")
    report(f"the error at 99.5 %: median {np.median(errors):.3f} standard deviations (target 0.05)")
    report(f"{sum(found.flagged for found in outcomes)} of {quantiles.size} levels flagged as unresolved")
    report(f"{sum(bool(found.failed) for found in outcomes)} false alarms (target at most 2)")
