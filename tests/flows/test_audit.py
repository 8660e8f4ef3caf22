import html
import importlib.metadata
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from phaselife.engine.life import valuation
from phaselife.schemas.risk import RiskResult
from phaselife.store.archive import Store
from phaselife.store.draft import versions
from phaselife.store.inputs import StoredInputs
from support import BASIS_FILE, ON_PAPER_MODEL, write, write_curves, write_workbook

HEADER = "policy_id,product,age,premium,sex\n"
CAUSES = ("curve", "basis", "new", "gone", "changed")


def test_replay_needs_only_the_store_wherever_it_is(flow_cli):
    flow_cli("samples", "in")
    write_curves("in/c.csv", {"2024-01-31": 2, "2024-02-29": 2.2})
    flow_cli("calibrate", "in/c.csv", "--date", "2024-01-31", "--dimensions", 2)
    fitted = flow_cli("calibrate", "in/c.csv", "--dimensions", "2,3", "--json")
    write("in/p.csv", HEADER + "a,table_pension,40,0.1,F\n")
    valued = flow_cli("value", "in/p.csv", "--basis", "in/basis.toml", "--model", fitted["outputs"]["model"], "--json")
    shutil.rmtree("in")
    Path("phaselife-runs").rename("moved")
    for run in (fitted, valued):
        assert flow_cli("runs", "replay", run["run_id"], "--store", "moved", "--json")["identical"]
    shown = flow_cli("runs", "show", valued["run_id"][-6:], "--store", "moved", "--json")
    assert [each["role"] for each in shown["inputs"]] == ["model", "candidates", "basis", "table", "table", "portfolio"]
    assert shown["parents"] == [fitted["run_id"]]
    assert shown["prefect_run_id"] in flow_cli("runs", "show", valued["run_id"], "--store", "moved").out


def test_a_replay_that_differs_exits_1(flow_cli, monkeypatch):
    run = flow_cli("value", write("p.csv", HEADER + "a,pension,40,0.1,\n"), *ON_PAPER_MODEL, "--json")
    project = valuation.project
    monkeypatch.setattr(valuation, "project", lambda *arguments, **keys: project(*arguments, **keys)[::-1])
    assert "differs: total_reserve" in flow_cli("runs", "replay", run["run_id"], status=1).out


def test_diff_splits_the_change_in_reserve_exactly(flow_cli):
    flow_cli("samples", ".")
    write("heavier.toml", BASIS_FILE.read_text().replace("0.0005 +", "0.002 +"))
    write("a.csv", HEADER + "same,pension,40,0.1,\nchanged,endowment,45,0.3,\ngone,pension,70,,\n")
    write("b.csv", HEADER + "same,pension,40,0.1,\nchanged,endowment,45,0.2,\nnew,annuity,60,,\n")
    first = flow_cli("value", "a.csv", "--basis", "basis.toml", "--flat-rate", 0.03, "--json")
    second = flow_cli("value", "b.csv", "--basis", "heavier.toml", "--flat-rate", 0.02, "--json")
    found = flow_cli("runs", "diff", first["run_id"], second["run_id"], "--json")

    def reserve(basis, rate, product, age, *facts):
        return flow_cli(
            "contract", basis, "--flat-rate", rate, "--product", product, "--set", f"age={age}", *facts, "--json"
        )["reserve"]

    def staying(basis, rate, premium=0.3):
        return reserve(basis, rate, "pension", 40, "--set", "premium=0.1") + reserve(
            basis, rate, "endowment", 45, "--set", f"premium={premium}"
        )

    expected = [
        staying("basis.toml", 0.02) - staying("basis.toml", 0.03),
        staying("heavier.toml", 0.02) - staying("basis.toml", 0.02),
        reserve("heavier.toml", 0.02, "annuity", 60),
        -reserve("basis.toml", 0.03, "pension", 70),
        staying("heavier.toml", 0.02, 0.2) - staying("heavier.toml", 0.02),
    ]
    assert [found["reserve"][name] for name in CAUSES] == pytest.approx(expected, rel=1e-9)
    assert sum(found["reserve"][name] for name in CAUSES) == pytest.approx(
        second["total_reserve"] - first["total_reserve"], rel=1e-14
    )
    assert (found["settings"], found["curve"]["largest_change_bp"]) == (
        {"flat_rate": [0.03, 0.02]},
        pytest.approx(-100),
    )
    assert "Unwinding" in flow_cli("runs", "diff", first["run_id"], second["run_id"]).out


def test_a_tampered_model_is_not_used(flow_cli):
    model = Path(
        flow_cli("calibrate", write_curves("c.csv", {"2024-01-31": 2}), "--dimensions", 1, "--json")["outputs"]["model"]
    )
    model.write_text(model.read_text().replace("0.0", "0.1", 1))
    err = flow_cli("contract", BASIS_FILE, "--product", "annuity", "--set", "age=60", "--model", "latest", status=1).err
    assert "model.json is missing or has been changed" in err
    assert "model.json has been changed" in flow_cli("runs", "verify", status=1).out


