"""One life in continuous time, on a given path of the rate. Its jump times are drawn by thinning.

Candidates come at the rate of a bound on the intensity, and each is a real jump with probability intensity over bound.
"""

import math
from typing import Any, NamedTuple

from ...arrays import Array, bare, routine
from . import program as column
from .bounds import CLOSES, DATE, FIXED_AMOUNT, LONGEST, OPENS, SHORTEST, Prepared
from .machine import BOUGHT_LEVEL, ENTERED, ORIGINAL_LEVEL
from .program import NONE, Program, run
from .rate_path import PLAIN, SHIFT, START, STATE, RateLaw, discount_and_annuity, piece_at, rate_in

_SAME_TIME = 1e-9
_PARTS_A_YEAR = 4  # of a continuous payment that varies: its noise is then about a millionth of its value
_GROWTH_STEP = 0.25  # years, over which the growth of the benefits is taken at its mean
# What a life remembers: its state, the two levels of its benefits at some time, when it came into the state, and their
# growth since: original' = indexation original, and bought' = (indexation + dividend) bought + purchase.
MEMORY = 8
LAST_STATE, _ORIGINAL, _BOUGHT, _ENTERED, _SINCE, _INDEXATION, _DIVIDEND, _PURCHASE = range(MEMORY)


class Setting(NamedTuple):
    """The product, the rates and the bounds with which a life is simulated.

    `path` is one path's pieces and `walk` its row; the last two are scratch space.
    """

    program: Program
    law: RateLaw
    prepared: Prepared
    path: Array
    walk: Array
    stack: Array
    memory: Array


@bare
def _value(setting: Setting, formula: int, policy: int, piece: int, time: float) -> float:
    """Of a formula, at a time in this piece."""
    rate = rate_in(setting.law, int(setting.path[piece, STATE]), setting.path[piece, SHIFT], time)
    return run(setting.program, setting.stack, formula, policy, time, rate, setting.memory[_ENTERED])


@bare
def _is_growing(memory: Array) -> bool:
    return bool(memory[_INDEXATION] != 0 or memory[_DIVIDEND] != 0 or memory[_PURCHASE] != 0)


@bare
def _set_levels(setting: Setting, time: float) -> None:
    """Put the levels at this time where formulas find them."""
    memory = setting.memory
    original = memory[_ORIGINAL]
    bought = memory[_BOUGHT]
    if _is_growing(memory):
        years = time - memory[_SINCE]
        force = memory[_INDEXATION] + memory[_DIVIDEND]
        original *= math.exp(memory[_INDEXATION] * years) if memory[_INDEXATION] else 1.0
        bought += (force * bought + memory[_PURCHASE]) * (math.expm1(force * years) / force if force else years)
    setting.stack[ORIGINAL_LEVEL] = original
    setting.stack[BOUGHT_LEVEL] = bought


@bare
def _level(setting: Setting, rule: int) -> float:
    """What multiplies a rule's amount, once the levels are set."""
    row = setting.program.rules[rule]
    if not row[column.FOLLOWS_ORIGINAL]:
        return 1.0
    return setting.stack[ORIGINAL_LEVEL] + row[column.FOLLOWS_BOUGHT] * setting.stack[BOUGHT_LEVEL]


@bare
def _discounted(setting: Setting, policy: int, rule: int, piece: int, time: float) -> float:
    """A rule's amount at a time in this piece."""
    row = setting.program.rules[rule]
    window = setting.prepared.windows[policy, rule]
    _set_levels(setting, time)
    amount = window[FIXED_AMOUNT] if row[column.FIXED] else _value(setting, row[column.AMOUNT], policy, piece, time)
    amount *= _level(setting, rule)
    if row[column.IS_DELAYED]:
        origin = window[OPENS] if window[OPENS] > -math.inf else 0.0
        time = origin + math.ceil((time - origin) * row[column.PER_YEAR]) / row[column.PER_YEAR]
        piece = piece_at(setting.path, time)
    return amount * discount_and_annuity(setting.law, setting.path, piece, time)[0]


