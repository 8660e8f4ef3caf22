import datetime
import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest

from phaselife.flows.server import free_port, own_server
from phaselife.store.archive import Store
from phaselife.store.standing import latest
from phaselife.store.summary import run_of
from support import COMMAND, check_output_tables, configure, jobs, wait_for, without_server, write, write_curves


def test_the_inbox_is_handled_in_order_and_once(flow_cli):
    configure(flow_cli)
    write_curves("inbox/a.csv", {"2024-02-29": 2.1})
    write_curves("inbox/b.csv", {"2024-01-31": 2})
    write("inbox/bad.csv", "date,1,2\n2024-01-15,2,oops\n")
    write("inbox/c.csv.part", "date,1")
    assert "oops" in flow_cli("monthly", "--month", "2024-02", status=1).err
    january, february = jobs()
    assert [january.result["date"], february.result["date"]] == ["2024-01-31", "2024-02-29"]
    store = Store.at("store")
    assert latest(store).result["warm_start"] == january.parents[0]

    Path("inbox/bad.csv").unlink()
    write("inbox/copy.csv", Path("inbox/a.csv").read_text() + "\n")
    count = len(store.run_ids())
    assert flow_cli("monthly", "--month", "2024-02", "--json")["runs"] == []
    assert len(store.run_ids()) == count

    write_curves("inbox/corrected.csv", {"2024-02-29": 3.6})
    flow_cli("monthly", "--month", "2024-02")
    assert (jobs()[-1].supersedes, latest(store).supersedes) == (february.run_id, february.parents[0])
    assert "moved +160 bp" in jobs()[-1].flags[0]
    assert flow_cli("runs", "verify", "--store", "store", "--json")["passed"]


def test_a_month_without_a_curve_fails_after_its_retries(flow_cli, monkeypatch):
    from phaselife.flows import monthly

    configure(flow_cli, retries=2, settle_seconds=600)
    write_curves("inbox/fresh.csv", {"2024-01-31": 2})
    looks, survey = [], monthly.survey
    monkeypatch.setattr(monthly, "survey", lambda job: looks.append(1) or survey(job))
    with pytest.raises(monthly.MissingCurveError, match=r"(?s)No curve for 2024-01.*fresh.csv is still being copied"):
        monthly.monthly("phaselife.toml", "2024-01")
    assert len(looks) == 3
    assert [(each.kind, each.status) for each in Store.at("store").records()] == [("monthly", "failed")]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"timezone": "Copenhagen"}, "timezone"), ({"cron": "monthly!"}, "cron"), ({"inbocks": "x"}, "'inbox'")],
)
def test_bad_settings_are_refused(cli, keys, message):
    configure(cli, **keys)
    assert message in cli("serve", status=2).err


@contextmanager
def serving(home):
    environment = without_server(
        PREFECT_HOME=home, PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="1", PREFECT_RUNNER_POLL_FREQUENCY="1"
    )
    with (
        subprocess.Popen([COMMAND, "serve", "--json"], env=environment, stdout=subprocess.PIPE, text=True) as process,
        httpx.Client(trust_env=False, timeout=30, headers={"Connection": "close"}) as client,
    ):
        try:
            url = json.loads("".join(iter(lambda: process.stdout.readline() or "}\n", "}\n")) + "}")["api_url"]

            def read(what, verb="filter", body=None):
                def answer():
                    time.sleep(0.5)
                    response = client.post(f"{url}/{what}/{verb}", json=body or {})
                    # While its database is busy the server says 503, and Prefect's own clients then ask again.
                    return None if response.status_code == 503 else response

                return wait_for(answer).raise_for_status().json()

            yield read
        finally:
            process.terminate()
            assert process.wait(60) == 0


