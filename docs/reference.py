"""Writes the manual's reference pages from the source. With --check, it only fails if one is out of date."""

import datetime
import importlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from phaselife.schemas import basis, options, schedule
from phaselife.schemas.declarations import HEADINGS, Declared, options_in

COMMANDS = {
    "calibrate": options.CalibrateRun,
    "value": options.ValueRun,
    "risk": options.RiskRun,
    "solvency": options.SolvencyRun,
    "one-year": options.OneYearRun,
    "run": options.WholeRun,
}
SECTIONS: dict[str, type[BaseModel]] = {
    "The basis": basis.BasisSpec,
    "`[products.NAME]`": basis.ProductSpec,
    "`transitions`": basis.TransitionSpec,
    "`payments`": basis.PaymentSpec,
    "`technical`": basis.TechnicalSpec,
    "`paid_up`": basis.PaidUpSpec,
    "`dividend`": basis.DividendSpec,
    "`tax`": basis.TaxSpec,
    "`[tables.NAME]`": basis.TableSpec,
    "`[longevity]`": basis.LongevitySpec,
    "`[portfolio]`": basis.PortfolioSpec,
    "The monthly job": schedule.Schedule,
}
PUBLIC = ("portfolio", "flows", "data", "engine.rates", "engine.life", "engine.distribution")
_WORDS = {bool: "true or false", int: "whole number", float: "number", str: "text", datetime.date: "date"}
_MADE = "<!-- Written by docs/reference.py. -->"


def _type(kind: Any) -> str:
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (Sequence, list):
        return "list"
    if origin in (Mapping, dict):
        return "names and values"
    return _WORDS.get(kind) or _type(next(each for each in arguments if each is not type(None)))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield ""
    for row in (headings, ["---"] * len(headings), *rows):
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"


def _default(value: object) -> str:
    return "" if value is None or value in ([], {}, "") or isinstance(value, BaseModel) else f"`{str(value).lower()}`"


def _option(each: Declared) -> list[str]:
    key = f" In the settings file it is `{each.option.key}`." if each.option.key else ""
    kind = "path" if each.is_path else _type(each.plain_type)
    return [f"`{each.flag}`", kind, _default(each.default), each.option.help + key]


def options_page() -> Iterator[str]:
    yield "# Options\n"
    yield "Each option is a flag of its commands, a parameter of their flows and a keyword of their Python functions."
    yield "There, and in the monthly job's settings file, `--add-va` is written `add_va`. Rates are fractions."
    left = options_in(*COMMANDS.values())
    for title, group in {**HEADINGS, "Others": None}.items():
        names = [name for name in (options_in(group) if group else list(left)) if name in left]
        users = [f"`{command}`" for command, own in COMMANDS.items() if group and names[0] in options_in(own)]
        users += ["the monthly job"] * bool(group and names[0] in schedule.OPTIONS)
        yield f"\n## {title}" + (f"\n\nFor {', '.join(users)}." if users else "")
        yield from _table(["Option", "Type", "Default", "Means"], [_option(left.pop(name)) for name in names])


def _written(kind: Any) -> str:
    """A key's type, as its value is written."""
    origin = get_origin(kind)
    arguments = [each for each in get_args(kind) if each is not type(None)]
    if origin is Annotated:
        return _written(arguments[0])
    if origin in (Union, UnionType):
        words = list(dict.fromkeys(map(_written, arguments)))
        return "number or formula" if words[:2] == ["number", "text"] else " or ".join(words)
    return "section" if inspect.isclass(kind) and issubclass(kind, BaseModel) else _type(kind)


def keys_page() -> Iterator[str]:
    yield "# Keys of the basis and of the monthly job\n"
    yield "Ages, times and durations are in years. Intensities and `rate`s are for a year, and interest is a fraction."
    yield "[The basis file](basis.md) and [operation](operation.md) say what the keys mean."
    for title, section in SECTIONS.items():
        yield f"\n## {title}\n\n{inspect.getdoc(section)}"
        rows = [
            [
                f"`{field.alias or name}`",
                _written(field.annotation),
                "required" if field.is_required() else _default(field.default),
            ]
            for name, field in section.model_fields.items()
        ]
        yield from _table(["Key", "Type", "Default"], rows)


def names_page() -> Iterator[str]:
    yield "# Python names\n"
    yield "These are the public names, which later releases keep. `help(NAME)` has the arguments and the attributes."
    for package in PUBLIC:
        module = importlib.import_module(f"phaselife.{package}")
        found = {name: getattr(getattr(module, name), "fn", getattr(module, name)) for name in module.__all__}
        yield f"\n## `phaselife.{package}`"
        rows = [(f"`{name}`", (inspect.getdoc(each) or "").split("\n")[0]) for name, each in found.items()]
        yield from _table(["Name", "Is"], rows)


def main() -> int:
    pages = {"options.md": options_page, "keys.md": keys_page, "names.md": names_page}
    texts = {Path(__file__).with_name(name): "\n".join([*page(), "", _MADE, ""]) for name, page in pages.items()}
    if "--check" in sys.argv:
        return any(path.read_text(encoding="utf-8") != text for path, text in texts.items())
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
