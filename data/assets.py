"""Reads a table of bonds, swaps and swaptions; docs/one-year.md has its columns."""

import datetime
import math
from typing import Any, NamedTuple, cast

import numpy as np

from ..engine.arrays import Array
from ..engine.assets import Asset, Kind
from ..engine.errors import InputError, listing
from ..engine.life.products.policies import ages_on
from ..engine.rates.swaptions import LONGEST
from .files import table as tables
from .files import values
from .files.sheets import read_sheets
from .files.source import FileOptions, InputFile, Notes
from .files.workbooks import column_letters
from .files.years import unit_in_heading, years_of

_HEADINGS = {
    "kind": "kind|type|instrument|instrument type|asset type|art",
    "side": "side|direction|retning",
    "notional": "notional|nominal|principal|face value|hovedstol|nominel",
    "maturity": "(maturity|udloeb)( date| years| in years| months| in months|sdato)?",
    "rate": "(rate|coupon|fixed rate|strike|kupon|rente)( %| pct| percent| in %)?",
    "id": "id|isin|name|navn",
    "expiry": "expiry( date| years| in years| months| in months)?",
    "per_year": "per year|frequency|coupons per year|terminer",
    "price": "(clean )?price|kurs",
}
_REQUIRED = ("kind", "notional", "maturity", "rate")
_KINDS = {"bond": "bond", "obligation": "bond", "swap": "swap", "irs": "swap", "swaption": "swaption"}
_SIDES = {"receiver": 1.0, "receive": 1.0, "modtager": 1.0, "payer": -1.0, "pay": -1.0, "betaler": -1.0}
_HIGHEST_RATE = 0.2  # a fixed rate above this is in percent
_DOUBTFUL_RATE = 0.1  # as a fraction, it is less likely than a coupon of 0.1 %
_HIGHEST_PRICE = 3.0  # likewise, a price above this is for a notional of 100
_TABLE = tables.Kind(
    "a table of assets",
    "the columns kind, notional, maturity and rate",
    lambda row, _: sum(_name_of(cell) in _REQUIRED for cell in row) >= 2,
    "a workbook that has only that sheet",
    "a file that starts with the header",
    "a file with only the rows where {} is {}",
)


class _Numbers(NamedTuple):
    """A column's values, NaN where empty or unreadable, and its cells."""

    values: Array
    texts: list[str]


def _name_of(heading: Any) -> str | None:
    return next((name for name, words in _HEADINGS.items() if values.is_labelled(heading, words)), None)


def _columns(table: tables.Table, notes: Notes) -> dict[str, int]:
    found = {name: table.matching(words) for name, words in _HEADINGS.items()}
    if missing := [name for name in _REQUIRED if not found[name]]:
        raise table.refusal(f"it has no column {' or '.join(missing)}. Add or rename it.")
    for name, columns in found.items():
        if len(columns) > 1 and name != "id":
            letters = " and ".join(map(column_letters, columns))
            raise table.refusal(f"columns {letters} could both be the {name}. Rename one.")
    used = {column for columns in found.values() for column in columns}
    if unused := [text for column, text in table.headings.items() if column not in used and any(table.texts(column))]:
        notes.warn(f"{table.sheet.title}: these columns are not used: {', '.join(map(repr, unused))}.")
    return {name: columns[0] for name, columns in found.items() if columns}


def _decimal(table: tables.Table, columns: dict[str, int]) -> values.Decimal:
    numeric = [columns[name] for name in ("notional", "rate", "price") if name in columns]
    cells = values.column_of(table.sheet.cell(row, column) for column in numeric for row in table.rows)
    points, commas, either = values.decimal_evidence(cells)
    if either and not points and not commas:
        raise table.refusal(f"{either!r} could have decimals or thousands. Write numbers without separators.")
    return "comma" if commas > points else "point"


def _in_one_unit(numbers: _Numbers, highest: float, says_percent: bool, what: str, notes: Notes) -> Array:
    """As fractions. Bare numbers are in percent if the heading says so, or if all are too large for fractions."""
    is_bare = np.array([not text.endswith("%") for text in numbers.texts]) & (np.abs(numbers.values) > 0)
    is_large = np.abs(numbers.values[is_bare]) > highest
    if is_bare.any() and (says_percent or is_large.all()):
        notes.assume(f"The assets' {what} are in percent.")
        return np.where(is_bare, numbers.values / 100, numbers.values)
    return numbers.values


def _years(cell: Any, heading: str, today: datetime.date | None) -> float | str:
    """From today, or what is wrong."""
    years = years_of(cell, unit_in_heading(heading) or "years")
    day = None if years <= LONGEST else values.date_of(cell)
    if day and today is None:
        return "is a date, and the model has none. Give the valuation date with --date"
    if day and today:
        years = float(ages_on(day, np.array([today], "datetime64[D]"))[0])
    if not 0 < years <= LONGEST:
        return f"must be a number of years up to {LONGEST:g}, or a later date such as 2040-12-31"
    return years


