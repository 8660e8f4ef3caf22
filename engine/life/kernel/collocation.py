"""One cell of y' = (A(t) + G) y + source, by Gauss collocation. G is the rate's generator, less any interest.

On a cell of length h, y is the polynomial through its start whose slope obeys the equation at the s Gauss nodes. Its
end, and every integral over the cell, are then of order 2 s. With a the matrix that integrates up to each node,

    (a^-1 - h A_ii) Y_i = (a^-1 1) y_i(0) + h sum over k other than i of A_ik Y_k + h source_i

gives the values Y_i of one row at the nodes. The rows are solved in the order in which they feed each other. Those
that form a cycle are swept until they settle. A row's own decay is always taken
implicitly, so no intensity makes this unstable.
"""

import graphlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from ...vector.code import Code, Memory
from ...vector.functions import exp
from ...vector.traced import Condition, Number, Vector, dot
from ..products.amounts import Holding
from ..products.formula import Formula
from . import facts
from .chain import Chain
from .facts import fact
from .formulas import fact_of
from .rows import Rate, Rows
from .rules import Rule
from .settling import Settling, Watch

_FEW_ROWS = 3  # with more, it pays to skip those that are zero in every lane

Coefficient: TypeAlias = Callable[[Formula, int, Rate], Vector]  # of a formula, at a node
Start: TypeAlias = Callable[[Holding, Rate], Vector]
# h times the source of a row at a node. A rated row gets that for None in every state of the rate, beside the state's
# own. Any other row gets the sum of them all.
Source: TypeAlias = Callable[[Holding, int, Rate], Number]


class Link(NamedTuple):
    """An entry of A. One that `is_by_rate` acts in each state of the rate."""

    row: Holding
    column: Holding
    formula: Formula
    is_by_rate: bool


def _groups(holdings: Sequence[Holding], links: Sequence[Link]) -> list[list[Holding]]:
    """The cycles and the single rows, each after all that feed it."""
    rows = range(len(holdings))
    feeds = np.eye(len(holdings), dtype=bool)
    for link in links:
        feeds[holdings.index(link.row), holdings.index(link.column)] = True
    for middle in rows:
        feeds |= np.outer(feeds[:, middle], feeds[middle])
    groups = [tuple(np.flatnonzero(feeds[row] & feeds[:, row]).tolist()) for row in rows]
    earlier = {
        group: [groups[column] for column in np.flatnonzero(feeds[group[0]]) if column not in group] for group in groups
    }
    return [[holdings[row] for row in group] for group in graphlib.TopologicalSorter(earlier).static_order()]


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
    start: Start
    coefficient: Coefficient
    chain: Chain
    source: Source
    force: Number


