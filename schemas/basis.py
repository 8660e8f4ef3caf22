"""The shape of a basis file. docs/basis.md describes each key."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from ..engine.life.products.product import MAX_STATES, Form, Kind, Line, Risk, Taxed
from ..engine.life.products.table import Between, Beyond
from .documents import Document

Expression = str | float
States = Annotated[list[str], Field(min_length=1)]


class WindowSpec(Document):
    """The limits between which a transition or a payment applies."""

    from_age: Expression | None = None
    until_age: Expression | None = None
    from_time: Expression | None = None
    until_time: Expression | None = None
    from_duration: Expression | None = None
    until_duration: Expression | None = None


class TransitionSpec(WindowSpec):
    """An intensity between two states."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    intensity: Expression
    keep_duration: bool = False
    risk: Risk | None = None
    life: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _is_a_death(self) -> Self:
        if self.life and self.risk != "mortality":
            raise ValueError('life says whose death it is, so it goes with risk = "mortality"')
        return self


class PaymentSpec(WindowSpec):
    """A payment in one of the five forms."""

    name: str | None = None
    kind: Kind = "benefit"
    states: States | str | None = Field(None, alias="in")
    on: Annotated[list[States | str], Field(min_length=2, max_length=2)] | None = None
    rate: Expression | None = None
    amount: Expression | None = None
    per_year: Annotated[int, Field(ge=1, le=365)] | None = None
    timing: Literal["advance", "arrears"] | None = None
    at_age: Expression | None = None
    at_time: Expression | None = None
    probability: Expression | None = None
    intensity: Expression | None = None
    revisable: bool = False
    fixed: Annotated[float, Field(ge=0, le=1)] = 0.0

    @property
    def form(self) -> Form:
        """Which of the five it is."""
        given = self.model_fields_set - {"name", "kind", "revisable", "fixed", *WindowSpec.model_fields}
        if given == {"states", "rate"}:
            return "continuous"
        if given - {"timing"} == {"states", "rate", "per_year"}:
            return "instalments"
        if given in ({"states", "amount", "at_age"}, {"states", "amount", "at_time"}):
            return "once"
        if given - {"probability", "per_year"} == {"on", "amount"}:
            return "transition"
        if given == {"states", "amount", "intensity"}:
            return "arrivals"
        raise ValueError(
            f"the keys {', '.join(sorted(key.replace('states', 'in') for key in given))} make no kind of payment. Use "
            "in and rate (and per_year, timing); in, amount and at_age or at_time; on and amount (and "
            "probability, per_year); or in, amount and intensity"
        )

    @model_validator(mode="after")
    def _has_a_form(self) -> Self:
        _ = self.form
        if self.revisable and self.kind != "benefit":
            raise ValueError("only a benefit can be revisable")
        if self.fixed and self.kind != "expense":
            raise ValueError("only an expense can be fixed")
        return self


class TechnicalSpec(Document):
    """The first-order basis."""

    product: str
    rate: Expression


class PaidUpSpec(WindowSpec):
    """The option to stop the premiums."""

    sources: States | str = Field(alias="from")
    intensity: Expression
    charge: Expression = 0.0


class DividendSpec(Document):
    """The share of the account that is added a year, and the names of the benefits that it buys."""

    share: Expression
    buys: Annotated[list[str], Field(min_length=1)] | str | None = None


class TaxSpec(Document):
    """A tax on returns."""

    rate: Annotated[float, Field(ge=0, lt=1)]
    on: Taxed


class ProductSpec(Document):
    """A product, or what it adds to the one that it extends."""

    description: str = ""
    extends: str | None = None
    states: Annotated[list[str], Field(max_length=MAX_STATES)] = []
    until_age: Expression | None = None
    until_time: Expression | None = None
    parameters: dict[str, float] = {}
    required: list[str] = []
    transitions: Annotated[list[TransitionSpec], Field(max_length=500)] = []
    payments: Annotated[list[PaymentSpec], Field(max_length=200)] = []
    technical: TechnicalSpec | None = None
    paid_up: PaidUpSpec | None = None
    indexation: Expression | None = None
    dividend: DividendSpec | None = None
    expense_inflation: Expression | None = None
    tax: TaxSpec | None = None
    line: Line | None = None
    mass_lapse: Annotated[float, Field(ge=0, le=1)] | None = None

    @field_validator("dividend", mode="before")
    @classmethod
    def _formula_buys_all(cls, given: object) -> object:
        return given if given is None or isinstance(given, dict) else {"share": given}


class TableSpec(Document):
    """Where a table is, and how to read it."""

    file: str | None = None
    female: str | None = None
    male: str | None = None
    holds: Literal["q", "p", "intensity", "survivors"] | None = None
    per: Annotated[float, Field(gt=0)] | None = None
    by: Literal["duration", "year", "cohort"] | None = None
    ages: Literal["attained", "entry"] | None = None
    keys: Annotated[list[str], Field(min_length=1, max_length=8)] | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    keep: dict[str, str | int] = {}
    age_column: str | None = None
    female_column: str | None = None
    male_column: str | None = None
    column: str | None = None
    sheet: str | None = None
    part: Annotated[int, Field(ge=1)] | None = None
    improvements: str | None = None
    female_improvements: str | None = None
    male_improvements: str | None = None
    base_year: Annotated[float, Field(ge=1800, le=2300)] | None = None
    between: Between | None = None
    beyond: Beyond = "hold"

    @model_validator(mode="after")
    def _has_its_files(self) -> Self:
        if (self.file is None) == (self.female is None) or (self.female is None) != (self.male is None):
            raise ValueError("give file, or both female and male")
        for one, female, male in (
            ("column", self.female_column, self.male_column),
            ("improvements", self.female_improvements, self.male_improvements),
        ):
            if (female is None) != (male is None) or (female and getattr(self, one)):
                raise ValueError(f"give {one}, or both female_{one} and male_{one}")
        others = self.model_fields_set - {"keys", "file", "column", "per", "sheet", "header_row", "keep"}
        if self.keys and others:
            raise ValueError(f"a look-up table, which has keys, takes no {', '.join(sorted(others))}")
        return self


class PortfolioSpec(Document):
    """How to read policy files. Any other key is one of our columns, with its heading, formula or constant."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Expression] = Field(init=False)

    header_row: Annotated[int, Field(ge=1)] | None = None
    keep: dict[str, str | int] = {}
    codes: dict[Literal["product", "state", "sex"], dict[str, str]] = {}


class LongevitySpec(Document):
    """A yearly random walk on the logarithm of mortality."""

    step: Annotated[float, Field(ge=0, le=0.1)]  # three times what a population shows
    loading: Expression = 1


class BasisSpec(Document):
    """The top level of a basis file: its products, and what they share."""

    format_version: Literal[1] = 1
    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    formulas: dict[str, Expression] = {}
    tables: dict[str, TableSpec] = {}
    portfolio: PortfolioSpec = PortfolioSpec()
    longevity: LongevitySpec | None = None
    products: Annotated[dict[str, ProductSpec], Field(min_length=1)]
