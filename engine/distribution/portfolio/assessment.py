"""A portfolio's risk with all that supports it: the cross-check, the routes compared, and the other candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...life.products.policies import Policies
from ...rates import Calibration, Candidate, RateModel
from ..result import Distribution
from ..simulation.paths import simulate_lives
from . import cross_check
from .aggregation import portfolio_risk
from .book import SIZE, Book


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """`analytic` is for the `lives` that were simulated, which may be a sample of the portfolio."""

    lives: int
    sampled: bool
    analytic: Distribution
    simulated: Array
    comparisons: list[cross_check.Comparison]

    @property
    def passed(self) -> bool:
        """The verdict."""
        return all(each.passed for each in self.comparisons)


def check(
    books: Sequence[Book], model: RateModel, whole: Distribution, levels: Sequence[float], paths: int | None, seed: int
) -> CrossCheck:
    """Simulate the lives together, or a sample of them, and compare with the analytic result for the same lives."""
    lives = sum(book.lives for book in books)
    batches = [book.policies for book in books]
    if sampled := lives > cross_check.MOST_LIVES:
        lives = cross_check.MOST_LIVES
        batches = cross_check.sample_of(books, seed)
        whole = portfolio_risk([Book.of(each, model) for each in batches], model, 0.5).total.distribution
    simulated = simulate_lives(batches, model, paths or cross_check.default_paths(lives), seed)
    return CrossCheck(lives, sampled, whole, simulated, cross_check.compare(whole, simulated, levels))


def largest_life(books: Sequence[Book]) -> Policies:
    """One life of the policy with the largest payments."""
    book = max(books, key=lambda each: each.risks[SIZE].max())
    return replace(book.policies.take(book.risks[SIZE].argmax(keepdims=True)), count=np.ones(1))


def alternatives(calibration: Calibration, most: int = 5) -> list[Candidate]:
    """The other candidates that fit within the tolerance, evenly thinned to `most`."""
    limit = calibration.settings.tolerance_bp
    others = [each for each in calibration.candidates if each.rms_bp <= limit and each is not calibration.selected]
    return [
        others[index]
        for index in np.unique(np.linspace(0, len(others) - 1, min(most, len(others))).round().astype(int))
    ]


def under_alternative(books: Sequence[Book], selected: RateModel, other: RateModel) -> Distribution:
    """The distribution on another model of the same curve, from fewer scenarios."""
    return portfolio_risk([book.under(selected, other) for book in books], other, 0.15).total.distribution


def thin_tails(whole: Distribution, paths: int, levels: Sequence[float]) -> list[str]:
    """Warnings about levels that too few scenarios or paths lie beyond."""
    rough = [f"{level:g}" for level in levels if 0 < whole.draws * min(level, 1 - level) < 50]
    loose = [f"{level:g}" for level in levels if paths * min(level, 1 - level) < 5]
    return [f"Fewer than 50 scenarios lie beyond the quantile at {', '.join(rough)}, so it is rough."] * bool(rough) + [
        f"Too few paths lie beyond the quantile at {', '.join(loose)} to check it well. Give more with --paths."
    ] * bool(loose)
