"""Any tabular file as sheets of cells, each of which knows its place."""

import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...engine.errors import InputError, suggest
from .source import MIB, InputFile, Notes, kind_of
from .text import delimited
from .values import Uncalculated, plain
from .workbooks import MAX_CELLS, Rows, column_letters, old_rows, zipped_rows

MAX_UNPACKED_BYTES = 512 * MIB


@dataclass(eq=False)
class Sheet:
    """`name` is empty outside a workbook. `form` says in words how the file was read."""

    file: str
    name: str
    form: str
    load: Callable[[], Rows]
    separator: str = ""
    hidden: bool = False
    shows_errors: bool = True

    @cached_property
    def rows(self) -> Rows:
        """The cells, read when first needed. Rows may differ in length."""
        return self.load()

    @property
    def title(self) -> str:
        """The file, and the sheet in it."""
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file

    @property
    def choices(self) -> list[str]:
        """What a user may call it: by its name and, in a zip, by its file or by both. The last is the fullest."""
        member = re.search(r" \((.*)\)$", self.file)
        return [self.name, *([member[1], f"{member[1]}/{self.name}".rstrip("/")] if member else [])]

    def warn_if_uncalculated(self, notes: Notes) -> None:
        cells = ((row, column, cell) for row, some in enumerate(self.rows) for column, cell in enumerate(some))
        if places := [self.place(row, column) for row, column, cell in cells if isinstance(cell, Uncalculated)]:
            notes.warn(
                f"{self.title} was never calculated, and {len(places):,} of its formulas read as 0, the first in "
                f"{places[0]}. Open it in a spreadsheet, and save it again."
            )

    def cell(self, row: int, column: int) -> Any:
        """A cell's value, with text stripped, or "" if there is none."""
        value = self.rows[row][column] if column < len(self.rows[row]) else ""
        if isinstance(value, str):
            return value.strip()
        return "" if value is None else value

    def place(self, row: int, column: int) -> str:
        """Where a cell is, as its user would look for it."""
        if self.form == "parquet":
            return f"row {row}, column {self.rows[0][column]!r}"
        cell = f"cell {column_letters(column)}{row + 1}"
        return f"line {row + 1}, column {column + 1} ({cell})" if self.separator else cell


@contextmanager
def refusing(name: str, what: str) -> Iterator[None]:
    """Turn a library's failure to read a file into a message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError, GeneratorExit):
        raise
    except BaseException as error:  # a panic in the workbook reader is not an Exception
        if re.search("password|encrypt", str(error), re.IGNORECASE):
            raise InputError(f"{name} is password-protected. Save a copy without the password.") from None
        raise InputError(f"{name} is not a whole {what}: it is damaged or cut short. Save or copy it again.") from None


def _workbook(content: bytes, archive: zipfile.ZipFile | None, name: str) -> list[Sheet]:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{name} is password-protected. Save a copy without the password.")
    with refusing(name, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(sheet: str) -> Rows:
        with refusing(name, "workbook"):
            return (
                zipped_rows(book, archive, sheet, f"{name}, sheet {sheet!r}")
                if archive
                else old_rows(book, content, sheet)
            )

    shows_errors = archive is None or "xl/workbook.xml" in archive.namelist()
    return [
        Sheet(
            name,
            sheet.name,
            "a workbook",
            partial(rows, sheet.name),
            "",
            sheet.visible != SheetVisibleEnum.Visible,
            shows_errors,
        )
        for sheet in book.sheets_metadata
        if sheet.typ != SheetTypeEnum.ChartSheet
    ]


def _parquet(content: bytes, name: str) -> Rows:
    with refusing(name, "parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS // 10:
            raise InputError(
                f"{name} has {file.metadata.num_rows:,} rows, too many for a curve or table. "
                "Check that it is the right file."
            )
        table = file.read()
        columns = [column.cast(pa.string()) if column.type == pa.float32() else column for column in table.columns]
        names = ["" if each.startswith("__index_level") else each for each in table.column_names]
        return [names, *map(list, zip(*(column.to_pylist() for column in columns), strict=True))]


def _sheets(content: bytes, name: str, packed: bool) -> list[Sheet]:
    kind = kind_of(content[:64], name)
    if kind == "xml":
        raise InputError(f"{name} is an XML or web page, not a table. Save it as CSV or as an Excel workbook.")
    if kind == "parquet":
        return [Sheet(name, "", "parquet", partial(_parquet, content, name), ",")]
    if kind == "ole":
        return _workbook(content, None, name)
    if kind == "text":
        text = delimited(partial(io.BytesIO, content), name)
        rows = list(text.rows())
        return [Sheet(name, "", text.form, lambda: rows, text.separator)]
    with refusing(name, "workbook or zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES or len(members) > 2000:
            raise InputError(
                f"{name} unpacks to over {MAX_UNPACKED_BYTES // MIB} MiB or 2,000 files. "
                "Give only the table that is needed."
            )
        if any(member.flag_bits & 1 for member in members):
            raise zlib.error("password")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            if not any(each.startswith("xl/") or each == "mimetype" for each in archive.namelist()):
                raise InputError(
                    f"{name} is an Office document, but not a workbook. Give a CSV, Excel or parquet file."
                )
            return _workbook(content, archive, name)
        tables = [
            each
            for each in archive.namelist()
            if re.search(r"(^|/)[^/.~][^/]*\.(xls[xmb]?|csv|parquet)$", each, re.IGNORECASE)
        ]
        if packed or not 0 < len(tables) <= 20:
            raise InputError(
                f"{name} must hold 1 to 20 workbooks or CSV files. Unpack it, and give the one that is wanted."
            )
        return list(itertools.chain(*(_sheets(archive.read(each), f"{name} ({each})", True) for each in tables)))


def read_sheets(file: InputFile, only: str | None = None) -> list[Sheet]:
    """The sheets of a workbook, of the files in a zip, or the one of a text or parquet file.

    A hidden sheet is read only when it is named.
    """
    sheets = _sheets(file.content(), file.name, False)
    if only is None:
        sheets = [sheet for sheet in sheets if not sheet.hidden] or sheets
    chosen = [sheet for sheet in sheets if only is None or plain(only) in map(plain, sheet.choices)]
    if not chosen:
        if only is None:
            raise InputError(f"{file.name} has no sheet of cells. Give the workbook that holds the numbers.")
        raise InputError(
            f"{file.name} has no sheet {only!r}. {suggest(only or '', filter(None, (each.name for each in sheets)))}"
        )
    return chosen
