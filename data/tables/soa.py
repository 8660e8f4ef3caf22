"""The Society of Actuaries' tables, in XTbML or in its CSV, laid out as a plain sheet."""

import re
from typing import Any, NamedTuple

from defusedxml import DefusedXmlException, ElementTree

from ...engine.errors import InputError
from ..files.sheets import Sheet
from ..files.source import MIB, InputFile
from ..files.values import as_text, label

SELECT = "select and ultimate"  # the name of a sheet whose ages are attained, though a life keeps its age at entry


class _Part(NamedTuple):
    """One table of a file. `rows` has the cells by age and then by the second axis, or by "" if there is none."""

    axes: list[str]
    step: str
    scaling: str
    rows: dict[str, dict[str, str]]


class _Content(NamedTuple):
    kind: str
    name: str
    parts: list[_Part]


def _xml_part(table: Any) -> _Part:
    rows = {cell.get("t", ""): {"": cell.text or ""} for cell in table.iterfind("{*}Values/{*}Axis/{*}Y")}
    for axis in table.iterfind("{*}Values/{*}Axis[@t]"):
        rows[axis.get("t")] = {cell.get("t", ""): cell.text or "" for cell in axis.iterfind("{*}Axis/{*}Y")}
    return _Part(
        axes=[axis.get("id", "").strip().lower() for axis in table.iterfind("{*}MetaData/{*}AxisDef")],
        step=table.findtext("{*}MetaData/{*}AxisDef/{*}Increment", "1").strip(),
        scaling=table.findtext("{*}MetaData/{*}ScalingFactor", "0").strip(),
        rows=rows,
    )


def _from_xml(file: InputFile) -> _Content:
    try:
        root = ElementTree.fromstring(file.content(16 * MIB))
    except DefusedXmlException:
        raise InputError(f"{file.name} declares XML entities, which are not expanded. Remove its DOCTYPE.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is not whole XML ({error}). Copy it again.") from None
    tables = root.findall("{*}Table")
    if not root.tag.endswith("XTbML") or not tables:
        raise InputError(f"{file.name} is XML, but not an XTbML table. Check that it is the right file.")
    kind, name = (
        root.findtext(f"{{*}}ContentClassification/{{*}}{tag}", "").strip() for tag in ("ContentType", "TableName")
    )
    return _Content(kind, name, list(map(_xml_part, tables)))


def _from_csv(sheet: Sheet) -> _Content:
    said: dict[str, list[str]] = {}
    parts: list[_Part] = []
    headings: list[str] = []
    for row in sheet.rows:
        first, *cells = [*map(as_text, row), ""]
        key = label(first).split("applicable ")[-1]
        if key == "row column":
            axes = [axis.lower() for axis in said.get("id", ["age"]) if axis]
            headings = [heading for heading in cells if heading] if len(axes) > 1 else [""]
            parts.append(_Part(axes, said.get("increment", ["1"])[0], said.get("scaling factor", ["0"])[0], {}))
        elif parts and first.isdigit():
            parts[-1].rows[first] = dict(zip(headings, cells, strict=False))
        elif first:
            said[key] = cells
    return _Content(said.get("content type", [""])[0], said.get("table name", [""])[0], parts)


def is_its_csv(sheet: Sheet) -> bool:
    """Whether a sheet has the layout that the Society's site exports."""
    return any(row and as_text(row[0]) == "Row\\Column" for row in sheet.rows[:60])


def _heading(content: _Content, part: _Part) -> str:
    if "projection" in content.kind.lower():
        return "improvement"
    numbers = [text for row in part.rows.values() for text in row.values()]
    is_counted = re.search(r"life table", content.kind.lower()) and any(re.match(r"[1-9]\d", text) for text in numbers)
    return "lx" if is_counted else "q"


def _select_rows(select: _Part, ultimate: _Part | None, name: str) -> list[list[str]]:
    """By attained age and whole years since entry. The last column is the ultimate table, if there is one."""
    try:
        durations = sorted({int(text) for row in select.rows.values() for text in row})
        cells = {
            (int(age) + int(duration) - durations[0], int(duration) - durations[0]): text
            for age, row in select.rows.items()
            for duration, text in row.items()
        }
        if ultimate:
            cells |= {(int(age), len(durations)): row[""] for age, row in ultimate.rows.items()}
    except (ValueError, IndexError):
        raise InputError(
            f"{name}: an age or a duration of its select table is not a whole number. Copy it again."
        ) from None
    ages, columns = (
        range(min(part), max(part) + 1) for part in zip(*(at for at in cells if cells[at].strip()), strict=True)
    )
    columns = range(columns.stop)
    return [
        ["age", *map(str, columns)],
        *([str(age), *(cells.get((age, column), "") for column in columns)] for age in ages),
    ]


def as_sheet(source: InputFile | Sheet, part: int | None) -> Sheet:
    """Under a row with the table's name. In a file with several tables, `part` chooses one, counting from 1."""
    name = source.name if isinstance(source, InputFile) else source.title
    content = _from_xml(source) if isinstance(source, InputFile) else _from_csv(source)
    if part and part > len(content.parts):
        raise InputError(f"{name} has no part {part}: it has {len(content.parts)}.")
    if "factor" in content.kind.lower():
        raise InputError(
            f"{name} holds {content.kind!r}, not probabilities, which is not supported. Give a table of q."
        )
    parts = content.parts[part - 1 : part] if part else content.parts
    if any(table.step != "1" for table in parts):
        raise InputError(f"{name} is an abridged table, which is not supported. Give one with every whole age.")
    if any(table.scaling not in ("0", "0.0", "") for table in parts):
        raise InputError(f"{name} has a scaling factor, which is not supported. Give its plain probabilities as CSV.")
    axes = [table.axes for table in parts]
    title = [re.sub(r"\d+(\.\d+)? ?%", "", content.name)]  # as in "80% Male", which is no unit
    if axes in ([["age", "duration"]], [["age", "duration"], ["age"]]) and any(
        any(row.values()) for row in parts[0].rows.values()
    ):
        rows = [title, *_select_rows(parts[0], parts[1] if len(parts) > 1 else None, name)]
        return Sheet(name, SELECT, "XTbML", lambda: rows, ",")
    if len(parts) > 1:
        raise InputError(f"{name} holds {len(parts)} tables. Choose with part = 1 to {len(parts)}.")
    if axes != [["age"]]:
        raise InputError(
            f"{name} holds a table by {' and '.join(axes[0])}, which is not supported. Give it as a sheet."
        )
    rows = [
        title,
        ["age", _heading(content, parts[0])],
        *([age, row.get("", "")] for age, row in parts[0].rows.items()),
    ]
    return Sheet(name, "", "XTbML", lambda: rows, ",")
