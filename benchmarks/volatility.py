"""The anchored chains against the market and against history. These need third parties' files in ../shared."""

import datetime
import itertools
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phaselife.data import CurveOptions, read_curve, read_swaptions
from phaselife.data.curves.reader import CurveFile
from phaselife.data.files.source import InputFile
from phaselife.engine.arrays import Array
from phaselife.engine.rates import Curve, History, RateModel, Swaptions, anchoring, calibrate
from phaselife.engine.rates.selection import select
from phaselife.engine.rates.swaptions import implied
from phaselife.portfolio import risk

from .common import BASIS, cpu, report
from .fitting import HISTORY

_MARKETS = HISTORY.parents[1] / "swaptions"
_EXPIRIES = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30)
_TENORS = (1, 2, 5, 10, 15, 20, 30)


def _grid(path: Path) -> Swaptions:
    quotes = read_swaptions(path)
    chosen = quotes.at_the_money & np.isin(quotes.expiries, _EXPIRIES) & np.isin(quotes.tenors, _TENORS)
    return Swaptions(quotes.expiries[chosen], quotes.tenors[chosen], quotes.volatilities[chosen])


def _quantlib(curve: Curve, quotes: Swaptions, two_factors: bool) -> Array:
    """The errors of its Hull-White or G2++, in basis points."""
    import QuantLib as ql

    today = ql.Date(15, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    days = ql.SimpleDayCounter()
    dates = [today, *(today + ql.Period(round(12 * years), ql.Months) for years in curve.maturities)]
    structure = ql.DiscountCurve(dates, [1.0, *curve.prices], days)
    structure.enableExtrapolation()
    prices = ql.YieldTermStructureHandle(structure)
    year = ql.Period(1, ql.Years)
    index = ql.IborIndex("flat", year, 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, prices)
    model: Any = ql.G2(prices, 0.3, 0.007, 0.02, 0.008, -0.7) if two_factors else ql.HullWhite(prices, 0.02, 0.007)
    engine = ql.G2SwaptionEngine(model, 6.0, 16) if two_factors else ql.JamshidianSwaptionEngine(model)
    helpers = []
    for expiry, tenor, quote in zip(quotes.expiries, quotes.tenors, quotes.volatilities, strict=True):
        lengths = ql.Period(int(expiry), ql.Years), ql.Period(int(tenor), ql.Years)
        error = ql.BlackCalibrationHelper.RelativePriceError
        quoted = ql.QuoteHandle(ql.SimpleQuote(quote))
        helpers.append(
            ql.SwaptionHelper(*lengths, quoted, index, year, days, days, prices, error, ql.nullDouble(), 1.0, ql.Normal)
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return 1e4 * quotes.volatilities * [helper.modelValue() / helper.marketValue() - 1 for helper in helpers]


def _rms(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))


def _one_market(date: str) -> None:
    curve = read_curve(_MARKETS / f"eur-{date}-curve.csv").curve
    quotes = _grid(_MARKETS / f"eur-{date}.csv")
    plain = calibrate(curve).model
    seconds = cpu(lambda: anchoring.to_swaptions(quotes, plain))[0]
    ours, default = (
        1e4 * (implied(model, quotes) - quotes.volatilities) for model in (calibrate(curve, market=quotes).model, plain)
    )
    report(
        f"{date}: {_rms(ours):.1f} bp RMS (target 3.2) in {seconds:.2f} s (target 2); the default chain "
        f"{_rms(default):.0f} bp"
    )
    for name, two_factors in (("Hull-White", False), ("G2++", True)):
        longer, errors = cpu(partial(_quantlib, curve, quotes, two_factors), repeats=1)
        report(f"  QuantLib's {name}: {_rms(errors):.1f} bp in {longer / seconds:.1f} times as long")


def swaptions() -> None:
    """The grid of 70 quotes on two dates, beside QuantLib."""
    if not _MARKETS.exists():
        return report("skipped: it needs the swaptions in ../shared")
    for date in ("2025-09-30", "2016-02-05"):
        _one_market(date)
    return None


def _is_outside(model: RateModel, seen: float) -> bool:
    """Whether the 10-year rate a year later lies outside the chain's central 99 %."""
    rates = np.array([model.yields([11.0], start=1, state=state)[0] for state in range(model.dimension)])
    order = np.argsort(rates)
    cumulative = (model.initial @ model.discount_matrix(0, 1, power=0))[order].cumsum()
    low, high = rates[order][np.searchsorted(cumulative, [0.005, 0.995])]
    return not low <= seen <= high


def _margin(model: RateModel) -> float:
    book = pd.DataFrame({"policy_id": ["a"], "product": "annuity", "age": 65, "count": 10_000})
    assessed = risk(book, BASIS, model, quantiles=[0.995], paths=1000)
    return assessed.quantiles[0.995] / assessed.mean - 1


def history() -> None:
    """On the Danish month ends, each chain seeing only the months up to its own."""
    if not HISTORY.exists():
        return report("skipped: it needs EIOPA's history in ../shared")
    file = CurveFile(InputFile.at(HISTORY), CurveOptions())
    curves = [file.read(date).curve for date in file.dates]
    outside = []
    margins = []
    for month in range(anchoring.FEWEST_CHANGES, len(curves)):
        plain = calibrate(curves[month])
        anchored = select(plain.curve, plain.candidates, plain.settings, History(curves)).model
        if month + 12 < len(curves):
            seen = np.interp(10, curves[month + 12].maturities, curves[month + 12].yields)
            outside.append([_is_outside(model, seen) for model in (plain.model, anchored)])
        if file.dates[month] >= datetime.date(2025, 1, 1):
            margins.append(_margin(anchored))
    default, from_history = np.sum(outside, axis=0)
    report(
        f"of {len(outside)} months, next year's 10-year rate left the central 99 % in {default} by default, and "
        f"in {from_history} with --volatility-from"
    )
    move = max(abs(later / earlier - 1) for earlier, later in itertools.pairwise(margins))
    report(
        f"the annuities' margin: {min(margins):.1%} to {max(margins):.1%}, moving by at most {move:.1%} of itself "
        "(target 10%)"
    )
    return None
