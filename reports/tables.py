"""A table of results, and how its numbers are shown in a page, a workbook and the terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

Format = Literal["text", "count", "plain", "amount", "percent", "level", "bp", "precise"]
_DECIMALS = {"count": 0, "percent": 3, "bp": 2, "precise": 6}


def amount_decimals(size: float) -> int:
    """Enough for about six digits of the largest amount."""
    return int(np.clip(5 - math.floor(math.log10(size)), 0, 7)) if 0 < size < math.inf else 2


def amount(value: float, size: float | None = None) -> str:
    """An amount, with the decimals that suit amounts of this `size`."""
    return f"{value:z,.{amount_decimals(abs(value) if size is None else size)}f}"


def level(value: float | str) -> str:
    """A quantile's level in percent."""
    return f"{100 * float(value):.10g} %"


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` maps each key, which is its name in parquet, to a heading and a format."""

    key: str
    title: str
    columns: Mapping[str, tuple[str, Format]]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def frame(self) -> pd.DataFrame:
        """The raw values."""
        return pd.DataFrame(list(map(list, self.rows)), columns=list(self.columns))

    def decimals(self, column: int) -> int:
        """How many to show. All the amounts of a table get the same, unless it is a table of unlike figures."""
        formats = [form for _, form in self.columns.values()]
        sizes = [
            abs(each)
            for row in self.rows
            for each, form in zip(row, formats, strict=True)
            if form == "amount" and is_number(each)
        ]
        return _DECIMALS.get(formats[column], amount_decimals(max(sizes, default=0)))

    def shown(self) -> list[list[str]]:
        """The cells as text."""
        styles = [(form, self.decimals(column)) for column, (_, form) in enumerate(self.columns.values())]
        return [[_shown(each, *style) for each, style in zip(row, styles, strict=True)] for row in self.rows]


def is_number(value: Any) -> bool:
    """Whether there is a finite number to show."""
    return isinstance(value, int | float | np.number) and math.isfinite(value)


def _shown(value: Any, form: Format, decimals: int) -> str:
    if form == "text" or not is_number(value):
        return str(value) if form == "text" else "-"
    if form in ("plain", "level"):
        return level(value) if form == "level" else f"{value:g}"
    return f"{100 * value:z.{decimals}f} %" if form == "percent" else f"{value:z,.{decimals}f}"
