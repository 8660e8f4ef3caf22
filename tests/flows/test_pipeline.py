import json
import re
from pathlib import Path

import pandas as pd
import pytest

from phaselife.data import read_model
from phaselife.engine.distribution.portfolio import interest
from support import BASIS_FILE, CURVE_2003, CURVE_FILE, ON_PAPER_MODEL, check_output_tables, shared, write, write_curves

POLICIES = "policy_id,product,age,premium,count\n001,pension,40,,1\n002,endowment,45,,2\n003,pension,70,,1\n"


def test_the_whole_job_on_the_fsas_file(flow_cli, few_scenarios):
    curve = shared("files/fsa/rfr_danish_fsa.csv")
    options = ("--date", "2016-01-04", "--dimensions", "3,10", "--quantiles", "0.95,0.995", "--paths", 5000)
    found = flow_cli(
        "run", "--curve", curve, "--portfolio", write("p.csv", POLICIES), "--basis", BASIS_FILE, *options, "--json"
    )
    calibration, valuation, risk = (found[key] for key in ("calibration", "valuation", "risk"))
    assert [each["dimension"] for each in calibration["candidates"]] == [3, 10]
    assert calibration["selected"]["rms_bp"] < 2
    assert read_model(calibration["outputs"]["model"]).prices(10) == pytest.approx(1.01459669**-10, abs=1e-7)
    assert valuation["total_reserve"] == pytest.approx(risk["mean"], rel=1e-10)
    assert (list(risk["quantiles"]), risk["cross_check"]["passed"]) == (["0.95", "0.995"], True)
    assert all(Path(path).exists() for path in found["outputs"].values())
    assert flow_cli("runs", "verify", "--json")["runs"] == 4
    assert flow_cli("runs", "replay", found["run_id"], "--json")["identical"]


def test_a_valuation_writes_policies_and_totals(flow_cli):
    found = flow_cli("value", write("p.csv", POLICIES), *ON_PAPER_MODEL, "--batch-size", 1, "--json")
    valued, flows = (pd.read_parquet(found["outputs"][name]) for name in ("valuations", "cash_flows"))
    assert valued["policy_id"].tolist() == ["001", "002", "003"]
    assert valued["premium"].tolist() == pytest.approx([0.1742116, 0.3, 0], abs=1e-7)
    assert valued["reserve"][:2].tolist() == pytest.approx([0, 2 * 0.49811429])
    assert (valued["solved"].tolist(), found["solved"], found["policies"]) == ([True, False, False], 1, 3)
    assert "no premium given, which was solved for, so that their reserve is zero: 1." in found["warnings"][0]
    assert found["total_reserve"] == pytest.approx(valued["reserve"].sum()) == flows["present_value"].sum()


def test_totals_do_not_depend_on_batches_or_order(flow_cli):
    flow_cli("synthetic", "a.parquet", "--policies", 400, "--date", "2024-01-01")
    pd.read_parquet("a.parquet").sample(frac=1, random_state=0).to_parquet("b.parquet")
    first, second = (
        flow_cli("value", file, *ON_PAPER_MODEL, "--date", "2024-01-01", "--batch-size", size, "--json")
        for file, size in (("a.parquet", 1000), ("b.parquet", 70))
    )
    for name in ("total_reserve", "total_expenses", "basis_point_change"):
        assert first[name] == pytest.approx(second[name], rel=1e-11)


def test_bad_policies_stop_the_run_or_go_to_a_file(flow_cli):
    write("p.csv", POLICIES + "004,pensoin,40,,1\n001,annuity,60,,1\n")
    err = flow_cli("value", "p.csv", *ON_PAPER_MODEL, "--batch-size", 2, status=2).err
    for expected in (
        "3 of 5 policies",
        "p.csv, line 5, policy '004'",
        "Did you mean 'pension'",
        "line 2",
        "line 6",
        "duplicate",
    ):
        assert expected in err
    assert len(pd.read_parquet(err.split("All are in ")[1].strip())) == 3
    found = flow_cli("value", "p.csv", *ON_PAPER_MODEL, "--skip-invalid", "--json")
    assert (found["policies"], found["rejected"]) == (2, 3)
    assert pd.read_parquet(found["outputs"]["rejected"])["policy_id"].tolist() == ["001", "004", "001"]
    check_output_tables(found["outputs"])
    assert [each["status"] for each in flow_cli("runs", "list", "--json")["runs"]] == ["failed", "finished"]


def test_a_failed_cross_check_still_writes_the_report_and_exits_1(flow_cli, few_scenarios, monkeypatch):
    covariances = interest.covariances
    monkeypatch.setattr(interest, "covariances", lambda *arguments: 0 * covariances(*arguments))
    write("p.csv", "policy_id,product,age,count\na,endowment,40,60\n")
    found = json.loads(flow_cli("risk", "p.csv", *ON_PAPER_MODEL, "--paths", 5000, "--json", status=1).out)
    assert not found["cross_check"]["passed"]
    assert "Cross-check FAILED" in Path(found["outputs"]["report"]).read_text()


def test_a_volatility_changes_the_risk_and_not_the_reserve(flow_cli, few_scenarios):
    plain = flow_cli("calibrate", CURVE_FILE, "--dimensions", 3, "--json")
    anchored = flow_cli(
        "calibrate", CURVE_FILE, "--dimensions", 3, "--volatility", 0.008, "--mean-reversion", 0.05, "--json"
    )
    assert read_model(anchored["outputs"]["model"]).prices(CURVE_2003.maturities) == pytest.approx(
        CURVE_2003.prices, abs=1e-12
    )
    write("p.csv", "policy_id,product,age\na,pension,95\n")
    first, second = (
        flow_cli("risk", "p.csv", "--basis", BASIS_FILE, "--model", name, "--paths", 5000, "--json")
        for name in (plain["run_id"], "latest")
    )
    assert first["mean"] == pytest.approx(second["mean"], rel=1e-5)  # prices between the quotes agree to 1e-5
    assert [(each["dimension"], each["selected"]) for each in second["candidates"]] == [(21, True), (3, False)]
    assert second["candidates"][1]["std"] == pytest.approx(first["std"])
    assert second["interest_variance"] != pytest.approx(first["interest_variance"], rel=0.02)


