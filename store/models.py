"""Finds the model that an option names."""

from dataclasses import dataclass
from pathlib import Path

from ..data.files.source import MAX_DOCUMENT_BYTES, InputFile
from ..engine.errors import InputError
from ..schemas.record import Record
from .archive import Store
from .standing import find


@dataclass(frozen=True)
class ModelSource:
    """A model file, and the calibration in this store that wrote it, if one did."""

    file: InputFile
    calibration: Record | None


def check_one_interest(model: str | None, flat_rate: float | None) -> None:
    """Refuse neither and both."""
    if (model is None) == (flat_rate is None):
        raise InputError("Give either --model (a run id, latest, or a file) or --flat-rate.")


def find_model(store: Store, name: str) -> ModelSource:
    """`name` is a model file, a run's id, or `latest`."""
    if Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1:
        file = InputFile.at(name)
        file.check_size(MAX_DOCUMENT_BYTES)
        folder = file.path.resolve().parent
        if folder.parent != store.root / "runs" or store.record(folder.name).outputs.get("model") != file.path.name:
            return ModelSource(file, None)
        name = folder.name
    record = store.part(find(store, name), "calibrate")
    return ModelSource(InputFile(store.output(record, "model"), f"{record.run_id}/model.json"), record)
