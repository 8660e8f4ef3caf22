"""The simulator's path of the short rate, drawn only as far as some life needs it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, bare
from ...rates import RateModel

# A path is a row for each piece, over which the state and the shift are constant.
START, STATE, SHIFT, DISCOUNT, ANNUITY, NEXT_JUMP, KNOT = range(7)
PLAIN, GOMPERTZ, WEIBULL = range(3)


class RateLaw(NamedTuple):
    """`onward` has cumulative jump probabilities by state and, in its last row, the initial ones."""

    rates: Array
    leaving: Array
    onward: Array
    knots: Array
    shifts: Array
    rho: float
    clock: int
    beta: float


def law_of(model: RateModel) -> RateLaw:
    """The model as the kernels take it."""
    leaving = -np.diag(model.generator) + 0.0
    scale = model.time_scale
    onward = np.cumsum([*(model.generator + np.diag(leaving)), model.initial], axis=1)
    clock = PLAIN if scale is None or not scale.beta else GOMPERTZ if scale.kind == "gompertz" else WEIBULL
    knots = np.append(model.shift.knots, np.inf)
    shifts = np.append(model.shift.values, 0.0)
    onward /= np.maximum(onward[:, -1:], 1e-300)
    return RateLaw(model.rates.copy(), leaving, onward, knots, shifts, model.rho, clock, scale.beta if scale else 0.0)


@bare
def _elapsed(law: RateLaw, time: float) -> float:
    return (
        time
        if law.clock == PLAIN
        else math.expm1(law.beta * time) / law.beta
        if law.clock == GOMPERTZ
        else time**law.beta
    )


@bare
def rate_in(law: RateLaw, state: int, shift: float, time: float) -> float:
    """The short rate."""
    if law.clock == PLAIN:
        return law.rates[state] + shift
    speed = math.exp(law.beta * time) if law.clock == GOMPERTZ else law.beta * max(time, 1e-9) ** (law.beta - 1)
    return (law.rates[state] + law.rho) * speed - law.rho + shift


@bare
def _enter(law: RateLaw, path: Array, piece: int, row: int, random: Any) -> None:
    draw = random.random()
    state = 0
    for candidate in range(len(law.rates) - 1):
        state += draw >= law.onward[row, candidate]
    time = _elapsed(law, path[piece, START]) + random.standard_exponential() / law.leaving[state]
    if law.clock == GOMPERTZ:
        time = math.log1p(law.beta * time) / law.beta if law.beta * time > -1 else math.inf
    elif law.clock == WEIBULL:
        time = time ** (1 / law.beta)
    path[piece, STATE] = state
    path[piece, NEXT_JUMP] = time


@bare
def begin(law: RateLaw, path: Array, random: Any) -> int:
    """Start a new path, and return its number of pieces."""
    path[0, START] = 0.0
    path[0, SHIFT] = law.shifts[0]
    path[0, DISCOUNT] = 1.0
    path[0, ANNUITY] = 0.0
    path[0, KNOT] = 0.0
    _enter(law, path, 0, len(law.rates), random)
    return 1


@bare
def discount_and_annuity(law: RateLaw, path: Array, piece: int, time: float) -> tuple[float, float]:
    """The discount factor at a time in this piece and, on the plain clock, its integral from 0."""
    state = int(path[piece, STATE])
    span = time - path[piece, START]
    interest = (law.rates[state] + path[piece, SHIFT]) * span
    if law.clock != PLAIN:
        interest += (law.rates[state] + law.rho) * (_elapsed(law, time) - _elapsed(law, path[piece, START]) - span)
    factor = math.exp(-interest)
    average = (1 - factor) / interest if abs(interest) > 1e-5 else 1 - interest / 2
    return path[piece, DISCOUNT] * factor, path[piece, ANNUITY] + path[piece, DISCOUNT] * span * average


@bare
def extend(law: RateLaw, path: Array, pieces: int, time: float, random: Any) -> int:
    """Draw the path past `time`, and return its number of pieces."""
    while pieces < len(path):
        last = pieces - 1
        knot = int(path[last, KNOT])
        end = min(path[last, NEXT_JUMP], law.knots[knot])
        if end > time:
            break
        path[pieces, DISCOUNT], path[pieces, ANNUITY] = discount_and_annuity(law, path, last, end)
        if end == law.knots[knot]:
            path[pieces, STATE], path[pieces, NEXT_JUMP], knot = path[last, STATE], path[last, NEXT_JUMP], knot + 1
        path[pieces, START] = end
        path[pieces, KNOT] = knot
        path[pieces, SHIFT] = law.shifts[knot]
        if knot == path[last, KNOT]:
            _enter(law, path, pieces, int(path[last, STATE]), random)
        pieces += 1
    return pieces


@bare
def piece_at(path: Array, pieces: int, time: float) -> int:
    """The piece that holds `time`."""
    low = 0
    while pieces > 1:
        half = pieces >> 1
        low += half if path[low + half, START] <= time else 0
        pieces -= half
    return low
