"""A table of results, and how its numbers are shown in a page, a workbook and the terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

Format = Literal["text", "count", "year", "plain", "amount", "percent", "level", "bp", "precise"]
_DECIMALS = {"count": 0, "year": 0, "percent": 3, "bp": 2, "precise": 6}
_TYPES = {"text": "str", "count": "int64", "year": "int64"}
_MOST_TO_READ = 50_000  # rows in a sheet, which take ten seconds to write
_MOST_COLUMNS = 8  # that fit across a page in the usual type
_MOST_DIGITS = 90  # likewise, with their commas


def amount_decimals(size: float) -> int:
    """Enough for about six digits of the largest amount."""
    if not 0 < size < math.inf:
        return 2
    return int(np.clip(5 - math.floor(math.log10(size)), 0, 7))


def amount(value: float, size: float | None = None) -> str:
    """An amount, with the decimals that suit amounts of this `size`."""
    return f"{value:z,.{amount_decimals(abs(value) if size is None else size)}f}"


class Uncertain(float):
    """An amount that is shown only to the digits that its error allows. Stored, it keeps them all."""

    error: float

    def __new__(cls, value: float, error: float) -> "Uncertain":
        """An error of zero leaves it an ordinary amount."""
        self = super().__new__(cls, value)
        self.error = error
        return self

    def shown(self, most_decimals: int) -> str:
        """To the error's first digit, or its second if the first is 1 or 2."""
        decimals = most_decimals
        if 0 < self.error < math.inf:
            decimals = min(-math.floor(math.log10(self.error / 3)), most_decimals)
        return f"{round(self, decimals):z,.{max(decimals, 0)}f}"


def plus_minus(error: float) -> Uncertain:
    """An error as an amount of its own, to be shown to the same digit as its figure."""
    return Uncertain(error, error)


def roughly(deviation: float) -> Uncertain:
    """A standard deviation that is shown only to compare models, which a hundredth of it would not tell apart."""
    return Uncertain(deviation, deviation / 100)


def level(value: float) -> str:
    """A quantile's level in percent."""
    return f"{100 * value:.10g} %"


def is_number(value: Any) -> bool:
    """Whether there is a finite number to show."""
    return isinstance(value, int | float | np.number) and math.isfinite(value)


class Column(NamedTuple):
    """`key` is its name in parquet."""

    key: str
    heading: str
    form: Format = "amount"


def _shown(value: Any, form: Format, decimals: int) -> str:
    if form == "text" or isinstance(value, str):
        return str(value)
    if not is_number(value):
        return "-"
    if isinstance(value, Uncertain):
        return value.shown(decimals)
    if form == "level":
        return level(value)
    if form == "count" and value % 1:
        return f"{value:,.2f}"
    if form == "plain":
        return f"{value:g}"
    if form == "percent":
        return f"{100 * value:z.{decimals}f} %"
    return f"{value:z,.{decimals}f}"


def _sum(values: list[float | None]) -> float | None:
    given = [value for value in values if value is not None]
    return math.fsum(given) if given else None


@dataclass(frozen=True, eq=False)
class Table:
    """`key` names its parquet file, its sheet, and its place in a page.

    If it `has_total`, the sums of its amounts and counts are shown in a last row, which is not in its `frame`.
    """

    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    has_total: bool = False

    @property
    def is_for_reading(self) -> bool:
        """Whether it is small enough for a workbook."""
        return len(self.rows) <= _MOST_TO_READ

    @property
    def is_wide(self) -> bool:
        """Whether a page must set it in smaller type."""
        widths = [max(map(len, cells)) for cells in zip(*self.shown(), strict=True)]
        numbers = [width for width, column in zip(widths, self.columns, strict=False) if column.form != "text"]
        return len(self.columns) > _MOST_COLUMNS or sum(numbers) > _MOST_DIGITS

    @cached_property
    def rows_and_total(self) -> list[Sequence[Any]]:
        """A single row needs no total."""
        if not self.has_total or len(self.rows) < 2:
            return list(self.rows)
        sums = [
            _sum([row[at] for row in self.rows]) if column.form in ("amount", "count") else ""
            for at, column in enumerate(self.columns)
        ]
        return [*self.rows, ["Total", *sums[1:]]]

    @property
    def frame(self) -> pd.DataFrame:
        """The raw values."""
        types = {column.key: _TYPES.get(column.form, "float64") for column in self.columns}
        frame = pd.DataFrame(list(map(list, self.rows)), columns=list(types))
        fractional = [key for key in types if types[key] == "int64" and (frame[key] % 1).any()]
        return frame.astype(types | dict.fromkeys(fractional, "float64"))

    def decimals(self) -> list[int]:
        """How many to show in each column. All the amounts of a table get the same."""
        amounts = [at for at, column in enumerate(self.columns) if column.form == "amount"]
        largest = max((abs(row[at]) for row in self.rows_and_total for at in amounts if is_number(row[at])), default=0)
        return [_DECIMALS.get(column.form, amount_decimals(largest)) for column in self.columns]

    def shown(self) -> list[list[str]]:
        """The cells as text."""
        forms = [column.form for column in self.columns]
        decimals = self.decimals()
        return [list(map(_shown, row, forms, decimals)) for row in self.rows_and_total]
