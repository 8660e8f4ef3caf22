"""What the curve can be in a year: the chain's state, a twist, and the extrapolation done again.

In the first year only, the generator is multiplied by the squared stress s. At its end the price of maturity T is
multiplied by exp(-s Z l - l^2 / 2), with Z standard normal and

    l = twist T (d(0.2, T) - d(0.2, 10) d(a, T) / d(a, 10)),    d(a, T) = (1 - exp(-a T)) / (a T),

where a is the chain's mean reversion. The twist leaves the 10-year rate where it is.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ...life.products.product import Tax
from ...life.solver.discount import after_tax
from ...rates import Curve, RateModel, anchoring
from ...rates.anchoring import damping
from ...rates.birth_death import beside, birth_death, usual_range
from ...rates.building.again import Construction
from ...rates.model import MAX_DIMENSION, Anchor

MATURITIES = np.append([0, 0.25, 0.5], np.arange(1.0, 152))  # in years from time 1
FINER = 3  # times as many states: on 21, a year's quantile is off a normal law's by up to 16 %
LEAST_VOLATILITY = 0.007  # of the 10-year rate, from a history: calm years gave half of it, just before the storms
_TWIST_REVERSION = 0.2
_PIVOT = 10.0  # years
_SCORES = np.linspace(-5, 5, 41)  # of the twist; a normal law's moments on this grid are exact to 1e-5
_REBUILT = 5  # twists at which the curve is extrapolated, to be interpolated between
_NEGLIGIBLE = 1e-5  # a chance at which an outcome need not be extrapolated


class Stress(NamedTuple):
    """The size of the `twist`, and the factor on the `rate`'s deviation and the twist's."""

    twist: float
    rate: float

    @property
    def is_plain(self) -> bool:
        """Whether the year is to follow the model's own chain, and nothing else."""
        return self == (0, 1)


def chain_for(model: RateModel) -> RateModel:
    """The model, or one with its prices and a volatility that can be trusted for a year."""
    anchor = model.anchor
    if anchor is None:
        return anchoring.typical(model) if model.last_maturity else model
    if anchor.source == "history" and anchor.volatility and anchor.mean_reversion is not None:
        least = LEAST_VOLATILITY / float(damping(anchor.mean_reversion, np.array(_PIVOT)))
        if anchor.volatility < least:
            return beside(model, anchor._replace(volatility=least), usual_range(least, anchor.mean_reversion))
    return model


def _finer(chain: RateModel, anchor: Anchor) -> RateModel:
    """It has the chain's states, and more between them."""
    fine = birth_death(anchor, float(np.ptp(chain.rates)) / 2, chain.periods, FINER * (chain.dimension - 1) + 1)
    times = np.union1d(chain.shift.knots, MATURITIES[3:])
    return fine.repricing(Curve(times, chain.prices(times), chain.date))


def extrapolated(construction: Construction, today: Curve, prices: Array) -> Array:
    """The prices at `MATURITIES` with their liquid part kept, and the rest made from that by the curve's own method."""
    quoted = construction.moved(today, Curve(MATURITIES, prices)).curve()
    rebuilt = today.prices_at(MATURITIES) * quoted.prices_at(MATURITIES) / construction.as_it_is.prices_at(MATURITIES)
    last = construction.last_liquid
    return np.where(last < MATURITIES, rebuilt * np.interp(last, MATURITIES, prices / rebuilt), prices)


