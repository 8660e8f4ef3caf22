"""Where a report's figures came from, and what was noted on the way."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..schemas.record import Input
from .page import Part, Section
from .tables import Column, Table

CURVE = "The model's curve is "  # starts the assumption that says which


def curve_in_words(date: datetime.date | None, country: str | None, va: bool | None) -> str:
    """Which curve a model was fitted to."""
    adjustment = {True: "with the VA", False: "without the VA", None: "and does not say whether it has the VA"}[va]
    return f"{CURVE}of {date or 'no date'}, for {country or 'no named country'}, {adjustment}."


@dataclass(frozen=True)
class Provenance:
    """A calculation that was not recorded has no `run_id` and no `inputs`."""

    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()
    flags: Sequence[str] = ()
    run_id: str | None = None
    inputs: Sequence[Input] = ()

    def noting(self, assumed: Sequence[str], warnings: Sequence[str]) -> "Provenance":
        """With these too, each once."""
        return replace(
            self,
            assumed=list(dict.fromkeys([*self.assumed, *assumed])),
            warnings=list(dict.fromkeys([*self.warnings, *warnings])),
        )

    @property
    def origin(self) -> str:
        """For a heading."""
        return f"Run {self.run_id}" if self.run_id else "Not recorded in a store"

    @property
    def curve(self) -> str:
        """The sentence that names the curve, if there is one."""
        return next((text for text in self.assumed if text.startswith(CURVE)), "")

    def inputs_table(self) -> Table:
        """The files that the run read."""
        columns = [Column("role", "Role", "text"), Column("file", "File", "text"), Column("sha256", "SHA-256", "text")]
        return Table("inputs", "Input files", columns, [(file.role, file.name, file.sha256) for file in self.inputs])

    def notes_table(self) -> Table:
        """For a workbook."""
        rows = [(text,) for text in (*self.flags, *self.warnings, *self.assumed)]
        return Table("notes", self.origin, [Column("note", "Warnings and assumptions", "text")], rows)

    def section(self, *remarks: str) -> Section:
        """The last one of a page."""
        parts: list[Part] = [self.inputs_table()] if self.inputs else []
        return Section("Inputs", [*parts, " ".join([*self.assumed, *remarks]) or "Nothing had to be assumed."])
