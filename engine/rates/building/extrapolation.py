"""Each method of extrapolation, and the volatility adjustment by each method's rule."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..curve import Curve, Extrapolation
from . import smoothing_point
from .instruments import Instruments
from .smith_wilson import SmithWilson, least_alpha

LAST_YEAR = 150  # that of EIOPA's curves


def with_whole_years(times: Array, last: float) -> Array:
    """These times and every whole year, up to the last."""
    return np.union1d(times[times <= last], np.arange(1.0, math.floor(last) + 1))


class Extended(NamedTuple):
    """A curve, with the alpha and the last liquid forward rate behind it, if its method has them."""

    curve: Curve
    alpha: float | None = None
    llfr: float | None = None


def _by_smith_wilson(rule: Extrapolation, instruments: Instruments, times: Array) -> Extended:
    alpha = rule.alpha or least_alpha(instruments, rule.ufr, rule.convergence)
    prices = SmithWilson.through(instruments, rule.ufr, alpha).prices(times)
    if not np.all(prices > 0):
        raise InputError(
            f"Smith-Wilson gives a negative price at {times[np.argmax(prices <= 0)]:g} years. Check the last "
            "quotes and --ufr, or give a larger --alpha."
        )
    return Extended(Curve(times, prices), alpha)


def _by_smoothing_point(rule: Extrapolation, market: Curve, times: Array) -> Extended:
    alpha = rule.alpha or smoothing_point.USUAL_ALPHA
    llfr = smoothing_point.last_liquid_forward(market, rule.llfr_weights, rule.quote_before) + (rule.llfr_gap or 0)
    prices = smoothing_point.prices(market, times, rule.llfr_weights[0][0], llfr, rule.ufr, alpha)
    return Extended(Curve(times, prices), alpha, llfr)


def extended(rule: Extrapolation, instruments: Instruments) -> Extended:
    """At the instruments' dates and at every whole year."""
    times = with_whole_years(instruments.dates, max(LAST_YEAR, instruments.dates[-1]))
    if rule.method == "smith-wilson":
        return _by_smith_wilson(rule, instruments, times)
    market = instruments.bootstrapped()
    if rule.method == "smoothing-point":
        return _by_smoothing_point(rule, market, times)
    return Extended(Curve(times, market.prices_at(times)))


def market_of(rule: Extrapolation, instruments: Instruments, basic: Curve) -> Curve:
    """The prices that the instruments give, as far as they reach, by the method's own interpolation."""
    times = with_whole_years(instruments.dates, instruments.dates[-1])
    known = basic if rule.method == "smith-wilson" else instruments.bootstrapped()
    return Curve(times, known.prices_at(times))


def adjusted(rule: Extrapolation, market: Curve, va: float) -> Extended:
    """With a volatility adjustment, which is added to the liquid part and so fades out beyond it.

    The method of 2027 adds it to the forward rates up to the smoothing point. The others add it to the zero rates.
    """
    times = market.maturities
    if rule.method == "smoothing-point":
        prices = market.prices * (1 + va) ** -np.minimum(times, rule.llfr_weights[0][0])
    else:
        prices = (1 + market.zero_rates + va) ** -times
    return extended(rule, Instruments.bonds(replace(market, prices=prices)))
