"""Maturities in a header or in a column: bare numbers, 10Y, or part of a name such as `rate_5y` or `SVENY10`."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...schemas.options import TimeUnit
from ..files import values
from ..files.source import Notes
from ..files.table import Table
from ..files.years import PER_YEAR, Series, series_of, unit_in_heading, unit_of
from .meaning import quote_named
from .quotes import CurveOptions

# What publishers' codes stand for: the Federal Reserve's, and the ECB's.
_CODES = {
    r"sveny": "zero percent continuous years",
    r"svenpy|dgs|(.* )?py": "par",
    r"svenf|(.* )?if": "instantaneous forward",
    r"(.* )?sr": "zero percent continuous",
}


class Maturities(NamedTuple):
    """In years by position, NaN where one is unreadable, and the words that their names share."""

    years: dict[int, float]
    words: str


def _in_words(stem: str) -> str:
    return next((words for code, words in _CODES.items() if re.fullmatch(code, stem)), stem)


def families(cells: Mapping[int, Any]) -> dict[str, dict[int, Series]]:
    """The cells that hold a maturity, by the rest of their text. A name with a bare number needs a fellow."""
    found: dict[str, dict[int, Series]] = {}
    parsed = {text: series_of(text) for text in set(map(values.as_text, cells.values()))}
    for position, cell in cells.items():
        if series := parsed[values.as_text(cell)]:
            found.setdefault(series.stem, {})[position] = series
    return {
        stem: members
        for stem, members in found.items()
        if not stem
        or len({series.number for series in members.values()}) > 1
        or all(series.has_unit for series in members.values())
    }


def _chosen(table: Table, found: dict[str, dict[int, Series]], wanted: str | None, notes: Notes) -> str:
    if len(found) == 1 or ("" in found and not wanted):
        return "" if "" in found else next(iter(found))
    stems = [stem for stem in found if stem == values.label(wanted)]
    if not stems:
        stems = [stem for stem in found if _in_words(stem) != stem and quote_named(_in_words(stem)) == "zero"]
    if len(stems) != 1:
        raise table.refusal(f"it holds several curves, named {', '.join(map(repr, found))}. Choose one with --column.")
    notes.assume(f"Of the series {', '.join(map(repr, found))}, {stems[0]!r} is read; see --column.")
    return stems[0]


def _stated_unit(table: Table, heading: str, words: str, options: CurveOptions) -> TimeUnit | None:
    titles = values.label(" ".join(table.titles))
    in_title = re.search(r"(?<!\d )\b(years|months|weeks|days|maaneder|mdr|monate)\b", titles)
    in_code = unit_of(words.split()[-1]) if len(words.split()) > 1 else None
    return options.maturity_unit or unit_in_heading(heading) or in_code or (unit_of(in_title[1]) if in_title else None)


def _look_like_months(numbers: set[float]) -> bool:
    later = [number for number in numbers if number > 12]
    return 12 in numbers and bool(later) and all(number % 6 == 0 for number in later)


def maturities(table: Table, cells: Mapping[int, Any], heading: str, options: CurveOptions, notes: Notes) -> Maturities:
    """Of some cells, by position. `heading` is the text that stands over or before them."""
    found = families(cells)
    if not found:
        return Maturities(dict.fromkeys(cells, math.nan), "")
    stem = _chosen(table, found, options.column, notes)
    words = _in_words(stem)
    unit = _stated_unit(table, heading, words, options)
    bare = {series.number for series in found[stem].values() if not series.has_unit}
    if bare and unit not in (None, "years"):
        notes.assume(f"The maturities are in {unit}; see --maturity-unit.")
    elif bare and unit is None and (stem or _look_like_months(bare)):
        doubt = f"The numbers after {stem!r}" if stem else "The maturities look like months, but"
        notes.warn(f"{table.sheet.title}: {doubt} are taken as years. Say which they are with --maturity-unit.")
    per_year = PER_YEAR[unit or "years"]
    years = {position: series.number / (1 if series.has_unit else per_year) for position, series in found[stem].items()}
    return Maturities(years, words)
