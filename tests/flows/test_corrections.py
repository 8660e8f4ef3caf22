"""The monthly job when the wrong thing was delivered, or nothing was."""

import datetime
import json
import subprocess
from pathlib import Path

import pytest

from phaselife.flows.catch_up import owed_month
from phaselife.flows.inbox import Monthly
from phaselife.store.archive import Store
from phaselife.store.standing import latest, standings
from support import BASIS_FILE, COMMAND, configure, jobs, write, write_curves

JANUARY = ("monthly", "--month", "2024-01", "--json")
FEBRUARY = ("monthly", "--month", "2024-02", "--json")
STORE = ("--store", "store")
HEADER = "policy_id,product,age,term\n"
pytestmark = pytest.mark.usefixtures("few_scenarios")


@pytest.fixture
def january(flow_cli):
    """A job that has done one month."""
    flow_cli("samples", ".")
    configure(flow_cli, basis="basis.toml", dimensions=[1])
    write_curves("inbox/a.csv", {"2024-01-31": 2})
    flow_cli(*JANUARY)
    return jobs()[0]


def current_curve():
    return latest(Store.at("store")).result["curve_sha256"]


def report_of(job):
    return (Store.at("store").folder(job.parents[-1]) / "report.html").read_text()


def test_a_curve_that_was_superseded_counts_again_when_it_is_delivered_again(flow_cli, january):
    by_hand = flow_cli("calibrate", "inbox/a.csv", "--dimensions", 2, *STORE, "--json")["run_id"]
    write_curves("inbox/b.csv", {"2024-01-31": 2.3})
    flow_cli(*JANUARY)
    found = standings(Store.at("store"))
    assert all(found[run_id].superseded_by for run_id in (january.run_id, *january.parents, by_hand))
    assert current_curve() != january.result["curve_sha256"]

    Path("inbox/b.csv").unlink()
    assert len(flow_cli(*JANUARY)["runs"]) == 1
    assert current_curve() == january.result["curve_sha256"]
    assert "goes back to an earlier curve" in report_of(jobs()[-1])
    assert flow_cli(*JANUARY)["runs"] == []


def test_withdrawing_a_correction_brings_back_what_it_replaced(flow_cli, january):
    write_curves("inbox/b.csv", {"2024-01-31": 2.3})
    (wrong,) = flow_cli(*JANUARY)["runs"]
    assert "--reason" in flow_cli("runs", "withdraw", wrong, "--reason", " ", *STORE, status=2).err
    flow_cli("runs", "withdraw", wrong, "--reason", "Sweden's curve, by mistake", *STORE)
    assert latest(Store.at("store")).run_id == january.parents[0]
    assert "Sweden's curve, by mistake" in flow_cli("runs", "show", wrong, *STORE).out
    again = flow_cli(*JANUARY)
    assert (again["runs"], "b.csv is passed over" in again["warnings"][0]) == ([], True)
    assert "withdrawn already" in flow_cli("runs", "withdraw", wrong, "--reason", "twice", *STORE, status=2).err
    on_it = flow_cli("value", "p.csv", "--basis", "basis.toml", "--model", wrong, *STORE, "--json")
    assert "was withdrawn" in " ".join(on_it["flags"])
    assert flow_cli("runs", "verify", *STORE, "--json")["passed"]


def test_corrected_policies_are_named_and_the_month_can_be_redone(flow_cli, january):
    write("p.csv", HEADER + "a,endowment,45,5\nb,endowment,45,5\n")
    write("basis.toml", BASIS_FILE.read_text() + "\n# checked\n")
    done = flow_cli(*JANUARY)
    assert done["runs"] == []
    assert "portfolio and the basis changed" in done["warnings"][0]
    assert "monthly --redo 2024-01" in flow_cli(*JANUARY[:-1]).err

    flow_cli("monthly", "--redo", "2024-01")
    redone = jobs()[-1]
    assert (redone.supersedes, redone.parents[0]) == (january.run_id, january.parents[0])
    assert redone.result["total_reserve"] == pytest.approx(2 * january.result["total_reserve"])
    assert flow_cli(*JANUARY)["warnings"] == []
    assert "No curve for 2023-12" in flow_cli("monthly", "--redo", "2023-12", status=1).err


def test_two_months_on_one_file_are_flagged(flow_cli, january):
    write_curves("inbox/b.csv", {"2024-02-29": 2.1})
    flow_cli(*FEBRUARY)
    assert "the very file" not in report_of(january)
    assert "the very file that was valued on 2024-01-31" in report_of(jobs()[-1])


def test_each_month_has_its_own_policies_and_its_report_opens_with_the_movement(flow_cli):
    configure(flow_cli, portfolio="policies/{date}.csv", dimensions=[1])
    write("policies/2024-01-31.csv", HEADER + "stays,endowment,45,5\ngoes,endowment,50,5\n")
    write("policies/2024-02-29.csv", HEADER + "stays,endowment,45.1,5\ncomes,endowment,30,9\n")
    write_curves("inbox/a.csv", {"2024-01-31": 2})
    write_curves("inbox/b.csv", {"2024-02-29": 2.3})
    flow_cli(*FEBRUARY)
    first, second = jobs()
    assert "the very file" not in report_of(second)
    assert "no earlier month to compare with" in report_of(first)
    page = report_of(second)
    opening = page.split("<h2")[1]
    assert "Since last month" in opening
    assert all(text in opening for text in ("Unwinding", "New business", "2024-01-31", "RMS"))
    split = flow_cli("runs", "diff", first.parents[1], second.parents[1], *STORE).out
    assert next(line for line in split.splitlines() if line.startswith("  Curve  ")).split()[-1] in opening
    assert "Went paid-up" in (Store.at("store").folder(second.parents[1]) / "report.html").read_text()
    assert flow_cli("runs", "replay", second.run_id, *STORE, "--json")["identical"]


def test_two_commands_at_once_handle_a_curve_once(flow_cli):
    configure(flow_cli, dimensions=[1])
    write_curves("inbox/a.csv", {"2024-01-31": 2})
    both = [subprocess.Popen([COMMAND, *JANUARY], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    answers = [json.loads(process.communicate(timeout=200)[0]) for process in both]
    assert {len(answer.get("runs", "error")) for answer in answers} == {0, 1}, answers
    assert [record.kind for record in Store.at("store").records()] == ["calibrate", "value", "risk", "run"]


def test_months_that_fell_due_while_serve_was_down_are_run_or_recorded(january):
    job = Monthly.read("phaselife.toml")
    started = datetime.datetime.fromisoformat(january.started)
    assert owed_month(job, started) is None
    later = started + datetime.timedelta(days=100)
    owed = owed_month(job, later)
    missed = [record.settings["month"] for record in job.store.records() if record.kind == "monthly"]
    assert owed == f"{job.month_due(later - datetime.timedelta(days=9, hours=7)):%Y-%m}"
    assert len(missed) in (2, 3)
    assert missed == sorted(set(missed) - {owed})
    assert (owed_month(job, later), len(job.store.records())) == (owed, 4 + len(missed))
