"""lifelib's BasicTerm_ME, beside other open engines. It needs lifelib's four workbooks in ../shared."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from phaselife.data import read_basis
from phaselife.data.files.source import FileOptions, Notes
from phaselife.data.portfolios.rows import read_batches
from phaselife.engine.arrays import Array
from phaselife.engine.rates import Curve, RateModel
from phaselife.portfolio import value
from phaselife.portfolio.arguments import portfolio_of
from phaselife.portfolio.batch import value_batch

from .common import cpu, report
from .peers.common import Inputs

_FILES = Path(__file__).parents[2] / "shared/files/lifelib"
_PUBLISHED = 215_146_132.068
# gaspatchio needs Python 3.12. GASPATCHIO_PYTHON may name another interpreter that has it.
_PEERS = {
    "numba": sys.executable,
    "heavylight": sys.executable,
    "jax": sys.executable,
    "gaspatchio": os.environ.get("GASPATCHIO_PYTHON", sys.executable),
}
# Freed memory is kept, or most of a peer's time would go to page faults.
_NO_PAGE_FAULTS = {"MALLOC_TRIM_THRESHOLD_": str(2**32), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def _sheet(name: str) -> pd.DataFrame:
    return pd.read_excel(_FILES / f"{name}.xlsx", engine="calamine")


def _inputs(points: pd.DataFrame) -> Inputs:
    tariff = _sheet("premium_table").ffill().astype({"age_at_entry": int})
    rates = points.merge(tariff, how="left")["premium_rate"]
    months = np.arange((12 * points["policy_term"] - points["duration_mth"]).max() + 1)
    spots = _sheet("disc_rate_ann")["zero_spot"].to_numpy()
    return Inputs(
        entry_age=points["age_at_entry"].to_numpy(),
        months_in_force=points["duration_mth"].to_numpy(),
        term=points["policy_term"].to_numpy(),
        lives=points["policy_count"].to_numpy(float),
        sum_assured=points["sum_assured"].to_numpy(float),
        premium=(points["sum_assured"] * rates).round(2).to_numpy(),
        mortality=_sheet("mort_table").iloc[:, 1:].to_numpy(),
        discounts=(1 + spots[months // 12]) ** (-months / 12),
    )


def _model(discounts: Array) -> RateModel:
    return RateModel.flat(0).repricing(Curve(np.arange(len(discounts)) / 12, discounts))


def _peer(name: str, file: Path) -> tuple[float, float] | None:
    done = subprocess.run(
        [_PEERS[name], "-m", f"benchmarks.peers.in_{name}", file],
        cwd=Path(__file__).parents[1],
        env=os.environ | _NO_PAGE_FAULTS,
        capture_output=True,
        text=True,
    )
    if "ModuleNotFoundError" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, total = json.loads(done.stdout.splitlines()[-1])
    return seconds, total


def _verdict(total: float) -> str:
    return f"total {total:,.3f}" + ("" if abs(total - _PUBLISHED) < 0.01 else ", which is NOT lifelib's")


def against_peers() -> None:
    """Each engine starts from model points in memory, and ends with each one's present value."""
    if not _FILES.exists():
        return report("skipped: it needs lifelib's workbooks in ../shared")
    points = _sheet("model_point_table")
    given = _inputs(points)
    model = _model(given.discounts)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("mort_table.xlsx", "premium_table.xlsx"):
            shutil.copy(_FILES / name, folder)
        basis = read_basis(shutil.copy(Path(__file__).with_suffix(".toml"), folder))
        (rows,) = read_batches(portfolio_of(points), basis, None, FileOptions(), len(points), Notes())
        ours, batch = cpu(lambda: value_batch(rows, basis, model, None, "premium"), repeats=10)
        whole = cpu(lambda: value(points, basis, model), repeats=10)[0]
        report(f"phaselife: {1000 * ours:.0f} ms, {_verdict(-batch.valued['reserve'].sum())}")
        report(f"  with the checks of the rows and the tables of results, {1000 * whole:.0f} ms")

        np.savez(Path(folder, "inputs.npz"), **given._asdict())
        for name in _PEERS:
            if (found := _peer(name, Path(folder, "inputs.npz"))) is None:
                report(f"{name}: skipped, since it is not installed")
                continue
            seconds, total = found
            report(f"{name}: {1000 * seconds:.0f} ms, {seconds / ours:.2f} times as long, {_verdict(total)}")
