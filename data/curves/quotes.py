"""What a user says about a curve file, and the raw cells that a layout finds in it."""

import datetime
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...engine.errors import InputError
from ...engine.rates.building.recipe import Recipe
from ..files.sheets import Sheet
from ..files.source import FileOptions
from ..files.years import TimeUnit

Quote = Literal["price", "zero", "forward", "par"]
Unit = Literal["fraction", "percent", "bp"]
Compounding = Literal["annual", "continuous"]
UNITS: dict[Unit, float] = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
UNIT_WORDS: dict[Unit, str] = {"fraction": "as fractions", "percent": "in percent", "bp": "in basis points"}
_UNIT_PATTERNS: dict[Unit, str] = {
    "bp": r"\bbps?\b|bpvol|basis ?p(oint|unkt)",
    "percent": r"%|\bpct\b|per ?cent|pro[cz]ent",
    "fraction": r"fraction|decimal",
}


def unit_named(wording: str) -> Unit | None:
    """The unit in the first of some labels, parted by bars, that has one."""
    parts = wording.split("|")
    return next((unit for part in parts for unit, pattern in _UNIT_PATTERNS.items() if re.search(pattern, part)), None)


@dataclass(frozen=True, kw_only=True)
class CurveOptions(Recipe, FileOptions):
    """How to read a curve. None leaves the choice to the reader, which says what it chose.

    Args:
        sheet: The one to read, if several hold a curve.
        decimal: The file's decimal mark, `point` or `comma`.
        month_first: Whether its dates have the month first.
        header_row: Where the header is, counted from 1; 0 if there is none.
        keep: Pairs of a heading and a value. Only the rows that have them are read.
        date: The curve to take; by default the latest.
        country: By name or code; by default Denmark.
        va: With or without the volatility adjustment; by default with.
        quote: Whether the numbers are a `price`, a `zero` rate, a one-year `forward` rate or a `par` swap rate.
        unit: `fraction`, `percent` or `bp`.
        compounding: `annual` or `continuous`.
        column: The heading of the one to read, if there are several; or their common part, such as SVENY.
        maturity_column: The heading of the maturities, in a table with a row for each.
        maturity_unit: That of maturities which are bare numbers: `years`, `months`, `weeks` or `days`.
        date_column: The heading of the dates.
        accept_spikes: Accept a quote that lies far from its neighbours.
        coupons: Those of a par swap in a year; by default 1.
        cra: The credit adjustment, which is deducted from each rate. Like the rest, it is a fraction.
        last_liquid: The last maturity to use. Later quotes are left out.
        extrapolate: To 150 years, by `smith-wilson`, by the `smoothing-point` method of 2027, or `flat`.
        ufr: The ultimate forward rate, annually compounded.
        convergence: For Smith-Wilson, the maturity by which the forward rate is within a basis point of that.
        alpha: The speed of convergence. By default Smith-Wilson searches for it, and the other method takes 0.11.
        llfr_weights: For that method, those of the last liquid forward rate, by maturity: `{20: 0.33, 25: ...}`.
        add_va: A volatility adjustment to add, by the method's rule.
    """

    date: datetime.date | None = None
    country: str | None = None
    va: bool | None = None
    quote: Quote | None = None
    unit: Unit | None = None
    compounding: Compounding | None = None
    column: str | None = None
    accept_spikes: bool = False
    maturity_column: str | None = None
    maturity_unit: TimeUnit | None = None
    date_column: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", tuple(dict(self.keep).items()))
        if self.header_row is not None and self.header_row < 0:
            raise InputError("--header-row: count from 1, or give 0 if there is no header.")
        if self.coupons is not None and self.quote != "par":
            raise InputError("--coupons goes with --quote par. Give that, or neither.")
        if self.quote == "par" and self.compounding:
            raise InputError("Par rates are simple interest. Leave out --compounding, and see --coupons.")
        self._check()


class Published(NamedTuple):
    """The parameters above a curve in EIOPA's workbook. `convergence` is the point, and not the period."""

    last_liquid: float
    convergence: float
    ufr: float


class Point(NamedTuple):
    """A quote: its maturity, NaN if unreadable, and the row and column of its value and of its maturity."""

    maturity: float
    value_at: tuple[int, int]
    maturity_at: tuple[int, int]


@dataclass
class Quotes:
    """The points of each date in a sheet. The labels of their `heading` and `titles` may tell what they are."""

    sheet: Sheet
    heading: str
    titles: str
    points: dict[datetime.date | None, list[Point]] = field(default_factory=dict)
    country: str | None = None
    va: bool | None = None
    published: Published | None = None
