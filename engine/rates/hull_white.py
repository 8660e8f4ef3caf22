"""A chain with the variance of Hull-White's short rate, for users who know the volatility.

Ehrenfest's chain on 0..n moves up at a (n - k) / 2 and down at a k / 2. Its rate (2 k - n) sigma / sqrt(2 a n) has
the mean and covariance of dx = -a x dt + sigma dW. This is not in the paper.
"""

import math
from dataclasses import replace

import numpy as np

from .chain import Chain, Problem
from .curve import MAX_POINTS, Curve
from .em import Likelihood
from .fit import Candidate, assess
from .model import RateModel
from .theoretical import integrated_covariance

START = "hull-white"
_YEARS = 30.0  # about the duration of a deferred pension
_STEPS = range(8, 41, 4)  # even, so that the chain can start in its middle
_CLOSE_ENOUGH = 0.005  # in `variation_error`: far less than a volatility is known to
_LAST_YEAR = 151  # past the end of any policy
_PRICE_GAP = 1e-5  # between the chain's prices and its guide's, which is then about the change in a reserve


def _birth_death(steps: int, volatility: float, mean_reversion: float) -> RateModel:
    level = np.arange(steps + 1)
    moves = (np.diag(steps - level[:-1], 1) + np.diag(level[1:], -1)) * mean_reversion / 2
    rates = (2 * level - steps) * volatility / math.sqrt(2 * mean_reversion * steps)
    return RateModel(np.clip(rates, -0.6, 0.6), moves - np.diag(moves.sum(axis=1)), 1.0 * (level == steps // 2))


def variation_error(model: RateModel, volatility: float, mean_reversion: float) -> float:
    """The relative error, against Hull-White, in the coefficient of variation of the 30-year discount factor."""
    first, second = ((model.initial @ model.discount_matrix(0, _YEARS, power)).sum() for power in (1, 2))
    variance = volatility**2 * integrated_covariance(mean_reversion, mean_reversion, _YEARS)
    return math.sqrt(max(second / first**2 - 1, 0) / math.expm1(variance)) - 1


def anchored(curve: Curve, volatility: float, mean_reversion: float) -> Candidate:
    """The smallest birth-death chain, of 9 to 41 states, whose `variation_error` is under 0.5 %.

    Its level is set so that the last forward rate needs no shift, and prices carry on smoothly past the curve.
    """
    for steps in _STEPS:
        factor = _birth_death(steps, volatility, mean_reversion)
        if abs(variation_error(factor, volatility, mean_reversion)) < _CLOSE_ENOUGH:
            break
    model = RateModel(factor.rates + factor.repricing(curve).shift.values[-1], factor.generator, factor.initial)
    rho = max(curve.rho, model.rho)
    chain = Chain.of(model, rho)
    problem = Problem(curve, rho, ceiling=chain.moves, free_exits=False, free_initial=False)
    return assess(chain, Likelihood(problem, interval=True), START)


def following(chain: RateModel, guide: RateModel, curve: Curve) -> RateModel:
    """`chain`, shifted onto the curve and, between and past its maturities, onto the prices of `guide`.

    The quotes alone leave those prices open, so without a guide the volatility would change reserves.
    """
    ends = np.union1d(curve.maturities, np.arange(1.0, _LAST_YEAR + 1))
    starts = np.append(0.0, ends[:-1])
    coarse = chain.repricing(Curve(ends[:MAX_POINTS], guide.prices(ends[:MAX_POINTS])))
    middles = (starts + ends) / 2
    gaps = np.abs(coarse.prices(middles) - guide.prices(middles))
    parts = 2 ** np.ceil(np.log2(np.clip(gaps / _PRICE_GAP, 1, 1024)) / 2).astype(int)  # a gap falls with the square
    times = np.concatenate([np.linspace(*piece)[1:] for piece in zip(starts, ends, parts + 1, strict=True)])
    if len(times) > MAX_POINTS:
        times = curve.maturities
    return replace(chain.repricing(Curve(times, guide.prices(times), curve.date)), last_maturity=guide.last_maturity)
