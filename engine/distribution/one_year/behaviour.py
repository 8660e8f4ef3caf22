"""How much more a product that uses `r` is worth in a year than its expected cash flow.

Representatives are valued again on some of the outcomes. Each has a model that holds the rate at its mean for the
first year, and then goes on from the outcome's state, on the outcome's curve. The rest is interpolated. On the model's
own chain the response has mean zero, so whatever mean it is found to have is taken out, and counted as an error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...assets import prices_at
from ...errors import InputError
from ...life.products.policies import Policies
from ...life.tally import Tally
from ...life.technical import technical_rates
from ...life.timeline import DATES, dates_covering
from ...life.valuation import value_policies
from ...progress import report_progress
from ...rates import Curve, RateModel
from ...rates.time_dependence import Periods
from ..books.book import Book
from ..books.flows import timelines_of
from ..books.sampling import Design, Sample
from .outcomes import FINER, MATURITIES, Outcomes, interpolated
from .positions import Position, weights_at_the_end

_REPRESENTATIVES = 512  # they give the response of a Danish book with bonus to about 1 %
_FEW = 48  # where the general solver must value them
_STATE_SCORES = np.array([-3.6, -2.4, -1.2, 0, 1.2, 2.4, 3.6])  # where a smooth chain's states are taken
_TWIST_SCORES = np.array([8, 20, 32])  # among the 41: three deviations to either side
_NEVER = 1e-9  # the chance of a state that is left out, and the speed of a chain that is held
_UNMEASURED = 0.02  # of the response: whole paths have confirmed the method no more closely than this
_LEAST_SPREAD = 1e-4  # of the first year's interest, so that a slope can be taken


class Response(NamedTuple):
    """Its `positions`, and the squared error [state, twist] of their sum."""

    positions: list[Position]
    error_variance: Array


def _held(chain: RateModel, state: int, first_price: float, prices: Array) -> RateModel:
    """The chain that stays in a state for a year, and has these prices at its end."""
    periods = chain.periods or Periods(np.empty(0), np.ones(1), np.ones(1))
    knots = np.append(1.0, periods.knots[periods.knots > 1])
    later = periods.at(knots)
    held = Periods(knots, np.append(_NEVER, periods.speeds[later]), np.append(1.0, periods.factors[later]))
    is_whole = MATURITIES % 1 == 0
    curve = Curve(1 + MATURITIES[is_whole], first_price * prices[is_whole], chain.date)
    return replace(chain, initial=np.eye(chain.dimension)[state], periods=held).repricing(curve)


class _Revaluer:
    def __init__(self, book: Book, policies: Policies, outcomes: Outcomes) -> None:
        self._book = book
        self._policies = policies
        self._outcomes = outcomes
        self._dates = dates_covering(max(policies.horizon.max(), 1.0))
        self._timelines = timelines_of(policies, outcomes.coarse)[:, : len(self._dates)]
        self._prices = prices_at(book.discounting(outcomes.coarse), self._dates)
        chain = outcomes.chain
        chances = np.maximum(chain.initial @ chain.discount_matrix(0, 1, 0), 1e-300)
        self.first_prices = np.maximum(chain.initial @ chain.discount_matrix(0, 1), 1e-300) / chances
        squares = chain.initial @ chain.discount_matrix(0, 1, 2) / chances / self.first_prices**2
        self.spreads = np.sqrt((squares - 1).clip(_LEAST_SPREAD**2, 0.01))  # of the year's interest, by its last state

    def response(self, state: int, twist: int, higher: float = 0.0) -> Array:
        """By representative, for all its lives."""
        outcomes = self._outcomes
        prices = outcomes.forward_prices * outcomes.growth(1.0)[state, twist]
        coarse_state = state // FINER if outcomes.is_smooth else state
        model = _held(outcomes.coarse, coarse_state, self.first_prices[state] * np.exp(-higher), prices)
        valued = value_policies(self._policies, model, tally=Tally.NONE)
        for reason in valued.problems.values():
            raise InputError(
                f"Product {self._book.name!r} cannot be valued on a curve that may come in a year: {reason}."
            )
        moved = prices_at(self._book.discounting(model), self._dates)
        ratios = np.divide(moved, self._prices, out=np.zeros(len(moved)), where=self._prices > 0)
        return (valued.reserves * self._policies.count - self._timelines @ ratios) / ratios[np.searchsorted(DATES, 1.0)]


def _states(outcomes: Outcomes) -> Array:
    chances = outcomes.state_chances(outcomes.stress.rate)
    if not outcomes.is_smooth:
        return np.flatnonzero(chances > _NEVER)
    at_scores = np.searchsorted(chances.cumsum(), scipy.special.ndtr(_STATE_SCORES))
    return FINER * np.unique((at_scores / FINER).round().astype(int))


def _everywhere(values: Array, states: Array, twists: Array, outcomes: Outcomes, degree: int) -> Array:
    """From [state, twist, ...] at some outcomes. Past the outermost it goes on in a straight line."""

    def along(nodes: Array, table: Array, points: Array, axis: int) -> Array:
        inside = points.clip(nodes[0], nodes[-1])
        straight = interpolated(nodes, table, points, axis, 1) - interpolated(nodes, table, inside, axis, 1)
        return interpolated(nodes, table, inside, axis, degree) + straight

    by_twist = along(outcomes.scores[twists], values, outcomes.scores, 1)
    if outcomes.is_smooth:
        return along(outcomes.chain.rates[states], by_twist, outcomes.chain.rates, 0)
    table = np.zeros((outcomes.chain.dimension, *by_twist.shape[1:]))
    table[states] = by_twist
    return table


def _representatives(book: Book, model: RateModel) -> tuple[Sample, Policies]:
    """Drawn evenly along the technical rate, the state and the term. There are more if the kernel can take them."""
    policies = book.policies
    rates = technical_rates(policies) if policies.product.technical else np.zeros(len(policies))
    order = np.lexsort([policies.horizon, policies.state, rates.round(3)])

    def drawn(most: int) -> tuple[Sample, Policies]:
        design = Design.of_policies((policies.count * book.per_life.size)[order], most)
        sample = design.draw(np.random.default_rng(0))
        return sample, sample.standing_for(policies.take(order))

    sample, few = drawn(_FEW)
    if sample.certain.all() or value_policies(few, model, tally=Tally.NONE).fast_path.policies < len(few):
        return sample, few
    return drawn(_REPRESENTATIVES)


def response_of(book: Book, outcomes: Outcomes) -> Response:
    """For a book whose product uses `r`."""
    if outcomes.coarse.time_scale:
        raise InputError(
            f"Product {book.name!r} uses r, and a chain with a time scale cannot be started again in a year. "
            "Use a calibrated model, or one without a time scale."
        )
    sample, representatives = _representatives(book, outcomes.coarse)
    revaluer = _Revaluer(book, representatives, outcomes)
    states = _states(outcomes)
    twists = _TWIST_SCORES if len(outcomes.scores) > 1 else np.zeros(1, int)
    found, curvatures, slopes = [], [], []
    for number, state in enumerate(states):
        report_progress("Valuing in a year", number, len(states))
        by_twist = np.array([revaluer.response(state, twist) for twist in twists])
        # Given its last state, a path with more interest has a smaller Z(1), and more dividends and the like.
        spread = revaluer.spreads[state]
        up, down = (revaluer.response(state, twists[len(twists) // 2], sign * spread) for sign in (1, -1))
        curvature = (up + down) / 2 - by_twist[len(twists) // 2]
        found.append(by_twist + curvature)
        curvatures.append([curvature.sum()] * len(twists))
        slopes.append([(down - up).sum() / (2 * spread * book.kept)] * len(twists))
    smooth, straight = (_everywhere(np.array(found), states, twists, outcomes, degree) for degree in (3, 1))
    curved, per_discount = (_everywhere(np.array(each), states, twists, outcomes, 1) for each in (curvatures, slopes))
    weights = weights_at_the_end(outcomes, 1.0, book.kept)
    mean_discount = weights.sum(axis=(1, 2)) / np.maximum(outcomes.state_chances(1.0), 1e-300)
    mean_discount = np.where(outcomes.state_chances(1.0) > _NEVER, mean_discount, 1.0)

    miss = np.einsum("izn,izp->p", weights, smooth)
    smooth = smooth - miss
    positions = [
        Position.at_the_end(book.kept, 0.0, (smooth.sum(axis=2) + per_discount)[..., None]),
        Position.at_the_end(0.0, 0.0, -(per_discount * mean_discount[:, None])[..., None]),
    ]
    between = (smooth + miss - straight).sum(axis=2) / 4
    return Response(
        positions,
        sample.squared_error(smooth)
        + between**2
        + curved**2
        + (_UNMEASURED * smooth.sum(axis=2)) ** 2
        + miss.sum() ** 2,
    )
