"""What a user says about a curve file, and the raw cells that a layout finds in it."""

import datetime
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...engine.errors import InputError
from ...engine.rates.building.recipe import Recipe
from ...schemas.options import Compounding, Quote, TimeUnit, Unit
from ..files.sheets import Sheet
from ..files.source import FileOptions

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

    The fields are the options of `phaselife curve`, which docs/options.md lists. `decimal` is the file's decimal mark,
    `keep` has pairs of a heading and a value, and `llfr_weights` is by maturity, as in `{20: 0.33, 25: 0.12}`.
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
    alpha: float | None = None
    va: float | None = None


class Point(NamedTuple):
    """A quote: its maturity, NaN if unreadable, and the row and column of its value and of its maturity."""

    maturity: float
    value_at: tuple[int, int]
    maturity_at: tuple[int, int]


@dataclass
class Quotes:
    """The points of each date in a sheet. The labels of their `heading` and `titles` may tell what they are.

    Where maturities are given as dates, `due` has those, by their cells.
    """

    sheet: Sheet
    heading: str
    titles: str
    points: dict[datetime.date | None, list[Point]] = field(default_factory=dict)
    country: str | None = None
    va: bool | None = None
    published: Published | None = None
    due: dict[tuple[int, int], datetime.date | None] = field(default_factory=dict)
