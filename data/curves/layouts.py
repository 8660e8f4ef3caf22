"""Plain tables of quotes: long, wide, or a column for each date. The Danish FSA's files are wide ones."""

import datetime
import itertools
import math
import re
from typing import Any, Literal, NamedTuple

from ...engine.errors import InputError, listing, suggest
from ..files.sheets import Sheet, the_one
from ..files.source import Notes
from ..files.values import as_text, column_of, date_problem, dates, label
from .eiopa import spellings
from .meaning import quote_named
from .quotes import CurveOptions, Point, Quotes

_PER_YEAR = {
    "y|yr|yrs|years?|aar|aarig|a": 1.0,
    "m|mo|mth|mths|months?|md|mdr|maaned|maaneder": 12.0,
    "w|wk|weeks?|uge|uger": 365 / 7,
    "d|days?|dag|dage": 365.0,
}
_MATURITY = r"(time to )?(maturity|maturities|tenor|(rest)?loebetid)\b.*|(term|years?|aar|months|maaneder|t|time|tid)"
_MATURITY += r"( in| i)?( years| yrs| aar| months)?"
_DATE = r"(\w+ )?(date|dato)|as of|asof|day|dag|month end"
_REMARKS = r"bemaerkninger|notes?|noter|remarks|comments"


def maturity_of(cell: Any, per_year: float = 1.0) -> float:
    """Years, from such as 10, 10Y, 10 år or 6 mdr; NaN if it is none."""
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?)[\s_-]*([^\W\d]*)\.?", as_text(cell))
    if found and found[2]:
        per_year = next((count for unit, count in _PER_YEAR.items() if re.fullmatch(unit, label(found[2]))), math.nan)
    return float(found[1].replace(",", ".")) / per_year if found else math.nan


class _Header(NamedTuple):
    """Two `bare` columns have no header, and `row` is their first."""

    row: int
    layout: Literal["wide", "long", "bare"]


def _header(sheet: Sheet) -> _Header | None:
    filled = [row for row in range(min(len(sheet.rows), 200)) if any(as_text(cell) for cell in sheet.rows[row])]
    for row, below in itertools.pairwise(filled[:30]):
        cells = [cell for cell in sheet.rows[row] if as_text(cell)]
        along = [years for years in map(maturity_of, cells) if not math.isnan(years)]
        named = any(re.fullmatch(_MATURITY, label(cell)) for cell in cells)
        dated = any(re.fullmatch(_DATE, label(cell)) for cell in cells)
        if len(cells) == 2 and along and re.fullmatch(r"[-+\d.,% eE]+", as_text(cells[1])):
            widest = max(sum(bool(as_text(cell)) for cell in sheet.rows[each]) for each in filled)
            if widest == 2 and len(filled) - filled.index(row) > 2 and not math.isnan(maturity_of(cells[0])):
                return _Header(row, "bare")
        if len(along) >= max(1 if dated else 2, len(cells) / 2) and min(along) <= 200:
            return _Header(row, "wide")
        if len(cells) > 1 and (named or not (along or math.isnan(maturity_of(sheet.cell(below, 0))))):
            return _Header(row, "long")
    return None


def find(sheets: list[Sheet], options: CurveOptions, notes: Notes) -> Quotes:
    """The quotes of the one sheet that holds a curve."""
    file = sheets[0].file
    found = [
        each for each in sheets if (len(sheets) == 1 or not re.fullmatch(_REMARKS, label(each.name))) and _header(each)
    ]
    if not found:
        raise InputError(
            f"{file}: no curve was found. It needs a column headed maturity beside one of prices or rates, "
            "or a header row of maturities over a row for each date."
        )
    found = [each for each in found if re.search(r"\bva\b", label(each.name))] or found
    other = r"\b(with|med) va\b" if options.va is False else r"\b(no|without|uden) va\b"
    fitting = [each for each in found if not re.search(other, label(each.name))]
    if not fitting and options.va is not None:
        raise InputError(
            f"{found[0].title} is not the curve that --{'' if options.va else 'no-'}va asks for. "
            "Give that curve's file."
        )
    sheet = the_one(fitting or found, "a curve", "--sheet")
    table = _Table(sheet, options, notes)
    quotes = table.wide() if table.layout == "wide" else table.long()
    if not quotes.points:
        raise InputError(f"{sheet.title} has a header, but no quotes under it. Save or copy it again.")
    if options.country and not table.has_country and "denmark" not in spellings(options.country):
        raise InputError(
            f"{sheet.title} names no countries, so --country {options.country!r} cannot be honoured. Leave it out."
        )
    if options.va is False and not re.search(r"\bva\b", label(sheet.name)):
        notes.warn(f"{sheet.title} does not say whether it includes the VA, so --no-va has no effect.")
    return quotes


