"""A model on another curve. The chain keeps its states and moves, and its shift takes the whole difference."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .building.again import Construction
from .building.extrapolation import LAST_YEAR, with_whole_years
from .curve import MAX_POINTS, Curve, Origin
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


def moved_like(model: RateModel, before: Curve, after: Curve) -> RateModel:
    """With its prices changed in the ratio of two curves, so that their rounding cancels."""
    own = curve_of(model, after.maturities)
    ratios = after.prices_at(own.maturities) / before.prices_at(own.maturities)
    return _repriced(model, own.maturities, own.prices * ratios)


def rebuilt(model: RateModel, ufr: float | None, va: float | None) -> RateModel:
    """On its curve as that would be with another ultimate forward rate or volatility adjustment."""
    origin = model.origin
    if origin and origin.basic:  # start from the curve without the VA, also where both were published
        origin = replace(origin, market=None)
    own = Construction.of(origin)
    has_unknown_va = own and va is not None and own.va is None and origin and origin.has_va
    if own is None or has_unknown_va or (ufr is not None and own.extrapolation.method == "flat"):
        raise InputError(
            "ufr and va need to know how the model's curve was made. Calibrate again, to EIOPA's whole workbook or "
            "with --extrapolate and --ufr."
        )
    other = own if ufr is None else own.towards(ufr)
    return moved_like(model, own.curve(), (other if va is None else replace(other, va=va)).curve())


def with_yearly_steps(model: RateModel) -> RateModel:
    """An anchored chain without its shift's steps within a year, past the first. Whole years keep their prices."""
    if model.anchor is None or model.last_maturity is None:
        return model
    times = with_whole_years(np.array([0.25, 0.5]), LAST_YEAR + 1)
    return _repriced(model, times, np.maximum(model.prices(times), _LEAST_PRICE))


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
    UFR that has moved by `ufr_change`. Last, the result is kept above the `floor`.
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

    def _of_market(self, origin: Origin | None, addends: ByMaturity, va: float | None) -> Curve | None:
        """The regulator's order: stress the market's rates, add any VA, and extrapolate."""
        if not (origin and origin.market and origin.extrapolation) or origin.is_published:
            return None
        if origin.extrapolation.method == "flat":
            return None
        times = origin.market.maturities
        rates = origin.market.zero_rates * (1 + self.sign * self.shares.at(times)) + self.sign * addends.at(times)
        moved = replace(origin.extrapolation, ufr=origin.extrapolation.ufr + self.sign * self.ufr_change)
        return Construction(times, rates, None, moved, va).curve()

    def applied(self, model: RateModel, basic: RateModel) -> RateModel | None:
        """The `basic` curve is stressed. The model's difference from it is added back, unless its VA can be added anew.

        None if the stress is one of the market's rates, and the basic curve was not built from those.
        """
        stressed = None
        if self.addends:
            va = model.origin.va if model.origin and basic is not model else None
            if (curve := self._of_market(basic.origin, self.addends, va)) is None:
                return None
            basic = basic if va is None else model
            stressed = on_curve(basic, curve)

        def changed(times: Array, rates: Array) -> Array:
            before = np.expm1(basic.yields(times))
            after = np.expm1(stressed.yields(times)) if stressed else self._of_finished(times, before)
            return np.maximum(rates + after - before, self.floor.at(times) if self.floor else -np.inf)

        return with_zero_rates(model, changed)
