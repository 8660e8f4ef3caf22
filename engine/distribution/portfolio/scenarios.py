"""A portfolio's present value in scenarios, each with one exact path of the rate that all lives share.

The lives with large or rare claims are simulated (`drawn`). The sum of the many others is `approximated`.
Nothing is reweighted, so the scenarios can be tested against the exact mean and variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...parallel import side_by_side
from ...rates import RateModel
from ..books.book import Book, dates_of, has_walk
from ..books.longevity import Walk, walk_of
from ..simulation.bounds import ThinningBounds
from ..simulation.rate_path import Paths, discounts_along, draw_paths, most_pieces
from . import drawn
from .approximated import ExpectedValue, Noise, Setting

_SEED = 20031231  # fixed: these quantiles do not change with the seed of the cross-check
PILOT = 2000  # the first scenarios, on whose paths the errors of the approximations are measured
_BLOCK_SIZES = (1000, 500, 250, 100, 50, 20, 10)  # each divides the pilot
BLOCK_MICROSECONDS = 200_000  # so that Ctrl-C is heard soon
_BUDGETS = (60.0, 400.0, 2000.0)  # microseconds a scenario for drawn lives; the next is tried if the rest is too coarse
_MINOR = 0.05  # of the portfolio's variance: a product with less does not slow all scenarios for its own quantiles
_TAIL = 2.5  # standard deviations: an error in the noise's spread moves a far quantile by so many times as much
_PER_DATE = 0.012  # microseconds
_PER_PIECE = 0.05


class Values(NamedTuple):
    """By scenario. The last three are for the approximated lives, summed over the products.

    Attributes:
        products: The present values, [product, scenario].
        expected: For each product whose interest risk is to be estimated, its mean given the rate alone.
        discounted: And its expected cash flow, discounted along the path.
        mean: Given the path.
        variance: Given the path.
        noise: The departure from that mean.
    """

    products: Array
    expected: Array
    discounted: Array
    mean: Array
    variance: Array
    noise: Array

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        """One after the other."""
        return cls(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


class Part:
    """How one product's present value is put together. `rest` has the lives that are not drawn."""

    def __init__(
        self,
        book: Book,
        chosen: Array,
        setting: Setting,
        variance: float,
        estimate: bool,
        thinning: ThinningBounds,
        walk: Walk | None,
    ) -> None:
        coarse, self.rest = book.split(chosen, setting.model)
        self.claim_size = drawn.claim_size(book, ~chosen)
        self.flow = book.cash_flow(setting.model, setting.dates)
        self.drawn = drawn.Drawn(coarse, setting.model, setting.dates, thinning) if chosen.any() else None
        self.mean = None
        self.noise = None
        if not chosen.all():
            self.mean = ExpectedValue(self.rest, setting)
            self.noise = Noise(self.rest, setting, self.mean.step, variance)
        self.mean_of_drawn = ExpectedValue(coarse, setting) if estimate and chosen.any() else None
        self.error_variance = np.zeros(PILOT)
        self.error_variance_of_mean = self.mean_of_drawn.error_variance() if self.mean_of_drawn else np.zeros(PILOT)
        if self.mean and self.noise:
            of_mean = self.mean.error_variance()
            self.error_variance_of_mean += of_mean
            self.error_variance = of_mean + self.noise.error_variance() * _TAIL**2
        self.walk = walk_of(self.rest, setting.model, setting.effort) if chosen.any() else walk
        if self.walk:
            self.error_variance += (self.walk.polynomial_error * self.walk.along(setting.pilot)) ** 2
        pieces = (self.drawn, self.mean, self.noise, self.mean_of_drawn)
        self.microseconds = sum(piece.microseconds for piece in pieces if piece)

    def draw(self, paths: Paths, discounts: Array, random: np.random.Generator) -> Values:
        """As if it were the only product, and one whose interest risk is to be estimated."""
        mean = variance = noise = np.zeros(paths.number)
        if self.mean and self.noise:
            mean = self.mean.along(paths, discounts)
            variance = self.noise.variance(paths)
            noise = np.sqrt(variance) * self.noise.standardised(paths.number, random)
        expected = mean + self.mean_of_drawn.along(paths, discounts) if self.mean_of_drawn else mean
        if self.walk:
            mean = mean + self.walk.along(paths)
        value = mean + noise
        if self.drawn:
            value += self.drawn.total(paths, discounts, random)
        discounted = np.broadcast_to(discounts @ self.flow, paths.number)
        return Values(value, expected, discounted, mean, variance, noise)


