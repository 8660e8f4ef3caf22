"""Exact paths of the short rate: the chain's jumps at their own times, with the discount factor along each."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array, bare, kernel
from ...life.products.powers import exp
from ...rates import RateModel

# A path has a row for each piece, over which the state and the shift are constant, and a last row that starts never.
# The other columns hold, at the piece's start: the chain's clock, the integral of the rate, the discount factor, and
# the integral of that.
START, STATE, SHIFT, CLOCK, INTEREST, DISCOUNT, ANNUITY = range(7)
_COLUMNS = 7
PLAIN, GOMPERTZ, WEIBULL = range(3)
_SMALL_INTEREST = 1e-5  # below this, two terms of the series of (1 - exp(-x)) / x are better than the quotient


class RateLaw(NamedTuple):
    """`onward` has cumulative jump probabilities by state and, in its last row, the initial ones.

    Until each of the `knots`, the chain has one of the `speeds`, and its rates have a row of `shifts` [knot, state].
    A share of the rate is `kept` after tax, and discounts.
    """

    rates: Array
    leaving: Array
    onward: Array
    knots: Array
    shifts: Array
    speeds: Array
    rho: float
    clock: int
    beta: float
    kept: float = 1.0


class Paths(NamedTuple):
    """Path k has the rows of `pieces` from `starts[k]` up to `starts[k + 1]`.

    `walks` [path, year] has longevity's random walk, in unit steps. It holds its last value.
    """

    pieces: Array
    starts: Array
    walks: Array

    @property
    def number(self) -> int:
        """How many there are."""
        return len(self.starts) - 1


@lru_cache(maxsize=8)
def law_of(model: RateModel) -> RateLaw:
    """The model as the kernels take it."""
    leaving = -np.diag(model.generator) + 0.0
    onward = np.cumsum([*(model.generator + np.diag(leaving)), model.initial], axis=1)
    onward /= np.maximum(onward[:, -1:], 1e-300)
    scale = model.time_scale
    clock = PLAIN
    if scale and scale.beta:
        clock = GOMPERTZ if scale.kind == "gompertz" else WEIBULL
    knots = np.union1d(model.shift.knots, model.periods.knots if model.periods else [])
    starts = np.append(0.0, knots)
    shifts = np.repeat(model.shift.at(starts)[:, None], model.dimension, axis=1)
    speeds = np.ones(len(starts))
    if periods := model.periods:
        shifts += np.outer(periods.factors[periods.at(starts)] - 1, model.rates - model.rates.mean())
        speeds = periods.speeds[periods.at(starts)]
    beta = scale.beta if scale else 0.0
    return RateLaw(
        model.rates.copy(), leaving, onward, np.append(knots, np.inf), shifts, speeds, model.rho, clock, beta
    )


@bare
def _elapsed(law: RateLaw, time: float) -> float:
    if law.clock == PLAIN:
        return time
    if law.clock == GOMPERTZ:
        return math.expm1(law.beta * time) / law.beta
    return time**law.beta


@bare
def _time_at(law: RateLaw, elapsed: float) -> float:
    if law.clock == PLAIN:
        return elapsed
    if law.clock == GOMPERTZ:
        return math.log1p(law.beta * elapsed) / law.beta if law.beta * elapsed > -1 else math.inf
    return elapsed ** (1 / law.beta)


@bare
def rate_in(law: RateLaw, state: int, shift: float, time: float) -> float:
    """The short rate."""
    if law.clock == PLAIN:
        return law.rates[state] + shift
    speed = math.exp(law.beta * time) if law.clock == GOMPERTZ else law.beta * max(time, 1e-9) ** (law.beta - 1)
    return (law.rates[state] + law.rho) * speed - law.rho + shift


@bare
def _interest(law: RateLaw, path: Array, piece: int, time: float, elapsed: float) -> float:
    """The integral of the rate from the piece's start."""
    on_the_clock = (law.rates[int(path[piece, STATE])] + law.rho) * (elapsed - path[piece, CLOCK])
    return law.kept * (on_the_clock + (path[piece, SHIFT] - law.rho) * (time - path[piece, START]))


@bare
def discount_and_annuity(law: RateLaw, path: Array, piece: int, time: float) -> tuple[float, float]:
    """The discount factor at a time in this piece and, on the plain clock, its integral from 0."""
    return _discounted(path, piece, time, _interest(law, path, piece, time, _elapsed(law, time)))


@bare
def _discounted(path: Array, piece: int, time: float, interest: float) -> tuple[float, float]:
    factor = math.exp(-interest)
    average = (1 - factor) / interest if abs(interest) > _SMALL_INTEREST else 1 - interest / 2
    annuity = path[piece, ANNUITY] + path[piece, DISCOUNT] * (time - path[piece, START]) * average
    return path[piece, DISCOUNT] * factor, annuity


@bare
def piece_at(path: Array, time: float) -> int:
    """The piece of one path that holds `time`."""
    low = 0
    pieces = len(path)
    while pieces > 1:
        half = pieces >> 1
        low += half if path[low + half, START] <= time else 0
        pieces -= half
    return low


