"""Cells as numbers, dates, sexes and labels. Each parser takes a column, and marks what it cannot read."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...schemas.options import Decimal as Decimal

TRUTHS = dict.fromkeys(["true", "yes", "sand", "ja", "j", "y"], 1.0) | dict.fromkeys(
    ["false", "no", "falsk", "nej", "n"], 0.0
)
SEXES = dict.fromkeys(
    ["f", "female", "females", "woman", "women", "w", "k", "kvinde", "kvinder", "frau", "frauen", "weiblich"], 0.0
)
SEXES |= dict.fromkeys(["m", "male", "males", "man", "men", "mand", "maend", "mann", "männer", "männlich"], 1.0)
_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: number for number, name in enumerate(_NAMES, 1)} | {"maj": 5, "okt": 10}
_ROUND = 1e-5  # relative: a twelfth that was added up in a spreadsheet
_GAP = "[ '\u00a0\u202f\u2019]"
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}|{gap})\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?\s?%?"
_PATTERNS: dict[Decimal, str] = {
    "point": _NUMBER.format(group=",", mark=r"\.", gap=_GAP),
    "comma": _NUMBER.format(group=r"\.", mark=",", gap=_GAP),
}
_TIME = r"(?:[ T]\d\d?[:.]\d\d[\d:.]*(?:Z|[-+][\d:]+)?)?"


class Percentage(float):
    """A workbook's number that is shown with a percent sign. It holds the fraction."""


class Uncalculated(float):
    """The zero that stands for a formula's result in a workbook which no spreadsheet has opened."""


def label(cell: Any) -> str:
    """A heading in lower case, with Danish letters spelt out and one space between words."""
    text = (
        unicodedata.normalize("NFKC", as_text(cell)).casefold().replace("æ", "ae").replace("ø", "oe").replace("å", "aa")
    )
    return " ".join(re.findall(r"[^\W_]+|[%‰]", text))


def is_labelled(cell: Any, pattern: str) -> bool:
    """Whether the pattern matches its whole label."""
    return bool(re.fullmatch(pattern, label(cell)))


def as_text(cell: Any) -> str:
    """A cell as it would be typed. A whole number gets no decimals."""
    if cell is None:
        return ""
    if not isinstance(cell, float):
        return str(cell).strip()
    if np.isnan(cell):
        return ""
    return str(int(cell)) if cell.is_integer() else repr(float(cell))


def plain(text: str) -> str:
    """For comparing a user's code with a cell: in lower case, without spaces, or a hyphen between letters."""
    return re.sub(r"\s|(?<=[^\W\d])[-_](?=[^\W\d])", "", text.casefold())


def column_of(cells: Iterable[Any]) -> pd.Series:
    """Cells as a column for the parsers."""
    return pd.Series(list(cells), dtype=object)


def texts(column: pd.Series) -> pd.Series:
    """A column as stripped text, with "" for what is missing."""
    if column.dtype.kind in "iu" or pd.api.types.infer_dtype(column, skipna=False) == "string":
        return column.astype("str").fillna("").str.strip()
    return column.map(as_text).astype("str")


def coded(column: pd.Series) -> tuple[Array, list[str]]:
    """A column with few distinct cells, as each cell's position in a list of stripped texts."""
    if not isinstance(column.dtype, pd.StringDtype):
        column = texts(column)
    codes, spellings = pd.factorize(column)
    return codes % (len(spellings) + 1), [*map(str.strip, spellings), ""]


def spelt_out(codes: Array, spellings: Sequence[str]) -> pd.api.extensions.ExtensionArray:
    """A column of text from such positions."""
    return pd.array(pa.array(spellings, pa.large_string()).take(codes), dtype="str")


def _typed(column: pd.Series) -> pd.Series:
    """The cells that are text, with "" for the others."""
    if column.dtype == object:
        column = column.map(lambda cell: cell if isinstance(cell, str) else "").astype("str")
    if not isinstance(column.dtype, pd.StringDtype):
        return pd.Series([], dtype="str")
    return texts(column).str.replace("\u2212", "-")


