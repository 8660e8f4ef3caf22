"""An invented book that is shaped like a real one, beside the last release without kernels.

It needs the FSA's mortality benchmark and EIOPA's curves in ../shared. Run as a script, it times one calculation with
whichever phaselife comes first on the path, so it imports only public names.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from phaselife import portfolio
from phaselife.data import Basis, read_basis, read_model

_ROOT = Path(__file__).parents[1]
_FILES = _ROOT.parent / "shared/files"
_RELEASE = "3d76d6f"
# How many policies are timed, in `value` and in `solvency`: now, and in the release, which refuses the last product.
_SIZES = {
    "guaranteed": ((50_000, 20_000), (1000, 60)),
    "monthly": ((50_000, 20_000), (300, 20)),
    "recovery": ((20_000, 4000), (40, 8)),
    "with_profit": ((8000, 1500), None),
}


def book(size: int, product: str, seed: int = 82) -> pd.DataFrame:
    """Seeded policies on 2023-12-31: active, paid-up, disabled, retired and widowed, with four guarantees."""
    random = np.random.default_rng(seed)
    age = np.clip(random.normal(56, 15, size), 24, 97) + random.random(size)
    retire = np.where(age > 62, 65, random.choice([65, 67, 68], size))
    entry_age = random.uniform(23, np.minimum(age, 45))
    issued = 2024 - (age - entry_age)
    guarantee = np.select([issued < 1994.5, issued < 1999.5, issued < 2011], [0.045, 0.025, 0.015], 0.005)
    pay = random.lognormal(np.log(420_000), 0.4, size)

    def cover(share_of_lives: float, share_of_pay: float) -> NDArray[np.float64]:
        return np.round(share_of_pay * pay * random.uniform(0.6, 1.4, size), -2) * (
            random.random(size) < share_of_lives
        )

    covers = {
        "life_annuity": np.maximum(cover(0.9, 0.25), 12_000),
        "ten_years": cover(0.55, 0.12),
        "lump_sum": cover(0.35, 0.6),
        "disability_annuity": cover(0.8, 0.4),
        "death_sum": cover(0.7, 1.5),
        "spouse_pension": cover(0.4, 0.15),
        "child_pension": cover(0.45, 0.05),
    }
    # Roughly the premium that saves up the pensions from entry, or more, so that a few technical reserves are negative.
    force = np.log1p(guarantee) + 0.008
    needed = covers["life_annuity"] * 14 * np.exp(-8 * guarantee) + covers["ten_years"] * 9 + covers["lump_sum"]
    premium = (
        needed * force / np.expm1(force * (retire - entry_age))
        + 0.04 * covers["disability_annuity"]
        + 0.005 * covers["death_sum"]
    )
    premium *= random.uniform(0.9, 1.6, size)

    draw = random.random(size)
    is_working = age < retire
    is_disabled = is_working & (draw < 0.05)
    is_paid_up = is_working & ~is_disabled & (draw < 0.35)
    is_widowed = (age > 70) & (covers["spouse_pension"] > 0) & (draw < 0.3)
    facts = {
        "policy_id": np.arange(size).astype(str),
        "product": product,
        "fund": random.choice(["A", "B", "C"], size),
        "age": age,
        "sex": random.choice(["F", "M"], size),
        "state": np.select([is_disabled, is_widowed], ["disabled", "widowed"], "active"),
        "duration": np.where(is_disabled, np.minimum(random.exponential(4, size), age - entry_age), 0),
        "paid_up": is_paid_up,
        "guarantee": guarantee,
        "retire": retire,
        "premium": np.round(premium) * (is_working & ~is_paid_up),
    }
    return pd.DataFrame(facts | covers)


@contextmanager
def _folder() -> Iterator[Path]:
    """With the basis, the same as the release can read it, and their tables."""
    with tempfile.TemporaryDirectory() as name:
        text = Path(__file__).with_suffix(".toml").read_text()
        Path(name, "basis.toml").write_text(text)
        Path(name, "release.toml").write_text(
            text.partition("[products.with_profit]")[0].replace(' life = "insured",', "")
        )
        for table in ("doedelighed2022_010224", "levetidsforbedringer2022_280923"):
            shutil.copy(_FILES / f"mortality/Benchmark_{table}.xlsx", name)
        yield Path(name)


def basis() -> Basis:
    with _folder() as folder:
        return read_basis(folder / "basis.toml")


@contextmanager
def _desk() -> Iterator[Path]:
    """A folder with the bases, a chain of 21 states on EIOPA's Danish curve, and the release's source."""
    with _folder() as folder:
        curve = _FILES / "eiopa/EIOPA_RFR_20231231_Term_Structures.xlsx"
        command = [
            str(Path(sys.executable).with_name("phaselife")),
            "calibrate",
            str(curve),
            "--dimensions",
            "5",
            "--json",
        ]
        fitted = subprocess.run(
            [*command, "--volatility", "0.008", "--mean-reversion", "0.02"], cwd=folder, capture_output=True, check=True
        )
        shutil.copy(folder / json.loads(fitted.stdout)["outputs"]["model"], folder / "model.json")
        content = json.loads((folder / "model.json").read_text())
        origin = content["provenance"]["curve_origin"]
        content["provenance"]["curve_origin"] = {key: origin[key] for key in ("country", "has_va", "basic")}
        (folder / "release.json").write_text(json.dumps(content))  # with only the keys that the release knows
        archive = folder / "release.tar"
        subprocess.run(["git", "archive", "--prefix=phaselife/", "-o", archive, _RELEASE], cwd=_ROOT, check=True)
        shutil.unpack_archive(archive, folder / "release")
        yield folder


class _Timing(NamedTuple):
    """Seconds by the clock and of CPU, after a small call that compiles, and the peak memory."""

    clock: float
    cpu: float
    mib: float


def _timed(folder: Path, calculation: str, product: str, size: int, is_release: bool = False) -> _Timing:
    environment = os.environ | ({"PYTHONPATH": str(folder / "release")} if is_release else {})
    arguments = [__file__, calculation, product, str(size), "release.toml" if is_release else "basis.toml"]
    output = subprocess.check_output([sys.executable, "-P", *arguments], cwd=folder, env=environment)
    return _Timing(*json.loads(output))


def _a_policy(folder: Path, calculation: str, product: str, size: int, is_release: bool = False) -> NDArray[np.float64]:
    """Seconds of CPU, and by the clock."""
    timing = _timed(folder, calculation, product, size, is_release)
    return np.array([timing.cpu, timing.clock]) / size


def beside_release() -> None:
    """The time a policy, from a frame to the results."""
    with _desk() as folder:
        before = dict[tuple[str, str], NDArray[np.float64]]()
        for product, (now, then) in _SIZES.items():
            for number, calculation in enumerate(("value", "solvency")):
                each = _a_policy(folder, calculation, product, now[number])
                if then:
                    before[product, calculation] = _a_policy(folder, calculation, product, then[number], True)
                in_cpu, by_clock = before[product if then else "guaranteed", calculation] / each
                print(
                    f"  {product}, {calculation}: {1e6 * each[0]:,.0f} microseconds of CPU a policy, "
                    f"{in_cpu:,.1f} times as fast in CPU and {by_clock:,.1f} by the clock",
                    flush=True,
                )


def at_scale() -> None:
    """`risk` beside the release's, and the memory of a million policies."""
    with _desk() as folder:
        now = _timed(folder, "risk", "guaranteed", 100_000)
        then = _timed(folder, "risk", "guaranteed", 200, is_release=True)
        print(
            f"  risk: {now.clock:.0f} s for 100,000 in {now.mib:,.0f} MiB; the release takes {then.clock:.0f} s for 200"
        )
        year = _timed(folder, "one_year", "guaranteed", 100_000)
        print(f"  one-year: {year.clock:.0f} s for 100,000 in {year.mib:,.0f} MiB", flush=True)
        from .processes import cost_of  # not at the top, where a script could not import it

        book(1_000_000, "guaranteed").to_parquet(folder / "million.parquet")
        for calculation in ("value", "solvency"):
            command = [
                Path(sys.executable).with_name("phaselife"),
                calculation,
                "million.parquet",
                "--basis",
                "basis.toml",
            ]
            cost = cost_of([*command, "--model", "model.json"], folder)
            print(f"  {calculation} on a million: {cost.clock:.0f} s in {cost.mib:,.0f} MiB", flush=True)


def _time_one(calculation: str, product: str, size: str, basis_file: str) -> None:
    calculate = getattr(portfolio, calculation)
    inputs = read_basis(basis_file), read_model("release.json" if basis_file == "release.toml" else "model.json")
    (portfolio.value if calculation in ("risk", "one_year") else calculate)(
        book(32 if int(size) > 100 else 2, product), *inputs
    )
    policies = book(int(size), product)
    start = time.monotonic()
    cpu = time.process_time()
    calculate(policies, *inputs)
    mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([time.monotonic() - start, time.process_time() - cpu, mib]))


if __name__ == "__main__":
    _time_one(*sys.argv[1:])
