"""The figures of a solvency run. As in `results`, a field's name is its JSON key."""

from typing import Annotated

from pydantic import AfterValidator

from .results import PolicyCounts, Result, TypicalChain


class _Named(dict[str, float]):
    """Its keys are attributes too."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(name)
        return self[name]


ByName = Annotated[dict[str, float], AfterValidator(_Named)]


class ProductStresses(Result):
    """What one product adds to each figure. To a stress that is netted over the book, it may add less than nothing."""

    best_estimate: float
    stresses: ByName
    interest_up: float | None
    interest_down: float | None


class YearOfCapital(Result):
    """At the start of a year and in its money, on the curve without the VA. `cost` is its part of the risk margin."""

    year: int
    reserve: float
    life: float
    operational: float
    cost: float


class SolvencyResult(PolicyCounts):
    """`contributions` add up to `life`. `risk_margins` has the risk margin under each set of rules."""

    rules: str
    best_estimate: float
    stresses: ByName
    life: float
    contributions: ByName
    interest_up: float | None
    interest_down: float | None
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
