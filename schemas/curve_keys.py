"""The options of `phaselife curve`, as the keys of a file."""

from typing import Annotated, Literal

from pydantic import Field

from .documents import Document

Years = Annotated[str, Field(pattern=r"^\d+(\.\d+)?$")]  # a key in TOML is text


class CurveKeys(Document):
    """How to read a curve, and how to build it."""

    country: str | None = None
    va: bool | None = None
    unit: Literal["fraction", "percent", "bp"] | None = None
    compounding: Literal["annual", "continuous"] | None = None
    quote: Literal["price", "zero", "forward", "par"] | None = None
    column: str | None = None
    sheet: str | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    keep: dict[str, str] = {}
    maturity_column: str | None = None
    maturity_unit: Literal["years", "months", "weeks", "days"] | None = None
    date_column: str | None = None
    month_first: bool = False

    coupons: int | None = None
    cra: float | None = None
    last_liquid: float | None = None
    extrapolate: Literal["smith-wilson", "smoothing-point", "flat"] | None = None
    ufr: float | None = None
    convergence: float | None = None
    alpha: float | None = None
    llfr_weights: dict[Years, float] = {}
    add_va: float | None = None
