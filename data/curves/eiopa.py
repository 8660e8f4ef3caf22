"""EIOPA's monthly term structures, found by their labels."""

import re

from ...engine.errors import InputError, suggest
from ..files.sheets import Sheet
from ..files.source import Notes
from ..files.values import as_text, date_of, is_number, label
from .quotes import CurveOptions, Point, Published, Quotes

_SEARCHED = 30  # rows and columns, within which the parameters start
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


def _corner(sheet: Sheet) -> tuple[int, int] | None:
    """Where the parameters start, two rows under the countries."""
    cells = (
        (row, column)
        for row, cells in enumerate(sheet.rows[:_SEARCHED])
        for column in range(min(len(cells), _SEARCHED))
    )
    return next((at for at in cells if at[0] >= 2 and label(sheet.cell(*at)) == "coupon freq"), None)


def _published(sheets: list[Sheet], options: CurveOptions) -> Sheet | None:
    """The wanted sheet of the workbook as EIOPA publishes it."""
    names = {label(sheet.name) for sheet in sheets}
    if not names & {"rfr spot with va", "rfr spot no va"}:
        if "sw qb no va" in names or (
            len(sheets) > 2 and any(name.startswith(("sw qb", "va ", "fs govts")) for name in names)
        ):
            raise InputError(
                f"{sheets[0].file} is one of EIOPA's supporting workbooks, and holds no curve. "
                "Give EIOPA_RFR_<date>_Term_Structures.xlsx, or the month's zip."
            )
        return None
    lacks_va = "rfr spot with va" not in names
    without_va = options.va is False or (
        lacks_va and (options.add_va is not None or (options.va is None and options.sheet))
    )
    if lacks_va and not without_va and not options.sheet:
        raise InputError(
            f"{sheets[0].file} has no sheet RFR_spot_with_VA. From 2027 the volatility adjustment is each insurer's "
            "own. Add yours with --no-va --extrapolate smoothing-point --llfr-weights 20=0.33 --add-va 0.0017, with "
            "the published first weight and your own VA. For the curve without, give only --no-va."
        )
    wanted = "RFR_spot_no_VA" if without_va else "RFR_spot_with_VA"
    found = [sheet for sheet in sheets if label(sheet.name) == label(wanted)]
    if len(found) != 1:
        raise InputError(
            f"{sheets[0].file} needs one sheet {wanted}, and has {len(found)}. Give one month's whole workbook."
        )
    return found[0]


def _copied(sheets: list[Sheet]) -> Sheet | None:
    """A sheet in EIOPA's layout under another name."""
    found = [sheet for sheet in sheets if _corner(sheet)]
    if len(found) > 1:
        names = ", ".join(repr(sheet.name) for sheet in found)
        raise InputError(f"{found[0].file}: more than one sheet holds a curve ({names}). Choose with --sheet.")
    return found[0] if found else None


def _country_column(sheet: Sheet, top: int, side: int, country: str) -> tuple[str, int]:
    countries = {as_text(sheet.cell(top - 2, column)): column for column in range(side + 1, len(sheet.rows[top - 2]))}
    countries.pop("", None)
    wanted = spellings(country)
    matches = [name for name in countries if label(name) in wanted]
    matches = matches or [
        name for name, at in countries.items() if label(sheet.cell(top - 1, at)).split(" ")[0] in wanted
    ]
    if len(matches) != 1:
        raise InputError(
            f"{sheet.title} has no one curve for --country {country!r}. {suggest(country, matches or countries)}"
        )
    return matches[0], countries[matches[0]]


