"""What the benchmarks share."""

import datetime
import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from phaselife.data import read_basis, samples
from phaselife.engine.rates import Curve, FitSettings, RateModel, calibrate

DATE = datetime.date(2023, 12, 31)
BASIS = read_basis(samples.FOLDER / samples.BASIS)
_T = TypeVar("_T")


def cpu(work: Callable[[], _T], repeats: int = 3) -> tuple[float, _T]:
    """The least CPU time of some calls, after one that compiles, and the result."""
    result = work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times), result


def curve() -> Curve:
    """120 points shaped like a Danish curve: inverted, humped, then rising to an ultimate rate, and rounded."""
    years = np.arange(1.0, 121)
    forwards = 0.034 + 0.016 * np.exp(-years / 1.2) - 0.012 * np.exp(-years / 25) * (1 + 0.5 * np.cos(years / 3.2))
    return Curve(years, (1 + np.expm1(np.cumsum(forwards) / years).round(5)) ** -years, DATE)


@cache
def model() -> RateModel:
    """Ten states, shifted onto that curve."""
    return calibrate(curve(), FitSettings((10,))).model


def report(text: str) -> None:
    """One line of results."""
    print(f"  {text}", flush=True)
