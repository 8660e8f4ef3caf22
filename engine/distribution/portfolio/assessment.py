"""What is shown beside a portfolio's risk: its largest policy, and the other acceptable fits of the curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...assets import Assets
from ...life.products.policies import Policies
from ...rates import Calibration, Candidate, RateModel
from ..books.book import Book
from ..books.hedges import as_books
from ..result import Distribution
from .aggregation import Accuracy, portfolio_risk

_SIDE_EFFORT = 0.15  # these figures only show how much the model matters, which is far more than their errors


def largest_life(books: Sequence[Book]) -> Policies:
    """One life of the policy with the largest payments, on the best estimate of mortality."""
    book = max(books, key=lambda book: book.per_life.size.max())
    return replace(book.policies.take(np.array([book.per_life.size.argmax()])), count=np.ones(1))


def alternatives(calibration: Calibration, most: int = 5) -> list[Candidate]:
    """The other candidates that fit within the tolerance, evenly thinned to `most`."""
    limit = calibration.settings.tolerance_bp
    others = [each for each in calibration.candidates if each.rms_bp <= limit and each is not calibration.selected]
    return [
        others[index]
        for index in np.unique(np.linspace(0, len(others) - 1, min(most, len(others))).round().astype(int))
    ]


def under_alternative(
    books: Sequence[Book], selected: RateModel, other: RateModel, levels: Sequence[float], assets: Assets | None
) -> Distribution:
    """The distribution on another model of the same curve, from fewer scenarios."""
    moved = [book.under(selected, other) for book in books] + as_books(assets, other)
    return portfolio_risk(moved, other, Accuracy(levels, effort=_SIDE_EFFORT)).total.distribution
