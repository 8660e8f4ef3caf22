"""Assembles the linear systems that `taylor.integrate` solves."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...simd import WIDTH
from .taylor import Jumps, Matrix, integrate

_Entry = tuple[int, int, int, float]  # row, column, index of the values or -1 for a constant, and factor


class Blocks(NamedTuple):
    """`states` is [edge, block, rate state, lane], and `weights` [block, rate state, cell, node, lane].

    The weights integrate the solution against each node's Lagrange polynomial.
    """

    states: Array
    weights: Array


class _Stack:
    """Arrays gathered into one, each kept once however often it is used."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.first: dict[int, int] = {}
        self.rows = 0

    def place(self, values: Array) -> int:
        if id(values) not in self.first:
            self.first[id(values)] = self.rows
            self.arrays.append(values)
            self.rows += len(values)
        return self.first[id(values)]

    def gathered(self, shape: tuple[int, ...], lanes: int) -> Array:
        result = np.empty((self.rows, *shape))
        result[..., lanes:] = 0
        for values in self.arrays:
            result[self.first[id(values)] :][: len(values), ..., :lanes] = values
        return result


@lru_cache(maxsize=64)
def _by_rows(entries: tuple[_Entry, ...], count: int) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Matrix`, but for its values."""
    table = np.array(entries, float).reshape(-1, 4)
    rows, columns, indices = table[:, :3].astype(np.int64).T
    keys, slots = np.unique(rows * count + columns, return_inverse=True)
    constant = np.bincount(slots, indices >= 0, len(keys)) == 0
    starts = np.searchsorted(keys, np.arange(count + 1) * count)
    return starts, keys % count, constant, np.column_stack([slots, indices]), table[:, 3].copy()


class LinearSystem:
    """x' = A(t) x, with jumps at the edges. The unknowns come in blocks that have one for each state of the rate.

    Values are indexed [rate state or 1, cell or edge, node, lane]. `widths` is [cell, lane].
    """

    def __init__(self, widths: Array, blocks: int, size: int) -> None:
        self.widths = widths
        self.blocks = blocks
        self.size = size
        self._entries: list[_Entry] = []
        self._jumps: list[_Entry] = []
        self._values = _Stack()
        self._jump_values = _Stack()

    def _diagonal(self, row: int, column: int, first: int, values: Array, factor: float) -> list[_Entry]:
        size = self.size
        step = int(len(values) > 1)
        return [(row * size + state, column * size + state, first + step * state, factor) for state in range(size)]

    def add(self, row: int, column: int, values: Array, factor: float = 1.0) -> None:
        """Block `row` grows by `factor` times `values` times block `column`."""
        self._entries += self._diagonal(row, column, self._values.place(values), values, factor)

    def jump(self, row: int, column: int, values: Array, factor: float = 1.0) -> None:
        """Add a term that acts at once, at each edge."""
        self._jumps += self._diagonal(row, column, self._jump_values.place(values), values, factor)

    def mix(self, generator: Array, speed: Array | None, first: int = 0) -> None:
        """Let the rate move within every block from `first` on."""
        index = -1 if speed is None else self._values.place(speed)
        moves = [(int(row), int(column), float(generator[row, column])) for row, column in np.argwhere(generator)]
        for start in range(first * self.size, self.blocks * self.size, self.size):
            self._entries += [(start + row, start + column, index, rate) for row, column, rate in moves]

    def solve(self, initial: Array, *, backward: bool, every_edge: bool, weights: bool = False) -> Blocks:
        """From `initial` [block, rate state, lane]. A system with one lane serves any number of initial values."""
        cells = len(self.widths)
        lanes = initial.shape[-1]
        unknowns = self.blocks * self.size
        padded = -(-lanes // WIDTH) * WIDTH
        widths = np.zeros((cells, padded))
        widths[:, :lanes] = self.widths
        start = np.zeros((unknowns, padded))
        start[:, :lanes] = initial.reshape(unknowns, lanes)
        matrix = Matrix(*_by_rows(tuple(self._entries), unknowns), self._values.gathered((cells, 4, padded), lanes))
        table = np.array(self._jumps, float).reshape(-1, 4)
        jumps = Jumps(
            entries=np.ascontiguousarray(table[:, :3], np.int64),
            factors=table[:, 3].copy(),
            values=self._jump_values.gathered((cells + 1, 1, padded), lanes),
        )
        states = np.empty((cells + 1 if every_edge else 1, unknowns, padded))
        occupancy = np.empty((unknowns if weights else 0, cells, 4, padded))
        integrate(widths, matrix, jumps, backward, start, states, occupancy)
        return Blocks(
            states.reshape(len(states), self.blocks, self.size, padded)[..., :lanes],
            occupancy.reshape(self.blocks if weights else 0, self.size, cells, 4, padded)[..., :lanes],
        )
