"""Finds a Prefect server, or runs one on loopback for as long as it is needed."""

import os
import socket
import ssl
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path

import httpx
from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings

from ..engine.errors import RunError
from ..engine.progress import report_progress
from .watch import blaming, raise_if_lost, watching

_USUAL_PORT = 4200
_LOG = "phaselife-server.log"
_START_SECONDS = 180  # a first start migrates the database, which is slow on a busy machine
_FLUSH_SECONDS = 1  # Prefect truncates this to a whole number, and spins on a core if that is 0


def _url(port: int) -> str:
    return f"http://127.0.0.1:{port}/api"


@cache
def _certificates(url: str) -> ssl.SSLContext:
    """Loading them takes far longer than a request. So it is done once, and for plain HTTP nobody is trusted."""
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if url.startswith("http:") else httpx.create_ssl_context()


def _answers(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", timeout=3, verify=_certificates(url), trust_env=False).text == "true"
    except httpx.HTTPError:
        return False


def _refuses_connections(url: str) -> bool:
    """A server that is only slow is not gone."""
    try:
        httpx.get(f"{url}/health", timeout=3, verify=_certificates(url))
    except httpx.HTTPError as error:
        return isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) and "CERTIFICATE" not in str(error)
    return False


def free_port() -> int:
    """A port on loopback that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _command(port: int, lasting: bool) -> list[str]:
    command = [sys.executable, "-P", "-m", f"{__package__}.server_child", "server", "start"]
    command += ["--host", "127.0.0.1", "--port", str(port)]
    if not lasting:
        command += ["--no-ui", "--no-scheduler", "--no-late-runs"]
    return command


def _environment(home: Path, url: str) -> dict[str, str]:
    services = ("TASK_RUN_RECORDER", "EVENT_PERSISTER")
    defaults = {f"PREFECT_SERVER_SERVICES_{name}_FLUSH_INTERVAL": str(_FLUSH_SECONDS) for name in services}
    fixed = {"PREFECT_HOME": str(home), "PREFECT_API_URL": url, "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false"}
    return defaults | dict(os.environ) | fixed


@contextmanager
def own_server(home: Path, port: int, lasting: bool) -> Iterator[str]:
    """A child server. Only a `lasting` one has a UI and fires schedules."""
    home = home.resolve()
    home.mkdir(parents=True, exist_ok=True)
    log = home / _LOG
    url = _url(port)
    with ExitStack() as stack:
        # Two first starts would collide in the migration of the database.
        with FileLock(home / "phaselife-server.lock"), log.open("w") as stream:
            child = subprocess.Popen(
                _command(port, lasting),
                stdin=subprocess.PIPE,
                stdout=stream,
                stderr=stream,
                cwd=home,  # on Windows, a folder that a process works in cannot be removed
                env=_environment(home, url),
                start_new_session=True,
            )
            stack.callback(_stop, child)
            deadline = time.monotonic() + _START_SECONDS
            while not _answers(url):
                if child.poll() is not None or time.monotonic() > deadline:
                    raise RunError(f"Prefect's server did not start on port {port}. Its log is {log}.")
                time.sleep(0.2)
        yield url


def _stop(child: subprocess.Popen[bytes]) -> None:
    try:
        child.communicate(timeout=15)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        child.kill()


def catch_up() -> None:
    """Task runs reach the server's database a little after they end."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with suppress(Exception), get_client(sync_client=True) as client:
        if client.api_healthcheck():
            return
        EventsWorker.drain_all(timeout=10)
        APILogWorker.drain_all(timeout=10)
        before = None
        for _ in range(10):
            time.sleep(1.1 * _FLUSH_SECONDS)
            now = [
                client.request("POST", "/task_runs/count", json={"task_runs": which}).json()
                for which in ({}, {"state": {"type": {"any_": ["COMPLETED"]}}})
            ]
            if now == before:
                break
            before = now


@contextmanager
def server(lasting_port: int | None = None) -> Iterator[str]:
    """Use the configured server, else one that is up on the usual or the given port, else a child."""
    settings = get_current_settings()
    port = lasting_port or _USUAL_PORT
    bypass = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    os.environ.update(no_proxy=bypass, NO_PROXY=bypass)
    log = ""
    with ExitStack() as stack:
        if url := settings.api.url:
            with get_client(sync_client=True) as client:
                failure = client.api_healthcheck()
            if failure and not isinstance(failure, httpx.HTTPStatusError):
                raise RunError(
                    f"The Prefect server at {url} does not answer. Start it, "
                    "or unset PREFECT_API_URL (see `prefect config view`)."
                )
        elif not _answers(url := _url(port)):
            report_progress("Starting Prefect's server")
            url = stack.enter_context(own_server(settings.home, lasting_port or free_port(), bool(lasting_port)))
            log = f" Its log is {settings.home / _LOG}."
        stack.enter_context(temporary_settings({"api.url": url}))
        if log:
            stack.callback(catch_up)
        stack.enter_context(blaming(url, log))
        if log or not lasting_port:  # `serve` outlasts a restart of a server that is not its own
            stack.enter_context(watching(partial(_refuses_connections, url)))
        yield url
        raise_if_lost()
