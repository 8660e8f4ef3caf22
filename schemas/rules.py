"""The shape of a file of solvency parameters. The bundled one explains each key."""

import datetime
import itertools
from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import Field, model_validator

from ..engine.life.stress.directions import Stress
from ..engine.life.stress.standard_formula import Evidence, LifeRisk
from .documents import Document

_Value = TypeVar("_Value")


class Evidenced(Document):
    """Where a figure was read."""

    evidence: Evidence
    source: str


class Figure(Evidenced, Generic[_Value]):
    """With its value."""

    value: _Value


class Share(Evidenced):
    """A fraction."""

    value: Annotated[float, Field(ge=0, le=1)]


class TableSpec(Evidenced):
    """A parameter that has a fraction for each of some maturities."""

    years: Annotated[list[float], Field(min_length=1)]
    values: list[Annotated[float, Field(ge=-1, le=2)]]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(self.years) != len(self.values) or any(b <= a for a, b in itertools.pairwise(self.years)):
            raise ValueError("give increasing years, and a value for each")
        return self


class LifeSpec(Document):
    """The sizes of the life stresses."""

    mortality: Share
    longevity: Share
    disability_first_year: Share
    disability_later: Share
    recovery: Share
    expense: Share
    expense_inflation: Share
    revision: Share
    lapse_up: Share
    lapse_down: Share
    lapse_down_limit: Share
    lapse_mass: Share
    catastrophe: Share


class HealthSpec(Document):
    """Where the health module differs from life's, and the correlation of the two."""

    revision: Share
    lapse_mass: Share
    persistence: Share
    correlation: Share


class OperationalSpec(Document):
    """The shares that give operational risk."""

    premiums: Share
    reserve: Share
    limit: Share
    growth: Share | None = None


class RuleSetSpec(Document):
    """What differs between the sets of rules. With addends, the interest stress is one of the market's rates."""

    in_force_from: datetime.date
    cost_of_capital: Share
    decay: Share | None = None
    decay_floor: Share | None = None
    up_share: TableSpec
    down_share: TableSpec
    least_rise: Share | None = None
    up_addend: TableSpec | None = None
    down_addend: TableSpec | None = None
    ufr_change: Share | None = None
    floor: TableSpec | None = None

    @model_validator(mode="after")
    def _has_one_kind_of_stress(self) -> Self:
        of_market = [self.up_addend, self.down_addend, self.ufr_change]
        if not (all(of_market) and not self.least_rise) and (any(of_market) or self.floor):
            raise ValueError("give up_addend, down_addend and ufr_change together, and then no least_rise")
        return self


class RulesSpec(Document):
    """A file of parameters. Without `health` or the operational `growth`, it has those of the bundled file."""

    format_version: Literal[1] = 1
    life: LifeSpec
    health: HealthSpec | None = None
    netted: Figure[list[Stress]]
    correlations: Figure[dict[LifeRisk, dict[LifeRisk, Annotated[float, Field(ge=-1, le=1)]]]]
    operational: OperationalSpec
    rules: Annotated[dict[str, RuleSetSpec], Field(min_length=1)]
