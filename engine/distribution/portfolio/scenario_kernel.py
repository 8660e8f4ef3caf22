"""Interest scenarios on a monthly grid, and lives followed along them through the solver's cell averages."""

import math
from typing import Any

import numpy as np

from ...arrays import Array, bare, kernel
from ..averages import Averages


@kernel
def draw_rates(
    generator: Array, initial: Array, rates: Array, clock: Array, random: Any, count: int
) -> tuple[Array, Array]:
    """The state, and minus the integral of `rates`, at each time on the chain's `clock`: [scenario, time]."""
    states = np.empty((count, len(clock)), np.uint8)
    integrals = np.empty((count, len(clock)))
    for scenario in range(count):
        state = -1
        now = 0.0
        integral = 0.0
        month = 0
        while month < len(clock):
            draw = random.random() * (1.0 if state < 0 else -generator[state, state])
            old = state
            for target in range(len(initial)):
                chance = initial[target] if old < 0 else generator[old, target]
                if chance > 0 and draw >= 0:
                    state = target
                    draw = draw - chance
            then = now + random.standard_exponential() / abs(generator[state, state])
            while month < len(clock) and clock[month] <= then:
                states[scenario, month] = state
                integrals[scenario, month] = integral - rates[state] * (clock[month] - now)
                month += 1
            now, integral = then, integral - rates[state] * (then - now)
    return states, integrals


@bare
def _at(discounts: Array, scenario: int, time: float) -> float:
    month = np.uint64(np.int64(12 * time))
    early = discounts[np.uint64(scenario), month]
    return early + (12 * time - np.int64(month)) * (discounts[np.uint64(scenario), month + np.uint64(1)] - early)


@bare
def _on_cells(table: Array, months: Array, states: Array, out: Array) -> None:
    """out[state, cell] = table[cell, the rate's state in that month, state]."""
    for cell in range(len(table)):
        rate = states[np.uint64(months[cell])] if table.shape[1] > 1 else np.uint8(0)
        for state in range(len(out)):
            out[state, cell] = table[cell, rate, state]


@kernel
def draw_lives(cells: Averages, initial: Array, counts: Array, discounts: Array, states: Array, random: Any) -> Array:
    """The present value of all the lives in each scenario.

    Hazards and discounted payments are summed over the cells once a scenario, so each stay takes one search.
    """
    edges, sources, targets, hazards, amounts, slopes, leaving, paid, lumps = cells
    totals = np.zeros(len(discounts))
    size = paid.shape[3]
    depends = leaving.shape[2] > 1
    for lane in range(len(initial)):
        times = edges[lane, : max(np.searchsorted(edges[lane], edges[lane, -1]), 1) + 1]
        last = len(times) - 1
        middles = (times[1:] + times[:-1]) / 2
        at_edge = (12 * times + 0.5).astype(np.int64)
        at_middle = (12 * middles + 0.5).astype(np.int64)
        exits = np.zeros((size, last + 1))
        flows = np.zeros((size, last + 1))
        sums = np.zeros((size, last + 1))
        hazard = np.zeros((size, last + 2))
        worth = np.zeros((size, last + 2))
        summed = np.full((2, size), -1)  # the scenario for which a state's hazard and worth were last summed
        has_flow = np.array([paid[lane, :, :, state].any() for state in range(size)])
        has_lump = np.array([lumps[lane, :, :, state].any() for state in range(size)])
        for scenario in range(len(discounts)):
            if depends or scenario == 0:
                _on_cells(leaving[lane, :last], at_middle, states[scenario], exits)
                _on_cells(paid[lane, :last], at_middle, states[scenario], flows)
                _on_cells(lumps[lane, : last + 1], at_edge, states[scenario], sums)
            total = 0.0
            for _ in range(int(counts[lane])):
                state = initial[lane]
                cell = 0
                done = 0.0
                counted = 0.0
                while True:
                    if summed[0, state] < (scenario if depends else 0):
                        summed[0, state] = scenario
                        running = 0.0
                        for k in range(last):
                            running += exits[np.uint64(state), k]
                            hazard[np.uint64(state), k + 1] = running
                    goal = hazard[state, cell] + done * exits[state, cell] + random.standard_exponential()
                    reached = cell
                    span = last + 1 - cell
                    while span > 1:
                        half = span >> 1
                        reached += half if hazard[state, reached + half] <= goal else 0
                        span -= half
                    then = (goal - hazard[state, reached]) / exits[state, reached] if reached < last else 0.0
                    if has_flow[state] or has_lump[state]:
                        if summed[1, state] < scenario:
                            summed[1, state] = scenario
                            running = 0.0
                            row = np.uint64(state)
                            for k in range(last + 1):  # worth[k] is all before edge k
                                due = sums[row, k] * _at(discounts, scenario, times[k]) if sums[row, k] else 0.0
                                if flows[row, k]:
                                    due += flows[row, k] * _at(discounts, scenario, middles[k])
                                running += due
                                worth[row, k + 1] = running
                        total += worth[state, reached + 1] - (worth[state, cell + 1] if counted else 0.0)
                        for k, part, sign in ((cell, done, counted), (reached, then, -1.0)):
                            if sign and flows[state, k]:
                                middle = times[k] + (times[k + 1] - times[k]) * (1 + part) / 2
                                total += sign * flows[state, k] * (1 - part) * _at(discounts, scenario, middle)
                    if reached == last:
                        break
                    rate = states[scenario, at_middle[reached]] if depends else np.uint8(0)
                    draw = random.random() * exits[state, reached]
                    move = 0
                    for each in range(len(sources)):
                        if sources[each] == state and hazards[lane, reached, rate, each] > 0 and draw >= 0:
                            move = each
                            draw = draw - hazards[lane, reached, rate, each]
                    amount = amounts[lane, reached, rate, move] + (then - 0.5) * slopes[lane, reached, rate, move]
                    total += amount * _at(
                        discounts, scenario, times[reached] + (times[reached + 1] - times[reached]) * then
                    )
                    state = targets[move]
                    cell = reached
                    done = then
                    counted = 1.0
            totals[scenario] += total
    return totals


