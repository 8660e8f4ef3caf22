"""The figures of a solvency run. As in `results`, a field's name is its JSON key."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict

from .results import Number, Result
from .valuation import PolicyCounts, TypicalChain


class _Named(dict[str, float]):
    """Its keys are attributes too."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(name)
        return self[name]


ByName = Annotated[dict[str, float], AfterValidator(_Named)]


class ProductStresses(Result):
    """What one product adds to each gross figure.

    To a stress that is netted over the book, it may add less than nothing.
    """

    best_estimate: float
    stresses: ByName
    interest_up: float | None
    interest_down: float | None


class GroupStresses(ProductStresses):
    """The stresses of one group, whose values in the columns of `--by` are further keys."""

    model_config = ConfigDict(extra="allow")

    policies: int
    reserve: float


class YearOfCapital(Result):
    """At the start of a year and in its money, on the curve without the VA. `cost` is its part of the risk margin."""

    year: int
    reserve: float
    life: float
    operational: float
    cost: float
    health: float = 0.0


class Health(Result):
    """The stresses of the products whose line is health, and those together. There is no catastrophe among them."""

    stresses: ByName
    module: float


class Capital(Result):
    """`contributions` add up to the `life` module. `underwriting` is that and the health module together."""

    stresses: ByName
    life: float
    contributions: ByName
    interest_up: float | None
    interest_down: float | None
    health: Health | None = None
    underwriting: float | None = None


class LineOfBusiness(Result):
    """The figures that start with `with_` are parts of its best estimate."""

    products: list[str]
    best_estimate: float
    risk_margin: float
    best_estimate_without_va: float
    with_options_or_guarantees: float
    with_surrender_option: float
    surrender_value: Number


class AssetStresses(Result):
    """The assets' `value`, and its change under each interest stress.

    `capital` is the larger loss of the two: the reserve's gross change less the assets', or zero.
    """

    value: float
    interest_up: float | None = None
    interest_down: float | None = None
    capital: float | None = None


class SolvencyResult(Capital, PolicyCounts):
    """Its own capital is gross: the discretionary part keeps its value. In `net`, the dividends respond.

    `risk_margins` has the risk margin under each set of rules. `liabilities_hit` has, by module and stress, the best
    estimate of the policies that the stress counts for.
    """

    rules: str
    best_estimate: float
    risk_margin: float
    risk_margin_life_only: float
    risk_margins: dict[str, float]
    products: dict[str, ProductStresses]
    run_off: list[YearOfCapital]
    not_stressed: list[str]
    unconfirmed: list[str]
    guaranteed: float | None = None
    discretionary: float | None = None
    typical_volatility: TypicalChain | None = None
    net: Capital | None = None
    loss_absorption: float | None = None
    operational: float | None = None
    technical_provisions: float | None = None
    has_va: bool | None = None
    lines: dict[str, LineOfBusiness] = {}
    liabilities_hit: dict[str, dict[str, float]] = {}
    by: list[str] = []
    groups: list[GroupStresses] = []
    assets: AssetStresses | None = None
