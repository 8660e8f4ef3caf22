"""An option's type as pydantic checks it. A command line's text and a Python caller's arrays are accepted too."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, get_args, get_origin

from pydantic import BeforeValidator, Field, create_model

from .declarations import Declared
from .documents import Document


def _as_list(given: Any, is_repeated: bool) -> Any:
    if isinstance(given, str):
        return [given] if is_repeated else given.split(",")
    if hasattr(given, "tolist"):  # an array, a series or one of NumPy's numbers
        given = given.tolist()
    return list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]


def _as_dict(given: Any, is_repeated: bool, key_type: Any) -> Any:
    if not isinstance(given, Mapping):
        pairs = [part.split("=", 1) if isinstance(part, str) else part for part in _as_list(given, is_repeated)]
        given = {}
        with suppress(TypeError, ValueError):
            given = {str(name).strip(): value.strip() if isinstance(value, str) else value for name, value in pairs}
        if len(given) < len(pairs):
            raise ValueError("write it as NAME=VALUE, and each name once")
    with suppress(TypeError, ValueError):  # a key in TOML is text
        return {float(name) if key_type is float else name: value for name, value in given.items()}
    return given


def _as_path(given: Any) -> Any:
    if not isinstance(given, str | os.PathLike):
        raise ValueError("it should be the path of a file")
    if given == "":
        raise ValueError("it should not be empty")
    return os.fspath(given)


def _forgiving(declared: Declared) -> tuple[Any, Callable[[Any], Any]]:
    """The type that the option ends up with, and what turns its other forms into that."""
    kind = declared.plain_type
    is_repeated = declared.option.repeated
    if declared.is_path:
        return str, _as_path
    if get_origin(kind) is Sequence:
        return list[*get_args(kind)], lambda given: _as_list(given, is_repeated)  # type: ignore[misc]
    if get_origin(kind) is Mapping:
        return dict[*get_args(kind)], lambda given: _as_dict(given, is_repeated, get_args(kind)[0])  # type: ignore[misc]
    if kind is datetime.date:
        return kind, lambda given: given
    return declared.type, lambda given: given.item() if getattr(given, "ndim", None) == 0 else given


def checked_type(declared: Declared) -> Any:
    """For Prefect's form, for the keys of a file, and for checking an argument."""
    kind, convert = _forgiving(declared)
    converted: Any = Annotated[kind, BeforeValidator(convert)]
    return Annotated[
        converted | None if declared.default is None else converted, Field(description=declared.option.help)
    ]


def with_keys(document: type[Document], declared: Mapping[str, Declared]) -> Any:
    """That part of a file, with a key for each of these options too. `model_dump` gives them by the options' names."""
    fields: dict[str, Any] = {
        name: (checked_type(each), Field(each.default, alias=each.option.key))
        for name, each in declared.items()
        if name not in document.model_fields
    }
    return create_model(document.__name__, __base__=document, **fields)
