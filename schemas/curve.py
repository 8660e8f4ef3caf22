"""The checks on a curve's quotes."""

import numpy as np
import pandas as pd
import pandera.pandas as pa

from ..engine.arrays import Array
from ..engine.rates.curve import MAX_MATURITY
from .frames import check, failures

_STEADY_STEPS = 5  # forward rates before the last, whose range shows how much the quotes' rounding moves one
_SMOOTH_FROM = 10.0  # years: before this, forward rates may really jump
_LARGEST_STEP = 0.02  # between two later forward rates


def _spikes(maturities: Array, quotes: Array, prices: bool) -> Array:
    """Quotes that lie far from their neighbours, and near them once the decimal mark is moved one or two places."""
    spikes = np.zeros(len(quotes), bool)
    rows = np.flatnonzero(np.isfinite(quotes) & (np.diff(maturities, prepend=0) > 0) & ((quotes > 0) | (not prices)))
    if len(rows) < 3:
        return spikes
    times = maturities[rows]
    values = np.log(quotes[rows]) if prices else quotes[rows]
    left = np.r_[1, 0 : len(rows) - 2, len(rows) - 3]
    right = np.r_[2, 2 : len(rows), len(rows) - 2]
    share = (times - times[left]) / (times[right] - times[left])
    step = values[right] - values[left]
    expected = values[left] + np.clip(share, -1, 2) * step
    off = np.abs(values - expected)
    room = np.abs(step) * np.where((share < 0) | (share > 1), 2.5 * np.maximum(np.maximum(share - 1, -share), 1), 1.0)
    if prices:
        spikes[rows] = off > np.maximum(1.8, room)
    else:
        mended = np.abs(np.multiply.outer([0.01, 0.1, 10, 100], values) - expected).min(axis=0)
        spikes[rows] = (off > np.maximum(np.where(times < 2, 0.003, 0.001), room)) & (mended < 0.3 * off)
    return spikes


def _broken_off(maturities: Array, prices: Array) -> Array:
    """Whether each is a last quote whose forward rate leaves those before it, as when a file is cut in a number."""
    is_broken = np.zeros(len(prices), bool)
    if len(prices) > _STEADY_STEPS + 1 and maturities[-1] > _SMOOTH_FROM:
        with np.errstate(all="ignore"):
            forwards = (-np.diff(np.log(prices)) / np.diff(maturities))[-_STEADY_STEPS - 1 :]
            is_broken[-1] = abs(forwards[-1] - forwards[-2]) > _LARGEST_STEP + 3 * np.ptp(forwards[:-1])
    return is_broken


def _padding(quotes: pd.Series) -> pd.Series:
    trailing = (quotes[::-1] == 0).cummin()[::-1]
    return trailing & (quotes[~trailing].abs().iloc[-1:] > 0.002).any()


def curve_problems(frame: pd.DataFrame, quote: str, accept_spikes: bool) -> dict[tuple[int, str], str]:
    """Every failure by row and column, for the columns `maturity`, `quote` and `price` in order of maturity."""
    maturities = frame["maturity"].to_numpy()
    prices = frame["price"].to_numpy()
    with np.errstate(all="ignore"):
        yields = -np.log(prices) / maturities
    on_maturities = [
        check(lambda each: each.notna(), "is not a maturity; write it as 10, 10Y or 6M"),
        check(
            lambda each: ~(each > MAX_MATURITY), f"is over {MAX_MATURITY:g} years; mark months with M and days with D"
        ),
        check(lambda each: ~each.duplicated() | each.isna(), "is a duplicate maturity for this date; keep one quote"),
    ]
    if quote == "forward":
        step = "breaks the run of whole years that one-year forward rates need"
        on_maturities.append(check(lambda each: np.diff(each, prepend=0) == 1, step))
    on_quotes = [
        check(lambda each: each.notna(), "is empty, which leaves a hole; fill it, or remove that maturity"),
        check(lambda each: ~np.isinf(each), "is not finite; correct it"),
        check(lambda each: prices > 0, "gives a price that is not positive; check it and --unit"),
        check(lambda each: (maturities != 0) | (np.abs(prices - 1) < 1e-9), "must be a price of 1 at maturity 0"),
        check(
            lambda each: ~(maturities > 0) | ((yields > -0.2) & (yields < 0.7)),
            "implies an impossible rate; check it, --quote and --unit",
        ),
    ]
    if not accept_spikes:
        spike = "is about 10 or 100 times off its neighbours; correct it, or confirm it with --accept-spikes"
        on_quotes.append(check(lambda each: ~_spikes(maturities, each.to_numpy(), quote == "price"), spike))
        on_quotes.append(
            check(lambda each: ~_padding(each), "looks like padding; leave it blank, or use --accept-spikes")
        )
        cut = "gives a last forward rate far from those before it; copy the file again, or use --accept-spikes"
        on_quotes.append(check(lambda each: ~_broken_off(maturities, prices), cut))
    columns = {"maturity": on_maturities, "quote": on_quotes}
    return failures(
        pa.DataFrameSchema({name: pa.Column(float, checks, nullable=True) for name, checks in columns.items()}), frame
    )
