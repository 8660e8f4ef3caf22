"""Whole commands, from parquet to stored results, with a server up."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from phaselife.data import samples, write_model
from phaselife.flows.server import free_port, own_server

from .common import DATE, model, report

_COMMAND = str(Path(sys.executable).with_name("phaselife"))
# A small parent, so that the child's peak memory is its own.
_MEASURE = (
    "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
)
_MEASURE += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"


@contextmanager
def _commands() -> Iterator[Callable[[str, int], tuple[float, float]]]:
    """Runs a command on that many mixed policies, and gives its seconds and its peak memory in MiB."""
    with tempfile.TemporaryDirectory() as folder, own_server(Path(folder), free_port(), lasting=False) as url:
        write_model(model(), Path(folder, "model.json"))

        def call(*arguments: object) -> str:
            environment = os.environ | {"PREFECT_API_URL": url, "PREFECT_HOME": folder}
            return subprocess.check_output(
                list(map(str, arguments)), cwd=folder, env=environment, stderr=subprocess.DEVNULL, text=True
            )

        def measure(command: str, policies: int) -> tuple[float, float]:
            file = f"{time.time_ns()}.parquet"
            call(_COMMAND, "synthetic", file, "--policies", policies, "--date", DATE)
            start = time.monotonic()
            inputs = ("--basis", samples.FOLDER / samples.BASIS, "--model", "model.json", "--store", "store")
            peak = call(sys.executable, "-c", _MEASURE, _COMMAND, command, file, *inputs)
            return time.monotonic() - start, int(peak) / 1024

        yield measure


def risk_run() -> None:
    """The risk of 100,000 policies, beside their valuation."""
    with _commands() as measure:
        measure("risk", 100)
        (seconds, peak) = measure("risk", 100_000)
        (plain, _) = measure("value", 100_000)
    report(
        f"100,000 policies: {seconds:.0f} s (target about 60) in {peak:,.0f} MiB, "
        f"{seconds / plain:.1f} times their valuation's {plain:.0f} s"
    )


def risk_scale() -> None:
    """The memory that the risk of a million policies takes."""
    with _commands() as measure:
        seconds, peak = measure("risk", 1_000_000)
    report(f"a million policies: {seconds:.0f} s in {peak:,.0f} MiB (target 1,536)")


def scale() -> None:
    """One million policies, and ten."""
    with _commands() as measure:
        measure("value", 100)
        seconds, peak = measure("value", 1_000_000)
        report(f"a million policies: {seconds:.0f} s (target about 30) in {peak:,.0f} MiB (target 1,024)")
        longer, higher = measure("value", 10_000_000)
    report(
        "ten million: "
        f"{longer / seconds:.1f} times as long (target 11) and {higher / peak:.2f} times the memory (target 1.5)"
    )
