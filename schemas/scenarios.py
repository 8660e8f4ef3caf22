"""The shape of a file of what-if scenarios. docs/solvency.md describes each key."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .basis import Expression
from .declarations import options_in
from .documents import Document
from .option_types import with_keys
from .options import CurveOptions

_MOST_SCENARIOS = 100  # each is a column of one table
_MOST_MOVE = 0.2  # of a zero rate; more is a percentage, or basis points
Years = Annotated[str, Field(pattern=r"^\d+(\.\d+)?$")]  # a key in TOML is text
_Yearly = Annotated[float, Field(ge=-0.2, le=0.2)]
_Factor = Annotated[float, Field(ge=0, le=100)]


class _CurveFile(Document):
    """A curve's file, relative to that of the scenarios."""

    file: str
    date: datetime.date | None = None


OtherCurve = with_keys(_CurveFile, options_in(CurveOptions))


class ScenarioSpec(Document):
    """Any of the changes, which all apply together."""

    description: str = ""
    curve: OtherCurve | None = None  # type: ignore[valid-type]
    shift: float = 0.0
    twist: dict[Years, float] = {}
    ufr: Annotated[float, Field(ge=-0.01, le=0.1)] | None = None
    va: Annotated[float, Field(ge=-0.02, le=0.05)] | None = None
    expense_inflation: _Yearly | None = None
    improvement: _Yearly = 0.0
    mortality: _Factor | None = None
    disability: _Factor | None = None
    recovery: _Factor | None = None
    lapse: _Factor | None = None
    expenses: _Factor | None = None
    parameters: dict[str, Expression] = {}

    @field_validator("curve", mode="before")
    @classmethod
    def _file_alone(cls, given: object) -> object:
        return {"file": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if not self.model_fields_set - {"description"}:
            raise ValueError("it changes nothing; give it a key such as shift or mortality")
        if max(map(abs, [self.shift, *self.twist.values()])) > _MOST_MOVE:
            raise ValueError("write a shift or a twist as a fraction, such as 0.01 for one percentage point")
        if len(set(map(float, self.twist))) < max(len(self.twist), 2 * bool(self.twist)):
            raise ValueError("a twist needs two maturities or more, each once, as in { 1 = -0.005, 30 = 0.005 }")
        return self


class ScenariosSpec(Document):
    """A file of scenarios."""

    format_version: Literal[1] = 1
    scenarios: Annotated[dict[str, ScenarioSpec], Field(min_length=1, max_length=_MOST_SCENARIOS)]