class System:
    """Some rows and their links. `nodes` [row, column, node] and `end` [row, column] hold the last cell's solution.

    If `backward`, a cell is crossed from its end to its start. Its nodes are still numbered in the order of time.
    Otherwise a rated row also has the sum over the rate's states at its nodes. Unless it `needs_all` rows, those of a
    state that no policy of the pack can reach stay zero.
    """

    def __init__(
        self, code: Code, rule: Rule, rows: Rows, links: Sequence[Link], backward: bool, needs_all: bool = False
    ) -> None:
        self._code = code
        self._size = rule.size
        self._rows = rows
        self._links = links
        self._backward = backward
        self._needs_all = needs_all
        self._inverse = rule.inverse[::-1, ::-1] if backward else rule.inverse
        self._weights = rule.weights
        self._from_start: list[float] = self._inverse.sum(axis=1).tolist()
        self._to_end: list[float] = (rule.weights @ self._inverse).tolist()
        self.nodes = code.scratch(*rows.shape, rule.size)
        self.end = code.scratch(*rows.shape)
        for column in code.loop(0, code.size(rows.width)):
            for row in range(len(rows.holdings)):
                self.end[row, column] = 0.0
                for node in range(rule.size):
                    self.nodes[row, column, node] = 0.0

    def at_nodes(self, row: Holding, rate: Rate) -> list[Vector]:
        return [self.nodes[*self._rows.place(row, rate), node] for node in range(self._size)]

    def cross(
        self,
        h: Vector,
        start: Start,
        coefficient: Coefficient,
        chain: Chain,
        source: Source | None = None,
        force: Number = 0.0,
    ) -> None:
        """Solve a cell from the values at its `start`. A row that is not rated may have a `force` of interest."""
        cell = _Cell(h, start, coefficient, chain, source or (lambda *_: 0.0), force)
        for group in _groups(self._rows.holdings, self._links):
            with self._code.when(self._is_needed(group)):
                self._solve_group(group[::-1] if self._backward else group, cell)  # states mostly lead to later ones

    def _has_few_rows(self) -> bool:
        return len(self._rows.holdings) <= _FEW_ROWS and not self._rows.uses_rate

    def _is_needed(self, group: list[Holding]) -> Condition | bool:
        if self._needs_all or self._has_few_rows():
            return True
        return fact_of(self._code, fact(facts.may_reach, frozenset(row.state for row in group))).is_nonzero().any()

    def _known_source(self, row: Holding, group: list[Holding], rate: Rate, cell: _Cell) -> list[Number]:
        """h times the source, and what the rows of earlier groups bring."""
        links = [link for link in self._links if link.row == row and link.column not in group]
        links = [link for link in links if link.is_by_rate == (rate is not None)]
        sources = []
        for node in range(self._size):
            coefficients = [cell.coefficient(link.formula, node, rate) for link in links]
            inflow = dot(coefficients, [self.at_nodes(link.column, rate)[node] for link in links])
            sources.append(dot([cell.h], [inflow], cell.source(row, node, rate)))
        return sources

    def _solve_group(self, group: list[Holding], cell: _Cell) -> None:
        """The rows of a cycle are all rated, or none is."""
        code = self._code
        is_rated = group[0] in self._rows.rated
        rows = self._rows._replace(holdings=tuple(group), uses_rate=is_rated)
        sources = code.scratch(*rows.shape, self._size)
        size = code.variable(0.0)
        common = {row: self._known_source(row, group, None, cell) for row in group}
        for row, rate in rows.each(code):
            own = self._known_source(row, group, rate, cell) if is_rated else [0.0] * self._size
            start = cell.start(row, rate)
            size[0] += abs(start)
            self.end[self._rows.place(row, rate)] = 0.0
            for node in range(self._size):
                sources[*rows.place(row, rate), node] = source = common[row][node] + own[node]
                size[0] += abs(code.vector(source))
                self.nodes[*self._rows.place(row, rate), node] = start
        if self._rows.uses_rate and self._backward and not is_rated:
            for rate in code.loop(0, code.size("rates")):
                for row in group:
                    for node, source in enumerate(self._known_source(row, group, rate, cell)):
                        sources[*rows.place(row, None), node] += source
                        size[0] += abs(code.vector(source))
        with code.when(self._has_few_rows() or size[0].is_nonzero().any()):
            (self._solve_with_chain if is_rated else self._solve_without_chain)(rows, sources, cell)
        if is_rated and not self._backward:
            self._sum_over_rates(group)

    def _sum_over_rates(self, group: list[Holding]) -> None:
        code = self._code
        for row in group:
            totals = [code.variable(0.0) for _ in range(self._size)]
            for rate in code.loop(0, code.size("rates")):
                for total, value in zip(totals, self.at_nodes(row, rate), strict=True):
                    total[0] += value
            self._store(row, None, [total[0] for total in totals], None)

    def _from_group(
        self, row: Holding, group: Sequence[Holding], rate: Rate, cell: _Cell, coupling: Memory | None
    ) -> list[Number]:
        """h times what the other rows of its cycle bring to a row."""
        links = [link for link in self._links if link.row == row and link.column in group and link.column != row]
        looks_ahead = any(group.index(link.column) > group.index(row) for link in links)
        brought = []
        for node in range(self._size):
            coefficients = [cell.h * cell.coefficient(link.formula, node, rate) for link in links]
            brought.append(dot(coefficients, [self.at_nodes(link.column, rate)[node] for link in links]))
            if coupling and looks_ahead and node in (0, self._size - 1):
                coupling[0] += sum(map(abs, coefficients))
        return brought

    def _diagonal(self, row: Holding, rate: Rate, cell: _Cell) -> list[Number]:
        """h A_ii at the nodes: its terms that use `r`, for a state of the rate, and else the others."""
        own = [link.formula for link in self._links if link.row == link.column == row]
        own = [formula for formula in own if ("r" in formula.names) == (rate is not None)]
        return [
            dot([cell.h] * len(own), [cell.coefficient(each, node, rate) for each in own]) for node in range(self._size)
        ]

    def _store(self, row: Holding, rate: Rate, values: list[Number], watch: Watch | None) -> None:
        place = self._rows.place(row, rate)
        for node, value in enumerate(values):
            if watch and node in (0, self._size - 1):
                watch(self.nodes[*place, node], self._code.vector(value))
            self.nodes[*place, node] = value

    def _end(self, row: Holding, rate: Rate, cell: _Cell, values: Sequence[Number]) -> Number:
        return dot(self._to_end, values, (1 - sum(self._to_end)) * cell.start(row, rate))

    def _solve_without_chain(self, rows: Rows, sources: Memory, cell: _Cell) -> None:
        group = rows.holdings
        interest = dot([cell.h], [cell.force])
        factors = [
            _factorised(self._inverse, [each - interest for each in self._diagonal(row, None, cell)]) for row in group
        ]
        with Settling(self._code) if len(group) > 1 else nullcontext() as settling:
            coupling = settling.coupling() if settling else None
            for place, row in enumerate(group):
                brought = self._from_group(row, group, None, cell, coupling)
                right: list[Number] = [
                    sources[place, 0, node] + self._from_start[node] * cell.start(row, None) + more
                    for node, more in enumerate(brought)
                ]
                self._store(row, None, _substituted(factors[place], right), settling.watch() if settling else None)
        for row in group:
            failure = settling.failure[0] if settling else 0.0
            self.end[self._rows.place(row, None)] = self._end(row, None, cell, self.at_nodes(row, None)) + failure

    def _mean(self, values: list[Number]) -> Number:
        """Over the cell. It is exactly the first if all are the same."""
        return dot(self._weights, [value - values[0] for value in values], values[0])

    def _decay(self, row: Holding, cell: _Cell) -> tuple[Number, list[Vector], list[Vector]]:
        """A row's mean decay, the factor by which it has run ahead of that at each node, and 1 over each factor."""
        diagonal = self._diagonal(row, None, cell)
        mean = self._mean(diagonal)
        ahead = [dot(weights, [each - mean for each in diagonal]) for weights in np.linalg.inv(self._inverse).tolist()]
        factors = [exp(self._code.vector(each)) for each in ahead]
        return mean, factors, [1 / factor for factor in factors]

    def _solve_with_chain(self, rows: Rows, sources: Memory, cell: _Cell) -> None:
        """Divided by its decay's factor, a row has a constant diagonal. It can then be solved for all rates at once."""
        code = self._code
        group = rows.holdings
        decays = [self._decay(row, cell) for row in group]
        with Settling(code) as settling:
            coupling = settling.coupling()
            for row, (decay, factors, reciprocals) in zip(group, decays, strict=True):
                elimination = cell.chain.elimination(self._inverse, cell.h)
                for rate in code.loop(0, code.size("rates")):
                    by_rate = self._diagonal(row, rate, cell)
                    mean = self._mean(by_rate)
                    brought = self._from_group(row, group, rate, cell, coupling)
                    distant = cell.chain.from_afar(partial(self.at_nodes, row), rate, cell.h, self._size, coupling)
                    coupling[0] += abs(code.vector(by_rate[-1] - by_rate[0])) + abs(code.vector(mean - by_rate[0]))
                    right = list[Number]()
                    for node, value in enumerate(self.at_nodes(row, rate)):
                        known = sources[*rows.place(row, rate), node] + brought[node] + distant[node]
                        source = dot([by_rate[node] - mean], [value], known)
                        right.append(source * reciprocals[node] + self._from_start[node] * cell.start(row, rate))
                    elimination.add(rate, decay + mean, right)
                watch = settling.watch()
                for rate, values in elimination.solution():
                    self.end[self._rows.place(row, rate)] = self._end(row, rate, cell, values)
                    self._store(
                        row, rate, [value * factor for value, factor in zip(values, factors, strict=True)], watch
                    )
        self.end[self._rows.place(group[0], 0)] += settling.failure[0]