def test_a_run_that_was_missed_while_serve_was_down_happens_after_the_restart(cli, prefect_home):
    configure(cli, cron="0 7 10 * *", timezone="UTC", port=free_port(), portfolio="{month}.csv")
    with serving(prefect_home) as read:
        scheduled = wait_for(lambda: read("flow_runs"))[0]
    # Any time that is set while `serve` is up is a race with its end. So the run falls due with only a server up.
    with own_server(Path(prefect_home), free_port(), lasting=False) as url:
        state = {
            "type": "SCHEDULED",
            "state_details": {"scheduled_time": datetime.datetime.now(datetime.UTC).isoformat()},
        }
        answer = httpx.post(
            f"{url}/flow_runs/{scheduled['id']}/set_state", json={"state": state, "force": True}, trust_env=False
        )
        assert answer.json()["status"] == "ACCEPT"
    first = datetime.date.fromisoformat(scheduled["expected_start_time"][:10]).replace(day=1)
    write_curves("inbox/curve.csv", {first - datetime.timedelta(days=1): 2})
    Path("p.csv").rename(f"{first - datetime.timedelta(days=1):%Y-%m}.csv")
    assert Store.at("store").run_ids() == []
    with serving(prefect_home) as read:
        wait_for(
            lambda: [each for each in read("flow_runs") if each["auto_scheduled"] and each["end_time"]],
            200,
        )
        wait_for(lambda: {each["state_type"] for each in read("flow_runs")} == {"COMPLETED", "SCHEDULED"})
        wait_for(lambda: [each for each in read("task_runs") if each["name"].startswith("report-risk")])
        wait_for(
            lambda: {each["name"].rsplit("-", 1)[0] for each in read("task_runs")} >= {"ingest-curve", "fit", "value"}
        )
        assert {each["key"] for each in read("artifacts")} == {
            f"phaselife-{key}" for key in ("calibration", "valuation", "risk", "inbox")
        }
        assert latest(Store.at("store")).prefect_run_id in [each["id"] for each in read("flow_runs")]
        deployed = {each["entrypoint"].rsplit(".", 1)[1]: each for each in read("deployments")}
        assert {name for name, each in deployed.items() if not each["schedules"]} == {
            "calibrate",
            "value",
            "risk",
            "solvency",
            "one_year",
            "run",
        }
        assert deployed["monthly"]["entrypoint"] == "phaselife.flows.monthly.monthly"  # as released
        by_hand = read(f"deployments/{deployed['value']['id']}", "create_flow_run")
        wait_for(lambda: [each for each in read("flow_runs") if each["id"] == by_hand["id"] and each["end_time"]])
        valued = Store.at("store").records()[-1]
        assert (valued.kind, valued.status, valued.prefect_run_id) == ("value", "finished", by_hand["id"])
    assert len(jobs()) == 1


def test_the_volatility_comes_from_a_file_for_each_month_or_from_the_jobs_own_history(flow_cli):
    configure(flow_cli, swaptions="quotes/{month}.csv")
    months = pd.date_range("2022-01-31", periods=26, freq="ME").strftime("%Y-%m-%d")
    levels = dict(zip(months, 2 + 0.2 * (np.arange(26) % 2), strict=True))
    write_curves("inbox/history.csv", dict(list(levels.items())[:-1]))
    assert "quotes/2024-01.csv: there is no such file" in flow_cli("monthly", "--month", "2024-01", status=1).err
    write("quotes/2024-01.csv", "expiry,tenor,normal_vol_bp\n2,5,70\n")
    flow_cli("monthly", "--month", "2024-01")
    assert latest(Store.at("store")).result["anchor"] == "swaptions"

    settings = Path("phaselife.toml").read_text()
    write("phaselife.toml", settings.replace('\nswaptions = "quotes/{month}.csv"', '\nvolatility_from = "store"'))
    write_curves("inbox/february.csv", {months[-1]: levels[months[-1]]})
    flow_cli("monthly", "--month", "2024-02")
    fitted = latest(Store.at("store"))
    assert "26 months from 2022-01-31 to 2024-02-29" in fitted.result["reason"]
    assert "volatility 0.0067" in fitted.result["reason"]  # 20 bp a month, annually compounded at 2 %
    assert flow_cli("runs", "replay", fitted.run_id, "--store", "store", "--json")["identical"]


def test_serve_takes_up_a_month_whose_wait_was_cut_short_and_names_a_server_that_dies(flow_cli, prefect_home):
    configure(flow_cli, cron="0 7 1 1 *", port=free_port(), retry_minutes=60)
    flow_cli("monthly", "--month", "2024-01", status=1)  # what a run leaves before it starts to wait
    write_curves("inbox/late.csv", {"2024-01-31": 2})
    environment = without_server(PREFECT_HOME=prefect_home, PREFECT_RUNNER_POLL_FREQUENCY="1")
    with subprocess.Popen([COMMAND, "serve"], env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(jobs, 200)
            children = psutil.Process(process.pid).children()
            next(child for child in children if "phaselife.flows.server_child" in child.cmdline()).kill()
            err = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert (process.returncode, "phaselife-server.log" in err, "fault in phaselife" in err) == (1, True, False), err


def test_the_month_may_have_the_year_s_risk_with_that_month_s_assets(flow_cli, few_scenarios):
    configure(flow_cli, one_year=True, assets="assets-{month}.csv", twist=0.02)
    write_curves("inbox/curve.csv", {"2024-01-31": 3})
    write("assets-2024-01.csv", "kind,notional,maturity,rate\nbond,5,5,0\n")
    (job,) = flow_cli("monthly", "--month", "2024-01", "--json")["runs"]
    store = Store.at("store")
    year = run_of(store, store.record(job)).as_json()["one_year"]
    assert (year["twist"], year["cross_check"]["passed"]) == (0.02, True)
    assert 4 < year["assets"] < 5
    check_output_tables(year["outputs"])
    assert flow_cli("runs", "replay", year["run_id"], "--store", "store", "--json")["identical"]
