"""What is paid during the year, and owed at its end, in each outcome.

All amounts are present values on today's curve. With Z(t) the path's discount factor over its price, a position is
worth the sum of Z(t) paid(t), plus Z(1) closing.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...assets import Assets, prices_at, swap_at_expiry
from ...life.timeline import DATES
from ..books.book import Book
from ..books.longevity import Walk
from ..books.yearly import NODES, Nodes
from .outcomes import MATURITIES, Outcomes, by_maturity, interpolated

STEPS = Nodes(NODES)  # of longevity's walk in the year


class Position(NamedTuple):
    """A liability is positive.

    Attributes:
        kept: The share of the rate that discounts it.
        today: Its value.
        times: Those of its payments, from 0 to 1,
        paid: and their amounts [time, state].
        closing: By [state, twist, longevity's step]. An axis of length 1 does not matter.
    """

    kept: float
    today: float
    times: Array
    paid: Array
    closing: Array

    @classmethod
    def at_the_end(cls, kept: float, today: float, closing: Array) -> "Position":
        return cls(kept, today, np.empty(0), np.empty((0, 1)), closing)


def _of_flow(outcomes: Outcomes, kept: float, times: Array, values: Array) -> Position:
    early = times < 1
    closing = outcomes.growth(kept) @ by_maturity(times[~early] - 1, values[~early])
    return Position(kept, float(values.sum()), times[early], values[early, None], closing[..., None])


def at_whole_years(growth: Array, years: int) -> Array:
    """For payments in each year from today: [..., year]. Those of the first year are made by its end."""
    return growth[..., np.searchsorted(MATURITIES, np.maximum(np.arange(years) - 1, 0))]


def of_book(book: Book, walk: Walk | None, outcomes: Outcomes) -> list[Position]:
    """Its expected cash flow, and what longevity adds to that."""
    has_any = book.timeline != 0
    positions = [_of_flow(outcomes, book.kept, DATES[has_any], book.timeline[has_any])]
    if walk:
        growth = at_whole_years(outcomes.growth(book.kept), walk.yearly.years)
        positions.append(Position.at_the_end(book.kept, walk.shift.sum(), growth @ walk.given_first_step.sum(axis=1).T))
    return positions


def swaptions_at(assets: Assets, outcomes: Outcomes) -> Position:
    """The swaptions that outlive the year. Each state at expiry decides on them, at the outcome's prices."""
    chain = outcomes.chain
    closing = np.zeros(outcomes.beyond_chain.shape[:2])
    today = 0.0
    for row in (row for row in assets.swaptions if row.start >= 1):
        dates, values = swap_at_expiry(row, chain)
        factors = interpolated(MATURITIES, outcomes.beyond_chain, dates - 1, axis=2)
        closing -= row.notional * np.einsum(
            "ij,izj->iz", chain.discount_matrix(1, row.start), np.maximum(factors @ values, 0)
        )
        today -= row.notional * chain.initial @ chain.discount_matrix(0, row.start) @ np.maximum(values.sum(axis=0), 0)
    return Position.at_the_end(1.0, today, chain.prices(1) * closing[..., None])


def of_assets(assets: Assets, outcomes: Outcomes) -> list[Position]:
    """The certain payments, those that the state decides within the year, and the swaptions that are left."""
    chain = outcomes.chain
    certain, by_state = assets.payments(chain, followed=1)
    state_prices = chain.initial @ chain.discount_matrix(0, by_state.times) if len(by_state.times) else by_state.amounts
    paid = -by_state.amounts * state_prices.sum(axis=1, keepdims=True)
    return [
        _of_flow(outcomes, 1.0, certain.times, -certain.amounts * prices_at(chain, certain.times)),
        Position(1.0, -float(np.sum(state_prices * by_state.amounts)), by_state.times, paid, np.zeros((1, 1, 1))),
        swaptions_at(assets, outcomes),
    ]


def _beyond_curve(outcomes: Outcomes, stress: float, times: Array, powers: tuple[float, ...]) -> Array:
    """The matrices, between these times, of the product of Z to each of the powers."""
    matrices = outcomes.first_year(stress).discount_matrix(times[:-1], times[1:], sum(powers))
    for prices in (prices_along(outcomes, times, power) for power in powers):
        matrices = matrices * (prices[:-1] / prices[1:])[:, None, None]
    return matrices


def prices_along(outcomes: Outcomes, times: Array, kept: float) -> Array:
    """Today's, at this share of the rate."""
    return (outcomes.chain.initial @ outcomes.chain.discount_matrix(0, times, kept)).sum(axis=1)


def merged(positions: list[Position], outcomes: Outcomes) -> list[Position]:
    """One for each tax, all with the same times from 0 to 1, and with every axis whole."""
    times = np.unique(np.concatenate([[0.0, 1.0], *(each.times for each in positions)]))
    states = outcomes.chain.dimension
    found = []
    for kept in sorted({each.kept for each in positions}):
        paid = np.zeros((len(times), states))
        closing = np.zeros((states, len(outcomes.scores), len(STEPS)))
        alike = [each for each in positions if each.kept == kept]
        for each in alike:
            paid[np.searchsorted(times, each.times)] += each.paid
            closing += each.closing
        found.append(Position(kept, sum(each.today for each in alike), times, paid, closing))
    return found


def weights_at_the_end(outcomes: Outcomes, stress: float, *powers: float) -> Array:
    """What gives the mean of a table [state, twist, step], times Z(1) to each of the powers."""
    by_state = outcomes.chain.initial @ _beyond_curve(outcomes, stress, np.array([0.0, 1.0]), powers)[0]
    return np.einsum("i,z,n->izn", by_state, outcomes.twist_chances(stress), STEPS.chances)


def moments(positions: list[Position], outcomes: Outcomes, stress: float) -> tuple[float, float]:
    """The mean and the variance of the loss on merged positions, without the lives' own noise.

    With values V and W of two positions, and their payments p and q, each step back in time is

        E[V] = p + D E[V'],    E[V W] = p q + p D E[W'] + q D E[V'] + D D E[V' W'].
    """
    chances = np.outer(outcomes.twist_chances(stress), STEPS.chances)
    times = positions[0].times
    means = []
    for each in positions:
        later = [np.tensordot(each.closing, chances)]
        for matrix, paid in zip(
            _beyond_curve(outcomes, stress, times, (each.kept,))[::-1], each.paid[-2::-1], strict=True
        ):
            later.append(paid + matrix @ later[-1])
        means.append(np.array(later[::-1]))
    square = 0.0
    for one, of_one in zip(positions, means, strict=True):
        for other, of_other in zip(positions, means, strict=True):
            product = np.tensordot(one.closing * other.closing + _between_states(one, other, outcomes), chances)
            gains = one.paid * of_other + other.paid * of_one - one.paid * other.paid
            for matrix, gain in zip(
                _beyond_curve(outcomes, stress, times, (one.kept, other.kept))[::-1], gains[-2::-1], strict=True
            ):
                product = gain + matrix @ product
            square += outcomes.chain.initial @ product
    mean = sum(outcomes.chain.initial @ each[0] for each in means)
    return float(mean - sum(each.today for each in positions)), max(float(square - mean**2), 0.0)


def _between_states(one: Position, other: Position, outcomes: Outcomes) -> Array | float:
    """The covariance from a place that is uniform within half a state."""
    if not outcomes.is_smooth:
        return 0.0
    return np.gradient(one.closing, axis=0) * np.gradient(other.closing, axis=0) / 12
