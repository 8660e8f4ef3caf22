"""Portfolios in text files, which are streamed, and in workbooks."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..bases.reader import Basis
from ..files import table as tables
from ..files import values
from ..files.sheets import Sheet, read_sheets
from ..files.source import FileOptions, InputFile, Notes
from ..files.table import Kind, is_filled, too_wide
from ..files.text import delimited
from .chunk import Chunk
from .columns import fixed_name, known_headings

_HEAD = 300  # lines, in which the header is looked for
_AT_ONCE = 20_000  # lines of text as Python objects, some ten megabytes
_Rows = Callable[[], Iterable[list[Any]]]


def _kind(basis: Basis, fewest: int) -> Kind:
    """A header has at least so many known headings, if it has as many cells."""

    def is_header(row: list[Any], _: list[Any]) -> bool:
        cells = [text for text in map(values.as_text, row) if text]
        return known_headings(cells, basis) >= min(len(row), fewest) and bool(cells)

    needs = (
        "a column age or birth_date, with the products' parameters. Map other headings under [portfolio] in the basis"
    )
    return Kind("a portfolio", needs, is_header, "--portfolio-sheet", "header_row under [portfolio]", "keep")


def _blocks(sheet: Sheet, rows: _Rows, top: int, size: int) -> Iterator[Chunk]:
    headings = list(map(values.as_text, sheet.rows[top]))
    source = f"{sheet.title}, {'line' if sheet.separator else 'row'}"
    filled = ((number, row) for number, row in enumerate(rows(), 1) if number > top + 1 and is_filled(row))
    while block := list(itertools.islice(filled, size)):
        for number, row in block:
            if sheet.separator and len(row) > len(headings) and is_filled(row[len(headings) :]):
                raise too_wide(sheet.title, number)
        numbers = np.array([number for number, _ in block])
        load = partial(_column, [row for _, row in block], "str" if sheet.separator else object)
        yield Chunk(sheet.title, source, numbers, headings, load, [True] * len(headings), None, sheet.separator)


def _column(rows: list[list[Any]], kind: Any, position: int) -> pd.Series:
    cells = (row[position] if position < len(row) else "" for row in rows)
    return pd.Series([cell.strip() if isinstance(cell, str) else cell for cell in cells], dtype=kind).fillna("")


def _decimal_mark(chunks: Iterable[Chunk]) -> values.Decimal | None:
    """The one that the first rows to show any agree on, if they do."""
    for chunk in chunks:
        positions = [
            position
            for position, heading in enumerate(chunk.headings)
            if fixed_name(heading) not in ("policy_id", "person_id")
        ]
        points, commas, _ = zip(
            *(values.decimal_evidence(chunk.column(position)) for position in positions), strict=True
        )
        if any(points) or any(commas):
            marks: dict[tuple[bool, bool], values.Decimal] = {(True, False): "point", (False, True): "comma"}
            return marks.get((any(points), any(commas)))
    return None


def _check_cells(chunk: Chunk, sheet: Sheet, notes: Notes) -> None:
    columns = (chunk.column(position) for position in range(len(chunk.headings)))
    if sheet.form.startswith(("Windows", "Latin")) and any(
        column.str.contains("[^\0-\x7fæøåÆØÅäöüÄÖÜé]").any() for column in columns
    ):
        notes.warn(
            f"{sheet.title} is not UTF-8, and its letters are taken as Western European. If ids look wrong, save "
            "it as UTF-8."
        )
    if not sheet.shows_errors and any((column == "").any() for column in columns):
        notes.warn(
            f"In {sheet.title}, an error such as #N/A cannot be told from an empty cell, which means the default. "
            "Save it as xlsx."
        )


def cell_chunks(file: InputFile, size: int, basis: Basis, options: FileOptions, notes: Notes) -> Iterator[Chunk]:
    """At most `size` rows at a time."""
    text = delimited(lambda: file.path.open("rb"), file.name) if file.kind == "text" and not options.sheet else None
    if text:
        sheets = [Sheet(file.name, "", text.form, lambda: list(itertools.islice(text.rows(), _HEAD)), text.separator)]
    else:
        sheets = read_sheets(file, options.sheet)
    for fewest in (2, 1):  # one known heading may stand in a title, so it counts only if no row has two
        kind = _kind(basis, fewest)
        if found := tables.candidates(sheets, kind, FileOptions(header_row=basis.layout.header_row)):
            break
    if not found:
        raise tables.not_found(sheets, kind)
    sheet, top = tables.the_one(found, kind)
    notes.assume(f"Read {sheet.title} as {sheet.form}.")
    sheet.warn_if_uncalculated(notes)
    blocks = partial(_blocks, sheet, text.rows if text else lambda: sheet.rows, top, min(size, _AT_ONCE))
    decimal = options.decimal or _decimal_mark(blocks())
    for chunk in blocks():
        _check_cells(chunk, sheet, notes)
        yield replace(chunk, decimal=decimal)
