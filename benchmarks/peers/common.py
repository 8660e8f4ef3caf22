"""What each peer is given, and how it is timed."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

FIRST_AGE = 18
SELECT_YEARS = 5
ACQUISITION = 300
MAINTENANCE = 60
INFLATION = 0.01
_REPEATS = 5


class Inputs(NamedTuple):
    """The first six are by model point. `mortality` is q by [age, policy year], and `discounts` are by month."""

    entry_age: Any
    months_in_force: Any
    term: Any
    lives: Any
    sum_assured: Any
    premium: Any
    mortality: Any
    discounts: Any


def measure(prepare: Callable[[Inputs], Callable[[], float]]) -> None:
    """`prepare` is not timed, and nor is the first projection, in which an engine may compile."""
    project = prepare(Inputs(**np.load(sys.argv[1])))
    total = project()
    times = []
    for _ in range(_REPEATS):
        start = time.process_time()
        project()
        times.append(time.process_time() - start)
    print(json.dumps([min(times), total]))
