"""The settings file of the monthly job. `phaselife init` writes one that explains each key."""

from typing import Annotated, Literal

from pydantic import Field

from ..engine.rates.settings import DEFAULT_DIMENSIONS
from .documents import Document

_Path = Annotated[str, Field(min_length=1)]


class Schedule(Document):
    """Paths are relative to the file."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[\w.-]+$")] = "monthly"
    inbox: _Path
    portfolio: _Path
    basis: _Path
    store: str | None = None
    cron: str
    timezone: str
    port: Annotated[int, Field(ge=1, le=65535)] = 4200
    retries: Annotated[int, Field(ge=0, le=1000)] = 3
    retry_minutes: Annotated[float, Field(ge=0)] = 120
    settle_seconds: Annotated[float, Field(ge=0)] = 60
    country: str | None = None
    va: bool | None = None
    unit: Literal["fraction", "percent", "bp"] | None = None
    compounding: Literal["annual", "continuous"] | None = None
    quote: Literal["price", "zero", "forward"] | None = None
    column: str | None = None
    sheet: str | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    keep: dict[str, str] = {}
    maturity_column: str | None = None
    maturity_unit: Literal["years", "months", "weeks", "days"] | None = None
    date_column: str | None = None
    month_first: bool = False
    jump_bp: Annotated[float, Field(gt=0)] = 100
    dimensions: list[int] = list(DEFAULT_DIMENSIONS)
    tolerance_bp: float = 2.0
    swaptions: _Path | None = None
    swaption_unit: Literal["fraction", "percent", "bp"] | None = None
    volatility_from: _Path | None = None
    volatility: float | None = None
    mean_reversion: float | None = None
    skip_invalid: bool = False
    exact: bool = False
    quantiles: list[float] | None = None
    precision: float | None = None
    paths: int | None = None
    seed: int = 0
    dask: str | None = None
