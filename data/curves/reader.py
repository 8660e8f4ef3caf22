"""From a file to a validated curve."""

import datetime
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath

import numpy as np
import pandas as pd

from ...engine.errors import InputError, listing
from ...engine.life.products.policies import ages_on
from ...engine.rates.curve import MAX_POINTS, Curve, Origin
from ...schemas.curve import curve_problems
from ...schemas.options import FilePath
from ..files import values
from ..files.sheets import Sheet, read_sheets
from ..files.source import InputFile, Notes
from . import eiopa, layouts
from .building import Quoted, curve_from
from .meaning import Meaning, Numbers, meaning_of
from .quotes import CurveOptions, Point

_WITH_OR_WITHOUT_VA = r"\b(?:(with|med|incl\w*|inkl\w*)|no|without|uden|excl\w*|ekskl\w*) va\b"


@dataclass(frozen=True)
class CurveReading:
    """A curve, with how it was read.

    Attributes:
        curve: Prices by maturity in years.
        assumed: Each choice that the reader made, in a sentence.
        warnings: What it found suspect.
        country: As the file names it, if it does.
        va: Whether it has the volatility adjustment, if the file says.
    """

    curve: Curve
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    country: str | None = None
    va: bool | None = None


class CurveFile:
    """The curves of one file. Each is checked when it is asked for."""

    def __init__(self, file: InputFile, options: CurveOptions, sheets: list[Sheet] | None = None) -> None:
        self.options = options
        self._notes = Notes()
        self._file = file
        self._sheets = sheets = sheets or read_sheets(file, options.sheet)
        self._quotes = eiopa.find(sheets, options, self._notes) or layouts.find(sheets, options, self._notes)
        self._sheet = self._quotes.sheet
        self._notes.assumed.insert(0, f"Read {self._sheet.title} as {self._sheet.form}.")
        self.dates = sorted(date for date in self._quotes.points if date)
        every = list(self._quotes.points.values())
        cells = self._cells([point for points in every[:: len(every) // 50 + 1] for point in points])
        self._decimal = options.decimal or values.decimal_mark(cells)
        if self._decimal == "comma":
            self._notes.assume("Decimals follow a comma.")
        self._history = values.numbers(cells, self._decimal)[0]

    def _cells(self, points: list[Point]) -> pd.Series:
        return values.column_of(self._sheet.cell(*point.value_at) for point in points)

    def _choose(self, date: datetime.date | None, notes: Notes) -> datetime.date | None:
        if not self.dates:
            notes.assume(
                f"The file has no date; it is taken to be {date}." if date else "The file has no date; see --date."
            )
            return None
        if date is None and len(self.dates) > 1:
            notes.assume(f"Of {len(self.dates)} dates the latest, {self.dates[-1]}, is taken; see --date.")
        if date and date not in self.dates:
            nearest = [
                *[each for each in self.dates if each < date][-1:],
                *[each for each in self.dates if each > date][:1],
            ]
            raise InputError(
                f"{self._sheet.title} has no curve for {date}. Give --date the nearest: "
                f"{' or '.join(map(str, nearest))}."
            )
        return date or self.dates[-1]

    def _line(self, point: Point, column: str, problem: str) -> str:
        at = point.maturity_at if column == "maturity" else point.value_at
        place = self._sheet.place(*at)
        text = values.as_text(self._sheet.cell(*at))
        place += f", maturity {point.maturity:g}" if column == "quote" and point.maturity >= 0 else ""
        return f"{place}: {repr(text[:40]) if text else 'the cell'} {problem}"

    def _dated(self, point: Point, today: datetime.date | None) -> Point:
        """With its maturity in years, if the file gives a date."""
        due = self._quotes.due.get(point.maturity_at)
        if due is None:
            return point
        if today is None:
            raise InputError(
                f"{self._sheet.title} has dates for maturities. To count the years to those, give the curve's own "
                "date, as with --date 2024-12-31"
            )
        return point._replace(maturity=float(ages_on(due, np.array([today], "datetime64[D]"))[0]))

    def _points(self, date: datetime.date | None, today: datetime.date | None, notes: Notes) -> list[Point]:
        """The quotes that the file has under a date, in order, without the blanks at their ends."""
        sheet = self._sheet
        points = [self._dated(point, today) for point in self._quotes.points[date]]
        points.sort(key=lambda point: -1 if math.isnan(point.maturity) else point.maturity)
        if len(points) == 1 and len({each.maturity for some in self._quotes.points.values() for each in some}) > 1:
            notes.warn(f"{sheet.title} has several maturities, and only one on {date}. Check its column of dates.")
        if len(points) > MAX_POINTS:
            raise InputError(
                f"{sheet.title} has {len(points):,} quotes for one curve; the limit is {MAX_POINTS:,}. Thin them out."
            )
        filled = [
            at
            for at, point in enumerate(points)
            if values.as_text(sheet.cell(*point.value_at)) or math.isnan(point.maturity)
        ]
        if not filled:
            raise InputError(
                f"{sheet.title}: the curve that starts in {sheet.place(*points[0].value_at)} is blank. Choose another."
            )
        first = sum(point.maturity < 1 for point in points[: filled[0]])  # months are not quoted on every date
        if filled[-1] + 1 < len(points):
            notes.warn(f"The curve ends at {points[filled[-1]].maturity:g} years: the later cells are blank.")
        return points[first : filled[-1] + 1]

    @cached_property
    def _basic(self) -> Curve | None:
        """The curve without the VA, if this is EIOPA's workbook and that sheet can be read."""
        if not eiopa.has_basic_sheet(self._sheets):
            return None
        try:
            return CurveFile(self._file, replace(self.options, va=False), self._sheets).read(None).curve
        except InputError:  # only `solvency` needs it, and that then asks for it
            return None

    def _says_va(self) -> bool | None:
        """By its layout or else, where that leaves no doubt, by its labels or its name."""
        quotes = self._quotes
        if quotes.va is not None:
            return quotes.va
        words = f"{quotes.heading} | {quotes.titles} | {values.label(PurePath(self._file.name).stem)}"
        said = {bool(found[1]) for found in re.finditer(_WITH_OR_WITHOUT_VA, words)}
        return said.pop() if len(said) == 1 else None

    def _with_origin(self, curve: Curve) -> Curve:
        """What the file does not say of the VA is as the options say. Swaps have none."""
        options = self.options
        origin = replace(curve.origin or Origin(), country=self._quotes.country)
        has_va = False if options.quote == "par" else self._says_va()
        if options.add_va is not None and has_va:
            raise InputError("It has the VA already. Leave out --add-va, or give the curve without, as with --no-va.")
        has_va = options.va if has_va is None else has_va
        if options.add_va is None:
            origin = replace(origin, has_va=has_va, basic=self._basic if has_va else None)
        return replace(curve, origin=origin)

    def read(self, date: datetime.date | None) -> CurveReading:
        """The curve of this date, or the latest."""
        notes = Notes(list(self._notes.assumed), list(self._notes.warnings))
        sheet = self._sheet
        key = self._choose(date, notes)
        points = self._points(key, key or date, notes)
        cells = self._cells(points)
        maturities = np.array([point.maturity for point in points])
        quotes, unreadable = values.numbers(cells, self._decimal)
        good = np.isfinite(quotes) & (maturities > 0)
        signed = values.texts(cells).str.endswith("%").to_numpy(bool)
        options = self.options
        if shown_in_percent := any(isinstance(cell, values.Percentage) for cell in cells):
            options = replace(options, unit=None if options.unit == "fraction" else options.unit)
        history = np.append(self._history[np.isfinite(self._history) & (len(self.dates) > 1)], quotes[good])
        numbers = Numbers(maturities[good], quotes[good], history, signed.any() or shown_in_percent)
        meaning = meaning_of(self._quotes, numbers, options, notes)
        if meaning.quote == "forward" and maturities[0] == 0:
            maturities = maturities + 1
            notes.assume("The forward rates are listed by the start of their year.")
        elif meaning.quote == "zero" and maturities[0] == 0 and abs(quotes[0]) > 0:
            notes.warn(
                f"{sheet.title}: the rate at maturity 0 is left out. If the rows count from 0 and it is the first "
                "year's, every rate is read a year early: correct the maturities."
            )
        quotes = quotes * meaning.factor
        frame = pd.DataFrame({"maturity": maturities, "quote": quotes, "price": _prices(maturities, quotes, meaning)})
        problems = curve_problems(frame, meaning.quote, self.options.accept_spikes)
        for row in np.flatnonzero(np.isnan(maturities)):  # without a maturity, nothing can be said of the price
            problems.pop((int(row), "quote"), None)
        for row in np.flatnonzero(signed.any() & ~signed & np.isfinite(quotes) & (quotes != 0)):
            problems[int(row), "quote"] = "has no percent sign, while others do; write them all alike"
        for row in np.flatnonzero(unreadable):
            problems[int(row), "quote"] = "is not a number; correct it"
        if problems:
            lines = [self._line(points[row], column, why) for (row, column), why in sorted(problems.items())]
            raise InputError(listing(f"{sheet.title}: the curve{f' of {key}' if key else ''} cannot be used:", lines))
        if not maturities[-1]:
            raise InputError(f"{sheet.title} has no maturity above 0. Add the rest of the curve.")
        quoted = Quoted(maturities, *_net_of_credit(maturities, quotes, meaning, options.cra or 0.0), key or date)
        try:
            curve = self._with_origin(curve_from(quoted, self.options, self._quotes.published, notes))
        except InputError as error:
            raise InputError(f"{sheet.title}: {error}") from None
        if np.abs(curve.yields).max() > 0.2 or 0 < np.abs(curve.yields).max() < 5e-4:
            notes.warn(
                f"Zero rates run from {curve.zero_rates.min():.3%} to {curve.zero_rates.max():.3%}. Check the unit."
            )
        has_va = self._quotes.va
        if options.quote == "par" or options.add_va is not None:
            has_va = options.add_va is not None
        return CurveReading(curve, tuple(notes.assumed), tuple(notes.warnings), self._quotes.country, has_va)


def _prices(maturities: np.ndarray, quotes: np.ndarray, meaning: Meaning) -> np.ndarray:
    if meaning.quote == "price":
        return quotes
    with np.errstate(all="ignore"):
        forces = quotes if meaning.compounding == "continuous" else np.log1p(quotes)
        return np.exp(-(np.nancumsum(forces) if meaning.quote == "forward" else forces * maturities))


def _net_of_credit(
    maturities: np.ndarray, quotes: np.ndarray, meaning: Meaning, cra: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rates and the prices. Quoted prices lose the adjustment from their annually compounded zero rates."""
    if cra and meaning.quote == "price":
        with np.errstate(all="ignore"):
            quotes = np.nan_to_num(quotes ** (-1 / maturities) - 1)
        meaning = Meaning("zero", 1.0, "annual")
    return quotes - cra, _prices(maturities, quotes - cra, meaning)


def read_curve(path: FilePath | InputFile, options: CurveOptions | None = None) -> CurveReading:
    """Read a regulator's file or a plain table; docs/files.md shows the layouts.

    Args:
        path: A CSV, Excel, parquet or zip file.
        options: What the file leaves open, such as the date or the unit.
    """
    chosen = options or CurveOptions()
    return CurveFile(InputFile.at(path), chosen).read(chosen.date)
