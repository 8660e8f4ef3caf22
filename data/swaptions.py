"""Normal volatilities of swaptions: a long table, or a grid of expiries by tenors."""

import datetime
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array
from ..engine.errors import InputError, listing
from ..engine.rates import Swaptions
from ..engine.rates.swaptions import LONGEST
from ..schemas.options import Unit
from .curves.quotes import UNIT_WORDS, UNITS, unit_named
from .files import values
from .files.sheets import read_sheets
from .files.source import FileOptions, InputFile, Notes
from .files.table import Kind, Table, find_table
from .files.values import is_number
from .files.years import unit_in_heading, years_of

_EXPIRY = r".*\b(expiry|expiries|expiration|exercise|udloeb|option (tenor|term|maturity))\b.*|option"
_TENOR = r"(?!option).*\b(tenors?|loebetid|(swap|underlying) (term|length|maturity))\b.*|term|swap|underlying|length"
_VOLATILITY = r".*(vol\b|vols\b|volatilit|sigma).*|value|quote|mid|atm|bps?"
_OFFSET = r".*\b(offset|spread|moneyness|relative strike)\b.*"
_LOGNORMAL = r"\blog ?normal|\bblack\b|\bshifted\b|\b(sln|ln) ?vol|\bsln\b"
_OTHER_QUOTES = r"\b(premiums?|prices?|daily|per day|bp day|caps?|caplets?|floors?)\b"
_NORMAL = r"\bnormal|bachelier|\bn ?vol|\bbps?\b|bpvol|basis ?p"
_PLAUSIBLE = (0.0005, 0.04)  # a normal volatility; units are a hundred times apart, and this spans less
_SHORTEST_TENOR = 0.24  # years: a swap has at least one period of three months
_ANY_TENOR = 30  # years, past which only multiples of five are quoted
_SPIKE = 6  # times the median, either way: a slipped decimal mark is ten


def _is_header(row: list[Any], below: list[Any]) -> bool:
    labels = [values.label(cell) for cell in row if values.as_text(cell)]
    expiries = [label for label in labels if re.fullmatch(_EXPIRY, label)]
    if expiries and any(re.fullmatch(_TENOR, label) for label in labels if label != expiries[0]):
        return True
    lengths = [years for years in map(years_of, row) if not math.isnan(years)]
    first_below = next((cell for cell in below if values.as_text(cell)), "")
    has_units = len(lengths) > 1 and not any(map(is_number, row))
    return len(lengths) >= max(len(labels) - 1, 1) and (has_units or not math.isnan(years_of(first_below)))


_KIND = Kind(
    name="a table of swaptions",
    needs="the columns expiry, tenor and normal volatility, or a row of tenors over a row for each expiry",
    is_header=_is_header,
    sheet_option="--swaption-sheet",
    header_option="a copy that starts with it",
    keep_option="a copy that has only the rows with {} = {}",
)


class _Quote(NamedTuple):
    expiry: float
    tenor: float
    offset: float
    at: tuple[int, int]


def _lengths(table: Table, column: int) -> list[float]:
    unit = unit_in_heading(table.headings[column]) or "years"
    return [years_of(text, unit) for text in table.texts(column)]


def _of_date(table: Table, date: datetime.date | None, month_first: bool, notes: Notes) -> Table:
    columns = table.matching(r"(quote |valuation |trade )?(date|dato)|as of|asof")
    if not columns:
        return table
    days = values.dates(values.column_of(table.texts(columns[0])), month_first)[0].tolist()
    if None in days:
        row = table.rows[days.index(None)]
        raise table.refusal(
            f"{table.sheet.place(row, columns[0])}: {values.date_problem(table.sheet.cell(row, columns[0]))}."
        )
    known = sorted(set(days))
    if date not in known and len(known) > 1:
        raise table.refusal(
            f"it has quotes from {known[0]} to {known[-1]}, and none for the curve's date, "
            f"{date or 'which is unknown'}. Add them."
        )
    if date and date not in known:
        notes.warn(f"The swaptions are of {known[0]}, and the curve of {date}.")
    return table.only(day == date or len(known) == 1 for day in days).without(columns[0])