@bare
def _advance(old: Array, chance: Array, pays: Array, spread: float, rate: Array, discount: Array, new: Array) -> None:
    """Add to `new` the moments in `old`, of orders 0 to 2, after an outcome with this chance and payment."""
    for k in range(len(discount)):
        share = chance[rate[k]]
        gain = pays[rate[k]] * discount[k]
        mass = old[0, k]
        first = old[1, k]
        new[2, k] += share * (old[2, k] + 2 * gain * first + (gain * gain + spread * discount[k] * discount[k]) * mass)
        new[1, k] += share * (first + gain * mass)
        new[0, k] += share * mass


@kernel
def expect_lives(cells: Averages, initial: Array, counts: Array, discounts: Array, states: Array) -> Array:
    """The mean and the variance of all the lives' present value, given each scenario.

    Here `discounts` and `states` are [time, scenario]. A life changes state at most once in a cell.
    """
    edges, sources, targets, hazards, amounts, _, leaving, paid, lumps = cells
    count = discounts.shape[1]
    size = paid.shape[3]
    levels = paid.shape[2]
    totals = np.zeros((2, count))
    level_zero = np.zeros(count, np.uint8)
    discount = np.empty(count)
    chance = np.empty(levels)
    pays = np.empty(levels)
    for lane in range(len(initial)):
        live = [
            leaving[lane, :, :, k].any() or paid[lane, :, :, k].any() or lumps[lane, :, :, k].any() for k in range(size)
        ]
        now = np.zeros((size, 3, count))
        then = np.zeros((size, 3, count))
        ended = np.zeros((3, count))
        now[initial[lane], 0] = 1  # by state: E[X^k; state] for k = 0, 1, 2
        for step in range(2 * edges.shape[1] - 1):  # an edge, then a cell
            cell = step >> 1
            on_edge = step & 1 == 0
            if not (lumps[lane, cell].any() if on_edge else edges[lane, cell + 1] > edges[lane, cell]):
                continue
            months = 12 * edges[lane, cell] if on_edge else 6 * (edges[lane, cell] + edges[lane, cell + 1])
            early = discounts[int(months)]
            late = discounts[int(months) + 1]
            part = months - int(months)
            for k in range(count):
                discount[k] = early[k] + part * (late[k] - early[k])
            rate = states[int(months + 0.5)] if levels > 1 else level_zero
            for move in range(-size, 0 if on_edge else len(sources)):  # first each state's own stay
                source, target = (move + size, move + size) if move < 0 else (sources[move], targets[move])
                if not live[source] or (move >= 0 and source == target):
                    continue
                if move < 0:
                    then[source].fill(0.0)
                spread = 0.0
                for level in range(levels):
                    chance[level] = 1.0
                    pays[level] = lumps[lane, cell, level, source]
                    if on_edge:
                        continue
                    out = leaving[lane, cell, level, source]
                    pays[level] = (paid[lane, cell, level, source] + paid[lane, cell, level, target]) / 2
                    for each in range(len(sources)):
                        if sources[each] == targets[each] == source:
                            mean = hazards[lane, cell, level, each] * amounts[lane, cell, level, each]
                            out -= hazards[lane, cell, level, each]
                            pays[level] += mean if move < 0 else mean / 2
                            spread += mean * amounts[lane, cell, level, each] / levels
                    chance[level] = math.exp(-out)
                    if move >= 0:
                        chance[level] = hazards[lane, cell, level, move] * (
                            (1 - chance[level]) / out if out > 1e-9 else 1.0
                        )
                        pays[level] += amounts[lane, cell, level, move]
                _advance(now[source], chance, pays, spread, rate, discount, then[target] if live[target] else ended)
            now, then = then, now
        ended += now.sum(axis=0)
        totals[0] += counts[lane] * ended[1]
        totals[1] += counts[lane] * np.maximum(ended[2] - ended[1] ** 2, 0)
    return totals
