"""What every result of a Python function has besides its figures."""

from pathlib import Path
from typing import Any, Self

from ..reports.page import fragment
from ..reports.report import Report
from ..schemas.options import FilePath
from ..schemas.results import Result


class Reported(Result):
    """`assumed` is what the readers assumed. `flags` are those of the `warnings` that must be looked into first."""

    assumed: list[str]
    warnings: list[str]
    flags: list[str]
    _report: Report

    @classmethod
    def _of(cls, report: Report, **others: Any) -> Self:
        notes = report.provenance
        remarks = {"assumed": notes.assumed, "warnings": [*notes.flags, *notes.warnings], "flags": notes.flags}
        found = cls.model_validate(dict(report.result) | remarks | others)
        found._report = report
        return found

    def write_report(self, path: FilePath) -> None:
        """Write the HTML page that the command writes."""
        self._report.page().write(Path(path))

    def write_workbook(self, path: FilePath) -> None:
        """Write the Excel workbook that the command writes."""
        self._report.write_workbook(Path(path))

    def _repr_html_(self) -> str:
        return fragment([*self._report.summary(self._report.result), *(f"Warning: {text}" for text in self.warnings)])
