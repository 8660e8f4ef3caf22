"""The three ways to give a chain its volatility: a figure, a history of curves, and swaptions."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError
from .birth_death import beside, birth_death, usual_range
from .curve import Curve
from .model import Anchor, RateModel
from .swaptions import Calendar, Swaptions
from .time_dependence import Periods

_CHECKED_YEARS = (1.0, 2.0, 5.0, 10.0, 15.0, 20.0)  # the expiries and tenors compared with Hull-White's
_CLOSE_ENOUGH = 0.03

TYPICAL_VOLATILITY = 0.008  # with this mean reversion, the 10-year rate has 72 bp, about what euro swaptions give
TYPICAL_REVERSION = 0.02  # swaptions imply 0 to 0.04
WIDER = 1.5

FEWEST_CHANGES = 24  # they give a volatility to about 15 %
_SHORTEST_LIQUID = 2  # years: shorter rates are held by the central bank
_STALE_DAYS = 366
_FASTEST_REVERSION = 0.3

_KNOTS = np.array([1.0, 3.0, 7.0, 15.0])  # the first two periods share a factor, and the last has 1
_RANGE_IN_QUOTES = 11.5  # w, in mean volatilities: 0.08 for the euro's usual 70 basis points, which fits best
_SPEEDS = (0.05, 8.0)
_FACTORS = (0.3, 3.0)
_PULL = 0.5  # basis points for a factor of e from the plain chain: it only settles what few quotes leave open
_POOR_FIT = 0.1  # of the mean volatility, as an RMS error


class Anchored(NamedTuple):
    """A chain about a rate of zero, how it came about, and what to look at before using it."""

    chain: RateModel
    reason: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class History:
    """Curves of earlier dates.

    Args:
        curves: Each with its date. Of a month's, the last is used.
        last_liquid: The longest maturity whose rate the market sets, in years. Longer ones are extrapolated.
    """

    curves: Sequence[Curve]
    last_liquid: float = 20.0


def damping(mean_reversion: float, years: Array) -> Array:
    """(1 - exp(-a t)) / (a t)."""
    return scipy.special.exprel(-mean_reversion * years)


def _range_in_words(chain: RateModel) -> str:
    return f"Its rates range {100 * chain.rates.max():.1f} points to either side of the curve's."


def _gaps_to_hull_white(chain: RateModel, guide: RateModel, volatility: float, reversion: float) -> tuple[Array, Array]:
    """The expiries and tenors, and the chain's volatilities over Hull-White's less 1, to first order in the rate."""
    points = np.array([(expiry, tenor) for expiry in _CHECKED_YEARS for tenor in _CHECKED_YEARS])
    calendar = Calendar(*points.T)
    gaps = []
    for (expiry, tenor), swap in zip(points, calendar.swaps(chain, guide.prices(calendar.times)), strict=True):
        years = np.arange(1, tenor + 1)
        prices = guide.prices(expiry + years)
        durations = prices * years * damping(reversion, years)
        exposure = (durations[-1] + swap.forward * durations.sum()) / prices.sum()
        exact = volatility * exposure * math.sqrt(damping(2 * reversion, expiry))
        gaps.append(swap.normal_volatility() / exact - 1)
    return points, np.array(gaps)


def _with_figures(anchor: Anchor, guide: RateModel, volatility: float, reversion: float, origin: str) -> Anchored:
    chain = birth_death(anchor, usual_range(volatility, reversion))
    reason = (
        f"{origin}, so a chain of {chain.dimension} states that follows Hull-White's rate (volatility "
        f"{volatility:.3g}, mean reversion {reversion:.2g}) is selected. {_range_in_words(chain)}"
    )
    points, gaps = _gaps_to_hull_white(chain, guide, volatility, reversion)
    expiry, tenor = points[np.abs(gaps).argmax()]
    worst = gaps[np.abs(gaps).argmax()]
    warning = (
        f"The chain's range of rates limits its long swaptions: the volatility of {expiry:g} into {tenor:g} years is "
        f"about {abs(worst):.0%} {'below' if worst < 0 else 'above'} Hull-White's."
    )
    return Anchored(chain, reason, [warning] if abs(worst) > _CLOSE_ENOUGH else [])


def to_figures(volatility: float, mean_reversion: float, guide: RateModel) -> Anchored:
    """Hull-White's two parameters, as the user gives them. `guide` has the curve's prices."""
    anchor = Anchor("given", volatility, mean_reversion)
    return _with_figures(anchor, guide, volatility, mean_reversion, "A volatility was given")


def month_ends(dates: Sequence[datetime.date], until: datetime.date) -> list[datetime.date]:
    """The last of each month's dates, in order, with none after `until`."""
    return list({(date.year, date.month): date for date in sorted(dates) if date <= until}.values())


