"""The rate's part of one cell's equations, for all its states at once.

Anchored and Coxian chains move only between neighbours. With Y_i a row's values at the nodes in state i of the rate,

    (a^-1 - h d_i) Y_i - h G_{i,i-1} Y_{i-1} - h G_{i,i+1} Y_{i+1} = R_i

where d_i has G_ii, less the interest, plus any growth that depends on `r`. That is tridiagonal in blocks, and Thomas's
elimination solves it. Rows with the same d share its pivots. Any other moves come from the last round of an iteration.
"""

from collections.abc import Callable, Iterator
from itertools import product

from ...arrays import Array
from ...vector.code import Code, Memory
from ...vector.traced import Number, Vector, Whole, dot

_BELOW, _OWN, _ABOVE = range(3)  # the three middle diagonals of G


def _inverted(matrix: list[list[Number]]) -> list[list[Number]]:
    """By Gauss and Jordan's elimination. These matrices need no exchange of rows."""
    rows = [list(row) for row in matrix]
    for pivot in range(len(rows)):
        reciprocal = 1 / rows[pivot][pivot]
        rows[pivot] = [reciprocal * (1.0 if column == pivot else entry) for column, entry in enumerate(rows[pivot])]
        for row in (row for row in range(len(rows)) if row != pivot):
            multiple = -rows[row][pivot]
            rows[row][pivot] = 0.0
            rows[row] = [dot([multiple], [entry], own) for own, entry in zip(rows[row], rows[pivot], strict=True)]
    return rows


class Chain:
    """The rate in a cell of length h, in one period. Its generator G is transposed unless it is `backward`."""

    def __init__(self, code: Code, period: Whole, h: Vector, backward: bool) -> None:
        self._code = code
        self._period = period
        self._h = h
        self._direction = "backward" if backward else "forward"

    def _entry(self, rate: Whole, diagonal: int) -> Vector:
        """h times an entry of G."""
        bands = self._code.reads((self._direction, "bands"), "periods", "rates", 3, holds="numbers")
        return self._h * bands[self._period, rate, diagonal]

    def pivots(self, inverse: Array, diagonal: Callable[[Whole], list[Number]]) -> Memory:
        """The inverse W_i of each block, once the state before it is eliminated: [rate, node, node].

        `inverse` is a^-1, and `diagonal` gives h d_i at the nodes, but for G_ii.
        """
        code = self._code
        size = len(inverse)
        pivots = code.scratch("rates", size, size)
        onward = code.scratch(size, size)  # h G_{i-1,i} W_{i-1}
        for place in product(range(size), repeat=2):
            onward[place] = 0.0
        for rate in code.loop(0, code.size("rates")):
            block = inverse.tolist()
            for node, entry in enumerate(diagonal(rate)):
                block[node][node] = block[node][node] - (self._entry(rate, _OWN) + entry)
            for row, column in product(range(size), repeat=2):
                block[row][column] = block[row][column] - self._entry(rate, _BELOW) * onward[row, column]
            block = _inverted(block)
            for row, column in product(range(size), repeat=2):
                pivots[rate, row, column] = block[row][column]
                onward[row, column] = self._entry(rate, _ABOVE) * block[row][column]
        return pivots

    def solution(
        self, pivots: Memory, size: int, right: Callable[[Whole], list[Number]]
    ) -> Iterator[tuple[Whole, list[Number]]]:
        """Each state with its Y_i, from the last to the first. `right` is asked for every R_i before that."""
        code = self._code
        nodes = range(size)
        eliminated = code.scratch("rates", size)
        neighbour = [code.variable(0.0) for _ in nodes]
        for rate in code.loop(0, code.size("rates")):
            below = self._entry(rate, _BELOW)
            sides = [side + below * last[0] for side, last in zip(right(rate), neighbour, strict=True)]
            for node in nodes:
                neighbour[node][0] = eliminated[rate, node] = dot([pivots[rate, node, each] for each in nodes], sides)
        for rate in code.loop(0, code.size("rates"), backward=True):
            sides = [self._entry(rate, _ABOVE) * last[0] for last in neighbour]  # the last state has none above it
            values = [
                dot([pivots[rate, node, each] for each in nodes], sides, eliminated[rate, node]) for node in nodes
            ]
            for last, value in zip(neighbour, values, strict=True):
                last[0] = value
            yield rate, values

    def _speed(self) -> Vector:
        return self._h * self._code.reads("speeds", "periods", holds="numbers")[self._period]

    @property
    def distant_moves(self) -> Vector:
        """A bound on h times the intensities between states that are not neighbours."""
        return self._speed() * self._code.reads("distant", holds="numbers")[0]

    def from_afar(self, values: Callable[[Whole], list[Vector]], rate: Whole, known: list[Number]) -> list[Vector]:
        """What is `known` at the nodes, plus h times what the states that are not its neighbours bring to this one."""
        code = self._code
        starts = code.reads((self._direction, "starts"), "rates and 1", holds="integers")
        others = code.reads((self._direction, "others"), "moves", holds="integers")
        intensities = code.reads((self._direction, "intensities"), "moves", holds="numbers")
        totals = list(map(code.variable, known))
        for move in code.loop(starts.integer(rate), starts.integer(rate + 1)):
            for total, value in zip(totals, values(others.integer(move)), strict=True):
                total[0] += self._speed() * intensities[move] * value
        return [total[0] for total in totals]
