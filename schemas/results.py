"""The figures of each calculation. The JSON, the terminal, the workbook and the page are all drawn from these.

Amounts are in the basis's money, and rates and levels are fractions. A field's name is its JSON key, so fields are only
ever added, and with a default, since stored results lack them.
"""

import datetime
import math
from collections.abc import Callable, Iterable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from .documents import JsonObject

AMOUNTS = ("reserve", "benefits", "premiums", "expenses")
PARTS = ("guaranteed", "discretionary")  # of a reserve: that with no future dividends, and the rest


def _finite_or_null(value: float) -> float | None:
    return value if math.isfinite(value) else None


# JSON has null for an infinite or undefined number.
Number = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    PlainSerializer(_finite_or_null, when_used="json"),
]
Lives = Annotated[int | float, AfterValidator(lambda lives: lives if lives % 1 else int(lives))]


class _Levels(dict[float, float]):
    """A level may also be looked up by its JSON key."""

    def __missing__(self, level: float | str) -> float:
        if isinstance(level, str):
            return self[float(level)]
        raise KeyError(level)


def _with_text_keys(figures: dict[float, float]) -> dict[str, float | None]:
    return {str(level): _finite_or_null(value) for level, value in figures.items()}


ByLevel = Annotated[dict[float, Number], AfterValidator(_Levels), PlainSerializer(_with_text_keys, when_used="json")]


def by_level(figure: Callable[[float], float], levels: Iterable[float]) -> dict[float, float]:
    """A figure at each level."""
    return {level: figure(level) for level in levels}


class Result(BaseModel):
    """A typed record that is stored and printed as JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    _LEFT_OUT_IF_NONE: ClassVar[tuple[str, ...]] = ()

    def as_json(self) -> JsonObject:
        """What `--json` prints."""
        absent = {name for name in self._LEFT_OUT_IF_NONE if getattr(self, name) is None}
        return self.model_dump(mode="json", exclude=absent)


class CurveResult(Result):
    """A curve as it was read. Its zero rates are annually compounded."""

    date: datetime.date | None
    maturities: list[float]
    zero_rates: list[float]
    prices: list[float]
    rho: float
    assumed: list[str]
    warnings: list[str]


class Preview(Result):
    """A table, or the first policies of a portfolio, as read. `problems` are those of the first bad policies."""

    summary: str
    rows: list[dict[str, str | Number]]
    assumed: list[str]
    warnings: list[str]
    problems: list[str] = []


class Fit(Result):
    """One candidate of a calibration. Its errors are in continuously compounded zero yields."""

    dimension: int
    rms_bp: float
    max_bp: float
    log_likelihood: float
    start: str


class ImpliedVolatility(Result):
    """The normal volatility of a swaption on the selected chain, in basis points a year."""

    expiry: float
    tenor: float
    model_bp: float


class SwaptionQuote(ImpliedVolatility):
    """A chain's implied volatility beside the market's. The offset is the strike less the forward rate."""

    offset_bp: float
    market_bp: float


class SwaptionFit(Result):
    """The errors are over the quotes at the money, which are those fitted."""

    rms_bp: float
    max_bp: float
    quotes: list[SwaptionQuote]


class CalibrationResult(Result):
    """`warm_start` is the run whose fits were also started from. `anchor` is where the volatility came from."""

    date: datetime.date | None
    curve_sha256: str
    rho: float
    selected: Fit
    reason: str
    candidates: list[Fit]
    warm_start: str | None
    country: str | None = None
    va: bool | None = None
    anchor: str | None = None
    implied_volatilities: list[ImpliedVolatility] = []
    swaptions: SwaptionFit | None = None


class Sums(Result):
    """Present values, summed over some policies. Those that may be None need a technical basis, or are newer."""

    policies: int
    lives: Lives
    reserve: float
    benefits: float
    premiums: float
    expenses: float
    technical_reserve: float | None = None
    guaranteed: float | None = None
    discretionary: float | None = None
    bonus_potential: float | None = None
    surrender_value: Number | None = None


class StateTotal(Sums):
    """The policies of one product in one state."""

    product: str
    state: str


class GroupTotal(Sums):
    """The policies with the same values in the columns of `--by`. Those are further keys, and their values are text.

    `scenarios` has the change in their reserve, by name.
    """

    model_config = ConfigDict(extra="allow")

    scenarios: dict[str, float] = {}


class GuaranteeTotal(Result):
    """The policies that have one technical rate, to a basis point. `option_cost` is part of their `reserve`."""

    technical_rate: float
    policies: int
    technical_reserve: float
    reserve: float
    option_cost: Number
    guaranteed: float | None = None
    discretionary: float | None = None
    bonus_potential: float | None = None
    surrender_value: Number | None = None


class Sharing(Result):
    """How many `policies` the kernel valued. All were `checked` against a second rule.

    `worst_difference` between the two is a share of a policy's gross value. Policies where it was too large were
    `redone` by the general solver. `reasons` counts all that went to that solver, by why they did.
    """

    policies: int = 0
    checked: int = 0
    worst_difference: float = 0.0
    redone: int = 0
    reasons: dict[str, int] = {}


class PolicyCounts(Result):
    """How many policies were valued, rejected, and solved for by equivalence, and on which date."""

    date: datetime.date | None
    policies: int
    rejected: int
    solved: int
    sharing: Sharing = Sharing()
    currency: str | None = None


class ScenarioReserve(Result):
    """A reserve in a scenario, and its `change` from the valuation's own."""

    reserve: float
    change: float


