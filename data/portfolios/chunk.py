"""Some rows of a portfolio, as they were read."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from ...engine.arrays import Array
from ..files.values import Decimal


@dataclass(frozen=True, eq=False)
class Chunk:
    """`rows` are numbered as the user sees them, and follow `source` in a message.

    `load` converts the column at a position. One that is never asked for can do no harm, whatever its type.
    """

    file: str
    source: str
    rows: Array
    headings: list[str]
    load: Callable[[int], pd.Series]
    is_text: list[bool]
    decimal: Decimal | None
    separator: str = ""
    _loaded: dict[int, pd.Series] = field(default_factory=dict)

    def column(self, position: int) -> pd.Series:
        """Its cells."""
        if position not in self._loaded:
            self._loaded[position] = self.load(position)
        return self._loaded[position]

    def only(self, kept: Array) -> "Chunk":
        """With the rows of a mask."""

        def load(position: int) -> pd.Series:
            return self.column(position)[kept].reset_index(drop=True)

        return Chunk(
            self.file, self.source, self.rows[kept], self.headings, load, self.is_text, self.decimal, self.separator
        )
