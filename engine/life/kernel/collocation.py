"""One cell of y' = (A(t) + G) y + source, by Gauss collocation. G is the rate's generator, less any interest.

On a cell of length h, y is the polynomial through its start whose slope obeys the equation at the s Gauss nodes. Its
end, and every integral over the cell, are then of order 2 s. With a the matrix that integrates up to each node,

    (a^-1 - h A_ii) Y_i = (a^-1 1) y_i(0) + h sum over k other than i of A_ik Y_k + h source_i

gives the values Y_i of one row at the nodes. The rows are solved in the order in which they feed each other. Those
that form a cycle are swept until they settle. A row's own decay is always taken
implicitly, so no intensity makes this unstable.
"""

import graphlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from ...vector.code import Code, Memory
from ...vector.functions import exp
from ...vector.traced import Number, Vector, Whole, dot
from ..products.formula import Formula
from .chain import Chain
from .rules import Rule
from .settling import Settling, Watch

_FEW_ROWS = 3  # with more, it pays to skip those that are zero in every lane

Coefficient: TypeAlias = Callable[[Formula, int, Whole], Vector]  # of a formula, a node and a state of the rate
Source: TypeAlias = Callable[[int, int, Whole], Number]  # h times the source of a row, at a node and a state


class Link(NamedTuple):
    """An entry of A."""

    row: int
    column: int
    formula: Formula


def _groups(rows: int, links: Sequence[Link]) -> list[list[int]]:
    """The cycles and the single rows, each after all that feed it."""
    feeds = np.eye(rows, dtype=bool)
    for row, column, _ in links:
        feeds[row, column] = True
    for middle in range(rows):
        feeds |= np.outer(feeds[:, middle], feeds[middle])
    groups = [tuple(np.flatnonzero(feeds[row] & feeds[:, row]).tolist()) for row in range(rows)]
    earlier = {
        group: [groups[column] for column in np.flatnonzero(feeds[group[0]]) if column not in group] for group in groups
    }
    return [list(group) for group in graphlib.TopologicalSorter(earlier).static_order()]


def _factorised(inverse: Array, diagonal: list[Number]) -> list[list[Number]]:
    """L and U of a^-1 less the diagonal, in one matrix, with the reciprocal of each pivot."""
    size = len(diagonal)
    matrix: list[list[Number]] = inverse.tolist()
    for node in range(size):
        matrix[node][node] = matrix[node][node] - diagonal[node]
    for pivot in range(size):
        matrix[pivot][pivot] = 1 / matrix[pivot][pivot]
        for row in range(pivot + 1, size):
            matrix[row][pivot] = matrix[row][pivot] * matrix[pivot][pivot]
            for column in range(pivot + 1, size):
                matrix[row][column] = matrix[row][column] - matrix[row][pivot] * matrix[pivot][column]
    return matrix


def _substituted(factors: list[list[Number]], right: list[Number]) -> list[Number]:
    size = len(right)
    values = list(right)
    for row in range(size):
        for column in range(row):
            values[row] = values[row] - factors[row][column] * values[column]
    for row in reversed(range(size)):
        for column in range(size - 1, row, -1):
            values[row] = values[row] - factors[row][column] * values[column]
        values[row] = values[row] * factors[row][row]
    return values


class _Cell(NamedTuple):
    """What one cell's step of the collocation needs: the arguments of `System.cross`."""

    h: Vector
    start: Callable[[int, Whole], Vector]
    coefficient: Coefficient
    chain: Chain | None
    source: Source
    force: Number


