"""A chain that follows dx = -a x dt + sigma dW, for a volatility from outside the curve. This is not in the paper.

Its 21 rates are w sinh(c u) / sinh(c) for u even on [-1, 1]: close together in the middle, where short expiries see
them, and far apart at the ends. It starts in the middle, and moves to its neighbours with the intensities that give
that drift and variance. Swaptions hardly see the range w, and far tails do, so it is fixed by a rule.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .curve import MAX_POINTS, Curve
from .fit import Candidate
from .model import Anchor, RateModel
from .time_dependence import Periods

START = "hull-white"  # the `start` of such a candidate
_STATES = 21  # more fit swaptions no better
_STRETCH = math.acosh(8)  # the outermost rates lie eight times as far apart as the middle ones
RANGE = 10.0  # w, in volatilities: the least that keeps 20 into 20 years within 3 % of Hull-White's at a = 0.05
_LONG_RUN_DEVIATIONS = 6.3  # a strong mean reversion needs no wider range than this
_LAST_YEAR = 151  # past the end of any policy
_PRICE_GAP = 1e-5  # between the chain's prices and its guide's, which is then about the change in a reserve


def usual_range(volatility: float, mean_reversion: float) -> float:
    """How far the outermost rates lie from the middle one."""
    return volatility * min(RANGE, _LONG_RUN_DEVIATIONS / math.sqrt(2 * mean_reversion or 1e-9))


def birth_death(anchor: Anchor, width: float, periods: Periods | None = None, states: int = _STATES) -> RateModel:
    """The chain about a rate of zero. `width` is its range, w."""
    assert anchor.volatility is not None
    assert anchor.mean_reversion is not None
    rates = width * np.sinh(_STRETCH * np.linspace(-1, 1, states)) / math.sinh(_STRETCH)
    gaps = np.diff(rates)
    below = np.append(gaps[0], gaps)
    above = np.append(gaps, gaps[-1])
    drift = -anchor.mean_reversion * rates
    # Far out, no intensities give both. The drift is then kept, with the least variance that it allows.
    variance = np.maximum.reduce([np.full(states, anchor.volatility**2), drift * above, -drift * below])
    up = np.maximum(variance + drift * below, 0) / (above * (above + below))
    down = np.maximum(variance - drift * above, 0) / (below * (above + below))
    moves = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    initial = np.eye(states)[states // 2]
    return RateModel(rates, moves - np.diag(moves.sum(axis=1)), initial, periods=periods, anchor=anchor)


def as_candidate(chain: RateModel, curve: Curve) -> Candidate:
    """The chain at the level where the curve's last forward rate needs no shift."""
    model = replace(chain, rates=chain.rates + chain.repricing(curve).shift.values[-1], rho=curve.rho)
    errors = 1e4 * (model.yields(curve.maturities) - curve.yields)
    chances = -np.diff(model.survival(curve.maturities), prepend=1, append=0)
    likelihood = float(curve.weights(model.rho) @ np.log(np.maximum(chances, 1e-300)))
    return Candidate(model, math.sqrt(np.mean(errors**2)), float(np.abs(errors).max()), likelihood, START, ())


def following(chain: RateModel, guide: RateModel, maturities: Array) -> RateModel:
    """`chain`, shifted onto the prices of `guide`: exactly at these maturities, and closely between and past them.

    The quotes alone leave those prices open, so without a guide the volatility would change reserves.
    """
    ends = np.union1d(maturities, np.arange(1.0, _LAST_YEAR + 1))
    starts = np.append(0.0, ends[:-1])
    coarse = chain.repricing(Curve(ends[:MAX_POINTS], guide.prices(ends[:MAX_POINTS])))
    middles = (starts + ends) / 2
    gaps = np.abs(coarse.prices(middles) - guide.prices(middles))
    parts = 2 ** np.ceil(np.log2(np.clip(gaps / _PRICE_GAP, 1, 1024)) / 2).astype(int)  # a gap falls with the square
    times = np.concatenate([np.linspace(*piece)[1:] for piece in zip(starts, ends, parts + 1, strict=True)])
    if len(times) > MAX_POINTS:
        times = maturities
    return replace(chain.repricing(Curve(times, guide.prices(times), guide.date)), last_maturity=guide.last_maturity)


def beside(model: RateModel, anchor: Anchor, width: float) -> RateModel:
    """A birth-death chain with the prices and the periods of `model`, to show what its volatility or range does."""
    chain = birth_death(anchor, width, model.periods)
    return following(chain, model, np.arange(1.0, _LAST_YEAR + 1))
