"""The figures of a portfolio's distribution, and of the checks on it.

A field's name is its JSON key. `results.py` has the units, and the rule for adding a field.
"""

import math

from .results import ByLevel, Number, Result
from .valuation import PolicyCounts


class Spread(Result):
    """The distribution of some lives' present value. The three variances add up to the square of `std`.

    `std_error` is zero unless a part of the variance is estimated.
    """

    lives: int
    mean: Number
    std: Number
    interest_variance: Number
    insurance_variance: Number
    quantiles: ByLevel
    quantile_errors: ByLevel
    expected_shortfall: ByLevel
    expected_shortfall_errors: ByLevel = {}
    std_error: Number = 0.0
    unresolved: list[float] = []
    scenarios: int = 0
    longevity_variance: Number = 0.0


class Comparison(Result):
    """One figure of the cross-check. `analytic` is the reported value, which passes if it lies from `low` to `high`."""

    figure: str
    analytic: Number
    simulated: Number
    low: Number
    high: Number
    passed: bool


class CrossCheck(Result):
    """The verdict of the simulation. It would fail nine times in ten on a mean or a spread that is so far off."""

    passed: bool
    paths: int
    lives: int
    sampled: bool
    false_alarm_rate: float
    comparisons: list[Comparison]
    detects_mean: Number = math.nan
    detects_spread: Number = math.nan


class RouteQuantiles(Result):
    """One life's quantiles by each route, in the order of the levels. Where the grid cannot be used, it has NaN."""

    grid: list[Number]
    grid_error: list[Number]
    simulation: list[Number]
    jacobi: list[Number]
    hermite: list[Number]
    notes: list[str]
    simulation_error: list[Number] = []


class LargestPolicy(RouteQuantiles):
    """Each route's quantiles for one life of the portfolio's largest policy."""

    product: str
    age: float


class CandidateRisk(Result):
    """The portfolio on one acceptable fit of the curve."""

    dimension: int
    rms_bp: float
    selected: bool
    std: Number
    quantiles: ByLevel
    quantile_errors: ByLevel = {}


class OtherChain(Result):
    """The portfolio on a birth-death chain with the same prices, whose rates reach `range` to either side."""

    volatility: float
    mean_reversion: float
    range: float
    std: Number
    quantiles: ByLevel
    quantile_errors: ByLevel


class RiskResult(Spread, PolicyCounts):
    """The whole portfolio's distribution, with all that supports it.

    A chain that was fitted to the curve alone is shown beside one with a `typical_volatility`, and an `anchored` one
    beside one with a `wider_range` of rates. With `assets`, the figures are net of those, and `unhedged` has the
    policies' own.
    """

    products: dict[str, Spread]
    cross_check: CrossCheck
    largest_policy: LargestPolicy
    candidates: list[CandidateRisk]
    anchored: bool = False
    typical_volatility: OtherChain | None = None
    wider_range: OtherChain | None = None
    guaranteed: float | None = None
    discretionary: float | None = None
    assets: float | None = None
    unhedged: Spread | None = None
    has_longevity: bool = False
