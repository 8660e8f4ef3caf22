"""Validates a parsed TOML or JSON file, with errors that name the place and the nearest valid key."""

from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ..engine.errors import InputError, listing, suggest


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
    place, keys, named = "", list[str](), False
    for step in location:
        if isinstance(step, int) and isinstance(content, list):
            place, content = f"{place}[{step + 1}]", content[step]
        elif isinstance(content, dict):
            place, content = f"{place}.{step}", content.get(step)
            fields = {field.alias or name: field.annotation for name, field in schema.model_fields.items()}
            if named:
                named = False
            else:
                keys, annotation = list(fields), fields.get(str(step))
                schema, named = _inner(annotation) or schema, getattr(annotation, "__origin__", None) is dict
    return place.lstrip("."), keys


def validated(schema: type[_Document], content: Any, file: str) -> _Document:
    """`content` as a `schema`, or every problem at once."""
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > 1:
        raise InputError(f"{file} has format version {version}, from a later phaselife. Upgrade to read it.")
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for each in error.errors():
            place, keys = _follow(schema, content, each["loc"])
            message = each["msg"].removeprefix("Value error, ").replace("Input should", "it should") + "."
            if each["type"] == "extra_forbidden":
                message = f"this key is not known. {suggest(str(each['loc'][-1]), keys)}"
            elif each["type"] == "missing":
                message = "this key is missing. Add it."
            elif each["type"] in ("model_type", "dict_type"):
                message = "it should hold keys and values."
            problems.setdefault(place or "the whole file", message)
        raise InputError(
            listing(f"{file} cannot be used:", [f"{place}: {text}" for place, text in problems.items()])
        ) from None
