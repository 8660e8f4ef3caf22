"""The risk of a portfolio whose lives share one path of interest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...parallel import side_by_side
from ...progress import report_progress
from ...rates import RateModel
from ..books.book import Book, dates_of, has_walk
from ..books.longevity import Walk, walk_of
from ..grid.refinement import beyond_grid, on_grid
from ..result import Distribution
from ..sampled import Sampled
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import with_sound_bounds
from . import interest
from .longevity_variance import Added, added_by
from .scenarios import PILOT, Request, Scenarios

_ROUNDING = 1e-13  # a variance below this share of the squared mean is what the solver leaves of zero
_USUAL_PRECISION = 0.02  # standard deviations, which are aimed for as far as the usual time allows
_USUAL_APPROXIMATION_ERROR = 0.06  # below this, drawing the lives would leave so few scenarios that little is gained
_USUAL_MICROSECONDS = 9e6
_FEWEST_SCENARIOS = 50_000  # they give a normal law's 99.5 % quantile to 0.045 standard deviations
_FEWEST_IF_SLOW = 20_000
_SLOW = 600  # microseconds a scenario
_USUAL_MOST = 1_000_000
_MOST_VALUES = 30_000_000  # scenarios times the numbers kept of each: with their sorted copies, under a gigabyte
_OVERSHOOT = 1.2  # the error is itself estimated, so a few more scenarios than it asks for save another round


class Accuracy(NamedTuple):
    """What is asked of a calculation.

    Attributes:
        levels: The quantiles that matter.
        precision: Their error in standard deviations, to be reached whatever the time. None spends the usual time.
        effort: Scales the usual time.
    """

    levels: Sequence[float]
    precision: float | None = None
    effort: float = 1.0


@dataclass(frozen=True, eq=False)
class Risk:
    """The distribution of some lives' present value, and the three parts of its variance.

    `std_error` is zero unless a part of the variance is estimated.
    """

    lives: int
    distribution: Distribution
    interest_variance: float
    insurance_variance: float
    std_error: float = 0.0
    longevity_variance: float = 0.0


@dataclass(frozen=True, eq=False)
class PortfolioRisk:
    """The whole portfolio, each product by itself, and the `scenarios` behind them, unless there is one life.

    If some of the books are assets, the total is net of those, and `unhedged` is that of the policies.
    """

    total: Risk
    products: dict[str, Risk]
    scenarios: Scenarios | None
    unhedged: Risk | None = None


@dataclass(frozen=True, eq=False)
class _Portfolio:
    """`covariances` lack the response to `r` of the products that are `estimated`."""

    books: Sequence[Book]
    model: RateModel
    accuracy: Accuracy
    covariances: Array
    estimated: tuple[int, ...]
    walks: Sequence[Walk | None]
    added: Added

    def _interest_variance(self, chosen: list[int], scenarios: Scenarios) -> tuple[float, float]:
        """The variance from interest, and its error. Where it is estimated, the expected cash flow is the control."""
        variance = float(self.covariances[np.ix_(chosen, chosen)].sum())
        unknown = [index for index in chosen if index in self.estimated]
        if not unknown:
            return variance, 0.0
        known = [index for index in chosen if index not in unknown]
        rows = [self.estimated.index(index) for index in unknown]
        values = scenarios.values
        means = np.array([book.mean for book in self.books])
        others = values.products[known].sum(axis=0) - means[known].sum()

        def added_square(by_product: Array) -> Array:
            deviation = by_product[rows].sum(axis=0) - means[unknown].sum()
            return deviation * (deviation + 2 * others)

        wanted = added_square(values.expected)
        control = added_square(values.discounted)
        of_known = float(self.covariances[np.ix_(known, known)].sum())
        slope = np.cov(wanted, control)[0, 1] / control.var() if control.var() else 0.0
        terms = of_known + wanted - slope * (control - (variance - of_known))
        variance = max(float(terms.mean()), 0.0)
        error_variance = sum(scenarios.parts[index].error_variance_of_mean.mean() for index in unknown)
        return variance, 2 * float(terms.std()) / len(terms) ** 0.5 + 4 * math.sqrt(variance * error_variance)

    def risk(self, chosen: list[int], scenarios: Scenarios) -> Risk:
        books = [self.books[index] for index in chosen]
        lives = sum(book.lives for book in books)
        added = self.added
        block = np.ix_(chosen, chosen)
        mean = sum(book.mean for book in books) + float(added.means[chosen].sum())
        insurance_variance = sum(book.insurance_variance for book in books) + float(added.own[chosen].sum())
        longevity_variance = max(float(added.on_curve[block].sum()), 0.0)
        interest_variance, variance_error = self._interest_variance(chosen, scenarios)
        from_walk = float(added.covariances[block].sum())
        interest_variance += from_walk - longevity_variance
        walk_error = float(added.errors[chosen].sum())
        variance_error += sum(book.total(book.per_life.variance_error) for book in books) + float(
            added.own_errors[chosen].sum()
        )
        variance_error += walk_error * (2 * math.sqrt(abs(from_walk)) + walk_error)
        if interest_variance < _ROUNDING * mean**2 or self.model.dimension == 1:
            interest_variance = 0.0
        std = math.sqrt(interest_variance + longevity_variance + insurance_variance)
        if not std:
            return Risk(lives, Distribution.certain(mean), 0.0, 0.0)
        values = scenarios.values.products[chosen].sum(axis=0)
        parts = [scenarios.parts[index] for index in chosen]
        error_variances = np.sum([part.error_variance for part in parts], axis=0)[np.argsort(values[:PILOT])]
        shares = np.array([part.rest.insurance_variance for part in parts])
        claim_size = math.sqrt(shares @ [part.claim_size**2 for part in parts] / shares.sum()) if shares.any() else 0.0
        law = replace(Sampled.of(values, mean, std), claim_size=claim_size, error_variances=error_variances)
        return Risk(lives, law, interest_variance, insurance_variance, variance_error / (2 * std), longevity_variance)


def _scenarios_needed(law: Distribution, accuracy: Accuracy) -> float:
    """To reach the precision at every level. Sampling errors fall with the root of their number."""
    if not law.draws:
        return 0.0
    scale = law.std
    if accuracy.precision is None:  # one huge and unlikely claim makes the deviation a poor measure of the others
        scale = min(scale, (law.quantile(0.995) - law.quantile(0.005)) / 5) or scale
    goal = (accuracy.precision or _USUAL_PRECISION) * scale
    needed = 0.0
    for level in accuracy.levels:
        bias = law.bias(level)
        room = max(
            goal - bias, bias / 3
        )  # where the approximations' error is the larger part, more scenarios gain little
        if (excess := (law.error(level) - bias) / room) > 1:
            needed = max(needed, _OVERSHOOT * law.draws * excess**2)
        if not law.is_resolved(level):
            needed = max(needed, 4 * law.draws)
    return needed


def _from_scenarios(portfolio: _Portfolio, thinning: ThinningBounds) -> PortfolioRisk:
    books = portfolio.books
    accuracy = portfolio.accuracy
    request = Request(
        accuracy.effort, _USUAL_APPROXIMATION_ERROR / accuracy.effort, portfolio.estimated, portfolio.walks
    )
    if accuracy.precision:
        finer = max(_USUAL_PRECISION / accuracy.precision, 1)
        request = replace(request, effort=accuracy.effort * finer, precision=accuracy.precision / 2)
    scenarios = Scenarios(books, portfolio.model, np.maximum(np.diag(portfolio.covariances), 0), request, thinning)
    most = _MOST_VALUES / (len(books) + 2 * len(portfolio.estimated) + 3)
    if accuracy.precision is None:
        most = min(most, accuracy.effort * min(_USUAL_MICROSECONDS / scenarios.microseconds, _USUAL_MOST))
    wanted = accuracy.effort * (_FEWEST_IF_SLOW if scenarios.microseconds > _SLOW else _FEWEST_SCENARIOS)
    everything = list(range(len(books)))
    while True:
        scenarios.extend_to(wanted)
        total = portfolio.risk(everything, scenarios)
        wanted = min(_scenarios_needed(total.distribution, accuracy), most)
        if wanted <= scenarios.count:
            break
    products = [total] if len(books) == 1 else [portfolio.risk([index], scenarios) for index in everything]
    policies = [index for index in everything if not books[index].is_asset]
    unhedged = None if policies == everything else portfolio.risk(policies, scenarios)
    return PortfolioRisk(
        total, {book.name: risk for book, risk in zip(books, products, strict=True)}, scenarios, unhedged
    )


def _single_life(book: Book, model: RateModel, levels: Sequence[float]) -> PortfolioRisk:
    law = on_grid(book.policies, model, levels)
    interest_variance = max(law.std**2 - book.insurance_variance, 0.0) if model.dimension > 1 else 0.0
    risk = Risk(1, law, interest_variance, book.insurance_variance)
    return PortfolioRisk(risk, {book.name: risk}, None)


def portfolio_risk(books: Sequence[Book], model: RateModel, accuracy: Accuracy) -> PortfolioRisk:
    """A single life goes to the grid if that can take it, and all else to scenarios."""
    if [book.lives for book in books] == [1] and not (has_walk(books) or beyond_grid(books[0].policies, model)):
        return _single_life(books[0], model, accuracy.levels)
    report_progress("Solving for the interest risk")
    dates = dates_of(books)
    covariances = interest.covariances(books, model, dates, accuracy.effort)
    estimated = tuple(index for index, book in enumerate(books) if not interest.is_exact(book, model, accuracy.effort))
    walks = side_by_side(lambda book: walk_of(book, model, accuracy.effort), books, "Solving for longevity")
    portfolio = _Portfolio(books, model, accuracy, covariances, estimated, walks, added_by(books, walks, model))
    return with_sound_bounds(lambda thinning: _from_scenarios(portfolio, thinning))
