"""Checks every stored byte against the chain."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass

from ..engine.errors import InputError
from ..schemas.record import Head, Record
from .archive import RECORD, SEAL, DamagedStoreError, Store
from .disk import has_hash, json_bytes, sha256
from .draft import chain_lock


@dataclass(frozen=True)
class Verdict:
    """`head` is the hash of the last record, which vouches for everything before it."""

    runs: int
    head: str | None
    problems: list[str]


def _files(store: Store, record: Record) -> list[str]:
    folder = store.folder(record.run_id)
    present = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()} - {RECORD, SEAL}
    problems = [
        f"runs/{record.run_id}/{name} does not belong to the run" for name in sorted(present - set(record.files))
    ]
    for name, digest in record.files.items():
        if name not in present or sha256(folder / name) != digest:
            problems.append(f"runs/{record.run_id}/{name} {'has been changed' if name in present else 'is missing'}")
    missing = [file for file in record.inputs if not store.object(file.sha256).is_file()]
    return problems + [
        f"objects/{file.sha256} is missing ({file.name}, an input of {record.run_id})" for file in missing
    ]


def _links(store: Store, records: list[Record], head: Head | None, unreadable: set[str]) -> list[str]:
    seals = {record.run_id: sha256(store.folder(record.run_id) / RECORD) for record in records}
    problems = []
    before: Record | None = None
    for record in records:
        expected = (before.sequence + 1, seals[before.run_id]) if before else (1, None)
        if (record.sequence, record.previous) != expected and record.previous_run_id not in unreadable:
            what = "has been rewritten or moved" if record.previous_run_id in seals else "is missing"
            problems.append(f"run {record.previous_run_id}, which came before {record.run_id}, {what}")
        before = record
    if head and head.runs and head.run_id not in unreadable:
        named = [record for record in records if (record.sequence, record.run_id) == (head.runs, head.run_id)]
        if not named or seals[named[0].run_id] != head.seal:
            problems.append(
                f"head.json names run {head.run_id} as number {head.runs}, and that run is missing or differs"
            )
    if head and not head.runs and (head.run_id or head.seal):
        problems.append(f"head.json counts {head.runs} runs, and there are {len(records)}")
    return problems


def verify(store: Store, expected_head: str | None = None) -> Verdict:
    """`expected_head` is a head kept from earlier, which the chain must still pass through."""
    if not any((store.root / name).exists() for name in ("head.json", "runs", "objects")):
        raise InputError(f"There is no store at {store.root}. Check --store.")
    problems = list[str]()
    records = list[Record]()
    unreadable = set(store.strays())
    head = None
    with ExitStack() as stack:
        with suppress(OSError):  # a backup may be read-only
            stack.enter_context(chain_lock(store))
        run_ids = store.run_ids()
        with suppress(DamagedStoreError, InputError):
            head = store.head()
        if head is None or json_bytes(head.model_dump()) != (store.root / "head.json").read_bytes():
            problems.append("head.json is missing or has been changed")
    problems += [f"runs/{name} holds no run: restore its {RECORD}, or move the folder out" for name in store.strays()]
    for run_id in sorted(run_ids):
        try:
            record = store.record(run_id)
        except DamagedStoreError:
            problems.append(f"runs/{run_id}/{RECORD} or runs/{run_id}/{SEAL} is missing or has been changed")
            unreadable.add(run_id)
            continue
        if record.run_id != run_id:
            problems.append(f"runs/{run_id} holds the record of {record.run_id}")
            continue
        records.append(record)
        problems += _files(store, record)
    records.sort(key=lambda record: record.sequence)
    problems += _links(store, records, head, unreadable)
    names = {file.sha256: f" ({file.name})" for record in records for file in record.inputs}
    for path in sorted((store.root / "objects").glob("[!.]*")):
        if not has_hash(path, path.name):
            problems.append(f"objects/{path.name}{names.get(path.name, '')} has been changed")
    seals = [sha256(store.folder(record.run_id) / RECORD) for record in records]
    if expected_head and expected_head not in seals:
        problems.append(f"the chain does not pass through {expected_head}: it has been rewritten or cut short")
    return Verdict(len(run_ids), seals[-1] if seals else None, problems)