@bare
def _continuous(setting: Setting, policy: int, rule: int, low: float, high: float, random: Any) -> float:
    """A rate that varies is integrated at two mirrored random points in each part, which has no bias."""
    path = setting.path
    piece = piece_at(path, low)
    row = setting.program.rules[rule]
    if (
        row[column.FIXED]
        and setting.law.clock == PLAIN
        and not (row[column.FOLLOWS_ORIGINAL] and _is_growing(setting.memory))
    ):
        earlier = discount_and_annuity(setting.law, path, piece, low)[1]
        later = discount_and_annuity(setting.law, path, piece_at(path, high), high)[1]
        _set_levels(setting, low)
        return _level(setting, rule) * setting.prepared.windows[policy, rule, FIXED_AMOUNT] * (later - earlier)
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
def _dated(setting: Setting, policy: int, rule: int, begin: float, end: float) -> float:
    """The sums that fall due between two times of a stay."""
    row = setting.program.rules[rule]
    window = setting.prepared.windows[policy, rule]
    per_year = row[column.PER_YEAR]
    once = row[column.FORM] == column.ONCE
    opens = setting.memory[_ENTERED] + window[SHORTEST] + (2 * _SAME_TIME if row[column.ARREARS] else 0.0)
    closes = min(window[CLOSES], setting.memory[_ENTERED] + window[LONGEST])
    earliest = max(window[OPENS], opens, begin) - _SAME_TIME
    latest = min(closes + (_SAME_TIME if once or row[column.ARREARS] else -_SAME_TIME), end - _SAME_TIME)
    first = window[DATE]
    number = 0
    if not once:
        first = window[OPENS] if window[OPENS] > -math.inf else 0.0
        number = max(math.ceil((earliest - first) * per_year), row[column.ARREARS])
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
def _open(setting: Setting, policy: int, rule: int) -> tuple[float, float]:
    """When a rule applies, in the present stay."""
    window = setting.prepared.windows[policy, rule]
    entered = setting.memory[_ENTERED]
    return max(window[OPENS], entered + window[SHORTEST]), min(window[CLOSES], entered + window[LONGEST])


@bare
def _paid(setting: Setting, policy: int, state: int, begin: float, end: float, random: Any) -> float:
    """The present value of all that is paid in a state between two times."""
    value = 0.0
    for rule in range(setting.program.starts[state], setting.program.starts[state + 1]):
        form = setting.program.rules[rule, column.FORM]
        opens, closes = _open(setting, policy, rule)
        low = max(opens, begin)
        high = min(closes, end)
        if form == column.CONTINUOUS and low < high:
            value += _continuous(setting, policy, rule, low, high, random)
        elif form in (column.ONCE, column.INSTALMENTS):
            value += _dated(setting, policy, rule, begin, end)
    return value


@routine
def _start_growing(setting: Setting, policy: int, state: int, begin: float, latest: float, draw: float) -> float:
    """Set the growth for one step, from two mirrored points that `draw` gives, and return when the step ends."""
    memory = setting.memory
    piece = piece_at(setting.path, begin)
    end = min(begin + _GROWTH_STEP, setting.path[piece + 1, START], latest)
    memory[_SINCE] = begin
    formulas = setting.program.growth[state]
    indexation = dividend = purchase = 0.0
    for share in (draw, 1 - draw):
        time = begin + share * (end - begin)
        force = 0.0 if formulas[0] == NONE else _value(setting, formulas[0], policy, piece, time)
        indexation += force / 2
        if formulas[1] != NONE:
            setting.stack[ORIGINAL_LEVEL] = memory[_ORIGINAL] * math.exp(force * (time - begin))
            share_added = _value(setting, formulas[1], policy, piece, time)
            dividend += share_added / 2
            if share_added:
                purchase += share_added * _value(setting, formulas[2], policy, piece, time) / 2
    memory[_INDEXATION] = indexation
    memory[_DIVIDEND] = dividend
    memory[_PURCHASE] = purchase
    return end