class ScenarioTotal(ScenarioReserve):
    """A scenario's reserve for the whole portfolio, and by product."""

    name: str
    products: dict[str, ScenarioReserve]


class PastCurve(Result):
    """The `policies` that outlast the curve, and the part of the `reserve` that is for payments after its end."""

    policies: int
    reserve: float
    flat_forward_change: float


class TypicalChain(Result):
    """The reserve on a chain with the same prices and a typical volatility, and its `change` from the model's."""

    volatility: float
    mean_reversion: float
    reserve: Number
    change: Number


class KeyRate(Result):
    """The `change` in the reserve, and that in any `assets`, when the quote of this maturity rises by a basis point."""

    maturity: float
    change: float
    assets: float | None = None


class Roll(Result):
    """From one reserve to the next. The six between `opening` and `closing` sum to the change.

    `experience_parts` sum to `experience`, and `policies` counts those of each part, and the new ones.
    """

    opening: float
    unwinding: float
    expected_payments: float
    experience: float
    curve: float
    basis: float
    new: float
    closing: float
    experience_parts: dict[str, float]
    policies: dict[str, int]


class GroupRoll(Roll):
    """The roll-forward of one group, whose values are further keys."""

    model_config = ConfigDict(extra="allow")


class RollForward(Roll):
    """A portfolio's roll-forward, over so many `years` between two `dates`. `remarks` say what limits it."""

    dates: list[datetime.date | None]
    years: float
    by: list[str] = []
    groups: list[GroupRoll] = []
    remarks: list[str] = []


class ValuationFigures(Result):
    """Each `total_` is the sum of that figure over the policies.

    `basis_point_change` is that of the reserve, for a parallel rise in zero rates. `discounted_cash_flows` is the
    reserve as an auditor would find it, from the yearly cash flows and the published curve.
    """

    lives: Lives
    total_reserve: float
    total_benefits: float
    total_premiums: float
    total_expenses: float
    basis_point_change: float
    total_technical_reserve: float | None = None
    total_option_cost: Number | None = None
    past_curve: PastCurve | None = None
    total_guaranteed: float | None = None
    total_discretionary: float | None = None
    typical_volatility: TypicalChain | None = None
    total_bonus_potential: float | None = None
    total_surrender_value: Number | None = None
    discounted_cash_flows: float | None = None
    by: list[str] = []
    roll_forward: RollForward | None = None
    key_rates: list[KeyRate] = []
    assets: float | None = None


class ValuationResult(ValuationFigures, PolicyCounts):
    """With the sums by product and state, by technical rate, by group, and in each scenario."""

    totals: list[StateTotal]
    guarantees: list[GuaranteeTotal] = []
    scenarios: list[ScenarioTotal] = []
    groups: list[GroupTotal] = []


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


class ContractResult(Result):
    """One policy. `reserves` has each state's at the `times`, averaged over the states that the rate may then be in."""

    _LEFT_OUT_IF_NONE = ("routes",)

    product: str
    age: float
    state: str
    parameters: dict[str, Number]
    solved: str | None
    premium: Number | None
    reserve: Number
    benefits: Number
    premiums: Number
    expenses: Number
    moments: list[Number]
    quantiles: ByLevel
    routes: RouteQuantiles | None
    times: list[float]
    reserves: dict[str, list[Number]]
    reserves_by_rate_state: dict[str, list[Number]]
    assumed: list[str]
    warnings: list[str]
    technical_reserve: Number | None = None
    option_cost: Number | None = None
    guaranteed: Number | None = None
    discretionary: Number | None = None
    typical_volatility: TypicalChain | None = None