def _va_of_copy(sheet: Sheet, side: int, column: int, country: str, options: CurveOptions, notes: Notes) -> bool | None:
    """A copy shows by its row VA whether it has the adjustment. The shocked sheets have no such row."""
    rows = [row for row in range(min(len(sheet.rows), _SEARCHED)) if label(sheet.cell(row, side)) == "va"]
    notes.assume(f"A copy of EIOPA's sheet, of which the column for {country} is read; see --country.")
    if not rows:
        notes.warn(
            f"{sheet.title} has no row VA, as in EIOPA's shocked sheets. Check that it is the curve that you mean."
        )
        return None
    has_va = is_number(sheet.cell(rows[0], column))
    if options.va is not None and options.va != has_va:
        raise InputError(
            f"{sheet.title} is the curve {'with' if has_va else 'without'} the VA, by its row VA. Give the other "
            f"sheet, or {'--va' if has_va else '--no-va'}."
        )
    (notes.assume if has_va or options.va is False else notes.warn)(
        f"The curve is {'with' if has_va else 'without'} the volatility adjustment (VA)."
    )
    return has_va


def _parameters(sheet: Sheet, side: int, column: int) -> Published | None:
    cells = {label(sheet.cell(row, side)): sheet.cell(row, column) for row in range(min(len(sheet.rows), _SEARCHED))}
    given = [cells.get(name) for name in ("llp", "convergence", "ufr")]
    if not all(isinstance(cell, int | float) for cell in given):
        return None
    last_liquid, period, percent = map(float, given)  # type: ignore[arg-type]
    alpha, va_bp = (cell if isinstance(cell, int | float) else None for cell in (cells.get("alpha"), cells.get("va")))
    va = None if va_bp is None else round(va_bp / 1e4, 10)
    return Published(last_liquid, last_liquid + period, round(percent / 100, 10), alpha or None, va)


def has_basic_sheet(sheets: list[Sheet]) -> bool:
    """Whether the workbook has the curves without the VA too."""
    return any(label(sheet.name) == "rfr spot no va" for sheet in sheets)


def find(sheets: list[Sheet], options: CurveOptions, notes: Notes) -> Quotes | None:
    """The chosen country's column, or None if the file is not EIOPA's."""
    if all(re.search(r"\bspot (no|with) va shock\b", label(sheet.name)) for sheet in sheets):
        raise InputError(
            f"{sheets[0].title} is one of EIOPA's shocked sheets. They hold formulas whose saved results may be stale, "
            "so they are not read. Leave out --sheet for the curve itself."
        )
    published = _published(sheets, options)
    sheet = published or (_copied(sheets) if options.header_row is None else None)
    if sheet is None:
        return None
    corner = _corner(sheet)
    if corner is None:
        raise InputError(
            f"{sheet.title} lacks the row Coupon_freq under the countries. Give the workbook as EIOPA publishes it."
        )
    top, side = corner
    country, column = _country_column(sheet, top, side, options.country or "Denmark")
    rows = [row for row in range(top, len(sheet.rows)) if re.fullmatch(r"\d+", as_text(sheet.cell(row, side)))]
    menus = [menu for menu in sheets if label(menu.name) == "main menu" and menu.file == sheet.file]
    stated = [cell for menu in menus for row in menu.rows[:3] for cell in row if cell != ""]
    stated += [
        "-".join(parts) for parts in re.findall(r"_(\d\d?)_(\d\d?)_(\d{4})_", as_text(sheet.cell(top - 1, column)))
    ]
    if published:
        defaults = [flag for flag, given in (("--country", options.country), ("--no-va", options.va)) if given is None]
        ending = f", by default; see {' and '.join(defaults)}." if defaults else "."
        va: bool | None = "with" in label(sheet.name)
        having = "with" if va else "without"
        notes.assume(f"EIOPA's curve for {country}, {having} the volatility adjustment (VA){ending}")
    else:
        va = _va_of_copy(sheet, side, column, country, options, notes)
    points = [Point(float(sheet.cell(row, side)), (row, column), (row, side)) for row in rows]
    heading = "zero annual fraction" if published else "zero annual"
    date = next(filter(None, map(date_of, stated)), None)
    return Quotes(sheet, heading, "", {date: points}, country, va, _parameters(sheet, side, column))
