"""Plain tables of quotes: long, wide, or a column for each date. The Danish FSA's files are wide ones."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ...engine.errors import InputError, suggest
from ..files import table as tables
from ..files.sheets import Sheet
from ..files.source import Notes
from ..files.table import Kind, Table, is_data, is_filled
from ..files.values import as_text, date_of, is_number, is_round, label
from ..files.years import years_of
from .dating import DATE, date_columns, row_dates
from .eiopa import spellings
from .maturities import families, maturities
from .meaning import quote_named
from .quotes import CurveOptions, Point, Quotes

_MATURITY = r"(time to |residual |remaining )?(maturity|maturities|tenor|(rest)?loebetid|(rest)?laufzeit)\b(?! date).*"
_MATURITY_DATE = r"(maturity|end|pillar|payment|expiry) date|udloebsdato|forfaldsdato"
_TIME = r"(term|years?|aar|months|maaneder|days|t|time|tid)( in| i)?( years| yrs| aar| months| days| y| m)?"
_UNNAMED = r"|x|n|index|periode?|unnamed 0|country|land"
_REMARKS = r"bemaerkninger|notes?|noter|remarks|comments"
_OBSERVATION = "obs value"  # in every SDMX download
_FIRST_DAY_NUMBER = 36_600  # of Excel, early in 2000. A smaller number is a maturity in days, and not a date.
_LONGEST_HEADING = 200  # a first maturity; a larger number in a heading is a year or a code


def _across(row: list[Any]) -> list[float]:
    """The numbers of the maturities in a row, if it is a header of them."""
    cells = dict(enumerate(cell for cell in row if as_text(cell)))
    found = [series for members in families(cells).values() for series in members.values()]
    bare = [as_text(cell) for cell in cells.values() if is_number(cell)]
    dated = any(re.fullmatch(DATE, label(cell)) for cell in cells.values())
    enough = len(found) >= max(1 if dated else 2, len(cells) / 2) and 2 * sum(map(is_round, bare)) >= len(bare)
    numbers = [series.number for series in found]
    return numbers if enough and min(numbers) <= _LONGEST_HEADING else []


def _is_pair(row: list[Any]) -> bool:
    cells = [cell for cell in row if as_text(cell)]
    return len(cells) == 2 and not math.isnan(years_of(cells[0])) and is_number(cells[1])


def _is_header(row: list[Any], below: list[Any]) -> bool:
    labels = [label(cell) for cell in row if as_text(cell)]
    if _across(row):
        return True
    if len(row) < 2 or any(is_number(cell) and not date_of(cell) for cell in row):
        return False
    named = any(re.fullmatch(f"{_MATURITY}|{_MATURITY_DATE}|{_TIME}|{_OBSERVATION}", text) for text in labels)
    over_maturities = bool(below) and not math.isnan(years_of(below[0])) and (is_data(below) or _is_pair(below))
    return (named and len(labels) > 1) or (over_maturities and is_filled(row[1:]))


_KIND = Kind(
    name="a curve",
    needs=(
        "a column headed maturity beside one of prices or rates, or a header row of maturities over a row for each date"
    ),
    is_header=_is_header,
    sheet_option="--sheet",
    header_option="--header-row, with --maturity-column and --column",
    keep_option='--keep "{}={}"',
)


def _bare_top(sheet: Sheet) -> int | None:
    """The row above two columns of maturities and quotes that have no header."""
    filled = [row for row in range(min(len(sheet.rows), 200)) if is_filled(sheet.rows[row])]
    narrow = all(sum(bool(as_text(cell)) for cell in sheet.rows[row]) <= 2 for row in filled)
    pairs = [row for row in filled if _is_pair(sheet.rows[row])]
    above = [row for row in filled if pairs and row < pairs[0]]
    has_header = any(_is_header(sheet.rows[row], sheet.rows[pairs[0]]) for row in above)
    return pairs[0] - 1 if narrow and len(pairs) > 2 and not has_header else None


def _the_table(sheets: list[Sheet], options: CurveOptions, notes: Notes) -> Table:
    sheets = [sheet for sheet in sheets if not re.fullmatch(_REMARKS, label(sheet.name))] or sheets
    bare = {sheet: top for sheet in sheets if options.header_row is None and (top := _bare_top(sheet)) is not None}
    found = [*bare.items(), *tables.candidates([sheet for sheet in sheets if sheet not in bare], _KIND, options)]
    if not found:
        raise tables.not_found(sheets, _KIND)
    found = [pair for pair in found if re.search(r"\bva\b", label(pair[0].name))] or found
    other = r"\b(with|med) va\b" if options.va is False else r"\b(no|without|uden) va\b"
    fitting = [pair for pair in found if not re.search(other, label(pair[0].name))]
    if not fitting and options.va is not None:
        flag = "--va" if options.va else "--no-va"
        raise InputError(f"{found[0][0].title} is not the curve that {flag} asks for. Give that curve's file.")
    if len(fitting or found) == 1 and (sheet := (fitting or found)[0][0]) in bare:
        table = tables.table_without_header(sheet, _KIND, bare[sheet] + 1, notes)
        columns = [column for column in table.headings if any(table.texts(column))]
        return replace(table, headings=dict(zip(columns, ("maturity", "value"), strict=False)))
    return tables.the_table(fitting or found, _KIND, options, notes)


def _of_country(table: Table, options: CurveOptions, notes: Notes) -> tuple[Table, str | None]:
    """The rows of the wanted country, and its name if the table has a column of countries."""
    columns = [column for column in table.matching("country|land") if not all(map(is_number, table.texts(column)))]
    if not columns:
        return table, None
    wanted = options.country or "Denmark"
    texts = table.texts(columns[0])
    if len(set(texts)) > 1 or options.country:
        names = spellings(wanted)
        kept = {text for text in set(texts) if label(text) in names}
        if not kept:
            raise InputError(
                f"{table.sheet.title} has no rows for that --country. {suggest(wanted, sorted(set(texts)))}"
            )
        table = table.only(text in kept for text in texts)
    notes.assume(f"The rows of {table.texts(columns[0])[0]} are read; see --country.")
    return table.without(columns[0]), table.texts(columns[0])[0]


def _titles(table: Table, *more: str) -> str:
    return " ".join(map(label, [*table.titles, *more]))


def _wide(table: Table, options: CurveOptions, notes: Notes) -> Quotes:
    """A row for each date."""
    sheet = table.sheet
    if {"3 mo", "10 yr", "30 yr"} <= set(table.labels.values()) and not options.quote:
        raise InputError(
            f"{sheet.title} has the header of the US Treasury's par yields, which are not zero rates. Give --quote par "
            "--coupons 2 --month-first. If they are zero rates after all, say so with --quote zero."
        )
    in_families = {column for members in families(table.headings).values() for column in members}
    others = table.without(*in_families)
    corner = " ".join(
        text for column, text in others.headings.items() if column < min(in_families) and len(others.headings) < 3
    )
    is_unit = re.fullmatch(f"{_MATURITY}|{_TIME}", label(corner)) and label(corner) != "year"
    years, words = maturities(table, table.headings, corner if is_unit else "", options, notes)
    if table.rows and re.fullmatch(_TIME, label(sheet.cell(table.rows[0], 0))):  # the same maturities in another unit
        table = table.only(row != table.rows[0] for row in table.rows)
    quoted = [any(sheet.cell(row, column) != "" for column in years) or len(table.rows) == 1 for row in table.rows]
    if not all(quoted):
        (notes.assume if quoted[-1] else notes.warn)(
            f"{quoted.count(False)} rows of {sheet.title} have no quotes, and are left out."
        )
    table = table.only(quoted)
    dates = date_columns(table.without(*in_families), options, is_wide=True)
    others = table.without(*in_families, *dates)
    for column, heading in others.headings.items():
        if min(years) < column < max(years) and any(table.texts(column)):
            raise InputError(
                f"{sheet.title}, {sheet.place(table.top, column)}: {heading!r} is not a maturity. Write it as 10, "
                "10Y or 6M."
            )
        if heading:
            (notes.warn if re.search(r"\d", heading) else notes.assume)(
                f"The column {heading!r} is not a maturity, and is left out."
            )
    days = row_dates(table, dates, options, notes)
    table.refuse_repeats(days, "curves for one date" if dates else "curves", used=[*in_families, *dates])
    if len(table.rows) > 1 and not dates:
        raise table.refusal("it has several rows of quotes, and no date column was found. Name it with --date-column.")
    beside = [text for column in others.headings for text in set(table.texts(column)) if not is_number(text)]
    quotes = Quotes(sheet, words, _titles(table, *beside[:_LONGEST_HEADING]))
    for row, day in zip(table.rows, days, strict=True):
        quotes.points.setdefault(day, []).extend(
            Point(years[column], (row, column), (table.top, column)) for column in years
        )
    return quotes


def _maturity_column(table: Table, options: CurveOptions) -> int:
    if options.maturity_column:
        return table.column(options.maturity_column, "--maturity-column")
    if named := table.matching(_MATURITY) or table.matching(_TIME) or table.matching(_MATURITY_DATE):
        return named[0]
    if table.matching(_OBSERVATION):
        coded = [
            column
            for column in table.without(*table.matching(f"{_OBSERVATION}|key")).headings
            if any(
                len(set(members.values())) > 1 and all(series.has_unit for series in members.values())
                for members in families(dict(enumerate(set(table.texts(column))))).values()
            )
        ]
        if coded:
            return coded[0]
    first, *others = table.headings
    labelled = len(others) == 1 and quote_named(table.labels[others[0]])
    if re.fullmatch(_UNNAMED, table.labels[first]) or labelled:
        return first
    raise table.refusal(
        "no column is headed maturity. Check that it is a curve, and name that column with --maturity-column."
    )


def _values_column(table: Table, options: CurveOptions, notes: Notes) -> tuple[int, bool]:
    """Among the table's columns, and whether its heading is the wanted country."""
    if observed := table.matching(_OBSERVATION):
        return observed[0], False
    if options.column:
        return table.column(options.column, "--column"), False
    columns = [column for column in table.headings if any(map(is_number, table.texts(column)))] or list(table.headings)
    columns = [column for column in columns if table.labels[column]] or columns
    countries = [column for column in columns if table.labels[column] in spellings(options.country or "Denmark")]
    kinds = {column: quote_named(table.labels[column]) for column in columns}
    best: str = options.quote or next((kind for kind in ["price", "zero", "forward"] if kind in kinds.values()), "")
    kinds |= {column: "par" for column in columns if best == "par" and re.search(r"\bpar\b|swap", table.labels[column])}
    chosen = countries or (columns if len(columns) == 1 else [column for column in columns if kinds[column] == best])
    if len(chosen) != 1:
        raise table.refusal("say with --column which column holds the curve.")
    heading = table.headings[chosen[0]]
    if len(columns) > 1 and (countries or options.quote):
        notes.assume(f"The column {heading!r} is read; see --column.")
    elif len(columns) > 1:
        notes.warn(
            f"{table.sheet.title} has {len(columns)} columns of numbers, and {heading!r} is read. Confirm it with "
            "--column."
        )
    return chosen[0], bool(countries)


