"""Backward equations for the moments of the present value (the paper's sections 5.2 and 5.3).

With G the rate's generator, b the rate of payment in state i, and a the sum paid on a jump to j, order k solves

    -V_i^k' = (G - k r) V_i^k + k b V_i^(k-1) + sum_j mu_ij (sum_m C(k, m) a^m V_j^(k-m) - V_i^k)

Order 1 is Thiele's equation, and the others Hattendorff's. Stacked by order, they are the block-triangular product
integral of the paper's theorem on moments.
"""

import itertools
from dataclasses import replace
from math import comb

import numpy as np

from ...arrays import Array
from .mesh import NODES, Mesh
from .process import Move, Process
from .system import LinearSystem

MAX_ORDER = 40  # twice what the paper's series uses; amounts of ten million then reach the range of a double
_Blocks = dict[int, int]  # each state's block of unknowns; a state without one has the value zero
_Pairs = dict[tuple[int, int], int]  # likewise, for the states of two lives


def step_for(order: int) -> float:
    """The longest cell on which powers of an amount, up to this order, stay close to cubics."""
    return 1 / -(-order // 4)


def _add_move(system: LinearSystem, move: Move, blocks: list[_Blocks]) -> None:
    for by_state in blocks:
        row = by_state.get(move.source)
        column = by_state.get(move.target)
        if row is None or row == column:
            continue
        if column is not None:
            system.add(row, column, move.intensity)
        system.add(row, row, move.intensity, -1.0)
    if move.amount is None:
        return
    gain = move.intensity
    for power in range(1, len(blocks)):
        gain = gain * move.amount
        for order in range(power, len(blocks)):
            row = blocks[order].get(move.source)
            column = blocks[order - power].get(move.target)
            if row is not None and column is not None:
                system.add(row, column, gain, comb(order, power))


def _add_moments(system: LinearSystem, process: Process, blocks: list[_Blocks]) -> None:
    """Add the equations of each order k, whose unknowns are `blocks[k]`."""
    for move in process.moves:
        _add_move(system, move, blocks)
    powers = {state: [sums**power for power in range(len(blocks))] for state, sums in process.lumps.items()}
    for order in range(1, len(blocks)):
        for state, row in blocks[order].items():
            system.add(row, row, process.rates[state], -order)
            if state in process.paid:
                system.add(row, blocks[order - 1][state], process.paid[state], order)
            if state in powers:
                for power in range(1, order + 1):
                    system.jump(row, blocks[order - power][state], powers[state][power], comb(order, power))


def _numbered(states: list[int], first: int) -> _Blocks:
    return {state: first + index for index, state in enumerate(states)}


def _moment_system(process: Process, order: int) -> LinearSystem:
    """Without the moves of the rate. The first block is the constant 1."""
    live = process.live
    blocks = [dict.fromkeys(range(len(process.rates)), 0), *(_numbered(live, 1 + k * len(live)) for k in range(order))]
    system = LinearSystem(process.mesh.widths, 1 + order * len(live), len(process.generator))
    _add_moments(system, process, blocks)
    return system


def moments(process: Process, order: int, every_edge: bool = False) -> Array:
    """Raw moments of orders 1 to `order`, indexed [edge, order - 1, state, rate state, lane]."""
    states = len(process.rates)
    live = process.live
    size = len(process.generator)
    system = _moment_system(process, order)
    system.mix(process.generator, process.speed, first=1)
    final = np.zeros((system.blocks, size, process.mesh.edges.shape[1]))
    final[0] = 1
    solution = system.solve(final, backward=True, every_edge=every_edge).states
    result = np.zeros((len(solution), order, states, *final.shape[1:]))
    result[:, :, live] = solution[:, 1:].reshape(len(solution), order, len(live), *final.shape[1:])
    return result


def partial_moments(process: Process, order: int, ending_in: int = 0) -> Array:
    """For a process with one lane, E[1{final state j} X^k | first state i], indexed [k, i, j] over joint states.

    With `ending_in` = 1, entry 1 is instead the discounted transition matrix D.
    """
    states = list(range(len(process.rates)))
    size = len(process.generator)
    system = LinearSystem(process.mesh.widths, (order + 1) * len(states), size)
    _add_moments(system, process, [_numbered(states, k * len(states)) for k in range(order + 1)])
    system.mix(process.generator, process.speed)
    joint = len(states) * size
    final = np.zeros((order + 1, joint, joint))
    final[ending_in] = np.eye(joint)
    return system.solve(final, backward=True, every_edge=False).states.reshape(final.shape)


def _cell_by_cell(process: Process) -> Process:
    """With each cell of each lane as a lane of its own. One more, of no length, holds the sums due at the end."""

    def on_nodes(values: Array) -> Array:
        extended = np.concatenate([values, values[:, -1:]], axis=1)
        return extended.transpose(0, 2, 1, 3).reshape(len(values), 1, len(NODES), -1)

    def on_edges(sums: Array) -> Array:
        at_start = sums.reshape(len(sums), 1, 1, -1)
        return np.concatenate([at_start, np.zeros_like(at_start)], axis=1)

    edges = process.mesh.edges
    widths = np.diff(edges, axis=0, append=edges[-1:]).ravel()
    moves = [
        Move(source, target, on_nodes(intensity), None if amount is None else on_nodes(amount))
        for source, target, intensity, amount in process.moves
    ]
    return replace(
        process,
        mesh=Mesh(np.array([np.zeros_like(widths), widths])),
        rates=[on_nodes(process.rates[0])] * len(process.rates),
        moves=moves,
        paid={state: on_nodes(rate) for state, rate in process.paid.items()},
        lumps={state: on_edges(sums) for state, sums in process.lumps.items()},
    )


def cell_matrices(process: Process, order: int) -> Array:
    """What takes the moments at a cell's end to its start, while the rate stays in its state.

    The unknowns are 1, and then each order's live states. The result is [row, column, rate state, edge, lane].
    """
    single = _cell_by_cell(process)
    system = _moment_system(single, order)
    shape = (system.blocks, system.size, single.mesh.edges.shape[1])
    columns = []
    for column in range(system.blocks):
        final = np.zeros(shape)
        final[column] = 1
        columns.append(system.solve(final, backward=True, every_edge=False).states[0])
    return np.stack(columns, axis=1).reshape(system.blocks, *shape[:2], *process.mesh.edges.shape)


def _add_one_life(system: LinearSystem, process: Process, state: int, row: int, partner: int, after: _Blocks) -> None:
    """What one life adds to a pair's equation. `partner` is the other's mean, and `after` the pair once this moves."""
    system.add(row, row, process.rates[state], -1.0)
    if state in process.paid:
        system.add(row, partner, process.paid[state])
    if state in process.lumps:
        system.jump(row, partner, process.lumps[state])
    for move in process.moves:
        if move.source != state:
            continue
        system.add(row, row, move.intensity, -1.0)
        if move.target in after:
            system.add(row, after[move.target], move.intensity)
        if move.amount is not None:
            system.add(row, partner, move.intensity * move.amount)


def _add_pairs(
    system: LinearSystem, first: Process, second: Process, means: tuple[_Blocks, _Blocks], block_of: _Pairs
) -> None:
    """The equations of E[X Y]. Pairs of states that share a block get one."""
    for row, (one, other) in {row: pair for pair, row in block_of.items()}.items():
        _add_one_life(system, first, one, row, means[1][other], {state: block_of[state, other] for state in first.live})
        _add_one_life(system, second, other, row, means[0][one], {state: block_of[one, state] for state in second.live})
        if one in first.lumps and other in second.lumps:
            system.jump(row, 0, first.lumps[one] * second.lumps[other])


def _solved_today(system: LinearSystem, process: Process) -> Array:
    """[block, rate state, lane], where the first block is the constant 1."""
    system.mix(process.generator, process.speed, first=1)
    final = np.zeros((system.blocks, system.size, process.mesh.edges.shape[1]))
    final[0] = 1
    return system.solve(final, backward=True, every_edge=False).states[0]


def cross_moment(first: Process, second: Process) -> Array:
    """E[X Y] for two lives on one mesh that share only the interest path: [state, state, rate state, lane]."""
    means = _numbered(first.live, 1), _numbered(second.live, 1 + len(first.live))
    start = 1 + len(first.live) + len(second.live)
    block_of = {pair: start + index for index, pair in enumerate(itertools.product(first.live, second.live))}
    system = LinearSystem(first.mesh.widths, start + len(block_of), len(first.generator))
    for process, mean in zip((first, second), means, strict=True):
        _add_moments(system, process, [dict.fromkeys(range(len(process.rates)), 0), mean])
    _add_pairs(system, first, second, means, block_of)
    solution = _solved_today(system, first)
    result = np.zeros((len(first.rates), len(second.rates), *solution.shape[1:]))
    for pair, block in block_of.items():
        result[pair] = solution[block]
    return result


def squares(process: Process) -> Array:
    """E[X^2], and E[X X'] for a twin on the same path of the rate: [2, state, rate state, lane]."""
    live = process.live
    mean = _numbered(live, 1)
    square = _numbered(live, 1 + len(live))
    start = 1 + 2 * len(live)
    block_of = {pair: start + index for index, pair in enumerate(itertools.combinations_with_replacement(live, 2))}
    system = LinearSystem(process.mesh.widths, start + len(block_of), len(process.generator))
    block_of |= {(other, one): block for (one, other), block in block_of.items()}
    _add_moments(system, process, [dict.fromkeys(range(len(process.rates)), 0), mean, square])
    _add_pairs(system, process, process, (mean, mean), block_of)
    solution = _solved_today(system, process)
    result = np.zeros((2, len(process.rates), *solution.shape[1:]))
    for state in live:
        result[:, state] = solution[[square[state], block_of[state, state]]]
    return result
