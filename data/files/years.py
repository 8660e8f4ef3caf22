"""Lengths of time as people write them: 10, 10Y, 6 mdr, 1Y6M."""

import math
import re
from typing import Any, NamedTuple

from ...schemas.options import TimeUnit
from .values import as_text, label

PER_YEAR: dict[TimeUnit, float] = {"years": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0}
_WORDS: dict[TimeUnit, str] = {
    "years": "y|yr|yrs|years?|aar|aarig|a|j|jahre?",
    "months": "m|mo|mos|mth|mths|months?|md|mdr|maaned|maaneder|monate?",
    "weeks": "w|wk|weeks?|uge|uger",
    "days": "d|days?|dag|dage",
}
_IN_DAYS = {"O/N": "1D", "T/N": "2D"}  # overnight, and tomorrow to the next day
_PART = r"(\d+(?:[.,]\d+)?)[\s_-]*([^\W\d_]*)\.?\s*"


def unit_of(word: str) -> TimeUnit | None:
    """The unit that a word or a letter stands for."""
    return next((unit for unit, words in _WORDS.items() if re.fullmatch(words, word)), None)


def years_of(cell: Any, unit: TimeUnit = "years") -> float:
    """NaN if the cell is no length of time. A bare number is in `unit`."""
    text = as_text(cell)
    text = _IN_DAYS.get(text.upper(), text)
    if len(text) > 30 or not re.fullmatch(f"({_PART}){{1,2}}", text):
        return math.nan
    parts = re.findall(_PART, text)
    years = 0.0
    for number, word in parts:
        named = unit_of(label(word)) if word or len(parts) > 1 else unit
        years += float(number.replace(",", ".")) / PER_YEAR[named] if named else math.nan
    return years


def unit_in_heading(heading: str) -> TimeUnit | None:
    """The unit that a heading gives its column or row, as in `Maturity (M)` or `months:`."""
    words = label(heading).split()
    named = [unit_of(word) for word in words if len(word) > 1 or (len(words) > 1 and word in "ymwd")]
    return next(filter(None, named), None)


class Series(NamedTuple):
    """A heading such as `rate_5y` or `SVENY10`: its other words, and its number, in years if it has a unit."""

    stem: str
    number: float
    has_unit: bool


_UNIT = "|".join(_WORDS.values())
_WITH_UNIT = re.compile(rf"(?<![\d.])(?:\d+(?:[.,]\d+)?[ _-]?(?:{_UNIT})(?![^\W\d_])){{1,2}}", re.IGNORECASE)
_AFTER_UNIT = re.compile(r"(?<![^\W\d_])(y|yr|year|m|month)[ _-]?(\d+(?:[.,]\d+)?)$", re.IGNORECASE)


def series_of(cell: Any) -> Series | None:
    """None if the cell does not hold one length of time among words."""
    text = as_text(cell).replace("å", "aa")
    if not math.isnan(years := years_of(text)):
        return Series("", years, has_unit=bool(re.search(r"[^\W\d]", text)))
    lengths = {years_of(found) for found in _WITH_UNIT.findall(text)}
    if len(lengths) == 1:
        return Series(label(_WITH_UNIT.sub(" ", text)), lengths.pop(), has_unit=True)
    if found := _AFTER_UNIT.search(text):
        return Series(label(text[: found.start()]), years_of(found[2] + found[1]), has_unit=True)
    if found := re.fullmatch(r"([^\W\d][^\d]*?)(\d{1,3}(?:\.\d+)?)\)?", text):
        return Series(label(found[1]), float(found[2]), has_unit=False)
    return None
