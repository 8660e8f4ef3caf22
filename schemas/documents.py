"""Validates a parsed TOML or JSON file, with errors that name the place and the nearest valid key."""

from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from ..engine.errors import InputError, listing, suggest

JsonObject = dict[str, Any]  # as it is stored or printed; code reads it through a typed record


class Document(BaseModel):
    """A part of a file. Unknown keys are refused, and nothing is converted silently."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


_Document = TypeVar("_Document", bound=Document)


def _inner(annotation: Any) -> type[Document] | None:
    if isinstance(annotation, type) and issubclass(annotation, Document):
        return annotation
    return next(filter(None, map(_inner, get_args(annotation))), None)


def _follow(schema: type[Document], content: Any, location: Sequence[str | int]) -> tuple[str, list[str]]:
    """The place in words, counting entries from 1, and the keys that are valid beside its last one."""
    place = ""
    keys = list[str]()
    named = False  # whether the next key is a name that the user chose
    for step in location:
        if isinstance(step, int) and isinstance(content, list):
            place = f"{place}[{step + 1}]"
            content = content[step]
        elif isinstance(content, dict):
            place = f"{place}.{step}"
            content = content.get(step)
            fields = {field.alias or name: field.annotation for name, field in schema.model_fields.items()}
            if named:
                named = False
            else:
                keys = list(fields)
                annotation = fields.get(str(step))
                schema = _inner(annotation) or schema
                named = getattr(annotation, "__origin__", None) is dict
    return place.lstrip("."), keys


def _explained(error: ErrorDetails, valid_keys: list[str]) -> str:
    if error["type"] == "extra_forbidden":
        return f"this key is not known. {suggest(str(error['loc'][-1]), valid_keys)}"
    if error["type"] == "missing":
        return "this key is missing. Add it."
    if error["type"] in ("model_type", "dict_type"):
        return "it should hold keys and values."
    return error["msg"].removeprefix("Value error, ").replace("Input should", "it should") + "."


def validated(schema: type[_Document], content: Any, file: str) -> _Document:
    """`content` as a `schema`, or every problem at once."""
    version = content.get("format_version") if isinstance(content, dict) else None
    known = schema.model_fields.get("format_version")
    if isinstance(version, int) and version > max(get_args(known.annotation) if known else [1]):
        raise InputError(f"{file} has format version {version}, from a later phaselife. Upgrade to read it.")
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        problems = dict[str, str]()
        for error in failure.errors():
            place, valid_keys = _follow(schema, content, error["loc"])
            problems.setdefault(place or "the whole file", _explained(error, valid_keys))
        lines = [f"{place}: {text}" for place, text in problems.items()]
        raise InputError(listing(f"{file} cannot be used:", lines)) from None
