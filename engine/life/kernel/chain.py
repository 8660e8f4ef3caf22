"""The rate's part of one cell's equations: (a^-1 - d - h G) Y = R, for all its states at once.

In the eigenvectors of a^-1, that is one complex system for each eigenvalue, with the matrix lambda - d - h G. Anchored
and Coxian chains move only between neighbours, so it is tridiagonal, and Thomas's elimination solves it. Any other
moves are taken from the last round of an iteration.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...vector.code import Code, Memory
from ...vector.traced import Number, Vector, Whole, dot


class _Complex(NamedTuple):
    """The imaginary part is None for a number that is known to be real."""

    real: Number
    imaginary: Number | None

    def plus_times(self, factor: Number, other: "_Complex") -> "_Complex":
        if self.imaginary is None or other.imaginary is None:
            return _Complex(self.real + factor * other.real, None)
        return _Complex(self.real + factor * other.real, self.imaginary + factor * other.imaginary)

    def times(self, other: "_Complex") -> "_Complex":
        if self.imaginary is None or other.imaginary is None:
            return _Complex(self.real * other.real, None)
        real = self.real * other.real - self.imaginary * other.imaginary
        return _Complex(real, self.real * other.imaginary + self.imaginary * other.real)

    def reciprocal(self) -> "_Complex":
        if self.imaginary is None:
            return _Complex(1 / self.real, None)
        scale = 1 / (self.real * self.real + self.imaginary * self.imaginary)
        return _Complex(self.real * scale, -self.imaginary * scale)


class _Mode(NamedTuple):
    """An eigenvalue, of which one stands for a conjugate pair, and the weights to and from its component."""

    value: complex
    from_nodes: Array
    to_nodes: Array

    @classmethod
    def all_of(cls, matrix: Array) -> list["_Mode"]:
        values, vectors = np.linalg.eig(matrix)
        inverse = np.linalg.inv(vectors)
        chosen = np.flatnonzero(values.imag >= 0)
        return [cls(complex(values[k]), inverse[k], vectors[:, k] * (2 if values[k].imag else 1)) for k in chosen]

    def component(self, at_nodes: list[Number]) -> _Complex:
        imaginary = dot(self.from_nodes.imag.tolist(), at_nodes) if self.value.imag else None
        return _Complex(dot(self.from_nodes.real.tolist(), at_nodes), imaginary)

    def load(self, memory: Memory, *place: Whole) -> _Complex:
        return _Complex(memory[*place, 0], memory[*place, 1] if self.value.imag else None)


def _store(memory: Memory, place: tuple[Whole, ...], value: _Complex) -> None:
    memory[*place, 0] = value.real
    memory[*place, 1] = value.imaginary or 0.0


class Elimination:
    """`add` takes the states of the rate in order, and `solution` then gives them in reverse."""

    def __init__(self, code: Code, inverse: Array, entry: Callable[[Whole, int], Vector]) -> None:
        self._code = code
        self._entry = entry
        self._modes = _Mode.all_of(inverse)
        self._size = len(inverse)
        # By state and mode: the eliminated right-hand side, and the multiple of the next state's value to add to it.
        self._kept = code.scratch("rates", len(self._modes), 2, 2)
        self._last = code.scratch(len(self._modes), 2, 2)
        self._clear_last()

    def _clear_last(self) -> None:
        for place in np.ndindex(len(self._modes), 2, 2):
            self._last[place] = 0.0

    def add(self, rate: Whole, diagonal: Number, right: list[Number]) -> None:
        below, own, above = (self._entry(rate, column) for column in range(3))
        for number, mode in enumerate(self._modes):
            side = mode.component(right)
            pivot = _Complex(mode.value.real - diagonal - own, mode.value.imag or None)
            reciprocal = pivot.plus_times(-below, mode.load(self._last, number, 1)).reciprocal()
            eliminated = side.plus_times(below, mode.load(self._last, number, 0)).times(reciprocal)
            onward = _Complex(0.0, 0.0).plus_times(above, reciprocal)
            for column, value in enumerate((eliminated, onward)):
                _store(self._kept, (rate, number, column), value)
                _store(self._last, (number, column), value)

    def solution(self) -> Iterator[tuple[Whole, list[Number]]]:
        """Each state, with its values at the nodes."""
        self._clear_last()
        for rate in self._code.loop(0, self._code.size("rates"), backward=True):
            values: list[Number] = [0.0] * self._size
            for number, mode in enumerate(self._modes):
                from_next = mode.load(self._kept, rate, number, 1).times(mode.load(self._last, number, 0))
                component = mode.load(self._kept, rate, number, 0).plus_times(1.0, from_next)
                _store(self._last, (number, 0), component)
                for node, weight in enumerate(mode.to_nodes.tolist()):
                    values[node] = dot(
                        [weight.real, -weight.imag], [component.real, component.imaginary or 0.0], values[node]
                    )
            yield rate, values


class Chain:
    """The rate in one period. Its generator G, less any interest, is transposed unless it is `backward`."""

    def __init__(self, code: Code, period: Whole, backward: bool) -> None:
        self._code = code
        self._period = period
        self._direction = "backward" if backward else "forward"

    def elimination(self, inverse: Array, h: Vector) -> Elimination:
        """With h times the three middle diagonals of G."""
        bands = self._code.reads((self._direction, "bands"), "periods", "rates", 3, holds="numbers")
        return Elimination(self._code, inverse, lambda rate, column: h * bands[self._period, rate, column])

    def from_afar(
        self, values: Callable[[Whole], list[Vector]], rate: Whole, h: Vector, size: int, coupling: Memory
    ) -> list[Vector]:
        """h times what the states that are not its neighbours bring to this one. `coupling` gains their intensities."""
        code = self._code
        starts = code.reads((self._direction, "starts"), "rates and 1", holds="integers")
        others = code.reads((self._direction, "others"), "moves", holds="integers")
        intensities = code.reads((self._direction, "intensities"), "moves", holds="numbers")
        totals = [code.variable(0.0) for _ in range(size)]
        for move in code.loop(starts.integer(rate), starts.integer(rate + 1)):
            intensity = h * code.reads("speeds", "periods", holds="numbers")[self._period] * intensities[move]
            coupling[0] += intensity
            for total, value in zip(totals, values(others.integer(move)), strict=True):
                total[0] += intensity * value
        return [total[0] for total in totals]
