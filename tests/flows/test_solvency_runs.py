"""`solvency` and `value --stress` as recorded runs."""

import datetime
from pathlib import Path

import pandas as pd
import pytest

from phaselife.store.archive import Store
from phaselife.tasks import valuation
from support import BASIS_FILE, ON_PAPER_MODEL, ROOT, check_output_tables, configure, reference, write

FOLDER = ROOT / "tests" / "reference" / "solvency"
BOOK = FOLDER / "portfolio.csv", "--basis", FOLDER / "basis.toml", "--model", FOLDER / "model.json"


def test_a_solvency_run_resumes_and_replays(flow_cli, monkeypatch):
    right = valuation.stressed

    def failing(batch, basis, exact):
        if batch.policies[0].product.name == "disability_endowment":
            raise OSError(28, "No space left on device")
        return right(batch, basis, exact)

    with monkeypatch.context() as patch:
        patch.setattr(valuation, "stressed", failing)
        flow_cli("solvency", *BOOK, "--batch-size", 1, status=1)
    found = flow_cli("solvency", *BOOK, "--batch-size", 1, "--json")
    assert any("Resumed: 2 of 3 batches" in text for text in found["assumed"])
    wanted = reference("solvency/values")
    assert found["stresses"] == pytest.approx(wanted["stresses"], rel=1e-6)
    assert found["risk_margin"] == pytest.approx(wanted["risk_margin"], rel=1e-6)
    assert found["interest_down"] == pytest.approx(wanted["interest_down"], rel=1e-6)
    check_output_tables(found["outputs"])
    page = Path(found["outputs"]["report"]).read_text()
    assert "not the company&#39;s capital requirement" in page and "not confirmed" not in page
    assert flow_cli("runs", "replay", found["run_id"], "--json")["identical"]


def test_scenarios_are_kept_with_their_curves(flow_cli):
    write("p.csv", "product,age,premium\npension,50,0.2\n")
    write("what/c.csv", "maturity,zero rate %\n1,2\n150,2\n")
    write("what/s.toml", '[scenarios."=1+1 <b>"]\ncurve = "c.csv"\n[scenarios.product]\nmortality = 0.8')
    found = flow_cli("value", "p.csv", *ON_PAPER_MODEL, "--stress", "what/s.toml", "--json")
    assert [each["name"] for each in found["scenarios"]] == ["=1+1 <b>", "product"]
    check_output_tables(found["outputs"])
    table = pd.read_parquet(found["outputs"]["scenarios"])
    assert table["change product"].tolist() == [found["scenarios"][1]["change"]] * 2
    Path("what/c.csv").unlink()
    assert flow_cli("runs", "replay", found["run_id"], "--json")["identical"]


def test_the_monthly_job_builds_its_curve_and_adds_the_solvency_figures(flow_cli, few_scenarios):
    building = {"quote": "par", "extrapolate": "smoothing-point", "ufr": 0.033, "add_va": 0.002}
    configure(flow_cli, solvency=True, basis=str(BASIS_FILE), **building)
    with Path("phaselife.toml").open("a") as settings:
        settings.write("\nllfr_weights = { 10 = 0.6, 20 = 0.4 }\n")
    write("inbox/swaps.csv", "date,1,2,5,10,20\n2027-01-31,2.1%,2.2%,2.4%,2.7%,2.9%\n")
    (run_id,) = flow_cli("monthly", "--month", "2027-01", "--json")["runs"]
    found = flow_cli("runs", "show", run_id, "--store", "store", "--json")
    part = found["solvency"]
    assert (part["rules"], part["date"], part["flags"]) == ("2027", str(datetime.date(2027, 1, 31)), [])
    assert part["best_estimate"] == found["total_reserve"] and part["interest_up"] < 0 < part["interest_down"]
    curves = pd.read_parquet(part["outputs"]["stressed_curves"]).iloc[0]
    assert (curves["basic"], curves["used"]) == pytest.approx((0.021, 1.021 * 1.002 - 1))

    flow_cli("runs", "withdraw", run_id, "--reason", "a trial", "--store", "store")
    assert "withdrawn" in flow_cli("runs", "show", part["run_id"], "--store", "store").out
    assert len(Store.at("store").run_ids()) == 6