def _shared_out(wanted: Array, budget: float) -> Array:
    """Equal shares, of which what one product does not want goes to the others."""
    shares = np.empty(len(wanted))
    for rank, index in enumerate(np.argsort(wanted)):
        shares[index] = budget / (len(wanted) - rank)
        budget -= min(wanted[index], shares[index])
    return shares


def _choose(books: Sequence[Book], model: RateModel, interest: Array, effort: float, precision: float) -> list[Array]:
    """For each product, a mask of the policies to draw. `interest` has their interest variances."""
    budget = effort * _BUDGETS[0]
    wanted = [
        drawn.microseconds(book, model) @ drawn.choose(book, model, variance, budget)
        for book, variance in zip(books, interest, strict=True)
    ]
    smallest = _MINOR * (interest.sum() + sum(book.insurance_variance for book in books))
    masks = []
    for book, variance, share in zip(books, interest, _shared_out(np.array(wanted), budget), strict=True):
        tolerated = 2 * precision * math.sqrt(max(variance + book.insurance_variance, smallest))
        for allowed in (share, *(effort * more for more in _BUDGETS[1:])):
            chosen = drawn.choose(book, model, variance, allowed)
            if drawn.claim_size(book, ~chosen) <= tolerated:
                break
        masks.append(chosen)
    return masks


@dataclass(frozen=True)
class Request:
    """How well to do it.

    Attributes:
        effort: Scales the work on each scenario.
        precision: In standard deviations, the error that an approximation may bring before more time is spent on it.
        estimated: The products whose interest risk is to be estimated.
        walks: Each product's response to random longevity.
    """

    effort: float
    precision: float
    estimated: tuple[int, ...]
    walks: Sequence[Walk | None]


class Scenarios:
    """Draws them in blocks. The same books always give the same scenarios."""

    def __init__(
        self, books: Sequence[Book], model: RateModel, interest: Array, request: Request, thinning: ThinningBounds
    ) -> None:
        self.model = model
        self.thinning = thinning
        self.dates = dates_of(books)
        self._estimated = list(request.estimated)
        self._books = books
        setting = Setting(model, self.dates, self.paths(0, PILOT), request.effort)
        masks = _choose(books, model, interest, request.effort, request.precision)

        def plan(index: int) -> Part:
            variance = interest[index] + books[index].insurance_variance
            return Part(
                books[index],
                masks[index],
                setting,
                variance,
                index in request.estimated,
                thinning,
                request.walks[index],
            )

        self.parts = side_by_side(plan, range(len(books)), "Preparing the products")
        self.microseconds = path_microseconds(model, self.dates) + sum(part.microseconds for part in self.parts)
        self._size = next((size for size in _BLOCK_SIZES if size * self.microseconds <= BLOCK_MICROSECONDS), 1)
        self.values = self._drawn(0, PILOT)

    @property
    def count(self) -> int:
        """How many have been drawn."""
        return len(self.values.mean)

    def paths(self, first: int, count: int) -> Paths:
        """The paths of the rate and of longevity in these scenarios."""
        return draw_paths(self.model, self.dates[-1], first, count, _SEED, has_walk(self._books))

    def _block(self, first: int) -> Values:
        paths = self.paths(first, self._size)
        discounts = discounts_by_tax(self._books, self.model, paths, self.dates)
        random = np.random.default_rng([_SEED, first, 1])
        drawn_by_part = [part.draw(paths, each, random) for part, each in zip(self.parts, discounts, strict=True)]
        by_part = Values(*map(np.array, zip(*drawn_by_part, strict=True)))
        return Values(
            by_part.products,
            by_part.expected[self._estimated],
            by_part.discounted[self._estimated],
            by_part.mean.sum(axis=0),
            by_part.variance.sum(axis=0),
            by_part.noise.sum(axis=0),
        )

    def _drawn(self, first: int, last: int) -> Values:
        return Values.joined(side_by_side(self._block, range(first, last, self._size), "Drawing scenarios, in blocks"))

    def extend_to(self, count: float) -> None:
        """Draw more, until there are at least this many."""
        last = PILOT * math.ceil(count / PILOT)
        if last > self.count:
            self.values = Values.joined([self.values, self._drawn(self.count, last)])


def discounts_by_tax(books: Sequence[Book], model: RateModel, paths: Paths, dates: Array) -> list[Array]:
    """For each book, the discount factors [path, date] after its tax."""
    discounts = {kept: discounts_along(model, paths, dates, kept) for kept in {book.kept for book in books}}
    return [discounts[book.kept] for book in books]


def path_microseconds(model: RateModel, dates: Array) -> float:
    """Roughly what it takes to draw a path and discount along it."""
    return _PER_PIECE * most_pieces(model, dates[-1]) + _PER_DATE * len(dates) * (model.dimension > 1) + 0.3
