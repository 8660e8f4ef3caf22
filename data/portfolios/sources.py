"""Where a portfolio comes from: a file, a parquet folder, or a table in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from ...engine.errors import InputError
from ..bases.reader import Basis
from ..files.source import FileOptions, InputFile, Notes
from . import arrow
from .cells import cell_chunks
from .chunk import Chunk


class Member(NamedTuple):
    """One file of a portfolio, and its place in a parquet folder."""

    file: InputFile
    place: str


def members(path: str | Path) -> list[Member]:
    """A file, or those of a parquet folder, each with its place in the folder."""
    if not Path(path).is_dir():
        file = InputFile.at(path)
        if file.kind not in ("parquet", "text"):  # those are streamed
            file.check_size()
        return [Member(file, "")]
    found = [Member(InputFile.at(path / place), place.as_posix()) for place in arrow.places_in(Path(path))]
    for file, _ in found:
        if file.kind != "parquet":
            raise InputError(f"{file.name} is not parquet. A portfolio folder may hold nothing else: move it out.")
    if not found:
        raise InputError(f"{path} holds no parquet files. Check the path.")
    return found


def _mention_idle_sheet(options: FileOptions, form: str, notes: Notes) -> None:
    if options.sheet:
        notes.warn(f"--portfolio-sheet has no effect on {form}, which has no sheets. All of it is read.")


@dataclass(frozen=True)
class PortfolioFiles:
    """A portfolio in one file, or in the parts of a parquet folder."""

    members: Sequence[Member]

    @property
    def name(self) -> str:
        """What the user calls the file or folder."""
        file, place = self.members[0]
        return file.name[: len(file.name) - len(place)].rstrip("/\\")

    def chunks(self, size: int, basis: Basis, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
        """At most `size` rows at a time."""
        for file, place in self.members:
            if file.kind == "parquet":
                _mention_idle_sheet(options, "parquet", notes)
                yield from arrow.parquet_chunks(file, place, size, options.decimal)
            else:
                yield from cell_chunks(file, size, basis, options, notes)


@dataclass(frozen=True, eq=False)
class PortfolioTable:
    """A portfolio in memory. Its rows are counted from 0."""

    table: pd.DataFrame | pa.Table
    name = "The portfolio"

    def chunks(self, size: int, basis: Basis, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
        """At most `size` rows at a time."""
        _mention_idle_sheet(options, "a table in memory", notes)
        for start in range(0, len(self.table), size):
            if isinstance(self.table, pa.Table):
                yield arrow.chunk_of(self.table.slice(start, size), self.name, "position", start, options.decimal)
            else:
                yield arrow.frame_chunk(self.table.iloc[start : start + size], self.name, start, options.decimal)


Portfolio = PortfolioFiles | PortfolioTable
