"""Recomputes a run from its stored inputs, and compares."""

from ..engine.errors import InputError
from ..portfolio.corrections import corrected_rules
from ..schemas.documents import JsonObject
from ..schemas.record import Record
from ..schemas.runs import ReplayResult
from ..store.accuracy import beyond_accuracy
from ..store.batches import forget_batches
from ..store.changes import differences
from ..store.draft import Draft, recording, versions
from ..store.gaps import ROUNDING, gaps_between
from ..store.inputs import StoredInputs
from ..store.intake import reuse_inputs
from . import workers
from .session import Session


def _is_of_another_release(record: Record) -> bool:
    return record.versions.get("phaselife") != versions()["phaselife"]


def _conclude(
    draft: Draft,
    original: Record,
    differing: list[str],
    agrees: bool,
    recomputed: JsonObject | None,
    corrected: list[str],
) -> None:
    own = {name: version for name, version in original.versions.items() if not name.startswith(workers.PREFIX)}
    draft.record.result = ReplayResult(
        replayed=original.run_id,
        identical=not differing,
        agrees=agrees,
        differences=differing,
        versions=differences(own, versions()),
        recomputed=recomputed,
        corrected=corrected,
    ).as_json()
    how_much = "rounding"
    if _is_of_another_release(original):
        how_much = (
            f"its stated accuracy. It was made by phaselife {own.get('phaselife')}, and this is "
            f"{versions()['phaselife']}"
        )
    draft.record.flags = [] if agrees else [f"The replay differs from run {original.run_id} by more than {how_much}."]
    draft.record.flags += [f"A rule was corrected. {text}" for text in corrected]


def _corrected(session: Session, original: Record, differing: list[str]) -> list[str]:
    """A solvency run without the key `net` is from before the corrections."""
    if original.kind != "solvency" or "net" in original.result:
        return []
    inputs = StoredInputs.of(session.store, original)
    return list(corrected_rules(inputs.valuer(), list(original.result["products"]), inputs.solvency_basis, differing))


def _replay_one(session: Session, original: Record) -> Record:
    with recording(session.store, "replay", original.settings) as draft:
        draft.record.parents = [original.run_id]
        reuse_inputs(draft, original)
        for name in original.outputs:
            session.store.output(original, name)  # fails if the file has been changed
        draft.note(original.assumed, original.warnings)
        session.execute(original.kind, draft)
        gaps = gaps_between(original, draft)
        beyond = [name for name, gap in gaps.items() if gap > ROUNDING]
        if _is_of_another_release(original):
            beyond = beyond_accuracy(original, draft, beyond)
        corrected = _corrected(session, original, beyond) if beyond else []
        _conclude(draft, original, beyond or list(gaps), not beyond, draft.record.result, corrected)
    forget_batches(session.store, draft.record)
    return draft.record


def replay(session: Session, original: Record) -> Record:
    """A whole job is replayed part by part."""
    if original.kind in ("calibrate", "value", "risk", "solvency", "year") or original.status != "finished":
        return _replay_one(session, original)
    if original.kind != "run":
        raise InputError(
            f"Run {original.run_id} is of kind {original.kind}. Replay one of its parents: see `phaselife runs show`."
        )
    with recording(session.store, "replay", {}) as draft:
        parts = [_replay_one(session, session.store.record(parent)) for parent in original.parents]
        draft.record.parents = [original.run_id, *(part.run_id for part in parts)]
        results = [ReplayResult.model_validate(part.result) for part in parts]
        differing = [f"{result.replayed}: {name}" for result in results for name in result.differences]
        corrected = [text for result in results for text in result.corrected]
        _conclude(draft, original, differing, all(result.agrees for result in results), None, corrected)
    return draft.record
