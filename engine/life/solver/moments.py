"""Moments of the present value (the paper's sections 5.2 and 5.3), from the equations in `monomials`."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .coupling import solve_backward
from .equations import CONSTANT, Solution
from .mesh import NODES, Mesh
from .monomials import Key, Life, equations_for, joined, line_equations
from .process import Links, Process

MAX_ORDER = 40  # twice what the paper's series uses; amounts of ten million then reach the range of a double
_Sum = dict[Key, int]  # multiples of unknowns


def step_for(order: int) -> float:
    """The longest cell on which powers of an amount, up to this order, stay close to cubics."""
    return 1 / -(-order // 4)


def solved(life: Life, wanted: Iterable[Key], *, every_edge: bool = False, integrals: bool = False) -> Solution:
    """Some unknowns of one life, with its stays."""
    equations = equations_for([life], wanted)
    lines = line_equations(life.process, equations.keys)
    return solve_backward(equations, lines, every_edge=every_edge, integrals=integrals)


def _powers(life: Life, order: int) -> dict[tuple[int, int], _Sum]:
    """By order less 1, and state."""
    return {(k, state): life.power(state, k + 1) for k in range(order) for state in life.process.live}


def _wanted(sums: Mapping[tuple[int, int], _Sum]) -> list[Key]:
    return [key for terms in sums.values() for key in terms]


def _gathered(sums: Mapping[tuple[int, int], _Sum], values: dict[Key, Array], shape: tuple[int, int]) -> Array:
    """The sums as an array [edge, *shape, rate state, lane], which is zero where there is none."""
    edges, *block = values[CONSTANT].shape
    result = np.zeros((edges, *shape, *block))
    for place, terms in sums.items():
        for key, count in terms.items():
            result[:, *place] += count * values[key]
    return result


def moments(process: Process, order: int, every_edge: bool = False) -> Array:
    """Raw moments of orders 1 to `order`, indexed [edge, order - 1, state, rate state, lane]."""
    life = Life(process)
    powers = _powers(life, order)
    solution = solved(life, _wanted(powers), every_edge=every_edge)
    return _gathered(powers, solution.on_edges, (order, len(process.rates)))


def partial_moments(process: Process, order: int, ending_in: int = 0) -> Array:
    """For a process with one lane, E[1{final state j} X^k | first state i], indexed [k, i, j] over joint states.

    With `ending_in` = 1, entry 1 is instead the discounted transition matrix D.
    """
    life = Life(process, by_final_state=True)
    states = range(len(process.rates))
    keys = [[joined(*life.power(state, k)) for state in states] for k in range(order + 1)]
    joint = len(states) * len(process.generator)
    final = dict(zip(keys[ending_in], np.split(np.eye(joint), len(states)), strict=True))
    values = equations_for([life], itertools.chain(*keys)).solve(final, backward=True).on_edges
    return np.array([np.concatenate([values[key][0] for key in by_state]) for by_state in keys])


def _cell_by_cell(process: Process) -> Process:
    """With each cell of each lane as a lane of its own. One more, of no length, holds the sums due at the end."""

    def on_nodes(values: Array) -> Array:
        extended = np.concatenate([values, values[:, -1:]], axis=1)
        return extended.transpose(0, 2, 1, 3).reshape(len(values), 1, len(NODES), -1)

    def within(links: Links) -> Links:
        return {link: on_nodes(values) for link, values in links.items()}

    def at_start(links: Links) -> Links:
        result = {}
        for link, values in links.items():
            first = values.reshape(len(values), 1, 1, -1)
            result[link] = np.concatenate([first, np.full_like(first, link.part == link.source)], axis=1)
        return result

    edges = process.mesh.edges
    widths = np.diff(edges, axis=0, append=edges[-1:]).ravel()
    return replace(
        process,
        mesh=Mesh(np.array([np.zeros_like(widths), widths])),
        speed=None,
        generator=np.zeros_like(process.generator),
        rates=[on_nodes(process.rates[0])] * len(process.rates),
        moves=[move._replace(intensity=on_nodes(move.intensity), sums=within(move.sums)) for move in process.moves],
        paid={state: within(links) for state, links in process.paid.items()},
        lumps={state: at_start(links) for state, links in process.lumps.items()},
        period_ends=at_start(process.period_ends),
    )


class CellMatrices(NamedTuple):
    """What takes some unknowns at a cell's end to its start, while the rate stays in its state.

    Attributes:
        matrices: By row and column, the entries [rate state, edge, lane] that are not always zero.
        degrees: Each unknown's power of money. The first is the constant 1.
        moments: [order - 1, state, unknown]: each moment as a sum of the unknowns.
        keys: The unknowns.
    """

    matrices: dict[tuple[int, int], Array]
    degrees: Array
    moments: Array
    keys: list[Key]


def cell_matrices(process: Process, order: int) -> CellMatrices:
    """For the moments up to this order, of a process without lines."""
    life = Life(_cell_by_cell(process))
    powers = _powers(life, order)
    equations = equations_for([life], _wanted(powers))
    block = {key: index for index, key in enumerate(equations.keys)}
    shape = (len(process.generator), *process.mesh.edges.shape)
    matrices = dict[tuple[int, int], Array]()
    for column in equations.keys:
        at_start = equations.fed_by(column).solve({column: np.ones((1, 1))}, backward=True).on_edges
        matrices |= {(block[row], block[column]): values.reshape(shape) for row, values in at_start.items()}
    units = dict(zip(equations.keys, np.eye(len(block))[:, None], strict=True))
    return CellMatrices(
        matrices,
        np.array([sum(len(factor.monomial) for factor in key) for key in equations.keys]),
        _gathered(powers, units, (order, len(process.rates)))[0],
        list(equations.keys),
    )


def _product(first: _Sum, second: _Sum) -> _Sum:
    terms: _Sum = {}
    for one, other in itertools.product(first, second):
        terms[joined(one, other)] = terms.get(joined(one, other), 0) + first[one] * second[other]
    return terms


def cross_moment(first: Process, second: Process) -> Array:
    """E[X Y] for two lives on one mesh that share only the interest path: [state, state, rate state, lane]."""
    lives = Life(first, 0), Life(second, 1)
    products = {
        (one, other): _product(lives[0].power(one, 1), lives[1].power(other, 1))
        for one, other in itertools.product(first.live, second.live)
    }
    values = equations_for(lives, _wanted(products)).solve({}, backward=True).on_edges
    return _gathered(products, values, (len(first.rates), len(second.rates)))[0]


def squares(process: Process, states: Iterable[int]) -> Array:
    """From these states, E[X^2], and E[X X'] for a twin on the same path of the rate: [2, state, rate state, lane]."""
    life = Life(process)
    sums = {}
    for state in states:
        sums[0, state] = life.power(state, 2)
        sums[1, state] = _product(life.power(state, 1), life.power(state, 1))
    values = equations_for([life], _wanted(sums)).solve({}, backward=True).on_edges
    return _gathered(sums, values, (2, len(process.rates)))[0]
