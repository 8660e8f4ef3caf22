"""Checks that need no further simulation: the scenarios against the exact moments, and against what can be paid."""

import math
from collections.abc import Sequence

import numpy as np

from ...rates import RateModel
from ..books.book import Book, dates_of
from ..books.flows import cash_flow, moments_of_flows
from ..portfolio.aggregation import Risk
from ..sampled import Sampled
from .comparisons import Claim, Comparison, Judge

COMPARISONS = 2  # that can fail by chance, for each distribution


def claim_of(risk: Risk, books: Sequence[Book], model: RateModel) -> Claim:
    """With a kurtosis that allows for outcomes too rare to be among the scenarios.

    That of the expected cash flow is exact. That of the lives is on the forward curve, and is raised by the kurtosis
    of discounting itself.
    """
    law = risk.distribution
    if not law.std:
        return Claim(law, 0.0, 0.0)
    insurance = risk.insurance_variance
    fourth = sum(book.total(np.abs(book.per_life.fourth)) for book in books) + 3 * insurance**2
    if model.dimension > 1:
        dates = dates_of(books)
        least_taxed = max(books, key=lambda book: book.kept).discounting(model)
        flows = cash_flow(np.array([book.timeline for book in books]), least_taxed.prices(dates)) / law.std
        centred = flows.sum(axis=0)
        centred[0] -= law.mean / law.std
        raw = moments_of_flows(np.array([centred, np.abs(flows).sum(axis=0)]), dates, least_taxed, 4)
        of_discounting = raw[3, 1] / raw[1, 1] ** 2 if raw[1, 1] else 1.0
        of_interest = raw[3, 0] / raw[1, 0] ** 2 if raw[1, 0] else 1.0
        cross = 6 * insurance * risk.interest_variance
        fourth = of_discounting * (fourth + cross) + of_interest * risk.interest_variance**2
    return Claim(law, risk.std_error, max(fourth / law.std**4, law.kurtosis))


def against_moments(claim: Claim, judge: Judge, whose: str) -> list[Comparison]:
    """The scenarios' own mean and variance. `whose` ends the figures' names."""
    law = claim.law
    if not isinstance(law, Sampled):
        return []
    slack = 2 * math.sqrt(law.error_variances.mean())
    return [
        judge.mean(f"scenario mean{whose}", claim, law.points, slack),
        judge.variance(f"scenario variance{whose}", claim, law.points, slack),
    ]


def against_range(claim: Claim, books: Sequence[Book], levels: Sequence[float], whose: str) -> list[Comparison]:
    """The lowest and the highest quantile must lie within what the policies can pay."""
    least = sum(book.total(book.per_life.least) for book in books)
    most = sum(book.total(book.per_life.most) for book in books)
    found = []
    for name, level in (("lowest", min(levels)), ("highest", max(levels))):
        error = claim.law.error(level)
        found.append(
            Comparison(f"{name} quantile{whose}", claim.law.quantile(level), math.nan, least - error, most + error)
        )
    return found
