"""Each past twelve months' change of the curve, applied at once to today's policies and assets."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...assets import Assets, prices_at
from ...life.timeline import DATES
from ...rates import Curve, History, RateModel
from ...rates.building.again import Construction
from ...rates.stressed import moved_like
from ..books.book import Book
from .loss import Year
from .outcomes import MATURITIES, Outcomes, extrapolated, interpolated

_COMPARED = slice(4, 23)  # the maturities of 2 to 20 years, on which a change is likened to an outcome


class PastYear(NamedTuple):
    """The twelve months up to a date: the change in the 10-year zero rate, and the losses."""

    date: datetime.date
    change: float
    unhedged: float
    hedged: float


def changes_in(history: History) -> list[tuple[datetime.date, Array]]:
    """In the zero rates at `MATURITIES`. Past the last liquid maturity, each change stays as it is there."""
    by_month = {(curve.date.year, curve.date.month): curve for curve in history.curves if curve.date}
    changes = []
    for (year, month), after in by_month.items():
        if (before := by_month.get((year - 1, month))) and after.date:
            last = min(history.last_liquid, before.maturities[-1], after.maturities[-1])
            times = MATURITIES.clip(max(before.maturities[0], after.maturities[0]), last)
            changes.append((after.date, np.log(before.prices_at(times) / after.prices_at(times)) / times))
    return changes


def _response(year: Year, change: Array) -> float:
    """The response of the products that use `r`, in the outcome that is most like this change."""
    outcomes: Outcomes = year.outcomes
    if not year.responses:
        return 0.0
    moves = -np.log(outcomes.growth(1.0)[..., _COMPARED]) / MATURITIES[_COMPARED]
    nearest = np.unravel_index(((moves - change[_COMPARED]) ** 2).sum(axis=2).argmin(), moves.shape[:2])
    unmoved = np.unravel_index((moves**2).sum(axis=2).argmin(), moves.shape[:2])
    tables = (each.closing[..., 0] for response in year.responses for each in response.positions)
    return float(sum(table[nearest] - table[unmoved] for table in tables))


def past_years(
    history: History, year: Year, books: Sequence[Book], assets: Assets | None, model: RateModel
) -> list[PastYear]:
    """The policies' cash flows are those that are expected today."""
    today = year.outcomes.today
    chain = year.outcomes.coarse
    construction = Construction.of(model.origin, keeps_alpha=True)
    found = []
    for date, change in changes_in(history):
        prices = today.prices_at(MATURITIES) * np.exp(-change * MATURITIES)
        if construction:
            prices = extrapolated(construction, today, prices)
        logarithms = interpolated(MATURITIES, np.log(prices / today.prices_at(MATURITIES)), DATES, degree=1)
        unhedged = sum(book.timeline @ np.expm1(book.kept * logarithms) for book in books) + _response(year, change)
        gain = 0.0
        if assets:
            certain = assets.payments(chain, followed=0)[0]
            values = certain.amounts * prices_at(chain, certain.times)
            gain = values @ np.expm1(np.interp(certain.times, DATES, logarithms))
        if assets and assets.swaptions:
            gain += assets.options(moved_like(chain, today, Curve(MATURITIES, prices))) - assets.options(chain)
        found.append(PastYear(date, float(np.interp(10, MATURITIES, change)), float(unhedged), float(unhedged - gain)))
    return found
