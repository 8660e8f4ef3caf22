"""The figures of a portfolio's valuation.

A field's name is its JSON key. `results.py` has the units, and the rule for adding a field.
"""

import datetime

from pydantic import ConfigDict

from .results import Lives, Number, Result

AMOUNTS = ("reserve", "benefits", "premiums", "expenses")
PARTS = ("guaranteed", "discretionary")  # of a reserve: that with no future dividends, and the rest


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