class System:
    """Some rows and their links. `nodes` [row, rate, node] and `end` [row, rate] hold the last cell's solution.

    If `backward`, a cell is crossed from its end to its start. Its nodes are still numbered in the order of time.
    """

    def __init__(
        self, code: Code, rule: Rule, rows: int, links: Sequence[Link], rates: int | str, backward: bool
    ) -> None:
        self._code = code
        self._size = rule.size
        self._rows = rows
        self._links = links
        self._rates = rates
        self._backward = backward
        self._inverse = rule.inverse[::-1, ::-1] if backward else rule.inverse
        self._weights = rule.weights
        self._from_start: list[float] = self._inverse.sum(axis=1).tolist()
        self._to_end: list[float] = (rule.weights @ self._inverse).tolist()
        self.nodes = code.scratch(rows, rates, rule.size)
        self.end = code.scratch(rows, rates)

    def _each_rate(self) -> Iterator[Whole]:
        return self._code.loop(0, self._code.size(self._rates))

    def at_nodes(self, row: int, rate: Whole) -> list[Vector]:
        return [self.nodes[row, rate, node] for node in range(self._size)]

    def cross(
        self,
        h: Vector,
        start: Callable[[int, Whole], Vector],
        coefficient: Coefficient,
        chain: Chain | None,
        source: Source | None = None,
        force: Number = 0.0,
    ) -> None:
        """Solve a cell from the values at its `start`. Without a chain, there may be a `force` of interest."""
        cell = _Cell(h, start, coefficient, chain, source or (lambda *_: 0.0), force)
        for group in _groups(self._rows, self._links):
            self._solve_group(group[::-1] if self._backward else group, cell)  # states mostly lead to later ones

    def _known_source(self, row: int, group: list[int], rate: Whole, cell: _Cell) -> list[Number]:
        """h times the source, and what the rows of earlier groups bring."""
        links = [link for link in self._links if link.row == row and link.column not in group]
        sources = []
        for node in range(self._size):
            coefficients = [cell.coefficient(link.formula, node, rate) for link in links]
            inflow = dot(coefficients, [self.nodes[link.column, rate, node] for link in links])
            sources.append(dot([cell.h], [inflow], cell.source(row, node, rate)))
        return sources

    def _solve_group(self, group: list[int], cell: _Cell) -> None:
        code = self._code
        sources = code.scratch(len(group), self._rates, self._size)
        size = code.variable(0.0)
        for rate in self._each_rate():
            for place, row in enumerate(group):
                size[0] += abs(cell.start(row, rate))
                self.end[row, rate] = 0.0
                for node, source in enumerate(self._known_source(row, group, rate, cell)):
                    sources[place, rate, node] = source
                    size[0] += abs(code.vector(source))
                    self.nodes[row, rate, node] = cell.start(row, rate)
        with code.when(True if self._rows <= _FEW_ROWS else size[0].is_nonzero().any()):
            if cell.chain:
                self._solve_with_chain(group, sources, cell, cell.chain)
            else:
                self._solve_without_chain(group, sources, cell)

    def _from_group(
        self, row: int, group: list[int], rate: Whole, cell: _Cell, coupling: Memory | None
    ) -> list[Number]:
        """h times what the other rows of its cycle bring to a row."""
        links = [link for link in self._links if link.row == row and link.column in group and link.column != row]
        brought = []
        for node in range(self._size):
            coefficients = [cell.h * cell.coefficient(link.formula, node, rate) for link in links]
            brought.append(dot(coefficients, [self.nodes[link.column, rate, node] for link in links]))
            if (
                coupling
                and node in (0, self._size - 1)
                and any(group.index(link.column) > group.index(row) for link in links)
            ):
                coupling[0] += sum(map(abs, coefficients))
        return brought

    def _diagonal(self, row: int, rate: Whole, cell: _Cell, uses_rate: bool) -> list[Number]:
        """h A_ii at the nodes: its terms that use the rate, or else the others."""
        own = [link.formula for link in self._links if link.row == link.column == row]
        own = [formula for formula in own if ("r" in formula.names) == uses_rate]
        return [
            dot([cell.h] * len(own), [cell.coefficient(each, node, rate) for each in own]) for node in range(self._size)
        ]

    def _store(self, row: int, rate: Whole, values: list[Number], watch: Watch | None) -> None:
        for node, value in enumerate(values):
            if watch and node in (0, self._size - 1):
                watch(self.nodes[row, rate, node], self._code.vector(value))
            self.nodes[row, rate, node] = value

    def _end(self, row: int, rate: Whole, cell: _Cell, values: list[Number]) -> Number:
        return dot(self._to_end, values, (1 - sum(self._to_end)) * cell.start(row, rate))

    def _solve_without_chain(self, group: list[int], sources: Memory, cell: _Cell) -> None:
        interest = dot([cell.h], [cell.force])
        factors = [
            _factorised(self._inverse, [each - interest for each in self._diagonal(row, 0, cell, False)])
            for row in group
        ]
        with Settling(self._code) if len(group) > 1 else nullcontext() as settling:
            coupling = settling.coupling() if settling else None
            for place, row in enumerate(group):
                brought = self._from_group(row, group, 0, cell, coupling)
                right = [
                    sources[place, 0, node] + self._from_start[node] * cell.start(row, 0) + more
                    for node, more in enumerate(brought)
                ]
                self._store(row, 0, _substituted(factors[place], list(right)), settling.watch() if settling else None)
        for row in group:
            self.end[row, 0] = self._end(row, 0, cell, list(self.at_nodes(row, 0))) + (
                settling.failure[0] if settling else 0.0
            )

    def _mean(self, values: list[Number]) -> Number:
        """Over the cell. It is exactly the first if all are the same."""
        return dot(self._weights, [value - values[0] for value in values], values[0])

    def _decay(self, row: int, cell: _Cell) -> tuple[Number, list[Vector], list[Vector]]:
        """A row's mean decay, the factor by which it has run ahead of that at each node, and 1 over each factor."""
        diagonal = self._diagonal(row, 0, cell, uses_rate=False)
        mean = self._mean(diagonal)
        ahead = [dot(weights, [each - mean for each in diagonal]) for weights in np.linalg.inv(self._inverse).tolist()]
        factors = [exp(self._code.vector(each)) for each in ahead]
        return mean, factors, [1 / factor for factor in factors]

    def _solve_with_chain(self, group: list[int], sources: Memory, cell: _Cell, chain: Chain) -> None:
        """Divided by its decay's factor, a row has a constant diagonal. It can then be solved for all rates at once."""
        code = self._code
        decays = [self._decay(row, cell) for row in group]
        with Settling(code) as settling:
            coupling = settling.coupling()
            for place, row in enumerate(group):
                decay, factors, reciprocals = decays[place]
                elimination = chain.elimination(self._inverse, cell.h)
                for rate in self._each_rate():
                    by_rate = self._diagonal(row, rate, cell, uses_rate=True)
                    mean = self._mean(by_rate)
                    brought = self._from_group(row, group, rate, cell, coupling)
                    distant = chain.from_afar(partial(self.at_nodes, row), rate, cell.h, self._size, coupling)
                    coupling[0] += abs(code.vector(by_rate[-1] - by_rate[0])) + abs(code.vector(mean - by_rate[0]))
                    right = list[Number]()
                    for node, value in enumerate(self.at_nodes(row, rate)):
                        source = dot(
                            [by_rate[node] - mean], [value], sources[place, rate, node] + brought[node] + distant[node]
                        )
                        right.append(source * reciprocals[node] + self._from_start[node] * cell.start(row, rate))
                    elimination.add(rate, decay + mean, right)
                watch = settling.watch()
                for rate, values in elimination.solution():
                    self.end[row, rate] = self._end(row, rate, cell, values)
                    self._store(
                        row, rate, [value * factor for value, factor in zip(values, factors, strict=True)], watch
                    )
        self.end[group[0], 0] += settling.failure[0]
