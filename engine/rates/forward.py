"""A model as it is expected to be at a later date: the one whose prices are today's forward prices."""

import datetime
from dataclasses import replace

import numpy as np

from .curve import Curve
from .model import RateModel
from .stressed import curve_of
from .time_dependence import Periods, Shift

_SAME_TIME = 1e-9  # years


def rolled(model: RateModel, years: float, date: datetime.date | None) -> RateModel:
    """The chain goes on from where it may be by then, with each state weighted by its discount factor.

    That is the forward measure, under which every later reserve is worth today what it is expected to be then. A chain
    with a time scale cannot be restarted, so it keeps its start, and only its prices move.
    """
    last = model.last_maturity and max(model.last_maturity - years, _SAME_TIME)
    if model.time_scale:
        times = curve_of(model).maturities[:-1]
        forward = Curve(times, model.prices(times + years) / model.prices(years), date)
        return replace(model.repricing(forward), last_maturity=last)
    weights = np.maximum(model.initial @ model.discount_matrix(0, years), 0)
    is_ahead = model.shift.knots > years + _SAME_TIME
    shift = Shift(model.shift.knots[is_ahead] - years, model.shift.values[is_ahead])
    periods = model.periods
    if periods:
        first = int(periods.at(np.array(years + _SAME_TIME)))
        periods = Periods(periods.knots[first:] - years, periods.speeds[first:], periods.factors[first:])
    initial = weights / weights.sum()
    return replace(model, initial=initial, shift=shift, periods=periods, date=date, last_maturity=last, origin=None)
