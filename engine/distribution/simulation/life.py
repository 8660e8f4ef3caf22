"""One life in continuous time, on a given path of the rate. Its jump times are drawn by thinning.

Candidates come at the rate of a bound on the intensity, and each is a real jump with probability intensity over bound.
"""

import math
from typing import Any, NamedTuple

from ...arrays import Array, bare, routine
from . import program as column
from .bounds import CLOSES, DATE, FIXED_AMOUNT, OPENS, Prepared
from .program import NONE, Program, run
from .rate_path import PLAIN, SHIFT, START, STATE, RateLaw, discount_and_annuity, piece_at, rate_in

_SAME_TIME = 1e-9
_PARTS_A_YEAR = 4  # of a continuous payment that varies: its noise is then about a millionth of its value


class Setting(NamedTuple):
    """All that a life is simulated in. `path` is one path's pieces, and `stack` is scratch space for formulas."""

    program: Program
    law: RateLaw
    prepared: Prepared
    path: Array
    stack: Array


@bare
def _rate(setting: Setting, piece: int, time: float) -> float:
    return rate_in(setting.law, int(setting.path[piece, STATE]), setting.path[piece, SHIFT], time)


@bare
def _discounted(setting: Setting, policy: int, rule: int, piece: int, time: float) -> float:
    """A rule's amount at a time in this piece."""
    program = setting.program
    amount = setting.prepared.windows[policy, rule, FIXED_AMOUNT]
    if not program.rules[rule, column.FIXED]:
        amount = run(
            program, setting.stack, program.rules[rule, column.AMOUNT], policy, time, _rate(setting, piece, time)
        )
    return amount * discount_and_annuity(setting.law, setting.path, piece, time)[0]


@bare
def _continuous(setting: Setting, policy: int, rule: int, low: float, high: float, random: Any) -> float:
    """A rate that varies is integrated at two mirrored random points in each part, which has no bias."""
    path = setting.path
    piece = piece_at(path, low)
    if setting.program.rules[rule, column.FIXED] and setting.law.clock == PLAIN:
        earlier = discount_and_annuity(setting.law, path, piece, low)[1]
        later = discount_and_annuity(setting.law, path, piece_at(path, high), high)[1]
        return setting.prepared.windows[policy, rule, FIXED_AMOUNT] * (later - earlier)
    value = 0.0
    while low < high:
        end = min(high, path[piece + 1, START])
        parts = max(math.ceil(_PARTS_A_YEAR * (end - low)), 1)
        width = (end - low) / parts
        offset = 0.0
        for point in range(2 * parts):
            offset = 1 - offset if point & 1 else random.random()
            value += _discounted(setting, policy, rule, piece, low + width * ((point >> 1) + offset)) * width / 2
        low = end
        piece += 1
    return value


@bare
def _dated(setting: Setting, policy: int, rule: int, entered: float, left: float) -> float:
    """The sums that fall due during a stay."""
    row = setting.program.rules[rule]
    window = setting.prepared.windows[policy, rule]
    per_year = row[column.PER_YEAR]
    once = row[column.FORM] == column.ONCE
    first = window[DATE]
    number = 0
    if not once:
        first = window[OPENS] if window[OPENS] > -math.inf else 0.0
        number = max(math.ceil((entered - _SAME_TIME - first) * per_year), row[column.ARREARS])
    earliest = max(window[OPENS], entered) - _SAME_TIME
    latest = min(window[CLOSES] + (_SAME_TIME if once or row[column.ARREARS] else -_SAME_TIME), left)
    value = 0.0
    piece = piece_at(setting.path, max(earliest, 0.0))
    while earliest <= first + number / per_year < latest and not (once and number):
        time = max(first + number / per_year, 0.0)
        while setting.path[piece + 1, START] <= time + _SAME_TIME:
            piece += 1
        value += _discounted(setting, policy, rule, piece, time)
        number += 1
    return value / per_year


