"""Model files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..engine.errors import InputError
from ..engine.rates import RateModel
from ..schemas.documents import validated
from ..schemas.model_file import ModelSpec
from .files.source import InputFile
from .files.text import read_document


def read_model(path: str | Path | InputFile) -> RateModel:
    """Read the model file at `path`, fitted or written by hand. docs/calibration.md describes it."""
    file = InputFile.at(path)
    spec = validated(ModelSpec, read_document(file, "JSON"), file.name)
    try:
        return spec.model()
    except InputError as error:
        raise InputError(f"{file.name}, {error}") from None


def write_model(model: RateModel, path: str | Path, provenance: Mapping[str, Any] | None = None) -> None:
    """Write a model file that reads back to the same numbers.

    Args:
        model: The chain.
        path: The JSON file to write.
        provenance: Any JSON that says where the model came from. It is kept in the file, and changes no figure.
    """
    spec = ModelSpec.of(model).model_copy(update={"provenance": dict(provenance or {})})
    Path(path).write_text(spec.model_dump_json(indent=1) + "\n", encoding="utf-8")