def decimal_evidence(column: pd.Series) -> tuple[int, int, str]:
    """How many cells can only have a decimal point, how many only a comma, and one that reads both ways."""
    if column.dtype.kind in "iuf":
        return 0, 0, ""
    text = _typed(column)
    text = text[text.str.contains("[.,]")]
    point, comma = (text.str.fullmatch(pattern).to_numpy(bool) for pattern in _PATTERNS.values())
    return int((point & ~comma).sum()), int((comma & ~point).sum()), next(iter(text[point & comma]), "")


def decimal_mark(column: pd.Series) -> Decimal:
    """For numbers too small to need a thousands separator."""
    points, commas, either = decimal_evidence(column)
    return "comma" if commas > points or ("," in either and not points) else "point"


def is_number(cell: Any) -> bool:
    """With either decimal mark."""
    text = as_text(cell).replace("\u2212", "-")
    return any(re.fullmatch(pattern, text) for pattern in _PATTERNS.values())


def is_round(text: str) -> bool:
    """Whether a number is a whole count of months, as a maturity or an age in a heading is. So are 0.08 and 0.17."""
    try:
        months = 12 * float(text.replace(",", "."))
    except ValueError:
        return False
    last_digit = 10.0 ** -max(len(text.replace(",", ".").partition(".")[2]), 2)
    return (
        0 <= months < math.inf
        and abs(months - round(months)) < 6 * last_digit * (0.9 < months < 12) + _ROUND * months + 1e-12
    )


