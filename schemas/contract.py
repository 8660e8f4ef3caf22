"""The figures of a single policy.

A field's name is its JSON key. `results.py` has the units, and the rule for adding a field.
"""

from .results import ByLevel, Number, Result
from .risk import RouteQuantiles
from .valuation import TypicalChain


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