def _offsets(table: Table) -> tuple[Array, list[int]]:
    """Each row's strike less the forward rate, and the column that they came from."""
    columns = table.matching(_OFFSET) or table.matching(r".*\bstrikes?\b.*")
    if not columns:
        return np.zeros(len(table.rows)), []
    texts = table.texts(columns[0])
    offsets = np.where([text.upper() in ("", "ATM", "ATMF") for text in texts], 0.0, table.numbers(columns[:1])[:, 0])
    unit = "fraction" if any(text.endswith("%") for text in texts) else unit_named(table.labels[columns[0]])
    if not table.matching(_OFFSET) and not np.any(offsets == 0):
        raise table.refusal("its strikes are not marked at the money. Give them as offsets, under strike_offset_bp.")
    if unit is None and np.any(offsets != 0):
        raise table.refusal("the strikes' offsets have no unit. Head them strike_offset_bp, and give basis points.")
    return offsets * UNITS[unit or "fraction"], columns[:1]


def _long(table: Table, notes: Notes) -> tuple[list[_Quote], list[str]]:
    """The quotes, and the words that describe them."""
    expiry = table.matching(_EXPIRY)[0]
    tenor = table.without(expiry).matching(_TENOR)[0]
    offsets, strikes = _offsets(table.without(expiry, tenor))
    others = table.without(expiry, tenor, *strikes)
    columns = others.matching(_VOLATILITY) or list(others.headings)
    columns = [column for column in columns if any(map(is_number, table.texts(column)))]
    normal = [column for column in columns if not re.search(_LOGNORMAL, table.labels[column])]
    if len(normal or columns) != 1:
        raise table.refusal("one column must hold the volatilities. Head it normal_vol_bp, and remove any other.")
    (column,) = normal or columns
    keys = list(zip(_lengths(table, expiry), _lengths(table, tenor), offsets.tolist(), strict=True))
    table.refuse_repeats(keys, "sets of quotes", used=[expiry, tenor, column, *strikes])
    words = [table.headings[column]]
    for other in others.without(column).headings:
        notes.assume(f"The swaptions' column {table.headings[other]!r} is not used.")
        words += [text for text in set(table.texts(other)) if not is_number(text)]
    return [_Quote(*key, (row, column)) for key, row in zip(keys, table.rows, strict=True)], words


def _rows_are_tenors(table: Table, corner: str, down: list[float], across: list[float]) -> bool:
    """A corner that names both has the rows first. One word may label either side, but only expiries have months."""
    named = [word in ("tenor", "swap") for word in re.findall(r"expir|option|tenor|swap", corner)]
    has_months = [min(lengths, default=1) < 1 for lengths in (down, across)]
    if len(set(named)) == 2 and not re.fullmatch(r"option tenors?", corner):
        return named[0]
    if has_months[0] != has_months[1]:
        return has_months[1]
    if named and all(named):
        raise table.refusal(
            f"its corner, {corner!r}, does not tell whether each row is an expiry or a tenor. Name the rows first, as "
            "in: expiry / tenor."
        )
    return False


def _grid(table: Table, notes: Notes) -> tuple[list[_Quote], list[str]]:
    side = next(column for column in table.headings if any(table.texts(column)))
    across = {
        column: years_of(text) for column, text in table.without(side).headings.items() if any(table.texts(column))
    }
    down = _lengths(table, side)
    turned = _rows_are_tenors(table, table.labels[side], down, list(across.values()))
    notes.assume(f"The swaptions have a row for each {'tenor' if turned else 'expiry'}.")
    quotes = []
    for row, first in zip(table.rows, down, strict=True):
        for column, second in across.items():
            if table.sheet.cell(row, column) != "":
                quotes.append(
                    _Quote(second, first, 0.0, (row, column)) if turned else _Quote(first, second, 0.0, (row, column))
                )
    return quotes, [table.headings[side]]


def _unit(table: Table, numbers: Array, wording: str, signed: bool, given: Unit | None, notes: Notes) -> float:
    """What brings the numbers to fractions."""
    if found := re.search(_LOGNORMAL, wording):
        raise table.refusal(
            f"it holds lognormal volatilities ({found[0]!r}), which do not suit rates near zero. Give normal ones."
        )
    if (found := re.search(_OTHER_QUOTES, wording)) and not given:
        raise table.refusal(
            f"it speaks of {found[0]!r}. If it holds swaptions' normal volatilities a year, confirm that with "
            "--swaption-unit."
        )
    median = float(np.nanmedian(numbers))
    fitting = [unit for unit, factor in UNITS.items() if _PLAUSIBLE[0] <= median * factor <= _PLAUSIBLE[1]]
    unit = "fraction" if signed else given or unit_named(wording) or next(iter(fitting), None)
    if unit is None or unit not in fitting:
        in_unit = f" {'with percent signs' if signed else unit}" if unit else ""
        raise table.refusal(
            f"a typical quote is {median * (100 if signed else 1):g}{in_unit}, which is no normal volatility. "
            "Lognormal "
            "ones cannot be used. If only the unit is wrong, give --swaption-unit."
        )
    notes.assume(
        f"The swaptions are normal volatilities, {'in percent' if signed else UNIT_WORDS[unit]}; see --swaption-unit."
    )
    if not (given or re.search(_NORMAL, wording)) and unit != "fraction":
        notes.warn(
            f"{table.sheet.title} does not say that its volatilities are normal, and lognormal ones can look alike. "
            "Confirm it with --swaption-unit."
        )
    return UNITS[unit]


