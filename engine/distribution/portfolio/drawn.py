"""The lives that are simulated exactly in every scenario: which they are, and what they cost.

A gamma variable stands in well for a sum of many small terms. How far it can be off depends on the sum's claim size,

    c = max(|k3| / k2, sqrt(|k4| / k2))

in the lives' summed cumulants. For rare claims of one size, c is that size, and a quantile is off by at most c / 2.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...life.products.formula import TIME_NAMES
from ...life.products.policies import Policies
from ...rates import RateModel
from ..books.book import Book
from ..books.flows import cash_flow, timeline_of
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import Lives
from ..simulation.rate_path import Paths

_SMALL_CLAIM = 0.01  # of a standard deviation: drawing more lives would change no quantile by half of this
_HARDLY_BETTER = 1.25  # lives are not drawn just to make the claim size this much smaller
_FREE = 5.0  # microseconds a scenario: a book that costs less is drawn whole, so that its atoms are exact
_SELDOM = 0.5  # an integrated intensity under which most lives never move
_MANY_POLICIES = 32  # from this many on, those that seldom move are cheaper as one cash flow and its changes
# Microseconds, as measured on the samples. They only share out the work, and must not come from a clock, or the same
# inputs would give other scenarios on another day.
_PER_PAYMENT = 0.03
_PER_JUMP = 0.3
_PER_YEAR_THAT_VARIES = 0.4
_PER_YEAR_OF_GROWTH = 2.0


def _never_moving(policies: Policies) -> Policies:
    """The policies as they would be if nothing could ever happen to them."""
    product = policies.product
    payments = tuple(payment for payment in product.payments if payment.form not in ("transition", "arrivals"))
    return replace(policies, product=replace(product, transitions=(), payments=payments))


def _pooled(book: Book, model: RateModel) -> Array:
    """Which policies are simulated as changes to a common cash flow."""
    seldom = book.per_life.leaving < _SELDOM
    has_common_flow = model.dimension == 1 or not _never_moving(book.policies).product.depends_on_interest
    return seldom & (has_common_flow and seldom.sum() >= _MANY_POLICIES)


def _microseconds_for_a_stay(policies: Policies, model: RateModel) -> Array:
    per_year = [_PER_YEAR_OF_GROWTH if policies.product.growth else 0.0]
    for payment in policies.product.payments:
        if payment.form == "instalments":
            per_year.append(_PER_PAYMENT * payment.per_year / 2)
        elif payment.form == "continuous" and (model.time_scale or payment.amount.names & TIME_NAMES):
            per_year.append(_PER_YEAR_THAT_VARIES)
    return _PER_PAYMENT * (1 + len(policies.product.payments)) + sum(per_year) * policies.horizon


def microseconds_per_life(book: Book, model: RateModel) -> Array:
    """Roughly what it takes to simulate one life of each policy by itself."""
    return _microseconds_for_a_stay(book.policies, model) + _PER_JUMP * book.per_life.jumps


def microseconds(book: Book, model: RateModel) -> Array:
    """Roughly what it takes to simulate all the lives of each policy."""
    counts = book.policies.count
    moving = counts * -np.expm1(-book.per_life.leaving)
    stays = np.where(_pooled(book, model), 2 * moving, np.minimum(moving + 1, counts))
    return stays * _microseconds_for_a_stay(book.policies, model) + _PER_JUMP * counts * book.per_life.jumps


def _claim_size(variance: Array, third: Array, fourth: Array) -> Array:
    variance = np.where(variance > 0, variance, np.inf)
    return np.maximum(third / variance, np.sqrt(fourth / variance))


def claim_size(book: Book, chosen: Array) -> float:
    """Of the lives of the policies that a mask has `chosen`, together."""
    per_life = book.per_life
    return float(
        _claim_size(*(np.abs([per_life.variance, per_life.third, per_life.fourth]) @ (book.policies.count * chosen)))
    )


def choose(book: Book, model: RateModel, interest_variance: float, budget: float) -> Array:
    """A mask of the coarsest policies: as few as leave the others smooth, within so many microseconds a scenario."""
    costs = microseconds(book, model)
    if costs.sum() <= _FREE:
        return np.ones(len(costs), bool)
    cumulants = np.abs([book.per_life.variance, book.per_life.third, book.per_life.fourth])
    order = np.argsort(-_claim_size(*cumulants), kind="stable")
    terms = np.pad((cumulants * book.policies.count)[:, order], ((0, 0), (0, 1)))
    left = terms[:, ::-1].cumsum(axis=1)[:, ::-1]  # by the number of policies that are drawn
    claim_sizes = _claim_size(*left)
    affordable = np.searchsorted(costs[order].cumsum(), budget, side="right")
    goals = np.maximum(_HARDLY_BETTER * claim_sizes[affordable], _SMALL_CLAIM * np.sqrt(left[0] + interest_variance))
    chosen = np.zeros(len(costs), bool)
    chosen[order[: np.argmax(claim_sizes <= goals)]] = True
    return chosen


class Drawn:
    """All the lives of a book, simulated exactly. `dates` are those of the timeline that cover them."""

    def __init__(self, book: Book, model: RateModel, dates: Array, thinning: ThinningBounds) -> None:
        pooled = _pooled(book, model)
        self.microseconds = float(microseconds(book, model).sum())
        self._separate = None if pooled.all() else Lives(book.policies.take(~pooled), model, thinning)
        self._pooled = Lives(book.policies.take(pooled), model, thinning) if pooled.any() else None
        self._flow = np.zeros(len(dates))
        unmoved = _never_moving(book.policies.take(pooled))
        if pooled.any() and unmoved.product.payments:
            self._flow = cash_flow(timeline_of(unmoved, model), book.discounting(model).prices(dates))

    def total(self, paths: Paths, discounts: Array, random: np.random.Generator) -> Array:
        """Their present value on each path, given its discount factors on the dates."""
        values = np.zeros(paths.number)
        if self._separate:
            values += self._separate.total(paths, random)
        if self._pooled:
            values += discounts @ self._flow + self._pooled.changes(paths, random)
        return values
