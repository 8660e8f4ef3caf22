"""The backward recursion for the distribution of the present value, on bins.

Over a short cell, X(t) = what is paid in it + the discount factor times X(t + h), given the states at both ends. A
cell is half its payments and discounting, half the rate's moves, the insured's jumps, and the other two halves.
"""

import math

import numpy as np

from ...arrays import Array, inline, kernel
from ...rates.uniformisation import poisson_terms, poisson_weights
from .averages import Averages
from .bins import ATOM, FIGURES, MASS, blend, deposit, mix_atoms

_LAST_TERM = 1e-9  # the chance of more jumps in a cell is added to that of one fewer


@inline
def _mix(matrix: Array, laws: Array, out: Array, live: Array) -> None:
    for state in live:
        np.dot(matrix, laws[state].reshape(len(matrix), -1), out[state].reshape(len(matrix), -1))
        mix_atoms(matrix, laws[state], out[state])


@inline
def _across_edge(cells: Averages, interest: Array, edge: int, rate: int, state: int) -> tuple[float, float]:
    """The factor and the sum that take a value from the middle of the cell after an edge to that of the cell before."""
    scale = 1.0
    add = 0.0
    for cell in (edge, edge - 1):
        if cell < edge:
            add += cells.lumps[edge, rate, state]
        if 0 <= cell < len(interest):
            half = interest[cell, rate] / 2
            annuity = -math.expm1(-half) / half if half else 1.0
            scale *= math.exp(-half)
            add = add * math.exp(-half) + cells.paid[cell, rate, state] / 2 * annuity
    return scale, add


@inline
def _jump(
    cells: Averages,
    cell: int,
    rate: int,
    interest: float,
    live: Array,
    bounds: Array,
    laws: Array,
    out: Array,
    older: Array,
) -> None:
    """Any number of jumps, by uniformisation. Each is blurred by the difference that its time in the cell makes."""
    fastest = max(cells.leaving[cell, rate].max(), 1e-300)
    weights = np.zeros(poisson_terms(fastest) + 1)
    last = poisson_weights(fastest, weights)
    while last > fastest and weights[last] < _LAST_TERM:
        weights[last - 1] += weights[last]
        last -= 1
    zero = np.searchsorted(bounds, 0.0, side="right") - 1
    for state in live:
        blend(laws[state, rate], weights[last], out[state, rate], 0.0)
    done = weights[last]
    for term in range(last - 1, -1, -1):
        older[:, ATOM, zero] = done  # the states that are not live
        for state in live:
            blend(out[state, rate], 1.0, older[state], 0.0)
            blend(laws[state, rate], weights[term], out[state, rate], 1 - cells.leaving[cell, rate, state] / fastest)
        for move in range(len(cells.sources)):
            source = cells.sources[move]
            target = cells.targets[move]
            amount = cells.amounts[cell, rate, move]
            blur = cells.paid[cell, rate, source] - cells.paid[cell, rate, target]
            blur += cells.slopes[cell, rate, move] - interest * amount
            chance = cells.hazards[cell, rate, move] / fastest
            if chance > 0:
                deposit(older[target], out[source, rate], bounds, chance, 1.0, amount, blur)
        done += weights[term]


@kernel
def recurse(cells: Averages, interest: Array, mixing: Array, live: Array, bounds: Array) -> tuple[Array, Array]:
    """The laws at time 0, [state, rate state, figure, bin], and the mass that passed through each bin's slab.

    `interest` [cell, rate state] integrates the rate, and `mixing` moves it over half a cell.
    """
    count, size = interest.shape
    bins = len(bounds) - 1
    laws = np.zeros((cells.paid.shape[2], size, FIGURES, bins))
    laws[:, :, ATOM, np.searchsorted(bounds, 0.0, side="right") - 1] = 1
    spare = laws.copy()
    older = laws[:, 0].copy()
    traffic = np.zeros(bins)
    for edge in range(count, -1, -1):
        for state in live:
            for rate in range(size):
                scale, add = _across_edge(cells, interest, edge, rate, state)
                spare[state, rate] = 0
                deposit(laws[state, rate], spare[state, rate], bounds, 1.0, scale, add, 0.0)
                for index in range(bins):
                    traffic[index] += spare[state, rate, MASS, index]
        if edge:
            _mix(mixing[edge - 1], spare, laws, live)
            for rate in range(size):
                _jump(cells, edge - 1, rate, interest[edge - 1, rate], live, bounds, laws, spare, older)
            _mix(mixing[edge - 1], spare, laws, live)
    return spare, traffic
