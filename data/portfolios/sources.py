"""A portfolio as chunks of raw columns. Parquet is streamed; CSV and Excel are read whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError
from ..files import values
from ..files.sheets import Sheet, read_sheets, refusing, the_one
from ..files.source import FileOptions, InputFile, Notes
from .columns import fixed_name

_HEADER_ROWS = 30  # titles and remarks may stand above the header


class Member(NamedTuple):
    """One file of a portfolio, and its place in a parquet folder."""

    file: InputFile
    place: str


@dataclass(frozen=True, eq=False)
class Chunk:
    """`rows` are numbered as the user sees them, and follow `source` in a message."""

    file: str
    source: str
    rows: np.ndarray
    columns: list[tuple[str, pd.Series]]
    decimal: values.Decimal | None
    separator: str = ""


def members(path: str | Path) -> list[Member]:
    """A file, or those of a parquet folder, each with its place in the folder."""
    if not Path(path).is_dir():
        file = InputFile.at(path)
        if file.kind != "parquet":
            file.check_size()
        return [Member(file, "")]
    places = sorted(inside.relative_to(path) for inside in Path(path).rglob("*") if inside.is_file())
    visible = [place for place in places if not any(part[0] in "._" for part in place.parts)]
    found = [Member(InputFile.at(path / place), place.as_posix()) for place in visible]
    for file, _ in found:
        if file.kind != "parquet":
            raise InputError(f"{file.name} is not parquet. A portfolio folder may hold nothing else: move it out.")
    if not found:
        raise InputError(f"{path} holds no parquet files. Check the path.")
    return found


def _series(column: pa.Array) -> pd.Series:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    if pa.types.is_integer(column.type):
        return column.to_pandas(types_mapper={column.type: pd.ArrowDtype(column.type)}.get)
    if pa.types.is_decimal(column.type) and column.type.scale:
        return column.cast(pa.string()).cast(pa.float64()).to_pandas()
    if column.type == pa.float32():  # by way of text, so that 0.3 stays 0.3
        return column.cast(pa.string()).cast(pa.float64()).to_pandas()
    if pa.types.is_decimal(column.type) or pa.types.is_binary(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.string(), safe=False)
    return column.to_pandas()


def _parquet(file: InputFile, place: str, size: int, options: FileOptions) -> Iterator[Chunk]:
    pairs = [part.split("=", 1) for part in PurePosixPath(place).parts[:-1] if "=" in part]
    partition = {unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}
    with refusing(file.name, "parquet file"), pq.ParquetFile(file.path, buffer_size=2**20, pre_buffer=False) as reader:
        done = 0
        names = reader.schema_arrow.names
        for batch in reader.iter_batches(size, use_threads=False):
            columns = [
                (name, _series(batch.column(index)))
                for index, name in enumerate(names)
                if not name.startswith("__index")
            ]
            columns += [
                (key, pd.Series([value] * len(batch), dtype="str"))
                for key, value in partition.items()
                if key not in names
            ]
            yield Chunk(file.name, f"{file.name}, row", done + 1 + np.arange(len(batch)), columns, options.decimal)
            done += len(batch)


def _header(rows: list[list[object]]) -> int | None:
    for row, cells in enumerate(rows[:_HEADER_ROWS]):
        if sum(bool(fixed_name(cell)) for cell in cells) > 1:
            return row
    return None


def _filled_rows(sheet: Sheet, top: int) -> list[int]:
    rows = [row for row in range(top + 1, len(sheet.rows)) if any(map(values.as_text, sheet.rows[row]))]
    width = len(sheet.rows[top])
    for row in rows:
        if sheet.separator and any(map(values.as_text, sheet.rows[row][width:])):
            raise InputError(
                f"{sheet.title}, line {row + 1} has more cells than the header. With decimal commas, use semicolons."
            )
    return rows


def _decimal_mark(columns: list[tuple[str, pd.Series]]) -> values.Decimal | None:
    """The mark that the whole file agrees on, if it does."""
    evidence = [values.decimal_evidence(column) for name, column in columns if fixed_name(name) != "policy_id"]
    has_points = any(points for points, _, _ in evidence)
    has_commas = any(commas for _, commas, _ in evidence)
    if has_points == has_commas:
        return None
    return "point" if has_points else "comma"


def _cells(file: InputFile, size: int, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
    found = [sheet for sheet in read_sheets(file, options.sheet) if _header(sheet.rows) is not None]
    if not found:
        raise InputError(
            f"{file.name}: no header was found. A portfolio needs the columns policy_id, product, "
            "and age or birth_date."
        )
    sheet = the_one(found, "policies", "--portfolio-sheet")
    notes.assume(f"Read {sheet.title} as {sheet.form}.")
    top = _header(sheet.rows) or 0
    names = [values.as_text(cell) for cell in sheet.rows[top]]
    rows = _filled_rows(sheet, top)
    kind = "str" if sheet.separator else object
    columns = [(name, pd.Series([sheet.cell(row, at) for row in rows], dtype=kind)) for at, name in enumerate(names)]
    guessed = sheet.form.startswith(("Windows", "Latin"))
    if guessed and any(column.str.contains("[^\0-\x7fæøåÆØÅäöüÄÖÜé]").any() for _, column in columns):
        notes.warn(
            f"{sheet.title} is not UTF-8, and its letters are taken as Western European. If ids look wrong, "
            "save it as UTF-8."
        )
    decimal = options.decimal or _decimal_mark(columns)
    source = f"{sheet.title}, {'line' if sheet.separator else 'row'}"
    for start in range(0, len(rows), size):
        part = [(name, column[start : start + size].reset_index(drop=True)) for name, column in columns]
        numbers = np.array(rows[start : start + size]) + 1
        yield Chunk(sheet.title, source, numbers, part, decimal, sheet.separator)


@dataclass(frozen=True)
class PortfolioFiles:
    """A portfolio in one file, or in the parts of a parquet folder."""

    members: Sequence[Member]

    @property
    def name(self) -> str:
        """What the user calls the file or folder."""
        file, place = self.members[0]
        return file.name[: len(file.name) - len(place)].rstrip("/\\")

    def chunks(self, size: int, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
        """At most `size` rows at a time."""
        for file, place in self.members:
            if file.kind == "parquet":
                yield from _parquet(file, place, size, options)
            else:
                yield from _cells(file, size, options, notes)


def _frame_column(column: pd.Series) -> pd.Series:
    """As it would come back from parquet. A column of mixed types is read as a workbook's is."""
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return column.astype(object).where(column.notna(), None).reset_index(drop=True)
    return _series(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


@dataclass(frozen=True, eq=False)
class PortfolioTable:
    """A portfolio in memory. A frame's named index counts as a column, and rows are counted from 0."""

    table: pd.DataFrame | pa.Table
    name = "The portfolio"

    def _columns(self, start: int, size: int) -> list[tuple[str, pd.Series]]:
        if isinstance(self.table, pa.Table):
            part = self.table.slice(start, size)
            named = zip(part.column_names, part.columns, strict=True)
            return [
                (name, _series(column.combine_chunks())) for name, column in named if not name.startswith("__index")
            ]
        frame = self.table.iloc[start : start + size]
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return [(str(name), _frame_column(column)) for name, column in frame.reset_index(levels).items()]

    def chunks(self, size: int, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
        """At most `size` rows at a time."""
        for start in range(0, len(self.table), size):
            rows = np.arange(start, min(start + size, len(self.table)))
            yield Chunk(self.name, "position", rows, self._columns(start, size), options.decimal)


Portfolio = PortfolioFiles | PortfolioTable
