"""What an operator may do by accident."""

import os
import subprocess
import time
from pathlib import Path

import pytest

from phaselife.flows import whole_job
from phaselife.store.archive import Store
from phaselife.store.standing import latest, standings
from support import BASIS_FILE, COMMAND, configure, jobs, write, write_curves

JANUARY = ("monthly", "--month", "2024-01", "--json")
STORE = ("--store", "store")
pytestmark = pytest.mark.usefixtures("few_scenarios")


def long_curve(years, date="2024-01-31"):
    return "date,maturity,rate\n" + "".join(f"{date},{year},{0.02 + year / 9000:.6f}\n" for year in range(1, years + 1))


def statuses():
    return [(record.kind, record.status) for record in Store.at("store").records()]


@pytest.fixture
def january(flow_cli):
    configure(flow_cli, dimensions=[1])
    write("inbox/a.csv", long_curve(120))
    flow_cli(*JANUARY)
    return jobs()[0]


def test_a_correction_with_an_old_stamp_counts_and_a_restored_inbox_does_not_undo_it(flow_cli, january):
    write("inbox/0.csv", long_curve(120).replace(",0.02", ",0.021"))
    os.utime("inbox/0.csv", (1e9, 1e9))
    assert len(flow_cli(*JANUARY)["runs"]) == 1
    assert flow_cli(*JANUARY)["runs"] == []
    for name in ("0.csv", "a.csv"):
        time.sleep(0.05)
        Path("inbox", name).chmod(0o640)
    again = flow_cli(*JANUARY)
    assert (again["runs"], "0.csv" in again["warnings"][0]) == ([], True)


def test_a_half_copied_or_misdated_curve_replaces_nothing(flow_cli, january):
    write("inbox/in-a-number.csv", long_curve(41)[:-5])
    write("inbox/after-a-line.csv", long_curve(41))
    write("inbox/future.csv", long_curve(120, "2142-02-28"))
    err = flow_cli(*JANUARY, status=1).err
    assert all(text in err for text in ("last forward rate", "after-a-line.csv ends at 41", "over a year from now"))
    assert jobs() == [january]

    for name, flag in (("after-a-line", "Check that the file is whole"), ("future", "Check the date")):
        by_hand = flow_cli("calibrate", f"inbox/{name}.csv", "--dimensions", 1, *STORE, "--json")
        assert flag in " ".join(by_hand["flags"])
    assert latest(Store.at("store")).result["date"] == "2024-01-31"


def test_any_setting_that_bears_on_a_finished_month_is_named(flow_cli, january):
    settings = Path("phaselife.toml").read_text()
    write("quotes.csv", "expiry,tenor,normal_vol_bp\n2,5,70\n")
    changes = {"swaptions": '"quotes.csv"', "precision": "0.1", "by": '["age"]', "volatility_from": '"store"'}
    texts = {key: f"{settings}\n{key} = {value}" for key, value in changes.items()}
    for key, text in (texts | {"solvency": settings.replace("solvency = false", "solvency = true")}).items():
        write("phaselife.toml", text)
        (warning,) = flow_cli(*JANUARY)["warnings"]
        assert f" {key} changed" in warning
    write("phaselife.toml", f"{settings}\nbatch_size = 10")
    assert flow_cli(*JANUARY)["warnings"] == []


def test_every_input_is_checked_first_and_a_failed_jobs_parts_do_not_stand(flow_cli, monkeypatch):
    configure(flow_cli, dimensions=[1], va=False, solvency=True, curve_up="up.csv", curve_down="down.csv")
    write_curves("inbox/a.csv", {"2024-01-31": 2})
    write_curves("up.csv", {"2024-01-31": 1})
    write_curves("down.csv", {"2024-01-31": 3})
    assert "Swap the two files" in flow_cli(*JANUARY, status=1).err
    assert statuses() == [("run", "failed"), ("monthly", "failed")]

    write_curves("up.csv", {"2024-01-31": 3})
    write_curves("down.csv", {"2024-01-31": 1})
    with monkeypatch.context() as patched:
        patched.setattr(whole_job.compare, "movement", lambda *_: 1 / 0)
        flow_cli(*JANUARY, status=1)
    (abandoned,) = Store.at("store").finished("value")
    assert "abandoned" in flow_cli("runs", "list", *STORE).out
    (done,) = flow_cli(*JANUARY)["runs"]
    assert standings(Store.at("store"))[abandoned.run_id].superseded_by == done


def test_a_name_in_latin_1_and_a_reason_with_a_newline(flow_cli):
    curve, policies = (os.fsdecode(name.encode("latin-1")) for name in ("inbox/rentekurve-æ.csv", "år.csv"))
    configure(flow_cli, dimensions=[1])
    write_curves(curve, {"2024-01-31": 2})
    flow_cli(*JANUARY)
    Path("p.csv").rename(policies)
    valued = flow_cli("value", policies, "--basis", BASIS_FILE, "--model", "latest", *STORE, "--json")
    assert "år.csv" in Path(valued["outputs"]["report"]).read_text(encoding="utf-8")
    flow_cli(
        "runs", "withdraw", valued["run_id"], "--reason", "wrong\n  20240101-000000-value-abcdef  finished", *STORE
    )
    assert len(flow_cli("runs", "list", *STORE).out.splitlines()) == 1 + len(statuses())


def test_a_missing_file_of_certificates_is_named(here):
    write_curves("c.csv", {"2024-01-31": 2})
    environment = os.environ | {"SSL_CERT_FILE": "gone.pem"}
    done = subprocess.run([COMMAND, "calibrate", "c.csv"], env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, "SSL_CERT_FILE names gone.pem" in done.stderr) == (2, True)
