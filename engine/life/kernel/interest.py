"""A rate model as the arrays that kernels read: its periods, its generator, and polynomials for its prices."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...rates.time_dependence import Shift
from ..products.product import Product, Tax
from ..products.table import EDGE
from ..solver import discount
from ..timeline import PANEL_EDGES, panel_of
from .plan import Plan
from .ripples import LARGEST_RIPPLE, PARTS, POWERS, YEARS, has_many_knots, ripple_of
from .rules import lagrange

# Which figures a payment counts in. The first is always its present value.
Figures: TypeAlias = Literal["value", "cash flows", "undiscounted", "timeline"]
_SPARSER = 16  # a polynomial under a ripple is fitted to one in so many of the ripple's points
_POINTS = (1 - np.cos(np.pi * np.arange(POWERS) / (POWERS - 1))) / 2  # Chebyshev's, with both ends of a period


@dataclass(frozen=True, eq=False)
class Periods:
    """The times between which some models' prices are all smooth, and their rates constant but for small steps.

    If they are `rippled`, they are whole years, and prices are smooth but for each model's ripple.
    """

    knots: Array
    rippled: bool = False

    @property
    def years(self) -> Array:
        """That in which each period lies."""
        return np.floor(self.knots[:-1] + EDGE).astype(int)

    def until(self, horizon: float) -> dict[Hashable, Any]:
        """The sizes and arrays for as many periods as reach past this time."""
        count = min(int(np.searchsorted(self.knots, horizon + 16 * EDGE)), len(self.knots) - 1)
        year_starts = np.where(np.abs(self.knots[:-1] - self.years) < EDGE, self.years, -1)
        return {
            "periods": count,
            "periods and 1": count + 1,
            "knots": self.knots[: count + 1],
            "is rippled": int(self.rippled),
            "year starts": year_starts[:count],
        }


def _knots_to_keep(model: RateModel) -> Array:
    """Without the small steps of its shift, over which `chances.write_rate_slots` can average."""
    shift = model.shift
    lengths = np.diff(shift.knots, prepend=0)
    bumps = np.abs(np.diff(shift.values)) * np.maximum(lengths[1:], lengths[:-1]) / 8
    large = shift.knots[:-1][bumps > LARGEST_RIPPLE]
    return np.append(replace(model, shift=Shift(np.empty(0), np.empty(0))).knots(YEARS), large[large < YEARS])


@lru_cache(maxsize=64)
def periods_of(plan: Plan, models: tuple[RateModel, ...], is_first_try: bool, with_panels: bool = False) -> Periods:
    """A first try may do without the knots within a year. If asked, the timeline's panels add their edges."""
    tax = plan.product.tax
    may_ripple = is_first_try and plan.may_ripple and not with_panels and any(map(has_many_knots, models))
    if may_ripple and all(ripple_of(model, tax) is not None for model in models):
        return Periods(np.arange(YEARS + 1.0), rippled=True)
    may_average = is_first_try and plan.may_average_rates and (tax is None or tax.on == "short rate")
    by_model = [_knots_to_keep(each) if may_average and each.dimension > 1 else each.knots(YEARS) for each in models]
    return Periods(_apart(np.concatenate([PANEL_EDGES[: None if with_panels else 0], *by_model])))


def _apart(times: Array) -> Array:
    """In order, without those that are the same as the one before."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-1) > EDGE]


def _figures(product: Product, model: RateModel, times: Array, figures: Figures, in_chain: bool) -> list[Array]:
    """What a payment counts for at these times, beyond any discounting `in_chain`."""
    tax = product.tax
    if figures == "undiscounted":
        return [np.ones(times.shape)]
    if not in_chain:
        price = discount.prices_after_tax(model, tax, times)
    else:
        price = discount.zero_rate_relief(model, tax, times) if tax and tax.on != "short rate" else np.ones(times.shape)
    if figures == "cash flows":
        change = price * np.expm1(-discount.BASIS_POINT * discount.durations(model, tax, times))
        return [price, change, *([] if in_chain else [np.ones(times.shape)])]
    if figures == "timeline":
        panels = panel_of(times.mean(axis=1, keepdims=True))
        x = (times - PANEL_EDGES[panels]) / (PANEL_EDGES[panels + 1] - PANEL_EDGES[panels])
        return [price, *(price * np.polyval(powers[::-1], x) for powers in lagrange([0, 1 / 3, 2 / 3, 1]))]
    return [price]


def _distant(generator: Array) -> Array:
    """Its entries between states that are not neighbours."""
    return np.triu(generator, 2) + np.tril(generator, -2)


def _moves(direction: str, generator: Array) -> dict[Hashable, Array]:
    """Each row's distant entries. One more, of zero, keeps the arrays from being empty."""
    rows, columns = np.nonzero(_distant(generator))
    return {
        (direction, "starts"): np.searchsorted(rows, np.arange(len(generator) + 1)),
        (direction, "others"): np.append(columns, 0),
        (direction, "intensities"): np.append(generator[rows, columns], 0.0),
    }