class _Reader:
    def __init__(self, table: tables.Table, today: datetime.date | None, notes: Notes) -> None:
        self._table = table
        self._today = today
        self._columns = _columns(table, notes)
        self._decimal = _decimal(table, self._columns)
        self.problems = list[str]()
        rates = self._numbers("rate")
        says_percent = bool({"%", "pct", "percent"} & {*table.labels[self._columns["rate"]].split()})
        self._values = {
            "notional": self._numbers("notional").values,
            "per_year": self._numbers("per_year").values,
            "rate": _in_one_unit(rates, _HIGHEST_RATE, says_percent, "rates", notes),
            "price": _in_one_unit(self._numbers("price"), _HIGHEST_PRICE, False, "prices", notes),
        }
        is_high = (self._values["rate"] == rates.values) & (rates.values >= _DOUBTFUL_RATE)
        if doubtful := [text for text in np.array(rates.texts)[is_high] if not text.endswith("%")]:
            notes.warn(
                f"{table.sheet.title}: the rate {doubtful[0]} is read as a fraction, and so is very high. If it is in "
                "percent, put % in the heading."
            )

    def _cell(self, row: int, name: str) -> Any:
        return self._table.sheet.cell(row, self._columns[name]) if name in self._columns else None

    def _numbers(self, name: str) -> _Numbers:
        cells = [self._cell(row, name) for row in self._table.rows]
        texts = [values.as_text(cell) + "%" * isinstance(cell, values.Percentage) for cell in cells]
        return _Numbers(values.numbers(values.column_of(cells), self._decimal)[0], texts)

    def _check(self, holds: bool, row: int, name: str, problem: str) -> None:
        if not holds:
            place = self._table.sheet.place(row, self._columns.get(name, self._columns["kind"]))
            self.problems.append(f"{place}: the {name}, {values.as_text(self._cell(row, name))[:40]!r}, {problem}")

    def _time(self, row: int, name: str) -> float:
        heading = self._table.headings.get(self._columns.get(name, -1), "")
        years = _years(self._cell(row, name), heading, self._today)
        self._check(not isinstance(years, str), row, name, str(years))
        return math.nan if isinstance(years, str) else years

    def asset(self, number: int, row: int) -> Asset:
        """It is only of use if no problem is noted."""
        given = {name for name in self._columns if values.as_text(self._cell(row, name))}
        notional, per_year, rate, price = (float(column[number]) for column in self._values.values())
        kind = _KINDS.get(values.label(self._cell(row, "kind")))
        side = _SIDES.get(values.label(self._cell(row, "side")))
        self._check(kind is not None, row, "kind", "must be bond, swap or swaption")
        if kind == "bond":
            self._check(
                "side" not in given or side == 1, row, "side", "must be empty; a short bond has a notional below 0"
            )
            self._check("expiry" not in given, row, "expiry", "must be empty for a bond")
            self._check(
                "price" not in given or 0 < price <= _HIGHEST_PRICE, row, "price", "must be as 98.5, in all rows"
            )
        elif kind:
            self._check(side is not None, row, "side", "must be receiver or payer, of the fixed rate")
            self._check("price" not in given, row, "price", "must be empty, since only a bond takes one")
        self._check(abs(notional) < 1e16, row, "notional", "must be a number")
        self._check(abs(rate) <= _HIGHEST_RATE, row, "rate", "must be as 0.035 or 3.5%, in the same unit in all rows")
        self._check(
            "per_year" not in given or per_year in (1, 2, 3, 4, 6, 12), row, "per_year", "must be 1, 2, 4 or 12"
        )
        maturity = self._time(row, "maturity")
        starts_later = kind == "swaption" or (kind == "swap" and "expiry" in given)
        start = self._time(row, "expiry") if starts_later else 0.0
        self._check(not start >= maturity, row, "maturity", "must be after the expiry; both are counted from today")
        place = self._table.sheet.place(row, self._columns["kind"])
        coupons = int(per_year) if per_year in range(1, 13) else 1
        return Asset(place, cast(Kind, kind), notional, side or 1.0, start, maturity, rate, coupons, price)


def load_assets(file: InputFile, today: datetime.date | None, notes: Notes) -> list[Asset]:
    """Every row, or an error that lists the bad ones."""
    table = tables.find_table(read_sheets(file, None), _TABLE, FileOptions(), notes)
    if not table.rows:
        raise table.refusal("it has no assets. Save or copy it again.")
    reader = _Reader(table, today, notes)
    assets = [reader.asset(number, row) for number, row in enumerate(table.rows)]
    if reader.problems:
        raise InputError(listing(f"{table.sheet.title} cannot be used:", reader.problems, most=20))
    notes.assume(f"Read {len(assets):,} assets from {table.sheet.title}.")
    rows = [tuple(map(values.as_text, table.sheet.rows[row])) for row in table.rows]
    if repeats := len(rows) - len(set(rows)):
        notes.warn(f"{table.sheet.title}: {repeats:,} of the rows repeat an earlier one. Each is counted.")
    return assets
