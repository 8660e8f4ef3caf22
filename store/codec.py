"""Keeps a batch's sums as JSON, by their type hints. These files last only until their run is recorded."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from ..data.files.writing import replacing
from ..engine.arrays import Array


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
    if isinstance(value, Mapping):
        value = list(value.items())
    return list(map(_encoded, value)) if isinstance(value, list | tuple) else value


def _decoded(kind: Any, content: Any) -> Any:
    origin = get_origin(kind)
    if kind == Array:
        return np.array(content)
    if origin in (dict, Mapping):
        keys, values = get_args(kind)
        return {_decoded(keys, key): _decoded(values, value) for key, value in content}
    if origin in (list, tuple):
        return origin(_decoded(get_args(kind)[0], each) for each in content)
    if isinstance(content, list):  # a dataclass or a named tuple
        return kind(*map(_decoded, get_type_hints(kind).values(), content))
    return content


def write(path: Path, value: object) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(_encoded(value)), encoding="utf-8")


def read(path: Path, kind: Any) -> Any:
    return _decoded(kind, json.loads(path.read_bytes()))
