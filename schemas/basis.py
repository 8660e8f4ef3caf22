"""The shape of a basis file. docs/basis.md describes each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..engine.life.products.product import MAX_STATES, Form, Kind
from ..engine.life.products.table import Between, Beyond
from .documents import Document

Expression = str | float
States = Annotated[list[str], Field(min_length=1)]


class WindowSpec(Document):
    """When an entry applies."""

    from_age: Expression | None = None
    until_age: Expression | None = None
    from_time: Expression | None = None
    until_time: Expression | None = None


class TransitionSpec(WindowSpec):
    """An intensity between two states."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    intensity: Expression


class PaymentSpec(WindowSpec):
    """A payment in one of the five forms."""

    name: str | None = None
    kind: Kind = "benefit"
    states: States | str | None = Field(None, alias="in")
    on: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    rate: Expression | None = None
    amount: Expression | None = None
    per_year: Annotated[int, Field(ge=1, le=365)] | None = None
    timing: Literal["advance", "arrears"] | None = None
    at_age: Expression | None = None
    at_time: Expression | None = None
    probability: Expression | None = None
    intensity: Expression | None = None

    @property
    def form(self) -> Form:
        """Which of the five it is."""
        given = self.model_fields_set - {"name", "kind", *WindowSpec.model_fields}
        if given == {"states", "rate"}:
            return "continuous"
        if given - {"timing"} == {"states", "rate", "per_year"}:
            return "instalments"
        if given in ({"states", "amount", "at_age"}, {"states", "amount", "at_time"}):
            return "once"
        if given - {"probability"} == {"on", "amount"}:
            return "transition"
        if given == {"states", "amount", "intensity"}:
            return "arrivals"
        raise ValueError(
            f"the keys {', '.join(sorted(key.replace('states', 'in') for key in given))} make no kind of payment. Use "
            "in and rate (and per_year, timing); in, amount and at_age or at_time; on and amount (and probability); "
            "or in, amount and intensity"
        )

    @model_validator(mode="after")
    def _has_a_form(self) -> Self:
        _ = self.form
        return self


class ProductSpec(Document):
    """A product."""

    description: str = ""
    states: Annotated[States, Field(max_length=MAX_STATES)]
    until_age: Expression | None = None
    until_time: Expression | None = None
    parameters: dict[str, float] = {}
    required: list[str] = []
    transitions: Annotated[list[TransitionSpec], Field(max_length=500)] = []
    payments: Annotated[list[PaymentSpec], Field(min_length=1, max_length=200)]


class TableSpec(Document):
    """Where a table is, and how to read it."""

    file: str | None = None
    female: str | None = None
    male: str | None = None
    holds: Literal["q", "intensity", "survivors"] | None = None
    column: str | None = None
    sheet: str | None = None
    part: Annotated[int, Field(ge=1)] | None = None
    improvements: str | None = None
    base_year: Annotated[int, Field(ge=1800, le=2300)] | None = None
    between: Between | None = None
    beyond: Beyond = "hold"

    @model_validator(mode="after")
    def _has_its_files(self) -> Self:
        if (self.file is None) == (self.female is None) or (self.female is None) != (self.male is None):
            raise ValueError("give file, or both female and male")
        return self


class BasisSpec(Document):
    """A basis file."""

    format_version: Literal[1] = 1
    tables: dict[str, TableSpec] = {}
    products: Annotated[dict[str, ProductSpec], Field(min_length=1)]
