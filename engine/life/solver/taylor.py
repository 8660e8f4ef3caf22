"""The one solver of the life engine: x' = A(t) x, the product integral of the paper's section 2.2.

On a cell scaled to 0 <= s <= 1, A is the cubic A_0 + A_1 s + A_2 s^2 + A_3 s^3 through its values at the Gauss nodes.
The Taylor coefficients of x then follow from (n + 1) x_(n+1) = A_0 x_n + A_1 x_(n-1) + A_2 x_(n-2) + A_3 x_(n-3).
Every number here is a pack, with a lane for each policy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from ...simd import WIDTH, absolute, aligned, fma, largest, load, maximum, splat, spread, store
from .mesh import NODES

_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_MOST_TERMS = 160  # moments of order 40 need about 100
_RECIPROCALS = 1 / np.arange(1.0, _MOST_TERMS + 5)
_TOLERANCE = 1e-9  # for four terms in a row, so what is left is far smaller
_LONGEST_STEP = 3  # in mean stays: the alternating series then loses under three digits


class Matrix(NamedTuple):
    """A, by rows: row i has the slots `starts[i]` to `starts[i + 1]`, each in one of `columns`, some `constant`.

    Each of `entries` is a slot and an index of `values` [index, cell, node, lane], or -1 for the number 1. It adds its
    factor times that value to the slot.
    """

    starts: Array
    columns: Array
    constant: Array
    entries: Array
    factors: Array
    values: Array


class Jumps(NamedTuple):
    """At an edge, each of `entries` (row, column, index) adds factor times `values` [index, edge, lane] times x."""

    entries: Array
    factors: Array
    values: Array


class _Work(NamedTuple):
    """By slot: A at the `nodes`, and its `cubic` on the cell and on one step. By unknown: the rest.

    `terms` starts with three blocks of zeros, and then x. `moments` integrates x against the powers 0 to 3 of s.
    """

    nodes: Array
    cubic: Array
    step_cubic: Array
    terms: Array
    sizes: Array
    moments: Array
    to_powers: Array
    reciprocals: Array


@bare
def _clear(values: Array, packs: int) -> None:
    for at in range(0, packs * WIDTH, WIDTH):
        store(values, at, splat(0.0))


@bare
def _jump(jumps: Jumps, unknowns: int, edge: int, lane: int, work: _Work) -> None:
    _, edges, _, lanes = jumps.values.shape
    x = 3 * unknowns * WIDTH
    before = work.sizes
    for at in range(0, unknowns * WIDTH, WIDTH):
        store(before, at, load(work.terms, x + at))
    for k in range(len(jumps.entries)):
        size = spread(jumps.factors, k) * load(jumps.values, (jumps.entries[k, 2] * edges + edge) * lanes + lane)
        at = x + jumps.entries[k, 0] * WIDTH
        store(work.terms, at, fma(size, load(before, jumps.entries[k, 1] * WIDTH), load(work.terms, at)))


@bare
def _fill_nodes(matrix: Matrix, cell: int, lane: int, width: Any, backward: bool, nodes: Array) -> None:
    _, cells, _, lanes = matrix.values.shape
    _clear(nodes, 4 * len(matrix.columns))
    for k in range(len(matrix.entries)):
        slot = matrix.entries[k, 0]
        index = matrix.entries[k, 1]
        factor = spread(matrix.factors, k) * width
        base = (index * cells + cell) * 4 * lanes + lane
        for node in range(4):
            at = (4 * slot + (3 - node if backward else node)) * WIDTH
            value = load(matrix.values, base + node * lanes) if index >= 0 else splat(1.0)
            store(nodes, at, fma(factor, value, load(nodes, at)))


@bare
def _fit_cubics(matrix: Matrix, work: _Work) -> int:
    """Returns the number of steps that the cell needs."""
    fastest = splat(0.0)
    for row in range(len(matrix.starts) - 1):
        for slot in range(matrix.starts[row], matrix.starts[row + 1]):
            at = 4 * slot * WIDTH
            first = load(work.nodes, at)
            second = load(work.nodes, at + WIDTH)
            third = load(work.nodes, at + 2 * WIDTH)
            fourth = load(work.nodes, at + 3 * WIDTH)
            if matrix.columns[slot] == row:
                fastest = maximum(fastest, maximum(absolute(first), absolute(fourth)))
            for power in range(4):  # from differences, so that a constant stays exactly constant
                value = first if power == 0 else splat(0.0)
                value = fma(spread(work.to_powers, 4 * power + 1), second - first, value)
                value = fma(spread(work.to_powers, 4 * power + 2), third - first, value)
                value = fma(spread(work.to_powers, 4 * power + 3), fourth - first, value)
                store(work.cubic, at + power * WIDTH, value)
    return max(math.ceil(largest(fastest) / _LONGEST_STEP), 1)


@bare
def _restrict_cubics(slots: int, s: Any, h: Any, work: _Work) -> None:
    """The cubics on the step of length h from s."""
    for at in range(0, 4 * slots * WIDTH, 4 * WIDTH):
        a0 = load(work.cubic, at)
        a1 = load(work.cubic, at + WIDTH)
        a2 = load(work.cubic, at + 2 * WIDTH)
        a3 = load(work.cubic, at + 3 * WIDTH)
        store(work.step_cubic, at, h * fma(fma(fma(a3, s, a2), s, a1), s, a0))
        store(work.step_cubic, at + WIDTH, h * h * fma(fma(splat(3.0) * a3, s, a2 + a2), s, a1))
        store(work.step_cubic, at + 2 * WIDTH, h * h * h * fma(splat(3.0) * a3, s, a2))
        store(work.step_cubic, at + 3 * WIDTH, h * h * h * h * a3)


@bare
def _extend_series(cubic: Array, matrix: Matrix, terms: Array, sizes: Array) -> int:
    """Work out the Taylor coefficients of x, and return their number."""
    starts, columns, constant, _, _, _ = matrix
    unknowns = len(starts) - 1
    block = unknowns * WIDTH
    small_in_a_row = 0
    for row in range(unknowns):
        store(sizes, row * WIDTH, absolute(load(terms, 3 * block + row * WIDTH)) + splat(1e-150))
    for order in range(1, _MOST_TERMS):
        excess = splat(-1.0)
        inverse = splat(1 / order)
        last = (order + 2) * block
        for row in range(unknowns):
            even = odd = splat(0.0)  # two sums, so that neither waits for the other
            for slot in range(starts[row], starts[row + 1]):
                at = 4 * slot * WIDTH
                column = last + columns[slot] * WIDTH
                even = fma(load(cubic, at), load(terms, column), even)
                if not constant[slot]:
                    odd = fma(load(cubic, at + WIDTH), load(terms, column - block), odd)
                    even = fma(load(cubic, at + 2 * WIDTH), load(terms, column - 2 * block), even)
                    odd = fma(load(cubic, at + 3 * WIDTH), load(terms, column - 3 * block), odd)
            term = (even + odd) * inverse
            store(terms, last + block + row * WIDTH, term)
            size = maximum(load(sizes, row * WIDTH), absolute(term))
            store(sizes, row * WIDTH, size)
            excess = maximum(excess, fma(size, splat(-_TOLERANCE), absolute(term)))
        small_in_a_row = small_in_a_row + 1 if largest(excess) <= 0 else 0
        if small_in_a_row == 4:
            return order + 1
    return _MOST_TERMS


@bare
def _add_moments(unknowns: int, length: int, s: Any, h: Any, work: _Work) -> None:
    """Add the integrals over the step of length h from s."""
    block = unknowns * WIDTH
    for row in range(unknowns):
        m0 = m1 = m2 = m3 = splat(0.0)
        for order in range(length - 1, -1, -1):
            term = load(work.terms, (3 + order) * block + row * WIDTH)
            m0 = fma(term, spread(work.reciprocals, order), m0)
            m1 = fma(term, spread(work.reciprocals, order + 1), m1)
            m2 = fma(term, spread(work.reciprocals, order + 2), m2)
            m3 = fma(term, spread(work.reciprocals, order + 3), m3)
        m0 = m0 * h
        m1 = m1 * h * h
        m2 = m2 * h * h * h
        m3 = m3 * h * h * h * h
        # From moments about s to moments about 0, by Pascal's triangle.
        m3 = fma(s, m2, m3)
        m2 = fma(s, m1, m2)
        m1 = fma(s, m0, m1)
        m3 = fma(s, m2, m3)
        m2 = fma(s, m1, m2)
        m3 = fma(s, m2, m3)
        at = 4 * row * WIDTH
        store(work.moments, at, load(work.moments, at) + m0)
        store(work.moments, at + WIDTH, load(work.moments, at + WIDTH) + m1)
        store(work.moments, at + 2 * WIDTH, load(work.moments, at + 2 * WIDTH) + m2)
        store(work.moments, at + 3 * WIDTH, load(work.moments, at + 3 * WIDTH) + m3)


@bare
def _sum_series(unknowns: int, length: int, terms: Array) -> None:
    block = unknowns * WIDTH
    for at in range(3 * block, 4 * block, WIDTH):
        summed = splat(0.0)
        for order in range(length - 1, -1, -1):
            summed = summed + load(terms, at + order * block)
        store(terms, at, summed)


@bare
def _cross_cell(matrix: Matrix, with_moments: bool, work: _Work) -> None:
    unknowns = len(matrix.starts) - 1
    steps = _fit_cubics(matrix, work)
    if with_moments:
        _clear(work.moments, 4 * unknowns)
    for step in range(steps):
        h = splat(1 / steps)
        s = splat(step / steps)
        cubic = work.cubic
        if steps > 1:
            _restrict_cubics(len(matrix.columns), s, h, work)
            cubic = work.step_cubic
        length = _extend_series(cubic, matrix, work.terms, work.sizes)
        if with_moments:
            _add_moments(unknowns, length, s, h, work)
        _sum_series(unknowns, length, work.terms)


@bare
def _store_weights(weights: Array, cell: int, lane: int, width: Any, work: _Work) -> None:
    rows, cells, _, lanes = weights.shape
    for row in range(rows):
        for node in range(4):
            value = splat(0.0)
            for power in range(4):
                moment = load(work.moments, (4 * row + power) * WIDTH)
                value = fma(spread(work.to_powers, 4 * power + node), moment, value)
            store(weights, ((row * cells + cell) * 4 + node) * lanes + lane, value * width)


@kernel
def integrate(
    widths: Array, matrix: Matrix, jumps: Jumps, backward: bool, initial: Array, states: Array, weights: Array
) -> None:
    """Solve from `initial` [unknown, lane], from the first edge on or, if `backward`, from the last back.

    `states` [edge, unknown, lane] gets x after the jumps; if it has one edge, only at the last reached. Unless it is
    empty, `weights` [unknown, cell, node, lane] gets the integral of x against each node's Lagrange polynomial.
    """
    cells, lanes = widths.shape
    unknowns = len(initial)
    block = unknowns * WIDTH
    by_slot = 4 * len(matrix.columns) * WIDTH
    work = _Work(
        aligned(by_slot),
        aligned(by_slot),
        aligned(by_slot),
        aligned((_MOST_TERMS + 3) * block),
        aligned(block),
        aligned(4 * block),
        _TO_POWERS,
        _RECIPROCALS,
    )
    x = 3 * block
    for lane in range(0, lanes, WIDTH):
        for row in range(unknowns):
            store(work.terms, x + row * WIDTH, load(initial, row * lanes + lane))
        for passed in range(cells + 1):
            edge = cells - passed if backward else passed
            if len(jumps.entries):
                _jump(jumps, unknowns, edge, lane, work)
            if len(states) > 1 or passed == cells:
                kept_at = edge if len(states) > 1 else 0
                for row in range(unknowns):
                    store(states, (kept_at * unknowns + row) * lanes + lane, load(work.terms, x + row * WIDTH))
            if passed < cells:
                cell = edge - 1 if backward else edge
                width = load(widths, cell * lanes + lane)
                _fill_nodes(matrix, cell, lane, width, backward, work.nodes)
                _cross_cell(matrix, len(weights) > 0, work)
                _store_weights(weights, cell, lane, width, work)
