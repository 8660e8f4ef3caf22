import json
import os
import shutil
from types import SimpleNamespace

import certifi
import pytest
from filelock import FileLock
from hypothesis import settings

from phaselife.cli.main import invoke

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """`make quick` leaves out what needs a server, with all else that is marked slow."""
    for item in items:
        if "empty_prefect_home" in item.fixturenames:
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """No test may reach the developer's own store or Prefect server."""
    for name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE", "PHASELIFE_STORE", "PHASELIFE_TRACEBACK"):
        os.environ.pop(name, None)
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))
    # Each of Prefect's clients loads every certificate that it may trust. The tests need none, and one is the fewest.
    certificates = tmp_path_factory.mktemp("certificates") / "one.pem"
    first, end, _ = certifi.contents().partition("-----END CERTIFICATE-----")
    certificates.write_text(first + end, encoding="utf-8")
    os.environ["SSL_CERT_FILE"] = str(certificates)
    # No test reads the feed of events or uses an automation.
    for service in ("EVENT_PERSISTER", "TRIGGERS"):
        os.environ[f"PREFECT_SERVER_SERVICES_{service}_ENABLED"] = "false"


@pytest.fixture(scope="session")
def empty_prefect_home(private_environment, tmp_path_factory, worker_id):
    """Making Prefect's database takes as long as starting its server, so that is done once and copied."""
    from phaselife.flows.server import free_port, own_server

    own = tmp_path_factory.getbasetemp()
    home = (own if worker_id == "master" else own.parent) / "empty-prefect-home"
    with FileLock(home.with_suffix(".lock")):
        if not home.exists():
            with own_server(home, free_port(), lasting=False):
                pass
    return home


@pytest.fixture
def prefect_home(empty_prefect_home, tmp_path):
    """For a command that starts a server of its own."""
    return str(shutil.copytree(empty_prefect_home, tmp_path / "home"))


@pytest.fixture(scope="session")
def prefect_server(empty_prefect_home, tmp_path_factory):
    from prefect.settings import temporary_settings

    from phaselife.flows.server import catch_up, free_port, own_server

    home = shutil.copytree(empty_prefect_home, tmp_path_factory.mktemp("server") / "home")
    with own_server(home, free_port(), lasting=False) as url:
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
def flow_cli(prefect_server, cli, monkeypatch, request):
    """Plots are laid out and saved only in tests that are marked `plots`, since that takes a fifth of a small run."""
    if not request.node.get_closest_marker("plots"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    return cli


@pytest.fixture
def few_scenarios(monkeypatch):
    """For a test of what a risk run writes and says. Its figures then have larger errors, which they state."""
    from phaselife.engine.distribution.check import cross_check
    from phaselife.engine.distribution.portfolio import aggregation

    for name in ("_FEWEST_SCENARIOS", "_FEWEST_IF_SLOW", "_USUAL_MOST"):
        monkeypatch.setattr(aggregation, name, 12_000)
    monkeypatch.setattr(cross_check, "_MOST_PATHS", 12_000)
