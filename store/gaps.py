"""How far a replay's numbers lie from the original's."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ..schemas.record import Record
from .changes import differences, flattened
from .disk import read_json
from .draft import Draft

ROUNDING = 1e-9  # another processor or library version may move a number by this share
_SMALLEST_SCALE = 1e-3  # a gap in a smaller number, such as a solved reserve of zero, is measured against this


def _gap(old: Any, new: Any) -> float:
    """The largest relative difference between two values or lists; infinite if they are not both numbers."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(map(_gap, old, new), default=0.0)
    if old == new:
        return 0.0
    if not (isinstance(old, float) and isinstance(new, float)):
        return math.inf
    if not (math.isfinite(old) and math.isfinite(new)):
        return 0.0 if math.isnan(old) and math.isnan(new) else math.inf
    return abs(old - new) / max(abs(old), abs(new), _SMALLEST_SCALE)


def _json_gaps(old: Any, new: Any) -> dict[str, float]:
    """Keys that a later version has added are no difference."""
    known = flattened(old)
    return {key: _gap(*pair) for key, pair in differences(old, new).items() if key in known}


def _file_gap(old: Path, new: Path) -> float:
    if not new.exists():
        return math.inf
    if old.suffix == ".json":
        gaps = _json_gaps(read_json(old), read_json(new))
        return max((gap for key, gap in gaps.items() if not key.startswith("provenance.")), default=0.0)
    first = pd.read_parquet(old)
    second = pd.read_parquet(new).reindex(columns=first.columns)
    if first.equals(second):
        return 0.0
    return _gap(first.to_numpy(object).tolist(), second.to_numpy(object).tolist())


def gaps_between(original: Record, replay: Draft) -> dict[str, float]:
    """By key of the result and by output file, for those that differ at all."""
    gaps = _json_gaps(original.result, replay.record.result)
    folder = replay.store.folder(original.run_id)
    for name in original.files:
        if name.endswith((".json", ".parquet")):
            gaps[name] = _file_gap(folder / name, replay.outputs / name)
    return {name: gap for name, gap in gaps.items() if gap}
