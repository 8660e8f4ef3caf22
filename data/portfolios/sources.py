"""A portfolio's files as chunks of raw columns. Parquet is streamed; CSV and Excel are read whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError
from ..files import values
from ..files.sheets import read_sheets, refusing, the_one
from ..files.source import FileOptions, InputFile, Notes
from .columns import fixed_name

Member = tuple[InputFile, str]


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
        return [(file, "")]
    inside = sorted(each.relative_to(path) for each in Path(path).rglob("*") if each.is_file())
    found = [
        (InputFile.at(path / each), each.as_posix())
        for each in inside
        if not any(part[0] in "._" for part in each.parts)
    ]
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
        done, names = 0, reader.schema_arrow.names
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
    return next((row for row, cells in enumerate(rows[:30]) if sum(bool(fixed_name(each)) for each in cells) > 1), None)


def _cells(file: InputFile, size: int, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
    if not (found := [each for each in read_sheets(file, options.sheet) if _header(each.rows) is not None]):
        raise InputError(
            f"{file.name}: no header was found. A portfolio needs the columns policy_id, product, "
            "and age or birth_date."
        )
    sheet = the_one(found, "policies", "--portfolio-sheet")
    notes.assume(f"Read {sheet.title} as {sheet.form}.")
    top = _header(sheet.rows) or 0
    names = [values.as_text(cell) for cell in sheet.rows[top]]
    rows = [row for row in range(top + 1, len(sheet.rows)) if any(map(values.as_text, sheet.rows[row]))]
    for row in rows if sheet.separator else []:
        if any(map(values.as_text, sheet.rows[row][len(names) :])):
            raise InputError(
                f"{sheet.title}, line {row + 1} has more cells than the header. With decimal commas, use semicolons."
            )
    kind = "str" if sheet.separator else object
    columns = [(name, pd.Series([sheet.cell(row, at) for row in rows], dtype=kind)) for at, name in enumerate(names)]
    if sheet.form.startswith(("Windows", "Latin")) and any(
        each.str.contains("[^\0-\x7fæøåÆØÅäöüÄÖÜé]").any() for _, each in columns
    ):
        notes.warn(
            f"{sheet.title} is not UTF-8, and its letters are taken as Western European. If ids look wrong, "
            "save it as UTF-8."
        )
    evidence = [values.decimal_evidence(column) for name, column in columns if fixed_name(name) != "policy_id"]
    points, commas = sum(each[0] for each in evidence), sum(each[1] for each in evidence)
    decimal: values.Decimal | None = "comma" if commas and not points else "point" if points and not commas else None
    for start in range(0, len(rows), size):
        part = [(name, column[start : start + size].reset_index(drop=True)) for name, column in columns]
        source = f"{sheet.title}, {'line' if sheet.separator else 'row'}"
        yield Chunk(
            sheet.title,
            source,
            np.array(rows[start : start + size]) + 1,
            part,
            options.decimal or decimal,
            sheet.separator,
        )


def chunks(files: Sequence[Member], size: int, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
    """At most `size` rows at a time."""
    for file, place in files:
        yield from (
            _parquet(file, place, size, options) if file.kind == "parquet" else _cells(file, size, options, notes)
        )
