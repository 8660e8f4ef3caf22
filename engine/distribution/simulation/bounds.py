"""What the simulator works out once for each policy: when each rule applies, and a bound on its intensities."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from . import program as column
from .program import NONE, Program, run
from .rate_path import RateLaw, rate_in

OPENS, CLOSES, DATE, FIXED_AMOUNT = range(4)
_INSIDE = 1e-8  # years: an intensity is read this far inside its window, where a step has been taken
_MOST_NUMBERS = 4_000_000  # in the bounds, 32 MB. Very many policies get segments longer than a year.


class Care(NamedTuple):
    """An intensity is bounded by `margin` times its largest value at this many `points` a year."""

    points: int
    margin: float


class Prepared(NamedTuple):
    """By policy: its horizon, `windows` [rule, 4], and `bounds` [state, edge].

    The bounds are integrated from today to the edges of equal segments, of which the last ends at the horizon.
    """

    horizons: Array
    windows: Array
    bounds: Array


@bare
def _limit(program: Program, stack: Array, policy: int, age: int, time: int, sign: float) -> float:
    """In years from today, the earlier of two limits, or the later if `sign` is -1. Either may be absent."""
    limit = math.inf
    if age != NONE:
        limit = sign * (run(program, stack, age, policy, 0.0, 0.0) - program.variables[policy, column.AGE])
    if time != NONE:
        limit = min(limit, sign * run(program, stack, time, policy, 0.0, 0.0))
    return sign * limit


@kernel
def _find_windows(program: Program, stack: Array, horizons: Array, windows: Array) -> None:
    for policy in range(len(horizons)):
        horizons[policy] = max(_limit(program, stack, policy, program.term[0], program.term[1], 1.0), 0.0)
        for index in range(len(program.rules)):
            rule = program.rules[index]
            window = windows[policy, index]
            window[OPENS] = _limit(program, stack, policy, rule[column.FROM_AGE], rule[column.FROM_TIME], -1.0)
            closes = _limit(program, stack, policy, rule[column.UNTIL_AGE], rule[column.UNTIL_TIME], 1.0)
            window[CLOSES] = min(closes, horizons[policy])
            window[DATE] = _limit(program, stack, policy, rule[column.AT_AGE], rule[column.AT_TIME], 1.0)
            if rule[column.FIXED]:
                window[FIXED_AMOUNT] = run(program, stack, rule[column.AMOUNT], policy, 0.0, 0.0)


@bare
def _peak(
    program: Program, law: RateLaw, stack: Array, rule: Array, policy: int, low: float, high: float, care: Care
) -> float:
    """The largest intensity that is seen from `low` to `high`, in any state of the rate."""
    steps = math.ceil(care.points * (high - low))
    peak = 0.0
    knot = 0
    for step in range(steps + 1):
        time = low + (high - low) * step / steps
        while rule[column.FORMULA_USES_RATE] and law.knots[knot] <= time:
            knot += 1
        for state in range(len(law.rates) if rule[column.FORMULA_USES_RATE] else 1):
            rate = rate_in(law, state, law.shifts[knot, state], time)
            peak = max(peak, run(program, stack, rule[column.FORMULA], policy, time, rate))
    return peak


@kernel
def _find_bounds(program: Program, law: RateLaw, stack: Array, care: Care, prepared: Prepared) -> None:
    horizons, windows, bounds = prepared
    segments = bounds.shape[2] - 1
    for policy in range(len(horizons)):
        span = horizons[policy] / segments
        for state in range(bounds.shape[1]):
            for segment in range(segments):
                bound = 0.0
                for index in range(program.starts[state], program.starts[state + 1]):
                    low = max(windows[policy, index, OPENS], segment * span) + _INSIDE
                    high = min(windows[policy, index, CLOSES], (segment + 1) * span) - _INSIDE
                    if program.rules[index, column.FORM] == column.JUMP and low < high:
                        bound += _peak(program, law, stack, program.rules[index], policy, low, high, care)
                bounds[policy, state, segment + 1] = bounds[policy, state, segment] + care.margin * bound * span


def prepare(program: Program, law: RateLaw, care: Care) -> Prepared:
    """The windows and bounds of all the program's policies."""
    policies = len(program.variables)
    states = len(program.starts) - 1
    stack = np.empty(column.STACK)
    horizons = np.empty(policies)
    windows = np.zeros((policies, len(program.rules), 4))
    _find_windows(program, stack, horizons, windows)
    segments = max(min(math.ceil(horizons.max()), _MOST_NUMBERS // (policies * states)), 1)
    prepared = Prepared(horizons, windows, np.zeros((policies, states, segments + 1)))
    _find_bounds(program, law, stack, care, prepared)
    return prepared