@bare
def _stay(setting: Setting, policy: int, state: int, begin: float, left: float, random: Any) -> float:
    """The present value of all that is paid until a state is left, in steps if the benefits grow."""
    memory = setting.memory
    latest = min(left, setting.prepared.horizons[policy])
    value = 0.0
    while True:
        end = latest
        if max(setting.program.growth[state, 0], setting.program.growth[state, 1]) != NONE:
            end = _start_growing(setting, policy, state, begin, latest, random.random())
        value += _paid(setting, policy, state, begin, end if end < latest else left, random)
        _set_levels(setting, end)
        memory[_ORIGINAL] = setting.stack[ORIGINAL_LEVEL]
        memory[_BOUGHT] = setting.stack[BOUGHT_LEVEL]
        memory[_INDEXATION] = memory[_DIVIDEND] = memory[_PURCHASE] = 0.0
        if end >= latest:
            return value
        begin = end


@bare
def _applies(setting: Setting, policy: int, rule: int, form: int, time: float) -> bool:
    if setting.program.rules[rule, column.FORM] != form:
        return False
    opens, closes = _open(setting, policy, rule)
    return opens <= time < closes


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
            pays = chance == NONE or random.random() < _value(setting, chance, policy, piece, time)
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
def _intensity(setting: Setting, policy: int, rule: int, piece: int, time: float) -> float:
    """Of a jump, with longevity's walk where it is."""
    row = setting.program.rules[rule]
    intensity = _value(setting, row[column.FORMULA], policy, piece, time)
    if row[column.LOADING] == NONE:
        return intensity
    year = int(time + _SAME_TIME)
    farthest = column.FARTHEST_WALK * math.sqrt(year)
    walk = min(max(setting.walk[min(year, len(setting.walk) - 1)], -farthest), farthest)
    loading = _value(setting, row[column.LOADING], policy, piece, time)
    return intensity * math.exp(loading * walk - abs(loading) * farthest)


@bare
def _chosen_jump(setting: Setting, policy: int, state: int, piece: int, time: float, draw: float) -> tuple[int, float]:
    """The rule within whose intensity `draw` falls, if any, and the sum of the intensities."""
    program = setting.program
    chosen = NONE
    total = 0.0
    for rule in range(program.starts[state], program.starts[state + 1]):
        if _applies(setting, policy, rule, column.JUMP, time):
            total += _intensity(setting, policy, rule, piece, time)
            if chosen == NONE and draw < total:
                chosen = rule
    return chosen, total


@routine
def live(setting: Setting, policy: int, state: int, wait: float, random: Any) -> float:
    """The present value of a life whose first candidate comes after this exponential `wait`, which may be infinite.

    It is NaN if an intensity turns out to exceed its bound.
    """
    memory = setting.memory
    memory[_ENTERED] = setting.program.variables[policy, ENTERED]
    memory[_ORIGINAL] = 1.0
    memory[_BOUGHT] = memory[_INDEXATION] = memory[_DIVIDEND] = memory[_PURCHASE] = 0.0
    value = 0.0
    begin = 0.0
    time = 0.0
    piece = 0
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
        value += _stay(setting, policy, state, begin, time, random)
        if jump == NONE:
            memory[LAST_STATE] = state
            return value
        value += _on_jump(setting, policy, state, jump, piece, time, random)
        rule = setting.program.rules[jump]
        if rule[column.NEW_ORIGINAL] != NONE:
            _set_levels(setting, time)
            for level in range(2):
                memory[_ORIGINAL + level] = _value(setting, rule[column.NEW_ORIGINAL + level], policy, piece, time)
        if not rule[column.KEEPS_DURATION]:
            memory[_ENTERED] = time
        state = rule[column.TARGET]
        begin = time
