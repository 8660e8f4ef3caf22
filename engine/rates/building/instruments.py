"""Quotes as cash flows with prices, and the curve with constant forward rates that reprices them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ..curve import MAX_POINTS, Curve

_FORWARDS = (-0.5, 1.5)  # between which a bootstrap looks
_DECIMALS = 9  # of a date in years


class Instruments(NamedTuple):
    """`flows` is [instrument, date]. The instruments are in the order of their `maturities`."""

    maturities: Array
    dates: Array
    flows: Array
    prices: Array
    are_swaps: bool = False

    @classmethod
    def bonds(cls, curve: Curve) -> "Instruments":
        """One without coupons for each maturity."""
        return cls(curve.maturities, curve.maturities, np.eye(len(curve.prices)), curve.prices)

    @classmethod
    def swaps(cls, maturities: Array, rates: Array, coupons: int) -> "Instruments":
        """Each is a bond at par. Its coupons are counted back from its maturity, so the first period may be short."""
        schedules = []
        for maturity in maturities:
            periods = math.ceil(round(maturity * coupons, _DECIMALS - 3))
            schedules.append((maturity - np.arange(max(periods, 1))[::-1] / coupons).round(_DECIMALS))
        dates = np.unique(np.concatenate(schedules))
        if len(dates) > MAX_POINTS:
            raise InputError(
                f"The swaps have coupons on {len(dates):,} different dates; the limit is {MAX_POINTS:,}. "
                "Give fewer swaps, with maturities of whole periods."
            )
        flows = np.zeros((len(maturities), len(dates)))
        for row, rate, schedule in zip(flows, rates, schedules, strict=True):
            places = np.searchsorted(dates, schedule)
            row[places] = rate * np.diff(schedule, prepend=0)
            row[places[-1]] += 1
        return cls(maturities.round(_DECIMALS), dates, flows, np.ones(len(maturities)), are_swaps=True)

    def bootstrapped(self) -> Curve:
        """At their maturities. The forward rate is constant between those."""
        times = [0.0]
        logarithms = [0.0]

        def excess(row: int, forward: float) -> float:
            last = logarithms[-1] - forward * (self.maturities[row] - times[-1])
            prices = np.exp(np.interp(self.dates, [*times, self.maturities[row]], [*logarithms, last]))
            return self.flows[row] @ prices - self.prices[row]

        for row, maturity in enumerate(self.maturities):
            if excess(row, _FORWARDS[0]) * excess(row, _FORWARDS[1]) > 0:
                raise InputError(f"No forward rate reprices the swap of {maturity:g} years. Check it, and --unit.")
            forward = scipy.optimize.brentq(partial(excess, row), *_FORWARDS, xtol=1e-16)
            logarithms.append(logarithms[-1] - forward * (maturity - times[-1]))
            times.append(maturity)
        return Curve(np.array(times), np.exp(logarithms))