@bare
def _scrambled(counter: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014). NumPy's generators cannot start a stream for each path in a kernel."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@bare
def _uniform(counter: np.uint64) -> float:
    return (np.int64(_scrambled(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@bare
def _next_state(law: RateLaw, row: int, draw: float) -> int:
    state = 0
    for candidate in range(len(law.rates) - 1):
        state += draw >= law.onward[row, candidate]
    return state


@bare
def _draw_path(law: RateLaw, horizon: float, pieces: Array, row: int, counter: np.uint64) -> int:
    """Write a path from this row on. Returns the row after it, or -1 if there is no room."""
    state = len(law.rates)
    knot = 0
    time = next_jump = interest = annuity = 0.0
    discount = 1.0
    while row + 1 < len(pieces):
        pieces[row, CLOCK] = _elapsed(law, time)
        if time == law.knots[knot]:
            next_jump = time + (next_jump - time) * (law.speeds[knot] / law.speeds[knot + 1])
            knot += 1
        if time == next_jump:
            state = _next_state(law, state, _uniform(counter))
            wait = -math.log(_uniform(counter + np.uint64(1))) / (law.leaving[state] * law.speeds[knot])
            next_jump = _time_at(law, pieces[row, CLOCK] + wait)
            counter += np.uint64(2)
        pieces[row, START] = time
        pieces[row, STATE] = state
        pieces[row, SHIFT] = law.shifts[knot, state]
        pieces[row, INTEREST] = interest
        pieces[row, DISCOUNT] = discount
        pieces[row, ANNUITY] = annuity
        time = min(next_jump, law.knots[knot])
        if time > horizon:
            pieces[row + 1, START] = math.inf
            return row + 2
        in_piece = _interest(law, pieces, row, time, _elapsed(law, time))
        interest += in_piece
        discount, annuity = _discounted(pieces, row, time, in_piece)
        row += 1
    return -1


@kernel
def _fill(law: RateLaw, horizon: float, pieces: Array, starts: Array, key: np.uint64, first: int) -> bool:
    for number in range(len(starts) - 1):
        starts[number + 1] = _draw_path(
            law, horizon, pieces, starts[number], _scrambled(key + np.uint64(first + number))
        )
        if starts[number + 1] < 0:
            return False
    return True


@kernel
def _fill_steps(chances: Array, key: np.uint64, first: int) -> None:
    for number in range(len(chances)):
        counter = _scrambled(key + np.uint64(first + number))
        for year in range(1, chances.shape[1]):
            chances[number, year] = _uniform(counter + np.uint64(year))


def most_pieces(model: RateModel, horizon: float) -> float:
    """A bound on the mean number of pieces in a path."""
    return model.most_jumps(horizon) + int(np.sum(law_of(model).knots <= horizon)) + 2


def draw_paths(model: RateModel, horizon: float, first: int, count: int, seed: int, walk: bool = False) -> Paths:
    """Some of a seed's paths, which hold up to `horizon`. Each is the same however it is asked for.

    Without a `walk`, longevity's stays at zero.
    """
    law = law_of(model)
    starts = np.zeros(count + 1, np.int64)
    room = int((count + 2) * most_pieces(model, horizon))
    key, key_of_walks = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    chances = np.full((count, 1 + walk * math.ceil(horizon)), 0.5)
    _fill_steps(chances, key_of_walks, first)
    walks = np.cumsum(scipy.special.ndtri(chances), axis=1)
    while True:
        pieces = np.empty((room, _COLUMNS))
        if _fill(law, horizon, pieces, starts, key, first):
            return Paths(pieces, starts, walks)
        room *= 2


@kernel
def discounted_again(law: RateLaw, paths: Paths) -> Paths:
    """The paths discounted anew, by a law that keeps another share of the rate."""
    pieces = paths.pieces[: paths.starts[-1]].copy()
    for number in range(len(paths.starts) - 1):
        for row in range(paths.starts[number], paths.starts[number + 1] - 2):
            time = pieces[row + 1, START]
            in_piece = _interest(law, pieces, row, time, pieces[row + 1, CLOCK])
            pieces[row + 1, INTEREST] = pieces[row, INTEREST] + in_piece
            pieces[row + 1, DISCOUNT], pieces[row + 1, ANNUITY] = _discounted(pieces, row, time, in_piece)
    return Paths(pieces, paths.starts, paths.walks)


@kernel
def _logarithms(law: RateLaw, paths: Paths, times: Array, elapsed: Array, result: Array) -> None:
    for number in range(len(result)):
        piece = paths.starts[number]
        for index in range(len(times)):
            while paths.pieces[piece + 1, START] <= times[index]:
                piece += 1
            since_start = _interest(law, paths.pieces, piece, times[index], elapsed[index])
            result[number, index] = -paths.pieces[piece, INTEREST] - since_start


def discounts_along(model: RateModel, paths: Paths, times: Array, kept: float = 1.0) -> Array:
    """Discount factors [path, time] at increasing times, at a share of the rate. A chain of one state has one row."""
    elapsed = model.time_scale.elapsed(times) if model.time_scale else times
    result = np.empty((paths.number if model.dimension > 1 else 1, len(times)))
    _logarithms(law_of(model), paths, times, elapsed, result)
    return exp(result, factor=kept)


@kernel
def _find_states(paths: Paths, times: Array, states: Array) -> None:
    for number in range(len(states)):
        path = paths.pieces[paths.starts[number] : paths.starts[number + 1]]
        for index in range(len(times)):
            states[number, index] = path[piece_at(path, times[index]), STATE]


def states_along(paths: Paths, times: Array) -> Array:
    """The chain's states [path, time]."""
    states = np.empty((paths.number, len(times)), np.int64)
    _find_states(paths, times, states)
    return states
