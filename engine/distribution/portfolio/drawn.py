"""The lives that are simulated exactly in every scenario: which they are, and what they cost.

A gamma variable stands in well for a sum of many small terms. How far it can be off is measured by the sum's grain,

    c = max(|k3| / k2, sqrt(|k4| / k2))

in the lives' summed cumulants. For rare claims of one size, c is that size, and a quantile is off by at most c / 2.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...life.products.formula import TIME_NAMES
from ...life.products.policies import Policies
from ...rates import RateModel
from ..simulation.bounds import Care
from ..simulation.lives import Lives
from ..simulation.rate_path import Paths
from .book import Book
from .flows import cash_flow, timeline_of

_FINE_GRAIN = 0.01  # of a standard deviation: drawing more lives would change no quantile by half of this
_HARDLY_BETTER = 1.25  # lives are not drawn just to make the grain this much finer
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
    seldom = book.traits.leaving < _SELDOM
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
    return _microseconds_for_a_stay(book.policies, model) + _PER_JUMP * book.traits.jumps


def microseconds(book: Book, model: RateModel) -> Array:
    """Roughly what it takes to simulate all the lives of each policy."""
    counts = book.policies.count
    moving = counts * -np.expm1(-book.traits.leaving)
    stays = np.where(_pooled(book, model), 2 * moving, np.minimum(moving + 1, counts))
    return stays * _microseconds_for_a_stay(book.policies, model) + _PER_JUMP * counts * book.traits.jumps


def _grain(variance: Array, third: Array, fourth: Array) -> Array:
    variance = np.where(variance > 0, variance, np.inf)
    return np.maximum(third / variance, np.sqrt(fourth / variance))


def grain(book: Book, chosen: Array) -> float:
    """Of the lives of the policies that a mask has `chosen`, together."""
    traits = book.traits
    return float(_grain(*(np.abs([traits.variance, traits.third, traits.fourth]) @ (book.policies.count * chosen))))


def choose(book: Book, model: RateModel, interest_variance: float, budget: float) -> Array:
    """A mask of the coarsest policies: as few as leave the others smooth, within so many microseconds a scenario."""
    costs = microseconds(book, model)
    if costs.sum() <= _FREE:
        return np.ones(len(costs), bool)
    cumulants = np.abs([book.traits.variance, book.traits.third, book.traits.fourth])
    order = np.argsort(-_grain(*cumulants), kind="stable")
    terms = np.pad((cumulants * book.policies.count)[:, order], ((0, 0), (0, 1)))
    left = terms[:, ::-1].cumsum(axis=1)[:, ::-1]  # by the number of policies that are drawn
    grains = _grain(*left)
    affordable = np.searchsorted(costs[order].cumsum(), budget, side="right")
    goals = np.maximum(_HARDLY_BETTER * grains[affordable], _FINE_GRAIN * np.sqrt(left[0] + interest_variance))
    chosen = np.zeros(len(costs), bool)
    chosen[order[: np.argmax(grains <= goals)]] = True
    return chosen


class Drawn:
    """All the lives of a book, simulated exactly. `prices` are those after its tax, on the timeline's dates."""

    def __init__(self, book: Book, model: RateModel, prices: Array, care: Care) -> None:
        pooled = _pooled(book, model)
        self.microseconds = float(microseconds(book, model).sum())
        self._separate = None if pooled.all() else Lives(book.policies.take(~pooled), model, care)
        self._pooled = Lives(book.policies.take(pooled), model, care) if pooled.any() else None
        self._flow = np.zeros(len(prices))
        unmoved = _never_moving(book.policies.take(pooled))
        if pooled.any() and unmoved.product.payments:
            self._flow = cash_flow(timeline_of(unmoved, model), prices)

    def total(self, paths: Paths, discounts: Array, random: np.random.Generator) -> Array:
        """Their present value on each path, given its discount factors on the dates."""
        values = np.zeros(paths.number)
        if self._separate:
            values += self._separate.total(paths, random)
        if self._pooled:
            values += discounts @ self._flow + self._pooled.changes(paths, random)
        return values
