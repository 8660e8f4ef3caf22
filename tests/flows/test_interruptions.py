"""Real processes: signals, lost workers, and servers that the command starts itself."""

import json
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest

from phaselife.flows.server import free_port
from phaselife.store.archive import Store
from support import COMMAND, ON_PAPER_MODEL, wait_for, without_server, write, write_curves

VALUE = ("value", "p.parquet", *ON_PAPER_MODEL, "--date", "2024-01-01", "--batch-size", 1500, "--json")
OLD_SCIPY = """
import importlib.metadata as installed
installed.version = lambda name, real=installed.version: "0.9" if name == "scipy" else real(name)
"""


def start(*arguments, ctrl_c=signal.SIG_DFL, **options):
    """A suite that runs in the background ignores Ctrl-C, and its children would inherit that."""
    options["preexec_fn"] = partial(signal.signal, signal.SIGINT, ctrl_c)
    return subprocess.Popen(
        [COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finished_batches():
    return len(list(Path("phaselife-runs/work").glob("batches-*/*-totals.json")))


@pytest.fixture
def expected(flow_cli):
    flow_cli("synthetic", "p.parquet", "--policies", 30_000, "--date", "2024-01-01")
    return flow_cli(*VALUE, "--store", "elsewhere")


def test_a_killed_valuation_leaves_no_half_result_and_resumes(flow_cli, expected):
    for reached in (lambda: list(Path("phaselife-runs/objects").glob("*")), lambda: finished_batches() >= 2):
        with start(*VALUE) as process:
            wait_for(reached)
            process.kill()
        assert flow_cli("runs", "verify", "--json")["passed"]
        assert "finished" not in [each["status"] for each in flow_cli("runs", "list", "--json")["runs"]]
    found = flow_cli(*VALUE)
    assert "Resumed" in " ".join(found["assumed"])
    assert (found["policies"], found["total_reserve"]) == (30_000, expected["total_reserve"])
    assert [each["status"] for each in flow_cli("runs", "list", "--json")["runs"]] == ["failed", "failed", "finished"]
    assert list(Path("phaselife-runs/work").glob("*/")) == []


@contextmanager
def cluster(workers):
    """Its address, and the processes of its scheduler and its workers."""
    from distributed import Client

    address, dask = f"tcp://127.0.0.1:{free_port()}", [sys.executable, "-m", "dask"]
    worker = [*dask, "worker", address, "--no-nanny", "--nthreads", "1"]
    commands = [[*dask, "scheduler", "--port", address.rsplit(":", 1)[1]], *[worker] * workers]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen(each + loopback, env=without_server(), stderr=subprocess.DEVNULL))
            for each in commands
        ]
        stack.callback(lambda: [each.kill() for each in processes])
        with Client(address, timeout=90) as client:
            client.wait_for_workers(workers, timeout=90)
            client.run(exec, OLD_SCIPY, {})
        yield address, processes


def kill_while_waiting(process, monkeypatch):
    threading.Thread(target=lambda: wait_for(finished_batches) and process.kill(), daemon=True).start()


def kill_before_a_fetch(process, monkeypatch):
    """A batch is done, but its result is still on the worker."""
    from distributed import Future

    def result(future, timeout=None, fetch=Future.result):
        process.kill()
        process.wait()
        return fetch(future, timeout or 60)  # so that a wait without end fails, and does not hang

    monkeypatch.setattr(Future, "result", result)


@pytest.mark.parametrize("kill", [kill_while_waiting, kill_before_a_fetch])
@pytest.mark.parametrize(("lost", "message"), [(0, "scheduler at .* stopped answering"), (1, "has no worker left")])
def test_dask_without_its_scheduler_or_its_last_worker_is_named(flow_cli, monkeypatch, lost, message, kill):
    monkeypatch.setattr("phaselife.flows.workers._PATIENCE_SECONDS", 1)
    flow_cli("synthetic", "p.parquet", "--policies", 30_000, "--date", "2024-01-01")
    with cluster(1) as (address, processes):
        kill(processes[lost], monkeypatch)
        assert re.search(message, flow_cli(*VALUE, "--dask", address, status=1).err)
    assert finished_batches()


