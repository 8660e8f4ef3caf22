import errno
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from phaselife.data import InputError
from phaselife.data.files.source import InputFile
from phaselife.schemas.calibration import CalibrationResult, Fit
from phaselife.store.archive import Store
from phaselife.store.disk import sha256
from phaselife.store.draft import recording
from phaselife.store.standing import latest
from phaselife.store.verify import verify
from support import write


def add(store, date="2024-01-31"):
    with recording(store, "calibrate", {}) as draft:
        draft.keep("curve", InputFile.at(__file__))
        write(draft.outputs / "parts/result.txt", date)
        fit = Fit(dimension=1, rms_bp=0, max_bp=0, log_likelihood=0, start="")
        draft.record.result = CalibrationResult(
            date=date, curve_sha256="", rho=0, selected=fit, reason="", candidates=[fit], warm_start=None
        ).as_json()
    return draft.record


@pytest.fixture
def store(here):
    kept = Store.at("store")
    for date in ("2024-01-31", "2024-03-31", "2024-02-29"):
        add(kept, date)
    return kept


def test_latest_is_not_displaced_by_a_backfill_or_a_failure(store):
    with pytest.raises(InputError), recording(store, "calibrate", {}) as draft:
        draft.record.result = {"date": "2025-01-31"}
        write(draft.outputs / "half.txt", "half")
        raise InputError("bad")
    assert latest(store).result["date"] == "2024-03-31"
    failed = store.records()[-1]
    assert (failed.status, failed.error, failed.files) == ("failed", "bad", {})
    assert add(store, "2024-03-31").run_id == latest(store).run_id


def test_one_changed_byte_in_any_file_is_found_by_name(store):
    files = [path for path in store.root.rglob("*") if path.is_file() and path.stat().st_size]
    assert len(files) == 11
    for path in files:
        content = path.read_bytes()
        for at in range(len(content)) if path.name == "head.json" else (0, len(content) // 2, len(content) - 1):
            path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
            assert path.relative_to(store.root).as_posix() in " ".join(verify(store).problems), (path, at)
        path.unlink()
        assert path.name in " ".join(verify(store).problems)
        path.write_bytes(content)
    assert verify(store).problems == []


@pytest.mark.parametrize("position", range(3))
def test_a_deleted_run_is_named_even_after_later_runs(store, position):
    gone = store.records()[position].run_id
    shutil.rmtree(store.folder(gone))
    assert gone in " ".join(verify(store).problems)
    add(store)
    assert gone in " ".join(verify(store).problems)


def reseal(store, run_id, **changes):
    path = store.folder(run_id) / "record.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    path.with_name("seal").write_text(sha256(path) + "\n")


def test_records_that_are_reordered_and_resealed_are_found(store):
    first, second, _ = store.records()
    reseal(store, first.run_id, sequence=2)
    reseal(store, second.run_id, sequence=1)
    assert first.run_id in " ".join(verify(store).problems)


def test_only_a_kept_head_shows_a_chain_that_was_cut_short(store):
    shutil.copyfile(store.root / "head.json", "old-head")
    last, head = add(store), verify(store).head
    assert verify(store, head).problems == []
    shutil.rmtree(store.folder(last.run_id))
    shutil.copyfile("old-head", store.root / "head.json")
    assert verify(store).problems == []
    assert "cut short" in verify(store, head).problems[0]


KILLER = """
import os, pathlib, signal, sys
from phaselife.data.files.source import InputFile
from phaselife.store.draft import recording
from phaselife.store.archive import Store

def dying(step):
    def wrapped(*arguments):
        global left
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
        return step(*arguments)
    return wrapped

pathlib.Path.replace, pathlib.Path.rename = dying(pathlib.Path.replace), dying(pathlib.Path.rename)
for stage in range(1, 8):
    if not os.fork():
        left = stage
        with recording(Store.at(f"store{stage}"), "calibrate", {}) as draft:
            draft.keep("curve", InputFile.at(sys.argv[0]))
            (draft.outputs / "result.txt").write_text("whole")
            draft.record.result = {"date": "2030-01-01"}
        os._exit(0)
    assert os.wait()[1] == signal.SIGKILL
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_kill_before_any_rename_leaves_a_whole_run_or_none(here):
    subprocess.run([sys.executable, write("killer.py", KILLER)], check=True)
    for stage in range(1, 8):
        kept = Store.at(f"store{stage}")
        assert stage == 1 or verify(kept).problems == []
        assert [each.status for each in kept.records()] == ["finished"] * (stage == 7)
        add(kept)
        assert verify(kept).problems == []
        assert [each.status for each in kept.records()][:-1] == (
            [] if stage < 3 else ["failed"] if stage < 7 else ["finished"]
        )
        assert [path.name for path in (kept.root / "work").glob("*/")] == []


@pytest.mark.parametrize("writes", range(5))
def test_a_full_disk_leaves_no_half_result(store, monkeypatch, writes):
    allowed, real = iter(range(writes)), Path.write_bytes

    def filling(path, data):
        if next(allowed, None) is None:
            real(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, data)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "write_bytes", filling)
        add(store, "2030-01-01")
    assert verify(store).problems == []
    add(store)
    assert verify(store).problems == []
    assert latest(store).result["date"] == "2024-03-31"


def test_many_runs_at_once_on_a_new_store(here):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, [Store.at("store")] * 16))
    assert [each.status for each in Store.at("store").records()] == ["finished"] * 16
    assert verify(Store.at("store")).problems == []


def test_a_live_backup_in_the_documented_order_verifies(store, here):
    (here / "backup").mkdir()
    shutil.copy(store.root / "head.json", "backup")
    for _ in range(3):
        add(store)
    for folder in ("runs", "objects"):
        shutil.copytree(store.root / folder, here / "backup" / folder)
    restored = Store.at("backup")
    assert (verify(restored).problems, verify(restored).runs) == ([], 6)
    add(restored)
    assert (verify(restored).problems, verify(restored).runs) == ([], 7)


@pytest.mark.parametrize("stray", ["New folder/notes.txt", "20240101-000000-value-abcdef/x"])
def test_a_stray_folder_stops_nothing_and_verify_names_it(store, cli, stray):
    write(store.root / "runs" / stray, "")
    assert len(cli("runs", "list", "--store", "store", "--json")["runs"]) == 3
    assert add(store, "2025-01-31").run_id == latest(store).run_id
    assert stray.split("/")[0] in " ".join(verify(store).problems)
