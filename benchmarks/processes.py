"""What a process costs, and the unit that makes CPU times comparable between machines."""

import json
import os
import platform
import re
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

# A small parent, so that the child's peak memory is its own.
_PARENT = """
import json, resource, subprocess, sys, time
start = time.monotonic()
output = subprocess.check_output(sys.argv[1:], text=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([used.ru_utime + used.ru_stime, time.monotonic() - start, used.ru_maxrss / 1024, output]))
"""
_UNIT = [sys.executable, "-c", "import pandas, scipy.linalg, pyarrow.parquet"]


class Cost(NamedTuple):
    """Seconds of CPU and by the clock, the peak memory, and what was printed."""

    cpu: float
    clock: float
    mib: float
    output: str


def cost_of(command: Sequence[object], folder: Path = Path(), environment: Mapping[str, str] = os.environ) -> Cost:
    """Python may keep its bytecode, as it does for users."""
    keeping = {name: value for name, value in environment.items() if name != "PYTHONDONTWRITEBYTECODE"}
    arguments = [sys.executable, "-c", _PARENT, *map(str, command)]
    done = subprocess.run(arguments, cwd=folder, env=keeping, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Cost(*json.loads(done.stdout))


def in_units(seconds: Callable[[], float], repeats: int = 3) -> float:
    """The median of some CPU times, over that of the unit, which is measured before and after each."""
    if repeats > 1:
        seconds()  # to warm up
    units = [cost_of(_UNIT).cpu for _ in range(2)]
    times = []
    for _ in range(repeats):
        times.append(seconds())
        units += [cost_of(_UNIT).cpu for _ in range(2)]
    return statistics.median(times) / statistics.median(units)


def processor() -> str:
    """Its name, and whether it has AVX-512, which about doubles the solver's speed."""
    facts = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", facts)
    vectors = "with" if "avx512f" in facts else "without"
    return f"{name[1] if name else platform.processor()}, {os.cpu_count()} cores, {vectors} AVX-512"
