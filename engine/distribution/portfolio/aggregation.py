"""The risk of a portfolio whose lives share one path of interest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...rates import RateModel
from ..grid.refinement import on_grid
from ..result import Distribution
from . import interest, scenarios
from .book import Book


@dataclass(frozen=True, eq=False)
class Risk:
    """The distribution of some lives' present value, and the two parts of its variance."""

    lives: int
    distribution: Distribution
    interest_variance: float
    insurance_variance: float


@dataclass(frozen=True, eq=False)
class PortfolioRisk:
    """The whole portfolio, and each product by itself."""

    total: Risk
    products: dict[str, Risk]
    warnings: tuple[str, ...]


def portfolio_risk(books: Sequence[Book], model: RateModel, effort: float = 1.0) -> PortfolioRisk:
    """A single life goes to the grid method. `effort` scales the scenarios and representatives for more."""
    covariances = interest.covariances(books, model, effort)
    warnings = []
    values = np.empty((0, 0))
    lumpiness = np.empty(0)
    if sum(book.lives for book in books) > 1:
        variances = np.diag(covariances) + [book.insurance_variance for book in books]
        values, lumpiness = scenarios.draw(books, model, variances, effort)

    def risk(name: str, chosen: list[int]) -> Risk:
        some = [books[index] for index in chosen]
        lives = sum(book.lives for book in some)
        mean = sum(book.mean for book in some)
        common = float(covariances[np.ix_(chosen, chosen)].sum())
        common = common if common > 1e-13 * mean**2 else 0.0
        own = sum(book.insurance_variance for book in some)
        if lives == 1:
            return Risk(1, on_grid(some[0].policies, model), common, own)
        if lumpiness[chosen].sum() > 0.2 * (common + own) ** 2:
            warnings.append(
                f"The risk of {name} comes from a few rare claims among many lives, so its quantiles are approximate: "
                "they may be off by up to the size of a claim."
            )
        return Risk(lives, scenarios.matched(values[chosen].sum(axis=0), mean, math.sqrt(common + own)), common, own)

    for book in books if model.dimension > 1 else []:
        most = interest.most_representatives(book, effort)
        product = book.policies.product
        if product.depends_on_interest and book.distinct > most:
            warnings.append(
                f"Product {product.name!r} depends on r. How its cash flow responds is measured on {most} of its "
                "policies, so its interest risk is an estimate, typically within 1 %. Its reserve is exact."
            )
    names = [book.policies.product.name for book in books]
    products = {name: risk(f"product {name!r}", [index]) for index, name in enumerate(names)}
    total = products[names[0]] if len(books) == 1 else risk("the portfolio", list(range(len(books))))
    return PortfolioRisk(total, products, tuple(warnings))