def _bands(generator: Array, speeds: Array) -> Array:
    """[period, state, 3]: the entries to the left of the diagonal, on it, and to its right."""
    diagonals = np.append(0, np.diag(generator, -1)), np.diag(generator), np.append(np.diag(generator, 1), 0)
    return speeds[:, None, None] * np.column_stack(diagonals)


@lru_cache(maxsize=256)
def _steps(model: RateModel, tax: Tax | None, periods: Periods, is_discounted: bool) -> dict[Hashable, Any]:
    """The stretches of time in which every state's rate is constant, and those rates. Each lies in one period."""
    knots = _apart(np.append(periods.knots, model.knots(YEARS)))
    middles = (knots[1:] + knots[:-1]) / 2
    return {
        "steps": len(middles),
        "steps and 1": len(knots),
        "step knots": knots,
        "first steps": np.searchsorted(middles, periods.knots),
        "short rates": np.ascontiguousarray(model.state_rates(middles).T),
        "interest": np.ascontiguousarray(discount.after_tax(model, tax).state_rates(middles).T * is_discounted),
    }


@lru_cache(maxsize=256)
def _all_periods(
    product: Product, model: RateModel, periods: Periods, figures: Figures, in_chain: bool
) -> dict[Hashable, Array]:
    knots = periods.knots
    ripple = ripple_of(model, product.tax) if periods.rippled else None
    shares = _POINTS if ripple is None else np.linspace(0, 1, PARTS // _SPARSER + 1)
    times = knots[:-1, None] + np.diff(knots)[:, None] * shares
    in_pieces = times[..., None] if figures == "timeline" else times.reshape(-1, 1, 1)
    values = np.array(_figures(product, model, in_pieces, figures, in_chain)).reshape(-1, *times.shape)
    is_priced = np.any(values != 1, axis=(1, 2))
    if ripple is not None:
        values[is_priced] /= 1 + ripple[0, :, ::_SPARSER]
    fit = np.linalg.pinv(np.vander(shares, POWERS, increasing=True))
    polynomials = np.ascontiguousarray((values @ fit.T).swapaxes(0, 1))
    polynomials[:, ~is_priced] = np.eye(POWERS)[0]
    if not product.depends_on_interest:
        return {"polynomials": polynomials, "is priced": is_priced}
    middles = (knots[1:] + knots[:-1]) / 2
    speeds = model.speed(middles)
    speeds = np.ones(len(middles)) if speeds is None else speeds
    return {
        "polynomials": polynomials,
        "is priced": is_priced,
        "speeds": speeds,
        ("backward", "bands"): _bands(model.generator, speeds),
        ("forward", "bands"): _bands(model.generator.T, speeds),
    }


def interest_arrays(
    product: Product, model: RateModel, periods: Periods, count: int, figures: Figures = "value"
) -> dict[Hashable, Any]:
    """For the first `count` periods. Where the product uses `r` and the rate can move, the chain discounts."""
    in_chain = product.depends_on_interest and model.dimension > 1
    arrays: dict[Hashable, Any] = {
        name: values if name == "is priced" else values[:count]
        for name, values in _all_periods(product, model, periods, figures, in_chain).items()
    }
    arrays |= {"figures": arrays["polynomials"].shape[1]}
    if product.depends_on_interest:
        arrays |= _moves("backward", model.generator) | _moves("forward", model.generator.T)
        arrays |= {"rates": model.dimension, "rates and 1": model.dimension + 1, "initial": model.initial}
        arrays |= {"moves": len(arrays["forward", "others"]), "distant": _distant(model.generator).sum(axis=1).max()}
        arrays |= _steps(model, product.tax, periods, in_chain and figures != "undiscounted")
        arrays["first steps"] = arrays["first steps"][: count + 1]
    return arrays
