"""A model on another curve. The chain keeps its states and moves, and its shift takes the whole difference."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .building.extrapolation import LAST_YEAR, with_whole_years
from .building.instruments import Instruments
from .building.origin import Origin
from .curve import MAX_POINTS, Curve
from .model import RateModel

_LEAST_PRICE = 1e-200  # a chain on a Gompertz clock gets there, and no later payment counts


def curve_of(model: RateModel, maturities: Array | None = None) -> Curve:
    """Its prices at every whole year, at the knots of its shift, and at any further maturities."""
    more = np.empty(0) if maturities is None else maturities
    times = with_whole_years(np.union1d(model.shift.knots, more), LAST_YEAR + 1)
    if len(times) > MAX_POINTS:
        times = with_whole_years(more, LAST_YEAR + 1)[:MAX_POINTS]
    prices = model.prices(times)
    return Curve(times[prices > _LEAST_PRICE], prices[prices > _LEAST_PRICE], model.date)


def _repriced(model: RateModel, times: Array, prices: Array) -> RateModel:
    return replace(model.repricing(Curve(times, prices, model.date)), last_maturity=model.last_maturity)


def with_zero_rates(model: RateModel, changed: Callable[[Array, Array], Array]) -> RateModel:
    """With the annually compounded zero rates that `changed(maturities, rates)` gives."""
    curve = curve_of(model)
    rates = changed(curve.maturities, curve.zero_rates)
    if not np.all(rates > -0.5):
        raise InputError("The changed zero rates fall below -50 %. Write changes as fractions, such as -0.01.")
    return _repriced(model, curve.maturities, (1 + rates) ** -curve.maturities)


def on_curve(model: RateModel, curve: Curve) -> RateModel:
    """With this curve's prices. Between its maturities and past them, the forward rates keep the model's shape."""
    own = curve_of(model, curve.maturities)
    gaps = np.log(curve.prices / own.prices_at(curve.maturities))
    factors = np.exp(np.interp(own.maturities, np.append(0.0, curve.maturities), np.append(0.0, gaps)))
    return replace(_repriced(model, own.maturities, own.prices * factors), origin=curve.origin)


def with_flat_forward(model: RateModel) -> RateModel:
    """Past its last maturity, with the forward rate of the interval that ends there."""
    own = curve_of(model)
    last = model.last_maturity or LAST_YEAR
    quoted = model.shift.knots if model.anchor is None and len(model.shift.knots) else np.arange(last)
    ends = np.array([quoted[quoted < last].max(initial=0), last])
    forward = -np.diff(np.log(model.prices(ends))) / np.diff(ends)
    beyond = model.prices(last) * np.exp(-forward * (own.maturities - last))
    return _repriced(model, own.maturities, np.where(own.maturities > last, beyond, own.prices))


@dataclass(frozen=True, eq=False)
class ByMaturity:
    """Values that are linear between some maturities, and constant outside them."""

    maturities: Array
    values: Array

    def at(self, times: Array) -> Array:
        """At these maturities."""
        return np.interp(times, self.maturities, self.values)


@dataclass(frozen=True, eq=False)
class InterestStress:
    """The standard formula's, in one direction. `sign` is 1 for up and -1 for down.

    Until 2027, a finished curve's rate r moves by `shares` of |r|, and by at least `least`; a negative one does not
    fall. From 2027, the market's rates become r (1 + sign share) + sign addend, and are extrapolated again towards a
    UFR that has moved by `ufr_change`. The result is kept above the `floor`.
    """

    sign: int
    shares: ByMaturity
    least: float = 0.0
    addends: ByMaturity | None = None
    ufr_change: float = 0.0
    floor: ByMaturity | None = None

    def _of_finished(self, times: Array, rates: Array) -> Array:
        if self.sign > 0:
            return rates + np.maximum(self.least, self.shares.at(times) * np.abs(rates))
        return rates - self.shares.at(times) * np.maximum(rates, 0)

    def _of_market(self, origin: Origin | None, addends: ByMaturity) -> Curve | None:
        if not (origin and origin.market and origin.extrapolation and origin.extrapolation.method != "flat"):
            return None
        times = origin.market.maturities
        rates = origin.market.zero_rates * (1 + self.sign * self.shares.at(times)) + self.sign * addends.at(times)
        moved = replace(origin.extrapolation, ufr=origin.extrapolation.ufr + self.sign * self.ufr_change)
        curve = moved.extended(Instruments.bonds(Curve(times, (1 + rates) ** -times))).curve
        if self.floor is None:
            return curve
        floored = np.maximum(curve.zero_rates, self.floor.at(curve.maturities))
        return Curve(curve.maturities, (1 + floored) ** -curve.maturities)

    def applied(self, model: RateModel, basic: RateModel) -> RateModel | None:
        """The `basic` curve is stressed, and the model's difference from it is added back.

        None if the stress is one of the market's rates, and the basic curve was not built from those.
        """
        stressed = None
        if self.addends:
            if (curve := self._of_market(basic.origin, self.addends)) is None:
                return None
            stressed = on_curve(basic, curve)

        def changed(times: Array, rates: Array) -> Array:
            before = np.expm1(basic.yields(times))
            after = np.expm1(stressed.yields(times)) if stressed else self._of_finished(times, before)
            return rates + after - before

        return with_zero_rates(model, changed)
