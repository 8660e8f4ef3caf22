"""Model files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..engine.errors import InputError
from ..engine.rates import RateModel
from ..engine.rates.curve import Origin
from ..schemas.documents import JsonObject, validated
from ..schemas.model_file import ModelSpec, OriginSpec
from .files.source import InputFile
from .files.text import read_document

_ORIGIN = "curve_origin"


def _origin(provenance: JsonObject) -> Origin | None:
    """A file that was written before curves had an origin may still say that it has the VA."""
    if _ORIGIN in provenance:
        return validated(OriginSpec, provenance[_ORIGIN], f"provenance.{_ORIGIN}").origin()
    has_va = provenance.get("va")
    return Origin(has_va=has_va) if isinstance(has_va, bool) else None


def read_model(path: str | Path | InputFile) -> RateModel:
    """Read the model file at `path`, fitted or written by hand. docs/calibration.md describes it."""
    file = InputFile.at(path)
    spec = validated(ModelSpec, read_document(file, "JSON"), file.name)
    try:
        return replace(spec.model(), origin=_origin(spec.provenance))
    except InputError as error:
        raise InputError(f"{file.name}, {error}") from None


def write_model(model: RateModel, path: str | Path, provenance: Mapping[str, Any] | None = None) -> None:
    """Write a model file that reads back to the same numbers.

    Args:
        model: The chain.
        path: The JSON file to write.
        provenance: Any JSON that says where the model came from. It is kept in the file, and changes no figure.
    """
    said = dict(provenance or {})
    if model.origin:
        said[_ORIGIN] = OriginSpec.of(model.origin).model_dump(mode="json", exclude_none=True)
    spec = ModelSpec.of(model).model_copy(update={"provenance": said})
    Path(path).write_text(spec.model_dump_json(indent=1) + "\n", encoding="utf-8")