class _Table:
    def __init__(self, sheet: Sheet, options: CurveOptions, notes: Notes) -> None:
        self.sheet = sheet
        self.options = options
        self.notes = notes
        self.has_country = False
        self.top, self.layout = _header(sheet) or _Header(0, "long")
        if self.layout == "bare":
            self.top -= 1
            columns = [column for column, cell in enumerate(sheet.rows[self.top + 1]) if as_text(cell)]
            self.labels = dict(zip(columns, ("maturity", "value"), strict=True))
        else:
            self.labels = {column: label(cell) for column, cell in enumerate(sheet.rows[self.top])}
        self.rows = [
            row for row in range(self.top + 1, len(sheet.rows)) if any(as_text(cell) for cell in sheet.rows[row])
        ]
        while len(self.rows) > 1 and self._is_footnote(self.rows[-1]):
            notes.assume(f"Row {self.rows.pop() + 1} is a remark.")
        self.wording = " ".join(
            [label(sheet.name), *(label(cell) for row in sheet.rows[: max(self.top, 0)] for cell in row)]
        )
        for row in self.rows if sheet.separator else []:
            if any(map(as_text, sheet.rows[row][max(self.labels) + 1 :])):
                raise InputError(
                    f"{sheet.title}, line {row + 1} has more cells than the header. If it has decimal commas, "
                    "separate the cells with semicolons."
                )
        if (column := self._column("country|land")) is not None:
            self.has_country = True
            wanted = spellings(options.country or "Denmark")
            present = sorted({as_text(sheet.cell(row, column)) for row in self.rows})
            if len(present) > 1 or options.country:
                self.rows = [row for row in self.rows if label(sheet.cell(row, column)) in wanted]
            if not self.rows:
                raise InputError(
                    f"{sheet.title} has no rows for that --country. {suggest(options.country or 'Denmark', present)}"
                )
            notes.assume(f"The rows of {sheet.cell(self.rows[0], column)} are read; see --country.")
            del self.labels[column]

    def _is_footnote(self, row: int) -> bool:
        cells = [cell for cell in map(as_text, self.sheet.rows[row]) if cell]
        return len(cells) == 1 and not cells[0][0].isdigit() and (" " in cells[0] or cells[0][0] == "*")

    def _column(self, pattern: str) -> int | None:
        return next((column for column, text in self.labels.items() if re.fullmatch(pattern, text)), None)

    def _dates(self, column: int | None) -> list[datetime.date | None]:
        if column is None:
            return [None] * len(self.rows)
        cells = [self.sheet.cell(row, column) for row in self.rows]
        days = dates(column_of(cells), self.options.month_first)[0].tolist()
        bad = [(row, cell) for row, cell, day in zip(self.rows, cells, days, strict=True) if day is None]
        if bad:
            problems = [f"{self.sheet.place(row, column)}: {date_problem(cell)}" for row, cell in bad[:20]]
            raise InputError(listing(f"{self.sheet.title} has {len(bad)} dates that cannot be read:", problems))
        if re.match(r"\d\d?[-/.]", as_text(cells[0] if cells else "")):
            self.notes.assume(f"Dates have the {'month' if self.options.month_first else 'day'} first.")
        return days

    def wide(self) -> Quotes:
        """A row for each date."""
        sheet = self.sheet
        top = self.top
        years = {column: maturity_of(sheet.cell(top, column)) for column in self.labels}
        columns = [column for column in years if not math.isnan(years[column])]
        if (
            {"10 yr", "30 yr"} <= set(self.labels.values())
            and "3 mo" in self.labels.values()
            and not self.options.quote
        ):
            raise InputError(
                f"{sheet.title} has the header of the US Treasury's par yields, which are not zero rates. Bootstrap "
                "them first. If they are zero rates after all, say so with --quote zero, and with --month-first."
            )
        date_column = self._column(_DATE)
        if date_column is None and columns[0] and self.rows:
            before = dates(column_of(sheet.cell(self.rows[0], each) for each in range(columns[0])))[1]
            date_column = next(
                (each for each, bad in enumerate(before) if not bad and as_text(sheet.cell(self.rows[0], each))), None
            )
        others = [column for column in self.labels if column not in (*columns, date_column)]
        for column in others:
            if columns[0] < column < columns[-1] and any(as_text(sheet.cell(row, column)) for row in self.rows):
                heading = as_text(sheet.cell(top, column))
                raise InputError(
                    f"{sheet.title}, {sheet.place(top, column)}: {heading!r} is not a maturity. "
                    "Write it as 10, 10Y or 6M."
                )
            if self.labels[column]:
                tell = self.notes.warn if re.search(r"\d", self.labels[column]) else self.notes.assume
                tell(f"The column {as_text(sheet.cell(top, column))!r} is not a maturity, and is left out.")
        beside = [label(sheet.cell(row, column)) for row in self.rows[:1] for column in others if date_column is None]
        quotes = Quotes(sheet, " ".join([self.wording, *beside]))
        for row, day in zip(self.rows, self._dates(date_column), strict=True):
            if any(as_text(sheet.cell(row, column)) for column in columns) or len(self.rows) == 1:
                quotes.points.setdefault(day, []).extend(
                    Point(years[each], (row, each), (top, each)) for each in columns
                )
            else:
                self.notes.warn(f"{sheet.title}, row {row + 1} has no quotes, and is left out.")
        return quotes

    def long(self) -> Quotes:
        """A row for each maturity."""
        sheet = self.sheet
        date_column = self._column(_DATE)
        side = self._column(r"maturity.*|tenor.*|loebetid.*")
        side = self._column(_MATURITY) if side is None else side
        if side is None and not (
            re.fullmatch(r"|x|n|index|periode?", self.labels[0])
            or (len(self.labels) == 2 and quote_named(self.labels[1]))
        ):
            raise InputError(
                f"{sheet.title}: no column is headed maturity. Check that it is a curve, and name that column so."
            )
        side = side or 0
        per_year = next(
            (
                n
                for unit, n in _PER_YEAR.items()
                for word in self.labels[side].split()
                if len(word) > 1 and re.fullmatch(unit, word)
            ),
            1.0,
        )
        others = [column for column, text in self.labels.items() if text and column not in (side, date_column)]
        days = dates(column_of(sheet.cell(max(self.top, 0), column) for column in others), self.options.month_first)[
            0
        ].tolist()
        quotes = Quotes(sheet, self.wording)
        row_days = self._dates(date_column)
        if others and all(days) and date_column is None:
            columns = list(zip(others, days, strict=True))
        else:
            columns = [(self._values_column(others), None)]
            quotes.wording = f"{self.labels[columns[0][0]]} | {self.wording}"
        for column, heading_day in columns:
            for row, day in zip(self.rows, row_days, strict=True):
                point = Point(maturity_of(sheet.cell(row, side), per_year), (row, column), (row, side))
                quotes.points.setdefault(heading_day or day, []).append(point)
        return quotes

    def _values_column(self, columns: list[int]) -> int:
        options = self.options
        labels = self.labels
        headings = [as_text(self.sheet.cell(max(self.top, 0), column)) for column in columns]
        countries = [column for column in columns if labels[column] in spellings(options.country or "Denmark")]
        if options.column:
            chosen = [column for column in columns if labels[column] == label(options.column)]
        elif countries or len(columns) == 1:
            chosen = countries or columns
            self.has_country = self.has_country or bool(countries)
        else:
            kinds = {column: quote_named(labels[column]) for column in columns}
            best: str = options.quote or next(
                (kind for kind in ["price", "zero", "forward"] if kind in kinds.values()), ""
            )
            chosen = [column for column in columns if kinds[column] == best]
        if len(chosen) != 1:
            raise InputError(
                f"{self.sheet.title}: say with --column which column holds the curve. "
                f"{suggest(options.column or '', headings)}"
            )
        if len(columns) > 1:
            self.notes.assume(f"The column {headings[columns.index(chosen[0])]!r} is read; see --column.")
        return chosen[0]
