"""A method of extrapolation with all its parameters, and the volatility adjustment by each method's rule."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..curve import Curve
from . import smoothing_point
from .instruments import Instruments
from .smith_wilson import SmithWilson, least_alpha

Method = Literal["smith-wilson", "smoothing-point", "flat"]
LAST_YEAR = 150  # that of EIOPA's curves


def with_whole_years(times: Array, last: float) -> Array:
    """These times and every whole year, up to the last."""
    return np.union1d(times[times <= last], np.arange(1.0, math.floor(last) + 1))


class Extended(NamedTuple):
    """A curve, with the alpha and the last liquid forward rate behind it, if its method has them."""

    curve: Curve
    alpha: float | None = None
    llfr: float | None = None


@dataclass(frozen=True)
class Extrapolation:
    """Without an `alpha`, Smith-Wilson searches for it. `quote_before` is the last one before the smoothing point.

    For a published curve, `llfr_gap` is its last liquid forward rate less what the weights make of its own rates.
    """

    method: Method
    ufr: float = 0.0
    convergence: float = 0.0
    alpha: float | None = None
    llfr_weights: tuple[tuple[float, float], ...] = ()
    quote_before: float = 0.0
    llfr_gap: float | None = None

    def _by_smith_wilson(self, instruments: Instruments, times: Array) -> Extended:
        alpha = self.alpha or least_alpha(instruments, self.ufr, self.convergence)
        prices = SmithWilson.through(instruments, self.ufr, alpha).prices(times)
        if not np.all(prices > 0):
            raise InputError(
                f"Smith-Wilson gives a negative price at {times[np.argmax(prices <= 0)]:g} years. Check the last "
                "quotes and --ufr, or give a larger --alpha."
            )
        return Extended(Curve(times, prices), alpha)

    def _by_smoothing_point(self, market: Curve, times: Array) -> Extended:
        alpha = self.alpha or smoothing_point.USUAL_ALPHA
        llfr = smoothing_point.last_liquid_forward(market, self.llfr_weights, self.quote_before) + (self.llfr_gap or 0)
        prices = smoothing_point.prices(market, times, self.llfr_weights[0][0], llfr, self.ufr, alpha)
        return Extended(Curve(times, prices), alpha, llfr)

    def extended(self, instruments: Instruments) -> Extended:
        """At the instruments' dates and at every whole year."""
        times = with_whole_years(instruments.dates, max(LAST_YEAR, instruments.dates[-1]))
        if self.method == "smith-wilson":
            return self._by_smith_wilson(instruments, times)
        market = instruments.bootstrapped()
        if self.method == "smoothing-point":
            return self._by_smoothing_point(market, times)
        return Extended(Curve(times, market.prices_at(times)))

    def market(self, instruments: Instruments, basic: Curve) -> Curve:
        """The prices that the instruments give, as far as they reach, by the method's own interpolation."""
        times = with_whole_years(instruments.dates, instruments.dates[-1])
        known = basic if self.method == "smith-wilson" else instruments.bootstrapped()
        return Curve(times, known.prices_at(times))

    def adjusted(self, market: Curve, va: float) -> Extended:
        """With a volatility adjustment, which is added to the liquid part and so fades out beyond it.

        The method of 2027 adds it to the forward rates up to the smoothing point. The others add it to the zero rates.
        """
        times = market.maturities
        if self.method == "smoothing-point":
            prices = market.prices * (1 + va) ** -np.minimum(times, self.llfr_weights[0][0])
        else:
            prices = (1 + market.zero_rates + va) ** -times
        return self.extended(Instruments.bonds(replace(market, prices=prices)))
