"""Tables as an Excel workbook. Text is always written as text, so it can never become a formula."""

import io
from collections.abc import Sequence
from pathlib import Path

import xlsxwriter

from .tables import Table, is_number


def write_workbook(tables: Sequence[Table], path: Path) -> None:
    """A sheet for each table: its title, its note, an empty row, then the header."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        title = book.add_format({"bold": True, "font_size": 13})
        for table in tables:
            sheet, shown = book.add_worksheet(table.key.replace("_", " ").capitalize()), table.shown()
            sheet.write_string(0, 0, table.title, title)
            sheet.write_string(1, 0, table.note)
            sheet.freeze_panes(4, 0)
            for column, (heading, form) in enumerate(table.columns.values()):
                decimals = ("." + "0" * table.decimals(column)).rstrip(".")
                pattern = {"text": "@", "plain": "General", "level": "0.0#%", "percent": f"0{decimals}%"}.get(
                    form, f"#,##0{decimals}"
                )
                style, align = book.add_format({"num_format": pattern}), "left" if form == "text" else "right"
                sheet.write_string(3, column, heading, book.add_format({"bold": True, "bottom": 1, "align": align}))
                sheet.set_column(
                    column, column, min(max(len(heading), *(len(row[column]) for row in shown), 8) + 2, 70)
                )
                for number, row in enumerate(table.rows, 4):
                    if form == "text":
                        sheet.write_string(number, column, _literal(str(row[column])), style)
                    elif is_number(row[column]):
                        sheet.write_number(number, column, row[column], style)
    path.write_bytes(content.getvalue())


def _literal(text: str) -> str:
    """XlsxWriter takes text between <r> and </r> for markup of its own. A trailing space prevents that."""
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
