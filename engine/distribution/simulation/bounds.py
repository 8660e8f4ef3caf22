"""What the simulator works out once for each policy: when each rule applies, and a bound on its intensities."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from . import program as column
from .machine import AGE, ENTERED, STACK
from .program import NONE, Program, run
from .rate_path import RateLaw, rate_in

_COLUMNS = 6
OPENS, CLOSES, DATE, FIXED_AMOUNT, SHORTEST, LONGEST = range(_COLUMNS)  # the last two are durations
_MOST_DURATIONS = 200
_INSIDE = 1e-8  # years: an intensity is read this far inside its window, where a step has been taken
_MOST_NUMBERS = 4_000_000  # in the bounds, 32 MB. Very many policies get segments longer than a year.


class ThinningBounds(NamedTuple):
    """An intensity is bounded by `margin` times its largest value at this many `points` a year."""

    points: int
    margin: float


class Prepared(NamedTuple):
    """By policy: its horizon, `windows` [rule, column], and `bounds` [state, edge].

    The bounds are integrated from today to the edges of equal segments, of which the last ends at the horizon.
    """

    horizons: Array
    windows: Array
    bounds: Array


@bare
def _fixed(program: Program, stack: Array, at: int, policy: int, if_absent: float) -> float:
    """A formula that does not change in time."""
    return if_absent if at == NONE else run(program, stack, at, policy, 0.0, 0.0, 0.0)


@bare
def _limit(program: Program, stack: Array, policy: int, age: int, time: int, sign: float) -> float:
    """In years from today, the earlier of two limits, or the later if `sign` is -1. Either may be absent."""
    by_age = _fixed(program, stack, age, policy, sign * math.inf) - program.variables[policy, AGE]
    by_time = _fixed(program, stack, time, policy, sign * math.inf)
    return sign * min(sign * by_age, sign * by_time)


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
            window[SHORTEST] = _fixed(program, stack, rule[column.FROM_DURATION], policy, -math.inf)
            window[LONGEST] = _fixed(program, stack, rule[column.UNTIL_DURATION], policy, math.inf)
            window[FIXED_AMOUNT] = _fixed(
                program, stack, rule[column.AMOUNT] if rule[column.FIXED] else NONE, policy, 0.0
            )


@bare
def _peak(
    program: Program,
    law: RateLaw,
    stack: Array,
    rule: Array,
    window: Array,
    policy: int,
    times: tuple[float, float],
    thinning: ThinningBounds,
) -> float:
    """The largest intensity that is seen between two times, in any state of the rate and at any duration.

    Durations are tried most closely near the shortest, where intensities change fastest.
    """
    low, high = times
    steps = math.ceil(thinning.points * (high - low))
    durations = min(3 * thinning.points, _MOST_DURATIONS) if rule[column.FORMULA_USES_DURATION] else 0
    shortest = max(window[SHORTEST], 0.0) + _INSIDE
    peak = 0.0
    knot = 0
    for step in range(steps + 1):
        time = low + (high - low) * step / steps
        reach = max(min(window[LONGEST] - _INSIDE, time - program.variables[policy, ENTERED]) - shortest, 0.0)
        while rule[column.FORMULA_USES_RATE] and law.knots[knot] <= time:
            knot += 1
        for state in range(len(law.rates) if rule[column.FORMULA_USES_RATE] else 1):
            rate = rate_in(law, state, law.shifts[knot, state], time)
            for tried in range(durations + 1):
                duration = shortest + reach * (tried / max(durations, 1)) ** 3
                peak = max(peak, run(program, stack, rule[column.FORMULA], policy, time, rate, time - duration))
    return peak


@kernel
def _find_bounds(program: Program, law: RateLaw, stack: Array, thinning: ThinningBounds, prepared: Prepared) -> None:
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
                        rule = program.rules[index]
                        bound += _peak(program, law, stack, rule, windows[policy, index], policy, (low, high), thinning)
                bounds[policy, state, segment + 1] = bounds[policy, state, segment] + thinning.margin * bound * span


def prepare(program: Program, law: RateLaw, thinning: ThinningBounds) -> Prepared:
    """The windows and bounds of all the program's policies."""
    policies = len(program.variables)
    states = len(program.starts) - 1
    stack = np.empty(STACK)
    horizons = np.empty(policies)
    windows = np.zeros((policies, len(program.rules), _COLUMNS))
    _find_windows(program, stack, horizons, windows)
    segments = max(min(math.ceil(horizons.max()), _MOST_NUMBERS // (policies * states)), 1)
    prepared = Prepared(horizons, windows, np.zeros((policies, states, segments + 1)))
    _find_bounds(program, law, stack, thinning, prepared)
    return prepared
