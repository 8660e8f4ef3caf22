"""Backward equations for the moments of the present value: Thiele's, and Hattendorff's of any order.

Stacked by order, they are the block-triangular product integral of Van Loan's formula.
"""

from math import comb

import numpy as np

from ..arrays import Array
from .process import Process
from .system import LinearSystem

MAX_ORDER = 40


def step_for(order: int) -> float:
    """The longest cell on which powers of an amount, up to this order, stay close to cubics."""
    return 1 / -(-order // 4)


def _add_moments(system: LinearSystem, process: Process, blocks: list[dict[int, int]]) -> None:
    """Add the equations of each order k, whose block for a state is `blocks[k][state]`; one without is zero."""
    for move in process.moves:
        gain = move.intensity
        for power in range(len(blocks) if move.amount is not None else 1):
            gain = gain * move.amount if power else gain
            for order in range(power, len(blocks)):
                row, column = blocks[order].get(move.source), blocks[order - power].get(move.target)
                if row is not None and column is not None and (power or row != column):
                    system.add(row, column, gain, comb(order, power))
                if row is not None and not power and row != column:
                    system.add(row, row, gain, -1.0)
    powers = {state: [sums**power for power in range(len(blocks))] for state, sums in process.lumps.items()}
    for order in range(1, len(blocks)):
        for state, row in blocks[order].items():
            system.add(row, row, process.rates[state], -order)
            if state in process.paid:
                system.add(row, blocks[order - 1][state], process.paid[state], order)
            for power in range(1, order + 1 if state in powers else 0):
                system.jump(row, blocks[order - power][state], powers[state][power], comb(order, power))


def _numbered(states: list[int], first: int) -> dict[int, int]:
    return {state: first + index for index, state in enumerate(states)}


def moments(process: Process, order: int, every_edge: bool = False) -> Array:
    """Raw moments of orders 1 to `order`, indexed [edge, order - 1, state, rate state, lane]."""
    states, live, size = len(process.rates), process.live, len(process.generator)
    blocks = [dict.fromkeys(range(states), 0), *(_numbered(live, 1 + k * len(live)) for k in range(order))]
    system = LinearSystem(process.mesh.widths, 1 + order * len(live), size)
    _add_moments(system, process, blocks)
    system.mix(process.generator, process.speed, first=1)
    final = np.zeros((system.blocks, size, process.mesh.edges.shape[1]))
    final[0] = 1
    solution = system.solve(final, backward=True, every_edge=every_edge)[0]
    result = np.zeros((len(solution), order, states, *final.shape[1:]))
    result[:, :, live] = solution[:, 1:].reshape(len(solution), order, len(live), *final.shape[1:])
    return result


def partial_moments(process: Process, order: int, ending_in: int = 0) -> Array:
    """For a process with one lane, E[1{final state j} X^k | first state i], indexed [k, i, j] over joint states.

    With `ending_in` = 1, entry 1 is instead the discounted transition matrix D.
    """
    states, size = list(range(len(process.rates))), len(process.generator)
    system = LinearSystem(process.mesh.widths, (order + 1) * len(states), size)
    _add_moments(system, process, [_numbered(states, k * len(states)) for k in range(order + 1)])
    system.mix(process.generator, process.speed)
    joint = len(states) * size
    final = np.zeros((order + 1, joint, joint))
    final[ending_in] = np.eye(joint)
    return system.solve(final, backward=True, every_edge=False)[0].reshape(final.shape)


def cross_moment(first: Process, second: Process) -> Array:
    """E[X Y] for two lives on one mesh that share only the interest path: [state, state, rate state, lane]."""
    size, lanes = len(first.generator), first.mesh.edges.shape[1]
    same = first is second
    single = [_numbered(first.live, 1), _numbered(second.live, 1 if same else 1 + len(first.live))]
    start = 1 + max(single[1].values())
    pairs = [(one, other) for one in first.live for other in second.live if one <= other or not same]
    pair = {states: start + index for index, states in enumerate(pairs)}
    pair |= {states[::-1]: block for states, block in pair.items() if same}
    system = LinearSystem(first.mesh.widths, start + len(pairs), size)
    for process, blocks in list(zip((first, second), single, strict=True))[: 1 if same else 2]:
        _add_moments(system, process, [dict.fromkeys(range(len(process.rates)), 0), blocks])
    for states in pairs:
        row = pair[states]
        for side, process in enumerate((first, second)):
            state, partner = states[side], single[1 - side][states[1 - side]]
            system.add(row, row, process.rates[state], -1.0)
            if state in process.paid:
                system.add(row, partner, process.paid[state])
            if state in process.lumps:
                system.jump(row, partner, process.lumps[state])
            for move in (move for move in process.moves if move.source == state):
                system.add(row, row, move.intensity, -1.0)
                if (after := (states[0], move.target) if side else (move.target, states[1])) in pair:
                    system.add(row, pair[after], move.intensity)
                if move.amount is not None:
                    system.add(row, partner, move.intensity * move.amount)
        if states[0] in first.lumps and states[1] in second.lumps:
            system.jump(row, 0, first.lumps[states[0]] * second.lumps[states[1]])
    system.mix(first.generator, first.speed, first=1)
    final = np.zeros((system.blocks, size, lanes))
    final[0] = 1
    solution = system.solve(final, backward=True, every_edge=False)[0][0]
    result = np.zeros((len(first.rates), len(second.rates), size, lanes))
    for states, block in pair.items():
        result[states] = solution[block]
    return result
