"""Estimates each policy's error, and adds up the payments of those whose error is small.

Every reserve is found twice: by a rule of order eight, which is the one reported, and by one of order six at other
nodes. Their difference is about the error of the second, and so as a rule far more than that of the first.
"""

import math

from ...vector.code import Code
from ...vector.functions import maximum
from ...vector.traced import Vector
from . import facts
from .facts import fact
from .formulas import fact_of

TOLERANCE = 3e-8  # of the gross value. It is under the promised 1e-7, since at a kink both rules err about as much.


def _gross(code: Code, columns: int) -> Vector:
    values = code.reads("values", "packs", columns)
    return code.vector(sum(abs(values[code.pack, column]) for column in range(columns))) + 1e-300


def _raise_error(code: Code, error: Vector) -> None:
    errors = code.writes("errors", "packs")
    errors[code.pack] = error.is_nan().either(math.inf, maximum(errors[code.pack], error))


def write_comparison(code: Code, columns: int) -> None:
    """Raise "errors" to the difference between two sets of values, as a share of the gross value."""
    fine, coarse = (code.reads(name, "packs", columns) for name in ("values", "other values"))
    gap = sum(abs(fine[code.pack, column] - coarse[code.pack, column]) for column in range(columns))
    _raise_error(code, gap / _gross(code, columns))


def write_comparison_by_year(code: Code, channels: int) -> None:
    """Raise "errors" to the difference in what is paid up to each year, which merged cohorts can get wrong."""
    fine = code.reads("by period", "periods", "figures", channels)
    coarse = code.reads("other periods", "periods", 1, channels)
    gaps = [code.variable(0.0) for _ in range(channels)]
    for period in code.loop(0, code.size("periods")):
        with code.when(code.reads("year starts", "periods", holds="integers").integer(period) > 0):
            _raise_error(code, sum(abs(gap[0]) for gap in gaps) / _gross(code, channels))
        for channel, gap in enumerate(gaps):
            gap[0] += fine[period, 0, channel] - coarse[period, 0, channel]


def write_tally(code: Code, channels: int) -> None:
    """Add "by period" to the pack's run of "totals", for all the lives of the policies that are accepted."""
    is_accepted = code.reads("errors", "packs")[code.pack] <= TOLERANCE
    lives = fact_of(code, fact(facts.lives))
    by_period = code.reads("by period", "periods", "figures", channels)
    totals = code.writes("totals", "runs", "periods", "figures", channels)
    run = code.reads("run of pack", "packs", holds="integers").integer(code.pack)
    for period in code.loop(0, code.size("periods")):
        for figure in code.loop(0, code.size("figures")):
            for channel in range(channels):
                totals[run, period, figure, channel] += is_accepted.either(
                    lives * by_period[period, figure, channel], 0.0
                )