def test_a_store_of_format_1_opens_and_replays(flow_cli):
    """The archive is never to be written again: every later version must open it as it is."""
    zipfile.ZipFile(Path(__file__).with_name("store-format-1.zip")).extractall("phaselife-runs")
    assert flow_cli("runs", "verify", "--json")["runs"] == 3
    calibration, valued, failed = Store.at(None).records()
    assert failed.error in flow_cli("runs", "show", failed.run_id, "--json")["error"]
    assert flow_cli("runs", "show", "latest", "--json")["run_id"] == calibration.run_id
    policy = ("--product", "pension", "--set", "age=40", "--set", "premium=0.1", "--model", "latest", "--json")
    assert flow_cli("contract", BASIS_FILE, *policy)["reserve"] == pytest.approx(
        valued.result["total_reserve"], rel=1e-8
    )
    assert flow_cli("runs", "replay", valued.run_id, "--json")["agrees"]
    assert flow_cli("runs", "diff", calibration.run_id, valued.run_id, "--json")["model"] == {}
    assert flow_cli("runs", "verify", "--json")["runs"] == 4


def test_a_store_of_release_0_2_opens_and_a_replay_names_the_rule_that_was_corrected(flow_cli):
    """It was written by commit 3d76d6f, and is never to be written again."""
    zipfile.ZipFile(Path(__file__).with_name("store-0.2.zip")).extractall()
    store = ("--store", "store", "--json")
    assert flow_cli("runs", "verify", *store)["runs"] == 4
    calibration, valued, plain, with_bonus = (run["run_id"] for run in flow_cli("runs", "list", *store)["runs"])
    assert flow_cli("runs", "show", calibration, *store)["anchor"] == "given"
    assert "Risk margin" in flow_cli("runs", "show", plain, *store[:2]).out
    for run_id in (calibration, valued, plain):
        assert flow_cli("runs", "replay", run_id, *store)["agrees"]
    assert "now gross" in flow_cli("runs", "replay", with_bonus, *store[:2], status=1).out
    assert flow_cli("runs", "verify", *store)["passed"]


def test_the_market_and_the_calibrations_warnings_reach_the_runs_that_use_it(flow_cli):
    heading = [["", "", "", "Sweden", "Denmark"], ["", "", "", "SE_x", "DK_x"], ["", "", "Coupon_freq", 1, 1]]
    sheet = [*heading, *(["", "", year, 0.0002, 0.02] for year in range(1, 11))]
    write_workbook("c.xlsx", Main_Menu=[["2024-02-01"]], RFR_spot_no_VA=sheet, RFR_spot_with_VA=sheet)
    fit = ("calibrate", "c.xlsx", "--dimensions", 1, "--json")
    swedish = flow_cli(*fit, "--country", "Sweden", "--no-va")
    (doubt,) = [text for text in swedish["warnings"] if "unit" in text]
    policies = (write("p.csv", "policy_id,product,age,term\na,endowment,45,5\n"), "--basis", BASIS_FILE)
    for command in ("value", "risk"):
        shown = flow_cli(command, *policies, "--model", "latest")
        record = Store.at(None).records()[-1]
        for text in (shown.out + shown.err, " ".join(record.assumed + record.warnings)):
            assert all(words in text for words in ("Sweden", "without", doubt))
    page = html.unescape((Store.at(None).folder(record.run_id) / "report.html").read_text())
    assert all(words in page for words in ("Sweden", "without", doubt))
    danish = flow_cli(*fit, "--country", "Denmark")
    refusal = flow_cli("value", *policies, "--model", "latest", status=2).err
    assert all(words in refusal for words in ("several countries", swedish["run_id"], danish["run_id"]))


def test_a_run_of_another_release_is_judged_by_its_stated_accuracy(flow_cli, few_scenarios, monkeypatch):
    write("p.csv", "policy_id,product,age,term,count\na,endowment,45,5,20\n")
    real = importlib.metadata.version
    with monkeypatch.context() as patch:
        patch.setattr(importlib.metadata, "version", lambda name: "0.0.1" if name == "phaselife" else real(name))
        run = flow_cli("risk", "p.csv", *ON_PAPER_MODEL, "--paths", 1000, "--json")
    reader = StoredInputs.risk_settings.func

    def replay_with(status=0, **changes):
        monkeypatch.setattr(StoredInputs, "risk_settings", property(lambda self: replace(reader(self), **changes)))
        return flow_cli("runs", "replay", run["run_id"], *([] if status else ["--json"]), status=status)

    other_draws = replay_with(seed=5)
    assert (other_draws["agrees"], other_draws["identical"]) == (True, False)
    result = RiskResult.as_json
    monkeypatch.setattr(RiskResult, "as_json", lambda self: result(self) | {"mean": self.mean * 1.001, "new_key": 1})
    shown = replay_with(status=1)
    assert "differs: mean" in shown.out
    assert "new_key" not in shown.out
    assert all(version in shown.out + shown.err for version in ("0.0.1", real("phaselife")))


def test_the_version_is_not_that_of_the_stored_release():
    with zipfile.ZipFile(Path(__file__).with_name("store-format-1.zip")) as archive:
        record = next(name for name in archive.namelist() if name.endswith("record.json"))
        assert json.loads(archive.read(record))["versions"]["phaselife"] != versions()["phaselife"]
