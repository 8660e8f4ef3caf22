"""Tables as an Excel workbook. Text is always written as text, so it can never become a formula."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xlsxwriter

from .tables import Format, Table, is_number

_FIRST_ROW = 4  # under the title, the note, the date and the currency, and the header


def _number_format(form: Format, decimals: int) -> str:
    fraction = ("." + "0" * decimals).rstrip(".")
    formats = {"text": "@", "plain": "General", "year": "0", "level": "0.0#%", "percent": f"0{fraction}%"}
    return formats.get(form, f"#,##0{fraction}")


def _add_sheet(book: Any, table: Table, heading: str) -> None:
    sheet = book.add_worksheet(table.key.replace("_", " ").capitalize())
    sheet.write_string(0, 0, table.title, book.add_format({"bold": True, "font_size": 13}))
    sheet.write_string(1, 0, table.note)
    sheet.write_string(2, 0, _literal(heading))
    sheet.freeze_panes(_FIRST_ROW, 0)
    shown = table.shown()
    for at, (column, decimals) in enumerate(zip(table.columns, table.decimals(), strict=True)):
        align = "left" if column.form == "text" else "right"
        sheet.write_string(
            _FIRST_ROW - 1, at, _literal(column.heading), book.add_format({"bold": True, "bottom": 1, "align": align})
        )
        longest = max(len(column.heading), *(len(row[at]) for row in shown), 8)
        sheet.set_column(at, at, min(longest + 2, 70))
        number_format = {"num_format": _number_format(column.form, decimals)}
        styles = [book.add_format(number_format), book.add_format(number_format | {"bold": True, "top": 1})]
        for number, row in enumerate(table.rows_and_total):
            style = styles[number == len(table.rows)]
            if column.form == "text" or isinstance(row[at], str):
                sheet.write_string(_FIRST_ROW + number, at, _literal(str(row[at])), style)
            elif is_number(row[at]):
                sheet.write_number(_FIRST_ROW + number, at, row[at], style)


def write_workbook(tables: Sequence[Table], path: Path, heading: str = "") -> None:
    """A sheet for each table, each with this heading."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for table in tables:
            _add_sheet(book, table, heading)
    path.write_bytes(content.getvalue())


def _literal(text: str) -> str:
    """XlsxWriter takes text between <r> and </r> for markup of its own. A trailing space prevents that."""
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