def _long(table: Table, options: CurveOptions, notes: Notes) -> Quotes:
    """A row for each maturity."""
    sheet = table.sheet
    named = table.matching(_MATURITY)[:1] + table.matching(_MATURITY_DATE)
    if options.maturity_column:
        named = [_maturity_column(table, options)]
    dates = date_columns(table.without(*named), options, is_wide=False)
    side = _maturity_column(table.without(*dates), options)
    cells = dict(zip(table.rows, table.texts(side), strict=True))
    due = {}
    if all(date_of(text, month_first=None) and not years_of(text) < _FIRST_DAY_NUMBER for text in cells.values()):
        due = dict(zip(table.rows, row_dates(table, [side], options, notes), strict=True))
    years, words = ({}, "") if due else maturities(table, cells, table.headings[side], options, notes)
    if (
        dates
        and not options.date_column
        and len(set(table.texts(dates[0]))) == len(set(cells.values())) == len(cells) > 1
    ):
        notes.assume(f"Each maturity has its own {table.headings[dates[0]]!r}, so that is not the curve's date.")
        table = table.without(*dates)
        dates = []
    if words:
        table = table.only(row in years for row in table.rows)
    others = table.without(side, *dates)
    by_date = {column: date_of(text, options.month_first) for column, text in others.headings.items() if text}
    is_country = False
    if dates or not by_date or not all(by_date.values()):
        column, is_country = _values_column(others, options, notes)
        by_date = {column: None}
        words = f"{words} {'' if is_country else table.labels[column]}"
    days = row_dates(table, dates, options, notes)
    keys = [(day, due.get(row) or years.get(row, row)) for row, day in zip(table.rows, days, strict=True)]
    table.refuse_repeats(keys, "curves", used=[side, *dates, *by_date])
    described = [
        text for column in others.without(*by_date).headings for text in set(table.texts(column)) if not is_number(text)
    ]
    quotes = Quotes(sheet, words.strip(), _titles(table, *described[:_LONGEST_HEADING]))
    for column, heading_day in by_date.items():
        for row, day in zip(table.rows, days, strict=True):
            quotes.points.setdefault(heading_day or day, []).append(
                Point(years.get(row, math.nan), (row, column), (row, side))
            )
    quotes.due = {(row, side): day for row, day in due.items()}
    table.account_for([side, *dates, *by_date], notes)
    quotes.country = table.headings[column] if is_country else None
    return quotes


