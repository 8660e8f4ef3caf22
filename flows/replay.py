"""Recomputes a run from its stored inputs, and compares."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.runs.compare import differences
from ..data.runs.inputs import reuse_inputs
from ..data.store.disk import read_json
from ..data.store.draft import recording, versions
from ..engine.errors import InputError
from ..schemas.record import Record
from .session import Session

_ROUNDING = 1e-9


def _gap(old: Any, new: Any) -> float:
    """The largest relative difference between two values or lists; infinite if they are not both numbers."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(map(_gap, old, new), default=0.0)
    if isinstance(old, float) and isinstance(new, float):
        return (
            0.0
            if old == new or (math.isnan(old) and math.isnan(new))
            else abs(old - new) / max(abs(old), abs(new), 1e-3)
        )
    return 0.0 if old == new else math.inf


def _file_gap(old: Path, new: Path) -> float:
    if not new.exists():
        return math.inf
    if old.suffix == ".json":
        before, after = (
            {key: value for key, value in read_json(path).items() if key != "provenance"} for path in (old, new)
        )
        return max((_gap(*pair) for pair in differences(before, after).values()), default=0.0)
    first = pd.read_parquet(old)
    second = pd.read_parquet(new).reindex(columns=first.columns)
    return 0.0 if first.equals(second) else _gap(first.to_numpy(object).tolist(), second.to_numpy(object).tolist())


def _replay_one(session: Session, original: Record) -> Record:
    with recording(session.store, "replay", original.settings) as draft:
        draft.record.parents = [original.run_id]
        reuse_inputs(draft, original)
        for name in original.outputs:
            session.store.output(original, name)
        draft.note(original.assumed, original.warnings)
        session.execute(original.kind, draft)
        recomputed, folder = draft.record.result, session.store.folder(original.run_id)
        gaps = {
            key: _gap(*pair)
            for key, pair in differences(original.result, {key: recomputed.get(key) for key in original.result}).items()
        }
        gaps |= {
            name: _file_gap(folder / name, draft.outputs / name)
            for name in original.files
            if name.endswith((".json", ".parquet"))
        }
        _conclude(
            draft.record,
            original,
            [name for name, gap in gaps.items() if gap],
            all(gap <= _ROUNDING for gap in gaps.values()),
        )
        draft.record.result["recomputed"] = recomputed
    return draft.record


def _conclude(record: Record, original: Record, differing: list[str], agrees: bool) -> None:
    changed = differences(original.versions, versions())
    record.result = {
        "replayed": original.run_id,
        "identical": not differing,
        "agrees": agrees,
        "differences": differing,
        "versions": changed,
    }
    record.flags = [] if agrees else [f"The replay differs from run {original.run_id} by more than rounding."]


def replay(session: Session, original: Record) -> Record:
    """A whole job is replayed part by part."""
    if original.kind in ("calibrate", "value", "risk") or original.status != "finished":
        return _replay_one(session, original)
    if original.kind != "run":
        raise InputError(
            f"Run {original.run_id} is of kind {original.kind}. Replay one of its parents: see `phaselife runs show`."
        )
    with recording(session.store, "replay", {}) as draft:
        parts = [_replay_one(session, session.store.record(each)) for each in original.parents]
        draft.record.parents = [original.run_id, *(each.run_id for each in parts)]
        differing = [f"{each.result['replayed']}: {name}" for each in parts for name in each.result["differences"]]
        _conclude(draft.record, original, differing, all(each.result["agrees"] for each in parts))
    return draft.record
