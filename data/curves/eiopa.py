"""EIOPA's monthly term structures, found by their labels."""

import re

from ...engine.errors import InputError, suggest
from ..files.sheets import Sheet
from ..files.source import Notes
from ..files.values import as_text, date_of, label
from .quotes import CurveOptions, Point, Quotes

_SAME = [
    {"denmark", "danmark", "dk", "dkk"},
    {"euro", "eur", "eu"},
    {"united kingdom", "uk", "gb", "great britain"},
    {"united states", "us", "usa"},
    {"czech republic", "czechia", "cz"},
    {"turkey", "türkiye", "turkiye", "tr"},
    {"greece", "gr", "el"},
]


def spellings(country: str) -> set[str]:
    """The labels that mean this country."""
    return next((names for names in _SAME if label(country) in names), {label(country)})


def find(sheets: list[Sheet], options: CurveOptions, notes: Notes) -> Quotes | None:
    """The chosen country's column, or None if the file is not EIOPA's."""
    names = {label(sheet.name) for sheet in sheets}
    if not names & {"rfr spot with va", "rfr spot no va"}:
        if (
            any(name.startswith(("sw qb", "va ", "fs govts")) for name in names) and len(sheets) > 2
        ) or "sw qb no va" in names:
            raise InputError(
                f"{sheets[0].file} is one of EIOPA's supporting workbooks, and holds no curve. "
                "Give EIOPA_RFR_<date>_Term_Structures.xlsx, or the month's zip."
            )
        return None
    with_va = (
        "no"
        if options.va is False or (options.va is None and "rfr spot with va" not in names and options.sheet)
        else "with"
    )
    found = [sheet for sheet in sheets if label(sheet.name) == f"rfr spot {with_va} va"]
    if len(found) != 1:
        raise InputError(
            f"{sheets[0].file} needs one sheet RFR_spot_{with_va}_VA, and has {len(found)}. "
            "Give one month's whole workbook."
        )
    sheet = found[0]
    cells = [(row, column) for row in range(min(len(sheet.rows), 30)) for column in range(len(sheet.rows[row]))]
    corner = next((at for at in cells if label(sheet.cell(*at)) == "coupon freq"), None)
    if corner is None or corner[0] < 2:
        raise InputError(
            f"{sheet.title} lacks the row Coupon_freq under the countries. Give the workbook as EIOPA publishes it."
        )
    top, side = corner
    countries = {as_text(sheet.cell(top - 2, column)): column for column in range(side + 1, len(sheet.rows[top - 2]))}
    countries.pop("", None)
    wanted = spellings(options.country or "Denmark")
    matches = [name for name in countries if label(name) in wanted]
    matches = matches or [
        name for name, at in countries.items() if label(sheet.cell(top - 1, at)).split(" ")[0] in wanted
    ]
    if len(matches) != 1:
        country = options.country or "Denmark"
        raise InputError(
            f"{sheet.title} has no one curve for --country {country!r}. {suggest(country, matches or countries)}"
        )
    column = countries[matches[0]]
    rows = [row for row in range(top, len(sheet.rows)) if re.fullmatch(r"\d+", as_text(sheet.cell(row, side)))]
    menu = [each for each in sheets if label(each.name) == "main menu" and each.file == sheet.file]
    stated = [cell for each in menu for row in each.rows[:3] for cell in row if cell != ""]
    stated += [
        "-".join(parts) for parts in re.findall(r"_(\d\d?)_(\d\d?)_(\d{4})_", as_text(sheet.cell(top - 1, column)))
    ]
    defaults = [flag for flag, given in (("--country", options.country), ("--no-va", options.va)) if given is None]
    notes.assume(
        f"EIOPA's curve for {matches[0]}, {'with' if with_va == 'with' else 'without'} the volatility adjustment (VA)"
        + (f", by default; see {' and '.join(defaults)}." if defaults else ".")
    )
    points = [Point(float(sheet.cell(row, side)), (row, column), (row, side)) for row in rows]
    return Quotes(sheet, "zero fraction annual", {next(filter(None, map(date_of, stated)), None): points})