def test_dask_survives_a_lost_worker(flow_cli, expected):
    with cluster(2) as (address, processes):
        with start(*VALUE, "--dask", address) as process:
            wait_for(lambda: finished_batches() >= 4 or process.poll() is not None)
            processes[1].kill()
            assert finished_batches() < 20
            out, err = process.communicate(timeout=200)
        assert process.returncode == 0, err
        fits = [
            flow_cli("calibrate", write_curves("c.csv", {"2024-01-31": 2}), "--dimensions", "2,3", *runner, "--json")
            for runner in ((), ("--dask", address))
        ]
    found = json.loads(out)
    assert "scipy 0.9 (here " in found["flags"][0]
    assert flow_cli("runs", "show", found["run_id"], "--json")["versions"]["workers' scipy"] == "0.9"
    assert found["total_reserve"] == expected["total_reserve"]
    assert pd.read_parquet(found["outputs"]["valuations"]).equals(pd.read_parquet(expected["outputs"]["valuations"]))
    assert fits[0]["candidates"] == fits[1]["candidates"]


def test_two_runs_at_once_on_a_new_store_both_succeed(flow_cli):
    write_curves("c.csv", {"2024-01-31": 2})
    runs = [start("calibrate", "c.csv", "--dimensions", 1, "--json") for _ in range(2)]
    for process in runs:
        out, err = process.communicate(timeout=200)
        assert (process.returncode, json.loads(out)["selected"]["dimension"]) == (0, 1), err
        assert "prefect." not in err
    verdict = flow_cli("runs", "verify", "--json")
    assert (verdict["passed"], verdict["runs"]) == (True, 2)


def test_ctrl_c_stops_the_server_that_the_run_started(cli, prefect_home):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", 4200))
        except OSError:
            pytest.skip("port 4200 is in use, and the run would use that server")
    write_curves("c.csv", {"2024-01-31": 2})
    with start("calibrate", "c.csv", "--restarts", 100, env=without_server(PREFECT_HOME=prefect_home)) as process:
        while "Fitting" not in process.stderr.readline():
            assert process.poll() is None
        (server,) = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        err = process.communicate(timeout=100)[1]
    assert (process.returncode, "Interrupted" in err, "Traceback" in err) == (1, True, False), err
    assert not server.is_running()
    assert [each["status"] for each in cli("runs", "list", "--json")["runs"]] == ["failed"]
    assert cli("runs", "verify", "--json")["passed"]


def test_the_server_is_not_given_a_flush_interval_that_makes_it_spin(prefect_server):
    (server,) = [each for each in psutil.Process().children() if "phaselife.flows.server_child" in each.cmdline()]
    assert int(float(server.environ()["PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL"])) > 0


def test_ctrl_c_stops_a_long_simulation(flow_cli):
    """The check would take hours, so that it ends at all shows that it was stopped."""
    write("p.csv", "policy_id,product,age,count\na,pension,90,400\n")
    with start("risk", "p.csv", *ON_PAPER_MODEL, "--precision", 0.5, "--paths", 100_000_000) as process:
        next(line for line in process.stderr if line.startswith("Checking by simulation, in blocks: "))
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in process.communicate(timeout=60)[1]
    assert [run["status"] for run in flow_cli("runs", "list", "--json")["runs"]] == ["failed"]


def test_a_server_that_dies_is_named_and_finished_batches_are_kept(flow_cli, expected, prefect_home):
    """It is started as a shell starts a job in the background, with Ctrl-C ignored."""
    with start(*VALUE, env=without_server(PREFECT_HOME=prefect_home), ctrl_c=signal.SIG_IGN) as process:
        wait_for(lambda: finished_batches() >= 2)
        for server in psutil.Process(process.pid).children():
            server.kill()
        err = process.communicate(timeout=200)[1]
    assert (process.returncode, "stopped answering" in err, "Traceback" in err) == (1, True, False), err
    assert "The Prefect server at" in Store.at(None).records()[-1].error
    found = flow_cli(*VALUE)
    assert "Resumed" in " ".join(found["assumed"])
    assert found["total_reserve"] == expected["total_reserve"]