def _blocks(table: Table, options: CurveOptions, notes: Notes) -> list[Table]:
    """The parts of a long table that goes on to the right under the same headings, or else the table itself."""
    headed = [column for column, text in table.headings.items() if text]
    starts = [column for column in headed if table.headings[column] == table.headings[headed[0]]]
    parts = [[column for column in headed if start <= column < stop] for start, stop in pairwise([*starts, math.inf])]
    is_repeated = len(parts) > 1 and len({tuple(table.headings[column] for column in part) for part in parts}) == 1
    is_lettered = (options.column or "").startswith("column ")
    if not is_repeated or len(parts[0]) < 2 or is_lettered:
        return [table]
    notes.assume(f"{table.sheet.title} goes on in {len(parts)} blocks of columns.")
    blocks = [table.without(*(set(table.headings) - set(part))) for part in parts]
    return [block.only(map(any, zip(*map(block.texts, block.headings), strict=True))) for block in blocks]


def find(sheets: list[Sheet], options: CurveOptions, notes: Notes) -> Quotes:
    """The quotes of the one sheet that holds a curve."""
    table = _the_table(sheets, options, notes)
    title = table.sheet.title
    if not table.rows:
        raise InputError(f"{title} has a header, but no quotes under it. Save or copy it again.")
    table, country = _of_country(table.without_leftovers(notes), options, notes)
    if _across(list(table.headings.values())) and not options.maturity_column and not _is_long(table):
        quotes = _wide(table, options, notes)
    else:
        quotes, *further = (_long(block, options, notes) for block in _blocks(table, options, notes))
        for day, points in (each for block in further for each in block.points.items()):
            quotes.points.setdefault(day, []).extend(points)
        quotes.due |= {place: day for block in further for place, day in block.due.items()}
    quotes.country = quotes.country or country
    if not quotes.points:
        raise InputError(f"{title} has a header, but no quotes under it. Save or copy it again.")
    if options.country and not (quotes.country or options.column or "denmark" in spellings(options.country)):
        raise InputError(
            f"{title} names no countries, so --country {options.country!r} cannot be honoured. Leave it out."
        )
    if said := re.search(r"\b(?:(no|without|uden) )?va\b", label(table.sheet.name)):
        quotes.va = not said[1]
    elif options.va is False and options.quote != "par":
        notes.warn(f"{title} does not say whether it includes the VA, so --no-va has no effect on its rates.")
    return quotes


def _is_long(table: Table) -> bool:
    """Whether a column named as maturities does hold them, so that numbers in other headings are something else."""
    named = table.matching(f"{_MATURITY}|{_TIME}")[:1]
    lengths = [years_of(text) for column in named for text in table.texts(column)]
    return len(lengths) > 1 and all(length <= _LONGEST_HEADING for length in lengths)
