"""What random longevity adds to a book's expected cash flow, on any walk.

The walk is the same for all lives and independent of the rate, and lives are independent given both. Its effect is
worked out on representatives, drawn in proportion to each policy's own exact sensitivity.
Scenarios take it from a polynomial in the walk's steps, whose misfit is measured.
"""

import itertools
import math
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e

from ...arrays import Array
from ...rates import RateModel
from ..simulation.rate_path import Paths, discounts_along
from .book import Book
from .phases import in_phases
from .yearly import Yearly

_REPRESENTATIVES = 40
_FEWEST = 10  # of those, at the least effort
_ALL_HAVE_A_CHANCE = 0.05  # the weight of a policy's size beside its sensitivity
_PATHS = 600  # to which the polynomial is fitted, with their mirror images; it has some 130 terms
_SHAPES = 4  # of the walk, which carry 95 % of its variance, and whose products enter that polynomial
_SEED = 1992


class Walk:
    """One book's response to the walk.

    Attributes:
        policies: Its representatives,
        yearly: their matrices,
        counts: and the lives that each stands for.
        correction: By what share they were scaled, where `r` or the duration made their own sensitivity inexact.
    """

    def __init__(self, book: Book, model: RateModel, effort: float = 1.0) -> None:
        self.book = book
        self.model = model
        most = max(round(min(effort, 4) * _REPRESENTATIVES), _FEWEST)
        self.sample = book.representatives(book.per_life.longevity, _ALL_HAVE_A_CHANCE, most)
        self.policies = chosen = self.sample.standing_for(book.policies)
        self.yearly = Yearly(in_phases(chosen), model, walk=True)
        years = np.arange(self.yearly.years)
        self._plain, held = self.yearly.flows(np.array([0 * years, np.sqrt(years)])).swapaxes(0, 1)
        own = (held - self._plain).sum(axis=1)
        ratios = np.ones(len(chosen))
        if book.responds(model) or chosen.product.clocked_states:
            exact = book.per_life.longevity[self.sample.rows]
            ratios = np.divide(exact, own, out=ratios, where=own != 0).clip(0.5, 2)
        self.counts = chosen.count * ratios
        self.correction = float(np.abs((self.counts - chosen.count) * own).sum() / (np.abs(own) @ self.counts or 1))
        self._prices = book.discounting(model).prices(years)

    @cached_property
    def given_first_step(self) -> Array:
        """What it adds to the present value of each year's payments: [node, representative, year]."""
        return (self.yearly.given_first_step - self._plain) * self.counts[:, None]

    @cached_property
    def shift(self) -> Array:
        """What the walk adds to the mean of each year's payments."""
        return self.yearly.nodes.chances @ self.given_first_step.sum(axis=1)

    def relative_error(self, terms: Array) -> float:
        """The standard error of a figure with these terms [..., representative], as a share of its size."""
        size = float(np.mean(terms.sum(axis=-1) ** 2))
        sampling = math.sqrt(np.mean(self.sample.squared_error(terms)) / size) if size else 0.0
        return math.hypot(sampling, self.correction / 4)

    @cached_property
    def _polynomial(self) -> tuple[Array, float]:
        """In the walk's steps, for each year's payments: [term, year]. And its error, as a share of the deviation."""
        steps = np.random.default_rng(_SEED).standard_normal((_PATHS, self.yearly.years))
        steps[:, 0] = 0
        walks = np.cumsum(np.concatenate([steps, -steps]), axis=1)
        added = (self.yearly.flows(walks) - self._plain[:, None]) * self.counts[:, None, None]
        total = added.sum(axis=0) - self.shift
        terms = terms_of(walks)
        coefficients = np.linalg.lstsq(terms, total, rcond=None)[0]
        misfit = (total - terms @ coefficients).sum(axis=1).std() / (total.sum(axis=1).std() or 1)
        return coefficients, math.hypot(self.relative_error(added.sum(axis=2).T), misfit)

    @property
    def coefficients(self) -> Array:
        return self._polynomial[0]

    @property
    def polynomial_error(self) -> float:
        return self._polynomial[1]

    def beyond_curve(self, paths: Paths) -> Array:
        """The discount factor at each whole year, over its price: [path, year]."""
        years = np.arange(self.yearly.years, dtype=float)
        discounts = discounts_along(self.model, paths, years, self.book.kept)
        return np.divide(discounts, self._prices, out=np.zeros(discounts.shape), where=self._prices > 0)

    def along(self, paths: Paths) -> Array:
        """What it adds to the book's mean, given each path's rates and walk."""
        added = self.shift + terms_of(paths.walks[:, : self.yearly.years]) @ self.coefficients
        return (added * self.beyond_curve(paths)).sum(axis=1)


def terms_of(walks: Array) -> Array:
    """Uncorrelated, with mean 0 and variance 1: the steps, then the products of two shapes, and the first one's cube.

    The shapes are the principal components of a random walk.
    """
    steps = np.diff(walks, axis=1)
    count = steps.shape[1]
    waves = np.cos(np.outer(np.arange(count) + 0.5, np.arange(min(_SHAPES, count)) + 0.5) * np.pi / (count + 0.5))
    shapes = (steps @ waves / np.linalg.norm(waves, axis=0)).T
    products = [one * other for one, other in itertools.combinations(shapes, 2)]
    squares = (shapes**2 - 1) / math.sqrt(2)
    cubes = hermite_e.hermeval(shapes[:1], [0, 0, 0, 1]) / math.sqrt(6)
    return np.column_stack([steps, *products, *squares, *cubes])


def walk_of(book: Book, model: RateModel, effort: float = 1.0) -> Walk | None:
    """None if longevity does not move it."""
    return Walk(book, model, effort) if book.per_life.longevity.any() else None