def _problems(table: Table, quotes: list[_Quote], numbers: Array) -> list[str]:
    median = np.nanmedian(numbers) if np.isfinite(numbers).any() else math.nan
    seen = set()
    problems = []
    for quote, number in zip(quotes, numbers, strict=True):
        why = None
        if not (quote.expiry > 0 and quote.tenor > 0 and quote.expiry + quote.tenor <= LONGEST):
            why = f"needs an expiry and a tenor, such as 6M or 10Y, that end within {LONGEST:g} years"
        elif quote.tenor < _SHORTEST_TENOR or (quote.tenor > _ANY_TENOR and quote.tenor % 5):
            why = f"has a tenor of {quote.tenor:.3g} years, which no market quotes; check the header"
        elif math.isnan(quote.offset):
            why = "has a strike that is not a number"
        elif not 0 < number < math.inf:
            why = "is not a positive number"
        elif not 1 / _SPIKE < number / median < _SPIKE and not (number < median and quote.expiry + quote.tenor < 4):
            why = "is far from the other quotes; check its decimal mark"
        elif quote[:3] in seen:
            why = "is a second quote for the same swaption; keep one"
        seen.add(quote[:3])
        if why:
            problems.append(
                f"{table.sheet.place(*quote.at)}: {values.as_text(table.sheet.cell(*quote.at))[:40]!r} {why}"
            )
    return problems


def load_swaptions(
    file: InputFile,
    date: datetime.date | None,
    unit: Unit | None,
    sheet: str | None,
    notes: Notes,
    month_first: bool = False,
) -> Swaptions:
    """Read the quotes of a file, and only those of this date if it has several."""
    table = find_table(read_sheets(file, sheet), _KIND, FileOptions(), notes).without_leftovers(notes)
    notes.assume(f"Read {table.sheet.title} as {table.sheet.form}.")
    is_long = table.matching(_EXPIRY) and table.without(table.matching(_EXPIRY)[0]).matching(_TENOR)
    if not table.rows:
        raise table.refusal("it has no quotes. Save or copy it again.")
    quotes, words = _long(_of_date(table, date, month_first, notes), notes) if is_long else _grid(table, notes)
    cells = values.column_of(table.sheet.cell(*quote.at) for quote in quotes)
    numbers = values.numbers(cells, values.decimal_mark(cells))[0]
    if problems := _problems(table, quotes, numbers):
        raise InputError(listing(f"{table.sheet.title} cannot be used:", problems, most=20))
    if not any(quote.offset == 0 for quote in quotes):
        raise table.refusal("no quote is at the money, and only those are fitted. Add some.")
    wording = " | ".join(map(values.label, [*words, *table.titles, Path(file.name).stem]))
    signed = all(values.as_text(cell).endswith("%") for cell in cells)
    factor = _unit(table, numbers, wording, signed, unit, notes)
    expiries, tenors, offsets = np.array([quote[:3] for quote in quotes]).T
    try:
        return Swaptions(expiries, tenors, factor * numbers, offsets)
    except InputError as error:
        raise InputError(f"{table.sheet.title}: {error}") from None


def read_swaptions(
    path: str | Path,
    date: datetime.date | None = None,
    unit: Unit | None = None,
    sheet: str | None = None,
    month_first: bool = False,
) -> Swaptions:
    """Read normal volatilities; docs/files.md shows the layouts. What is suspect is given as a Python warning.

    Args:
        path: A CSV, Excel or parquet file.
        date: The quotes to take, if the file has several dates.
        unit: `bp`, `percent` or `fraction`; by default from the labels, or else from the size.
        sheet: The one to read, if several hold swaptions.
        month_first: Whether its dates have the month first.
    """
    notes = Notes()
    quotes = load_swaptions(InputFile.at(path), date, unit, sheet, notes, month_first)
    for text in notes.warnings:
        warnings.warn(text, stacklevel=2)
    return quotes
