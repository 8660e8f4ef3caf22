"""The result of `one-year`. A loss is positive, and is in today's money."""

import datetime

from .results import ByLevel, Number, Result
from .risk import CrossCheck
from .valuation import PolicyCounts


class LossFigures(Result):
    """The distribution of a loss. `std_error` is zero unless a part of the variance is estimated."""

    mean: Number
    std: Number
    std_error: Number
    quantiles: ByLevel
    quantile_errors: ByLevel
    expected_shortfall: ByLevel
    expected_shortfall_errors: ByLevel
    unresolved: list[float]


class LossPart(Result):
    """One source of the loss by itself: its deviation, and how far its highest quantile lies above its mean."""

    std: float
    above_mean: float


class StandardFormula(Result):
    """The losses under the standard formula's stresses, net of the assets and with the dividends responding."""

    rules: str
    interest_up: Number | None
    interest_down: Number | None
    longevity: float


class PastLoss(Result):
    """The twelve months up to a date: the `change` in the 10-year zero rate, and the loss with and without assets."""

    date: datetime.date
    change: float
    loss: float
    unhedged: float


class PastLosses(Result):
    """How many of the `years` lie `outside` the model's central 99 %, and the largest loss."""

    outside: int
    worst: float
    years: list[PastLoss]


class OneYearResult(LossFigures, PolicyCounts):
    """Its own figures are with the assets and with the stress.

    `volatility` is the unstressed deviation of the 10-year rate in a year. `from_longevity` is what the walk adds to
    the mean of the policies' present value, and so to today's value.
    """

    best_estimate: float
    from_longevity: float
    assets: float
    twist: float
    rate_stress: float
    volatility: float
    extrapolated_again: bool
    has_longevity: bool
    scenarios: int
    parts: dict[str, LossPart]
    unhedged: LossFigures
    unstressed: LossFigures
    unhedged_unstressed: LossFigures
    cross_check: CrossCheck
    standard_formula: StandardFormula | None
    history: PastLosses | None
