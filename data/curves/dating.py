"""The date of each row of a table of curves."""

import datetime
import re

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, listing
from ..files import values
from ..files.source import Notes
from ..files.table import Table
from .quotes import CurveOptions

DATE = r"(?!maturity)(\w+ )?(date|dato|datum)|as of|asof|day|dag|month end|time period"
_MOST_SHOWN = 20
Days = list[datetime.date | None]


def _parsed(table: Table, column: int, options: CurveOptions) -> Array:
    cells = values.column_of(table.sheet.cell(row, column) for row in table.rows)
    days = values.dates(cells, options.month_first)[0]
    return values.month_ends(cells) if np.isnat(days).all() else days


def _holds_dates(table: Table, column: int, options: CurveOptions, is_first: bool) -> bool:
    """Excel's day numbers count only in the first column, where nothing else would stand."""
    first = table.only(index < 3 for index in range(len(table.rows)))
    if not is_first and any(re.fullmatch(r"\d{1,5}", text) for text in first.texts(column)):
        return False
    in_either_order = any(values.date_of(text, month_first=None) for text in first.texts(column) if not text.isdigit())
    return (
        in_either_order
        or any(map(values.lacks_century, first.texts(column)))
        or not np.isnat(_parsed(first, column, options)).all()
    )


def date_columns(table: Table, options: CurveOptions, is_wide: bool) -> list[int]:
    """One that is named so or holds dates, or a year and a month, or none."""
    if options.date_column:
        return [table.column(options.date_column, "--date-column")]
    year_and_month = table.matching("year|aar|yyyy")[:1] + table.matching("month|maaned|mm")[:1]
    if named := table.matching(DATE):
        return (
            named[:1]
            if len(year_and_month) < 2 or table.labels[named[0]] not in ("day", "dag")
            else [*year_and_month, named[0]]
        )
    if len(year_and_month) == 2:
        return year_and_month
    filled = [column for column in table.headings if any(table.texts(column))]
    return [column for column in filled if _holds_dates(table, column, options, is_wide and column == filled[0])][:1]


def row_dates(table: Table, columns: list[int], options: CurveOptions, notes: Notes) -> Days:
    """None for each row, if there are no columns."""
    if not columns or not table.rows:
        return [None] * len(table.rows)
    texts = pd.Series(["-".join(parts) for parts in zip(*map(table.texts, columns), strict=True)], dtype=object)
    days = _parsed(table, columns[0], options)
    if len(columns) > 1:
        days = values.month_ends(texts) if len(columns) == 2 else values.dates(texts)[0]
    bad = np.flatnonzero(np.isnat(days))
    if len(bad):
        places = [
            f"{table.sheet.place(table.rows[at], columns[0])}: {values.date_problem(texts[at])}"
            for at in bad[:_MOST_SHOWN]
        ]
        raise InputError(listing(f"{table.sheet.title} has {len(bad)} dates that cannot be read:", places))
    if not values.date_of(texts[0], month_first=None):
        notes.assume("A month stands for its last day.")
    elif re.match(r"\d\d?[-/.]", texts[0]):
        notes.assume(f"Dates have the {'month' if options.month_first else 'day'} first.")
    return days.tolist()
