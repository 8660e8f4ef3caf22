"""The cells of Excel workbooks, with what their libraries leave out: errors, and numbers shown as percentages."""

import io
import re
import zipfile
from typing import Any

import xlrd
from defusedxml import ElementTree
from python_calamine import CalamineWorkbook

from ...engine.errors import InputError
from .values import Percentage, Uncalculated

Rows = list[list[Any]]
MAX_CELLS = 30_000_000
_SPARSE = (2_000_000, 100)  # a sheet that spans so many cells must fill one in so many: it is loaded as a rectangle
_ERROR = "#ERROR"
_BUILT_IN_PERCENT = {"9", "10"}
_TAG = rb"<(?:\w+:)?"
_CELL = _TAG + rb'c(?=\s)(?=[^>]*\sr="([A-Z]{1,3})(\d{1,7})")'
_FORMULA_ALONE = (
    rb'(?![^>]*\st="str")[^>]*>'
    + _TAG
    + rb"f[^<]*(?:</(?:\w+:)?f>)?(?:"
    + _TAG
    + rb"v ?/>|"
    + _TAG
    + rb"v></(?:\w+:)?v>)?</(?:\w+:)?c>"
)
_NO_VALUE = re.compile(_CELL + rb'(?:[^>]*\st="e"|' + _FORMULA_ALONE + rb")")
_ZERO_FORMULA = re.compile(_CELL + rb"[^>]*>" + _TAG + rb"f[^<]*(?:</(?:\w+:)?f>)?" + _TAG + rb"v>0<")
_WITHOUT_ADDRESS = re.compile(_TAG + rb'c(?=[\s>/])(?![^>]*\sr=")')
_ROW_OR_CELL = re.compile(_TAG + rb'(row|c)(?=[\s>/])(?:(?=[^>]*\sr="([A-Z]{0,3})(\d{1,7})")|)')
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_FAR_OUT = re.compile(rb' r="(?:[A-Z]{3}\d|[A-Z]+\d{5})')


def column_letters(column: int) -> str:
    """A, B, ... AA for columns counted from 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in listed if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.get("Target") for entry in links if entry.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _with_addresses(xml: bytes) -> bytes:
    """A cell may leave out its address, and then follows the one before."""
    row, column = 0, -1

    def addressed(found: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if found[1] == b"row":
            row, column = int(found[3] or row + 1), -1
            return found[0]
        column = _column_number(found[2]) if found[2] else column + 1
        return found[0] if found[2] else found[0] + f' r="{column_letters(column)}{row}"'.encode()

    return _ROW_OR_CELL.sub(addressed, xml) if _WITHOUT_ADDRESS.search(xml) else xml


def _check_span(xml: bytes, title: str) -> None:
    if not _FAR_OUT.search(xml):
        return
    letters = set()
    height = filled = 0
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
        filled += 1
    span = height * (1 + max(map(_column_number, letters), default=0))
    if span > min(MAX_CELLS, max(_SPARSE[0], _SPARSE[1] * filled)):
        raise InputError(f"{title} spans {span:,} cells, which is over the limit. Delete what lies outside the table.")


def _percent_cells(archive: zipfile.ZipFile, xml: bytes) -> list[tuple[bytes, bytes]]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    formats = _BUILT_IN_PERCENT | {
        entry.get("numFmtId") for entry in own if _shows_percent(entry.get("formatCode", ""))
    }
    used = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    numbers = "|".join(str(number) for number, style in used if style.get("numFmtId") in formats)
    return re.findall(_CELL + rb'[^>]*\ss="(?:' + numbers.encode() + rb')"[^>]*(?<!/)>', xml) if numbers else []


def zipped_rows(book: CalamineWorkbook, archive: zipfile.ZipFile, name: str, title: str) -> Rows:
    """A sheet of an xlsx file, or of an xlsb or ods file, whose errors then read as empty."""
    xml = _with_addresses(_sheet_xml(archive, name)) if "xl/workbook.xml" in archive.namelist() else b""
    _check_span(xml, title)
    rows: Rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    awaits_calculation = xml and re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    marked = {
        Percentage: _percent_cells(archive, xml),
        Uncalculated: _ZERO_FORMULA.findall(xml) if awaits_calculation else [],
    }
    for mark, addresses in marked.items():
        for letters, digits in addresses:
            row = rows[int(digits) - 1] if int(digits) <= len(rows) else []
            column = _column_number(letters)
            if column < len(row) and isinstance(row[column], float):
                row[column] = mark(row[column])
    for letters, digits in _NO_VALUE.findall(xml):  # the library shows these as empty, which would mean a default
        column = _column_number(letters)
        rows += [[] for _ in range(int(digits) - len(rows))]
        row = rows[int(digits) - 1]
        row += [""] * (column + 1 - len(row))
        row[column] = _ERROR
    return rows


def old_rows(book: CalamineWorkbook, content: bytes, name: str) -> Rows:
    """A sheet of an xls file."""
    rows: Rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    details = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    sheet = details.sheet_by_name(name)
    formats = (details.format_map.get(style.format_key) for style in details.xf_list)
    percent = [bool(found and _shows_percent(found.format_str)) for found in formats]
    for number, row in enumerate(rows[: sheet.nrows]):
        for column, cell in enumerate(sheet.row(number)[: len(row)]):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                row[column] = _ERROR
            elif cell.ctype == xlrd.XL_CELL_NUMBER and percent[cell.xf_index]:
                row[column] = Percentage(cell.value)
    return rows
