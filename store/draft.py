"""A run in progress. It is written under `work/`, and joins the chain by one rename."""

import datetime
import getpass
import hashlib
import importlib.metadata
import platform
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..data.files.source import InputFile
from ..data.files.writing import flush, replacing
from ..engine.errors import InputError, printable
from ..schemas.documents import JsonObject
from ..schemas.record import Head, Input, Record
from .archive import RECORD, SEAL, Store
from .disk import has_hash, json_bytes, read_json, sha256, write_json

OUTPUTS = "outputs"
PREFECT_ID = "prefect-run-id"
_KEPT_ON_FAILURE = "rejected.parquet"
_LIBRARIES = ("phaselife", "numpy", "scipy", "numba", "pandas", "pyarrow", "pandera", "prefect", "python-calamine")


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def versions() -> dict[str, str]:
    """Of everything that the numbers depend on."""
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return libraries | {"python": platform.python_version(), "platform": platform.platform()}


def chain_lock(store: Store) -> FileLock:
    """Held while the chain grows or is checked."""
    return FileLock(store.root / "work" / "chain.lock")


def true_head(store: Store) -> Head:
    """The head, moved on past any run whose process died between its rename and the head's."""
    head = store.head()
    if len(store.run_ids()) != head.runs:
        for record in store.records():
            if record.sequence == head.runs + 1 and record.previous == head.seal:
                head = Head(
                    runs=record.sequence, run_id=record.run_id, seal=sha256(store.folder(record.run_id) / RECORD)
                )
    return head


class Draft:
    """Fill in `record` and write to `outputs`; `recording` does the rest."""

    def __init__(self, store: Store, record: Record) -> None:
        self.store = store
        self.record = record
        self.folder = store.root / "work" / record.run_id
        self.outputs = self.folder / OUTPUTS

    def save(self) -> None:
        """Keep the record so far, so that even a run that is killed leaves a trace."""
        write_json(self.folder / RECORD, self.record.model_dump(mode="json"))

    def keep(self, role: str, file: InputFile, key: str = "") -> InputFile:
        """Copy an input into the store. The run reads the copy, so what is recorded is what was read."""
        copy = self.folder / "input"
        shutil.copyfile(file.path, copy)
        digest = sha256(copy)
        size = copy.stat().st_size
        target = self.store.object(digest)
        if not has_hash(target, digest):
            flush(copy)
            copy.replace(target)
        if not any(kept.key == key and kept.role == role for kept in self.record.inputs):
            self.record.inputs.append(Input(role=role, name=file.name, key=key, sha256=digest, size=size))
        return InputFile(target, file.name)

    def note(self, assumed: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
        """Add what a reader assumed or found suspect."""
        self.record.assumed = list(dict.fromkeys([*self.record.assumed, *assumed]))
        self.record.warnings = list(dict.fromkeys([*self.record.warnings, *warnings]))

    def fail(self, error: str) -> None:
        """Drop every result. The list of rejected policies stays, as it explains the failure."""
        self.outputs.mkdir(exist_ok=True)
        for path in self.outputs.iterdir():
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name != _KEPT_ON_FAILURE:
                path.unlink()
        record = self.record
        record.status = "failed"
        record.error = error
        record.result = {}
        record.supersedes = None
        record.outputs = {path.stem: path.name for path in self.outputs.iterdir()}

    def seal(self) -> None:
        """Hash the outputs."""
        files = sorted(path for path in self.outputs.rglob("*") if path.is_file())
        for path in files:
            flush(path)
        self.record.files = {path.relative_to(self.outputs).as_posix(): sha256(path) for path in files}
        if (self.folder / PREFECT_ID).exists():
            self.record.prefect_run_id = (self.folder / PREFECT_ID).read_text()

    def join(self) -> None:
        """Become the last run. The caller holds the chain's lock."""
        head = true_head(self.store)
        record = self.record
        record.sequence = head.runs + 1
        record.previous = head.seal
        record.previous_run_id = head.run_id
        content = json_bytes(record.model_dump(mode="json"))
        seal = hashlib.sha256(content).hexdigest()
        for name, data in ((RECORD, content), (SEAL, f"{seal}\n".encode())):
            with replacing(self.outputs / name, self.folder) as temporary:
                temporary.write_bytes(data)
        with replacing(self.store.root / "head.json", self.folder) as temporary:
            temporary.write_bytes(json_bytes(Head(runs=record.sequence, run_id=record.run_id, seal=seal).model_dump()))
            self.outputs.rename(self.store.folder(record.run_id))
            flush(self.store.root / "runs")

    def commit(self) -> None:
        """Seal and join."""
        self.record.ended = _now()
        self.seal()
        with chain_lock(self.store):
            self.join()


def _record_the_dead(store: Store) -> None:
    """A folder under `work/` whose lock is free belongs to a run that was killed."""
    for folder in sorted((store.root / "work").glob("[0-9]*/")):
        with suppress(Timeout), FileLock(folder.with_suffix(".lock"), timeout=0):
            if (folder / RECORD).exists() and not store.folder(folder.name).exists():
                draft = Draft(store, Record.model_validate(read_json(folder / RECORD)))
                draft.fail("The run was killed, or could not write to the store.")
                draft.seal()
                draft.join()
            shutil.rmtree(folder, ignore_errors=True)
            _unlink(folder.with_suffix(".lock"))


def _unlink(lock: Path) -> None:
    with suppress(OSError):  # Windows does it on release
        lock.unlink()


def _open(store: Store) -> None:
    try:
        (store.root / "work").mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
        raise InputError(
            f"The store {store.root} cannot be made: {error.strerror}. Give --store a folder that you may write to."
        ) from None
    with chain_lock(store):
        if not (store.root / "runs").exists() and not (store.root / "head.json").exists():
            with replacing(store.root / "head.json", store.root / "work") as temporary:
                temporary.write_bytes(json_bytes(Head().model_dump()))
        store.head()
        for name in ("objects", "runs"):
            (store.root / name).mkdir(exist_ok=True)
        _record_the_dead(store)


def _new_record(kind: str, settings: JsonObject) -> Record:
    run_id = f"{datetime.datetime.now(datetime.UTC):%Y%m%d-%H%M%S}-{kind}-{secrets.token_hex(3)}"
    return Record(
        run_id=run_id,
        kind=kind,
        user=_user(),
        host=platform.node(),
        started=_now(),
        versions=versions(),
        settings=settings,
    )


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was interrupted."
    return error.in_full if isinstance(error, InputError) else printable(str(error) or repr(error))


@contextmanager
def recording(store: Store, kind: str, settings: JsonObject) -> Iterator[Draft]:
    """Record a run: as finished if the block ends well, else as failed."""
    _open(store)
    draft = Draft(store, _new_record(kind, settings))
    final_folder = store.folder(draft.record.run_id)
    with FileLock(draft.folder.with_suffix(".lock")):
        try:
            draft.outputs.mkdir(parents=True)
            draft.save()
            yield draft
            draft.record.status = "finished"
            draft.commit()
        except BaseException as error:
            with suppress(OSError):  # on a full disk, the next run records this one
                if not final_folder.exists():
                    draft.fail(_reason(error))
                    draft.commit()
            raise
        finally:
            if final_folder.exists():
                shutil.rmtree(draft.folder, ignore_errors=True)
            _unlink(draft.folder.with_suffix(".lock"))
