"""One cell of y' = (A(t) + G) y + source, by Gauss collocation. G is the rate's generator, less any interest.

On a cell of length h, y is the polynomial through its start whose slope obeys the equation at the s Gauss nodes. Its
end, and every integral over the cell, are then of order 2 s. With a the matrix that integrates up to each node,

    (a^-1 - h A_ii) Y_i = (a^-1 1) y_i(0) + h sum over k other than i of A_ik Y_k + h source_i

gives the values Y_i of one row at the nodes. The rows are solved in the order in which they feed each other, and those
that form a cycle are swept until they settle. A rated row is first divided by its own decay, which is the same in every
state of the rate, so that `chain` can solve it with the pivots of the other rows.
"""

import graphlib
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ...arrays import Array
from ...vector.code import Code, Memory
from ...vector.functions import exp, maximum
from ...vector.traced import Condition, Number, Vector, Whole, dot
from ..products.algebra import minus, plus
from ..products.amounts import Holding
from ..products.formula import ZERO, Formula
from .chain import Chain
from .rows import INTEREST, Rate, Rows
from .rules import Rule
from .settling import Settling

Start: TypeAlias = Callable[[Holding, Rate], Vector]
# h times the source of a row at a node. A rated row gets that for None in every state of the rate, beside the state's
# own. Any other row gets the sum of them all.
Source: TypeAlias = Callable[[Holding, int, Rate], Number]
_Item = TypeVar("_Item")


class Span(Protocol):
    """A cell, or a piece of one."""

    h: Vector
    period: Whole

    def coefficient(self, formula: Formula, node: int, rate: Rate) -> Vector: ...

    def needs(self, states: frozenset[int]) -> Condition | bool:
        """Whether the rows of these states can bear on any result."""


class Link(NamedTuple):
    """An entry of A. One that `is_by_rate` acts in each state of the rate."""

    row: Holding
    column: Holding
    formula: Formula
    is_by_rate: bool


def _in_order(items: Sequence[_Item], feeding: list[tuple[_Item, _Item]]) -> list[list[_Item]]:
    """The cycles and the single items, each after all that feed it. In each pair, the second feeds the first."""
    places = range(len(items))
    feeds = np.eye(len(items), dtype=bool)
    for fed, feeder in feeding:
        if fed in items and feeder in items:
            feeds[items.index(fed), items.index(feeder)] = True
    for middle in places:
        feeds |= np.outer(feeds[:, middle], feeds[middle])
    groups = [tuple(np.flatnonzero(feeds[place] & feeds[:, place]).tolist()) for place in places]
    earlier = {
        group: [groups[place] for place in np.flatnonzero(feeds[group[0]]) if place not in group] for group in groups
    }
    return [[items[place] for place in group] for group in graphlib.TopologicalSorter(earlier).static_order()]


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


class _Step(NamedTuple):
    """The arguments of `System.cross`, with the span's `chain`, and its `pivots` for each diagonal that uses `r`."""

    span: Span
    start: Start
    source: Source
    force: Number
    chain: Chain
    pivots: dict[Formula, Memory]


class _Moves(NamedTuple):
    """Of one row in one sweep: how far it moved, its size, and how strongly the rows that it saw too early feed it."""

    change: Number
    size: Number
    couplings: dict[Holding, Number]


