"""The one solver of the life engine: a sparse linear system with cubic coefficients, by Taylor series in each cell."""

import math

import numpy as np

from ..arrays import Array, bare, kernel
from ..simd import WIDTH, absolute, aligned, fma, largest, load, maximum, splat, spread, store
from .mesh import NODES

_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_MOST_TERMS = 160
_TOLERANCE = 1e-9  # for four terms in a row, so what is left is far smaller


@bare
def _series(coefficients: Array, starts: Array, columns: Array, constant: Array, terms: Array, sizes: Array) -> int:
    """Extend the series whose constant term is term 3 of `terms`, and return its length. Terms 0 to 2 are zero."""
    count = len(starts) - 1
    block, small = count * WIDTH, 0
    for row in range(count):
        store(sizes, row * WIDTH, absolute(load(terms, 3 * block + row * WIDTH)) + splat(1e-150))
    for order in range(1, _MOST_TERMS):
        excess, inverse, last = splat(-1.0), splat(1 / order), (order + 2) * block
        for row in range(count):
            even = odd = splat(0.0)
            for slot in range(starts[row], starts[row + 1]):
                at, column = 4 * slot * WIDTH, last + columns[slot] * WIDTH
                even = fma(load(coefficients, at), load(terms, column), even)
                if not constant[slot]:
                    odd = fma(load(coefficients, at + WIDTH), load(terms, column - block), odd)
                    even = fma(load(coefficients, at + 2 * WIDTH), load(terms, column - 2 * block), even)
                    odd = fma(load(coefficients, at + 3 * WIDTH), load(terms, column - 3 * block), odd)
            term = (even + odd) * inverse
            store(terms, last + block + row * WIDTH, term)
            size = maximum(load(sizes, row * WIDTH), absolute(term))
            store(sizes, row * WIDTH, size)
            excess = maximum(excess, fma(size, splat(-_TOLERANCE), absolute(term)))
        small = small + 1 if largest(excess) <= 0 else 0
        if small == 4:
            return order + 1
    return _MOST_TERMS


