import shutil
import zipfile
from pathlib import Path

import pytest

from phaselife.engine.life import valuation
from phaselife.store.archive import Store
from support import BASIS_FILE, ON_PAPER_MODEL, write, write_curves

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
    monkeypatch.setattr(valuation, "project", lambda *arguments, **keys: project(*arguments, **keys)[:-1])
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
    assert "Policies gone (1)" in flow_cli("runs", "diff", first["run_id"], second["run_id"]).out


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