@bare
def _stay(setting: Setting, policy: int, state: int, entered: float, left: float, random: Any) -> float:
    """The present value of all that is paid in a state between two times."""
    value = 0.0
    for rule in range(setting.program.starts[state], setting.program.starts[state + 1]):
        form = setting.program.rules[rule, column.FORM]
        low = max(setting.prepared.windows[policy, rule, OPENS], entered)
        high = min(setting.prepared.windows[policy, rule, CLOSES], left)
        if form == column.CONTINUOUS and low < high:
            value += _continuous(setting, policy, rule, low, high, random)
        elif form in (column.ONCE, column.INSTALMENTS):
            value += _dated(setting, policy, rule, entered, left)
    return value


@bare
def _applies(setting: Setting, policy: int, rule: int, form: int, time: float) -> bool:
    window = setting.prepared.windows[policy, rule]
    return setting.program.rules[rule, column.FORM] == form and window[OPENS] <= time < window[CLOSES]


@bare
def _on_jump(setting: Setting, policy: int, state: int, jump: int, piece: int, time: float, random: Any) -> float:
    """The present value of the sums that a jump brings."""
    program = setting.program
    rules = program.rules
    value = 0.0
    for rule in range(program.starts[state], program.starts[state + 1]):
        pays = rule == jump and rules[rule, column.AMOUNT] != NONE
        if rules[rule, column.TARGET] == rules[jump, column.TARGET] and _applies(
            setting, policy, rule, column.ON_JUMP, time
        ):
            chance = rules[rule, column.FORMULA]
            pays = chance == NONE or random.random() < run(
                program, setting.stack, chance, policy, time, _rate(setting, piece, time)
            )
        if pays:
            value += _discounted(setting, policy, rule, piece, time)
    return value


@bare
def _candidate(prepared: Prepared, policy: int, state: int, time: float, wait: float) -> tuple[float, float]:
    """The time at which the bound has run up `wait` more, and the bound there."""
    bounds = prepared.bounds[policy, state]
    segments = len(bounds) - 1
    if wait >= bounds[segments]:
        return math.inf, 0.0
    span = prepared.horizons[policy] / segments
    position = time / span
    segment = min(int(position), segments - 1)
    goal = bounds[segment] + (position - segment) * (bounds[segment + 1] - bounds[segment]) + wait
    if goal >= bounds[segments]:
        return math.inf, 0.0
    remaining = segments - segment
    while remaining > 1:
        half = remaining >> 1
        segment += half if bounds[segment + half] <= goal else 0
        remaining -= half
    rise = bounds[segment + 1] - bounds[segment]
    return span * (segment + (goal - bounds[segment]) / rise), rise / span


@bare
def _chosen_jump(setting: Setting, policy: int, state: int, piece: int, time: float, draw: float) -> tuple[int, float]:
    """The rule within whose intensity `draw` falls, if any, and the sum of the intensities."""
    program = setting.program
    rate = _rate(setting, piece, time)
    chosen = NONE
    total = 0.0
    for rule in range(program.starts[state], program.starts[state + 1]):
        if _applies(setting, policy, rule, column.JUMP, time):
            total += run(program, setting.stack, program.rules[rule, column.FORMULA], policy, time, rate)
            if chosen == NONE and draw < total:
                chosen = rule
    return chosen, total


@routine
def live(setting: Setting, policy: int, state: int, wait: float, random: Any) -> float:
    """The present value of a life whose first candidate comes after this exponential `wait`, which may be infinite.

    It is NaN if an intensity turns out to exceed its bound.
    """
    value = 0.0
    entered = 0.0
    time = 0.0
    while True:
        time, bound = _candidate(setting.prepared, policy, state, time, wait)
        jump = NONE
        if time < math.inf:
            piece = piece_at(setting.path, time)
            jump, intensity = _chosen_jump(setting, policy, state, piece, time, random.random() * bound)
            if not intensity <= bound:
                return math.nan
            wait = random.standard_exponential()
            if jump == NONE:
                continue
            value += _on_jump(setting, policy, state, jump, piece, time, random)
        value += _stay(setting, policy, state, entered, time, random)
        if jump == NONE:
            return value
        state = setting.program.rules[jump, column.TARGET]
        entered = time