@kernel
def integrate(
    widths: Array,
    values: Array,
    starts: Array,
    columns: Array,
    constant: Array,
    entries: Array,
    factors: Array,
    jump_values: Array,
    jumps: Array,
    jump_factors: Array,
    backward: bool,
    initial: Array,
    states: Array,
    weights: Array,
) -> None:
    """Solve x' = A(t) x from `initial` [unknown, lane], from the first edge on or, if `backward`, from the last back.

    A is stored by rows: row i has the slots `starts[i]` to `starts[i + 1]`, in `columns`. Each of `entries` is a slot
    and an index of `values` [index, cell, node, lane], or -1 for the constant 1, and adds its factor times that value
    to the slot. Each of `jumps` (row, column, index) adds to x at every edge, by `jump_values` [index, edge, lane].
    `states` [edge, unknown, lane] gets x after the jumps; if it has one edge, only the last reached. Unless it is
    empty, `weights` [unknown, cell, node, lane] gets the integral of x against each node's Lagrange polynomial.
    """
    cells, lanes = widths.shape
    count, slots = len(starts) - 1, len(columns)
    block = count * WIDTH
    nodal, cubic, local = aligned(4 * slots * WIDTH), aligned(4 * slots * WIDTH), aligned(4 * slots * WIDTH)
    terms, sizes, moments = aligned((_MOST_TERMS + 3) * block), aligned(block), aligned(4 * block)
    to_powers, reciprocal = _TO_POWERS.copy(), 1 / np.arange(1.0, _MOST_TERMS + 5)
    x = 3 * block
    for lane in range(0, lanes, WIDTH):
        for row in range(count):
            store(terms, x + row * WIDTH, load(initial, row * lanes + lane))
        for passed in range(cells + 1):
            edge = cells - passed if backward else passed
            if len(jumps):
                for at in range(0, block, WIDTH):
                    store(sizes, at, load(terms, x + at))
                for k in range(len(jumps)):
                    size = spread(jump_factors, k) * load(
                        jump_values, (jumps[k, 2] * (cells + 1) + edge) * lanes + lane
                    )
                    at = x + jumps[k, 0] * WIDTH
                    store(terms, at, fma(size, load(sizes, jumps[k, 1] * WIDTH), load(terms, at)))
            if len(states) > 1 or passed == cells:
                for row in range(count):
                    at = ((edge if len(states) > 1 else 0) * count + row) * lanes + lane
                    store(states, at, load(terms, x + row * WIDTH))
            if passed == cells:
                break

            cell = edge - 1 if backward else edge
            width = load(widths, cell * lanes + lane)
            for at in range(0, 4 * slots * WIDTH, WIDTH):
                store(nodal, at, splat(0.0))
            for k in range(len(entries)):
                factor, base = spread(factors, k) * width, (entries[k, 1] * cells + cell) * 4 * lanes + lane
                for node in range(4):
                    at = (4 * entries[k, 0] + (3 - node if backward else node)) * WIDTH
                    value = load(values, base + node * lanes) if entries[k, 1] >= 0 else splat(1.0)
                    store(nodal, at, fma(factor, value, load(nodal, at)))
            fastest = splat(0.0)
            for row in range(count):
                for slot in range(starts[row], starts[row + 1]):
                    at = 4 * slot * WIDTH
                    a, b = load(nodal, at), load(nodal, at + WIDTH)
                    c, d = load(nodal, at + 2 * WIDTH), load(nodal, at + 3 * WIDTH)
                    if columns[slot] == row:
                        fastest = maximum(fastest, maximum(absolute(a), absolute(d)))
                    for power in range(4):  # from differences, so that a constant stays exactly constant
                        value = fma(spread(to_powers, 4 * power + 1), b - a, a if power == 0 else splat(0.0))
                        value = fma(spread(to_powers, 4 * power + 2), c - a, value)
                        store(cubic, at + power * WIDTH, fma(spread(to_powers, 4 * power + 3), d - a, value))
            steps = max(math.ceil(largest(fastest) / 3), 1)
            for at in range(0, 4 * block if len(weights) else 0, WIDTH):
                store(moments, at, splat(0.0))
            for step in range(steps):
                h, s = splat(1 / steps), splat(step / steps)
                if steps == 1:
                    length = _series(cubic, starts, columns, constant, terms, sizes)
                else:
                    for at in range(0, 4 * slots * WIDTH, 4 * WIDTH):
                        b, c, d = load(cubic, at + WIDTH), load(cubic, at + 2 * WIDTH), load(cubic, at + 3 * WIDTH)
                        store(local, at, h * fma(fma(fma(d, s, c), s, b), s, load(cubic, at)))
                        store(local, at + WIDTH, h * h * fma(fma(splat(3.0) * d, s, c + c), s, b))
                        store(local, at + 2 * WIDTH, h * h * h * fma(splat(3.0) * d, s, c))
                        store(local, at + 3 * WIDTH, h * h * h * h * d)
                    length = _series(local, starts, columns, constant, terms, sizes)
                for row in range(count):
                    summed = a = b = c = d = splat(0.0)
                    for order in range(length - 1, -1, -1):
                        term = load(terms, x + order * block + row * WIDTH)
                        summed = summed + term
                        if len(weights):
                            a, b = fma(term, spread(reciprocal, order), a), fma(term, spread(reciprocal, order + 1), b)
                            c, d = (
                                fma(term, spread(reciprocal, order + 2), c),
                                fma(term, spread(reciprocal, order + 3), d),
                            )
                    store(terms, x + row * WIDTH, summed)
                    if len(weights):
                        a, b, c, d, at = a * h, b * h * h, c * h * h * h, d * h * h * h * h, 4 * row * WIDTH
                        b, c, d = fma(s, a, b), fma(s, b, c), fma(s, c, d)
                        c, d = fma(s, b, c), fma(s, c, d)
                        store(moments, at, load(moments, at) + a)
                        store(moments, at + WIDTH, load(moments, at + WIDTH) + b)
                        store(moments, at + 2 * WIDTH, load(moments, at + 2 * WIDTH) + c)
                        store(moments, at + 3 * WIDTH, load(moments, at + 3 * WIDTH) + fma(s, c, d))
            for row in range(len(weights)):
                for node in range(4):
                    value = splat(0.0)
                    for power in range(4):
                        value = fma(
                            spread(to_powers, 4 * power + node), load(moments, (4 * row + power) * WIDTH), value
                        )
                    store(weights, ((row * cells + cell) * 4 + node) * lanes + lane, value * width)
