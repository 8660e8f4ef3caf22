"""A curve built again from what it was made of: with another quote, another ultimate forward rate, or another VA."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..curve import Curve, Extrapolation, Origin
from .extrapolation import adjusted, extended, market_of
from .instruments import Instruments


@dataclass(frozen=True, eq=False)
class Construction:
    """Quotes and the way from them to a curve.

    Attributes:
        maturities: Of the quotes.
        rates: Par rates if there are `coupons`, and else annually compounded zero rates.
        coupons: Those of a swap in a year.
        extrapolation: From the quotes.
        va: What is added to that curve, if anything,
        with_va: and the extrapolation after it.
    """

    maturities: Array
    rates: Array
    coupons: int | None
    extrapolation: Extrapolation
    va: float | None = None
    with_va: Extrapolation | None = None

    @classmethod
    def of(cls, origin: Origin | None, keeps_alpha: bool = False) -> "Construction | None":
        """None unless the origin tells all that. If it `keeps_alpha`, that is not searched for again."""
        if origin is None:
            return None
        if origin.market is None or origin.extrapolation is None:
            basic = cls.of(origin.basic.origin, keeps_alpha) if origin.basic and origin.va is not None else None
            return basic and replace(basic, va=origin.va, with_va=_with_alpha(basic.extrapolation, origin, keeps_alpha))
        maturities = np.array(origin.quoted or origin.market.maturities)
        rates = quotes_on(origin.market, maturities, origin.coupons)
        return cls(maturities, rates, origin.coupons, _with_alpha(origin.extrapolation, origin, keeps_alpha))

    def curve(self) -> Curve:
        if self.coupons:
            instruments = Instruments.swaps(self.maturities, self.rates, self.coupons)
        else:
            instruments = Instruments.bonds(Curve(self.maturities, (1 + self.rates) ** -self.maturities))
        basic = extended(self.extrapolation, instruments).curve
        if self.va is None:
            return basic
        market = market_of(self.extrapolation, instruments, basic)
        return adjusted(self.with_va or self.extrapolation, market, self.va).curve

    @cached_property
    def as_it_is(self) -> Curve:
        """Its curve, kept for comparing others with."""
        return self.curve()

    @property
    def last_liquid(self) -> float:
        """The maturity from which the curve is extrapolated."""
        weights = self.extrapolation.llfr_weights
        return weights[0][0] if weights else float(self.maturities[-1])

    def moved(self, before: Curve, after: Curve) -> "Construction":
        """With each quote changed as it is from one curve to the other."""
        earlier, later = (quotes_on(curve, self.maturities, self.coupons) for curve in (before, after))
        return replace(self, rates=self.rates + later - earlier)

    def towards(self, ufr: float) -> "Construction":
        """With another ultimate forward rate."""
        with_va = self.with_va and replace(self.with_va, ufr=ufr)
        return replace(self, extrapolation=replace(self.extrapolation, ufr=ufr), with_va=with_va)


def _with_alpha(extrapolation: Extrapolation, origin: Origin, keeps_alpha: bool) -> Extrapolation:
    return replace(extrapolation, alpha=origin.alpha) if keeps_alpha and origin.alpha else extrapolation


def quotes_on(curve: Curve, maturities: Array, coupons: int | None) -> Array:
    """The par rates of swaps with so many coupons a year, or else the annually compounded zero rates."""
    ends = curve.prices_at(maturities)
    if not coupons:
        return ends ** (-1 / maturities) - 1
    at_one = Instruments.swaps(maturities, np.ones(len(maturities)), coupons)
    annuities = at_one.flows @ curve.prices_at(at_one.dates) - ends
    return (1 - ends) / annuities
