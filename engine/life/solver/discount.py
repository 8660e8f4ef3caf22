"""Discounting, before and after tax. Bond prices come from a polynomial between each two of the model's knots."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array, kernel
from ...errors import InputError
from ...rates import RateModel
from ...rates.time_dependence import Shift
from ..products.product import MAX_HORIZON, Product, Tax

BASIS_POINT = 1e-4
_DIFFERENCE = 1e-3  # years, of which a quarter is the step of a derivative: it then errs by 1e-11
_SOON = 1e-12  # years: a zero rate for today is taken at this maturity

# Chebyshev points. Ten reach rounding on a piece, and with both ends the quoted maturities come out exactly.
_POINTS = -np.cos(np.pi * np.arange(10) / 9)


@lru_cache(maxsize=8)
def _polynomials(model: RateModel) -> tuple[Array, Array]:
    knots = model.knots(MAX_HORIZON + 1)
    prices = model.prices(knots[:-1, None] + np.diff(knots)[:, None] * (_POINTS + 1) / 2)
    return knots, np.ascontiguousarray(np.linalg.solve(np.vander(_POINTS), prices.T).T)


@kernel
def _evaluate(knots: Array, polynomials: Array, times: Array) -> Array:
    cells, nodes, lanes = times.shape
    prices = np.empty(times.shape)
    pieces = np.zeros(lanes, np.int64)
    for cell in range(cells):
        first = len(knots)
        last = 0
        for lane in range(lanes):
            while pieces[lane] + 2 < len(knots) and knots[pieces[lane] + 1] <= times[cell, nodes // 2, lane]:
                pieces[lane] += 1
            first = min(first, pieces[lane])
            last = max(last, pieces[lane])
        for piece in range(first, last + 1):  # neighbouring lanes are seldom more than a piece apart
            centre = (knots[piece] + knots[piece + 1]) / 2
            scale = 2 / (knots[piece + 1] - knots[piece])
            c9, c8, c7, c6, c5, c4, c3, c2, c1, c0 = polynomials[piece]  # unpacked, so that they stay in registers
            for node in range(nodes):
                source = times[cell, node]
                target = prices[cell, node]
                for lane in range(lanes):
                    x = (source[lane] - centre) * scale
                    value = (((c9 * x + c8) * x + c7) * x + c6) * x + c5
                    value = ((((value * x + c4) * x + c3) * x + c2) * x + c1) * x + c0
                    target[lane] = value if pieces[lane] == piece else target[lane]
    return prices


def discount_factors(model: RateModel, times: Array) -> Array:
    """Prices at `times` [cell, node, lane], which increase with the cell. No cell may straddle a knot."""
    return _evaluate(*_polynomials(model), np.ascontiguousarray(times))


@lru_cache(maxsize=8)
def bumped(model: RateModel) -> RateModel:
    """The model with the short rate one basis point higher in every state, for ever."""
    return replace(model, rates=model.rates + BASIS_POINT, rho=model.rho - BASIS_POINT)


def clock_speed(model: RateModel, times: Array) -> Array | None:
    """What multiplies the generator, or None for a homogeneous model."""
    speed = model.speed(times)
    return None if speed is None else speed[None]


def _share_kept(tax: Tax | None) -> float:
    return 1 - tax.rate if tax and tax.on == "short rate" else 1.0


def kept_along_paths(product: Product) -> float:
    """The share of the short rate that tax leaves. Along a path, it is the power of the discount factor."""
    if product.tax and product.tax.on != "short rate":
        raise InputError(
            f"Product {product.name!r} has a tax on {product.tax.on}, which does not say how a path of the rate is "
            'taxed, so it has a reserve but no quantiles. For those, give on = "short rate".'
        )
    return _share_kept(product.tax)


@lru_cache(maxsize=8)
def after_tax(model: RateModel, tax: Tax | None) -> RateModel:
    """The model whose short rate is what is left of this one's. A tax on zero rates leaves it as it is."""
    kept = _share_kept(tax)
    if kept == 1:
        return model
    shift = Shift(model.shift.knots, kept * model.shift.values)
    return replace(model, rates=kept * model.rates, rho=kept * model.rho, shift=shift)


def _taxed_zero_rates(zero_rates: Array, tax: Tax) -> Array:
    """Both are continuously compounded."""
    if tax.on == "annual zero rates":
        return np.log1p((1 - tax.rate) * np.expm1(zero_rates))
    return (1 - tax.rate) * zero_rates


def _zero_rates(model: RateModel, times: Array) -> Array:
    return np.where(times > _SOON, -np.log(discount_factors(model, times)) / np.maximum(times, _SOON), 0.0)


def zero_rate_relief(model: RateModel, tax: Tax, times: Array) -> Array:
    """By what factor a tax on zero rates raises the present value of a payment."""
    zero_rates = _zero_rates(model, times)
    return np.exp(times * (zero_rates - _taxed_zero_rates(zero_rates, tax)))


def prices_after_tax(model: RateModel, tax: Tax | None, times: Array) -> Array:
    """As `discount_factors`, for a product in which nothing uses `r`."""
    prices = discount_factors(after_tax(model, tax), times)
    return prices * zero_rate_relief(model, tax, times) if tax and tax.on != "short rate" else prices


def forward_rates(model: RateModel, tax: Tax | None, times: Array) -> Array:
    """The forward rates after tax, at the nodes of cells."""
    step = np.minimum(_DIFFERENCE, times[:, 1:2] - times[:, :1]) / 8
    earlier, later = (prices_after_tax(model, tax, times + sign * step) for sign in (-1, 1))
    return np.log(np.divide(earlier, later, out=np.ones(times.shape), where=later > 0)) / np.maximum(2 * step, _SOON)


def _slopes(zero_rates: Array, tax: Tax, step: float) -> Array:
    """Of the zero rates after tax, in those before."""
    return (_taxed_zero_rates(zero_rates + step, tax) - _taxed_zero_rates(zero_rates, tax)) / step


def durations(model: RateModel, tax: Tax | None, times: Array) -> Array:
    """A basis point on the zero rates before tax multiplies a present value by exp(-BASIS_POINT duration)."""
    return times * _slopes(_zero_rates(model, times), tax, BASIS_POINT) if tax else times


def short_rates(model: RateModel, tax: Tax | None, times: Array) -> Array:
    """After tax, in each state. A tax on zero rates takes the same off each: what it takes off the forward rate."""
    rates = after_tax(model, tax).state_rates(times)
    if tax is None or tax.on == "short rate":
        return rates
    zero_rates = _zero_rates(model, times)
    forwards = model.forwards(times)
    slopes = _slopes(zero_rates - BASIS_POINT / 2, tax, BASIS_POINT)
    return rates - forwards + _taxed_zero_rates(zero_rates, tax) + slopes * (forwards - zero_rates)