def test_a_theoretical_curve_with_a_time_scale(flow_cli):
    theory = "r0=-0.01,theta=0.01297,k1=0.401,k2=0.178,sigma1=0.0378,sigma2=0.0372,correlation=-0.996"
    found = flow_cli(
        "calibrate", "--g2pp", theory, "--dimensions", 4, "--time-scale", "gompertz", "--restarts", 1, "--json"
    )
    assert found["rho"] == pytest.approx(0.005955398, abs=1e-9)
    model = read_model(found["outputs"]["model"])
    assert (model.time_scale.kind, model.prices(30)) == ("gompertz", pytest.approx(0.813218083198722))


@pytest.mark.plots
def test_a_backfill_goes_on_past_a_bad_date_and_does_nothing_twice(flow_cli):
    write_curves("h.csv", {"2024-01-31": 2, "2024-02-29": 2.1, "2024-03-31": 3.5, "2024-04-30": 3.4})
    write("h.csv", Path("h.csv").read_text().replace("3.450", "x"))
    command = ("calibrate", "h.csv", "--all-dates", "--dimensions", 2, "--json")
    first, second = (json.loads(flow_cli(*command, status=2).out) for _ in range(2))
    assert (first["fitted"], second["fitted"], second["reused"], list(first["failed"])) == (3, 0, 3, ["2024-04-30"])
    assert "moved +140 bp" in first["flags"][0]
    check_output_tables(second["outputs"])
    history = pd.read_parquet(second["outputs"]["history"])
    assert flow_cli("runs", "show", "latest", "--json")["warm_start"] == history["run_id"][1]


def test_a_level_that_cannot_be_resolved_is_flagged_and_exits_0(flow_cli):
    write("p.csv", "policy_id,product,age,count,premium\na,term_insurance,40,5,0\n")
    found = flow_cli(
        "risk", "p.csv", "--basis", BASIS_FILE, "--flat-rate", 0.02, "--quantiles", "0.9,0.9999999", "--json"
    )
    assert found["unresolved"] == [0.9999999]
    assert "99.99999 % quantile could not be resolved" in found["flags"][0]
    assert found["flags"][0] in Path(found["outputs"]["report"]).read_text()


@pytest.mark.plots
def test_an_unanchored_risk_is_flagged_and_swaptions_anchor_it(flow_cli, few_scenarios):
    write("p.csv", "policy_id,product,age,count\na,annuity,65,10000\n")
    write("q.csv", "expiry,tenor,offset_bp,normal_vol_bp\n1,10,0,72\n10,10,0,68\n10,10,100,71\n")
    assess = ("risk", "p.csv", "--basis", BASIS_FILE, "--model", "latest", "--paths", 1000, "--json")
    assess += ("--quantiles", 0.95)  # few scenarios do not resolve 99.5 %, which would be flagged too
    assert "--swaptions" in flow_cli("calibrate", CURVE_FILE, "--dimensions", 3).out
    plain = flow_cli(*assess)
    assert not plain["anchored"]
    assert all(way in plain["flags"][0] for way in ("80 bp", "--swaptions", "--volatility-from", "--volatility."))
    fitted = flow_cli("calibrate", CURVE_FILE, "--dimensions", 3, "--swaptions", "q.csv", "--json")
    assert fitted["swaptions"]["rms_bp"] <= fitted["swaptions"]["max_bp"] < 0.5
    assert 'id="swaptions"' in Path(fitted["outputs"]["report"]).read_text()
    anchored = flow_cli(*assess)
    assert (anchored["anchored"], anchored["flags"]) == (True, [])
    assert anchored["std"] == pytest.approx(plain["typical_volatility"]["std"], rel=0.15)
    assert anchored["wider_range"]["std"] == pytest.approx(anchored["std"], rel=0.05)
    assert flow_cli("runs", "replay", fitted["run_id"], "--json")["identical"]
    assert (
        "only one of"
        in flow_cli("calibrate", CURVE_FILE, "--swaptions", "q.csv", "--volatility-from", "q.csv", status=2).err
    )


@pytest.mark.plots
def test_the_demo_shows_guarantees_and_passes_its_check(flow_cli):
    found = flow_cli("demo", "--json")
    valuation, risk = found["valuation"], found["risk"]
    assert [each["technical_rate"] for each in valuation["guarantees"]] == [0.015, 0.025, 0.045]
    assert valuation["total_discretionary"] > 0
    assert found["warnings"] == []
    assert risk["cross_check"]["passed"] and found["one_year"]["cross_check"]["passed"]
    assert risk["mean"] == pytest.approx(
        valuation["total_reserve"] - valuation["assets"], abs=0.002 * valuation["assets"]
    )
    assert found["one_year"]["std"] < found["one_year"]["unhedged"]["std"] / 2
    overview = Path(found["outputs"]["overview"])
    links = re.findall(r'href="(\.\.[^"]+)"', overview.read_text())
    assert [(overview.parent / link).exists() for link in links] == [True] * 5
    assert 'id="guarantees"' in Path(found["outputs"]["report"]).read_text()
    for part in ("valuation", "risk", "solvency", "one_year"):
        check_output_tables(found[part]["outputs"], by=["fund"])