def numbers(column: pd.Series, decimal: Decimal) -> tuple[Array, Array]:
    """Values, NaN where empty, and which cells are unreadable. A percent sign divides by 100."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    text = _typed(column)
    values = np.full(len(column), np.nan)
    if len(text):
        good = text.str.fullmatch(_PATTERNS[decimal]).to_numpy(bool)
        plain = (
            text[good]
            .str.replace(f"{_GAP}|%|{'[.]' if decimal == 'comma' else ','}", "", regex=True)
            .str.replace(",", ".")
        )
        values[good] = plain.str.strip().astype(float) / np.where(text[good].str.endswith("%"), 100, 1)
    if column.dtype == object:
        native = column.map(lambda cell: hasattr(cell, "__float__") and not isinstance(cell, bool)).to_numpy(bool)
        values[native] = column[native].astype(float)
    bad = np.isnan(values)
    bad[bad] = texts(column[bad]) != ""
    return values, bad


def truths(column: pd.Series) -> Array:
    """1 or 0 where a cell says yes or no in words, and NaN elsewhere."""
    return texts(column).str.casefold().map(TRUTHS).to_numpy(float, na_value=np.nan)


def _month_as_number(text: str) -> str:
    """31 Dec 2024, 31. december 2024 or December 31, 2024 as 2024-12-31."""
    parts = re.fullmatch(r"(?:(\d\d?) )?([a-z]{3})[a-z]* (?:(\d\d?) )?(\d{4})", label(text))
    if not parts or parts[2] not in _MONTHS or bool(parts[1]) == bool(parts[3]):
        return text
    return f"{parts[4]}-{_MONTHS[parts[2]]}-{parts[1] or parts[3]}"


def _days(column: pd.Series) -> Array:
    """Midnight east of Greenwich, when stored in UTC, is a whole quarter of an hour late in the day before."""
    moments = column.dt.tz_localize(None).to_numpy()
    days = moments.astype("datetime64[D]")
    time = moments - days
    is_midnight = (time > np.timedelta64(12, "h")) & (time % np.timedelta64(15, "m") == np.timedelta64(0, "m"))
    return days + (is_midnight & (str(column.dt.tz) in ("None", "UTC", "UTC+00:00", "Etc/UTC"))).astype(
        "timedelta64[D]"
    )


def month_ends(column: pd.Series) -> Array:
    """The last day of months such as 202412, 2024-12, 2024M12, 2024-Dec or Dec 2024; NaT for other cells."""
    text = texts(column).str.replace(r"^(\d{4})[- ]([^\W\d]{3,})$", r"\2 \1", regex=True)
    text = text.map(lambda cell: _month_as_number(f"1 {cell}")).astype("str")
    text = text.str.replace(r"^1 |(?<=\d)-1$", "", regex=True, n=1)
    parts = text.str.extract(r"^(1[89]\d\d|2[01]\d\d)(?:[-/M](?=\d\d?$)|(?=\d\d$))(0?[1-9]|1[0-2])$")
    first = pd.to_datetime(parts[0] + "-" + parts[1], format="%Y-%m", errors="coerce").to_numpy()
    return (first.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")


def dates(column: pd.Series, month_first: bool = False) -> tuple[Array, Array]:
    """Days, NaT where empty, and which cells are unreadable: ISO, day first, yyyymmdd, or Excel's day numbers."""
    if column.dtype.kind == "M":
        return _days(column), np.zeros(len(column), bool)
    text = texts(column)
    in_utc = text.str.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:00(\.0+)?( ?UTC|Z|\+00:?(00)?)").to_numpy(bool)
    if in_utc.any():
        days = _days(pd.to_datetime(text[in_utc].str[:16], format="ISO8601", errors="coerce"))
        text[in_utc] = np.where(np.isnat(days), text[in_utc], days.astype(str))
    iso = text.copy()
    worded = text.str.contains("[A-Za-z]{3}")
    iso[worded] = text[worded].map(_month_as_number).astype("str")
    iso = iso.str.replace(rf"^(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}$", r"\1-\2-\3", regex=True)
    iso = iso.str.replace(
        rf"^(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}$", r"\3-\1-\2" if month_first else r"\3-\2-\1", regex=True
    )
    iso = iso.str.replace(r"^(19\d\d|2[01]\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    iso = iso.where(iso.str.fullmatch(r"(1[89]|2[0-2])\d\d-\d\d?-\d\d?"), "")
    days = pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").to_numpy().astype("datetime64[D]")
    serial = text.str.fullmatch(r"[1-7]\d{4}|[3-9]\d{3}").to_numpy(bool)  # smaller ones could be years
    days[serial] = np.datetime64("1899-12-30") + text[serial].astype(int).to_numpy().astype("timedelta64[D]")
    return days, np.isnat(days) & (text != "").to_numpy(bool)


def date_of(cell: Any, month_first: bool | None = False) -> datetime.date | None:
    """One cell as a date, if it is one. With `month_first` None, in either order."""
    if not re.search(r"\d{4}", as_text(cell)):
        return None
    if month_first is None:
        return date_of(cell, month_first=False) or date_of(cell, month_first=True)
    return dates(column_of([cell]), month_first)[0][0].item()


def day_of(name: str, given: datetime.date | str | None) -> datetime.date | None:
    """A date, a timestamp's day, or text in ISO or day-first form. `name` is what the user calls it."""
    if given is None:
        return None
    day = date_of(given)
    if day is None:
        raise InputError(f"{name}: {given!r} is not a date. Write it as 2024-12-31.")
    return day


def lacks_century(cell: Any) -> bool:
    """Whether a cell looks like a date whose year has two digits."""
    return bool(re.fullmatch(r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\1\d\d", as_text(cell)))


def date_problem(cell: Any) -> str:
    """Why a cell is no date."""
    if date_of(cell, month_first=True):
        return f"{as_text(cell)!r} is not a day-first date; if the file has the month first, say so with --month-first"
    return (
        f"{as_text(cell)[:40]!r} is not a date; write it as 2024-12-31 or 31-12-2024, with all four digits of the year"
    )


def sexes(column: pd.Series) -> tuple[Array, Array]:
    """0 for women, 1 for men, NaN where empty, and which cells are unreadable. Number codes differ, and are refused."""
    codes, spellings = coded(column)
    values = np.array([SEXES.get(label(each), np.nan) for each in spellings], float)[codes]
    return values, np.isnan(values) & np.array([each != "" for each in spellings])[codes]
