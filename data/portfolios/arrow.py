"""Portfolios in parquet files and folders, and in memory."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...engine.errors import InputError
from ..files.sheets import refusing
from ..files.source import InputFile
from ..files.values import Decimal
from .chunk import Chunk


def places_in(folder: Path) -> list[Path]:
    """The files of a parquet folder, through any links. Names that start with . or _ are not data."""
    places = []
    visited = set()

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be opened: {error.strerror}. Check its permissions.")

    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(root)) in visited:
            raise InputError(f"{root} leads to a folder that {folder} holds already. Remove the link.")
        visited.add(real)
        folders[:] = sorted(name for name in folders if name[0] not in "._")
        places += [Path(root, name).relative_to(folder) for name in files if name[0] not in "._"]
    return sorted(places)


def _bytes_as_text(cell: bytes | None) -> str | None:
    """Text if it is printable, and else hexadecimal, as for a UUID."""
    if cell is None:
        return None
    text = cell.decode(errors="replace")
    return text if text.isprintable() and "\ufffd" not in text else cell.hex()


def _is_binary(kind: pa.DataType) -> bool:
    tests = pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary, pa.types.is_binary_view
    return any(test(kind) for test in tests)


def _is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_text(kind.value_type)
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def series_of(column: pa.Array | pa.ChunkedArray) -> pd.Series:
    """A column as the parsers take it."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    if pa.types.is_integer(column.type):
        return column.to_pandas(types_mapper={column.type: pd.ArrowDtype(column.type)}.get)
    if (pa.types.is_decimal(column.type) and column.type.scale) or column.type == pa.float32():
        return column.cast(pa.string()).cast(pa.float64()).to_pandas()  # by way of text, so that 0.3 stays 0.3
    if _is_binary(column.type):
        return pd.Series(list(map(_bytes_as_text, column.to_pylist())), dtype="str")
    if pa.types.is_decimal(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.string(), safe=False)
    return column.to_pandas()


def chunk_of(table: pa.Table | pa.RecordBatch, name: str, source: str, first: int, decimal: Decimal | None) -> Chunk:
    """`first` is the number of its first row."""
    fields = [(index, entry) for index, entry in enumerate(table.schema) if not entry.name.startswith("__index")]

    def load(position: int) -> pd.Series:
        index, entry = fields[position]
        try:
            return series_of(table.column(index))
        except (pa.ArrowException, ValueError, OverflowError):
            raise InputError(
                f"{name}, column {entry.name!r}: values of the type {entry.type} cannot be read. Save them as "
                "text, numbers or dates."
            ) from None

    headings = [entry.name for _, entry in fields]
    return Chunk(
        name,
        source,
        first + np.arange(len(table)),
        headings,
        load,
        [_is_text(entry.type) for _, entry in fields],
        decimal,
    )


def _partition(place: str) -> Mapping[str, str]:
    pairs = [part.split("=", 1) for part in PurePosixPath(place).parts[:-1] if "=" in part]
    return {unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def parquet_chunks(file: InputFile, place: str, size: int, decimal: Decimal | None) -> Iterator[Chunk]:
    """With the columns that its place in a partitioned folder gives."""
    with refusing(file.name, "parquet file"), pq.ParquetFile(file.path, buffer_size=2**20, pre_buffer=False) as reader:
        done = 0
        for batch in reader.iter_batches(size, use_threads=False):
            table = pa.Table.from_batches([batch])
            for key, value in _partition(place).items():
                if key not in table.column_names:
                    table = table.append_column(key, pa.repeat(value, len(table)))
            yield chunk_of(table, file.name, f"{file.name}, row", done + 1, decimal)
            done += len(batch)


def frame_chunk(frame: pd.DataFrame, name: str, first: int, decimal: Decimal | None) -> Chunk:
    """A named index counts as a column. A column of mixed types is read as a workbook's is."""
    frame = frame.reset_index(
        [level for level in frame.index.names if level is not None and level not in frame.columns]
    )

    def load(position: int) -> pd.Series:
        column = frame.iloc[:, position]
        try:
            return series_of(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            return column.astype(object).where(column.notna(), None).reset_index(drop=True)

    is_text = [kind.kind == "O" for kind in frame.dtypes]
    return Chunk(name, "position", first + np.arange(len(frame)), list(map(str, frame.columns)), load, is_text, decimal)
