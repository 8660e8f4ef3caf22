"""Lives in continuous time. Jump times are drawn by thinning, under a bound on the intensity in each year."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from . import program as rule_of
from .program import AMOUNT, FIXED, FORM, FORMULA, LIMITS, NONE, TARGET, Program, run
from .rate_path import PLAIN, SHIFT, STATE, RateLaw, begin, discount_and_annuity, extend, piece_at, rate_in

OPENS, CLOSES, DATE, FIXED_AMOUNT = range(4)
_SAME_TIME = 1e-9


class Prepared(NamedTuple):
    """By policy: its horizon, `windows` [rule, 4], and `bounds` [state, year], the integrated bound on jumping."""

    horizons: Array
    windows: Array
    bounds: Array


@kernel
def prepare(program: Program, law: RateLaw, points: int, margin: float) -> Prepared:
    """Work out windows, and bound each intensity by `margin` times its largest value at `points` times a year."""
    code, numbers, rules, starts, lives, variables = program
    stack = np.empty(256)
    limits = np.empty(8)
    most = max([starts[life[2] + life[3]] - starts[life[2]] for life in lives])
    horizons = np.zeros(len(lives))
    windows = np.zeros((len(lives), most, 4))
    for policy in range(len(lives)):
        first = starts[lives[policy, 2]]
        for rule in range(first, starts[lives[policy, 2] + lives[policy, 3]]):
            for k in range(8):
                limits[k] = -np.inf if k in (0, 2) else np.inf
                if rules[rule, LIMITS + k] != NONE:
                    limits[k] = run(code, numbers, variables, stack, rules[rule, LIMITS + k], policy, 0.0, 0.0)
                    limits[k] -= variables[policy, 0] if k in (0, 1, 4, 6) else 0.0
            horizons[policy] = max(min(limits[4], limits[5]), 0.0)
            row = windows[policy, rule - first]
            row[OPENS] = max(limits[0], limits[2])
            row[CLOSES] = min(limits[1], limits[3], horizons[policy])
            row[DATE] = min(limits[6], limits[7])
            if rules[rule, FIXED]:
                row[FIXED_AMOUNT] = run(code, numbers, variables, stack, rules[rule, AMOUNT], policy, 0.0, 0.0)
    bounds = np.zeros((len(lives), lives[:, 3].max(), int(horizons.max()) + 2))
    for policy in range(len(lives)):
        for state in range(lives[policy, 2], lives[policy, 2] + lives[policy, 3]):
            integral = bounds[policy, state - lives[policy, 2]]
            for rule in range(starts[state], starts[state + 1]):
                row = windows[policy, rule - starts[lives[policy, 2]]]
                for year in range(len(integral) - 1 if rules[rule, FORM] == rule_of.JUMP else 0):
                    low = max(row[OPENS], year) + 1e-8
                    high = min(row[CLOSES], year + 1) - 1e-8
                    top = 0.0
                    for point in range(points if low < high else 0):
                        time = low + (high - low) * point / (points - 1)
                        shift = law.shifts[np.searchsorted(law.knots, time)]
                        for level in range(len(law.rates) if rules[rule, rule_of.USES_RATE] else 1):
                            rate = rate_in(law, level, shift, time)
                            top = max(
                                top, run(code, numbers, variables, stack, rules[rule, FORMULA], policy, time, rate)
                            )
                    integral[year + 1] += margin * top
            integral[:] = np.cumsum(integral)
    return Prepared(horizons, windows, bounds)


@bare
def _present_value(
    program: Program,
    law: RateLaw,
    path: Array,
    pieces: int,
    stack: Array,
    rule: int,
    policy: int,
    time: float,
    fixed: float,
) -> float:
    piece = piece_at(path, pieces, time + _SAME_TIME)
    if not program.rules[rule, FIXED]:
        rate = rate_in(law, int(path[piece, STATE]), path[piece, SHIFT], time)
        fixed = run(
            program.code, program.numbers, program.variables, stack, program.rules[rule, AMOUNT], policy, time, rate
        )
    return fixed * discount_and_annuity(law, path, piece, time)[0]


@bare
def _stay(
    program: Program,
    law: RateLaw,
    path: Array,
    pieces: int,
    stack: Array,
    rule: int,
    policy: int,
    window: tuple[float, float, float, float],
    entered: float,
    left: float,
    random: Any,
) -> float:
    """The present value of one rule's payments during a stay in its state."""
    (opens, closes, date, fixed) = window
    form = program.rules[rule, FORM]
    value = 0.0
    low = max(opens, entered)
    high = min(closes, left)
    if form == rule_of.CONTINUOUS and low < high:
        if program.rules[rule, FIXED] and law.clock == PLAIN:
            later = discount_and_annuity(law, path, piece_at(path, pieces, high), high)[1]
            return fixed * (later - discount_and_annuity(law, path, piece_at(path, pieces, low), low)[1])
        parts = math.ceil(4 * (high - low))  # two mirrored random points a quarter: unbiased whatever the formula
        width = (high - low) / parts
        offset = 0.0
        for point in range(2 * parts):
            offset = 1 - offset if point & 1 else random.random()
            time = low + width * ((point >> 1) + offset)
            value += _present_value(program, law, path, pieces, stack, rule, policy, time, fixed) * width / 2
    elif form in (rule_of.ONCE, rule_of.INSTALMENTS):
        per_year = program.rules[rule, rule_of.PER_YEAR]
        arrears = program.rules[rule, rule_of.ARREARS]
        once = form == rule_of.ONCE
        number = 0
        if not once:
            date = opens if opens > -math.inf else 0.0
            number = max(math.ceil((entered - _SAME_TIME - date) * per_year), arrears)
        last = min(closes + (_SAME_TIME if once or arrears else -_SAME_TIME), left)
        while low - _SAME_TIME <= date + number / per_year < last and not (once and number):
            time = max(date + number / per_year, 0.0)
            value += _present_value(program, law, path, pieces, stack, rule, policy, time, fixed) / per_year
            number += 1
    return value


