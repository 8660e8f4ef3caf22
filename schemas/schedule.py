"""The settings file of the monthly job. `phaselife init` writes one that explains each key."""

from typing import Annotated, Literal

from pydantic import Field

from ..engine.rates.settings import DEFAULT_DIMENSIONS
from .curve_keys import CurveKeys

_Path = Annotated[str, Field(min_length=1)]


class Schedule(CurveKeys):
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
    jump_bp: Annotated[float, Field(gt=0)] = 100
    dimensions: list[int] = list(DEFAULT_DIMENSIONS)
    tolerance_bp: float = 2.0
    swaptions: _Path | None = None
    swaption_unit: Literal["fraction", "percent", "bp"] | None = None
    volatility_from: _Path | None = None
    volatility: float | None = None
    mean_reversion: float | None = None
    solvency: bool = False
    rules: str | int | None = None
    solvency_parameters: _Path | None = None
    basic_curve: _Path | None = None
    curve_up: _Path | None = None
    curve_down: _Path | None = None

    skip_invalid: bool = False
    exact: bool = False
    quantiles: list[float] | None = None
    precision: float | None = None
    paths: int | None = None
    seed: int = 0
    dask: str | None = None
