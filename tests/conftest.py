import json
import os
from types import SimpleNamespace

import pytest
from hypothesis import settings

from phaselife.cli.main import invoke

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """No test may reach the developer's own store or Prefect server."""
    for name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE", "PHASELIFE_STORE", "PHASELIFE_TRACEBACK"):
        os.environ.pop(name, None)
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))


@pytest.fixture(scope="session")
def prefect_server(private_environment, tmp_path_factory):
    from prefect.settings import temporary_settings

    from phaselife.flows.server import catch_up, free_port, own_server

    with own_server(tmp_path_factory.mktemp("server"), free_port(), lasting=False) as url:
        os.environ["PREFECT_API_URL"] = url
        with temporary_settings({"api.url": url}):
            yield url
            catch_up()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    """Runs a command in this process, in an empty folder, and checks its exit status."""

    def run(*arguments, status=0):
        capsys.readouterr()
        code = invoke([str(each) for each in arguments])
        out, err = capsys.readouterr()
        assert code == status, out + err
        return json.loads(out) if "--json" in arguments and not status else SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def flow_cli(prefect_server, cli):
    return cli


@pytest.fixture
def few_scenarios(monkeypatch):
    """For a test of what a risk run writes and says. Its figures then have larger errors, which they state."""
    from phaselife.engine.distribution.portfolio import aggregation, cross_check

    for name in ("_FEWEST_SCENARIOS", "_FEWEST_IF_SLOW", "_USUAL_MOST"):
        monkeypatch.setattr(aggregation, name, 12_000)
    monkeypatch.setattr(cross_check, "_MOST_PATHS", 12_000)
