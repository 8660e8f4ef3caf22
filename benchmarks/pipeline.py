"""Whole commands, from files to stored results, with a server up."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from phaselife.data import samples, write_model
from phaselife.data.samples.synthetic import write_synthetic
from phaselife.engine.rates.curve import Origin
from phaselife.flows.server import free_port, own_server

from .common import DATE, curve, model, report
from .processes import Cost, cost_of, in_units

_COMMAND = Path(sys.executable).with_name("phaselife")
_BASIS = samples.FOLDER / samples.BASIS


@dataclass
class _Desk:
    """A folder with a model and a store, and the environment that names a server."""

    folder: Path
    environment: dict[str, str]

    def cost(self, *arguments: object) -> Cost:
        return cost_of([_COMMAND, *arguments], self.folder, self.environment)

    def on_policies(self, command: str, policies: int) -> Cost:
        """On that many of the synthetic mix."""
        file = self.folder / f"{policies}.parquet"
        if not file.exists():
            write_synthetic(file, policies, 0, DATE)
        return self.cost(command, file, "--basis", _BASIS, "--model", "model.json")


@contextmanager
def _desk() -> Iterator[_Desk]:
    with tempfile.TemporaryDirectory() as folder, own_server(Path(folder), free_port(), lasting=False) as url:
        write_model(model(), Path(folder, "model.json"))
        environment = {"PREFECT_API_URL": url, "PREFECT_HOME": folder, "PHASELIFE_STORE": "store"}
        yield _Desk(Path(folder), os.environ | environment)


def start_up() -> None:
    """The commands on next to nothing, with the kernels compiled."""
    policy = "--product", "pension", "--set", "age=40", "--model", "model.json"
    with _desk() as desk:
        contract = in_units(lambda: desk.cost("contract", _BASIS, *policy).cpu)
        report(f"contract: {contract:.1f} units (target 2)")
        report(f"value on 100 policies: {in_units(lambda: desk.on_policies('value', 100).cpu):.1f} units (target 4)")


def scale() -> None:
    """One million policies, and ten."""
    with _desk() as desk:
        costs = list[Cost]()

        def less_start_up(policies: int) -> float:
            start = desk.on_policies("value", 100)
            costs.append(desk.on_policies("value", policies))
            return costs[-1].cpu - start.cpu

        desk.on_policies("value", 10_000)
        million = in_units(lambda: less_start_up(1_000_000))
        report(
            f"a million policies: {million:.1f} units less start-up (target 8), {costs[-1].clock:.0f} s in all, "
            f"in {costs[-1].mib:,.0f} MiB (target 1,024)"
        )
        ten_million = in_units(lambda: less_start_up(10_000_000), repeats=1)
    report(f"ten million: {ten_million:.0f} units (target 80), {costs[-1].clock:.0f} s, in {costs[-1].mib:,.0f} MiB")


def risk_run() -> None:
    """The risk of 100,000 policies, beside their valuation."""
    with _desk() as desk:
        desk.on_policies("risk", 100)
        risk = desk.on_policies("risk", 100_000)
        plain = desk.on_policies("value", 100_000)
    report(
        f"100,000 policies: {risk.clock:.0f} s (target about 60) in {risk.mib:,.0f} MiB, "
        f"{risk.clock / plain.clock:.1f} times their valuation's {plain.clock:.0f} s"
    )


def risk_scale() -> None:
    """The memory that the risk of a million policies takes."""
    with _desk() as desk:
        cost = desk.on_policies("risk", 1_000_000)
    report(f"a million policies: {cost.clock:.0f} s in {cost.mib:,.0f} MiB (target 1,536)")


def solvency() -> None:
    """100,000 policies, on a curve without the VA, and on one with it, which takes a second projection."""
    with _desk() as desk:
        desk.on_policies("solvency", 100)
        basic = replace(curve(), prices=curve().prices * 1.002 ** curve().maturities)
        for name, origin in (("without", Origin(has_va=False)), ("with", Origin(has_va=True, basic=basic))):
            write_model(replace(model(), origin=origin), desk.folder / "model.json")
            cost = desk.on_policies("solvency", 100_000)
            report(f"{name} the VA: {cost.clock:.0f} s (target 60) in {cost.mib:,.0f} MiB (target 1,024)")


def first_demo() -> None:
    """With an empty cache of kernels and a new Prefect home, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        desk = _Desk(Path(folder), environment | {"PREFECT_HOME": folder, "NUMBA_CACHE_DIR": f"{folder}/kernels"})
        first = desk.cost("demo")
        later = desk.cost("demo")

        def compiling() -> float:
            with tempfile.TemporaryDirectory() as kernels:
                command = [sys.executable, "-P", "-m", "benchmarks.compile_time", "demo"]
                cold = desk.environment | {"NUMBA_CACHE_DIR": kernels, "PYTHONPATH": str(Path(__file__).parents[1])}
                return float(cost_of(command, desk.folder, cold).output.splitlines()[-1])

        units = in_units(compiling, repeats=1)
    report(f"compiling: {units:.0f} units (target 30)")
    report(f"a first demo takes {first.clock:.0f} s, and a second {later.clock:.0f} s")