def estimate(history: History, date: datetime.date | None) -> tuple[float, float, list[datetime.date]]:
    """The volatility and the mean reversion, and the dates that they rest on.

    A zero rate's volatility is the root of its squared changes over the time that they took. Hull-White's is
    sigma (1 - exp(-a T)) / (a T) at maturity T, which is fitted to those of the liquid maturities.
    """
    if date is None:
        raise InputError("A history is used up to the curve's date, and the curve has none. Give it with --date.")
    by_date = {curve.date: curve for curve in history.curves if curve.date}
    dates = month_ends(list(by_date), date)
    if len(dates) <= FEWEST_CHANGES:
        raise InputError(
            f"The history has curves in {len(dates)} months up to {date}, and a volatility needs {FEWEST_CHANGES + 1}. "
            "Give a longer one, or use --swaptions or --volatility."
        )
    years = np.arange(_SHORTEST_LIQUID, history.last_liquid + 1)
    rates = np.array([np.interp(years, by_date[day].maturities, by_date[day].yields, np.nan, np.nan) for day in dates])
    changes = np.diff(rates, axis=0)
    spans = np.diff([day.toordinal() for day in dates]) / 365.25
    known = np.isfinite(changes)
    used = (known.sum(axis=0) >= FEWEST_CHANGES) & (np.nansum(np.abs(changes), axis=0) > 0)
    if not used.any():
        raise InputError(
            f"The history has no rate from {_SHORTEST_LIQUID} to {history.last_liquid:g} years that moves and is known "
            f"in {FEWEST_CHANGES + 1} months. Give one with such maturities, or use --swaptions or --volatility."
        )
    seen = np.sqrt(np.nansum(changes[:, used] ** 2, axis=0) / (spans @ known[:, used]))

    def logarithms(reversion: Array) -> Array:
        return np.log(seen / damping(reversion[0], years[used]))

    fit = scipy.optimize.least_squares(
        lambda x: logarithms(x) - logarithms(x).mean(), [0.0], bounds=(0, _FASTEST_REVERSION), method="dogbox"
    )
    return math.exp(logarithms(fit.x).mean()), float(fit.x[0]), dates


def to_history(history: History, guide: RateModel) -> Anchored:
    """The volatility of earlier curves, up to the date of `guide`, which has the curve's prices."""
    volatility, reversion, dates = estimate(history, guide.date)
    if volatility > 0.05:
        raise InputError(f"The history gives a volatility of {1e4 * volatility:,.0f} bp a year. Check its unit.")
    origin = (
        f"A history was given, of {len(dates)} months from {dates[0]} to {dates[-1]}, at maturities of "
        f"{_SHORTEST_LIQUID} to {history.last_liquid:g} years"
    )
    found = _with_figures(Anchor("history", volatility, reversion), guide, volatility, reversion, origin)
    found = Anchored(found.chain, " ".join([found.reason, *found.warnings]), [])  # the same every month, so no flag
    if guide.date and (guide.date - dates[-1]).days > _STALE_DAYS:
        found.warnings.append(f"The history ends on {dates[-1]}, over a year before the curve. Give a later one.")
    return found


def typical(model: RateModel) -> RateModel:
    """A chain with this one's prices, and a volatility that is usual for the euro and the krone."""
    anchor = Anchor("given", TYPICAL_VOLATILITY, TYPICAL_REVERSION)
    return beside(model, anchor, usual_range(TYPICAL_VOLATILITY, TYPICAL_REVERSION))


def wider(model: RateModel) -> RateModel | None:
    """An anchored chain again, with a wider range of rates; None if it is not known how it was built."""
    anchor = model.anchor
    if anchor is None or anchor.volatility is None or anchor.mean_reversion is None:
        return None
    return beside(model, anchor, WIDER * float(np.ptp(model.rates)) / 2)


def to_swaptions(quotes: Swaptions, guide: RateModel) -> Anchored:
    """Least squares on the volatilities at the money, in the mean reversion, five speeds and three factors."""
    fitted = quotes.at_the_money
    market = quotes.volatilities[fitted]
    level = float(market.mean())
    calendar = Calendar(quotes.expiries[fitted], quotes.tenors[fitted])
    prices = guide.prices(calendar.times)

    def chain_of(x: Array) -> RateModel:
        periods = Periods(_KNOTS, speeds=np.exp(x[1:6]), factors=np.exp([x[6], *x[6:], 0]))
        return birth_death(Anchor("swaptions", level, float(x[0])), _RANGE_IN_QUOTES * level, periods)

    def residuals(x: Array) -> Array:
        found = [swap.normal_volatility() for swap in calendar.swaps(chain_of(x), prices)]
        return np.concatenate([1e4 * (found - market), _PULL * x[1:], _PULL * x[:1] / 0.03])

    bounds = np.array([(0, _FASTEST_REVERSION), *[np.log(_SPEEDS)] * 5, *[np.log(_FACTORS)] * 3]).T
    start = np.append(0.02, np.zeros(8))
    fit = scipy.optimize.least_squares(
        residuals, start, bounds=bounds, x_scale=np.append(0.03, np.ones(8)), ftol=1e-4, max_nfev=40
    )
    chain = chain_of(fit.x)
    rms = math.sqrt(np.mean(fit.fun[: len(market)] ** 2))
    reason = (
        f"Swaptions were given, so a chain of {chain.dimension} states that fits the {len(market)} at the money is "
        f"selected, with an RMS error of {rms:.1f} bp. {_range_in_words(chain)}"
    )
    warning = f"The chain misses the swaptions by {rms:.1f} bp RMS, over a tenth of their level. Check the quotes."
    return Anchored(chain, reason, [warning] if rms > _POOR_FIT * 1e4 * level else [])