@bare
def _candidate(bounds: Array, policy: int, state: int, time: float, wait: float) -> tuple[float, float]:
    """The time at which the bound has run up `wait` more, and the bound there."""
    year = int(time)
    years = bounds.shape[2]
    goal = (
        bounds[policy, state, year]
        + (time - year) * (bounds[policy, state, year + 1] - bounds[policy, state, year])
        + wait
    )
    if goal >= bounds[policy, state, years - 1]:
        return math.inf, 0.0
    years -= year
    while years > 1:
        half = years >> 1
        year += half if bounds[policy, state, year + half] <= goal else 0
        years -= half
    bound = bounds[policy, state, year + 1] - bounds[policy, state, year]
    return year + (goal - bounds[policy, state, year]) / bound, bound


@kernel
def simulate_block(program: Program, law: RateLaw, prepared: Prepared, path: Array, random: Any, totals: Array) -> bool:
    """Fill `totals` with the present value of all lives on one path each. False if a bound or `path` was exceeded."""
    code, numbers, rules, starts, lives, variables = program
    horizons, windows, bounds = prepared
    stack = np.empty(256)
    for number in range(len(totals)):
        pieces = begin(law, path, random)
        total = 0.0
        for policy in range(len(lives)):
            first = starts[lives[policy, 2]]
            horizon = horizons[policy]
            for _ in range(lives[policy, 1]):
                state = lives[policy, 0]
                entered = 0.0
                time = 0.0
                while starts[state] < starts[state + 1]:
                    time, bound = _candidate(
                        bounds, policy, state - lives[policy, 2], time, random.standard_exponential()
                    )
                    pieces = extend(law, path, pieces, min(time, horizon) + 2 * _SAME_TIME, random)
                    chosen = NONE
                    rate = 0.0
                    if time < horizon:
                        piece = piece_at(path, pieces, time)
                        draw = random.random() * bound
                        intensity = 0.0
                        rate = rate_in(law, int(path[piece, STATE]), path[piece, SHIFT], time)
                        for rule in range(starts[state], starts[state + 1]):
                            if (
                                rules[rule, FORM] == rule_of.JUMP
                                and windows[policy, rule - first, OPENS] <= time < windows[policy, rule - first, CLOSES]
                            ):
                                intensity += run(
                                    code, numbers, variables, stack, rules[rule, FORMULA], policy, time, rate
                                )
                                chosen = rule if chosen == NONE and draw < intensity else chosen
                        if not intensity <= bound:
                            return False
                        if chosen == NONE:
                            continue
                    for rule in range(starts[state], starts[state + 1]):
                        if rules[rule, AMOUNT] == NONE:
                            continue
                        at = rule - first
                        window = (
                            windows[policy, at, OPENS],
                            windows[policy, at, CLOSES],
                            windows[policy, at, DATE],
                            windows[policy, at, FIXED_AMOUNT],
                        )
                        left = time if chosen != NONE else math.inf
                        total += _stay(program, law, path, pieces, stack, rule, policy, window, entered, left, random)
                        pays = rule == chosen
                        if chosen != NONE and rules[rule, FORM] == rule_of.ON_JUMP:
                            pays = (
                                rules[rule, TARGET] == rules[chosen, TARGET] and window[OPENS] <= time < window[CLOSES]
                            )
                            if pays and rules[rule, FORMULA] != NONE:
                                pays = random.random() < run(
                                    code, numbers, variables, stack, rules[rule, FORMULA], policy, time, rate
                                )
                        if pays:
                            total += _present_value(
                                program, law, path, pieces, stack, rule, policy, time, window[FIXED_AMOUNT]
                            )
                    if chosen == NONE:
                        break
                    state = rules[chosen, TARGET]
                    entered = time
        totals[number] = total
        if pieces == len(path):
            return False
    return True
