"""Life tables in the Society of Actuaries' XTbML format, as a sheet of ages and probabilities."""

from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from ...engine.errors import InputError
from ..files.sheets import Sheet
from ..files.source import MIB, InputFile


def _axes(table: Any) -> list[str]:
    return [axis.get("id", "").strip().lower() for axis in table.iterfind("{*}MetaData/{*}AxisDef")]


def read_xtbml(file: InputFile, part: int | None) -> Sheet:
    """A table by single ages. In a file with several tables, `part` chooses one, counting from 1."""
    try:
        root = ElementTree.fromstring(file.content(16 * MIB))
    except DefusedXmlException:
        raise InputError(f"{file.name} declares XML entities, which are not expanded. Remove its DOCTYPE.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is not whole XML ({error}). Copy it again.") from None
    tables = root.findall("{*}Table")
    if not root.tag.endswith("XTbML") or not tables:
        raise InputError(f"{file.name} is XML, but not an XTbML table. Check that it is the right file.")
    if part and part > len(tables):
        raise InputError(f"{file.name} has no part {part}: it has {len(tables)}.")
    content = root.findtext("{*}ContentClassification/{*}ContentType", "").strip()
    if "projection" in content.lower() or "factor" in content.lower():
        raise InputError(
            f"{file.name} holds {content!r}, not probabilities, which is not supported. Give a table of q."
        )
    plain = [number for number, table in enumerate(tables, 1) if _axes(table) == ["age"]]
    for table in tables[part - 1 : part] if part else tables:
        if _axes(table) != ["age"]:
            form = "a select table" if "duration" in _axes(table) else f"a table by {' and '.join(_axes(table))}"
            remedy = (
                f"Take its ultimate table alone with part = {plain[-1]}." if plain else "Give a table by age alone."
            )
            raise InputError(f"{file.name} holds {form}, which is not supported. {remedy}")
        if table.findtext("{*}MetaData/{*}AxisDef/{*}Increment", "1").strip() != "1":
            raise InputError(
                f"{file.name} is an abridged table, which is not supported. Give one with every whole age."
            )
        if table.findtext("{*}MetaData/{*}ScalingFactor", "0").strip() not in ("0", "0.0", ""):
            raise InputError(
                f"{file.name} has a scaling factor, which is not supported. Give its plain probabilities as CSV."
            )
    if len(tables) > 1 and not part:
        raise InputError(f"{file.name} holds {len(tables)} tables. Choose with part = 1 to {len(tables)}.")
    cells = tables[(part or 1) - 1].iterfind("{*}Values/{*}Axis/{*}Y")
    rows = [["age", "q"], *([cell.get("t", ""), cell.text or ""] for cell in cells)]
    return Sheet(file.name, "", "XTbML", lambda: rows, ",")
