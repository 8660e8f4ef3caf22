"""The backward recursion for the distribution of the present value, on bins.

A bin holds its mass and its first two moments, and stands for a uniform slab with that mean and variance. Moving a
slab therefore keeps the mean exactly, and an atom stays one unless it shares a bin. The last bin holds the atom at 0.
"""

import math

import numpy as np

from ...arrays import Array, inline, kernel
from ...rates.uniformisation import poisson_terms, poisson_weights
from ..averages import Averages


@inline
def _deposit(source: Array, target: Array, bounds: Array, weight: float, scale: float, add: float, blur: float) -> None:
    """Add `weight` times the law of scale X + add + U, where U is uniform with mean 0 and width `blur`."""
    zero = len(bounds) - 1
    at = 0
    for index in range(zero + 1):
        mass = source[0, index] * weight
        if mass < 1e-18:
            continue
        inverse = 1 / source[0, index]
        mean = source[1, index] * inverse
        half = math.sqrt(3 * max(source[2, index] * inverse - mean * mean, 0.0) * scale * scale + blur * blur / 4)
        mean = scale * mean + add
        if mean == 0 and half == 0:
            target[0, zero] += mass
            continue
        low = mean - half
        high = mean + half
        while low < bounds[at]:
            at -= 1
        while low >= bounds[at + 1]:
            at += 1
        into = at
        while True:
            top = min(high, bounds[into + 1])
            part = mass if top == high else mass * (top - low) / (high - low)
            middle = (low + top) / 2
            target[0, into] += part
            target[1, into] += part * middle
            target[2, into] += part * (middle * middle + (top - low) ** 2 / 12)
            if top == high:
                break
            mass = mass - part
            low = top
            into = into + 1


@inline
def _scaled(source: Array, weight: float, target: Array, keep: float) -> None:
    for moment in range(3):
        for index in range(source.shape[1]):
            target[moment, index] = keep * target[moment, index] + weight * source[moment, index]


@inline
def _mix(matrix: Array, laws: Array, out: Array, live: Array) -> None:
    for state in live:
        for row in range(len(matrix)):
            out[state, row] = 0
            for column in range(len(matrix)):
                if matrix[row, column] > 1e-14:
                    _scaled(laws[state, column], matrix[row, column], out[state, row], 1.0)


@kernel
def recurse(cells: Averages, interest: Array, mixing: Array, live: Array, bounds: Array) -> tuple[Array, Array]:
    """The laws at time 0, [state, rate state, moment, bin], for the one lane of `cells`, and each bin's mass over time.

    `interest` [cell, rate state] integrates the rate, and `mixing` moves it over half a cell. A cell is half its
    payments and discounting, half its mixing, the insured's jumps, and the other halves. A jump is blurred over the
    cell by the difference that its time makes.
    """
    count, size = interest.shape
    laws = np.zeros((cells.paid.shape[3], size, 3, len(bounds)))
    laws[:, :, 0, -1] = 1
    spare = laws.copy()
    older = laws[:, 0].copy()
    traffic = np.zeros(len(bounds))
    for cell in range(count - 1, -2, -1):
        for state in live:
            for rate in range(size):
                scale = 1.0
                add = 0.0
                for half in (cell + 1, cell):  # the first half of the later cell, the edge, then this cell's second
                    if half == cell:
                        add += cells.lumps[0, cell + 1, rate, state]
                    if 0 <= half < count:
                        x = interest[half, rate] / 2
                        annuity = -math.expm1(-x) / x if x else 1.0
                        scale = scale * math.exp(-x)
                        add = add * math.exp(-x) + cells.paid[0, half, rate, state] / 2 * annuity
                spare[state, rate] = 0
                _deposit(laws[state, rate], spare[state, rate], bounds, 1.0, scale, add, 0.0)
                for index in range(len(bounds)):
                    traffic[index] += spare[state, rate, 0, index]
        if cell < 0:
            break
        _mix(mixing[cell], spare, laws, live)
        for rate in range(size):
            fastest = max(cells.leaving[0, cell, rate].max(), 1e-300)
            weights = np.zeros(poisson_terms(fastest) + 1)
            last = poisson_weights(fastest, weights)
            while last > fastest and weights[last] < 1e-9:
                weights[last - 1] += weights[last]
                last -= 1
            for state in live:
                _scaled(laws[state, rate], weights[last], spare[state, rate], 0.0)
            done = weights[last]
            for term in range(last - 1, -1, -1):
                older[:, 0, -1] = done  # the states that are not live
                for state in live:
                    _scaled(spare[state, rate], 1.0, older[state], 0.0)
                    stay = 1 - cells.leaving[0, cell, rate, state] / fastest
                    _scaled(laws[state, rate], weights[term], spare[state, rate], stay)
                for move in range(len(cells.sources)):
                    source = cells.sources[move]
                    target = cells.targets[move]
                    amount = cells.amounts[0, cell, rate, move]
                    blur = cells.paid[0, cell, rate, source] - cells.paid[0, cell, rate, target]
                    blur += cells.slopes[0, cell, rate, move] - interest[cell, rate] * amount
                    chance = cells.hazards[0, cell, rate, move] / fastest
                    if chance > 0:
                        _deposit(older[target], spare[source, rate], bounds, chance, 1.0, amount, blur)
                done += weights[term]
        _mix(mixing[cell], spare, laws, live)
    return spare, traffic[:-1]
