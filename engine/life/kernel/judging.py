"""Estimates each policy's error, and adds up the payments of those whose error is small.

Every reserve is found twice: by a rule of order eight, which is the one reported, and by one of order six at other
nodes. Their difference is about the error of the second, and so as a rule far more than that of the first.
"""

import math

from ...vector.code import Code
from ...vector.functions import maximum
from . import facts
from .facts import fact
from .formulas import fact_of

TOLERANCE = 3e-8  # of the gross value. It is under the promised 1e-7, since at a kink both rules err about as much.


def write_comparison(code: Code, columns: int) -> None:
    """Raise "errors" to the difference between two sets of values, as a share of the gross value."""
    fine, coarse = (code.reads(name, "packs", columns) for name in ("values", "other values"))
    gross = code.vector(sum(abs(fine[code.pack, column]) for column in range(columns)))
    error = sum(abs(fine[code.pack, column] - coarse[code.pack, column]) for column in range(columns)) / (
        gross + 1e-300
    )
    errors = code.writes("errors", "packs")
    errors[code.pack] = error.is_nan().either(math.inf, maximum(errors[code.pack], error))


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