class System:
    """Some rows and their links. `nodes` [row, column, node] and `end` [row, column] hold the last cell's solution.

    If `backward`, a cell is crossed from its end to its start. Its nodes are still numbered in the order of time.
    Otherwise a rated row also has the sum over the rate's states at its nodes. A row that a cell does not need keeps
    what it held, which at first is zero.
    """

    def __init__(self, code: Code, rule: Rule, rows: Rows, links: Sequence[Link], backward: bool) -> None:
        self._code = code
        self._nodes = range(rule.size)
        self._last = 0 if backward else rule.size - 1  # the node that is farthest from the start
        self._rows = rows
        self._links = links
        self._backward = backward
        self._inverse = rule.inverse[::-1, ::-1] if backward else rule.inverse
        self._weights = rule.weights
        self._from_start: list[float] = self._inverse.sum(axis=1).tolist()
        self._to_end: list[float] = (rule.weights @ self._inverse).tolist()
        self.nodes = code.scratch(*rows.shape, rule.size)
        self.end = code.scratch(*rows.shape)
        for column in code.loop(0, code.size(rows.width)):
            for row in range(len(rows.holdings)):
                self.end[row, column] = 0.0
                for node in self._nodes:
                    self.nodes[row, column, node] = 0.0

    def at_nodes(self, row: Holding, rate: Rate) -> list[Vector]:
        return [self.nodes[*self._rows.place(row, rate), node] for node in self._nodes]

    def _store(self, row: Holding, rate: Rate, values: Sequence[Number]) -> None:
        for node, value in enumerate(values):
            self.nodes[*self._rows.place(row, rate), node] = value

    def cross(self, span: Span, start: Start, source: Source | None = None, force: Number = 0.0) -> None:
        """Solve a span from the values at its `start`. A row that is not rated may have a `force` of interest."""
        chain = Chain(self._code, span.period, span.h, self._backward)
        step = _Step(span, start, source or (lambda *_: 0.0), force, chain, {})
        holdings = self._rows.holdings
        for own in dict.fromkeys(self._own(row, uses_rate=True) for row in holdings if row in self._rows.rated):
            step.pivots[own] = chain.pivots(self._inverse, partial(self._diagonal_by_rate, own, span))
        by_state = [(link.row.state, link.column.state) for link in self._links]
        by_holding = [(link.row, link.column) for link in self._links]
        for states in _in_order(sorted({row.state for row in holdings}), by_state):
            with self._code.when(span.needs(frozenset(states))):
                for group in _in_order([row for row in holdings if row.state in states], by_holding):
                    solve = self._solve_with_chain if group[0] in self._rows.rated else self._solve_without_chain
                    solve(group[::-1] if self._backward else group, step)  # states mostly lead to later ones

    def _own(self, row: Holding, uses_rate: bool) -> Formula:
        """The sum of the terms of A_ii that use `r`, or else of the others."""
        formulas = [link.formula for link in self._links if link.row == link.column == row]
        return reduce(plus, (formula for formula in formulas if ("r" in formula.names) == uses_rate), ZERO)

    def _diagonal(self, row: Holding, span: Span) -> list[Number]:
        """h A_ii at the nodes, without its terms that use `r`."""
        return [span.h * span.coefficient(self._own(row, uses_rate=False), node, None) for node in self._nodes]

    def _diagonal_by_rate(self, own: Formula, span: Span, rate: Whole) -> list[Number]:
        """h times those terms, less the interest."""
        return [span.h * span.coefficient(minus(own, INTEREST), node, rate) for node in self._nodes]

    def _brought(self, links: list[Link], rate: Rate, span: Span, known: Sequence[Number]) -> list[Number]:
        """What is `known` at the nodes, plus h times what these links bring."""
        columns = [self.at_nodes(link.column, rate) for link in links]
        coefficients = [[span.coefficient(link.formula, node, rate) for link in links] for node in self._nodes]
        inflows = [dot(coefficients[node], [column[node] for column in columns]) for node in self._nodes]
        return [dot([span.h], [inflow], each) for inflow, each in zip(inflows, known, strict=True)]

    def _known_source(self, row: Holding, group: list[Holding], rate: Rate, step: _Step) -> list[Number]:
        """h times the source, and what the rows of earlier groups bring."""
        links = [link for link in self._links if link.row == row and link.column not in group]
        links = [link for link in links if link.is_by_rate == (rate is not None)]
        return self._brought(links, rate, step.span, [step.source(row, node, rate) for node in self._nodes])

    def _in_cycle(self, row: Holding, group: list[Holding]) -> list[Link]:
        return [link for link in self._links if link.row == row and link.column in group and link.column != row]

    def _couplings(self, row: Holding, group: list[Holding], rate: Rate, span: Span) -> dict[Holding, Number]:
        """A bound on h A_ik for each row k that a sweep takes later, so that this one sees its old values."""
        couplings = dict[Holding, Number]()
        for link in self._in_cycle(row, group):
            if group.index(link.column) > group.index(row):
                at_ends = [abs(span.coefficient(link.formula, node, rate)) for node in (0, self._nodes[-1])]
                couplings[link.column] = dot([span.h], [sum(at_ends)], couplings.get(link.column, 0.0))
        return couplings

    def _end(self, start: Vector, values: Sequence[Number]) -> Number:
        return dot(self._to_end, values, (1 - sum(self._to_end)) * start)

    @staticmethod
    def _judge(settling: Settling, moves: dict[Holding, _Moves]) -> None:
        for own in (each for each in moves.values() if each.couplings):
            changes = [moves[column].change for column in own.couplings]
            settling.expect(dot(list(own.couplings.values()), changes), own.size)

    def _source_without_chain(self, row: Holding, group: list[Holding], step: _Step) -> list[Number]:
        """Backward, a row that is not rated gains what it leads to in every state of the rate."""
        sources = self._known_source(row, group, None, step)
        if not (self._rows.uses_rate and self._backward):
            return sources
        totals = list(map(self._code.variable, sources))
        for rate in self._code.loop(0, self._code.size("rates")):
            for total, more in zip(totals, self._known_source(row, group, rate, step), strict=True):
                total[0] += more
        return [total[0] for total in totals]

    def _solve_without_chain(self, group: list[Holding], step: _Step) -> None:
        span = step.span
        interest = dot([span.h], [step.force])
        starts = {row: step.start(row, None) for row in group}
        known = {}
        factors = {}
        for row, start in starts.items():
            sources = self._source_without_chain(row, group, step)
            known[row] = [dot([share], [start], each) for share, each in zip(self._from_start, sources, strict=True)]
            factors[row] = _factorised(self._inverse, [each - interest for each in self._diagonal(row, span)])
            self._store(row, None, [start for _ in self._nodes])
        settling = Settling(self._code)
        moves = {}
        with settling.rounds(is_needed=len(group) > 1) as leave_if_settled:
            leave_if_settled()
            for row in group:
                values = _substituted(factors[row], self._brought(self._in_cycle(row, group), None, span, known[row]))
                last = self._code.vector(values[self._last])
                change = abs(last - self.at_nodes(row, None)[self._last])
                moves[row] = _Moves(change, abs(last), self._couplings(row, group, None, span))
                self._store(row, None, values)
            self._judge(settling, moves)
        for row, start in starts.items():
            self.end[self._rows.place(row, None)] = self._end(start, self.at_nodes(row, None)) + settling.failure[0]

    def _decay(self, row: Holding, span: Span) -> list[Vector]:
        """exp of the integral of A_ii, without its terms that use `r`: up to each node, and then to the end."""
        integrals = [*np.linalg.inv(self._inverse).tolist(), self._weights]
        return [exp(self._code.vector(dot(weights, self._diagonal(row, span)))) for weights in integrals]

    def _solve_with_chain(self, group: list[Holding], step: _Step) -> None:
        code = self._code
        sources = code.scratch(len(group), "rates", len(self._nodes))
        size = code.variable(0.0)
        for place, row in enumerate(group):
            common = self._known_source(row, group, None, step)
            for rate in code.loop(0, code.size("rates")):
                start = step.start(row, rate)
                own = self._known_source(row, group, rate, step)
                known = [code.vector(first + second) for first, second in zip(common, own, strict=True)]
                size[0] += abs(start) + sum(map(abs, known))
                self._store(row, rate, [start for _ in self._nodes])
                self.end[self._rows.place(row, rate)] = 0.0
                for node in self._nodes:
                    sources[place, rate, node] = known[node]
            self._store_sum(row, [0.0 for _ in self._nodes])
        with code.when(size[0].is_nonzero().any()):
            settling = Settling(code)
            with settling.rounds() as leave_if_settled:
                leave_if_settled()
                self._judge(settling, {row: self._sweep(row, group, sources, step) for row in group})
            self.end[self._rows.place(group[0], 0)] += settling.failure[0]

    def _store_sum(self, row: Holding, sums: Sequence[Number]) -> None:
        if not self._backward:
            self._store(row, None, sums)

    def _sweep(self, row: Holding, group: list[Holding], sources: Memory, step: _Step) -> _Moves:
        """Solve one rated row, given the others of its cycle as they now are."""
        code = self._code
        span = step.span
        *decay, decay_at_end = self._decay(row, span)
        couplings = {column: code.variable(0.0) for column in group[group.index(row) + 1 :]}

        def right(rate: Whole) -> list[Number]:
            known = [sources[group.index(row), rate, node] for node in self._nodes]
            brought = self._brought(self._in_cycle(row, group), rate, span, known)
            inflows = step.chain.from_afar(partial(self.at_nodes, row), rate, brought)
            for column, coupling in self._couplings(row, group, rate, span).items():
                couplings[column][0] = maximum(couplings[column][0], coupling)
            start = step.start(row, rate)
            return [inflows[node] * (1 / decay[node]) + self._from_start[node] * start for node in self._nodes]

        change, size, *sums = (code.variable(0.0) for _ in range(2 + len(self._nodes)))
        for rate, scaled in step.chain.solution(step.pivots[self._own(row, uses_rate=True)], len(self._nodes), right):
            self.end[self._rows.place(row, rate)] = decay_at_end * self._end(step.start(row, rate), scaled)
            values = [factor * value for factor, value in zip(decay, scaled, strict=True)]
            change[0] += abs(values[self._last] - self.at_nodes(row, rate)[self._last])
            size[0] += abs(values[self._last])
            for total, value in zip(sums, values, strict=True):
                total[0] += value
            self._store(row, rate, values)
        self._store_sum(row, [total[0] for total in sums])
        strongest: dict[Holding, Number] = {column: each[0] for column, each in couplings.items()}
        return _Moves(change[0], size[0], strongest | {row: step.chain.distant_moves})