class Outcomes:
    """Tables are by [state, twist], and then by maturity.

    Attributes:
        coarse: The chain on which policies are valued again,
        chain: and the one that the year follows. If it `is_smooth`, an outcome may lie between two of its states.
        scores: s Z at each twist.
        construction: How each outcome is extrapolated, if it is.
    """

    def __init__(self, model: RateModel, stress: Stress) -> None:
        self.stress = stress
        self.coarse = self.chain = chain_for(model)
        anchor = self.coarse.anchor
        is_built = bool(anchor and anchor.volatility and anchor.mean_reversion is not None)
        self.is_smooth = is_built and not stress.is_plain
        self.is_smooth &= FINER * self.coarse.dimension <= MAX_DIMENSION
        if anchor and self.is_smooth:
            self.chain = _finer(self.coarse, anchor)
        self.reversion = anchor.mean_reversion or 0.0 if anchor else anchoring.TYPICAL_REVERSION
        self.scores = stress.rate * _SCORES if stress.twist else np.zeros(1)
        self.construction = None if stress.is_plain else Construction.of(model.origin, keeps_alpha=True)
        self.today = Curve(MATURITIES, model.prices(MATURITIES))
        self._known: dict[float, Array] = {}

    def first_year(self, stress: float) -> RateModel:
        """The chain as it moves until time 1."""
        return replace(self.chain, generator=stress**2 * self.chain.generator)

    def state_chances(self, stress: float) -> Array:
        return np.maximum(self.chain.initial @ self.first_year(stress).discount_matrix(0, 1, power=0), 0)

    def twist_chances(self, stress: float) -> Array:
        density = np.exp(-((self.scores / stress) ** 2) / 2)
        return density / density.sum()

    @cached_property
    def twist(self) -> Array:
        """The l of each maturity."""
        level = damping(self.reversion, MATURITIES) / damping(self.reversion, np.array(_PIVOT))
        slope = damping(_TWIST_REVERSION, MATURITIES) - damping(_TWIST_REVERSION, np.array(_PIVOT)) * level
        return self.stress.twist * MATURITIES * slope

    def _by_state(self, kept: float) -> Array:
        """The chain's prices at time 1 over today's forward prices, after tax: [state, maturity]."""
        if kept not in self._known:
            chain = after_tax(self.chain, Tax(1 - kept, "short rate"))
            prices = chain.discount_matrix(1, 1 + MATURITIES).sum(axis=-1).T
            weights = chain.initial @ chain.discount_matrix(0, 1)
            forward = weights @ prices / weights.sum()
            self._known[kept] = np.divide(prices, forward, out=np.ones(prices.shape), where=forward > 0)
        return self._known[kept]

    @cached_property
    def forward_prices(self) -> Array:
        return np.maximum(self.chain.prices(1 + MATURITIES) / self.chain.prices(1), 1e-300)

    def _again(self, construction: Construction, prices: Array, chance: float) -> Array:
        """The logarithm of the factor by which extrapolating changes each price."""
        try:
            return np.log(extrapolated(construction, self.today, prices) / prices)
        except InputError as error:
            if chance < _NEGLIGIBLE:
                return np.zeros(len(prices))
            raise InputError(f"A curve that may come in a year cannot be extrapolated. {error}") from None

    @cached_property
    def beyond_chain(self) -> Array:
        """The outcome's prices over those of the chain's state."""
        twisted = -np.outer(self.scores, self.twist) - self.twist**2 / 2
        logarithms = np.repeat(twisted[None], self.chain.dimension, axis=0)
        if self.construction:
            count = min(_REBUILT, len(self.scores))
            rows = np.linspace(0, len(self.scores) - 1, count + 2).round().astype(int)[1:-1]
            prices = self.forward_prices * self._by_state(1.0)[:, None] * np.exp(twisted[rows])
            chances = np.outer(self.state_chances(self.stress.rate), self.twist_chances(self.stress.rate)[rows])
            changes = np.array(
                [
                    [self._again(self.construction, *each) for each in zip(*row, strict=True)]
                    for row in zip(prices, chances, strict=True)
                ]
            )
            logarithms += interpolated(self.scores[rows], changes, self.scores, axis=1)
        return np.exp(logarithms)

    def growth(self, kept: float) -> Array:
        """The outcome's prices over today's forward prices, at the share of the rate that tax leaves."""
        return self._by_state(kept)[:, None] * self.beyond_chain**kept


def interpolated(nodes: Array, values: Array, points: Array, axis: int = 0, degree: int = 3) -> Array:
    """By a spline of at most this degree. One node gives a constant."""
    if len(nodes) == 1:
        return np.repeat(values, len(points), axis=axis)
    return scipy.interpolate.make_interp_spline(nodes, values, min(degree, len(nodes) - 1), axis=axis)(points)


def by_maturity(times: Array, values: Array) -> Array:
    """Present values at these maturities, shared out to `MATURITIES` as a spline through a smooth factor would be."""
    return values @ interpolated(MATURITIES, np.eye(len(MATURITIES)), times)


def yearly_deviation(outcomes: Outcomes, maturity: float = _PIVOT) -> float:
    """The standard deviation of a zero rate in a year, without the stress and the twist."""
    rates = (
        -np.log(outcomes.growth(1.0)[:, len(outcomes.scores) // 2, np.searchsorted(MATURITIES, maturity)]) / maturity
    )
    chances = outcomes.state_chances(1.0)
    return math.sqrt(float(chances @ (rates - chances @ rates) ** 2))
