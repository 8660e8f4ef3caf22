"""What a chain's volatility is, where it came from, and what the risk owes to it."""

from typing import Any

import numpy as np

from ..engine.rates import RateModel
from ..schemas.calibration import CalibrationResult, SwaptionFit
from ..schemas.risk import OtherChain, RiskResult
from .page import Part, Section
from .plots import BLUE, ORANGE, Plot, plot
from .tables import Column, Table, Uncertain, amount_decimals, level, roughly

THREE_WAYS = "calibrate with --swaptions, --volatility-from or --volatility"
_MATTERS = 0.1  # a change in the standard deviation, or in the top quantile's margin, beyond its error
_PLOTTED_TENORS = 4


def implied_table(result: CalibrationResult) -> Table:
    """The chain's swaption volatilities, by expiry and tenor."""
    points = {(point.expiry, point.tenor): point.model_bp for point in result.implied_volatilities}
    expiries, tenors = (sorted(set(years)) for years in zip(*points, strict=True))
    columns = [Column("expiry", "Expiry, years", "plain")]
    columns += [Column(f"tenor_{tenor:g}", f"Into {tenor:g}", "bp") for tenor in tenors]
    rows = [(expiry, *(points[expiry, tenor] for tenor in tenors)) for expiry in expiries]
    return Table("implied_volatilities", "Normal volatilities of swaptions on this chain, in bp a year", columns, rows)


def origin(result: CalibrationResult) -> str:
    """A sentence to go with that table."""
    if fit := result.swaptions:
        return (
            f"The chain misses the swaptions at the money by {fit.rms_bp:.1f} bp RMS, and by {fit.max_bp:.1f} bp "
            "at most."
        )
    if result.anchor:
        return "The chain's volatility came from outside the curve."
    return f"Bond prices do not fix these, and the market's are often near 70. For figures of risk, {THREE_WAYS}."


def _quotes_table(fit: SwaptionFit) -> Table:
    columns = [
        Column("expiry", "Expiry", "plain"),
        Column("tenor", "Tenor", "plain"),
        Column("offset_bp", "Strike less forward, bp", "plain"),
        Column("market_bp", "Market, bp", "bp"),
        Column("model_bp", "Chain, bp", "bp"),
        Column("error_bp", "Difference", "bp"),
    ]
    rows = [
        (quote.expiry, quote.tenor, quote.offset_bp, quote.market_bp, quote.model_bp, quote.model_bp - quote.market_bp)
        for quote in sorted(
            fit.quotes, key=lambda quote: (quote.offset_bp != 0, quote.expiry, quote.tenor, quote.offset_bp)
        )
    ]
    return Table("swaptions", "Market and chain", columns, rows, "Quotes away from the money are compared, not fitted.")


def _tenor_plot(fit: SwaptionFit, tenor: float) -> Plot:
    quotes = [quote for quote in fit.quotes if quote.tenor == tenor and not quote.offset_bp]
    expiries, market, model = np.array(sorted((quote.expiry, quote.market_bp, quote.model_bp) for quote in quotes)).T

    def draw(axes: Any) -> None:
        axes.plot(expiries, market, "o", markersize=3, color=ORANGE, label="Market")
        axes.plot(expiries, model, ".-", markersize=3, color=BLUE, linewidth=1.2, label="Chain")

    return plot(f"Swaptions on a {tenor:g}-year swap", "Expiry, years", "Normal volatility, bp", draw)


def calibration_section(result: CalibrationResult) -> Section:
    """Of the calibration's page."""
    parts: list[Part] = [origin(result), implied_table(result)]
    if fit := result.swaptions:
        tenors = sorted({quote.tenor for quote in fit.quotes if not quote.offset_bp})
        shown = np.unique(np.linspace(0, len(tenors) - 1, _PLOTTED_TENORS).round().astype(int))
        parts += [*(_tenor_plot(fit, tenors[index]) for index in shown), _quotes_table(fit)]
    return Section("Volatility", parts)


def _beside(result: RiskResult, other: OtherChain) -> str:
    top = max(result.quantiles)
    decimals = amount_decimals(max(abs(result.quantiles[top]), result.std))
    here, there = (Uncertain(law.quantiles[top], law.quantile_errors[top]).shown(decimals) for law in (result, other))
    own_std, other_std = (roughly(law.std).shown(decimals) for law in (result, other))
    return (
        f"the standard deviation is {other_std} against {own_std}, and the {level(top)} quantile {there} against {here}"
    )


def _matters(result: RiskResult, other: OtherChain) -> bool:
    top = max(result.quantiles)
    change = (
        abs(other.quantiles[top] - result.quantiles[top]) - other.quantile_errors[top] - result.quantile_errors[top]
    )
    return abs(other.std - result.std) > _MATTERS * result.std or change > _MATTERS * abs(
        result.quantiles[top] - result.mean
    )


def _typical_in_words(result: RiskResult, other: OtherChain) -> str:
    return (
        "The chain was fitted to the curve alone, which does not fix its volatility. At a typical "
        f"{1e4 * other.volatility:.0f} "
        f"bp a year, with a mean reversion of {other.mean_reversion:g}, {_beside(result, other)}. To anchor it, "
        f"{THREE_WAYS}."
    )


def unanchored_flags(result: RiskResult) -> list[str]:
    """A flag if the chain's volatility is arbitrary, and matters to this portfolio."""
    other = result.typical_volatility
    return [_typical_in_words(result, other)] if other and _matters(result, other) else []


def risk_paragraphs(result: RiskResult, model: RateModel) -> list[str]:
    """What the figures owe to the chain's volatility and to its range of rates."""
    if model.dimension == 1 and not result.typical_volatility:
        return ["The rate is certain in this model, so these figures hold no interest risk."]
    span = f"No scenario's rate leaves the chain's range, which is {100 * np.ptp(model.rates):.1f} points wide."
    if other := result.typical_volatility:
        return [_typical_in_words(result, other), f"{span} That of the typical chain is {200 * other.range:.1f}."]
    if other := result.wider_range:
        return [
            f"{span} Market prices hardly see that range, and far tails do. At {200 * other.range:.1f} points, "
            f"{_beside(result, other)}."
        ]
    return [span if result.anchored else f"The model does not say where its volatility came from. {span}"]
