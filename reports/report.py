"""What the report of every calculation on a portfolio can do."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from .page import Page
from .provenance import Provenance
from .tables import Table
from .workbook import write_workbook


class Report(ABC):
    """The page, the workbook, the parquet tables and the terminal are all drawn from its `result`."""

    result: Any
    provenance: Provenance

    @staticmethod
    @abstractmethod
    def summary(result: Any) -> list[str | Table]:
        """One screen, for the terminal and the notebook."""

    @abstractmethod
    def tables(self) -> list[Table]:
        """The tables of the workbook, which a run also writes as parquet."""

    @abstractmethod
    def appendix(self) -> list[Table]:
        """The last sheets of its workbook."""

    @abstractmethod
    def page(self) -> Page: ...

    def write_workbook(self, path: Path) -> None:
        sheets = [table for table in self.tables() if table.is_for_reading]
        write_workbook([*sheets, *self.appendix()], path, money_and_date(self.result))


def money_and_date(result: Any) -> str:
    """For the heading of a page or a sheet."""
    sentences = [f"Valued on {result.date}."] if result.date else []
    return " ".join(sentences + ([f"Amounts are in {result.currency}."] if result.currency else []))
